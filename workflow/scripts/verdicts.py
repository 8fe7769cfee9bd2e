import sys

from endocf.study import files, verdicts
from endocf.study.jobs import logged

with logged(snakemake.log):
    results = files.read_all(snakemake.input)
    judged = verdicts.verdicts(results, snakemake.params.repetitions)
    summary = [
        verdicts.headline(judged),
        f"Sample: {results['facts']['label']}.",
        f"Each number has a row in {snakemake.output.verdicts}.\n",
    ]
    files.write_all(snakemake.output, {"verdicts": judged, "summary": "\n".join(summary)})
    print("\nThe verdict, while any further jobs run:", *summary, sep="\n", file=sys.stderr)
