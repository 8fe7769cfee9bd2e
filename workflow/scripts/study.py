from endocf.readers import read_data
from endocf.readers.case import match_case
from endocf.study import files
from endocf.study.application import analyse
from endocf.study.jobs import logged

with logged(snakemake.log):
    study = dict(snakemake.params.study)
    data = read_data(study.pop("file"), **study.pop("read", {}))
    named = [study.get(key) for key in ("cluster", "absorb", "time", "weights")]
    names = [name for each in named for name in (each if isinstance(each, list) else [each])]
    data = match_case(data, study["formula"], names)
    about = {"label": study.pop("label", snakemake.wildcards.name), "notes": []}
    found = analyse(data, about, **study, seed=snakemake.params.seed, threads=snakemake.threads)
    files.write_all(snakemake.output, found)
