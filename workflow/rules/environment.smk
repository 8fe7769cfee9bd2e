"""Make every job run this checkout's code in the same way, wherever the checkout is."""

import importlib.util
import os
import py_compile
import shlex
import shutil
import sys
from contextlib import suppress
from pathlib import Path

# The environment may have been installed from another checkout.
SOURCE = str(Path(workflow.basedir, "src").resolve())
sys.path.insert(0, SOURCE)
if os.getenv("PYTHONPATH"):
    os.environ.update(PYTHONPATH=SOURCE + os.pathsep + os.getenv("PYTHONPATH"))
else:
    os.environ.update(PYTHONPATH=SOURCE)


def is_checked_by_content(bytecode_file):
    """Whether the file exists, and its flags ask for a check of the source's hash (PEP 552)."""
    if not bytecode_file.exists():
        return False
    flags = bytecode_file.read_bytes()[4:5]
    return flags == b"\x03"


def compile_by_content(source):
    """Make Python check a module's cached bytecode by content, and not by modification time."""
    cached = Path(importlib.util.cache_from_source(source))
    with suppress(OSError, py_compile.PyCompileError):  # the import will report a syntax error
        if not is_checked_by_content(cached):
            mode = py_compile.PycInvalidationMode.CHECKED_HASH
            py_compile.compile(source, doraise=True, invalidation_mode=mode)


if os.access(SOURCE, os.W_OK):
    for source in Path(SOURCE).rglob("*.py"):
        compile_by_content(str(source))

# Snakemake puts the interpreter's path into shell commands without quoting it. If the path has a
# space or a bracket, let the shell find the interpreter on the PATH instead.
if shlex.quote(sys.executable) != sys.executable:
    folder, sys.executable = os.path.split(sys.executable)
    os.environ.update(PATH=os.pathsep.join([folder, *os.get_exec_path()]))

# Snakemake sets these to a job's threads only in a local run.
for variable in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{variable}_NUM_THREADS"] = "1"
# A simulation frees and allocates the same memory in each repetition, so glibc should keep it.
for variable in ("TRIM", "MMAP"):
    os.environ.setdefault(f"MALLOC_{variable}_THRESHOLD_", str(2**25))
# The user's choice of a window system or of an encoding for the terminal must not fail a job.
os.environ.update(MPLBACKEND="agg", PYTHONUTF8="1")

HAS_LATEX = all(shutil.which(program) for program in ("latexmk", "pdflatex"))
