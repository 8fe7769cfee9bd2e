from replication import files
from replication.analysis import analyse
from replication.jobs import job

with job(snakemake):
    data = files.read(snakemake.input.data)
    about = files.read(snakemake.input.about)
    model = {"formula": about["formula"], "endogenous": "educ", "benchmark": ["nonwhite"]}
    options = snakemake.params.options | {"seed": snakemake.params.seed}
    found = analyse(data, about, **model, **options, threads=snakemake.threads)
    files.write_all(snakemake.output, found)
