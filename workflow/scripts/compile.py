from importlib.metadata import version

from endocf.kernels.ahead import entries
from replication import files
from replication.jobs import job

with job(snakemake):
    for kernel, arguments in entries():
        kernel.compile(arguments)  # this only loads a kernel that the install has built
    files.write(snakemake.output[0], f"numba {version('numba')}\n")
