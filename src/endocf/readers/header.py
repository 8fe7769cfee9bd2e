"""Find the table in a grid: its header, and the rows that are not observations."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from endocf.errors import InputError
from endocf.readers.descriptions import qualtrics_header, without_descriptions
from endocf.readers.fields import (
    ANY_NUMBER,
    MISSING,
    MISSING_NUMBER,
    TextGrid,
    among,
    are_years,
    is_number,
    matches,
    warn,
)

TOP_ROWS = 1000  # rows that decide which columns are in use, and which have numbers
_DETAILS = 10  # rows with a number that a preamble may have
_TIME = re.compile(r"\\(?i:time)")  # as in Eurostat's "geo\time"
_NOTE = re.compile(r"(notes?|sources?|quelle)\s*:|[*†©]|#\s|```", re.IGNORECASE)


def find_table(grid: TextGrid) -> tuple[list[str], TextGrid]:
    """The header's fields and the rows of data."""
    blank = _blank_rows(grid)
    after_gap = _after_gap(grid, blank)
    grid = grid.keep(~blank)
    if not len(grid):
        raise InputError(f"{grid.name} is empty.")
    numeric = _numeric_columns(grid)
    qualtrics = qualtrics_header(grid)
    if qualtrics is None:
        top = _header_row(grid, numeric, after_gap)
        start = top + 1
    else:
        top, start = qualtrics
    header = grid.row(top)
    keep = np.arange(len(grid)) >= start
    keep &= ~_repeated_headers(grid, header, keep)
    end = len(grid)
    while end > start and _is_footnote(grid, end - 1, numeric, after_gap):
        end -= 1
    if end < len(grid):
        keep[end:] = False
        _warn(f"{grid.where(end)}: left out the note under the table, from {grid.quote(end)} on.")
    body = grid.keep(keep)
    if not len(body):
        raise InputError(f"{grid.name} has column names but no rows of data.")
    if grid.widths is not None:
        _check_widths(body, header, int(grid.widths[top]))
    body = without_descriptions(body, numeric)
    header[0] = header[0].removeprefix("# ")  # as numpy.savetxt writes a header
    return header, body


def _blank_rows(grid: TextGrid) -> np.ndarray:
    blank = np.ones(len(grid), bool)
    for column in grid.columns:
        if blank.any():
            blank &= among(column, [""])
    return blank


def _after_gap(grid: TextGrid, blank: np.ndarray) -> np.ndarray:
    """For each row that is not blank, whether a blank row is directly above it."""
    # A sheet's grid may skip blank rows. In a text file, one row may take several lines.
    positions = grid.lines if grid.widths is None else np.arange(1, len(grid) + 1)
    return np.diff(positions[~blank], prepend=0) > 1


def _warn(message: str) -> None:
    warn(message, stacklevel=6)


def _numeric_columns(grid: TextGrid) -> list[int]:
    """Find the numeric columns, among the rows with any number, as a preamble may be long."""
    numbers = np.array([matches(column[1:TOP_ROWS], ANY_NUMBER) for column in grid.columns])
    given = ~np.array([among(column[1:TOP_ROWS], MISSING_NUMBER) for column in grid.columns])
    given &= numbers.any(axis=0)
    return np.flatnonzero(numbers.sum(axis=1) >= np.maximum(given.sum(axis=1) / 2, 1)).tolist()


def _look_like_data(grid: TextGrid, rows: list[list[str]], numeric: list[int]) -> np.ndarray:
    """Which of the first rows have a number where one belongs, and no more words there."""
    numbers, words = np.zeros((2, len(rows)), int)
    for j in numeric:
        top = grid.columns[j][: len(rows)]
        numbers += (number := matches(top, ANY_NUMBER))
        words += ~number & ~among(top, MISSING_NUMBER)
    data = (numbers > 0) & (numbers >= words)
    for index, row in enumerate(rows):
        if are_years(filter(is_number, (row[j] for j in numeric))) or _TIME.search(row[0]):
            data[index] = False  # a wide table's header
    return data


