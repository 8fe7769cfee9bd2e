from endocf.study import files
from endocf.study.card import compare_on_card
from endocf.study.jobs import logged

with logged(snakemake.log):
    found = compare_on_card(snakemake.params.n_boot, snakemake.params.seed, snakemake.threads)
    files.write(snakemake.output[0], found)
