"""Snakemake's command in a process forked after its imports, which are most of a dry run."""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["snakemake.cli", "jsonschema"])


def _main(project, arguments, log):
    from snakemake.cli import main

    os.chdir(project)
    os.environ["PYTHONPATH"] = source = str(project / "src")
    sys.path.insert(0, source)
    with log.open("w") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    main(arguments)


def run(project, *arguments):
    """The exit status and the output of `snakemake` in a project, which runs its own sources."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        process = _FORKS.Process(target=_main, args=(project, [*map(str, arguments)], log))
        process.start()
        process.join()
        return process.exitcode, log.read_text("utf-8")
