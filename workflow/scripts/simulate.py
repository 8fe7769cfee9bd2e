from replication import files, montecarlo
from replication.jobs import job

with job(snakemake):
    start, stop = int(snakemake.wildcards.start), int(snakemake.wildcards.stop)
    params = snakemake.params
    chunk = montecarlo.run_chunk(**params.experiment, seed=params.seed, start=start, stop=stop)
    files.write(snakemake.output[0], chunk)
