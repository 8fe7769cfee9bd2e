from importlib import import_module

from endocf.study import files
from endocf.study.exhibits.common import as_float
from endocf.study.jobs import logged

with logged(snakemake.log):
    results = files.read_all(snakemake.input) | {"config": snakemake.params.config}
    tables = import_module(f"endocf.study.exhibits.{snakemake.params.exhibits}").tables(results)
    files.write_all(
        snakemake.output, {name: as_float(name, table) for name, table in tables.items()}
    )
