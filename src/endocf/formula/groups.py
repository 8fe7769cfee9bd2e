"""The columns that are not part of the formula: clusters, effects, weights, time and the unit."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from endocf.engine.timeline import Timeline
from endocf.errors import InputError
from endocf.fixed_effects.panel import Grouping, nested
from endocf.formula import frame
from endocf.formula.labels import Positions, grouping, key_columns, known, parts_of
from endocf.formula.parsing import Aliases, missing_column
from endocf.formula.precomputed import computed
from endocf.formula.roles import Roles
from endocf.kernels.arrays import Array
from endocf.time.calendar import Calendar


class Dropped(NamedTuple):
    """How many rows were dropped for each reason."""

    missing: int
    weightless: int
    singletons: int
    all_zero: int = 0

    def reasons(self) -> dict[str, int]:
        words = "have missing values", "have a weight of zero", "are alone in a level of an effect"
        last = "are in a level of an effect whose outcome is always zero"
        return {why: count for why, count in zip([*words, last], self, strict=True) if count}

    def in_words(self, n_kept: int) -> dict[str, str]:
        """A sentence for each reason."""
        total = n_kept + sum(self)
        return {
            reason: f"{count:,} of {total:,} rows {reason} and were dropped."
            for reason, count in self.reasons().items()
        }


class Groups:
    """The clusters, effects, weights and time of all rows, and the choice of the rows to use."""

    def __init__(self, data: pd.DataFrame, positions: Positions, roles: Roles) -> None:
        self._roles, self._positions = roles, positions
        self._keys = {
            name: key_columns(data, positions, name)
            for name in [*(roles.clusters or ()), *roles.absorb, *filter(None, [roles.unit])]
        }
        self._time = None if roles.time is None else _time(data, positions, roles.time)
        self._made: dict[str | None, Grouping] = {}  # None is the key of the periods
        self._weights = None
        #: The data's columns that the weights are made of, by name and with all rows.
        self.weights_data: dict[str, Array] = {}
        #: The code of the weights with its aliases, if they are an expression.
        self.weights_code: tuple[str, Aliases] | None = None
        if roles.weights is not None:
            self._weights = self._read_weights(data, roles.weights)
        self.keep, self.dropped = np.ones(len(data), bool), Dropped(0, 0, 0)

    @property
    def columns(self) -> list[pd.Series]:
        others = (column for column in (self._weights, self._time) if column is not None)
        return [*(column for columns in self._keys.values() for column in columns), *others]

    def choose(self, complete: Array) -> None:
        """Find the rows to keep: complete, labelled, of positive weight, and no singletons."""
        self.keep = complete & known(self.columns) if self.columns else complete
        left = [len(self.keep), int(self.keep.sum())]
        if self._weights is not None:
            self.keep &= self._weights.to_numpy() > 0
        left.append(int(self.keep.sum()))
        self.dropped = Dropped(left[0] - left[1], left[1] - left[2], self._drop_singletons())

    def drop_zero_levels(self, y: Array) -> bool:
        """Drop the levels whose outcome `y`, given by kept row, is always zero; say if any was.

        In a count model the effect of such a level is minus infinity, and the level has no
        information about the other parameters.
        """
        positive, before = np.zeros(len(self.keep)), self.dropped
        positive[self.keep] = y > 0
        while self.keep.any():
            codes = (self._grouping(name).codes for name in self._roles.absorb)
            events = positive[self.keep]
            zero = np.any([np.bincount(each, events)[each] == 0 for each in codes], axis=0)
            if not zero.any():
                break
            self.keep[np.flatnonzero(self.keep)[zero]] = False
            self._made.clear()
            self.dropped = self.dropped._replace(
                all_zero=self.dropped.all_zero + int(zero.sum()),
                singletons=self.dropped.singletons + self._drop_singletons(),
            )
        return self.dropped != before

    def _drop_singletons(self) -> int:
        """Drop the rows that are alone in a level, until none is, and give their number."""
        if not (self._roles.absorb and self.keep.any()):
            return 0
        codes = [self._grouping(name).codes for name in self._roles.absorb]
        count = len(rows := np.flatnonzero(self.keep))
        while len(rows) and any((np.bincount(each) == 1).any() for each in codes):
            shared = np.all([np.bincount(each)[each] > 1 for each in codes], axis=0)
            self.keep[rows[~shared]] = False
            codes, rows = [each[shared] for each in codes], rows[shared]
            self._made.clear()
        return count - len(rows)

    @property
    def weights(self) -> Array | None:
        return None if self._weights is None else self._weights.to_numpy()[self.keep]

    def _of_rows(self, name: str, rows: Array) -> Grouping:
        return grouping(name, [c if rows.all() else c[rows] for c in self._keys[name]])

    def _grouping(self, name: str) -> Grouping:
        if name not in self._made:
            self._made[name] = self._of_rows(name, self.keep)
        return self._made[name]

    def effects(self) -> list[Grouping]:
        """The absorbed effects, with that of the units first.

        That is the finest effect within the declared unit, or else the finest other than time.
        """
        found, time = _finest_first([*map(self._grouping, self._roles.absorb)]), self.time()
        if time is None:
            return found
        unit = self._roles.unit and self._grouping(self._roles.unit)

        def rank(effect: Grouping) -> tuple[bool, bool]:
            outside = bool(unit and not nested(effect.codes, unit.codes))
            return outside, nested(time.codes, effect.codes)

        first = min(found, key=rank)
        return sorted(found, key=lambda effect: effect is not first)

    def unused_levels(self) -> dict[str, pd.Index]:
        """The labels of the dropped rows, for each effect."""
        rows = {name: ~self.keep & known(self._keys[name]) for name in self._roles.absorb}
        return {name: self._of_rows(name, own).labels for name, own in rows.items() if own.any()}

    def _has_time(self, name: str) -> bool:
        return self._roles.time in parts_of(name, self._positions)

    def clusters(self) -> list[Grouping]:
        found = _finest_first([*map(self._grouping, self._roles.clusters or ())])
        if self._roles.clusters is None and self._roles.unit is not None:
            found = [self._grouping(self._roles.unit)]
        elif self._roles.clusters is None:
            found = sorted(self.effects(), key=lambda effect: self._has_time(effect.name))[:1]
        for clusters in found:
            if len(clusters.labels) < 2:
                raise InputError(f"Column {clusters.name!r} has a single cluster.")
        return found

    def time(self) -> Grouping | None:
        """The periods of a model with absorbed effects."""
        if self.calendar is None or not self._roles.absorb:
            return None
        if None not in self._made:
            self._made[None] = self.calendar.dates(np.flatnonzero(self.keep))
        return self._made[None]

    def _calendar_by(self, name: str) -> Calendar:
        assert self._time is not None
        return Calendar(_unit_codes(name, self._keys[name]), self._time, name)

    def _spanning(self, names: Iterable[str]) -> list[Calendar]:
        """A calendar for each of these groupings whose levels span periods, the finest first."""
        assert self._time is not None
        time, found = pd.factorize(self._time)[0], []
        for calendar in map(self._calendar_by, names):
            rows = (calendar.unit >= 0) & (time >= 0)
            unit, period = (
                (calendar.unit, time) if rows.all() else (calendar.unit[rows], time[rows])
            )
            if rows.any() and not (nested(unit, period) or nested(period, unit)):
                found.append(calendar)
        return sorted(found, key=lambda calendar: (-calendar.unit.max(), calendar.unit_name))

    @cached_property
    def calendar(self) -> Calendar | None:
        """The calendar of all rows.

        If no unit is declared, it is the finest effect that spans periods. If there is none, or if
        it has several rows in a period, the unit is the finest such cluster.
        """
        if self._time is None:
            return None
        if self._roles.unit is not None:
            return self._calendar_by(self._roles.unit)
        found = self._spanning(self._roles.absorb)[:1]
        others = [name for name in self._roles.clusters or () if name not in self._roles.absorb]
        if not found or (others and found[0].has_duplicates):
            clusters = self._spanning(others)[:1]
            found = [each for each in clusters if not (found and each.has_duplicates)] or found
        if found:
            return found[0]
        series = Calendar(np.zeros(len(self._time), np.int64), self._time)
        return self._panel_behind_clock_times(series) or series

    def _panel_behind_clock_times(self, series: Calendar) -> Calendar | None:
        """The calendar of the finest effect or cluster whose levels share days, but no times.

        If every row of a panel has its own clock time, the rows look like one irregular `series`.
        """
        for candidates in (self._roles.absorb, self._roles.clusters or ()):
            names = [name for name in candidates if not self._has_time(name)]
            if not (names and series.has_scattered_clock_times):
                continue
            calendars = sorted(map(self._calendar_by, names), key=lambda each: -each.unit.max())
            for calendar in calendars:
                if calendar.merges_times and calendar.units_share_periods:
                    return calendar
        return None

    def refuse_groups_of_clock_times(self) -> None:
        """Refuse effects or clusters of the time column, if its clock times split the periods."""
        names = [*self._roles.absorb, *(self._roles.clusters or ())]
        if self.calendar is None or not any(map(self._has_time, names)):
            return
        if self.calendar.merges_times:
            raise InputError(
                f"{self._roles.time!r} has clock times that differ within a period, so its values "
                f"cannot define the groups of absorb= or cluster=. {self.calendar.period_in_words} "
                "Remove the clock times first, for example with .dt.floor('D') for days."
            )

    def notes_on_unit(self) -> list[str]:
        """A note if no unit is declared, and another effect or cluster would give other lags."""
        if (chosen := self.calendar) is None or self._roles.unit is not None:
            return []
        names = dict.fromkeys([*self._roles.absorb, *(self._roles.clusters or ())])
        rows = np.arange(len(chosen.unit))
        for other in self._spanning(name for name in names if name != chosen.unit_name):
            if other.has_duplicates or chosen.has_duplicates:
                continue
            if not other.earlier(rows, 1).equals(chosen.earlier(rows, 1)):
                return [
                    f"Lags follow each {chosen.unit_name!r}, but {other.unit_name!r} could also be "
                    "the panel's unit, and gives other lags. Name the unit in unit=."
                ]
        return []

    def calendar_of_new_rows(self) -> Callable[[pd.DataFrame], Calendar] | None:
        return None if self.calendar is None else partial(_new_calendar, self.calendar, self._roles)

    def timeline(self, order: Array) -> Timeline | None:
        """The timeline of the kept rows in this `order`.

        Unless a unit is declared, absorbed effects can explain duplicate periods, as with people in
        states and years.
        """
        if (calendar := self.calendar) is None:
            return None
        timeline = calendar.timeline(np.flatnonzero(self.keep)[order])
        if (self._roles.unit or not self._roles.absorb) and timeline.has_duplicates:
            raise calendar.duplicates_error("time= needs")
        return timeline

    def _read_weights(self, data: pd.DataFrame, name: str) -> pd.Series:
        """Read the weights from a column, or from an expression such as 1/variance."""
        positions = self._positions
        if name in positions:
            weights = frame.plain(frame.column(data, positions, name), name, outside_c=True)
            self.weights_data = {name: weights}
        else:
            aliases = Aliases()
            code = aliases.substitute(f"I({name})", positions)
            if not aliases.of:
                raise missing_column(name, positions)
            columns = frame.plain_columns(data, positions, aliases, [*aliases.of])
            weights = computed(code, columns, aliases, self.calendar)
            self.weights_code = code, aliases
            self.weights_data = {column: columns[alias] for column, alias in aliases.of.items()}
        if not isinstance(weights, np.ndarray):
            raise InputError(f"The weights {name!r} must be numbers, not text or categories.")
        if len(bad := np.flatnonzero((weights < 0) | np.isinf(weights))):
            raise InputError(
                f"The weights {name!r} are negative or infinite in {len(bad):,} row(s), first "
                f"at index {data.index[bad[0]]}."
            )
        return pd.Series(weights, name=name)


def _finest_first(groupings: list[Grouping]) -> list[Grouping]:
    return sorted(groupings, key=lambda grouping: (-len(grouping.labels), grouping.name))


def _unit_codes(name: str, columns: list[pd.Series]) -> Array:
    """Number each row's unit from zero; -1 if it has no label."""
    rows = known(columns)
    codes = np.full(len(rows), -1)
    codes[rows] = grouping(name, [each if rows.all() else each[rows] for each in columns]).codes
    return codes


def _time(
    data: pd.DataFrame, positions: Positions, name: str, where: str = "the data"
) -> pd.Series:
    if name not in positions:
        raise missing_column(name, positions, where)
    return frame.column(data, positions, name)


def _new_calendar(own: Calendar, roles: Roles, data: pd.DataFrame) -> Calendar:
    positions, unit = frame.column_positions(data), np.zeros(len(data), np.int64)
    if own.unit_name is not None:
        columns = key_columns(data, positions, own.unit_name, "the new data")
        unit = _unit_codes(own.unit_name, columns)
    return own.for_new_rows(unit, _time(data, positions, str(roles.time), "the new data"))
