from endocf.study import files
from endocf.study.confounders import randomised_regressors
from endocf.study.jobs import logged

with logged(snakemake.log):
    cases, params = files.read(snakemake.input.cases), snakemake.params
    files.write(snakemake.output[0], randomised_regressors(cases, params.n_boot, params.seed))
