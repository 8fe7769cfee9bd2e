from endocf.study import files
from endocf.study.exhibits import extensions, theory
from endocf.study.jobs import logged

with logged(snakemake.log):
    results = files.read_all(snakemake.input)
    tables = theory.tables(results) | extensions.tables(results)
    files.write(snakemake.output[0], "\n\n".join(map(str, tables.values())) + "\n")
