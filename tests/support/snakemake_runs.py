"""Copies of the project, and Snakemake's command in a process forked after its slow imports."""

import multiprocessing
import os
import shutil
import sys
import tempfile
from pathlib import Path

from paths import ROOT

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["snakemake.cli", "jsonschema"])


def copy_of_project(folder):
    """A checkout without git. Its .venv is this environment, under the copy's own path."""
    for name in ("src", "workflow", "profiles", "paper", "data"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("raw"))
    shutil.copy(ROOT / "Snakefile", folder)
    (folder / ".venv").symlink_to(sys.prefix)
    return folder


def _main(folder, arguments, log):
    from snakemake.cli import main

    os.chdir(folder)
    os.environ.pop("PYTHONPATH", None)
    os.environ["no_proxy"] = "127.0.0.1"
    if (python := folder / ".venv/bin" / Path(sys.executable).name).exists():
        sys.executable = str(python)
    with log.open("w") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    main(arguments)


def run(folder, *arguments):
    """The exit status and the output of `snakemake` in a folder."""
    with tempfile.TemporaryDirectory() as temporary:
        log = Path(temporary, "log")
        process = _FORKS.Process(target=_main, args=(folder, [*map(str, arguments)], log))
        process.start()
        process.join()
        return process.exitcode, log.read_text("utf-8")
