"""Stata files. A labelled column gives its codes, as it does in Stata's own commands."""

import io
import re

import pandas as pd
from pandas.io.stata import StataReader

from endocf.readers.decoding import decode_strings
from endocf.readers.typed_formats import finish

#: Files of Stata 14 and later are UTF-8. Older files do not declare their encoding.
_UNICODE_RELEASE = rb"<stata_dta><header><release>(11[89]|1[2-9])"


class _DtaReader(StataReader):
    """pandas' reader, which here also records the strings that are not the UTF-8 they should be.

    They occur if an old file was saved in a new version of Stata without `unicode translate`.
    `_decode` is private. Without this override, pandas reads such strings as Latin-1 and warns.
    """

    def __init__(self, data: bytes, *, convert_dates: bool) -> None:
        self.invalid_strings: set[str] = set()
        super().__init__(io.BytesIO(data), convert_dates=convert_dates, convert_categoricals=False)

    def _decode(self, s: bytes) -> str:
        stored = s.partition(b"\0")[0]
        try:
            return stored.decode(self._encoding)
        except UnicodeDecodeError:
            placeholder = stored.decode("latin-1")  # one character for each byte
            self.invalid_strings.add(placeholder)
            return placeholder


def read_stata(data: bytes, name: str, encoding: str | None) -> pd.DataFrame:
    """Read a .dta file. `attrs["stata_dates"]` of the result has the unit of each date column."""
    try:
        with _DtaReader(data, convert_dates=True) as reader:
            frame = reader.read()
    except (pd.errors.OutOfBoundsDatetime, OverflowError):
        # A column has the display format of a date, but contains other numbers.
        with _DtaReader(data, convert_dates=False) as reader:
            frame = reader.read()

    if not re.match(_UNICODE_RELEASE, data):
        frame = _with_decoded_strings(frame, _strings(frame), name, encoding)
    elif reader.invalid_strings:
        undeclared = [
            text for text in _strings(frame) if text.isascii() or text in reader.invalid_strings
        ]
        frame = _with_decoded_strings(frame, undeclared, name, encoding)

    frame = finish(frame, name)
    if any(dtype.kind == "M" for dtype in frame.dtypes):
        frame.attrs["stata_dates"] = {
            column: display_format.lstrip("%-t")[0]
            for column, display_format in zip(frame, _display_formats(data), strict=True)
            if frame[column].dtype.kind == "M"
        }
    return frame


def _text_columns(frame: pd.DataFrame) -> list[str]:
    return [label for label in frame if pd.api.types.infer_dtype(frame[label]) == "string"]


def _strings(frame: pd.DataFrame) -> list[str]:
    """The names of the columns, and all the values of the text columns."""
    strings = list(frame.columns)
    for label in _text_columns(frame):
        strings.extend(frame[label].dropna().tolist())
    return strings


def _with_decoded_strings(
    frame: pd.DataFrame, placeholders: list[str], name: str, encoding: str | None
) -> pd.DataFrame:
    """Replace strings that were read as Latin-1, which keeps every byte, by their true text."""
    if not encoding and all(map(str.isascii, placeholders)):
        return frame
    decoded = decode_strings([text.encode("latin-1") for text in placeholders], name, encoding)
    true_text = {stored.decode("latin-1"): text for stored, text in decoded.items()}
    for label in _text_columns(frame):
        frame[label] = frame[label].map(lambda text: true_text.get(text, text))
    return frame.rename(columns=true_text)


def _display_formats(data: bytes) -> list[str]:
    """The display format of each column, which pandas reads but does not offer."""
    import pyreadstat

    _, metadata = pyreadstat.read_dta(io.BytesIO(data), metadataonly=True, encoding="latin1")
    return [str(metadata.original_variable_types[name]) for name in metadata.column_names]
