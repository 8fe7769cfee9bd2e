"""Pick a sheet of a workbook and read its cells."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from endocf.errors import InputError
from endocf.readers.cells import Grid, clean, clean_column, is_number
from endocf.readers.unpacking import Limit
from endocf.readers.workbooks import Rows, read_workbook


def read_sheet(data: bytes, limit: Limit, sheet: str | None) -> Grid:
    """The cells of the named sheet, or of the only one that holds a table."""
    name, sheets = limit.name, read_workbook(data, limit, sheet)
    if sheet is None:
        tables = [title for title, rows in sheets.items() if _has_table(rows)]
        if len(tables) > 1:
            raise InputError(
                f"{name} has data on several sheets: {', '.join(map(repr, tables))}. "
                "Choose one with --sheet."
            )
        sheet = tables[0] if tables else max(sheets, key=lambda title: len(sheets[title]))
    elif sheet not in sheets:
        raise InputError(f"{name} has no sheet {sheet!r}. It has {', '.join(map(repr, sheets))}.")
    name = f"{name}, sheet {sheet!r}"
    filled = {number: row for number, row in enumerate(sheets[sheet], 1) if any(map(_text, row))}
    if not filled:
        raise InputError(f"{name} is empty.")
    width = max(j for row in filled.values() for j, cell in enumerate(row, 1) if cell is not None)
    limit.check(40 * width * len(filled))
    rows = [row[:width] + [None] * (width - len(row)) for row in filled.values()]
    columns = [
        clean_column(pa.array([_text(cell) for cell in column], pa.large_string()))
        for column in zip(*rows, strict=True)
    ]
    stored = np.array([[type(cell) in (int, float) for cell in row] for row in rows])
    return Grid(name, "row", columns, np.array([*filled]), stored=stored)


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return "" if cell is None else str(cell)


def _has_table(rows: Rows) -> bool:
    """Tell data from a sheet of notes: two rows with a number and something beside it."""
    found = 0
    for row in rows:
        cells = [text for cell in row if (text := clean(_text(cell)))]
        found += len(cells) > 1 and any(map(is_number, cells))
        if found == 2:
            return True
    return False
