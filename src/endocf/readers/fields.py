"""The fields of a text file or a sheet, and what the text in a field can mean."""

from __future__ import annotations

import re
import string
import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

MISSING = ["", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"]
# Among words these could be categories. The last are Stata's extended missing values.
MISSING_NUMBER = [*MISSING, "na", "n.a.", "..", "...", "…", ":", "NAN"]
MISSING_NUMBER += ["." + letter for letter in string.ascii_lowercase]

_BLANKS = string.whitespace + "\x00\u00a0\u2009\u200b\u202f\u3000\ufeff"
_SPACES = str.maketrans("\u00a0\u2009\u202f\u3000", "    ")
_DIGITS = str.maketrans("０１２３４５６７８９．，＋－−’", "0123456789.,+--'")


def _number(decimal: str, group: str) -> str:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    return rf"[+-]?(?:{digits}|(?i:inf|infinity))"


NUMBER = {".": _number(".", ","), ",": _number(",", ".")}  # by decimal mark
ANY_NUMBER = f"(?:{NUMBER['.']}|{NUMBER[',']})"


def is_number(field: str) -> bool:
    """Whether the text is a number, with either decimal mark."""
    return re.fullmatch(ANY_NUMBER, field) is not None


def are_years(numbers: list[str]) -> bool:
    """Whether these texts are years, as head the columns of a wide table."""
    years = len(numbers) > 1 and all(re.fullmatch(r"(18|19|20)\d\d", field) for field in numbers)
    return years and sorted(set(numbers)) in (numbers, numbers[::-1])


def clean(field: str) -> str:
    """One spelling for text that looks the same: trimmed, accents composed, plain digits."""
    field = unicodedata.normalize("NFC", field.strip(_BLANKS)).translate(_SPACES)
    plain = field.translate(_DIGITS)
    return plain if plain != field and is_number(plain) else field


def clean_column(fields: pa.Array) -> pa.Array:
    """Apply `clean` to every field."""
    if pc.all(pc.string_is_ascii(fields), min_count=0).as_py():
        return pc.ascii_trim(fields, string.whitespace + "\x00")
    coded = fields.dictionary_encode()
    cleaned = pa.array([clean(field) for field in coded.dictionary.to_pylist()], fields.type)
    return cleaned.take(coded.indices)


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
        return TextGrid(
            self.name,
            self.noun,
            [column.filter(mask) for column in self.columns],
            self.lines[mask],
            self.delimiter,
            None if self.widths is None else self.widths[mask],
            None if self.stored is None else self.stored[mask],
        )
