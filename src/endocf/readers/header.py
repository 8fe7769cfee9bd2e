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
    """The positions of the columns in which at least half of the given fields are numbers.

    Only rows with a number count, because the text above the header may be long.
    """
    numbers = np.array([matches(column[1:TOP_ROWS], ANY_NUMBER) for column in grid.columns])
    given = ~np.array([among(column[1:TOP_ROWS], MISSING_NUMBER) for column in grid.columns])
    given &= numbers.any(axis=0)
    numbers_needed = np.maximum(given.sum(axis=1) / 2, 1)
    return np.flatnonzero(numbers.sum(axis=1) >= numbers_needed).tolist()


def _look_like_data(grid: TextGrid, rows: list[list[str]], numeric: list[int]) -> np.ndarray:
    """Which rows have a number in the numeric columns, and at least as many numbers as words."""
    n_numbers = np.zeros(len(rows), int)
    n_words = np.zeros(len(rows), int)
    for j in numeric:
        top = grid.columns[j][: len(rows)]
        has_number = matches(top, ANY_NUMBER)
        n_numbers += has_number
        n_words += ~has_number & ~among(top, MISSING_NUMBER)
    is_data = (n_numbers > 0) & (n_numbers >= n_words)
    for index, row in enumerate(rows):
        numbers = (row[j] for j in numeric if is_number(row[j]))
        if are_years(numbers) or _TIME.search(row[0]):
            is_data[index] = False  # a wide table's header
    return is_data


def _header_row(grid: TextGrid, numeric: list[int], after_gap: np.ndarray) -> int:
    """The position of the header. The rows above it are a preamble, such as a title."""
    top = _TopRows(grid, numeric, after_gap)
    starts = [index for index in range(1, len(top.rows)) if top.starts_table(index)]
    if starts:
        header = starts[-1]
        has_data_above = top.is_data[:header].any()
        if has_data_above and any(map(top.names_columns, range(top.is_data.argmax()))):
            _warn(f"{grid.where(header)}: took this row for the header, and left out all above it.")
        return header

    for index in range(len(top.rows)):
        if top.names_columns(index):
            return index
        if top.is_data[index] and not top.is_detail_of_export(index):
            # No row above spans the table, so the header has gaps or is a comment.
            fullest = top.fullest_row_above(index)
            if fullest is None:
                raise InputError(
                    f"{grid.where(index)}: {grid.quote(index)} looks like data, but no row above "
                    "it names the columns. Add a row of names, or delete this one if it is a title."
                )
            return fullest
    return 0


