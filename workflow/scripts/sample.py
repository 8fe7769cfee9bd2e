from replication import files, samples
from replication.jobs import job
from replication.samples.base import RAW

with job(snakemake):
    name = snakemake.params.name
    sample = samples.load(name, snakemake.params.settings, RAW)
    source = samples.SOURCES[name]
    about = {
        "label": source.label,
        "description": source.description,
        "formula": source.formula,
        "sample": name,
        "notes": sample.notes,
        "checksums": sample.checksums,
        **sample.facts,
    }
    contents = {"data": sample.frame, "about": about, "cleaning": sample.steps}
    files.write_all(snakemake.output, contents)
