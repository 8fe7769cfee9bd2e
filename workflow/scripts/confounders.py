from endocf.study import files
from endocf.study.confounders import hidden_confounders
from endocf.study.jobs import logged

with logged(snakemake.log):
    pairs, params = files.read(snakemake.input.pairs), snakemake.params
    files.write(snakemake.output[0], hidden_confounders(pairs, params.n_boot, params.seed))
