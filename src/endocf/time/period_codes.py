"""Dates for codes that join a year to a period within it, such as 200501, 012005 or 2005-W01."""

from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd

from endocf.errors import InputError
from endocf.kernels.arrays import Array

_YEARS = 1800, 2200


def from_codes(
    numbers: Array, subject: str, *, within_a_year: bool, padded: bool = False
) -> pd.DatetimeIndex | None:
    """Read distinct numbers whose first or last digits are a year; None for other numbers.

    Within one year, the codes of quarters, months and weeks already count the periods. They are
    then read only if `within_a_year` asks for it. `padded` says that the numbers were text with
    leading zeros. `subject` starts an error.
    """
    if padded:
        _refuse_short_years(numbers, subject)
    year_first = _with_year_first(numbers, subject, within_a_year=within_a_year)
    year_last = _with_year_last(numbers, subject, within_a_year=within_a_year, padded=padded)
    if year_first is None:
        return year_last
    if year_last is not None:
        raise InputError(
            f"{subject} has two readings. Codes such as {numbers[0]:.0f} could start with the year "
            "or end with it. Write them as 2024-01 or as 2024-W01."
        )
    return year_first


def count_other_than_codes(numbers: Array) -> tuple[int, int]:
    """Whether the first and the last of sorted numbers are exceptions among codes such as 12005.

    Such codes have a wide range, so a stray 0 or 999999 need not be far from them.
    """
    if len(numbers) < 6 or not _YEARS[0] <= numbers[1] % 10_000 < _YEARS[1]:
        return 0, 0
    part, year = np.divmod(numbers, 10_000)
    is_code = (part >= 1) & (year >= _YEARS[0]) & (year < _YEARS[1])
    if not is_code[1:-1].all() or part[1] == part[-2]:
        return 0, 0
    return int(not is_code[0]), int(not is_code[-1])


def _refuse_short_years(numbers: Array, subject: str) -> None:
    """Refuse text such as 0105, 0205, ..., 1205, 0106, which looks like months and short years."""
    if numbers.min() < 100 or numbers.max() >= 1300:
        return
    month, year = np.divmod(numbers, 100)
    if len(set(month)) == 12 and 1 < len(set(year)) < 60:
        raise InputError(
            f"{subject} has two readings. Text such as '{numbers.min():04.0f}' could be the number "
            "of a period, or a month and a year. Give numbers, or write the months as 2024-01."
        )


def _with_year_last(
    numbers: Array, subject: str, *, within_a_year: bool, padded: bool
) -> pd.DatetimeIndex | None:
    """Read codes such as 12005, 122005, 522005, 12.2005 or 31122005."""
    if numbers.min() < 0 or numbers.max() >= 32_000_000:
        return None
    codes = np.round(numbers)
    if (codes != numbers).any():
        codes = np.round(10_000 * numbers)
        if numbers.max() >= 54 or not np.allclose(10_000 * numbers, codes, 0, 0.02):
            return None
    part, year = np.divmod(codes.astype(np.int64), 10_000)
    if year.min() < _YEARS[0] or year.max() >= _YEARS[1] or part.min() == part.max():
        return None
    if part.max() > 53:
        return _of_day_and_month(part, year, subject)
    if year.min() == year.max() and not within_a_year:
        return None
    if part.max() > 12:
        return _weeks(year, part, subject, always_52=False)
    if part.min() < 1:
        return None
    if part.max() > 4:
        return _months(year, part)
    if part.max() == 4 and not padded:  # a quarter has no leading zero
        return _months(year, 3 * part - 2)
    raise InputError(
        f"{subject} has two readings. Codes such as {numbers.max():g} could be quarters, or the "
        "first months of each year. Write them as 2024Q1 or as 2024-01."
    )


def _of_day_and_month(part: Array, year: Array, subject: str) -> pd.DatetimeIndex | None:
    """Read years with a `part` that is 100·day + month or 100·month + day."""
    texts = (10_000 * year + part).astype(str)
    day_first = pd.to_datetime(texts, format="%Y%d%m", errors="coerce")
    month_first = pd.to_datetime(texts, format="%Y%m%d", errors="coerce")
    if day_first.hasnans:
        return None if month_first.hasnans else month_first
    if month_first.hasnans or day_first.equals(month_first):
        return day_first
    at = np.flatnonzero(day_first != month_first)[0]
    raise InputError(
        f"{subject} has ambiguous dates: the order of day and month is unclear, so "
        f"{part[at]:04}{year[at]} could be {day_first[at]:%Y-%m-%d} or {month_first[at]:%Y-%m-%d}. "
        "Write them as 2024-01-31."
    )


