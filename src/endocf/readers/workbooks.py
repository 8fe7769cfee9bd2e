"""Excel and OpenDocument workbooks: choose a sheet, and read its cells.

openpyxl and xlrd are tried first, because they distinguish #N/A or an uncomputed formula from an
empty cell. calamine does not, but it opens files that they refuse.
"""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from endocf.errors import EndocfWarning, InputError, filtered_warnings
from endocf.readers.fields import TextGrid, clean, clean_column, is_number
from endocf.readers.formats import SAVE_IN_A_KNOWN_FORMAT
from endocf.readers.unpacking import Limit

#: The values in the cells of a sheet: numbers, text, dates, truth values or None.
Rows = list[list[Any]]


def read_sheet(data: bytes, limit: Limit, sheet: str | None) -> TextGrid:
    """The fields of the named sheet, or of the only one that contains a table."""
    name = limit.name
    sheets = read_workbook(data, limit, sheet)
    if sheet is None:
        tables = [title for title, rows in sheets.items() if _has_table(rows)]
        if len(tables) > 1:
            raise InputError(
                f"{name} has data on several sheets: {', '.join(map(repr, tables))}. "
                "Choose one with --sheet."
            )
        longest = max(sheets, key=lambda title: len(sheets[title]))
        sheet = tables[0] if tables else longest
    elif sheet not in sheets:
        raise InputError(f"{name} has no sheet {sheet!r}. It has {', '.join(map(repr, sheets))}.")
    name = f"{name}, sheet {sheet!r}"
    filled = {number: row for number, row in enumerate(sheets[sheet], 1) if any(map(_text, row))}
    if not filled:
        raise InputError(f"{name} is empty.")
    width = max(map(_width, filled.values()))
    limit.check(40 * width * len(filled))  # about 40 bytes for each cell
    rows = [row[:width] + [None] * (width - len(row)) for row in filled.values()]
    columns = [
        clean_column(pa.array([_text(field) for field in column], pa.large_string()))
        for column in zip(*rows, strict=True)
    ]
    stored = np.array([[type(field) in (int, float) for field in row] for row in rows])
    return TextGrid(name, "row", columns, np.array([*filled]), stored=stored)


def _width(row: list[object]) -> int:
    """The number of cells up to the last one that has a value."""
    return max(position for position, field in enumerate(row, 1) if field is not None)


def _text(field: object) -> str:
    """The value of a cell as a text file would have it."""
    if isinstance(field, datetime.datetime):
        return str(field).removesuffix(" 00:00:00")
    if isinstance(field, float):
        return repr(field).removesuffix(".0")
    return "" if field is None else str(field)


def _has_table(rows: Rows) -> bool:
    """Whether a sheet has data and not just notes: two rows have a number and another field."""
    rows_of_data = 0
    for row in rows:
        texts = [clean(_text(field)) for field in row]
        fields = [text for text in texts if text]
        if len(fields) > 1 and any(map(is_number, fields)):
            rows_of_data += 1
        if rows_of_data == 2:
            return True
    return False


#: The XML of an error cell, or of a formula without a result. calamine reads both as empty.
_NO_VALUE = rb"t=\"e\"|value-type=\"error\"|</(\w+:)?f>(<v ?/>|<v></v>)?</(\w+:)?c>"


def read_workbook(data: bytes, limit: Limit, wanted: str | None) -> dict[str, Rows]:
    """The rows of each sheet, by its title. Sheets other than a `wanted` one may be left empty."""
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive is not None:
        members = [member.lower().replace("\\", "/") for member in archive.namelist()]
        is_excel = any(re.fullmatch(r"xl/.*workbook\d*\.(xml|bin)", member) for member in members)
        is_opendocument = b"opendocument.spreadsheet" in data[:200]
        if not (is_excel or is_opendocument):
            raise InputError(
                f"{limit.name} is a zip archive or a document, but not a workbook. "
                f"Unpack it if it is an archive. {SAVE_IN_A_KNOWN_FORMAT}"
            )
        limit.check(sum(member.file_size for member in archive.infolist()))
    elif "EncryptedPackage".encode("utf-16-le") in data:
        raise InputError(f"{limit.name} is locked by a password. Save a copy without one.")
    try:
        sheets = _xls(data) if archive is None else _xlsx(data, wanted)
        if sheets:
            return sheets
    except MemoryError:
        raise
    except Exception:  # they raise exceptions of any type, also for details that do not matter
        pass
    return _with_calamine(data, archive, limit, wanted)


