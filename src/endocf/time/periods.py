"""Number the periods of a column of time, so that adjacent periods differ by 1.

The period is the typical distance between a unit's consecutive observations:

1. If the values lie on an exact grid whose step is common, the period is that step.
2. Otherwise it is the number of days, weeks, months or years that fits the distances best.
   Holidays, summer time and months of unequal length then leave no gap.
3. If none fits, the data are irregular, and the period is the largest step that divides all
   distances.

Daily data that never have some weekdays, such as trading days, skip those days and short holidays.
Day numbers are treated like dates, whatever their origin is.

Two things would hide the period, and are set aside first. One is a stray value far from all others,
such as 9999. The other is the clock time, if no unit has two observations on one day.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from endocf.errors import InputError
from endocf.kernels.arrays import Array
from endocf.time.dates import Times, read_time
from endocf.time.period_codes import count_other_than_codes

_DAYS_IN = {"year": 365.2425, "month": 30.436875, "week": 7.0, "day": 1.0}
_SHORTER = {"hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}
_COMMON = 0.1  # a period must be the distance in at least this share of the steps
_REGULAR = 0.8  # and this share must be nearly a whole number of periods
_NEARLY = 0.16  # of a period: a day of a week, or five days of a month
_LONGEST_HOLIDAY = 3  # trading days
_PARTS_OF_A_MONTH = {"half a month": 30.436875 / 2, "a third of a month": 30.436875 / 3}
_MOST = 0.6  # the share of the steps that makes a distance the usual one
_MOST_STRAYS = 3  # distinct values that are set aside at one end in one pass
_STRAY_STEPS = 20  # a stray value is more than this many average steps from the others
_STRAY_ROWS = 0.05  # a value in a larger share of the rows may be a wave of the data
_ABSURD = 100  # unless its distance is this many times the range of the other values
_FARTHEST = 1e15  # periods to a stray value, so that sums of periods cannot overflow


class Periods(NamedTuple):
    number: Array  # by row, from zero; -1 if the time is missing
    time: Array  # by row, the rank of its time among the distinct ones; -1 if it is missing
    length: str  # of a period, in words
    size: float  # of a period, in the column's own units or in days
    merges_times: bool = False  # whether different clock times count as the same time
    has_distant_values: bool = False  # whether the period was read without some values
    strays: tuple[str, ...] = ()  # those of them that are probably mistakes


class _Axis(NamedTuple):
    """The distinct values of a column of time, in increasing order."""

    ticks: Array  # whole numbers, unless the column has fractions
    per_day: float | None  # the ticks in a day, if the values may be dates
    dated: bool  # whether they are known to be dates or durations


def number_periods(column: pd.Series, unit: Array, *, find_strays: bool = True) -> Periods:
    """Number the periods of a column of time.

    `unit` numbers each row's unit from zero, and is -1 where that is missing.
    """
    times = read_time(column)
    codes, values = times.rank, times.values
    if isinstance(values, pd.CategoricalIndex):  # ordered, so its levels are adjacent
        return Periods(codes, codes, "one level of the category", 1.0)
    if len(values) < 2:
        return Periods(codes, codes, "the only one", 1.0)
    if find_strays:
        positions = _positions(values)
        low, high = _count_distant(positions)
        if not (low or high) and values.dtype.kind in "iuf":
            low, high = count_other_than_codes(positions)
        if low or high:
            return _with_distant_values(column, unit, times, low, high)
    axis = _axis(values)
    known = slice(None) if codes.min() >= 0 else codes >= 0  # a slice avoids copies
    series = _Series(axis.ticks, codes[known], unit[known])
    rounded = _without_clock_times(times, series, str(column.name))
    if rounded is not None:
        ranks, values = pd.factorize(rounded, sort=True)
        codes = np.append(ranks, -1)[codes]  # a missing time keeps the code -1
        axis = _axis(values)
        series = _Series(axis.ticks, codes[known], unit[known])
    numbers, size, length = _numbers(axis, series, column, values)
    by_row = np.full(len(codes), -1)
    by_row[known] = numbers - numbers.min()
    return Periods(by_row, codes, length, size, merges_times=len(values) < len(times.values))


def _positions(values: pd.Index) -> Array:
    """The times as floats, whose differences cannot overflow."""
    if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        return values.asi8.astype(np.float64)
    return values.to_numpy(np.float64)


def _count_distant(positions: Array) -> tuple[int, int]:
    """How many of the first and of the last values are further away than the others' range."""
    # Try the fewest strays first. The first pair has none.
    pairs = sorted(product(range(_MOST_STRAYS + 1), repeat=2), key=sum)
    for low, high in pairs[1:]:
        count = len(positions) - low - high
        if count < max(3, 2 * (low + high)):
            continue
        first, last = positions[low], positions[-1 - high]
        far = (last - first) * max(1, _STRAY_STEPS / (count - 1))
        far_below = low == 0 or first - positions[low - 1] > far
        far_above = high == 0 or positions[-high] - last > far
        if far_below and far_above and last > first:
            return low, high
    return 0, 0


