"""Figures that are legible in greyscale print, made without pyplot's global state."""

import io
from typing import Any

import matplotlib
from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#1f4e79", "#d1731f", "#8a8a8a"


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return as_bytes(self, "png")


def as_bytes(figure: Figure, kind: str, *, dpi: int = 110) -> bytes:
    """Render a figure to the same bytes each time: with no date, and the fonts embedded."""
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    settings: Any = {"pdf.fonttype": 42, "svg.hashsalt": "endocf"}
    resolution = dpi if kind == "png" else "figure"
    with matplotlib.rc_context(settings), io.BytesIO() as buffer:
        figure.savefig(buffer, format=kind, metadata=undated, dpi=resolution)
        return buffer.getvalue()


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, list[Any]]:
    """A figure as wide as a page of text, and its axes in reading order."""
    figure = NotebookFigure(figsize=(6.5, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
    return figure, axes


def label(ax: Any, title: str = "", x: str = "", y: str = "") -> None:
    """Set the title and the axis labels as plain text, so that a dollar sign starts no formula."""
    ax.set_title(title, loc="left", fontsize=9, parse_math=False)
    ax.set_xlabel(x, fontsize=9, parse_math=False)
    ax.set_ylabel(y, fontsize=9, parse_math=False)


def legend(ax: Any, **options: Any) -> None:
    for text in ax.legend(frameon=False, fontsize=8, **options).get_texts():
        text.set_parse_math(False)