def _with_calamine(
    data: bytes, archive: zipfile.ZipFile | None, limit: Limit, wanted: str | None
) -> dict[str, Rows]:
    from python_calamine import CalamineWorkbook

    parts = []  # the XML of the sheets
    if archive is not None:
        for member in archive.namelist():
            if re.search(r"sheet[^/]*xml$|^content", member):
                parts.append(archive.read(member))
    for part in parts:  # calamine fills the whole rectangle, and aborts if that is too large
        limit.check(32 * _most_cells(part))
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if any(re.search(_NO_VALUE, part) for part in parts):
        message = "has errors such as #DIV/0!, or formulas without a result. They count as missing."
        warnings.warn(f"{limit.name} {message}", EndocfWarning, 6)
    sheets: dict[str, Rows] = {title: [] for title in book.sheet_names}
    for title in sheets:
        if wanted in (None, title):
            sheets[title] = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
    return sheets


def _most_cells(sheet_xml: bytes) -> int:
    """An upper bound on the cells in the rectangle from A1 to the last used row and column."""
    width = 0
    height = 0
    for letters, row in re.findall(rb'<(?:\w+:)?c [^>]*?r="([A-Z]+)(\d+)"[^>/]*>', sheet_xml):
        first_letter = letters[0] - ord("A") + 1
        width = max(width, (first_letter + 1) * 26 ** (len(letters) - 1))
        height = max(height, int(row))
    return width * height


def _xlsx(data: bytes, wanted: str | None) -> dict[str, Rows]:
    sheets = {}
    with_results = None  # read only if there is a formula, because it doubles the time
    for title, rows in _xlsx_cells(data, wanted, results=False).items():
        if not any(cell.data_type == "f" for cell in chain.from_iterable(rows)):
            sheets[title] = [[cell.value for cell in row] for row in rows]
            continue
        if with_results is None:
            with_results = _xlsx_cells(data, wanted, results=True)
        sheets[title] = [
            list(map(_result, typed_row, computed_row))
            for typed_row, computed_row in zip(rows, with_results[title], strict=True)
        ]
    return sheets


def _xlsx_cells(data: bytes, wanted: str | None, *, results: bool) -> dict[str, list[Any]]:
    """The rows of openpyxl's cells in each sheet, with either the formulas or their results."""
    import openpyxl

    # openpyxl warns about styles and extensions, which are not needed.
    with filtered_warnings("ignore", module="openpyxl"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
        cells: dict[str, list[Any]] = {sheet.title: [] for sheet in book.worksheets}
        for sheet in book.worksheets:
            if wanted in (None, sheet.title):
                sheet.reset_dimensions()  # some programs record too small a range
                cells[sheet.title] = list(sheet.iter_rows())
        return cells


def _result(typed: Any, computed: Any) -> object:
    """A cell's value. A formula that was never computed stays text, so that it is not missing."""
    never_computed = computed.value is None and computed.data_type == "n"
    if typed.data_type == "f" and never_computed:
        return typed.value if isinstance(typed.value, str) else "=formula"
    return computed.value


def _xls(data: bytes) -> dict[str, Rows]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return cell.value

    sheets = {}
    for sheet in book.sheets():
        sheets[sheet.name] = [list(map(value, row)) for row in sheet.get_rows()]
    return sheets