def _with_distant_values(
    column: pd.Series, unit: Array, times: Times, low: int, high: int
) -> Periods:
    """Read the period without the `low` first and `high` last values, and then place those.

    The other rows are read anew, because a value such as 999999 hides that they are codes.
    """
    positions = _positions(times.values)
    end = len(positions) - high
    inner = (times.rank >= low) & (times.rank < end)
    periods = number_periods(column[inner], unit[inner])

    # Convert the distances between all values to periods, at the rate of the inner values.
    span = positions[end - 1] - positions[low]
    last = periods.number.max()
    steps = np.rint(np.diff(positions) * (max(last, 1) / span))
    steps = steps.clip(1, _FARTHEST).astype(np.int64)
    if low:  # the distance to a code says nothing, so keep the value well apart in any case
        steps[low - 1] = max(steps[low - 1], last)
    if high:
        steps[end - 1] = max(steps[end - 1], last)
    before = steps[:low].sum()

    # These two tables are by distinct value. Their last entry is for a missing time.
    number = np.full(len(positions) + 1, -1)
    number[:low] = steps[:low].cumsum() - steps[:low]
    number[end:-1] = before + last + steps[end - 1 :].cumsum()
    time = np.full(len(positions) + 1, -1)
    time[:low] = np.arange(low)
    time[end:-1] = low + periods.time.max() + 1 + np.arange(high)

    number = number[times.rank]
    number[inner] = before + periods.number
    time = time[times.rank]
    time[inner] = low + periods.time

    strays = []
    for rank in [*range(low), *range(end, len(positions))]:
        rows = np.flatnonzero(times.rank == rank)
        distance = max(positions[low] - positions[rank], positions[rank] - positions[end - 1])
        is_rare = len(rows) <= max(1, _STRAY_ROWS * len(column))
        if is_rare or distance > _ABSURD * span:
            strays.append(str(column.iloc[rows[0]]).removesuffix(" 00:00:00").removesuffix(".0"))
    return periods._replace(
        number=number, time=time, has_distant_values=True, strays=(*strays, *periods.strays)
    )


def _without_clock_times(times: Times, series: "_Series", name: str) -> pd.Index | None:
    """The day of each distinct time, if no unit has two times on one day; otherwise None.

    In the same way, observations that are made once in each hour or minute give that hour or
    minute. Numbers are rounded only if they look like R's, Stata's or Excel's dates with times.
    """
    values = times.values
    if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex):
        for slot, code in {"day": "D", "hour": "h", "minute": "m"}.items():
            # Days follow the local clock. Hours do not, because summer time repeats one of them.
            clock = times.local if slot == "day" else values
            width = pd.Timedelta(f"1{slot}") // pd.Timedelta(1, clock.unit)
            numbers = _slots(clock.asi8, width, series, values, name, slot)
            if numbers is not None:
                return pd.Index(numbers.astype(f"{values.dtype.kind}8[{code}]"))
        return None
    if isinstance(values, pd.PeriodIndex):
        return None
    ticks = values.to_numpy(np.float64)
    for width in (1, 86_400, 86_400_000):  # a day in days, seconds and milliseconds
        looks_like_dates = 3_000 * width < ticks[0] and ticks[-1] < 60_000 * width
        if looks_like_dates:
            numbers = _slots(ticks, width, series, values, name, "day")
            if numbers is not None:
                return pd.Index(numbers * width)
    return None


