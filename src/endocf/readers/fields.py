"""The fields of a text file or a sheet, and what the text in a field can mean."""

from __future__ import annotations

import re
import string
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from endocf.errors import EndocfWarning

MISSING = ["", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"]
# Among words these could be categories. The last are Stata's extended missing values.
MISSING_NUMBER = [*MISSING, "na", "n.a.", "..", "...", "…", ":", "NAN"]
MISSING_NUMBER += ["." + letter for letter in string.ascii_lowercase]

_BLANKS = string.whitespace + "\x00\u00a0\u2009\u200b\u202f\u3000\ufeff"
_SPACES = str.maketrans("\u00a0\u2009\u202f\u3000", "    ")
_DIGITS = str.maketrans("０１２３４５６７８９．，＋－−’", "0123456789.,+--'")


def _number(decimal: str, group: str) -> str:
    """The pattern of a number with this decimal mark, and this mark for groups of thousands."""
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    return rf"[+-]?(?:{digits}|(?i:inf|infinity))"


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}  # by decimal mark
ANY_NUMBER = f"(?:{NUMBER['.']}|{NUMBER[',']})"
_ANY_NUMBER = re.compile(ANY_NUMBER)
_YEAR = re.compile(r"(18|19|20)\d\d")


class IrregularError(Exception):
    """The fast path cannot read this file, so the careful path must."""


_ON_FAST_PATH = ContextVar("on_fast_path", default=False)


@contextmanager
def fast_path() -> Iterator[None]:
    """Make `warn` raise `IrregularError` in this thread, so that the careful reader takes over."""
    token = _ON_FAST_PATH.set(True)
    try:
        yield
    finally:
        _ON_FAST_PATH.reset(token)


def warn(message: str, stacklevel: int) -> None:
    """Tell the user what the reader had to assume about the fields."""
    if _ON_FAST_PATH.get():
        raise IrregularError
    warnings.warn(message, EndocfWarning, stacklevel + 1)


def is_number(field: str) -> bool:
    """Whether the text is a number, with either decimal mark."""
    return _ANY_NUMBER.fullmatch(field) is not None


def are_years(numbers: Iterable[str]) -> bool:
    """Whether these texts are distinct years in order, like the headings of a wide table."""
    years = []
    for field in numbers:
        if not _YEAR.fullmatch(field):
            return False
        years.append(field)
    ascending = sorted(set(years))
    return len(years) > 1 and years in (ascending, ascending[::-1])


def clean(field: str) -> str:
    """Trim a field and normalise its accents, spaces and digits, so that look-alikes are equal."""
    field = unicodedata.normalize("NFC", field.strip(_BLANKS)).translate(_SPACES)
    plain = field.translate(_DIGITS)
    return plain if plain != field and is_number(plain) else field


def clean_column(fields: pa.Array) -> pa.Array:
    """Apply `clean` to every field."""
    stored = characters(fields)
    is_ascii = stored.max(initial=0) < 128
    if is_ascii:
        has_blanks = stored.min(initial=127) <= ord(" ")
        return pc.ascii_trim(fields, string.whitespace + "\x00") if has_blanks else fields
    coded = fields.dictionary_encode()
    cleaned = pa.array([clean(field) for field in coded.dictionary.to_pylist()], fields.type)
    return cleaned.take(coded.indices)


def characters(fields: pa.Array) -> np.ndarray:
    """The bytes of all fields, one after the other and without a copy."""
    stored = fields.buffers()[2]
    if len(fields) == 0 or stored is None:
        return np.empty(0, np.uint8)
    offsets = _offsets(fields)
    return np.frombuffer(stored, np.uint8)[offsets[0] : offsets[-1]]


def lengths(fields: pa.Array) -> np.ndarray:
    """The number of bytes in each field."""
    return np.diff(_offsets(fields))


def _offsets(fields: pa.Array) -> np.ndarray:
    """Where each field starts in Arrow's buffer of bytes, and where the last one ends."""
    dtype = np.int64 if fields.type == pa.large_string() else np.int32
    offsets = np.frombuffer(fields.buffers()[1], dtype, count=fields.offset + len(fields) + 1)
    return offsets[fields.offset :]


def has_leading_zeros(integers: pa.Array) -> bool:
    """Whether a field starts with 0 or -0 and is not just 0. No field may be empty."""
    stored = characters(integers)
    offsets = _offsets(integers)
    starts = offsets[:-1] - offsets[0]
    is_negative = stored[starts] == ord("-")
    first_digits = stored[starts + is_negative]  # a minus sign moves the first digit by one
    return bool(((first_digits == ord("0")) & (lengths(integers) > 1)).any())


def flags(mask: pa.Array) -> np.ndarray:
    """An Arrow mask as a NumPy one, with false for missing."""
    return mask.fill_null(False).to_numpy(zero_copy_only=False)


def matches(fields: pa.Array, pattern: str) -> np.ndarray:
    """Which fields match the whole pattern."""
    return flags(pc.match_substring_regex(fields, f"^(?:{pattern})$"))


def among(fields: pa.Array, values: list[str]) -> np.ndarray:
    """Which fields are one of the values."""
    return flags(pc.is_in(fields, pa.array(values, fields.type)))


@dataclass(frozen=True)
class TextGrid:
    """The rows of a text file or a sheet, as cleaned text, before a header is known."""

    name: str
    noun: str  # what the user calls a row: "line" or "row"
    columns: list[pa.Array]
    lines: np.ndarray  # where the user finds each row, from 1
    delimiter: str | None = None
    widths: np.ndarray | None = None  # text files: the number of fields in each row
    stored: np.ndarray | None = None  # sheets: rows by columns, true for a field of number type

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        return [column[int(index)].as_py() for column in self.columns]

    def where(self, index: int) -> str:
        return f"{self.name}, {self.noun} {self.lines[index]}"

    def quote(self, index: int) -> str:
        """The start of a row, for a message."""
        text = ", ".join(field for field in self.row(index) if field)
        return repr(text if len(text) <= 60 else text[:57] + "...")

    def keep(self, mask: np.ndarray) -> TextGrid:
        """The rows where `mask` is true."""
        if mask.all():
            return self
        first = int(mask.argmax())
        count = int(mask.sum())
        if mask[first : first + count].all():  # adjacent rows are a slice, which needs no copy
            columns = [column.slice(first, count) for column in self.columns]
        else:
            columns = [column.filter(mask) for column in self.columns]
        return TextGrid(
            self.name,
            self.noun,
            columns,
            self.lines[mask],
            self.delimiter,
            None if self.widths is None else self.widths[mask],
            None if self.stored is None else self.stored[mask],
        )
