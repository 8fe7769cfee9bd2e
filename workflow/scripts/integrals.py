from endocf.study import files, integrals
from endocf.study.jobs import logged

with logged(snakemake.log):
    files.write(snakemake.output.constants, integrals.constants())
    files.write(snakemake.output.lemma_b, integrals.lemma_b())
