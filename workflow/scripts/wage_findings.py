from replication import files
from replication.jobs import job, read_results
from replication.paper.wage_findings import wage_findings

with job(snakemake):
    files.write(snakemake.output[0], wage_findings(read_results(snakemake)))
