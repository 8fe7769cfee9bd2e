from replication import files
from replication.jobs import job, read_results
from replication.paper import overview, summary, verdicts

with job(snakemake):
    results = read_results(snakemake)
    judged = verdicts.verdicts(results)
    lines = [
        overview.SOURCE,
        summary.headline(judged),
        summary.comparability(judged),
        f"Sample: {results['facts']['label']}.",
        f"Each number has a row in {snakemake.output.verdicts}.\n",
    ]
    files.write_all(snakemake.output, {"verdicts": judged, "summary": "\n".join(lines)})
