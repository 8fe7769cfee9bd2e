from endocf.study import files
from endocf.study.exhibits.application import study_tables
from endocf.study.exhibits.common import as_float
from endocf.study.exhibits.report import study_report
from endocf.study.jobs import logged

with logged(snakemake.log):
    results = files.read_all(snakemake.input)
    table = as_float(snakemake.wildcards.name, study_tables(results)["estimates"])
    files.write_all(snakemake.output, {"report": study_report(results), "table": table})
