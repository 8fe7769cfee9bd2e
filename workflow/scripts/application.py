from endocf.study import files
from endocf.study.application import analyse
from endocf.study.jobs import logged

with logged(snakemake.log):
    data, about = files.read(snakemake.input.data), files.read(snakemake.input.about)
    model = {"formula": about["formula"], "endogenous": "educ", "benchmark": ["nonwhite"]}
    found = analyse(
        data, about, **model, **dict(snakemake.params.items()), threads=snakemake.threads
    )
    files.write_all(snakemake.output, found)
