"""Dates for codes that join a year to a period within it, such as 200501, 012005 or 2005-W01."""

from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd

from endocf.errors import InputError
from endocf.kernels.arrays import Array

_FIRST_YEAR, _END_YEAR = 1800, 2200  # a code can have the first year, but not the end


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
    """How many of the first and of the last sorted numbers are not codes such as 12005: 0 or 1.

    Both counts are 0 unless all other numbers are such codes. The codes have a wide range, so a
    stray 0 or 999999 need not be far from them.
    """
    if len(numbers) < 6 or not _FIRST_YEAR <= numbers[1] % 10_000 < _END_YEAR:
        return 0, 0
    part, year = np.divmod(numbers, 10_000)
    is_code = (part >= 1) & (year >= _FIRST_YEAR) & (year < _END_YEAR)
    if not is_code[1:-1].all() or part[1] == part[-2]:
        return 0, 0
    n_low = 0 if is_code[0] else 1
    n_high = 0 if is_code[-1] else 1
    return n_low, n_high


def _are_years(numbers: Array) -> bool:
    return bool(numbers.min() >= _FIRST_YEAR and numbers.max() < _END_YEAR)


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
        if numbers.max() >= 54 or not np.allclose(10_000 * numbers, codes, rtol=0, atol=0.02):
            return None
    part, year = np.divmod(codes.astype(np.int64), 10_000)
    if not _are_years(year) or part.min() == part.max():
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
    if numbers.min() < _FIRST_YEAR:
        return None
    if (numbers != np.round(numbers)).any():
        for factor in (10, 100):
            codes = np.round(factor * numbers)
            if np.allclose(factor * numbers, codes, rtol=0, atol=0.02):
                return _of_year(codes.astype(np.int64), factor, subject, within_a_year=False)
        return None
    if numbers.min() >= _FIRST_YEAR * 10_000 and numbers.max() < _END_YEAR * 10_000:
        texts = numbers.astype(np.int64).astype(str)
        dates = pd.to_datetime(texts, format="%Y%m%d", errors="coerce")
        return None if dates.hasnans else dates
    for base in (10, 100):
        if numbers.max() < _END_YEAR * base:
            return _of_year(numbers.astype(np.int64), base, subject, within_a_year=within_a_year)
    return None


def _of_year(
    codes: Array, base: int, subject: str, *, within_a_year: bool
) -> pd.DatetimeIndex | None:
    """Read year·base + period."""
    year, part = np.divmod(codes, base)
    several_years = year.min() < year.max()
    if not _are_years(year) or not (several_years or within_a_year):
        return None
    if base == 10:  # day numbers have five digits too, but seldom form runs of quarters
        in_runs = several_years and (np.diff(np.sort(codes)) == 1).mean() >= 0.5
        if not in_runs or part.min() < 1 or part.max() > 4:
            return None
        months_per_period = 3 if part.max() > 2 else 6  # quarters or half-years
        return _months(year, (part - 1) * months_per_period + 1)
    if part.min() >= 1 and part.max() <= 12:
        if several_years and part.max() <= 4 and len(set(part)) > 1:
            raise InputError(
                f"{subject} has two readings. Codes such as {codes.max()} could be quarters, or "
                "the first months of each year. Write them as 2024Q1 or as 2024-01."
            )
        return _months(year, part)
    if several_years and part.max() <= 53:
        reaches_end_of_year = part.max() >= 51
        covers_half_a_year = part.min() <= 1 and len(set(part)) >= 26
        if reaches_end_of_year or covers_half_a_year:
            return _weeks(year, part, subject, always_52=False)
    return None


def _months(year: Array, month: Array) -> pd.DatetimeIndex:
    """The first day of each month."""
    months_since_1970 = 12 * (year - 1970) + month - 1
    return pd.DatetimeIndex(months_since_1970.astype("M8[M]").astype("M8[s]"))


def from_week_labels(texts: pd.Series, subject: str) -> pd.DatetimeIndex | None:
    """Read distinct labels such as 2005-W01 or Stata's 2005w1; None for other text."""
    parts = texts.str.extract(r"(?i)^(?P<year>\d{4})\W*(?:w|wk|week)\W*(?P<week>\d\d?)$")
    if parts.isna().any(axis=None):
        parts = texts.str.extract(r"(?i)^(?:w|wk|week)\W*(?P<week>\d\d?)\W+(?P<year>\d{4})$")
    if parts.isna().any(axis=None):
        return None
    year = parts["year"].to_numpy(np.int64)
    week = parts["week"].to_numpy(np.int64)
    if week.max() > 53:
        return None
    is_from_stata = texts.str.fullmatch(r"\d{4}w\d\d?").all()
    return _weeks(year, week, subject, always_52=is_from_stata)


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
    counted = _counted_weeks(year, week)
    if iso is not None and not always_52 and (iso != counted).any():
        years = range(year.min(), year.max() + 1)
        long_year = next(each for each in years if date(each, 12, 28).isocalendar().week == 53)
        if {(long_year, 52), (long_year + 1, 1)} <= set(zip(year, week, strict=True)):
            raise InputError(
                f"{subject} has two readings. Under ISO 8601, week 53 of {long_year} is missing "
                "from the data. If every year has 52 weeks, there is no gap. Give dates, or number "
                "the weeks yourself."
            )
        return iso
    return counted


def _counted_weeks(year: Array, week: Array) -> pd.DatetimeIndex:
    """Dates for the weeks, if a year has a week 0 or a week 53 only where the data have it."""
    years = np.arange(year.min(), year.max() + 1)
    first_week = np.array([week[year == each].min(initial=1) for each in years])
    last_week = np.array([week[year == each].max(initial=0) for each in years])
    # The week 0 of the next year may take the place of week 52.
    next_has_week_0 = np.append(first_week[1:] == 0, False)
    last_week = np.maximum(last_week, np.where(next_has_week_0, 51, 52))
    weeks_before = np.append(0, np.cumsum(last_week - first_week + 1))
    which_year = year - years[0]
    number = weeks_before[which_year] + week - first_week[which_year]
    start = pd.Timestamp(date.fromisocalendar(int(years[0]), 1, 1))
    return start + pd.to_timedelta(7 * (number + first_week[0] - 1), "D")
