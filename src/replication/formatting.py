"""The names, number formats and table layouts that the exhibits share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import pandas as pd

from endocf.display.escaping import latex
from endocf.display.table import Table, fixed
from endocf.methods import METHODS, MethodName
from replication.files import pick

Results = Mapping[str, Any]
Column = tuple[str, str, str, Callable[[Any], str]]  # spanning head, head, key, format

FOR_A_RATE = 200  # repetitions, at which a rate of 5% has a standard error of 1.5 points
_ROWS_ON_A_PAGE = 45
_CHARACTERS_ON_A_PAGE = 3500
_COLUMNS_IN_NORMAL_TYPE = 14  # a table with more columns is set in smaller type
NO_RATES = "There are too few repetitions for rates; our longer run gives them."
TABLE_3_METHODS: tuple[MethodName, ...] = "ols", "npcf", "2scope"  # the columns of Table 3
METHOD_NAMES = {name: method.label for name, method in METHODS.items()}
STATISTIC_NAMES = {
    "bias": "bias",
    "std": "standard deviation",
    "rmse": "root mean squared error",
    "size": "rejection rate",
    "estimate": "estimate",
    "std_error": "standard error",
    "statistic": "t statistic",
}
SYMBOLS = {"intercept": "intercept", "beta": "β", "gamma": "γ", "rho": "ρ"}
#: The plain names of the wage regression's terms.
_WAGE_TERMS = {
    "educ": "schooling (γ)",
    "rho[educ]": "control function (ρ)",
    "Intercept": "intercept",
    "exper": "experience",
    "I(exper ** 2)": "experience²",
    "parttime": "part-time",
    "union": "union member",
    "smsa": "metropolitan area",
    "nonwhite": "non-white",
    "R-squared": "R²",
}
_SMALL_NUMBERS = ("none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def term_name(results: Results, term: str) -> str:
    """The plain name of a term of the wage regression. The terms of a user's study keep theirs."""
    if "sample" in results["facts"]:
        return _WAGE_TERMS.get(term, term)
    return term


def regressor_name(results: Results, term: str) -> str:
    """Like `term_name`, but without the symbol of the coefficient, for use in a sentence."""
    return term_name(results, term).removesuffix(" (γ)")


def in_words(value: int) -> str:
    """Spell out a count below ten."""
    if value < len(_SMALL_NUMBERS):
        return _SMALL_NUMBERS[value]
    return count(value)


def listed(parts: Sequence[str]) -> str:
    """Join the parts as "a, b and c"."""
    if len(parts) < 2:
        return "".join(parts)
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


def error_name(error: str) -> str:
    """The printed name of an error distribution: "gamma_3_2" becomes "Γ(3,2)"."""
    if error == "normal":
        return error
    _, shape, rate = error.split("_")
    return f"Γ({shape},{rate})"


def count(value: float) -> str:
    return f"{int(value):,}"


def percent(value: float) -> str:
    return fixed(100 * value, 1)


def whole(share: float) -> str:
    """Format a share in whole percent."""
    return fixed(100 * share, 0)


def short(value: float) -> str:
    return f"{value:g}"


def tenths(value: float) -> str:
    return fixed(value, 1)


def hundredths(value: float) -> str:
    return fixed(value, 2)


def span(values: Any, form: Callable[[float], str] = percent) -> str:
    """The range of some values, in words."""
    values = pd.DataFrame(values).to_numpy()
    low, high = form(values.min()), form(values.max())
    return low if low == high else f"{low} to {high}"


def design_name(entry: Any) -> str:
    symbol = "δ" if entry["dgp"] == "dgp1" else "α"
    return (
        f"{entry['dgp'].upper()}, {error_name(entry['error'])}, {symbol}={entry['dependence']:g}, "
        f"ρ={entry['rho']:g}"
    )


def from_frame(
    title: str,
    frame: pd.DataFrame,
    columns: Sequence[Column],
    notes: Sequence[str] = (),
    *,
    blocks: Sequence[str] = (),
    align: str = "l",
) -> Table:
    """One row for each row of `frame`, with a rule where the `blocks` columns change."""
    spanning_heads = [column[0] for column in columns]
    heads = [column[1] for column in columns]
    header = [spanning_heads, heads] if any(spanning_heads) else [heads]
    groups = [frame]
    if blocks:
        groups = [group for _, group in frame.groupby(list(blocks), sort=False)]
    body = []
    for group in groups:
        rows = []
        for record in group.to_dict("records"):
            rows.append([form(record[key]) for _, _, key, form in columns])
        body.append(rows)
    return Table(title, header, body, notes, align)


