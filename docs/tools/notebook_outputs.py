"""Run the notebooks, and store them with their outputs. `make notebook-outputs` calls this.

The stored outputs are small, and contain no path, time or version of the machine that made them.
"""

import base64
import io
import re
import textwrap
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = sorted(Path(__file__).parents[2].glob("notebooks/*.ipynb"))


def _with_fewer_colours(png: str) -> str:
    """The same picture, in base64, at about a third of the size."""
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    with io.BytesIO() as buffer:
        picture.quantize(128).save(buffer, "png", optimize=True)
        return base64.b64encode(buffer.getvalue()).decode()


def _cleaned(output: Any) -> Any:
    """The output as it is stored, or None for a progress bar."""
    if output.get("name") == "stderr":  # keep each warning's text, without its file and its code
        warnings = re.findall(r"\b\w*Warning: .*", output["text"])
        if not warnings:
            return None
        output["text"] = "".join(textwrap.fill(text, 88) + "\n" for text in warnings)
    data = output.get("data", {})
    if "image/png" in data:
        data["image/png"] = _with_fewer_colours(data["image/png"])
    return output


def executed(path: Path) -> Any:
    """The notebook with new outputs."""
    notebook = nbformat.read(path, 4)
    resources = {"metadata": {"path": path.parent}}
    options = {"record_timing": False, "coalesce_streams": True}
    NotebookClient(notebook, resources=resources, **options).execute()
    notebook.metadata["language_info"] = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in map(_cleaned, cell.outputs) if output]
    return notebook


if __name__ == "__main__":
    for path in NOTEBOOKS:
        nbformat.write(executed(path), path)
