"""Find a row of totals or means, which would otherwise become a very influential observation."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from endocf.errors import InputError
from endocf.readers.columns import Column
from endocf.readers.fields import TextGrid, among, matches, warn

_TOTAL = r"(?i:(sub|grand )?totals?( .*)?|sum|summe|gesamt|insgesamt):?"
_SUMMARY = rf"{_TOTAL}|(?i:mean|average|avg):?"
#: Each label of `_SUMMARY` has one of these at the end of a word.
_SUMMARY_WORDS = (b"total", b"totals", b"sum", b"summe", b"gesamt", b"mean", b"average", b"avg")
LAST_ROWS = 3  # where a total, a mean and a count may stand


def check_totals(frame: pd.DataFrame, body: TextGrid, texts: list[Column]) -> None:
    """Refuse a total or a mean among the last rows, and warn about a label "Total" elsewhere."""
    numbers = _numbers(frame)
    for index in _last_rows(frame):
        n_sums = sum(_is_sum(column[:index], column[index]) for column in numbers)
        is_summary = index >= 10 and n_sums >= 2  # in a shorter table this can happen by chance
        if not is_summary and any(_labels_a_summary(column, index) for column in texts):
            has_mean = any(_is_mean(column[:index], column[index]) for column in numbers)
            is_summary = n_sums > 0 or has_mean
        if is_summary:
            raise InputError(
                f"{body.where(index)}: {body.quote(index)} sums up the rows above it and is not "
                "an observation. Delete the row."
            )
    for column in texts:
        if matches(column.fields.unique(), _TOTAL).any():
            warn(
                f"{column.point_at(matches(column.fields, _TOTAL))}. The row was kept as an "
                "observation; if it is a total of other rows, delete it.",
                stacklevel=5,
            )


def may_label_a_summary(column: Column) -> bool:
    """Whether a column of text has the label of a total anywhere, or of a mean near its end."""
    return bool(
        matches(column.levels, _TOTAL).any()
        or matches(column.in_rows(slice(-LAST_ROWS, None)), _SUMMARY).any()
    )


def may_have_total(text: bytes) -> bool:
    """Whether a word that labels a total or a mean ends anywhere in a part of a file."""
    lowered = text.lower()
    return any(
        word in lowered and re.search(word + b"(?![a-z])", lowered) for word in _SUMMARY_WORDS
    )


def ends_with_sum(frame: pd.DataFrame) -> bool:
    """Whether one of the last rows has the sum of the rows above it, in any column."""
    for column in _numbers(frame):
        if any(_is_sum(column[:row], column[row]) for row in _last_rows(frame)):
            return True
    return False


def _last_rows(frame: pd.DataFrame) -> range:
    """The rows that could be a summary, which needs at least two rows above it."""
    return range(max(2, len(frame) - LAST_ROWS), len(frame))


def _labels_a_summary(column: Column, index: int) -> bool:
    """Whether this row has a word such as "Total" or "Mean" that no row above it has."""
    if not matches(column.fields[index : index + 1], _SUMMARY).all():
        return False
    label = column.fields[index].as_py()
    return not among(column.fields[:index], [label]).any()


def _numbers(frame: pd.DataFrame) -> list[np.ndarray]:
    """The numeric columns, with NaN for a missing value."""
    arrays = []
    for _, column in frame.items():
        if column.dtype.kind not in "iuf":
            continue
        if isinstance(column.dtype, np.dtype):
            arrays.append(column.to_numpy())
        else:
            arrays.append(column.to_numpy(float, na_value=np.nan))
    return arrays


def _is_sum(above: np.ndarray, value: float) -> bool:
    """Whether `value` is close to the sum of the values above it, and exceeds each of them."""
    top = above[:100]
    if not (abs(value) > np.abs(top[np.isfinite(top)])).all():  # this settles most columns
        return False
    finite = np.isfinite(above)
    if not finite.all():
        above = above[finite]
    # Exceeding every term rules out the chance matches of dummies and centred columns.
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(
            len(above) > 1
            and abs(above.sum(dtype=float) - value) < 1e-4 * abs(value)
            and abs(value) > np.abs(above).max()
        )


def _is_mean(above: np.ndarray, value: float) -> bool:
    above = above[np.isfinite(above)]
    return bool(len(above) > 1 and abs(above.mean() - value) < 0.01 * above.std())
