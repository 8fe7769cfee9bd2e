"""Read a data file into a data frame, for `read_data`, the command and the workflow.

A delimited text file takes one of two paths. On the fast path, clean_csv.py reads a long, clean
UTF-8 file. Any other file takes the careful path: decoding.py turns its bytes into text,
delimited.py splits the text into fields, and `to_frame` below interprets the fields.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from endocf.errors import EndocfWarning, InputError
from endocf.readers.clean_csv import read_clean
from endocf.readers.columns import Column, convert_columns
from endocf.readers.decoding import decode
from endocf.readers.delimited import split_text
from endocf.readers.fields import TextGrid, among
from endocf.readers.formats import Format, format_of, refuse_other_text
from endocf.readers.header import distinct_names, find_table
from endocf.readers.r import read_r
from endocf.readers.spss_sas import read_spss_or_sas
from endocf.readers.stata import read_stata
from endocf.readers.totals import check_totals
from endocf.readers.typed_formats import read_parquet
from endocf.readers.unpacking import first_bytes, opened
from endocf.readers.workbooks import read_sheet

__all__ = ["read_data"]

_NAMES_OF_UTF8 = ("utf-8", "utf8", "utf-8-sig")
#: For each option, the formats on which it has an effect.
_FORMATS_BY_OPTION: dict[str, tuple[Format, ...]] = {
    "sheet": ("Excel", "R data", "SAS transport"),
    "encoding": ("text", "R data", "Stata", "SPSS", "SAS", "SAS transport"),
    "delimiter": ("text",),
    "decimal": ("text", "Excel"),
    "text": ("text", "Excel"),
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
    content is ambiguous, the message says which option to give. Unicode text is recognised, and
    so is Windows-1252, which gives a warning. Any other text needs `encoding`.

    An error cell of a workbook may be read as missing, which gives a warning except in ``.xls``.
    An R matrix ``m`` gives columns such as ``m.a``. Stata's dates enter a model as the year for
    ``%ty``, and otherwise as periods since 1960.

    Parameters
    ----------
    path : str or path-like
        A local file, which may be compressed with gzip, bzip2 or xz.
    sheet : str, optional
        Name of the sheet in a workbook, or of the data set in an .RData or .xpt file.
    encoding : str, optional
        The encoding of the text, such as ``"cp1251"``, if it is not recognised or is declared
        wrongly.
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
    """Read a table as `read_data` does, but skip unneeded columns where that saves time.

    `wanted` says whether a column with a given name is needed. The other columns are skipped in a
    Parquet file and in a large, clean text file.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    path = Path(os.path.expanduser(path))
    name = path.name
    text_columns = [text] if isinstance(text, str) else list(text or ())

    with opened(path, max_gb) as (file, limit):
        kind = format_of(first_bytes(file, 2048), name)
        may_be_utf8 = not encoding or encoding.lower() in _NAMES_OF_UTF8
        if kind == "text" and sheet is None and may_be_utf8:
            frame = read_clean(file, name, delimiter, decimal, text_columns, wanted)
            if frame is not None:
                return frame
        data = first_bytes(file)

    if sheet is not None and kind not in _FORMATS_BY_OPTION["sheet"]:
        raise InputError(f"{name} is a {kind} file, which has no sheets. Leave out --sheet.")
    options = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "text": text}
    for option, value in options.items():
        if value and kind not in _FORMATS_BY_OPTION[option]:
            warnings.warn(f"--{option} has no effect on {name}, a {kind} file.", EndocfWarning, 3)

    if kind == "text":
        grid = split_text(_text_of_table(decode(data, name, encoding), name), name, delimiter)
        return to_frame(grid, decimal, text_columns)
    try:
        if kind == "Parquet":
            return read_parquet(data, limit, wanted)
        if kind == "Stata":
            return read_stata(data, name, encoding)
        if kind == "R data":
            return read_r(data, name, sheet, encoding)
        if kind != "Excel":
            return read_spss_or_sas(data, kind, limit, sheet, encoding)
        grid = read_sheet(data, limit, sheet)
    except (InputError, MemoryError, EndocfWarning):  # the user may turn warnings into errors
        raise
    except Exception as exception:  # on damaged files these parsers raise exceptions of any type
        raise InputError(
            f"{name} starts like {kind} but cannot be read "
            f"({str(exception)[:150] or repr(exception)}). It may be cut short, damaged or locked "
            "by a password. Save or copy it again."
        ) from exception
    return to_frame(grid, decimal, text_columns)


def _text_of_table(text: str, name: str) -> str:
    """Check that the text can be a table, and end each of its lines with a line feed."""
    refuse_other_text(text, name)
    text = text.lstrip("\ufeff")  # byte order marks
    text = text.rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    return text.replace("\r\n", "\n").replace("\r", "\n")


def to_frame(grid: TextGrid, decimal: str | None, text_columns: Sequence[str]) -> pd.DataFrame:
    """Find the table in a grid of text, and give each column its type."""
    header, body = find_table(grid)
    names = distinct_names(header, grid.name)
    for name in text_columns:
        if name not in names:
            raise InputError(f"{grid.name} has no column {name!r} to read as --text.")

    columns = []
    for j, fields in enumerate(body.columns):
        if not header[j] and among(fields, [""]).all():
            continue  # a margin of the sheet, or a separator at the end of each line
        stored = None if body.stored is None else body.stored[:, j]
        columns.append(Column(names[j], fields, body.where, stored))
    series, attrs = convert_columns(
        columns, decimal, text_columns, comma_separated=body.delimiter == ",", known_marks=set()
    )
    frame = pd.DataFrame(series, copy=False)
    check_totals(frame, body, [column for column in columns if not column.marks])
    frame.attrs = attrs
    return frame
