"""Turn columns of text into numbers, without guessing what a point or a comma means."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from endocf.readers.fields import (
    ANY_NUMBER,
    MISSING,
    MISSING_NUMBER,
    NUMBER,
    IrregularError,
    among,
    characters,
    flags,
    has_leading_zeros,
    lengths,
    matches,
    warn,
)

# Amounts, shares, bounds and spreadsheet formulas: not numbers, but surely not categories.
_NEARLY_NUMBER = rf"[-(<>~$€£¥ ]*{ANY_NUMBER}[ %)*$€£-]*|=.+"
# A plain number has only these characters, so it has no decimal comma and no grouped thousands.
_PLAIN = "[0-9.eE+-]+"
_PLAIN_BYTES = b"0123456789.eE+-"
FIRST_ROWS = 1000  # the rows that show whether a column contains measurements
_ANSWER = "(?:0|[1-9][0-9]{0,2})"  # the number of an option in a survey
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}


class Unreadable(Exception):
    """A column looks numeric but cannot be read as numbers."""


def _blank(fields: pa.Array, mask: np.ndarray) -> pa.Array:
    """The fields, with null where `mask` is true."""
    # Not pc.if_else, which corrupts a sliced array of text in pyarrow 17 to 23.
    return fields.take(pa.array(np.arange(len(fields)), mask=mask)) if mask.any() else fields


def _as_plain(fields: pa.Array) -> pa.Array | None:
    """The fields as floats, or None unless they are all plain numbers."""
    other_characters = characters(fields).tobytes().translate(None, _PLAIN_BYTES)
    if other_characters:
        return None
    try:
        return fields.cast("float64")
    except pa.ArrowInvalid:
        return None


def _starts_plain(fields: pa.Array) -> bool:
    """Whether the first fields are each missing, or of digits, signs, points and exponents."""
    top = fields[:1000]
    if not (among(top, MISSING_NUMBER) | matches(top, _PLAIN)).all():
        return False
    return _parse_plain(top) is not None


def _parse_plain(fields: pa.Array) -> tuple[pa.Array, pa.Array] | None:
    """The fields with null for missing, and their numbers. None unless all numbers are plain.

    Among plain fields, Arrow's conversion accepts exactly those that match `NUMBER["."]`, and it
    is much faster than the pattern.
    """
    written = _blank(fields, lengths(fields) == 0)
    numbers = _as_plain(written)
    if numbers is None:
        written = _blank(fields, among(fields, MISSING_NUMBER))
        numbers = _as_plain(written)
    return None if numbers is None else (written, numbers)


@dataclass
class Column:
    """One column of cleaned text."""

    name: str
    fields: pa.Array
    where: Callable[[int], str]  # the file and line of a field
    stored: np.ndarray | None = None  # true where a sheet stores the field as a number
    codes: np.ndarray | None = None  # if `fields` has only distinct texts, each row's position

    @cached_property
    def written(self) -> pa.Array:
        """The fields whose meaning depends on the decimal mark; the others are null."""
        if self.stored is None and self._plain_numbers is not None:
            return self._plain_numbers[0]
        skip = among(self.fields, MISSING_NUMBER)
        if self.stored is not None:
            skip = skip | self.stored
        return _blank(self.fields, skip)

    @cached_property
    def _plain_numbers(self) -> tuple[pa.Array, pa.Array] | None:
        if self.stored is None and _starts_plain(self.fields):
            return _parse_plain(self.fields)
        return None

    @property
    def is_plain(self) -> bool:
        """Whether every field is missing, or is a number that Arrow reads as it stands."""
        return self._plain_numbers is not None

    @cached_property
    def _counts(self) -> pa.StructArray:
        if self.codes is None:
            return self.fields.value_counts()
        return pa.StructArray.from_arrays(
            [self.fields, np.bincount(self.codes)], ["field", "count"]
        )

    def in_rows(self, rows: slice) -> pa.Array:
        """The fields of these rows."""
        return self.fields[rows] if self.codes is None else self.fields.take(self.codes[rows])

    @property
    def is_measurement(self) -> bool:
        """Whether the numbers cannot be labels, for which 1.1 and 1.10 may be different codes.

        That is so in a long column if most of the first numbers differ and have many decimals.
        """
        first = self.in_rows(slice(0, FIRST_ROWS))
        given = first.filter(~among(first, MISSING_NUMBER))
        precise = matches(given.unique(), r".*[.,][0-9]{3}.*").sum()
        return len(first) == FIRST_ROWS and bool(precise > len(given) / 2)

    @property
    def levels(self) -> pa.Array:
        """The distinct fields."""
        return self._counts.field(0) if self.codes is None else self.fields

    def with_point(self) -> pa.Array:
        """`written` as floats with a decimal point and no grouping. Raises `pa.ArrowInvalid`."""
        if self._plain_numbers is None:
            return self.written.cast("float64")
        _, numbers = self._plain_numbers
        return numbers

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks with which every field is a number."""
        if self._plain_numbers is not None:
            written = self.written
            if not (characters(written) == ord(".")).any():
                return set(NUMBER)
            for part in (written[:1000], written):  # the first rows settle most columns
                if not matches(part.drop_null(), NUMBER[","]).all():
                    return {"."}
            return set(NUMBER)  # every point could also group thousands
        if self.stored is None:
            top = self.fields[:1000]
            if not (among(top, MISSING_NUMBER) | matches(top, ANY_NUMBER)).all():
                return set()
        values = self.written.filter(pc.invert(pc.ascii_is_decimal(self.written)))
        return {
            mark
            for mark, pattern in NUMBER.items()  # the first rows settle most columns
            if matches(values[:1000], pattern).all() and matches(values, pattern).all()
        }

    @property
    def ambiguous(self) -> bool:
        """Whether its numbers have a mark that could start the decimals or group the thousands."""
        if len(self.marks) < 2:
            return False
        return bool(np.isin(characters(self.written), [ord("."), ord(",")]).any())

    @cached_property
    def _answers(self) -> list[list[int]]:
        """Each distinct field as a list of survey options. Empty if some field cannot be one."""
        if self.marks != {","}:
            return []
        given = self.levels.filter(~among(self.levels, MISSING_NUMBER))
        if not matches(given, f"-?{_ANSWER}|{_ANSWER},{_ANSWER}").all():
            return []
        return [[int(part) for part in field.split(",")] for field in given.to_pylist()]

    @property
    def may_list_answers(self) -> bool:
        """Whether a field such as 1,2 could mean the options 1 and 2, and not the number 1.2."""
        pairs = [answer for answer in self._answers if len(answer) == 2]
        return bool(pairs) and all(first != second for first, second in pairs)

    @property
    def probably_lists_answers(self) -> bool:
        """Whether some fields have one option, and the others have two in ascending order.

        Decimals would also give fields such as 2,1, unless they are all halves.
        """
        pairs = [answer for answer in self._answers if len(answer) == 2]
        has_single_options = len(pairs) < len(self._answers)
        ascending = all(first < second for first, second in pairs)
        only_halves = all(second == 5 for _, second in pairs)
        return has_single_options and ascending and not only_halves

    def point_at(self, mask: np.ndarray) -> str:
        """The start of a message about the first field in `mask`."""
        index = int(mask.argmax())
        return f"{self.where(index)}: column {self.name!r} has {self.fields[index].as_py()[:60]!r}"

    def looks_numeric(self) -> bool:
        """Whether half the fields are numbers, or a few words stand among many numbers."""
        if not matches(self.levels, _NEARLY_NUMBER).any():
            return False
        counts = self._counts.filter(~among(self.levels, MISSING_NUMBER))
        is_numeric = matches(counts.field(0), _NEARLY_NUMBER)
        frequencies = counts.field(1).to_numpy()
        most_levels_are_numeric = is_numeric.sum() >= max(5, 2 * (~is_numeric).sum())
        most_fields_are_numeric = frequencies[is_numeric].sum() >= frequencies.sum() / 2
        return bool(most_levels_are_numeric or most_fields_are_numeric)

    def merged(self, numbers: pd.Series) -> str:
        """A note if fields that differ as text have become one number; otherwise empty."""
        if self.is_plain and numbers.dtype == np.int64 and not has_leading_zeros(self.fields):
            return ""  # such integers have only one spelling
        # Codes are numbered by first appearance, so a new one raises the running maximum.
        codes = np.maximum.accumulate(self.fields.dictionary_encode().indices.to_numpy())
        first_appearances = np.flatnonzero(np.diff(codes, prepend=-1))
        number_of_each_text = numbers.iloc[first_appearances].dropna()
        repeated = number_of_each_text[number_of_each_text.duplicated()]
        if repeated.empty:
            return ""
        pair = number_of_each_text.index[number_of_each_text == repeated.iloc[0]]
        one, other = (self.fields[int(row)].as_py() for row in pair[:2])
        return f"{self.where(pair[1])}: {one!r} and {other!r} in {self.name!r} are one number."

    def forget(self) -> None:
        """Free the cached arrays, which take much memory in a large file."""
        for name in ("written", "_plain_numbers", "_counts"):
            vars(self).pop(name, None)

    def text(self) -> pd.Series:
        """The column as text."""
        if not among(self.levels, MISSING).any():
            return self.fields.to_pandas()
        return _blank(self.fields, among(self.fields, MISSING)).to_pandas()