def has_rates(frame: pd.DataFrame) -> bool:
    """Whether an experiment has enough repetitions for its rates to be shown."""
    return bool(frame["repetitions"].min() >= FOR_A_RATE)


def simulated(frame: pd.DataFrame, design: str, *, rates: bool = True) -> str:
    """The note below a table of simulation results. `rates` says whether the table has any."""
    repetitions = frame["repetitions"].iloc[0]
    note = f"Simulated data, {count(repetitions)} repetitions: {design}."
    if rates:
        error = percent((0.05 * 0.95 / repetitions) ** 0.5)
        note += f" A rate near 5% or 95% has a standard error of {error} points."
    return note


def as_float(name: str, table: Table, placement: str = "!htbp") -> str:
    """A LaTeX float that needs booktabs and graphicx, and shrinks only if it is too wide.

    A table that may not fit on one page is not a float, and needs the longtable package. One with
    several columns of running text needs the array package.
    """
    rows = [row for block in table.blocks for row in block]
    has_running_text = table.align.count("w") > 1
    characters = sum(len(entry) for row in rows for entry in row)
    opening, *lines, _ = replace(table, notes=()).as_latex().splitlines()
    columns = opening.removeprefix(r"\begin{tabular}")
    if has_running_text:
        columns = _columns_of_text(rows)
        lines = _with_space_between_rows(lines)
    caption = ""
    if table.title:
        caption = rf"\caption{{{latex(table.title)}}}\label{{tab:{name}}}"
    notes = " ".join(map(latex, table.notes))
    has_much_text = has_running_text and characters > _CHARACTERS_ON_A_PAGE
    if len(rows) > _ROWS_ON_A_PAGE or has_much_text:
        return _long_table(columns, caption, lines, notes)
    size = r"\footnotesize"
    if len(table.header[-1]) > _COLUMNS_IN_NORMAL_TYPE:
        size = r"\scriptsize\setlength{\tabcolsep}{2.4pt}"
    return "\n".join(
        [
            rf"\begin{{table}}[{placement}]\centering",
            caption,
            size,
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            r"\begin{tabular}" + columns,
            *lines,
            r"\end{tabular}}",
            rf"\par\smallskip\parbox{{0.92\linewidth}}{{\footnotesize {notes}}}",
            "\\end{table}\n",
        ]
    )


def _long_table(columns: str, caption: str, lines: list[str], notes: str) -> str:
    """A table that may continue on the next page, where its header is repeated."""
    start = lines.index(r"\midrule") + 1
    header, body = lines[:start], lines[start:]
    return "\n".join(
        [
            r"{\footnotesize",
            r"\begin{longtable}" + columns,
            caption + r"\\",
            *header,
            r"\endfirsthead",
            *header,
            r"\endhead",
            *body,
            r"\end{longtable}",
            notes,
            "\\par}\n",
        ]
    )


def _columns_of_text(rows: Sequence[Sequence[str]]) -> str:
    """Columns that fill the line. A column's width grows with the length of its entries."""
    lengths = []
    for column in zip(*rows, strict=True):
        mean_length = sum(len(entry) for entry in column) / len(rows)
        lengths.append(12 + mean_length)  # so that a column of short entries is not too narrow
    columns = []
    for length in lengths:
        share = 0.999 * length / sum(lengths)  # so that rounding cannot overfill the line
        width = rf"\dimexpr{share:.4f}\linewidth-2\tabcolsep"
        columns.append(r">{\raggedright\arraybackslash}p{" + width + "}")
    return "{" + "".join(columns) + "}"


def _with_space_between_rows(lines: list[str]) -> list[str]:
    spaced = [lines[0]]
    for previous, line in pairwise(lines):
        if previous.endswith(r"\\") and line.endswith(r"\\"):
            spaced.append(r"\addlinespace[3pt]")
        spaced.append(line)
    return spaced


ERROR_COLUMN: Column = ("", "Distribution of e", "error", error_name)
N: Column = ("", "n", "n", count)


def largest_n(frame: pd.DataFrame, **values: object) -> pd.DataFrame:
    """The rows that have the largest sample size, and these values in other columns."""
    return pick(frame, n=frame["n"].max(), **values)


def sample_note(results: Results) -> str:
    facts = results["facts"]
    return " ".join(
        [
            f"Sample: {facts['label']}, {count(facts['nobs'])} observations.",
            *facts["notes"],
            *facts["design"],
        ]
    )
