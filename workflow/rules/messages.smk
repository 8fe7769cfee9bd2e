"""What the user sees during and after a run."""

import json

from snakemake.logging import logger

from replication.progress import BriefOutput


def print_closing_lines():
    """Name only the documents of this run's targets, as others may be from other settings."""
    lines = []
    if "results/summary.txt" in REQUESTED:
        lines += Path("results/summary.txt").read_text(encoding="utf-8").splitlines()
    if DOWNLOAD_FAILURES in REQUESTED:
        lines += Path(DOWNLOAD_FAILURES).read_text(encoding="utf-8").splitlines()
    if "results/wage_samples.json" in REQUESTED:
        records = json.loads(Path("results/wage_samples.json").read_text(encoding="utf-8"))
        lines += [record["problem"] for record in records.values() if "problem" in record]
    names = ["replication.html", "replication.pdf", "report.html", "paper.pdf", "supplement.pdf"]
    names.append("precise/tables.txt")
    documents = [f"results/{name}" for name in names]
    documents += [f"results/studies/{name}/report.html" for name in config["studies"]]
    lines += [f"Open {path}" for path in documents if path in REQUESTED and Path(path).exists()]
    if "results/replication.html" in REQUESTED and not HAS_LATEX:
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
