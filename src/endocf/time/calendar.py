"""The unit and the period of every row. Lags, the covariances and the checks all use this calendar.

dates.py reads the column of time, and periods.py numbers its periods.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from endocf.engine.timeline import Timeline
from endocf.errors import InputError
from endocf.fixed_effects.panel import Grouping, nested
from endocf.kernels.arrays import Array
from endocf.time.dates import without_time_zone
from endocf.time.periods import Periods, number_periods


class Calendar:
    """The unit and the period of every row of the data, before any is dropped.

    `unit` numbers the units from zero, and is -1 where it is missing. A single time series has no
    `unit_name`.
    """

    def __init__(self, unit: Array, time: pd.Series, unit_name: str | None = None) -> None:
        self.unit = unit
        self.unit_name = unit_name
        self._time = time

    @property
    def names(self) -> str:
        """The columns that identify a row, for messages."""
        names = [name for name in (self.unit_name, self._time.name) if name is not None]
        return " and ".join(map(repr, names))

    @property
    def period_in_words(self) -> str:
        """A sentence that names the period, for messages."""
        if self._periods.time.max(initial=-1) < 1:
            return f"{self._time.name!r} has fewer than two periods."
        return f"A period of {self._time.name!r} was read as {self._periods.length}."

    @property
    def merges_times(self) -> bool:
        """Whether rows with different clock times count as being at the same time."""
        return self._periods.merges_times

    @property
    def has_scattered_clock_times(self) -> bool:
        """Whether the times may include clock times, and few are in adjacent periods."""
        size = self._periods.size
        if size == 0:  # fractions without a period, as in Excel's dates with times
            return True
        last_period = int(self._period.max(initial=-1))
        is_shorter_than_a_day = size < 1
        may_count_seconds = last_period * size > 2 * 86_400
        if not (is_shorter_than_a_day or may_count_seconds):
            return False
        if last_period < 2 * len(self._period):
            return False
        steps = np.diff(np.unique(self._period[self._known]))
        return bool(np.median(steps) > 1)

    @property
    def units_share_periods(self) -> bool:
        """Whether some period has rows of several units."""
        return not nested(self._periods.time[self._known], self.unit[self._known])

    def timeline(self, rows: Array) -> Timeline:
        """The timeline of the rows at these positions in the data."""
        return Timeline(
            name=str(self._time.name),
            period=self._period[rows],
            unit=self.unit[rows],
            unit_name=self.unit_name,
            length=self._periods.length,
            strays=self._periods.strays,
            column=self._time,
            rows=rows,
        )

    def dates(self, rows: Array) -> Grouping:
        """The distinct times of these rows, labelled by the numbers of their periods."""
        time = self._periods.time[rows]
        period = self._period[rows]
        labels = np.zeros(time.max(initial=-1) + 1, np.int64)
        labels[time] = period
        if not (labels[time] == period).all():  # one date can be in two units' different periods
            rank = pd.factorize(period, sort=True)[0]
            time = pd.factorize(time * (rank.max() + 1) + rank, sort=True)[0]
            labels = np.zeros(time.max() + 1, np.int64)
            labels[time] = period
        return Grouping(str(self._time.name), time, pd.Index(labels))

    def for_new_rows(self, unit: Array, time: pd.Series) -> "Calendar":
        """The calendar of other rows, with the same reading of the dates and the same period."""
        dtype = self._time.dtype
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            unseen = time[time.notna() & ~time.isin(dtype.categories)]
            if len(unseen) > 0:
                raise InputError(
                    f"{time.name!r} has the level {unseen.iloc[0]!r}, which the fit did not see."
                )
            time = time.astype(object).astype(dtype)

        # Number the periods of the fit's rows and the new rows together, as different units.
        columns = [self._time, time]
        if time.dtype != dtype or dtype == np.dtype(object):  # their time zones may differ
            local = self._periods.size >= 1  # days follow the local clock, and hours do not
            columns = [without_time_zone(column, local=local) for column in columns]
        joined = pd.concat(columns, ignore_index=True)
        new_units = np.where(unit < 0, -1, unit + self.unit.max() + 1)
        units = np.concatenate([self.unit, new_units])
        # New rows that lie far in the future are not strays, and must have the fit's spacing.
        find_strays = self._periods.has_distant_values
        both = number_periods(joined, units, find_strays=find_strays)
        if both.size != self._periods.size:
            raise InputError(
                f"In the fit, a period of {time.name!r} is {self._periods.length}. The new rows do "
                "not have that spacing, so their lags are not defined."
            )
        n_old = len(self.unit)
        calendar = Calendar(unit, time, self.unit_name)
        calendar._periods = both._replace(number=both.number[n_old:], time=both.time[n_old:])
        return calendar

    @cached_property
    def _periods(self) -> Periods:
        return number_periods(self._time, self.unit)

    @property
    def _period(self) -> Array:
        return self._periods.number

    @property
    def has_duplicates(self) -> bool:
        """Whether some unit has several rows in one period."""
        return self._keys.has_duplicates

    @cached_property
    def _known(self) -> Array:
        """The positions of the rows that have both a unit and a period."""
        return np.flatnonzero((self.unit >= 0) & (self._period >= 0))

    @cached_property
    def _keys(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([self.unit[self._known], self._period[self._known]])

    def duplicates_error(self, subject: str) -> InputError:
        """The error for several rows in one period. `subject` starts its message."""
        example = self._time.iloc[self._known[self._keys.duplicated()][0]]
        return InputError(
            f"{subject} one row for each {self.names}, but there are duplicate periods, such as "
            f"{example}. In a single series, merge those rows. In a panel, name the unit in "
            f"unit=. {self.period_in_words}"
        )

    def earlier(self, values: Any, k: int) -> pd.Series:
        """Each row's value `k` periods before, in the same unit; missing if it has none."""
        if self.has_duplicates:
            raise self.duplicates_error("Lags need")
        wanted = pd.MultiIndex.from_arrays([self.unit, self._period - k])
        found = np.where(self._period < 0, -1, self._keys.get_indexer(wanted))
        rows = np.append(self._known, -1)[found]  # -1 stays -1
        return pd.Series(np.asarray(values)).take(rows).where(rows >= 0).reset_index(drop=True)

    def follows_rows(self) -> bool:
        """Whether each unit's rows are in the order of its periods, with no gap."""
        order = self._known[np.argsort(self.unit[self._known], kind="stable")]
        is_next_period = np.diff(self._period[order]) == 1
        is_next_unit = np.diff(self.unit[order]) != 0
        return bool((is_next_period | is_next_unit).all())
