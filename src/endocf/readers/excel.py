"""Pick a sheet of a workbook and read its fields."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from endocf.errors import InputError
from endocf.readers.fields import TextGrid, clean, clean_column, is_number
from endocf.readers.unpacking import Limit
from endocf.readers.workbooks import Rows, read_workbook


def read_sheet(data: bytes, limit: Limit, sheet: str | None) -> TextGrid:
    """The fields of the named sheet, or of the only one that holds a table."""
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
    width = max(j for row in filled.values() for j, field in enumerate(row, 1) if field is not None)
    limit.check(40 * width * len(filled))
    rows = [row[:width] + [None] * (width - len(row)) for row in filled.values()]
    columns = [
        clean_column(pa.array([_text(field) for field in column], pa.large_string()))
        for column in zip(*rows, strict=True)
    ]
    stored = np.array([[type(field) in (int, float) for field in row] for row in rows])
    return TextGrid(name, "row", columns, np.array([*filled]), stored=stored)


def _text(field: Any) -> str:
    if isinstance(field, datetime.datetime):
        return str(field).removesuffix(" 00:00:00")
    if isinstance(field, float):
        return repr(field).removesuffix(".0")
    return "" if field is None else str(field)


def _has_table(rows: Rows) -> bool:
    """Tell data from a sheet of notes: two rows with a number and something beside it."""
    found = 0
    for row in rows:
        fields = [text for field in row if (text := clean(_text(field)))]
        found += len(fields) > 1 and any(map(is_number, fields))
        if found == 2:
            return True
    return False
