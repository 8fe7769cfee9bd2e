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
        """The count for each reason that applies, by the words that describe it."""
        counts = {
            "have missing values": self.missing,
            "have a weight of zero": self.weightless,
            "are alone in a level of an effect": self.singletons,
            "are in a level of an effect whose outcome is always zero": self.all_zero,
        }
        return {reason: count for reason, count in counts.items() if count > 0}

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
        self._roles = roles
        self._positions = positions
        self._cluster_names = roles.clusters or ()
        names = [*self._cluster_names, *roles.absorb]
        if roles.unit:
            names.append(roles.unit)
        #: For each cluster, effect or unit, the columns whose labels define it.
        self._keys = {name: key_columns(data, positions, name) for name in names}
        self._time = None
        if roles.time is not None:
            self._time = _time_column(data, positions, roles.time)
        #: The groupings of the kept rows that were made so far. None is the key of the periods.
        self._groupings: dict[str | None, Grouping] = {}
        self._weights = None
        #: The data's columns that the weights are made of, by name and with all rows.
        self.weights_data: dict[str, Array] = {}
        #: The code of the weights with its aliases, if they are an expression.
        self.weights_code: tuple[str, Aliases] | None = None
        if roles.weights is not None:
            self._weights = self._read_weights(data, roles.weights)
        self.keep = np.ones(len(data), bool)
        self.dropped = Dropped(0, 0, 0)

    @property
    def columns(self) -> list[pd.Series]:
        """All columns that have a role outside the formula."""
        found = []
        for columns in self._keys.values():
            found += columns
        if self._weights is not None:
            found.append(self._weights)
        if self._time is not None:
            found.append(self._time)
        return found

    def choose(self, complete: Array) -> None:
        """Find the rows to keep: complete, labelled, of positive weight, and no singletons."""
        self.keep = complete
        if self.columns:
            self.keep = complete & known(self.columns)
        n_complete = int(np.count_nonzero(self.keep))
        if self._weights is not None:
            self.keep &= self._weights.to_numpy() > 0
        n_with_weight = int(np.count_nonzero(self.keep))
        self.dropped = Dropped(
            missing=len(complete) - n_complete,
            weightless=n_complete - n_with_weight,
            singletons=self._drop_singletons(),
        )

    def drop_zero_levels(self, y: Array) -> bool:
        """Drop the levels whose outcome `y`, given by kept row, is always zero; say if any was.

        In a count model the effect of such a level is minus infinity, and the level has no
        information about the other parameters.
        """
        before = self.dropped
        positive = np.zeros(len(self.keep))
        positive[self.keep] = y > 0
        while self.keep.any():
            codes = (self._grouping(name).codes for name in self._roles.absorb)
            events = positive[self.keep]
            zero = np.any([np.bincount(each, events)[each] == 0 for each in codes], axis=0)
            if not zero.any():
                break
            self.keep[np.flatnonzero(self.keep)[zero]] = False
            self._groupings.clear()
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
        rows = np.flatnonzero(self.keep)
        n_before = len(rows)
        while len(rows) and any((np.bincount(each) == 1).any() for each in codes):
            shared = np.all([np.bincount(each)[each] > 1 for each in codes], axis=0)
            self.keep[rows[~shared]] = False
            codes = [each[shared] for each in codes]
            rows = rows[shared]
            self._groupings.clear()
        return n_before - len(rows)

    @property
    def weights(self) -> Array | None:
        return None if self._weights is None else self._weights.to_numpy()[self.keep]

    def _grouping(self, name: str) -> Grouping:
        if name not in self._groupings:
            self._groupings[name] = _grouping_of_rows(name, self._keys[name], self.keep)
        return self._groupings[name]

    def effects(self) -> list[Grouping]:
        """The absorbed effects, with that of the units first.

        That is the finest effect within the declared unit, or else the finest other than time.
        """
        found = _finest_first([self._grouping(name) for name in self._roles.absorb])
        time = self.time()
        if time is None:
            return found
        unit = self._grouping(self._roles.unit) if self._roles.unit else None

        def rank(effect: Grouping) -> tuple[bool, bool]:
            crosses_units = unit is not None and not nested(effect.codes, unit.codes)
            is_time_effect = nested(time.codes, effect.codes)
            return crosses_units, is_time_effect

        first = min(found, key=rank)
        return sorted(found, key=lambda effect: effect is not first)

    def unused_levels(self) -> dict[str, pd.Index]:
        """The labels of the dropped rows, for each effect."""
        labels = {}
        for name in self._roles.absorb:
            rows = ~self.keep & known(self._keys[name])
            if rows.any():
                labels[name] = _grouping_of_rows(name, self._keys[name], rows).labels
        return labels

    def _has_time(self, name: str) -> bool:
        return self._roles.time in parts_of(name, self._positions)

    def clusters(self) -> list[Grouping]:
        """The clusters, the finest first. By default they are the units of the panel."""
        if self._roles.clusters is not None:
            found = _finest_first([self._grouping(name) for name in self._roles.clusters])
        elif self._roles.unit is not None:
            found = [self._grouping(self._roles.unit)]
        else:
            time_last = sorted(self.effects(), key=lambda effect: self._has_time(effect.name))
            found = time_last[:1]
        for clusters in found:
            if len(clusters.labels) < 2:
                raise InputError(f"Column {clusters.name!r} has a single cluster.")
        return found

    def time(self) -> Grouping | None:
        """The periods of a model with absorbed effects."""
        if self.calendar is None or not self._roles.absorb:
            return None
        if None not in self._groupings:
            self._groupings[None] = self.calendar.dates(np.flatnonzero(self.keep))
        return self._groupings[None]

    def _calendar_by(self, name: str) -> Calendar:
        assert self._time is not None
        return Calendar(_unit_codes(name, self._keys[name]), self._time, name)

    def _spanning(self, names: Iterable[str]) -> list[Calendar]:
        """A calendar for each of these groupings whose levels span periods, the finest first."""
        assert self._time is not None
        time = pd.factorize(self._time)[0]
        found = []
        for calendar in map(self._calendar_by, names):
            unit, period = calendar.unit, time
            rows = (unit >= 0) & (period >= 0)
            if not rows.all():
                unit, period = unit[rows], period[rows]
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
        by_effect = self._spanning(self._roles.absorb)
        other_clusters = [name for name in self._cluster_names if name not in self._roles.absorb]
        if by_effect:
            if other_clusters and by_effect[0].has_duplicates:
                by_cluster = self._spanning(other_clusters)
                if by_cluster and not by_cluster[0].has_duplicates:
                    return by_cluster[0]
            return by_effect[0]
        by_cluster = self._spanning(other_clusters)
        if by_cluster:
            return by_cluster[0]
        series = Calendar(np.zeros(len(self._time), np.int64), self._time)
        return self._panel_behind_clock_times(series) or series

    def _panel_behind_clock_times(self, series: Calendar) -> Calendar | None:
        """The calendar of the finest effect or cluster whose levels share days, but no times.

        If every row of a panel has its own clock time, the rows look like one irregular `series`.
        """
        for candidates in (self._roles.absorb, self._cluster_names):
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
        names = [*self._roles.absorb, *self._cluster_names]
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
        chosen = self.calendar
        if chosen is None or self._roles.unit is not None:
            return []
        names = dict.fromkeys([*self._roles.absorb, *self._cluster_names])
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
        """A function that gives new rows their calendar, with the fit's unit and period."""
        if self.calendar is None:
            return None
        return partial(_new_calendar, self.calendar, self._roles)

    def timeline(self, order: Array) -> Timeline | None:
        """The timeline of the kept rows in this `order`.

        Unless a unit is declared, absorbed effects can explain duplicate periods, as with people in
        states and years.
        """
        calendar = self.calendar
        if calendar is None:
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
        bad = np.flatnonzero((weights < 0) | np.isinf(weights))
        if len(bad) > 0:
            raise InputError(
                f"The weights {name!r} are negative or infinite in {len(bad):,} row(s), first "
                f"at index {data.index[bad[0]]}."
            )
        return pd.Series(weights, name=name)