def _slots(
    ticks: Array, width: int, series: "_Series", values: pd.Index, name: str, slot: str
) -> Array | None:
    """Number the days, hours or minutes of `width` ticks; None if the finer times matter."""
    steps_per_unit = len(series.steps) / np.count_nonzero(~series.follows)
    if ticks[-1] / width - ticks[0] / width < 0.5 * steps_per_unit:
        return None  # the usual unit has many times in a slot
    clock = ticks % width
    if (clock == clock[0]).all():
        return None
    follows = series.follows[1:]
    elapsed = np.diff(ticks[series.time] / width)[follows]
    typical = np.median(elapsed)
    is_even = np.mean(np.abs(elapsed - typical) < 0.005) >= _REGULAR
    if typical < 0.5 or (is_even and abs(typical - round(typical)) > 0.01):
        return None  # as for observations that are 36 hours apart

    # A day starts at midnight, or else in the longest pause between the clock times. The second
    # is for a night shift, or for local days that were stored in UTC.
    ordered = np.sort(clock)
    pauses = np.diff(ordered, append=ordered[0] + width)
    after_pause = ordered[(pauses.argmax() + 1) % len(ordered)]
    from_midnight = (ticks // width).astype(np.int64)
    from_pause = np.where(clock < after_pause, from_midnight - 1, from_midnight)

    def faults(numbers: Array) -> tuple[int, int, int]:
        """A sort key: the repeated slots, then the unusual steps, then the number of slots."""
        steps = np.diff(numbers[series.time])[follows]
        return (steps < 1).sum(), (steps != np.median(steps)).sum(), len(pd.unique(numbers))

    numbers = min(from_midnight, from_pause, key=faults)
    steps = np.diff(numbers[series.time])[follows]
    usual = np.median(steps) if slot == "day" else 1
    is_regular = usual >= 1 and np.mean(np.abs(steps - usual) <= _NEARLY * usual) >= _MOST
    is_date = slot == "day" and values.dtype.kind in "Mm"
    repeats = np.flatnonzero(follows)[steps < 1]
    if len(repeats) == 0:
        has_several_slots = numbers.min() < numbers.max()
        if has_several_slots and (is_regular or is_date):
            return numbers
        return None
    if is_date and is_regular and len(repeats) <= (1 - _REGULAR) * len(steps):
        first, second = values[series.time[repeats[0] : repeats[0] + 2]]
        raise InputError(
            f"time={name!r} has two readings. Without the clock times, most observations are "
            f"{usual:g} day(s) apart, but then {first} and {second} are in the same period. With "
            "the clock times, most periods are missing. Correct or merge those rows, or number the "
            "periods yourself."
        )
    return None


def _axis(values: pd.Index) -> _Axis:
    if isinstance(values, pd.PeriodIndex) and values.freqstr in ("D", "B"):
        values = values.to_timestamp()
    if isinstance(values, pd.DatetimeIndex | pd.TimedeltaIndex):
        if int(values.asi8[-1]) - int(values.asi8[0]) >= 2**63:  # 292 years of nanoseconds
            values = values.as_unit("us")
        ticks_per_day = np.timedelta64(1, "D") / np.timedelta64(1, values.unit)
        return _Axis(values.asi8 - values.asi8[0], float(ticks_per_day), dated=True)
    if isinstance(values, pd.PeriodIndex):
        return _Axis(values.asi8 - values.asi8[0], per_day=None, dated=False)
    numbers = values.to_numpy(np.float64)
    has_fractions = (numbers != np.round(numbers)).any()
    if has_fractions or numbers[-1] - numbers[0] >= 2**63:
        return _Axis(numbers - numbers[0], per_day=None, dated=False)
    whole = values.to_numpy(np.int64)
    return _Axis(whole - whole[0], _numbers_per_day(numbers), dated=False)


def _numbers_per_day(numbers: Array) -> float:
    """The length of a day, if sorted numbers are dates. Stata counts milliseconds and R seconds."""
    largest = float(np.abs(numbers).max())
    typical_step = float(np.median(np.diff(numbers)))
    for per_day in (86_400_000.0, 86_400.0):
        if largest > 1000 * per_day and typical_step > 0.9 * per_day:
            return per_day
    return 1.0


class _Series:
    """The distinct times of each unit, one unit after the other."""

    def __init__(self, ticks: Array, time: Array, unit: Array) -> None:
        steps = np.diff(ticks)
        n_units = unit.max() + 1
        # Each pair of a unit and a time has one number. To begin with, all units count as one.
        pairs = np.arange(len(ticks))
        #: The position of each row's time in this series.
        self.of_row = time
        # Sorting is slow, and needless if most units have most of the evenly spaced times.
        share_times = len(time) > 0.6 * n_units * len(ticks) and (steps == steps.min()).all()
        if unit.any() and not share_times:
            by_unit, of_row = np.unique((unit + 1) * len(ticks) + time, return_inverse=True)
            some_unit_has_several = (np.diff(by_unit // len(ticks)) == 0).any()
            if some_unit_has_several:
                pairs = by_unit
                self.of_row = of_row
        self.unit, self.time = np.divmod(pairs, len(ticks))
        self.ticks = ticks[self.time]
        #: Whether each time follows another of the same unit, and the distances to those.
        self.follows = np.append(False, np.diff(self.unit) == 0)
        self.steps = np.diff(self.ticks)[self.follows[1:]]

    def count(self, period: float) -> Array:
        """Number the times by rounding each distance, so that small shifts do not add up."""
        position = self.ticks / period
        first = np.flatnonzero(~self.follows)  # of each unit
        # The units' first times are rounded to a grid that is shifted by their circular mean.
        phase = np.angle(np.exp(2j * np.pi * position[first]).sum()) / (2 * np.pi)
        rounded_steps = np.where(self.follows, np.rint(np.diff(position, prepend=0)), 0)
        total = np.cumsum(rounded_steps)
        start = np.rint(position[first] - phase) - total[first]
        which_unit = np.cumsum(~self.follows) - 1
        return (total + start[which_unit]).astype(np.int64)


def _numbers(
    axis: _Axis, series: _Series, column: pd.Series, values: pd.Index
) -> tuple[Array, float, str]:
    """The period of each row that has a time, and the period's size and name."""
    whole = axis.ticks.dtype.kind == "i"
    grid = int(np.gcd.reduce(axis.ticks)) if whole else 0
    period = None
    if not whole or np.mean(series.steps == grid) < _COMMON:
        period = _part_of_a_month(axis, series.steps) or _typical_period(axis, series.steps)
    if period is not None:
        numbers = series.count(period)
        merged = np.flatnonzero((np.diff(numbers) == 0) & series.follows[1:])
        if len(merged) > 0:
            first, second = values[series.time[merged[0] : merged[0] + 2]]
            shorter = _in_words(axis, grid or series.steps.min())
            raise InputError(
                f"time={column.name!r} has two readings. Most observations are "
                f"{_in_words(axis, period)} apart, but then {first} and {second} are in the same "
                f"period. If a period is {shorter}, most are missing. Correct or merge those rows, "
                "or number the periods yourself."
            )
    elif whole:
        numbers = series.ticks // grid
        period = grid
    else:
        return series.time[series.of_row], 0.0, "the distance to the next value"
    size = period / (axis.per_day or 1)
    length = _in_words(axis, period)
    if axis.per_day is not None and size == 1:
        trading_days = _skip_closed_days(numbers, axis.dated)
        if trading_days is not None:
            numbers, holidays = trading_days
            length = f"one trading day (weekends and {holidays:,} other closed days are skipped)"
    return numbers[series.of_row], size, length


def _part_of_a_month(axis: _Axis, steps: Array) -> float | None:
    """The period in ticks, if the dates keep to two or three evenly spread days of each month."""
    fewest_dates = 4 if axis.dated else 12
    if axis.per_day is None or len(axis.ticks) < fewest_dates:
        return None
    days = steps / axis.per_day
    if np.mean(days == 14) > 0.7:  # a few dates that are two weeks apart would fit too
        return None
    for length in _PARTS_OF_A_MONTH.values():
        if np.mean(np.abs(days / length - 1) < 0.3) < _MOST:
            continue
        # Each date is a point on a circle whose circumference is one period.
        points = np.exp(2j * np.pi * axis.ticks / (length * axis.per_day))
        shifts = np.angle(points * points.sum().conjugate()) / (2 * np.pi)
        if np.mean(np.abs(shifts) < 0.3) >= 0.95:
            return length * axis.per_day
    return None


def _candidates(axis: _Axis, steps: Array) -> Iterator[float]:
    """The periods that are worth trying, in ticks."""
    typical = np.quantile(steps, [_COMMON, 0.5], method="lower")
    if axis.per_day is None:
        if steps.dtype.kind == "f":  # as for months written as 2005.08 and 2005.17
            for each in typical:
                similar = np.abs(steps / each - 1) < 0.5
                yield steps[similar].mean()
        return
    days = typical / axis.per_day
    if not axis.dated and axis.per_day == 1 and days[1] < 6:
        return  # these numbers count periods, and not days
    lengths = _DAYS_IN
    if axis.dated:
        lengths = _DAYS_IN | _SHORTER
    for name, length in lengths.items():
        largest_multiple = 7 if name == "day" else 60
        for multiple in set(np.rint(days / length)) - {0}:
            if multiple <= largest_multiple:
                yield multiple * length * axis.per_day


def _typical_period(axis: _Axis, steps: Array) -> float | None:
    """The period of which the steps are most nearly multiples; None if they are irregular."""
    errors_of = {}
    for period in _candidates(axis, steps):
        counts = np.rint(steps / period)
        errors = np.abs(steps / period - counts)
        near = (errors <= _NEARLY) & (counts > 0)
        if near.mean() >= _REGULAR and (near & (counts == 1)).mean() >= _COMMON:
            errors_of[period] = round(errors.mean(), 6)
    if errors_of:  # among periods that fit equally well, take the longest
        return min(errors_of, key=lambda period: (errors_of[period], -period))
    if axis.dated and axis.per_day:  # irregular, but perhaps all on the same day of their months
        month = _DAYS_IN["month"] * axis.per_day
        months = steps / month
        if (np.abs(months - np.rint(months)) <= 0.11).all() and months.min() > 0.5:
            return float(np.gcd.reduce(np.rint(months).astype(np.int64)) * month)
    return None


def _skip_closed_days(days: Array, dated: bool) -> tuple[Array, int] | None:
    """Renumber daily data that regularly omit some weekdays, and count the holidays; else None."""
    present = np.unique(days)
    span = present[-1] - present[0]
    if span < 20 or span > 50 * len(present):
        return None
    by_weekday = np.bincount(present % 7, minlength=7)
    frequency = by_weekday / by_weekday.max()
    usual = frequency >= 0.5
    closed = frequency < 0.1
    if dated:
        has_weekend = closed.any()
    else:  # numbers may simply count periods, so they must show a weekend of two days
        has_weekend = (closed & np.roll(closed, 1)).any()
    if not (has_weekend and (usual | closed).all()):
        return None
    every_day = present[0] + np.arange(span + 1)
    expected = np.union1d(present, every_day[usual[every_day % 7]])
    missed = np.diff(expected.searchsorted(present)) - 1  # after each day that is present
    holidays = np.where(missed <= _LONGEST_HOLIDAY, missed, 0)
    if holidays.sum() > 0.1 * len(expected):  # too many to be holidays
        holidays[:] = 0
    numbers = np.append(0, np.cumsum(1 + missed - holidays))
    return numbers[present.searchsorted(days)], int(holidays.sum())


def _in_words(axis: _Axis, period: float) -> str:
    """The length of a period of this many ticks, for messages."""
    if not axis.dated or not axis.per_day:
        if period < 1000:
            return f"a step of {period:.4g}"
        return f"a step of {period:,.0f}"
    days = period / axis.per_day
    for name, length in _PARTS_OF_A_MONTH.items():
        if abs(days - length) < 1e-6:
            return name
    for name, length in (_DAYS_IN | _SHORTER).items():
        count = round(days / length)
        tolerance = 0.03 if name in ("year", "month") else 1e-6  # their lengths vary
        if count > 0 and abs(days / (count * length) - 1) < tolerance:
            return f"one {name}" if count == 1 else f"{count:,} {name}s"
    return f"{days * 86400:.3g} seconds"
