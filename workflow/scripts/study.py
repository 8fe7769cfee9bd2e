from endocf.readers import read_data
from endocf.study import files
from endocf.study.application import analyse
from endocf.study.jobs import logged

with logged(snakemake.log):
    study = dict(snakemake.params.study)
    data = read_data(study.pop("file"), **study.pop("read", {}))
    about = {"label": study.pop("label", snakemake.wildcards.name), "notes": []}
    found = analyse(data, about, **study, seed=snakemake.params.seed, threads=snakemake.threads)
    files.write_all(snakemake.output, found)
