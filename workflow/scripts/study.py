from endocf.readers import read_data
from endocf.readers.case import match_case
from endocf.study import files
from endocf.study.application import analyse
from endocf.study.jobs import logged

with logged(snakemake.log):
    study = dict(snakemake.params.study)
    data = read_data(study.pop("file"), **study.pop("read", {}))
    data = match_case(data, study["formula"], [study.get("cluster")])
    about = {"label": study.pop("label", snakemake.wildcards.name), "notes": []}
    found = analyse(data, about, **study, seed=snakemake.params.seed, threads=snakemake.threads)
    files.write_all(snakemake.output, found)
