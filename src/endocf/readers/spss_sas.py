"""SPSS and SAS files. Labelled columns stay codes, and declared missing values are missing.

Both programs store a date or a duration as a number with a display format.
"""

import io
import re
import warnings
from typing import Literal

import numpy as np
import pandas as pd

from endocf.errors import EndocfWarning, InputError
from endocf.readers.formats import Format
from endocf.readers.typed_formats import finish
from endocf.readers.unpacking import Limit

Program = Literal["SPSS", "SAS"]

_READERS = {
    "SPSS": "read_sav",
    "SPSS portable": "read_por",
    "SAS": "read_sas7bdat",
    "SAS transport": "read_xport",
}
_RECORD = 80  # bytes in each record of a SAS transport file


def read_spss_or_sas(
    data: bytes, kind: Format, limit: Limit, wanted: str | None, encoding: str | None
) -> pd.DataFrame:
    """Read a file, or the `wanted` data set of a transport file. ReadStat decodes the text."""
    import pyreadstat

    if kind == "SAS transport":
        data = _member(data, limit.name, wanted)
    options = {} if kind == "SPSS portable" else {"encoding": encoding}
    read = getattr(pyreadstat, _READERS[kind])
    try:
        _, metadata = read(io.BytesIO(data), metadataonly=True, **options)
        limit.check(8 * (metadata.number_rows or 0) * metadata.number_columns)
        frame, metadata = read(io.BytesIO(data), disable_datetime_conversion=True, **options)
    except (pyreadstat.ReadstatError, UnicodeError) as exception:
        if not re.search("encoding|character set|codec", str(exception)):
            raise
        expected = "the given encoding" if encoding else "its declared encoding"
        raise InputError(
            f"{limit.name} has text that is not in {expected}. "
            "Name the right one with encoding= (--encoding), such as latin1."
        ) from None
    program: Program = "SPSS" if kind.startswith("SPSS") else "SAS"
    for name, display_format in metadata.original_variable_types.items():
        frame[name] = _by_format(frame[name], display_format, program, limit.name)
    return finish(frame, limit.name)


def _member(data: bytes, name: str, wanted: str | None) -> bytes:
    """Cut one data set out of a SAS transport file.

    ReadStat would read a second data set as more rows, and would not notice a truncated file.
    """
    if len(data) % _RECORD:
        raise InputError(f"{name} is cut short or damaged. Copy or download it again.")
    starts = [match.start() for match in re.finditer(rb"HEADER RECORD\*{7}MEMB", data)]
    ends = [*starts[1:], len(data)]
    name_length = 32 if b"LIBV8" in data[:_RECORD] else 8
    members = {}
    for start, end in zip(starts, ends, strict=True):
        name_start = start + 2 * _RECORD + 8
        member_name = data[name_start : name_start + name_length].decode("latin-1").strip()
        members[member_name] = slice(start, end)
    if wanted is None and len(members) <= 1:
        wanted = next(iter(members))
    if wanted not in members:
        listed = ", ".join(map(repr, members))
        raise InputError(f"{name} contains the data sets {listed}. Choose one with --sheet.")
    file_header = data[: starts[0]]
    return file_header + data[members[wanted]]


_SECONDS_IN_A_DAY = 86_400
_FIRST_DATE = np.datetime64("0001-01-01", "s")
_LAST_DATE = np.datetime64("9999-12-31T23:59:59", "s")
#: The moment that each program stores as 0.
_ORIGINS = {"SPSS": np.datetime64("1582-10-14", "s"), "SAS": np.datetime64("1960-01-01", "s")}
#: For each pattern of date formats, the number of seconds in one stored unit.
_DATE_UNITS = {
    "SPSS": {"[AEJS]?DATE|DATETIME|YMDHMS": 1},
    "SAS": {
        "DATE|WEEKDAT[EX]|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(IS|[BE])8601DA": _SECONDS_IN_A_DAY,
        "DATETIME|DTDATE|DATEAMPM|MDYAMPM|(IS|[BE])8601D[TN]": 1,
    },
}
_DURATION_FORMATS = "[DM]?TIME|HHMM|TOD|TIMEAMPM|(IS|[BE])8601TM"  # all are stored in seconds


def _by_format(
    values: pd.Series, display_format: str | None, program: Program, file_name: str
) -> pd.Series:
    """Convert numbers to dates or durations, if their display format says so.

    A date after the year 9999 is missing.
    """

    def has_format(pattern: str) -> bool:
        return bool(re.fullmatch(rf"({pattern})[\d.]*", (display_format or "").upper()))

    if values.dtype.kind not in "iuf":
        return values
    date_units = [unit for pattern, unit in _DATE_UNITS[program].items() if has_format(pattern)]
    is_date = bool(date_units)
    if not is_date and not has_format(_DURATION_FORMATS):
        return values

    seconds_per_unit = date_units[0] if is_date else 1
    seconds = values.to_numpy(np.float64) * seconds_per_unit
    origin = _ORIGINS[program]
    earliest = (_FIRST_DATE - origin).astype(float)
    latest = (_LAST_DATE - origin).astype(float)
    possible = (earliest <= seconds) & (seconds <= latest)
    impossible_rows = np.flatnonzero(~possible & ~np.isnan(seconds))
    if len(impossible_rows):
        row = impossible_rows[0]
        warnings.warn(
            f"{file_name}, row {row + 1}: {values.name!r} contains {values.iloc[row]:g}, which "
            f"is no date or time up to the year 9999. {len(impossible_rows):,} such value(s) were "
            "read as missing.",
            EndocfWarning,
            stacklevel=5,
        )
    elapsed = np.rint(1e6 * np.where(possible, seconds, 0)).astype("int64").astype("m8[us]")
    converted = origin + elapsed if is_date else elapsed
    return pd.Series(converted, values.index, name=values.name).where(possible)
