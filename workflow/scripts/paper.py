from pathlib import Path

from endocf.study.jobs import logged
from endocf.study.typeset import typeset

with logged(snakemake.log):
    typeset(Path(snakemake.input.source), Path(snakemake.output[0]))
