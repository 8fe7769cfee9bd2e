"""What the user sees during and after a run."""

import json

from snakemake.logging import logger

from replication.progress import BriefOutput


def requested_files():
    """The output files of all jobs that this run's targets need."""
    requested = set()
    for job in PLANNED_JOBS.values():
        requested.update(job.outputs)
    return requested


def print_closing_lines():
    """Name only the documents of this run's targets, as others may be from other settings."""
    requested = requested_files()
    lines = []
    for path in ("results/summary.txt", DOWNLOAD_FAILURES):
        if path in requested:
            lines += Path(path).read_text(encoding="utf-8").splitlines()
    if "results/wage_samples.json" in requested:
        records = json.loads(Path("results/wage_samples.json").read_text(encoding="utf-8"))
        lines += [record["problem"] for record in records.values() if "problem" in record]
    documents = [
        "results/replication.html",
        "results/replication.pdf",
        "results/report.html",
        "results/paper.pdf",
        "results/supplement.pdf",
        "results/precise/tables.txt",
    ]
    documents += [f"results/studies/{name}/report.html" for name in config["studies"]]
    for path in documents:
        if path in requested and Path(path).exists():
            lines.append(f"Open {path}")
    if "results/replication.html" in requested and not HAS_LATEX:
        lines.append(
            "No PDF was made, because latexmk or pdflatex is not on the PATH. On Debian, run: "
            "apt-get install latexmk texlive-latex-recommended texlive-fonts-recommended lmodern"
        )
    print("", *lines, sep="\n", file=sys.stderr)


if snakemake_internals.is_main_process(workflow):
    for key in settings.unused_settings(config):
        logger.warning(f"The setting {key} has no effect, because that experiment does not use it.")
    if snakemake_internals.has_default_output(workflow):
        for handler in logger.handlers:
            if getattr(handler, "stream", None) in (sys.stdout, sys.stderr):
                handler.addFilter(BriefOutput(when_up_to_date=print_closing_lines))
