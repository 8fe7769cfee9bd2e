from endocf.study import files, montecarlo
from endocf.study.jobs import logged

with logged(snakemake.log):
    files.write(snakemake.output[0], f"{montecarlo.compile_kernels()}\n")
