"""Choose the rows that a model can use, and prepare their columns for its terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from endocf.errors import InputError
from endocf.findings import Finding
from endocf.formula import frame
from endocf.formula.groups import Groups
from endocf.formula.labels import Positions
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
        self,
        data: pd.DataFrame,
        positions: Positions,
        aliases: Aliases,
        terms: Sequence[Term],
        roles: Roles,
    ) -> None:
        self._index = data.index
        self._aliases = aliases
        self._precomputed = Precomputed.of(terms)

        used = aliases.columns_in(" ".join(map(str, terms)))
        names = [name for name in aliases.of if name in used]
        self.given = frame.plain_columns(data, positions, aliases, names)
        self.groups = Groups(data, positions, roles)
        self.groups.refuse_groups_of_clock_times()

        # Lags are computed before any row is dropped, since they read the dropped rows too.
        remaining = self._precomputed.remaining(terms)
        calendar = self.groups.calendar
        self._columns = self._precomputed.columns(self.given, remaining, aliases, calendar)
        self.groups.choose(frame.complete_rows(self._columns, len(data)))

        self.calendar_of = None
        if self._precomputed.follows_time:
            self.calendar_of = self.groups.calendar_of_new_rows()
        self.findings: list[Finding] = []
        if self.groups.keep.any():
            self.findings = self._findings_on_time(roles)

    def _precomputed_parts(self) -> list[tuple[Precomputed, Aliases]]:
        """The code that is computed on all rows, in the formula and in the weights."""
        parts = [(self._precomputed, self._aliases)]
        if self.groups.weights_code is not None:
            code, aliases = self.groups.weights_code
            parts.append((Precomputed({"weights": code}), aliases))
        return parts

    def _has_lags(self) -> bool:
        """Whether the formula or the weights call lag(), lead() or diff()."""
        return any(precomputed.follows_time for precomputed, _ in self._precomputed_parts())

    def _findings_on_time(self, roles: Roles) -> list[Finding]:
        calendar = self.groups.calendar
        if not roles.absorb and not roles.clusters and calendar is None:
            return []
        findings = []
        for precomputed, aliases in self._precomputed_parts():
            if precomputed.code:
                notes = precomputed.notes_on_order(self._unit_name(), calendar, aliases)
                findings += [Finding("row_order", note) for note in notes]
        if self._has_lags():
            findings += [Finding("ambiguous_unit", note) for note in self.groups.notes_on_unit()]
        return findings

    def _unit_name(self) -> str:
        """The column that most likely identifies the units, for a message."""
        if self.groups.calendar is not None:
            return self.groups.calendar.unit_name or "unit"
        groupings = self.groups.effects() or self.groups.clusters()
        return groupings[0].name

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
        keep = self.groups.keep
        if keep.all():
            return {}
        found = {}
        for expr, (kind, _) in spec.encoder_state.items():
            alias = expr.removeprefix("C(").partition(",")[0].rstrip(")")
            if kind.value != "categorical" or alias not in self._columns:
                continue
            values = self._columns[alias]
            of_dropped_rows = pd.Series(values[~keep]).dropna().drop_duplicates()
            is_kept = of_dropped_rows.isin(pd.unique(values[keep]))
            found[alias] = pd.Index(of_dropped_rows[~is_kept].tolist())
        return found

    def _none_left(self) -> InputError:
        dropped = self.groups.dropped
        total = len(self._index)
        if dropped.missing < total:
            causes = " and ".join(f"{n:,} {why}" for why, n in dropped.reasons().items())
            return InputError(f"No row is left: of {total:,}, {causes}.{self._on_lags()}")
        empty = self._empty_columns()
        cause = ""
        if empty and total > 0:
            cause = f": {empty[0]!r} is missing throughout"
        return InputError(f"None of the {total:,} rows is complete{cause}.{self._on_lags()}")

    def _empty_columns(self) -> list[str]:
        """The columns and the precomputed terms that are missing in every row."""
        empty = []
        for name, alias in sorted(self._aliases.of.items()):
            if alias in self.given and pd.isna(self.given[alias]).all():
                empty.append(name)
        for column in self.groups.columns:
            if column.isna().all():
                empty.append(column.name)
        for key, code in self._precomputed.code.items():
            if pd.isna(self._columns[key]).all():
                empty.append(self._aliases.restore(code))
        return empty

    def check_size(self, n_rows: int, n_terms: int) -> None:
        if n_rows <= n_terms:
            raise InputError(
                f"{n_rows:,} complete rows are too few for {n_terms:,} terms, control functions "
                f"included.{self._on_lags()}"
            )

    def _on_lags(self) -> str:
        """A sentence on the period that lags count, with a space before it; empty without lags."""
        calendar = self.groups.calendar
        if calendar is None or not self._has_lags():
            return ""
        return (
            f" {calendar.period_in_words} Lags count those periods. If that is not what you "
            "intend, number the periods 1, 2, 3 and so on."
        )
