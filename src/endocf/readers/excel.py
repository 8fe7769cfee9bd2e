"""Pick a sheet of a workbook and read its cells."""

from __future__ import annotations

import datetime
import io
import warnings
import zipfile
from typing import Any

import numpy as np
import pyarrow as pa

from endocf.errors import InputError
from endocf.readers.cells import Grid, clean, clean_column, is_number
from endocf.readers.content import FORMATS

Rows = list[list[Any]]


def read_sheet(data: bytes, name: str, sheet: str | None) -> Grid:
    """The cells of the named sheet, or of the only one that holds a table."""
    sheets = _xlsx(data, name, sheet) if data.startswith(b"PK") else _xls(data)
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
    width = max(map(len, sheets[sheet]), default=0)
    if not width:
        raise InputError(f"{name} is empty.")
    rows = [row + [None] * (width - len(row)) for row in sheets[sheet]]
    columns = [
        clean_column(pa.array([_text(cell) for cell in column], pa.large_string()))
        for column in zip(*rows, strict=True)
    ]
    stored = np.array([[type(cell) in (int, float) for cell in row] for row in rows])
    return Grid(name, "row", columns, np.arange(1, len(rows) + 1), stored=stored)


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


def _xlsx(data: bytes, name: str, wanted: str | None) -> dict[str, Rows]:
    import openpyxl

    members = zipfile.ZipFile(io.BytesIO(data)).namelist()
    if not any(member.startswith("xl/") and member.endswith("workbook.xml") for member in members):
        raise InputError(
            f"{name} is a zip archive or a document, but not an .xlsx workbook. "
            f"Unpack it if it is an archive. {FORMATS}"
        )

    def cells(results: bool) -> dict[str, list[Any]]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not needed
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record too small a range
            return {
                sheet.title: list(sheet.iter_rows()) if wanted in (None, sheet.title) else []
                for sheet in book.worksheets
            }

    typed = cells(results=False)
    if not any(cell.data_type == "f" for rows in typed.values() for row in rows for cell in row):
        return {title: [[c.value for c in row] for row in rows] for title, rows in typed.items()}
    return {
        title: [list(map(_result, *pair)) for pair in zip(typed[title], rows, strict=True)]
        for title, rows in cells(results=True).items()
    }


def _result(typed: Any, computed: Any) -> Any:
    """A formula that was never computed is kept as text, lest it pass for a missing value."""
    if typed.data_type == "f" and computed.value is None and computed.data_type == "n":
        return typed.value if isinstance(typed.value, str) else "=formula"
    return computed.value


def _xls(data: bytes) -> dict[str, Rows]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    return {s.name: [[value(cell) for cell in row] for row in s.get_rows()] for s in book.sheets()}
