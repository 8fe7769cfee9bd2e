"""A table of plain text that renders in several formats."""

import html
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import pandas as pd

from endocf.display.escaping import inert, latex

Row = Sequence[str]
_NUMBER = re.compile(r"-[\d.,]+(e[-+]\d+)?")
_MOST_DECIMALS = 9  # a number that needs more is written with an exponent


@dataclass(frozen=True, repr=False)
class Table:
    """What `Result.summary` and `endocf.compare` return. Print it, or ask for a format.

    Attributes
    ----------
    title : str
    header : list of rows
        Equal neighbours in all but the last row form one entry that spans their columns.
    blocks : list of lists of rows
        Groups of rows, with a rule between them. A row is a list of texts.
    notes : list of str
    align : str
        A letter for each of the first columns: ``l`` for left, ``r`` for right, and ``w`` for text
        that wraps. The other columns are aligned to the right.
    """

    title: str
    header: Sequence[Row]
    blocks: Sequence[Sequence[Row]]
    notes: Sequence[str] = ()
    align: str = "l"

    def as_text(self) -> str:
        """Aligned plain text."""
        rows = [*self.header, *(row for block in self.blocks for row in block)]
        widths = [max(map(len, entries)) for entries in zip(*rows, strict=True)]

        def line(row: Row) -> str:
            padded = (
                entry.rjust(width) if side == "r" else entry.ljust(width)
                for entry, width, side in zip(row, widths, self.sides, strict=True)
            )
            return "  ".join(padded).rstrip()

        width = sum(widths) + 2 * (len(widths) - 1)
        lines = [self.title] if self.title else []
        for block in [self.header, *self.blocks]:
            lines += ["-" * width, *map(line, block)]
        notes = [textwrap.fill(note, max(width, 80), subsequent_indent="  ") for note in self.notes]
        return "\n".join([*lines, "-" * width, *notes])

    def as_html(self) -> str:
        """An HTML fragment."""

        def entry(tag: str, text: str, side: str, span: int = 1) -> str:
            align = "center" if span > 1 else "right" if side == "r" else "left"
            extra = f' colspan="{span}"' * (span > 1) + ' class="wrap"' * (side == "w")
            return f'<{tag}{extra} style="text-align:{align}">{html.escape(text)}</{tag}>'

        parts = ["<table>"]
        if self.title:
            parts.append(f"<caption>{html.escape(self.title)}</caption>")
        parts.append("<thead>")
        for spans in self._spans():
            entries = (entry("th", text, self.sides[start], span) for text, start, span in spans)
            parts.append(f"<tr>{''.join(entries)}</tr>")
        parts.append("</thead>")
        for block in self.blocks:
            rows = ("".join(map(entry, ["td"] * len(row), row, self.sides)) for row in block)
            parts += ["<tbody>", *(f"<tr>{row}</tr>" for row in rows), "</tbody>"]
        notes = "<br>".join(map(html.escape, self.notes))
        return "\n".join([*parts, "</table>", f"<p><small>{notes}</small></p>" if notes else ""])

    def as_latex(self) -> str:
        """A tabular with its notes, for a document that loads booktabs."""
        wrapped = rf"p{{{0.5 / max(self.sides.count('w'), 1):.2f}\linewidth}}"
        lines = [rf"\begin{{tabular}}{{{self.sides.replace('w', wrapped)}}}", r"\toprule"]
        for spans in self._spans():
            entries = (
                rf"\multicolumn{{{span}}}{{c}}{{{latex(text)}}}" if span > 1 else latex(text)
                for text, _, span in spans
            )
            rules = (
                rf"\cmidrule(lr){{{start + 1}-{start + span}}}"
                for text, start, span in spans
                if text and span > 1
            )
            lines.append(" & ".join(entries) + r" \\" + "".join(rules))
        for block in self.blocks:
            lines += [r"\midrule", *(" & ".join(map(latex, row)) + r" \\" for row in block)]
        lines += [r"\bottomrule", r"\end{tabular}"]
        if self.notes:
            notes = " ".join(map(latex, self.notes))
            lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {notes}}}")
        return "\n".join(lines) + "\n"

    def as_frame(self) -> pd.DataFrame:
        """The entries as text in a data frame, with the notes in its last rows.

        The first column is the index. Save it for Excel with ``.to_excel(path)``. Text that a
        spreadsheet would run as a formula starts with an apostrophe.
        """

        def safe(row: Row) -> list[object]:
            return [entry if _NUMBER.fullmatch(entry) else inert(entry) for entry in row]

        heads = [" ".join(filter(None, parts)) for parts in zip(*self.header, strict=True)]
        notes = (["Note", note, *[""] * (len(heads) - 2)] for note in self.notes)
        rows = [*map(safe, [*(row for block in self.blocks for row in block), *notes])]
        index = pd.Index([row[0] for row in rows], dtype=object)
        return pd.DataFrame([row[1:] for row in rows], index, safe(heads[1:]), dtype=object)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    @property
    def sides(self) -> str:
        """The alignment of every column."""
        return self.align.ljust(len(self.header[-1]), "r")

    def _spans(self) -> list[list[tuple[str, int, int]]]:
        """The entries of each header row, as (text, first column, number of columns)."""
        spans = []
        for depth, row in enumerate(self.header[:-1]):
            paths = [tuple(above[j] for above in self.header[: depth + 1]) for j in range(len(row))]
            runs = [list(run) for _, run in groupby(range(len(row)), paths.__getitem__)]
            spans.append([(row[run[0]], run[0], len(run)) for run in runs])
        return [*spans, [(text, j, 1) for j, text in enumerate(self.header[-1])]]


def number(value: float) -> str:
    """Format with four decimals, unless the value is very small or very large. NaN is blank."""
    if value == 0 or 1e-3 <= abs(value) < 1e7 or value != value:
        return fixed(value, 4)
    return fixed(value, 6) if 1e-5 <= abs(value) < 1 else f"{value:.2e}"


def justified_decimals(std_error: float) -> int | None:
    """The decimals that show two digits of a standard error; None if there is none."""
    if not 0 < std_error < math.inf:
        return None
    exponent = int(f"{std_error:.1e}".partition("e")[2])
    return max(1 - exponent, 0)


def rounded(value: float, std_error: float) -> str:
    """Format with as many decimals as the standard error justifies. NaN is blank."""
    decimals = justified_decimals(std_error)
    if decimals is None or not math.isfinite(value):
        return number(value)
    if decimals > _MOST_DECIMALS and value != 0:
        digits = decimals + math.floor(math.log10(abs(value)))
        return f"{value:.{min(max(digits, 0), 15)}e}"
    return f"{value:z,.{decimals}f}"


def with_minus_signs(text: str) -> str:
    """Replace the hyphen of each negative number by a minus sign."""
    return re.sub(r"(?<![^\s(\[])-(?=\d)", "−", text)


def in_a_list(items: Sequence[str]) -> str:
    """Join texts as in "a, b and c"."""
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def fixed(value: float, decimals: int = 3) -> str:
    """Format with fixed decimals, and no sign on zero. NaN is blank."""
    return "" if value != value else f"{value:z.{decimals}f}".replace("inf", "∞")


def p_in_words(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value)
