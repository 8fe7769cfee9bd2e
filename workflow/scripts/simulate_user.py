from replication import files, user_simulation
from replication.jobs import job

with job(snakemake):
    start, stop = int(snakemake.wildcards.start), int(snakemake.wildcards.stop)
    params = snakemake.params
    users_file = params.sources[0].path
    chunk = user_simulation.run_chunk(users_file, params.n_boot, params.seed, start, stop)
    files.write(snakemake.output[0], chunk)
