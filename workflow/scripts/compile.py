from endocf.study import files, warmup
from endocf.study.jobs import logged

with logged(snakemake.log):
    files.write(snakemake.output[0], f"{warmup.compile_kernels()}\n")
