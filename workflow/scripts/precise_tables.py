from replication import files
from replication.jobs import job, read_results
from replication.registry import entries_of

with job(snakemake):
    results = read_results(snakemake)
    tables = []
    for entry in entries_of("precise"):
        if entry.has_exhibits:
            tables += entry.load().tables(results).values()
    files.write(snakemake.output[0], "\n\n".join(map(str, tables)) + "\n")