class _TopRows:
    """The first rows of a grid, with the tests that tell the header from the other rows."""

    def __init__(self, grid: TextGrid, numeric: list[int], after_gap: np.ndarray) -> None:
        columns = [column[:TOP_ROWS].to_pylist() for column in grid.columns]
        self.rows = [list(row) for row in zip(*columns, strict=True)]
        self.numeric = numeric
        self.after_gap = after_gap
        self.is_filled = np.array(self.rows, dtype=object) != ""  # rows by columns
        self.is_data = _look_like_data(grid, self.rows, numeric)
        # The lower half of the rows of data shows which columns belong to the table.
        filled_in_data = self.is_filled[self.is_data] if self.is_data.any() else self.is_filled
        lower_half = filled_in_data[len(filled_in_data) // 2 :]
        self.used_columns = np.flatnonzero(lower_half.mean(axis=0) >= 0.5)
        # A header has at least two names, unless the table has only one column.
        self.fewest_names = min(2, int(self.is_filled.sum(axis=1).max()))

    def names_columns(self, index: int) -> bool:
        """Whether the row could be a header."""
        row = self.rows[index]
        if self.is_data[index] or row[0].startswith("# "):
            return False
        if self.is_filled[index].sum() < self.fewest_names:
            return False
        if self.numeric and all(row[j] in MISSING_NUMBER for j in self.numeric):
            return False
        # pandas and R leave the first column unnamed.
        return bool(self.is_filled[index, self.used_columns[1:]].all())

    def starts_table(self, index: int) -> bool:
        """Whether the row is a header below a preamble, whose rows may look like a table's."""
        follows_title = self.is_filled[index - 1].sum() < self.fewest_names
        follows_key = self.rows[index - 1][0].endswith(":")
        if not (self.after_gap[index] or follows_title or follows_key):
            return False
        if not self.names_columns(index) or self.rows[index] in self.rows[:index]:
            return False
        data_follow = self.is_data[index + 1 : index + 3].any()
        data_above = self.is_data[:index].sum()
        data_below = self.is_data[index:].sum()
        return bool(data_follow and data_above <= min(_DETAILS, data_below / 3))

    def is_detail_of_export(self, index: int) -> bool:
        """Whether the row is short and has one number, as in "Year, 1988", above a header."""
        has_one_number = sum(map(is_number, self.rows[index])) == 1
        if not has_one_number or self.is_filled[index, self.used_columns].all():
            return False
        next_rows = range(index + 1, min(index + 10, len(self.rows)))
        return any(map(self.names_columns, next_rows))

    def fullest_row_above(self, index: int) -> int | None:
        """The last of the rows above with the most fields, if it has enough for a header."""
        counts = np.array([sum(field not in MISSING for field in row) for row in self.rows[:index]])
        if index == 0 or counts.max() < self.fewest_names:
            return None
        return int(np.flatnonzero(counts == counts.max())[-1])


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
    """Whether this row, which no row of data follows, is a note under the table."""
    row = grid.row(index)
    filled = [j for j, field in enumerate(row) if field]
    first = row[filled[0]]
    if len(row) == 1 or is_number(first) or first in MISSING_NUMBER:
        return False
    is_short = grid.widths is not None and grid.widths[index] < np.median(grid.widths[:TOP_ROWS])
    if _NOTE.match(first) and (is_short or not any(map(is_number, row))):
        return True
    if len(filled) > 1:
        return False
    return bool(is_short or after_gap[index] or filled[0] in numeric)


def _check_widths(body: TextGrid, header: list[str], header_width: int) -> None:
    """Refuse a row of the wrong length. Only an empty last field of most rows may differ."""
    assert body.widths is not None
    width_to_last_name = max(j for j, name in enumerate(header) if name) + 1
    usual_width = int(np.bincount(body.widths).argmax())
    is_correct = (body.widths >= width_to_last_name) & (body.widths <= header_width)
    if usual_width > header_width:
        extra_is_empty = [among(column, [""]) for column in body.columns[header_width:]]
        is_correct |= (body.widths == usual_width) & np.logical_and.reduce(extra_is_empty)
    if is_correct.all():
        return
    index = int(is_correct.argmin())
    if body.widths[index] > header_width:
        fix = f"Quote values that contain {body.delimiter!r}, and give every column a name"
    else:
        fix = "The row may be cut short: complete it or delete it"
    raise InputError(
        f"{body.where(index)}: {body.widths[index]} fields where the header has {header_width}, "
        f"in {body.quote(index)}. {fix}. If {body.delimiter!r} is not what separates the "
        "fields, give --delimiter."
    )


def distinct_names(header: list[str], source: str) -> list[str]:
    """Name the unnamed columns, and number all that share a name so that none is used by chance."""
    counts = Counter(header)
    taken = set(header)
    names = []
    for position, name in enumerate(header, start=1):
        if not name or counts[name] > 1:
            name = f"{name or 'column'}_{position}"
            while name in taken:
                name += "_"
            taken.add(name)
        names.append(name)
    for name, count in counts.items():
        if name and count > 1:
            new_names = [new for new, old in zip(names, header, strict=True) if old == name]
            listed = ", ".join(map(repr, new_names))
            _warn(f"{source} has {count} columns named {name!r}. They are now {listed}.")
    return names
