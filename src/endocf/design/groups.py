"""The columns that are no part of the formula: clusters, effects, weights and time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from endocf.core.panel import Grouping
from endocf.design import frame
from endocf.design.formula import missing_column
from endocf.errors import InputError
from endocf.kernels.arrays import Array


class Roles(NamedTuple):
    """By name. With `clusters` None, a panel is clustered by its unit."""

    clusters: list[str] | None = None
    absorb: tuple[str, ...] = ()
    weights: str | None = None
    time: str | None = None


class Dropped(NamedTuple):
    missing: int
    weightless: int
    singletons: int

    def reasons(self) -> dict[str, int]:
        words = "have missing values", "have a weight of zero", "are alone in a level of an effect"
        return {reason: count for reason, count in zip(words, self, strict=True) if count}


class Groups:
    """Decides which of the `complete` rows are used, and holds these columns for them."""

    def __init__(
        self, data: pd.DataFrame, positions: dict[str, list[int]], roles: Roles, complete: Array
    ) -> None:
        columns, self.keep = {}, complete.copy()
        for name in [*(roles.clusters or ()), *roles.absorb, roles.weights, roles.time]:
            if name is not None and name not in columns:
                if name not in positions:
                    raise missing_column(name, positions)
                columns[name] = frame.column(data, positions, name)
                self.keep &= columns[name].notna().to_numpy()
        self._columns, self._made = columns, dict[str, Grouping]()
        left = [len(data), int(self.keep.sum())]
        weights = None if roles.weights is None else _weights(columns[roles.weights])
        if weights is not None:
            self.keep &= weights > 0
        left.append(int(self.keep.sum()))
        if roles.absorb and left[-1]:
            self._drop_singletons(roles.absorb)
        left.append(int(self.keep.sum()))
        self.dropped = Dropped(*(-np.diff(left)).tolist())
        self._roles, self.weights = roles, None if weights is None else weights[self.keep]

    @property
    def empty(self) -> list[str]:
        return [name for name, column in self._columns.items() if column.isna().all()]

    def _grouping(self, name: str) -> Grouping:
        if name not in self._made:
            labels = self._columns[name] if self.keep.all() else self._columns[name][self.keep]
            self._made[name] = Grouping(name, *pd.factorize(as_labels(labels), sort=True))
        return self._made[name]

    def _drop_singletons(self, absorb: tuple[str, ...]) -> None:
        """Dropping one may leave another."""
        codes, rows = [self._grouping(name).codes for name in absorb], np.flatnonzero(self.keep)
        while len(rows) and any((np.bincount(each) == 1).any() for each in codes):
            shared = np.all([np.bincount(each)[each] > 1 for each in codes], axis=0)
            self.keep[rows[~shared]] = False
            codes, rows = [each[shared] for each in codes], rows[shared]
            self._made.clear()

    def _finest_first(self, names: list[str] | tuple[str, ...]) -> list[Grouping]:
        return sorted(map(self._grouping, names), key=lambda g: (-len(g.labels), g.name))

    def effects(self) -> list[Grouping]:
        return self._finest_first(self._roles.absorb)

    def clusters(self) -> list[Grouping]:
        found = self._finest_first(self._roles.clusters or ())
        if self._roles.clusters is None:
            found = sorted(self.effects(), key=lambda effect: effect.name == self._roles.time)[:1]
        for grouping in found:
            if len(grouping.labels) < 2:
                raise InputError(f"Column {grouping.name!r} has a single cluster.")
        return found

    def time(self) -> Grouping | None:
        if (name := self._roles.time) is None:
            return None
        column = self._columns[name]
        values = column.cat.categories if hasattr(column, "cat") else column
        ordered = hasattr(column, "cat") and column.cat.ordered
        if not ordered and pd.api.types.infer_dtype(values) in ("string", "mixed", "mixed-integer"):
            raise InputError(
                f"time={name!r} holds text, whose order is unclear. Give numbers, dates or an "
                "ordered category."
            )
        kept = column[self.keep] if ordered else column[self.keep].to_numpy()
        return Grouping(name, *pd.factorize(kept, sort=True))


def as_labels(column: pd.Series) -> pd.Series:
    """Objects of mixed types cannot be sorted."""
    return column.map(str) if column.dtype == object else column


def _weights(column: pd.Series) -> Array:
    weights = frame.plain(column, str(column.name), outside_c=True)
    if not isinstance(weights, np.ndarray):
        raise InputError(f"The weights {column.name!r} must be numbers, not text or categories.")
    if len(bad := np.flatnonzero((weights < 0) | np.isinf(weights))):
        raise InputError(
            f"The weights {column.name!r} are negative or infinite in {len(bad):,} row(s), first "
            f"at index {column.index[bad[0]]}."
        )
    return weights