def _finest_first(groupings: list[Grouping]) -> list[Grouping]:
    return sorted(groupings, key=lambda grouping: (-len(grouping.labels), grouping.name))


def _grouping_of_rows(name: str, columns: list[pd.Series], rows: Array) -> Grouping:
    """Number the labels of the `rows`, which are given as a mask."""
    if not rows.all():
        columns = [column[rows] for column in columns]
    return grouping(name, columns)


def _unit_codes(name: str, columns: list[pd.Series]) -> Array:
    """Number each row's unit from zero; -1 if it has no label."""
    rows = known(columns)
    codes = np.full(len(rows), -1)
    codes[rows] = _grouping_of_rows(name, columns, rows).codes
    return codes


def _time_column(
    data: pd.DataFrame, positions: Positions, name: str, where: str = "the data"
) -> pd.Series:
    if name not in positions:
        raise missing_column(name, positions, where)
    return frame.column(data, positions, name)


def _new_calendar(of_fit: Calendar, roles: Roles, data: pd.DataFrame) -> Calendar:
    positions = frame.column_positions(data)
    unit = np.zeros(len(data), np.int64)
    if of_fit.unit_name is not None:
        columns = key_columns(data, positions, of_fit.unit_name, "the new data")
        unit = _unit_codes(of_fit.unit_name, columns)
    time = _time_column(data, positions, str(roles.time), "the new data")
    return of_fit.for_new_rows(unit, time)
