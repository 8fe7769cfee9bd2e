"""Self-contained HTML. These functions escape the text that they receive, and return markup."""

import base64
from collections.abc import Iterable
from html import escape
from importlib.resources import files

from matplotlib.figure import Figure

from endocf.display.document import Code, Conclusion, Heading, Part, Picture
from endocf.display.figures import as_bytes
from endocf.display.table import Table


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>\n"


def heading(text: str, level: int = 1) -> str:
    tag = f"h{level + 1}"  # the page's title is h1
    return f"<{tag}>{escape(text)}</{tag}>\n"


def exhibit(table: Table) -> str:
    return f'<div class="exhibit">{table.as_html()}</div>\n'


def image(figure: Figure | str, caption: str) -> str:
    """The HTML that embeds a figure, or its SVG, with a caption."""
    svg = figure.encode() if isinstance(figure, str) else as_bytes(figure, "svg")
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    text = escape(caption)
    return f'<figure><img alt="{text}" src="{source}"><figcaption>{text}</figcaption></figure>\n'


def as_html(parts: Iterable[Part]) -> str:
    return "".join(map(_html_of, parts))


def _html_of(part: Part) -> str:
    if isinstance(part, Table):
        return exhibit(part)
    if isinstance(part, Picture):
        return image(part.figure, part.caption)
    if isinstance(part, Heading):
        return heading(part.text, part.level)
    if isinstance(part, Code):
        return f"<pre>{escape(part.text)}</pre>\n"
    if isinstance(part, Conclusion):
        return f'<div class="headline">{paragraph(part.text)}</div>\n'
    return paragraph(part.text)


def page(title: str, body: str) -> str:
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<style>
{files("endocf.display").joinpath("page.css").read_text("utf-8")}</style>
</head>
<body>
<h1>{escape(title)}</h1>
<p class="hint"><small>Wide tables scroll sideways.</small></p>
{body}
</body>
</html>
"""
