from endocf.study import files, montecarlo
from endocf.study.jobs import logged

with logged(snakemake.log):
    chunks = map(files.read, snakemake.input.chunks)
    summary = montecarlo.summarise(**snakemake.params.experiment, chunks=chunks)
    files.write(snakemake.output[0], summary)
