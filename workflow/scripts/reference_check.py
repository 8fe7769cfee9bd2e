from replication import files
from replication.jobs import job, read_results
from replication.paper.reference_check import check

with job(snakemake):
    results = read_results(snakemake)
    formula = results["about"]["formula"]
    weighted = snakemake.params.weighted
    comparison = check(results["data"], formula, results["estimates"], weighted=weighted)
    files.write(snakemake.output[0], comparison)
