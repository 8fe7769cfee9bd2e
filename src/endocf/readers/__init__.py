"""One reader for the command line and the workflow: a file in, a data frame out."""

from __future__ import annotations

import os
import re
from pathlib import Path

import pandas as pd

from endocf.errors import InputError
from endocf.readers import typed
from endocf.readers.content import decode, read_bytes
from endocf.readers.delimited import split_text
from endocf.readers.excel import read_sheet
from endocf.readers.table import to_frame

__all__ = ["read_data"]

# Formats are told by their first bytes, since exports often carry the wrong extension.
_SIGNATURES = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01",
    "R data": rb"RD[XAB][23]\n|[XB]\n[\x00-\x03]|A\r?\n[23]\r?\n",
}


def read_data(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a table from a CSV, TSV, Excel, Stata, Parquet or R data file.

    The format, the compression and all the options are detected from the content. Where the
    content is ambiguous, the message says which option to give.

    Parameters
    ----------
    path : str or path-like
        A local file, which may be compressed with gzip, bzip2 or xz.
    sheet : str, optional
        Name of the sheet in a workbook, or of the data frame in an .RData file.
    encoding : str, optional
        Encoding of a text or R data file, such as ``"cp1251"``.
    delimiter : str, optional
        The character between the fields of a text file; ``"tab"`` for a tab.
    decimal : {".", ","}, optional
        The decimal mark of numbers stored as text. The other mark then groups thousands.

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
        If the reader had to assume something, or left out a footnote or a repeated header.

    Examples
    --------
    >>> wages = endocf.read_data("wages.xlsx", sheet="1988")  # doctest: +SKIP
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"--decimal must be '.' or ',', not {decimal!r}.")
    path = Path(os.path.expanduser(path))
    data, name = read_bytes(path), path.name
    kind = next((kind for kind, start in _SIGNATURES.items() if re.match(start, data)), "text")
    if sheet is not None and kind not in ("Excel", "R data"):
        raise InputError(f"{name} is a {kind} file, which has no sheets. Leave out --sheet.")
    if kind == "text":
        return to_frame(split_text(decode(data, name, encoding), name, delimiter), decimal)
    try:
        if kind == "Parquet":
            return typed.read_parquet(data, name)
        if kind == "Stata":
            return typed.read_stata(data, name)
        if kind == "R data":
            return typed.read_r(data, name, sheet, encoding)
        grid = read_sheet(data, name, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # on damaged files these parsers raise errors of any type
        raise InputError(
            f"{name} starts like {kind} but cannot be read ({str(error)[:150] or repr(error)}). "
            "It may be cut short, damaged or locked by a password. Save or copy it again."
        ) from error
    return to_frame(grid, decimal)