def convert_columns(
    columns: Sequence[Column],
    decimal: str | None,
    texts: Sequence[str],
    *,
    comma_separated: bool,
    known_marks: set[str],
) -> tuple[dict[str, pd.Series], dict[str, dict[str, str]]]:
    """Convert each column, and return the notes on them that go into the frame's `attrs`.

    The columns named in `texts` stay text. `_convert` describes the other arguments.
    """
    convertible = [column for column in columns if column.name not in texts]
    answer_lists: set[str] = set()
    if decimal is None:
        answer_lists = _lists_of_answers(convertible, known_marks, comma_separated)
    others = [column for column in convertible if column.name not in answer_lists]
    known_marks = known_marks | _certain_marks(others)

    series = {}
    unreadable = {}
    merged = {}
    for column in columns:
        name = column.name
        try:
            if name in answer_lists:
                raise Unreadable(_why_answers(column))
            if name in texts:
                values = column.text()
            else:
                values = _convert(column, decimal, known_marks, comma_separated)
        except Unreadable as reason:
            if column.codes is not None:  # the message would count distinct fields, not rows
                raise IrregularError from None
            values = column.text()
            unreadable[name] = str(reason)
        # Both forms copy, which is needed because Arrow's memory is read-only.
        by_row = values.array.copy() if column.codes is None else values.array.take(column.codes)
        series[name] = pd.Series(by_row, dtype=values.dtype, copy=False)
        is_numeric = name not in texts and name not in unreadable and bool(column.marks)
        if is_numeric and not column.is_measurement:
            note = column.merged(values)
            if note:
                merged[name] = note
        column.forget()
        pa.default_memory_pool().release_unused()

    attrs = {"unreadable": unreadable}
    if merged:
        attrs["merged"] = merged
    return series, attrs


