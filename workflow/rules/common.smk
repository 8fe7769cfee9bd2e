import ast
import os
import shutil
import sys
from functools import cache
from pathlib import Path

from snakemake.utils import validate

import endocf
from endocf.study import samples

validate(config, "../config.schema.yaml")

# Snakemake sets the BLAS variables to a job's threads only locally; this holds everywhere.
for variable in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{variable}_NUM_THREADS"] = "1"

ROOT = Path(workflow.basedir)
PACKAGE = Path(endocf.__file__).parent
RAW = Path("data/raw")
HAS_LATEX = shutil.which("latexmk") is not None
COMPILED = "results/compiled.txt"


wildcard_constraints:
    name="[A-Za-z0-9_-]+",
    start=r"\d+",
    stop=r"\d+",


def module_file(name):
    path = PACKAGE.joinpath(*name.split(".")[1:])
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@cache
def imported_files(path):
    """The package's files that a file imports, anywhere in it."""
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{a.name}" for a in node.names)]
    files = (module_file(name) for name in names if name.startswith("endocf."))
    return [file for file in files if file.exists()]


@cache
def code(script, *modules):
    """The source behind a script. Snakemake reruns a job for these only if they are its inputs."""
    todo = imported_files(ROOT / "workflow/scripts" / f"{script}.py")
    todo, found = todo + [module_file(name) for name in modules], set()
    while todo:
        if (file := todo.pop()) not in found:
            found.add(file)
            todo += imported_files(file)
    return sorted(map(str, found))


def print_closing_lines():
    lines = []
    if Path("results/summary.txt").exists():
        lines += Path("results/summary.txt").read_text(encoding="utf-8").splitlines()
    documents = [*Path("results").glob("studies/*/report.html")]
    documents += map(Path, ["results/report.html", "results/paper.pdf"])
    lines += [f"Open {path}" for path in documents if path.exists()]
    if not HAS_LATEX:
        lines.append(
            "No PDF, as latexmk is not on the PATH. Install TeX Live; on Debian: apt-get install "
            "latexmk texlive-latex-recommended texlive-fonts-recommended lmodern"
        )
    print("", *lines, sep="\n", file=sys.stderr)


rule compile:
    """Fill numba's cache once, where otherwise every job would compile for itself."""
    input:
        code=code("compile"),
    output:
        COMPILED,
    log:
        "results/logs/compile.log",
    priority: 2
    resources:
        **config["resources"],
    script:
        "../scripts/compile.py"
