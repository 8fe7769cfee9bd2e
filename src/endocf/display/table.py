"""A table of plain text that renders in several formats."""

import html
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, groupby

import pandas as pd

from endocf.display.escaping import inert, latex

Row = Sequence[str]
_NEGATIVE_NUMBER = re.compile(r"-[\d.,]+(e[-+]\d+)?")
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
        rows = [*self.header, *chain.from_iterable(self.blocks)]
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
        parts = ["<table>"]
        if self.title:
            parts.append(f"<caption>{html.escape(self.title)}</caption>")
        parts.append("<thead>")
        for spans in self._spans():
            entries = [
                _html_cell("th", text, self.sides[start], span) for text, start, span in spans
            ]
            parts.append(f"<tr>{''.join(entries)}</tr>")
        parts.append("</thead>")
        for block in self.blocks:
            parts.append("<tbody>")
            for row in block:
                entries = [
                    _html_cell("td", text, side)
                    for text, side in zip(row, self.sides, strict=False)
                ]
                parts.append(f"<tr>{''.join(entries)}</tr>")
            parts.append("</tbody>")
        parts.append("</table>")
        notes = "<br>".join(html.escape(note) for note in self.notes)
        parts.append(f"<p><small>{notes}</small></p>" if notes else "")
        return "\n".join(parts)

    def as_latex(self) -> str:
        """A tabular with its notes, for a document that loads booktabs."""
        # The columns that wrap share half of the line's width.
        n_wrapped = max(self.sides.count("w"), 1)
        wrapped = rf"p{{{0.5 / n_wrapped:.2f}\linewidth}}"
        column_types = self.sides.replace("w", wrapped)
        lines = [rf"\begin{{tabular}}{{{column_types}}}", r"\toprule"]
        for spans in self._spans():
            entries = []
            rules = ""
            for text, start, span in spans:
                if span == 1:
                    entries.append(latex(text))
                    continue
                entries.append(rf"\multicolumn{{{span}}}{{c}}{{{latex(text)}}}")
                if text:
                    rules += rf"\cmidrule(lr){{{start + 1}-{start + span}}}"
            lines.append(" & ".join(entries) + r" \\" + rules)
        for block in self.blocks:
            lines.append(r"\midrule")
            for row in block:
                lines.append(" & ".join(latex(text) for text in row) + r" \\")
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
            return [entry if _NEGATIVE_NUMBER.fullmatch(entry) else inert(entry) for entry in row]

        heads = []
        for parts in zip(*self.header, strict=True):
            heads.append(" ".join(part for part in parts if part))
        rows = [safe(row) for row in chain.from_iterable(self.blocks)]
        padding = [""] * (len(heads) - 2)
        rows += [safe(["Note", note, *padding]) for note in self.notes]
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
        header_spans = []
        for depth in range(1, len(self.header)):
            # Neighbours form one entry if they are equal in this row and in all rows above it.
            heads_by_column = zip(*self.header[:depth], strict=True)
            spans = []
            start = 0
            for heads, neighbours in groupby(heads_by_column):
                width = len(list(neighbours))
                spans.append((heads[-1], start, width))
                start += width
            header_spans.append(spans)
        header_spans.append([(text, column, 1) for column, text in enumerate(self.header[-1])])
        return header_spans


def _html_cell(tag: str, text: str, side: str, span: int = 1) -> str:
    attributes = ""
    align = "right" if side == "r" else "left"
    if span > 1:
        attributes += f' colspan="{span}"'
        align = "center"
    if side == "w":
        attributes += ' class="wrap"'
    return f'<{tag}{attributes} style="text-align:{align}">{html.escape(text)}</{tag}>'


def interval_heads(alpha: float) -> list[str]:
    """The heads of the columns for an interval's two ends, such as 2.5% and 97.5%."""
    return [f"{100 * alpha / 2:g}%", f"{100 - 100 * alpha / 2:g}%"]


def number(value: float) -> str:
    """Format with four decimals, unless the value is very small or very large. NaN is blank."""
    if value == 0 or 1e-3 <= abs(value) < 1e7 or math.isnan(value):
        return fixed(value, 4)
    if 1e-5 <= abs(value) < 1:
        return fixed(value, 6)
    return f"{value:.2e}"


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
    if math.isnan(value):
        return ""
    return f"{value:z.{decimals}f}".replace("inf", "∞")


def p_in_words(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value)