def _certain_marks(columns: Sequence[Column]) -> set[str]:
    """The decimal marks that some column certainly uses."""
    marks: set[str] = set()
    for column in columns:
        if len(column.marks) == 1:
            marks |= column.marks
    return marks


def _lists_of_answers(
    columns: Sequence[Column], known_marks: set[str], comma_separated: bool
) -> set[str]:
    """The names of the columns in which 1,2 is not read as 1.2, as others have decimal points.

    If no other column has decimals, the comma is a decimal mark, with a warning where that is
    unlikely. `_convert` describes the arguments.
    """
    candidates = [column for column in columns if column.may_list_answers]
    if not candidates:
        return set()
    others = [column for column in columns if not column.may_list_answers]
    known_marks = known_marks | _certain_marks(others)
    if "." in known_marks:
        return {column.name for column in candidates}
    if "," in known_marks:
        return set()
    probable = [column for column in candidates if column.probably_lists_answers]
    # Between commas, and in a sheet's own numbers, even the point in 1.234 is a decimal point.
    for column in others:
        point_is_decimal = comma_separated or column.stored is not None
        if point_is_decimal and column.marks and (characters(column.fields) == ord(".")).any():
            return {each.name for each in probable}
    for column in probable:
        warn(
            f"{column.point_at(matches(column.fields, '.*,.*'))}, which was read as a number with "
            f"a decimal comma. If it lists several answers, give --text {column.name!r}. "
            "Otherwise --decimal ',' confirms it.",
            stacklevel=6,
        )
    return set()


def _why_answers(column: Column) -> str:
    return (
        f"{column.point_at(matches(column.fields, '.*,.*'))}, but other columns have a decimal "
        "point. If it lists several answers, make a dummy for each answer, or put the column in "
        "C(). If it is a number, use one decimal mark throughout."
    )


def _convert(
    column: Column, decimal: str | None, known_marks: set[str], comma_separated: bool
) -> pd.Series:
    """The column as numbers, truth values or text. Raises `Unreadable`.

    `decimal` is the user's choice, `known_marks` has the decimal marks that other columns certainly
    use, and `comma_separated` says whether commas separate the fields.
    """
    if column.marks and decimal in (None, *column.marks):
        mark = decimal or _decimal_mark(column, known_marks, comma_separated)
        return _numbers(column, mark)
    if column.looks_numeric():
        raise Unreadable(why_not_numbers(column, decimal))
    levels = column.levels.filter(~among(column.levels, MISSING))
    if matches(levels, "(?i:true|false)").all():
        missing = among(column.fields, MISSING)
        truth = pd.Series(matches(column.fields, "(?i:true)"))
        return truth.astype("boolean").mask(missing) if missing.any() else truth
    if matches(levels, "[A-Z]{2}").all():
        is_na = among(column.fields, ["NA"])
        if is_na.any():
            warn(
                f"{column.point_at(is_na)}, which was read as missing. If it is a code like the "
                "others (Namibia, North America), spell it another way.",
                stacklevel=6,
            )
    return column.text()


