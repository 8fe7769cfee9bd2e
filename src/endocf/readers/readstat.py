"""SPSS and SAS files. Labelled columns stay codes, and declared missing values are missing."""

import io
import re
from typing import Any

import pandas as pd

from endocf.errors import InputError
from endocf.readers.clock import by_format
from endocf.readers.typed import finish
from endocf.readers.unpacking import Limit

_READERS = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_RECORD = 80


def read_stat(
    data: bytes, kind: str, limit: Limit, wanted: str | None, encoding: str | None
) -> pd.DataFrame:
    import pyreadstat

    if kind == "SAS transport":
        data = _member(data, limit.name, wanted)
    options: dict[str, Any] = {} if kind == "SPSS portable" else {"encoding": encoding}
    read = getattr(pyreadstat, _READERS[kind])
    try:
        about = read(io.BytesIO(data), metadataonly=True, **options)[1]
        limit.check(8 * (about.number_rows or 0) * about.number_columns)
        frame, about = read(io.BytesIO(data), disable_datetime_conversion=True, **options)
    except (pyreadstat.ReadstatError, UnicodeError) as exception:
        if not re.search("encoding|character set|codec", str(exception)):
            raise
        raise InputError(
            f"{limit.name} has text that is not in {'the given' if encoding else 'its declared'} "
            "encoding. Name the right one with encoding= (--encoding), such as latin1."
        ) from None
    for name, form in about.original_variable_types.items():
        frame[name] = by_format(frame[name], form, kind.split()[0], limit.name)
    return finish(frame, limit.name)


def _member(data: bytes, name: str, wanted: str | None) -> bytes:
    """Cut one data set out of a SAS transport file.

    ReadStat would take a second data set for more rows, and a cut file for a whole one.
    """
    if len(data) % _RECORD:
        raise InputError(f"{name} is cut short or damaged. Copy or download it again.")
    starts = [m.start() for m in re.finditer(rb"HEADER RECORD\*{7}MEMB", data)]
    width = 32 if b"LIBV8" in data[:_RECORD] else 8
    members = {
        data[lo + 2 * _RECORD + 8 :][:width].decode("latin-1").strip(): slice(lo, hi)
        for lo, hi in zip(starts, [*starts[1:], len(data)], strict=True)
    }
    if wanted not in members and (wanted is not None or len(members) > 1):
        listed = ", ".join(map(repr, members))
        raise InputError(f"{name} holds the data sets {listed}. Choose one with --sheet.")
    return data[: starts[0]] + data[members[wanted or next(iter(members))]]
