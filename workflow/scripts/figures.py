from endocf.study import files
from endocf.study.exhibits import figures
from endocf.study.jobs import logged

with logged(snakemake.log):
    results = files.read_all(snakemake.input)
    for path in snakemake.output:
        figures.save(results, path)
