from pathlib import Path

from endocf import Simulation
from replication import files, user_simulation
from replication.formatting import as_float
from replication.jobs import job

with job(snakemake):
    chunks = [files.read(path) for path in snakemake.input.chunks]
    simulation = user_simulation.combine(chunks, snakemake.params.seed)
    output = snakemake.output
    files.write(output.summary, simulation.table)
    files.write(output.table, as_float(snakemake.wildcards.name, simulation.summary()))
    files.write_figure(Path(output.figure), Simulation.plot, simulation)
