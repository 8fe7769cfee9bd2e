import os
import shutil
import sys
from pathlib import Path

from snakemake.utils import validate

import endocf
from endocf.study import samples

validate(config, "../config.schema.yaml")

# Snakemake sets the BLAS variables to a job's threads only locally; this holds everywhere.
for variable in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{variable}_NUM_THREADS"] = "1"
# A simulation frees and takes the same memory in each repetition, so glibc had better keep it.
for variable in ("TRIM", "MMAP"):
    os.environ.setdefault(f"MALLOC_{variable}_THRESHOLD_", str(2**25))

ROOT = Path(workflow.basedir)
PACKAGE = Path(endocf.__file__).parent
RAW = Path("data/raw")
HAS_LATEX = shutil.which("latexmk") is not None
COMPILED = "results/compiled.txt"
FIRST = 10  # the priority of all that the verdicts need

# Many more jobs than processors would slow each other down, and hold up the verdicts. One more
# fills the gaps between them.
RESOURCES = config["resources"] | {"processors": 1}
if not workflow.resource_settings.nodes and hasattr(os, "sched_getaffinity"):
    workflow.register_resource("processors", len(os.sched_getaffinity(0)) + 1)


wildcard_constraints:
    name="[A-Za-z0-9_-]+",
    start=r"\d+",
    stop=r"\d+",


def csv(*names, folder="results"):
    return {name: f"{folder}/{name}.csv" for name in names}


def fit_files(folder):
    """What `endocf.study.application.analyse` makes of a data set."""
    tables = "estimates bounds first_stages histograms diagnostics diagnostic_plots sensitivity".split()
    return {name: f"{folder}/{name}.csv" for name in tables} | {"facts": f"{folder}/facts.json"}


def lift_the_default_rate_limit():
    """Keep Snakemake's own process idle while the jobs of a local run work.

    Under a limit on the rate of jobs, Snakemake 9 wakes its scheduler every second, once for each
    job that has ended, until that takes a whole processor. One machine never nears the default.
    """
    limit = getattr(workflow.scheduler, "job_rate_limiter", None)
    if limit and not workflow.resource_settings.nodes and (limit.max_jobs, limit.timespan) == (100, 1):
        workflow.scheduler.job_rate_limiter = None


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
