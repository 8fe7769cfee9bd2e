"""Copies of the project, and Snakemake's command in a process forked after its slow imports.

At the tests' small sizes, a job spends most of its time on imports. So a run with many jobs can
fork those too, from a process that has imported the code of the checkout under test.
"""

import gc
import multiprocessing
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
import threading
from multiprocessing.connection import wait
from pathlib import Path

from paths import ROOT

_FORKS = multiprocessing.get_context("forkserver")
_POLLING = threading.Lock()
# Both lists have pytest, because a forked process imports the main module again. The first list has
# none of our own modules, because each run must import those from its own checkout.
_IMPORTS_OF_SNAKEMAKE = [
    "pytest",
    "snakemake.cli",
    "snakemake.executors.local",
    "snakemake.report.html_reporter",
    "snakemake.workflow",
    "snakemake_executor_plugin_slurm",
    "jsonschema",
    "numba",
    "pandas",
    "scipy.special",
]
_IMPORTS_OF_JOBS = [
    "pytest",
    "snakemake.iocontainers",
    "snakemake.logging",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "matplotlib.backends.backend_svg",
    "matplotlib.figure",
    "matplotlib.style",
    "pyarrow.dataset",
    "pyarrow.parquet",
    "scipy.stats",
    "replication.analysis",
    "replication.jobs",
    "replication.montecarlo",
]
_FORKS.set_forkserver_preload(_IMPORTS_OF_SNAKEMAKE)


def copy_of_project(folder):
    """A checkout without git. Its .venv is this environment, under the copy's own path."""
    for name in ("src", "workflow", "profiles", "paper", "data"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("raw"))
    shutil.copy(ROOT / "Snakefile", folder)
    (folder / ".venv").symlink_to(sys.prefix)
    return folder


def _run_script(path):
    gc.freeze()  # the collector need not search the imported modules
    runpy.run_path(path, run_name="__main__")


def _run_script_in_a_fork(script, path, edit=False):
    """The replacement for Snakemake's method that starts a new Python for a job's script."""
    process = _FORKS.Process(target=_run_script, args=(str(path),))
    # Starting a process also polls all others. If two threads poll the same one, one of them loses
    # its exit code. So only the waiting happens outside the lock.
    with _POLLING:
        process.start()
    wait([process.sentinel])
    with _POLLING:
        process.join()
    if process.exitcode != 0:
        raise subprocess.CalledProcessError(process.exitcode, str(path))


def _main(folder, arguments, log, fork_jobs):
    from snakemake.cli import main
    from snakemake.script import PythonScript

    gc.freeze()
    if fork_jobs:
        # This process gets a fork server of its own. That starts with the first job, and so has
        # the environment and the PYTHONPATH that the Snakefile has set.
        _FORKS.set_forkserver_preload(_IMPORTS_OF_JOBS)
        PythonScript.execute_script = _run_script_in_a_fork
    os.chdir(folder)
    os.environ.pop("PYTHONPATH", None)
    os.environ["no_proxy"] = "127.0.0.1"
    python = folder / ".venv/bin" / Path(sys.executable).name
    if python.exists():
        sys.executable = str(python)
    with log.open("w") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    main(arguments)


def run(folder, *arguments, fork_jobs=False):
    """The exit status and the output of `snakemake` in a folder.

    `fork_jobs` saves time in a run with more than a few jobs. Without it, each job starts a new
    Python, as it does for a user.
    """
    arguments = [str(argument) for argument in arguments]
    with tempfile.TemporaryDirectory() as temporary:
        log = Path(temporary, "log")
        process = _FORKS.Process(target=_main, args=(folder, arguments, log, fork_jobs))
        process.start()
        process.join()
        return process.exitcode, log.read_text("utf-8")