def _decimal_mark(column: Column, known_marks: set[str], comma_separated: bool) -> str:
    """Decide the decimal mark of a column of numbers. `_convert` describes the arguments."""
    if len(column.marks) == 1:
        return next(iter(column.marks))
    used = {mark: flags(pc.match_substring(column.written, mark)) for mark in NUMBER}
    marked = used["."] | used[","]
    if not marked.any():
        return "."  # whole numbers, for which the mark does not matter
    if comma_separated and "," not in known_marks and not used[","].any():
        return "."
    # What is left are columns in which every mark is followed by exactly three digits.
    # In a comma-separated file, a point may be a decimal point even if others have a decimal comma.
    signs_conflict = comma_separated and known_marks == {","} and used["."].any()
    if len(known_marks) == 1 and not signs_conflict:
        (mark,) = known_marks
        if used[_OTHER_MARK[mark]].any():
            warn(
                f"{column.point_at(used[_OTHER_MARK[mark]])}, which was read as thousands because "
                f"other columns have a decimal {_MARK_NAMES[mark]}. "
                f"--decimal '{mark}' confirms it.",
                stacklevel=7,
            )
        return mark
    raise Unreadable(
        f"{column.point_at(marked)}, in which the mark could start the decimals or group the "
        "thousands. Name the file's decimal mark: --decimal '.' or --decimal ','."
    )


def _numbers(column: Column, mark: str) -> pd.Series:
    """The column as integers or floats, given its decimal mark."""
    fields = column.written
    try:
        if mark == ".":
            values = column.with_point()
        else:  # a point groups thousands, so it is replaced to make this conversion fail
            values = pc.replace_substring(fields, ".", "x").cast("float64")
    except pa.ArrowInvalid:
        for group in (_OTHER_MARK[mark], " ", "'"):
            fields = pc.replace_substring(fields, group, "")
        fields = pc.replace_substring(fields, mark, ".")
        values = fields.cast("float64")
    if column.stored is not None:
        # Put back the fields that the sheet stores as numbers, from the second of two copies.
        rows = np.arange(len(fields))
        rows[column.stored] += len(fields)
        fields = pa.concat_arrays([fields, column.fields]).take(rows)
        values = fields.cast("float64")
    if matches(fields[:1000].drop_null(), "-?[0-9]+").all():
        try:
            whole = fields.cast("int64")
        except pa.ArrowInvalid:
            return _beyond_64_bits(fields, values)
        if not whole.null_count:
            return whole.to_pandas()
        largest = pc.max(pc.abs(values)).as_py() or 0
        if largest >= 2**53:  # floats would merge long ids
            return whole.to_pandas(types_mapper=lambda _: pd.Int64Dtype())
    return values.to_pandas()


def _beyond_64_bits(fields: pa.Array, values: pa.Array) -> pd.Series:
    """Convert to floats, or to Python's integers if floats would merge long ids."""
    floats_are_distinct = len(values.unique()) == len(fields.unique())
    if floats_are_distinct or not matches(fields.drop_null(), "-?[0-9]+").all():
        return values.to_pandas()
    integers = [None if field is None else int(field) for field in fields.to_pylist()]
    return pd.Series(integers, dtype=object)


def why_not_numbers(column: Column, decimal: str | None = None) -> str:
    """The message for a column that looks numeric but is not."""
    fields = column.written
    present = flags(fields.is_valid())
    stray = present & ~matches(fields, ANY_NUMBER)
    if stray.any():
        fix = "Write plain numbers, with an empty field for a missing value"
        first = fields[int(stray.argmax())].as_py()
        if first.startswith("="):
            fix = "Open and save the workbook in a spreadsheet program, which computes formulas"
        elif re.fullmatch(f"{_ANSWER}(?:[,;] ?{_ANSWER})+", first):
            fix = "If it lists several answers, make a dummy for each answer"
        return (
            f"{column.point_at(stray)}, which is not a number ({stray.sum():,} of "
            f"{len(fields):,} fields). {fix}. If the values are categories, put the column in C()."
        )
    misfits = {mark: present & ~matches(fields, pattern) for mark, pattern in NUMBER.items()}
    mark = decimal or min(misfits, key=lambda mark: misfits[mark].sum())
    reason = f"--decimal is '{mark}'" if decimal else f"others have a decimal {_MARK_NAMES[mark]}"
    return f"{column.point_at(misfits[mark])}, but {reason}. Use one decimal mark throughout."
