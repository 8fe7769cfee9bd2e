"""Write each notebook, with its stored output, as a page of the site."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from notebook_outputs import NOTEBOOKS

DOCS = Path(__file__).parents[1]


def _fenced(language: str, text: str) -> str:
    return f"````{language}\n{text.rstrip()}\n````"


def _output(output: Any) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        image = f'<img alt="The plot of this code" src="data:image/png;base64,{data["image/png"]}">'
        return _fenced("{raw} html", image.replace("\n", ""))
    if "text/html" in data:
        return _fenced("{raw} html", f'<div class="output">{data["text/html"]}</div>')
    return _fenced("text", data.get("text/plain") or output["text"])


def _blocks(notebook: Any) -> Iterator[str]:
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield cell.source.replace("](../docs/", "](../").replace(".ipynb)", ".md)")
        else:
            yield _fenced("python", cell.source)
            yield from map(_output, cell.outputs)


def write_pages() -> None:
    """Write docs/notebooks/, which git ignores."""
    (DOCS / "notebooks").mkdir(exist_ok=True)
    for path in NOTEBOOKS:
        notebook = nbformat.read(path, 4)
        page = "\n\n".join(_blocks(notebook))
        (DOCS / f"notebooks/{path.stem}.md").write_text(page + "\n", "utf-8")


if __name__ == "__main__":
    write_pages()
