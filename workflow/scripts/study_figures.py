from pathlib import Path

from replication import files
from replication.extensions.fit_checks import FIGURES
from replication.jobs import job, read_results
from replication.paper.figures import histograms

with job(snakemake):
    results = read_results(snakemake)
    figures = FIGURES | {"histograms": histograms}
    for path in map(Path, snakemake.output):
        files.write_figure(path, figures[path.stem], results)
