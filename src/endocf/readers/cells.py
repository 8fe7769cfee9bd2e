"""The cells of a text file or a sheet, and what the text in a cell can mean."""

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


def is_number(cell: str) -> bool:
    """Whether the text is a number, with either decimal mark."""
    return re.fullmatch(ANY_NUMBER, cell) is not None


def are_years(numbers: list[str]) -> bool:
    """Whether they head the columns of a wide table."""
    years = len(numbers) > 1 and all(re.fullmatch(r"(18|19|20)\d\d", cell) for cell in numbers)
    return years and sorted(set(numbers)) in (numbers, numbers[::-1])


def clean(cell: str) -> str:
    """One spelling for text that looks the same: trimmed, accents composed, plain digits."""
    cell = unicodedata.normalize("NFC", cell.strip(_BLANKS)).translate(_SPACES)
    plain = cell.translate(_DIGITS)
    return plain if plain != cell and is_number(plain) else cell


def clean_column(cells: pa.Array) -> pa.Array:
    """`clean` for every cell."""
    if pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        return pc.ascii_trim(cells, string.whitespace + "\x00")
    coded = cells.dictionary_encode()
    cleaned = pa.array([clean(cell) for cell in coded.dictionary.to_pylist()], cells.type)
    return cleaned.take(coded.indices)


def flags(mask: pa.Array) -> np.ndarray:
    """An Arrow mask as a NumPy one, with false for missing."""
    return mask.fill_null(False).to_numpy(zero_copy_only=False)


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match the whole pattern."""
    return flags(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def among(cells: pa.Array, values: list[str]) -> np.ndarray:
    """Which cells are one of the values."""
    return flags(pc.is_in(cells, pa.array(values, cells.type)))


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet, as cleaned text, before a header is known."""

    name: str
    unit: str  # what the user calls a row: "line" or "row"
    columns: list[pa.Array]
    lines: np.ndarray  # where the user finds each row, from 1
    delimiter: str | None = None
    widths: np.ndarray | None = None  # text files: the number of fields in each row
    stored: np.ndarray | None = None  # sheets: rows by columns, true for a cell of number type

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        return [column[int(index)].as_py() for column in self.columns]

    def where(self, index: int) -> str:
        return f"{self.name}, {self.unit} {self.lines[index]}"

    def quote(self, index: int) -> str:
        """The start of a row, for a message."""
        text = ", ".join(cell for cell in self.row(index) if cell)
        return repr(text if len(text) <= 60 else text[:57] + "...")

    def keep(self, mask: np.ndarray) -> Grid:
        """The rows where `mask` is true."""
        if mask.all():
            return self
        return Grid(
            self.name,
            self.unit,
            [column.filter(mask) for column in self.columns],
            self.lines[mask],
            self.delimiter,
            None if self.widths is None else self.widths[mask],
            None if self.stored is None else self.stored[mask],
        )
