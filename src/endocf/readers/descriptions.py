"""Find the rows under a header that describe the columns, and are not observations."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa

from endocf.errors import InputError
from endocf.readers.fields import (
    ANY_NUMBER,
    MISSING_NUMBER,
    TextGrid,
    among,
    is_number,
    matches,
    warn,
)

#: The start of each field in the third row of a Qualtrics export. Old exports have single quotes.
IMPORT_ID = re.compile(r"""\{\s*["']+ImportId["']+\s*:""")
#: Columns that Qualtrics adds to every survey, with their texts in the second row.
_QUALTRICS_TEXTS = {
    "StartDate": "Start Date",
    "EndDate": "End Date",
    "RecordedDate": "Recorded Date",
    "ResponseId": "Response ID",
}
_QUALTRICS_ROWS = 20  # rows that are searched for its header, above which a user may add titles

_MOST_ROWS = 5  # rows of description under a header
_FEWEST_BELOW = 3  # with fewer rows below a row, nothing shows that it differs from them
_MOST_BELOW = 500  # rows that it is compared with
#: What such a row calls itself, as FRED-MD's "Transform:" and FRED-QD's "factors" do.
_LABEL = re.compile(
    r"transform(ation)?s?( codes?)?|t[-_ ]?codes?|codes?|factors?|units?|scale|multiplier"
    r"|decimals|format|frequency|labels?|description|\w[\w ]{0,30}:",
    re.IGNORECASE,
)
_SMALL_CODE = r"-?[0-9]{1,2}(\.0)?"
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
#: Dates and periods, such as 1/1/1990, 1990-01, 1990Q1, Q1 1990, 01jan1990 and Jan-90.
_DATE = (
    r"[0-9]{1,4}([-/.][0-9]{1,2}[-/.][0-9]{1,4}|[-/:][0-9]{1,4})([ T].*)?"
    r"|[0-9]{4}[-: ]?[QqMmWwHh][0-9]{1,2}|[Qq][1-4][-/ ]?[0-9]{2,4}"
    rf"|[0-9]{{0,4}}[-. ]*{_MONTH}[-., 0-9]*"
)


def qualtrics_header(grid: TextGrid) -> tuple[int, int] | None:
    """The row of names and the first row of answers, if the grid is an export from Qualtrics.

    A text file has three header rows: names, questions and ImportIds. A workbook has the first two.
    """
    tops = (column[:_QUALTRICS_ROWS].to_pylist() for column in grid.columns)
    rows = list(zip(*tops, strict=True))
    for index in range(1, len(rows)):
        fields = [field for field in rows[index] if field]
        import_ids = sum(IMPORT_ID.match(field) is not None for field in fields)
        if import_ids > len(fields) / 2:
            # If the user has deleted the questions, the row two above is a title or is absent.
            has_questions = index >= 2 and sum(map(bool, rows[index - 2])) >= import_ids
            row_of_names = index - 2 if has_questions else index - 1
            return row_of_names, index + 1
    for index in range(1, len(rows)):
        pairs = zip(rows[index - 1], rows[index], strict=True)
        if any(_QUALTRICS_TEXTS.get(name) == text for name, text in pairs):
            return index - 1, index + 1
    return None


def without_descriptions(body: TextGrid, numeric: list[int]) -> TextGrid:
    """Leave out the first rows if they surely describe the columns, and warn if they may.

    `numeric` has the positions of the numeric columns. A row of units is refused.
    """
    for _ in range(_MOST_ROWS):
        _refuse_units(body, numeric)
        first = _FirstRow(body, numeric)
        if not first.is_description():
            if first.may_be_description():
                warn(
                    f"{body.where(0)}: {body.quote(0)} differs from the rows below it. It was kept "
                    "as an observation. If it has codes or units for the columns, delete it.",
                    stacklevel=6,
                )
            break
        warn(
            f"{body.where(0)}: left out {body.quote(0)}, which describes the columns and is not "
            "an observation.",
            stacklevel=6,
        )
        body = body.keep(np.arange(len(body)) > 0)
    return body


def _refuse_units(body: TextGrid, numeric: list[int]) -> None:
    row = body.row(0)
    fields = [row[j] for j in numeric if row[j] not in MISSING_NUMBER]
    if len(fields) > 1 and not any(map(is_number, fields)):
        raise InputError(
            f"{body.where(0)}: {body.quote(0)} is not data. It looks like units or a second "
            "header. Keep one row of column names above the data."
        )


class _FirstRow:
    """The first row of a table, compared with the rows below it."""

    def __init__(self, body: TextGrid, numeric: list[int]) -> None:
        self.body = body
        self.numeric = numeric
        self.fields = body.row(0)
        # The next rows may be descriptions too, so a table that is long enough skips them.
        self.start = max(1, min(_MOST_ROWS, len(body) - _FEWEST_BELOW))
        self.can_be_compared = len(body) - self.start >= _FEWEST_BELOW
        #: The positions of the fields that are neither numbers nor missing.
        self.words = [
            j
            for j, field in enumerate(self.fields)
            if field not in MISSING_NUMBER and not is_number(field)
        ]

    def is_description(self) -> bool:
        """Whether the row has a label such as "Transform:", and another sign confirms it."""
        if not self.can_be_compared:
            return False
        labels = self._labels()
        if not labels:
            return False
        return any(map(self._has_word_among_periods, labels)) or self._has_only_codes()

    def may_be_description(self) -> bool:
        """Whether the row has a sign of a description that an observation could have too."""
        if not self.can_be_compared:
            starts_with_word = 0 in self.words
            return starts_with_word and _LABEL.fullmatch(self.fields[0]) is not None
        if self._labels() or any(map(self._has_word_among_periods, self.words)):
            return True
        units = [j for j in self.words if j in self.numeric and self._all_below(j, ANY_NUMBER)]
        if len(units) > 1 or self._has_digits_without_label():
            return True
        if not (units or self._has_only_codes()):
            return False
        empty = [j for j, field in enumerate(self.fields) if not field]
        return any(self._identifies_rows(j) for j in empty)

    def _below(self, j: int) -> pa.Array:
        """The fields of column j in the rows below, without the missing ones."""
        fields = self.body.columns[j][self.start : self.start + _MOST_BELOW]
        return fields.filter(~among(fields, MISSING_NUMBER))

    def _all_below(self, j: int, pattern: str) -> bool:
        """Whether column j has enough fields below, and they all match the pattern."""
        below = self._below(j)
        return len(below) >= _FEWEST_BELOW and bool(matches(below, pattern).all())

    def _labels(self) -> list[int]:
        """The positions of the words that name a kind of description, and do not come again."""
        return [
            j
            for j in self.words
            if _LABEL.fullmatch(self.fields[j])
            and not among(self._below(j), [self.fields[j]]).any()
            and not self._all_below(j, ".*:")
        ]

    def _has_periods(self, j: int) -> bool:
        """Whether column j has dates or years, or counts the rows."""
        if self._all_below(j, _DATE) or self._all_below(j, "(18|19|20)[0-9]{2}"):
            return True
        if not self._all_below(j, "[0-9]{1,15}"):
            return False
        steps = np.diff(self._below(j).cast(pa.int64()).to_numpy())
        return bool((steps > 0).all())

    def _has_word_among_periods(self, j: int) -> bool:
        looks_like_period = re.search("[0-9]", self.fields[j]) or re.match(_MONTH, self.fields[j])
        return not looks_like_period and self._has_periods(j)

    def _identifies_rows(self, j: int) -> bool:
        """Whether column j is never empty below, and is the first or has the periods."""
        fields = self.body.columns[j][self.start : self.start + _MOST_BELOW]
        if among(fields, [""]).any():
            return False
        return self._has_periods(j) or (j == 0 and j not in self.numeric)

    def _has_digits_without_label(self) -> bool:
        """Whether it has only codes, and two are single digits above values of 100 or more."""
        if self.words or not self._has_only_codes():
            return False
        digits = [j for j in self.numeric if re.fullmatch("[1-9]", self.fields[j])]
        return sum(self._all_below(j, "[1-9][0-9]{2}.*") for j in digits) > 1

    def _has_only_codes(self) -> bool:
        """Whether all its numbers are small integers, even in a column that has none below."""
        numbers = [j for j in self.numeric if is_number(self.fields[j])]
        if not all(re.fullmatch(_SMALL_CODE, self.fields[j]) for j in numbers):
            return False
        for j in numbers:
            below = self._below(j)
            if len(below) >= _FEWEST_BELOW and not matches(below, _SMALL_CODE).any():
                return True
        return False
