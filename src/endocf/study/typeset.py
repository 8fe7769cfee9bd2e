"""Compile the paper."""

import os
import shutil
import subprocess
from pathlib import Path


def typeset(source: Path, pdf: Path) -> None:
    """Run latexmk in a folder of its own beside `pdf`, whose folder holds the paper's inputs."""
    build = pdf.parent / "latex"
    shutil.rmtree(build, ignore_errors=True)  # the leftovers of a killed run can break the next
    shutil.copytree(source.parent, build)
    command = ["latexmk", "-pdf", "-interaction=nonstopmode", "-halt-on-error", source.name]
    environment = os.environ | {"TEXINPUTS": f".{os.pathsep}..{os.pathsep}"}
    run = subprocess.run(command, cwd=build, env=environment, capture_output=True, check=False)
    if run.returncode:
        raise RuntimeError(f"latexmk failed:\n{run.stdout.decode(errors='replace')[-2000:]}")
    (build / source.name).with_suffix(".pdf").replace(pdf)
