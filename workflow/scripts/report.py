from replication import files
from replication.documents.report import report
from replication.jobs import job, read_results
from replication.registry import entries_of

with job(snakemake):
    results = read_results(snakemake)
    entries = entries_of("all", results["facts"]["sample"])
    files.write(snakemake.output[0], report(entries, results))
