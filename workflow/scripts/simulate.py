from endocf.study import files, montecarlo
from endocf.study.jobs import logged

with logged(snakemake.log):
    start, stop = int(snakemake.wildcards.start), int(snakemake.wildcards.stop)
    experiment, seed = snakemake.params.experiment, snakemake.params.seed
    chunk = montecarlo.run_chunk(**experiment, seed=seed, start=start, stop=stop)
    files.write(snakemake.output[0], chunk)