def _header_row(grid: TextGrid, numeric: list[int], after_gap: np.ndarray) -> int:
    """The first row that spans the table. What stands above it is a title."""
    rows = list(map(list, zip(*(c[:TOP_ROWS].to_pylist() for c in grid.columns), strict=True)))
    filled = np.array(rows, dtype=object) != ""
    data = _look_like_data(grid, rows, numeric)
    lower = filled[data] if data.any() else filled
    lower = lower[len(lower) // 2 :]
    used = np.flatnonzero(lower.mean(axis=0) >= 0.5)
    least = min(2, int(filled.sum(axis=1).max()))

    def names_columns(index: int) -> bool:
        row = rows[index]
        return (
            filled[index].sum() >= least
            and filled[index, used[1:]].all()  # pandas and R leave a first column unnamed
            and not row[0].startswith("# ")
            and not data[index]
            and not (numeric and all(row[j] in MISSING_NUMBER for j in numeric))
        )

    def starts_table(index: int) -> bool:
        """Whether a header stands apart from a preamble, whose rows may look like a table's."""
        apart = after_gap[index] or filled[index - 1].sum() < least
        before = data[:index].sum()
        return bool(
            (apart or rows[index - 1][0].endswith(":"))
            and names_columns(index)
            and rows[index] not in rows[:index]
            and data[index + 1 : index + 3].any()
            and before <= min(_DETAILS, data[index:].sum() / 3)
        )

    if later := [index for index in range(1, len(rows)) if starts_table(index)]:
        if data[: later[-1]].any() and any(map(names_columns, range(data.argmax()))):
            _warn(
                f"{grid.where(later[-1])}: took this row for the header, and left out all above it."
            )
        return later[-1]
    for index, row in enumerate(rows):
        if names_columns(index):
            return index
        if not data[index]:
            continue
        # Details of an export, such as "Year, 1988", have one number and end above a header.
        detail = sum(map(is_number, row)) == 1 and not filled[index, used].all()
        if not (detail and any(map(names_columns, range(index + 1, min(index + 10, len(rows)))))):
            # No row above spanned the table, so the header has gaps or is a comment.
            above = np.array([sum(c not in MISSING for c in fields) for fields in rows[:index]])
            if index and above.max() >= least:
                return int(np.flatnonzero(above == above.max())[-1])
            raise InputError(
                f"{grid.where(index)}: {grid.quote(index)} looks like data, but no row above it "
                "names the columns. Add a row of names, or delete this one if it is a title."
            )
    return 0


def _repeated_headers(grid: TextGrid, header: list[str], below: np.ndarray) -> np.ndarray:
    """Find the rows that repeat the header, as files that were pasted together do."""
    named = [j for j, name in enumerate(header) if name]
    names = [header[j] for j in named]
    repeated = below.copy()
    for j in named:
        if repeated.any():
            repeated &= among(grid.columns[j], names)
    for index in np.flatnonzero(repeated).tolist():
        row = grid.row(index)
        repeated[index] = row == header
        if row != header and sorted(row) == sorted(header):
            raise InputError(
                f"{grid.where(index)}: the header comes again with its columns in another order, "
                f"{grid.quote(index)}. Put the columns of both parts in the same order."
            )
    if repeated.any():
        first = int(repeated.argmax())
        _warn(f"{grid.where(first)}: left out a repeated header ({repeated.sum()} in all).")
    return repeated


def _is_footnote(grid: TextGrid, index: int, numeric: list[int], after_gap: np.ndarray) -> bool:
    row = grid.row(index)
    filled = [j for j, field in enumerate(row) if field]
    first = row[filled[0]]
    if len(row) == 1 or is_number(first) or first in MISSING_NUMBER:
        return False
    short = grid.widths is not None and grid.widths[index] < np.median(grid.widths[:TOP_ROWS])
    if _NOTE.match(first) and (short or not any(map(is_number, row))):
        return True
    return len(filled) == 1 and bool(short or after_gap[index] or filled[0] in numeric)


def _check_widths(body: TextGrid, header: list[str], header_width: int) -> None:
    """Refuse a row of the wrong length. Only an empty last field of most rows may differ."""
    assert body.widths is not None
    named = max(j for j, name in enumerate(header) if name) + 1
    usual = int(np.bincount(body.widths).argmax())
    right = (body.widths >= named) & (body.widths <= header_width)
    if usual > header_width:
        spare = [among(column, [""]) for column in body.columns[header_width:]]
        right |= (body.widths == usual) & np.logical_and.reduce(spare)
    if right.all():
        return
    index = int(right.argmin())
    fix = (
        f"Quote values that contain {body.delimiter!r}, and give every column a name"
        if body.widths[index] > header_width
        else "The row may be cut short: complete it or delete it"
    )
    raise InputError(
        f"{body.where(index)}: {body.widths[index]} fields where the header has {header_width}, "
        f"in {body.quote(index)}. {fix}. If {body.delimiter!r} is not what separates the "
        "fields, give --delimiter."
    )


def distinct_names(header: list[str], source: str) -> list[str]:
    """Name the unnamed columns, and number all that share a name so that none is used by chance."""
    counts, taken, names = Counter(header), set(header), []
    for position, name in enumerate(header, start=1):
        if not name or counts[name] > 1:
            name = f"{name or 'column'}_{position}"
            while name in taken:
                name += "_"
            taken.add(name)
        names.append(name)
    for name in (name for name, count in counts.items() if name and count > 1):
        new = ", ".join(repr(n) for n, old in zip(names, header, strict=True) if old == name)
        _warn(f"{source} has {counts[name]} columns named {name!r}. They are now {new}.")
    return names
