from endocf.study import files
from endocf.study.exhibits.wording import macros
from endocf.study.jobs import logged

with logged(snakemake.log):
    results = files.read_all(snakemake.input) | {"config": snakemake.params.config}
    files.write(snakemake.output[0], macros(results))