def _with_year_first(
    numbers: Array, subject: str, *, within_a_year: bool
) -> pd.DatetimeIndex | None:
    """Read codes such as 20051, 200501, 2005.01 or 20050131."""
    if numbers.min() < _YEARS[0]:
        return None
    if (numbers != np.round(numbers)).any():
        for factor in (10, 100):
            if np.allclose(factor * numbers, whole := np.round(factor * numbers), 0, 0.02):
                return _of_year(whole.astype(np.int64), factor, subject, within_a_year=False)
        return None
    if _YEARS[0] * 10_000 <= numbers.min() <= numbers.max() < _YEARS[1] * 10_000:
        texts = numbers.astype(np.int64).astype(str)
        dates = pd.to_datetime(texts, format="%Y%m%d", errors="coerce")
        return None if dates.hasnans else dates
    base = 10 if numbers.max() < _YEARS[1] * 10 else 100
    if numbers.max() >= _YEARS[1] * 100:
        return None
    return _of_year(numbers.astype(np.int64), base, subject, within_a_year=within_a_year)


def _of_year(
    codes: Array, base: int, subject: str, *, within_a_year: bool
) -> pd.DatetimeIndex | None:
    """Read year·base + period."""
    year, part = np.divmod(codes, base)
    several = year.min() < year.max()
    if not (_YEARS[0] <= year.min() and year.max() < _YEARS[1] and (several or within_a_year)):
        return None
    if base == 10:  # day numbers have five digits too, but seldom form runs of quarters
        in_runs = several and (np.diff(np.sort(codes)) == 1).mean() >= 0.5
        if not (in_runs and 1 <= part.min() <= part.max() <= 4):
            return None
        return _months(year, (part - 1) * (3 if part.max() > 2 else 6) + 1)
    if part.min() >= 1 and part.max() <= 12:
        if several and part.max() <= 4 and len(set(part)) > 1:
            raise InputError(
                f"{subject} has two readings. Codes such as {codes.max()} could be quarters, or "
                "the first months of each year. Write them as 2024Q1 or as 2024-01."
            )
        return _months(year, part)
    if (
        part.max() <= 53
        and several
        and (part.max() >= 51 or part.min() <= 1 < len(set(part)) // 13)
    ):
        return _weeks(year, part, subject, always_52=False)
    return None


def _months(year: Array, month: Array) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((12 * (year - 1970) + month - 1).astype("M8[M]").astype("M8[s]"))


def from_week_labels(texts: pd.Series, subject: str) -> pd.DatetimeIndex | None:
    """Read distinct labels such as 2005-W01 or Stata's 2005w1; None for other text."""
    parts = texts.str.extract(r"(?i)^(?P<year>\d{4})\W*(?:w|wk|week)\W*(?P<week>\d\d?)$")
    if parts.isna().any(axis=None):
        parts = texts.str.extract(r"(?i)^(?:w|wk|week)\W*(?P<week>\d\d?)\W+(?P<year>\d{4})$")
    if parts.isna().any(axis=None):
        return None
    year, week = (parts[name].to_numpy(np.int64) for name in ("year", "week"))
    if week.max() > 53:
        return None
    return _weeks(year, week, subject, always_52=texts.str.fullmatch(r"\d{4}w\d\d?").all())


def _weeks(year: Array, week: Array, subject: str, *, always_52: bool) -> pd.DatetimeIndex:
    """Dates that are seven days apart for consecutive weeks.

    Conventions differ in which years have a week 53 or a week 0. Unless the labels are those of ISO
    8601, a year has those weeks only if the data have them.
    """
    iso = None
    with suppress(ValueError):
        mondays = [date.fromisocalendar(y, w, 1) for y, w in zip(year, week, strict=True)]
        iso = pd.DatetimeIndex(mondays)
    if iso is not None and week.max() == 53:
        return iso
    years = np.arange(year.min(), year.max() + 1)
    first = np.array([week[year == each].min(initial=1) for each in years])
    last = np.array([week[year == each].max(initial=0) for each in years])
    last = np.maximum(last, 52 - np.append(first[1:] == 0, False))
    before = np.append(0, np.cumsum(last - first + 1))
    number = before[year - years[0]] + week - first[year - years[0]]
    start = pd.Timestamp(date.fromisocalendar(int(years[0]), 1, 1))
    counted = start + pd.to_timedelta(7 * (number + first[0] - 1), "D")
    if iso is not None and not always_52 and (iso != counted).any():
        long_year = next(each for each in years if date(each, 12, 28).isocalendar().week == 53)
        if {(long_year, 52), (long_year + 1, 1)} <= set(zip(year, week, strict=True)):
            raise InputError(
                f"{subject} has two readings. Under ISO 8601, week 53 of {long_year} is missing "
                "from the data. If every year has 52 weeks, there is no gap. Give dates, or number "
                "the weeks yourself."
            )
        return iso
    return counted
