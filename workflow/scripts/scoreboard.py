from endocf.study import files
from endocf.study.jobs import logged
from endocf.study.scoreboard import scoreboard

with logged(snakemake.log):
    files.write(snakemake.output[0], scoreboard(snakemake.params.n_boot, snakemake.params.seed))
