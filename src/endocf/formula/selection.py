"""Choose the rows that a model can use, and prepare their columns for its terms."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from endocf.errors import InputError
from endocf.findings import Finding
from endocf.formula import frame
from endocf.formula.groups import Groups
from endocf.formula.model_matrix import Rows
from endocf.formula.parsing import Aliases
from endocf.formula.precomputed import Precomputed
from endocf.formula.roles import Roles
from endocf.kernels.arrays import Array


class Selection:
    """The rows that a model can use. `terms` are its outcome, regressors, instruments and offset.

    Attributes
    ----------
    groups : Groups
        Which rows are kept, with their clusters, effects and weights.
    given : dict
        The columns that the terms use, by alias and with all rows.
    findings : list of Finding
        On terms that follow the rows, or an unclear unit.
    calendar_of : callable or None
        Gives the calendar of new rows, if the formula has lags that follow `time`.
    """

    def __init__(
        self, data: pd.DataFrame, aliases: Aliases, terms: Sequence[Any], roles: Roles
    ) -> None:
        self._index, self._aliases, self._precomputed = data.index, aliases, Precomputed.of(terms)
        positions, used = (
            frame.column_positions(data),
            aliases.columns_in(" ".join(map(str, terms))),
        )
        self.given = frame.plain_columns(
            data, positions, aliases, [c for c in aliases.of if c in used]
        )
        self.groups = Groups(data, positions, roles)
        self.groups.refuse_groups_of_clock_times()
        calendar = self.groups.calendar
        self._columns = self._precomputed.columns(
            self.given, self._precomputed.remaining(terms), aliases, calendar
        )
        self.groups.choose(frame.complete_rows(self._columns, len(data)))
        lagged = self._precomputed.follows_time
        self.calendar_of = self.groups.calendar_of_new_rows() if lagged else None
        self.findings = [*self._on_time(roles)] if self.groups.keep.any() else []

    def _on_time(self, roles: Roles) -> Iterator[Finding]:
        calendar, parts = self.groups.calendar, [(self._precomputed, self._aliases)]
        if (weights := self.groups.weights_code) is not None:
            parts.append((Precomputed({"weights": weights[0]}), weights[1]))
        for precomputed, aliases in parts:
            if precomputed.code and (roles.absorb or roles.clusters or calendar):
                for note in precomputed.notes_on_order(self._unit_name(), calendar, aliases):
                    yield Finding("row_order", note)
        if any(precomputed.follows_time for precomputed, _ in parts):
            yield from (Finding("ambiguous_unit", note) for note in self.groups.notes_on_unit())

    def _unit_name(self) -> str:
        """The column that most likely identifies the units, for a message."""
        if self.groups.calendar is not None:
            return self.groups.calendar.unit_name or "unit"
        return (self.groups.effects() or self.groups.clusters())[0].name

    def rows(self) -> Rows:
        """The rows that are kept. If none is, the error says why."""
        keep = self.groups.keep
        if not keep.any():
            raise self._none_left()
        index = self._index if keep.all() else self._index[keep]
        return Rows(frame.select(self._columns, keep), self._aliases, self._precomputed, index)

    def numeric_data(self, rows: Rows) -> dict[str, Array]:
        """The data's own columns that the terms and the weights use as numbers, by name.

        Each has its values in the `rows` that are kept. A column inside a function such as lag()
        has all its values that are not missing, because the function reads other rows too.
        """
        found = {}
        read_in_all_rows = self._aliases.columns_in(" ".join(self._precomputed.code.values()))
        for name, alias in self._aliases.of.items():
            values = self.given.get(alias)
            if name not in self._aliases.numeric or not isinstance(values, np.ndarray):
                continue
            if name in read_in_all_rows:
                found[name] = values[~np.isnan(values)]
            else:
                found[name] = rows.columns[alias]
        for name, values in self.groups.weights_data.items():
            if isinstance(values, np.ndarray):
                found.setdefault(name, values[self.groups.keep & ~np.isnan(values)])
        return {name: values for name, values in found.items() if len(values)}

    def unused_levels(self, spec: Any) -> dict[str, pd.Index]:
        """The levels of a formulaic spec's categories that only dropped rows have, by alias."""
        coded = (e for e, (kind, _) in spec.encoder_state.items() if kind.value == "categorical")
        factors = [expr.removeprefix("C(").partition(",")[0].rstrip(")") for expr in coded]
        keep, found = self.groups.keep, {}
        for alias in factors if not keep.all() else ():
            values = self._columns.get(alias)
            if values is not None:
                lost = pd.Series(values[~keep]).dropna().drop_duplicates()
                found[alias] = pd.Index(lost[~lost.isin(pd.unique(values[keep]))].tolist())
        return found

    def _none_left(self) -> InputError:
        dropped, total, restore = self.groups.dropped, len(self._index), self._aliases.restore
        if dropped.missing < total:
            causes = " and ".join(f"{n:,} {why}" for why, n in dropped.reasons().items())
            return InputError(f"No row is left: of {total:,}, {causes}.{self._on_lags()}")
        names = sorted(name for name, alias in self._aliases.of.items() if alias in self.given)
        empty = [name for name in names if pd.isna(self.given[self._aliases.of[name]]).all()]
        empty += [column.name for column in self.groups.columns if column.isna().all()]
        precomputed = self._precomputed.code.items()
        empty += [restore(code) for key, code in precomputed if pd.isna(self._columns[key]).all()]
        cause = f": {empty[0]!r} is missing throughout" if empty and total else ""
        return InputError(f"None of the {total:,} rows is complete{cause}.{self._on_lags()}")

    def check_size(self, n_rows: int, n_terms: int) -> None:
        if n_rows <= n_terms:
            raise InputError(
                f"{n_rows:,} complete rows are too few for {n_terms:,} terms, control functions "
                f"included.{self._on_lags()}"
            )

    def _on_lags(self) -> str:
        """A sentence on the period that lags count, with a space before it; empty without lags."""
        calendar, weights = self.groups.calendar, self.groups.weights_code
        in_weights = weights is not None and Precomputed({"weights": weights[0]}).follows_time
        if calendar is None or not (self._precomputed.follows_time or in_weights):
            return ""
        return (
            f" {calendar.period_in_words} Lags count those periods. If that is not what you "
            "intend, number the periods 1, 2, 3 and so on."
        )
