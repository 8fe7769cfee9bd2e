"""The parts of a document, as plain text and figures. html_page.py and word.py render them."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from endocf.display.table import Table


class Heading(NamedTuple):
    text: str
    level: int = 1
    starts_page: bool = False


class Paragraph(NamedTuple):
    text: str


class Conclusion(NamedTuple):
    """A paragraph that stands out on a web page."""

    text: str


class Picture(NamedTuple):
    figure: Figure
    caption: str


class Code(NamedTuple):
    text: str


Part = Heading | Paragraph | Conclusion | Picture | Code | Table


class Document(NamedTuple):
    title: str
    parts: Sequence[Part]
