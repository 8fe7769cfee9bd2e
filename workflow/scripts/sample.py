from pathlib import Path

from endocf.study import files, samples
from endocf.study.jobs import logged

with logged(snakemake.log):
    name = snakemake.params.name
    sample = samples.load(name, snakemake.params.settings, Path(snakemake.params.raw))
    about = {
        key: getattr(samples.SOURCES[name], key) for key in ("label", "description", "formula")
    }
    about |= {"sample": name, "notes": sample.notes, "checksums": sample.checksums}
    files.write_all(
        snakemake.output, {"data": sample.frame, "about": about, "cleaning": sample.steps}
    )
