"""Read a data file into a data frame, for `read_data`, the command and the workflow.

A delimited text file takes one of two paths. clean_csv.py reads a long, clean file quickly. For any
other file, delimited.py splits the text into fields, and `to_frame` below interprets them.
"""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from endocf.errors import EndocfWarning, InputError
from endocf.readers import typed_formats
from endocf.readers.clean_csv import read_clean
from endocf.readers.columns import Column, convert_columns
from endocf.readers.decoding import decode
from endocf.readers.delimited import split_text
from endocf.readers.fields import TextGrid, among
from endocf.readers.header import distinct_names, find_table
from endocf.readers.r import read_r
from endocf.readers.spss_sas import read_stat
from endocf.readers.totals import check_totals
from endocf.readers.unpacking import first_bytes, opened
from endocf.readers.workbooks import read_sheet

__all__ = ["read_data"]

# Formats are told by their first bytes, since exports often carry the wrong extension.
_SIGNATURES = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08][\x04-\x10]\x00..[\x05\x10]\x00",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01",
    "R data": rb"RD[XAB][23]\n|[XB]\n[\x00-\x03]|A\r?\n[23]\r?\n",
    "SPSS": rb"\$FL[23]@",
    "SPSS portable": rb"(?s).{450,480}S\s*P\s*S\s*S\s*P\s*O\s*R\s*T",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
}
_UTF8 = ("utf-8", "utf8", "utf-8-sig")
# The formats, besides text, that an option matters to.
_TAKEN = {
    "encoding": ("R data", "Stata", "SPSS", "SAS", "SAS transport"),
    "delimiter": (),
    "decimal": ("Excel",),
    "text": ("Excel",),
}


def read_data(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    text: str | Sequence[str] | None = None,
    max_gb: float | None = None,
) -> pd.DataFrame:
    """Read a table from a CSV, TSV, Excel, Stata, SPSS, SAS, Parquet or R data file.

    The format, the compression and all the options are detected from the content. Where the
    content is ambiguous, the message says which option to give. Text that is not Unicode is read
    as Windows-1252, with a warning. An error cell of a workbook may be read as missing, which gives
    a warning except in ``.xls``. An R matrix ``m`` gives columns such as ``m.a``. Stata's dates
    enter a model as the year for ``%ty``, and otherwise as periods since 1960.

    Parameters
    ----------
    path : str or path-like
        A local file, which may be compressed with gzip, bzip2 or xz.
    sheet : str, optional
        Name of the sheet in a workbook, or of the data set in an .RData or .xpt file.
    encoding : str, optional
        Encoding of a file that does not declare it rightly, such as ``"cp1251"``.
    delimiter : str, optional
        The character between the fields of a text file; ``"tab"`` for a tab.
    decimal : {".", ","}, optional
        The decimal mark of numbers stored as text. The other mark then groups thousands.
    text : str or list of str, optional
        Columns of a text file or a sheet to keep as text, such as codes where 1.1 is not 1.10.
    max_gb : float, optional
        The limit on the unpacked size. By default 1 GB or 20 times the file, whichever is more.

    Returns
    -------
    pandas.DataFrame
        A column that looks numeric but cannot be read as numbers stays text, and
        ``frame.attrs["unreadable"][column]`` says why. `endocf.fit` raises that message if a
        formula uses the column outside ``C()``.

    Raises
    ------
    InputError
        If the file is missing, damaged or not one table.

    Warns
    -----
    EndocfWarning
        If the reader had to assume something, or left out a row that is not an observation.

    Examples
    --------
    >>> wages = endocf.read_data("wages.xlsx", sheet="1988")  # doctest: +SKIP
    """
    return read_columns(path, None, sheet, encoding, delimiter, decimal, text, max_gb)


def read_columns(
    path: str | os.PathLike[str],
    wanted: Callable[[str], bool] | None,
    sheet: str | None,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    text: str | Sequence[str] | None,
    max_gb: float | None,
) -> pd.DataFrame:
    """Read a table as `read_data` does, but for the columns whose name is not `wanted`.

    Those are skipped in a Parquet file, and in a large text file in which nothing is odd.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    path = Path(os.path.expanduser(path))
    name, texts = path.name, [text] if isinstance(text, str) else [*(text or ())]
    with opened(path, max_gb) as (file, limit):
        start = first_bytes(file, 2048)
        kind = next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, start)), "text")
        utf8_text = kind == "text" and sheet is None and (encoding or "utf-8").lower() in _UTF8
        frame = read_clean(file, name, delimiter, decimal, texts, wanted) if utf8_text else None
        if frame is not None:
            return frame
        data = first_bytes(file)
    if sheet is not None and kind not in ("Excel", "R data", "SAS transport"):
        raise InputError(f"{name} is a {kind} file, which has no sheets. Leave out --sheet.")
    options = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "text": text}
    for option, value in options.items():
        if value and kind != "text" and kind not in _TAKEN[option]:
            warnings.warn(f"--{option} has no effect on {name}, a {kind} file.", EndocfWarning, 3)
    if kind == "text":
        return to_frame(split_text(decode(data, name, encoding), name, delimiter), decimal, texts)
    try:
        if kind == "Parquet":
            return typed_formats.read_parquet(data, limit, wanted)
        if kind == "Stata":
            return typed_formats.read_stata(data, name, encoding)
        if kind == "R data":
            return read_r(data, name, sheet, encoding)
        if kind != "Excel":
            return read_stat(data, kind, limit, sheet, encoding)
        grid = read_sheet(data, limit, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as exception:  # on damaged files these parsers raise exceptions of any type
        raise InputError(
            f"{name} starts like {kind} but cannot be read "
            f"({str(exception)[:150] or repr(exception)}). It may be cut short, damaged or locked "
            "by a password. Save or copy it again."
        ) from exception
    return to_frame(grid, decimal, texts)


def to_frame(grid: TextGrid, decimal: str | None, texts: Sequence[str]) -> pd.DataFrame:
    """The careful path: find the table in a grid of text, and give each column its type."""
    header, body = find_table(grid)
    names = distinct_names(header, grid.name)
    if absent := [name for name in texts if name not in names]:
        raise InputError(f"{grid.name} has no column {absent[0]!r} to read as --text.")
    columns = [
        Column(names[j], fields, body.where, None if body.stored is None else body.stored[:, j])
        for j, fields in enumerate(body.columns)
        if header[j] or not among(fields, [""]).all()
    ]
    series, attrs = convert_columns(columns, decimal, texts, body.delimiter == ",", set())
    frame = pd.DataFrame(series, copy=False)
    check_totals(frame, body, [column for column in columns if not column.marks])
    frame.attrs = attrs
    return frame
