"""Read dates, however they are written: for `time`, for days(), and as Stata's numbers."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from endocf.errors import InputError
from endocf.kernels.arrays import Array
from endocf.time.period_codes import from_codes, from_week_labels

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"""(
        \d{{4}}[-/.]\d\d?([-/.]\d\d?)?  # 2024-01 or 2024-01-31
      | \d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?  # 31.01.24 or 1/31/2024
      | \d\d?/\d{{4}}  # 1/2024
      | \d{{4}}[- ]?[qmw]\d\d?  # 2024Q1, 2024m1 or 2024-W01
      | q\d[- ]\d{{4}}  # Q1 2024
      | (\d\d?[- ]?)?{_MONTH}[- ]?(\d\d?,?[ ])?\d\d(\d\d)?  # 31jan2024 or Jan 31, 2024
    )
    ([ t]\d\d?:\d\d.*)?  # a clock time
    """,
    re.IGNORECASE | re.VERBOSE,
)
_FEWEST_DATES = 5  # with fewer dates, they may well be the waves of a survey


def advice(name: str) -> str:
    """A sentence on how to use a column of dates in a formula."""
    name = name if name.isidentifier() else f"`{name}`"
    return f"Write days({name}) for a trend, or C({name}) for an effect of each date."


def are_dates(labels: Iterable[Any]) -> bool:
    """Whether the labels of a category look like dates. About 50 of them are examined."""
    texts = [str(label) for label in labels]
    if len(texts) < _FEWEST_DATES:
        return False
    step = 1 + len(texts) // 50
    return all(_DATE.fullmatch(text) for text in texts[::step])


#: The formats of a date as text, other than ISO 8601, with spaces for its separators.
_FORMATS = [
    "%d %m %Y",
    "%m %d %Y",
    "%d %m %y",
    "%m %d %y",
    "%d %b %Y",
    "%b %d %Y",
    "%d %b %y",
    "%b %d %y",
    "%Y %m %d",
    "%y %m %d",
    "%Y %b %d",
    "%Y %m",
    "%m %Y",
    "%b %Y",
    "%Y %b",
    "%b %y",
]
_CLOCKS = ("", " %H:%M", " %H:%M:%S")  # by the number of colons
_OFFSET = r"(:\d\d(?:\.\d+)?) ?(?:Z|[-+]\d\d(?::?\d\d)?)$"  # its group ends the clock time
_LAST_YEAR = 2049  # that a year of two digits can mean
#: The replacements that bring a date in lower case into one of the formats, in their order.
_SPELLINGS = [
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b", ""),  # drop the weekday
    (r"(?<=\d)(st|nd|rd|th)\b|\bof\b", ""),  # "1st of" becomes "1"
    (r"(?<=\d)t(?=\d\d:)", " "),  # the T before a clock time
    (r"(?<=\d)([ap]m)$", r" \1"),  # "9:30am" becomes "9:30 am"
    (_MONTH, r" \1 "),  # "january" becomes "jan"
    (r"^q(\d)\W*(\d{4})$", r"\2q\1"),  # "q1 2024" becomes "2024q1"
    # A quarter, a month or a half-year becomes the year and its first month.
    (r"^(\d{4})\W?q([1-4])$", lambda match: f"{match[1]} {3 * int(match[2]) - 2}"),
    (r"^(\d{4})\W?m(\d\d?)$", r"\1 \2"),
    (r"^(\d{4})\W?h([12])$", lambda match: f"{match[1]} {6 * int(match[2]) - 5}"),
    (r"[-/., ]+", " "),  # the separators
]


class Times(NamedTuple):
    """A column of time, as its distinct values."""

    rank: Array  # by row, the position of its time in `values`; -1 if it is missing
    #: In increasing order: numbers, dates, durations, pandas periods or the levels of a category.
    values: pd.Index
    #: The same times on the local clock. They differ if `values` were converted to UTC.
    local: pd.Index


def read_time(column: pd.Series) -> Times:
    """Read a column of time, however it is written."""
    subject = f"time={column.name!r}"
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        _check_order(column.cat.categories, subject)
        levels = pd.CategoricalIndex(column.cat.categories)
        return Times(column.cat.codes.to_numpy(np.int64), levels, levels)
    codes, distinct = pd.factorize(column)
    ranks, values = pd.factorize(_read_distinct(_plain(distinct), subject), sort=True)
    rank_by_row = np.append(ranks, -1)[codes]  # a missing time keeps the code -1
    local = None
    if isinstance(values, pd.DatetimeIndex):
        local = _on_local_clock(distinct)
    if local is None:
        return Times(rank_by_row, values, values)
    source = np.empty(len(values), np.intp)  # for each of the values, a position in `distinct`
    source[ranks] = np.arange(len(ranks))
    return Times(rank_by_row, values, local[source])


def _on_local_clock(distinct: pd.Index) -> pd.DatetimeIndex | None:
    """Dates or texts without their time zones; None if they have no time zone."""
    if len(distinct) == 0:
        return None
    if isinstance(distinct, pd.DatetimeIndex):
        return None if distinct.tz is None else distinct.tz_localize(None)
    first = distinct[0]
    if getattr(first, "tzinfo", None) is None and not re.search(_OFFSET, str(first).strip()):
        return None
    texts = pd.Series([str(value).strip() for value in distinct], dtype=object)
    texts = texts.str.replace(_OFFSET, r"\1", regex=True)
    local = pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True))
    return None if local.hasnans else local.tz_localize(None)


def without_time_zone(column: pd.Series, *, local: bool) -> pd.Series:
    """Convert dates with a time zone to the `local` clock or to UTC. Other columns stay."""
    codes, distinct = pd.factorize(column)
    if len(distinct) == 0 or getattr(distinct[0], "tzinfo", None) is None:
        return column
    dates = _on_local_clock(distinct) if local else None
    if dates is None:
        dates = pd.to_datetime([*distinct], utc=True).tz_localize(None)
    return pd.Series(dates.take(codes, fill_value=pd.NaT), column.index, name=column.name)


def _plain(values: Any) -> pd.Index:
    """Distinct values with the type of their content, even if they were categories or objects."""
    values = pd.Index(values)
    if isinstance(values, pd.DatetimeIndex):
        return values
    if isinstance(values.dtype, np.dtype) and values.dtype != object:
        return values
    values = pd.Index([*values])
    if values.dtype == object and values.inferred_type in ("date", "datetime"):
        has_zone = {getattr(value, "tzinfo", None) is not None for value in values}
        if len(has_zone) > 1:
            raise InputError(
                "Some dates have a time zone, and others in the same column have none. Give all of "
                "them a time zone, or none."
            )
        return pd.to_datetime(values, utc=has_zone.pop())
    return values


def _read_distinct(
    values: pd.Index, subject: str, *, codes_within_a_year: bool = False
) -> pd.Index:
    """Read the distinct values of a column as dates if they are, and otherwise as numbers."""
    if isinstance(values, pd.DatetimeIndex):
        if values.tz is None:
            return values
        local = values.tz_localize(None)
        all_at_midnight = (local == local.normalize()).all()
        return local if all_at_midnight else values.tz_convert(None)
    if isinstance(values, pd.PeriodIndex | pd.TimedeltaIndex) or not len(values):
        return values
    padded = False
    if not pd.api.types.is_numeric_dtype(values):
        texts = pd.Series([str(value).strip() for value in values], dtype=object)
        if not texts.str.fullmatch(r"-?\d+").all() and values.inferred_type != "decimal":
            return _read_text(texts, subject)
        padded = bool(texts.str.startswith("0").any())
        values = pd.Index(pd.to_numeric(texts))
    if values.dtype.kind == "c" or not np.isfinite(values.to_numpy(np.float64)).all():
        raise InputError(f"{subject} has a value that is not a finite number. Set it to missing.")
    numbers = values.to_numpy(np.float64)
    dates = from_codes(numbers, subject, within_a_year=codes_within_a_year, padded=padded)
    return values if dates is None else dates


def _check_order(levels: pd.Index, subject: str) -> None:
    """Refuse an ordered category whose levels are dates or numbers in another order."""
    levels = _plain(levels)
    texts = pd.Series(levels.map(str), dtype=object)
    orders: list[Any] = [levels]  # the levels under each possible reading
    if levels.inferred_type in ("string", "mixed", "mixed-integer"):
        orders = [dates for dates in _readings(texts) if dates.notna().all()]
        if not orders:
            parts = texts.str.extract(r"^(\D*)(\d+)(\D*)$")  # as in "wave 10"
            differ_only_in_number = len(parts[[0, 2]].drop_duplicates()) == 1
            if parts.notna().all(axis=None) and differ_only_in_number:
                orders = [pd.to_numeric(parts[1])]
        if not texts.is_monotonic_increasing:  # the user chose this order
            return
    may_be_codes = len(texts) > 0 and texts.str.fullmatch(r"\d{5,8}").all()
    if may_be_codes and levels.is_monotonic_increasing:
        # Sorting puts codes such as 012006 before 022005. The category itself settles any doubt
        # about the length of a period, so a second reading is no reason to refuse it.
        with suppress(InputError):
            codes = pd.to_numeric(texts).to_numpy(np.float64)
            dates = from_codes(codes, subject, within_a_year=False)
            if dates is not None:
                orders = [dates]
    if orders and not any(order.is_monotonic_increasing for order in orders):
        order = orders[0]
        at = int(np.flatnonzero(np.asarray(order[1:]) < np.asarray(order[:-1]))[0])
        raise InputError(
            f"{subject} is an ordered category that has {texts[at]!r} before {texts[at + 1]!r}, "
            "which is not the order of time. Give the dates or numbers themselves, without the "
            "category."
        )


def _read_text(texts: pd.Series, subject: str) -> pd.DatetimeIndex:
    """Read distinct texts as dates, if exactly one reading fits them. `subject` starts an error."""
    weeks = from_week_labels(texts, subject)
    if weeks is not None:
        return weeks
    readings = _readings(texts)
    complete = [dates for dates in readings if dates.notna().all()]
    if not complete:
        best_reading = max(readings, key=pd.Series.count)
        odd = texts[best_reading.isna()].iloc[0]
        raise InputError(
            f"{subject} contains text that is not a date in the format of the other rows, such as "
            f"{odd!r}. Give numbers, dates such as 2024-01-31, or an ordered category."
        )
    complete = _with_plausible_years(complete)
    dates = complete[0]
    for other in complete[1:]:
        differ = np.flatnonzero(other != dates)
        if len(differ) > 0:
            at = differ[0]
            if other[at].year == dates[at].year:
                parts = "day and month"
            else:
                parts = "day, month and year"
            raise InputError(
                f"{subject} has ambiguous dates: the order of {parts} is unclear, so "
                f"{texts[at]!r} could be {dates[at]:%Y-%m-%d} or {other[at]:%Y-%m-%d}. Write them "
                "as 2024-01-31, or convert the column with pd.to_datetime and its format."
            )
    _refuse_days_without_a_year(texts, dates, subject)
    return pd.DatetimeIndex(dates)


def _with_plausible_years(readings: list[pd.Series]) -> list[pd.Series]:
    """If some readings give regular dates, keep only the readings that have the same years.

    Most dates such as 04-01-19 can also be read with the year first, which scatters them.
    """
    regular_years = []
    for dates in readings:
        if _is_regular(dates) or _is_regular(dates.dt.normalize()):
            regular_years.append(dates.dt.year)
    if not regular_years:
        return readings
    plausible = []
    for dates in readings:
        if any(dates.dt.year.equals(years) for years in regular_years):
            plausible.append(dates)
    return plausible


def _refuse_days_without_a_year(texts: pd.Series, months: pd.Series, subject: str) -> None:
    """Refuse text such as 'Jan 02' that was read as `months`, if it fits days at least as well."""
    if not texts.str.fullmatch(rf"(?i)([a-z]+\W+)?{_MONTH}\W*\d\d[a-z]*").all():
        return
    day = months.dt.year % 100
    in_a_leap_year = {"year": 2000, "month": months.dt.month, "day": day}
    as_days = pd.to_datetime(pd.DataFrame(in_a_leap_year), errors="coerce")
    if as_days.isna().any() or months.dt.month.nunique() < 2 or day.nunique() < 2:
        return
    month_steps = np.diff(np.unique(months.to_numpy().astype("M8[D]"))).astype(np.int64)
    # The days may run from one year into the next, so their longest step is outside the data.
    day_numbers = np.unique(as_days.dt.day_of_year)
    day_steps = np.sort(np.diff(day_numbers, append=day_numbers[0] + 366))[:-1]
    month_gaps, day_gaps = _count_gaps(month_steps), _count_gaps(day_steps)
    reaches_month_ends = day.min() <= 7 and day.max() >= 25
    if day_gaps < month_gaps and (day_gaps == 0 or reaches_month_ends):
        raise InputError(
            f"{subject} has two readings. {texts[0]!r} could be a month of {months[0].year}, or "
            f"day {day[0]} of a month whose year is not given. Write the year in full, as in "
            "2024-01 or 2024-01-31."
        )


def _count_gaps(steps: Array) -> int:
    """How many steps, in days, are longer than both the usual step and a long weekend."""
    return int((steps > max(1.5 * np.median(steps), 4)).sum())


def _is_regular(dates: pd.Series) -> bool:
    """Whether there are enough dates to tell, and they fill most of their span evenly."""
    steps = np.diff(np.unique(dates.to_numpy())).astype(np.float64)
    if len(steps) < 8:
        return False
    typical = np.median(steps)
    has_few_gaps = typical >= 0.6 * steps.mean()
    share_typical = np.mean(abs(steps / typical - 1) < 0.15)
    return bool(has_few_gaps and share_typical > 0.6)


def _readings(texts: pd.Series) -> list[pd.Series]:
    """The dates under each format that could apply, missing where the text does not fit it."""
    iso = texts.where(texts.str.match(r"\d{4}-\d\d"))
    local = iso.str.replace(_OFFSET, r"\1", regex=True)
    if not local.str.contains(r"[ T](?!00:00(?::00(?:\.0+)?)?$)", na=False).any():
        iso = local  # midnight in every row means a date, whatever the time zone is
    iso = pd.to_datetime(iso, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)
    if iso.notna().all():
        return [iso]
    plain = texts.str.lower()
    for pattern, replacement in _SPELLINGS:
        plain = plain.str.replace(pattern, replacement, regex=True).str.strip()
    clock = _CLOCKS[min(plain[0].count(":"), 2)]
    if plain[0].endswith(("am", "pm")):
        clock = clock.replace("%H", "%I") + " %p"
    return [iso, *(_in_format(plain, day + clock) for day in _FORMATS)]


def _in_format(texts: pd.Series, form: str) -> pd.Series:
    """Read dates in one format. Years of two digits form one run that ends from 1950 to 2049."""
    dates = pd.to_datetime(texts, format=form, errors="coerce")
    if "%y" not in form or dates.isna().any():
        return dates
    years = np.unique(dates.dt.year % 100)
    # The run ends before the longest gap, with the years 00 to 99 arranged in a circle.
    last_short = years[np.diff(years, append=years[0] + 100).argmax()]
    last_year = _LAST_YEAR - (_LAST_YEAR - last_short) % 100
    full_years = last_year - (last_year - dates.dt.year) % 100
    shift = full_years - dates.dt.year
    for change in set(shift) - {0}:
        dates = dates.mask(shift == change, dates + pd.DateOffset(years=int(change)))
    return dates


def days(values: pd.Series) -> Array:
    """Count the days since 1970, for any spelling of dates that `time` accepts."""
    codes, distinct = pd.factorize(pd.Series(values))
    dates = _read_distinct(_plain(distinct), "The column in days()", codes_within_a_year=True)
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    if len(dates) and not isinstance(dates, pd.DatetimeIndex):
        raise InputError(
            f"days() needs dates such as 2024-01-31, and got {str(dates.min())!r}. If the column "
            "numbers the periods, use it as a trend without days()."
        )
    elapsed = dates.to_numpy().astype("M8[ms]") - np.datetime64(0, "ms")
    return np.append(elapsed / np.timedelta64(1, "D"), np.nan)[codes]


def stata_numbers(values: pd.Series, letter: str) -> Array:
    """Count periods since 1960 as Stata does, or give the year. `letter` is the letter after %t."""
    date = values.dt
    years = date.year - 1960
    elapsed = values - pd.Timestamp("1960-01-01").as_unit("s")
    found = {
        "y": date.year,
        "h": 2 * years + (date.month - 1) // 6,
        "q": 4 * years + date.quarter - 1,
        "m": 12 * years + date.month - 1,
        "w": 52 * years + ((date.day_of_year - 1) // 7).clip(upper=51),
        "d": elapsed.dt.days,
        "c": 1000 * elapsed.dt.total_seconds(),
    }[letter]
    return found.to_numpy(np.float64, na_value=np.nan)
