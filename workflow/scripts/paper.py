from pathlib import Path

from replication.documents.typeset import typeset
from replication.jobs import job

with job(snakemake):
    sources = [path for path in Path(snakemake.params.article).glob("[!.]*") if path.is_file()]
    pdf = Path(snakemake.output[0])
    build_folder = "latex" if pdf.stem == "paper" else f"latex-{pdf.stem}"
    typeset(sources, pdf, build_folder)
