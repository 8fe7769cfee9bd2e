"""Code new rows in the same way as the rows of the fit, and find their fixed-effect levels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from endocf.errors import InputError
from endocf.fixed_effects.panel import Grouping
from endocf.formula import frame
from endocf.formula.labels import key_columns, known, positions_in
from endocf.formula.model_matrix import Rows, evaluate
from endocf.formula.parsing import Aliases, missing_column
from endocf.kernels.arrays import Array
from endocf.time.calendar import Calendar

_TRIED = 12
_ZERO = 1e-7  # the share of its terms' sizes below which a sum counts as zero


@dataclass(frozen=True)
class Coding:
    """How the formula turns the data's columns into regressors.

    The coded columns are the columns that the formula generates, followed by any offset.

    The regressors are the coded columns without the redundant ones and an absorbed intercept.
    """

    spec: Any
    offset: Any  # its spec, or None
    categories: frozenset[str]  # the columns that were taken as categories
    rows: Rows  # those of the fit
    position: Array  # of each coded column among the regressors and the offset; -1 if dropped
    null: Array  # (redundancies, coded columns): the combinations that are zero in the fit's rows
    unused: dict[str, pd.Index]  # by alias, the levels that only dropped rows had
    #: Gives the calendar of new rows, if the formula has lags that follow `time`.
    calendar_of: Callable[[pd.DataFrame], Calendar] | None = None

    @property
    def aliases(self) -> Aliases:
        return self.rows.aliases

    @property
    def specs(self) -> list[Any]:
        return [self.spec] if self.offset is None else [self.spec, self.offset]

    @property
    def names(self) -> list[str]:
        """The names of the coded columns."""
        return [self.aliases.restore(name) for spec in self.specs for name in spec.column_names]

    @cached_property
    def variables(self) -> list[str]:
        """The columns behind the regressors, in the formula's order."""
        terms = [term for spec in self.specs for term in spec.terms]
        # Only the second text has the columns that formula/term_columns.py has added.
        texts = [*map(str, terms), self.rows.precomputed.remaining(terms)]
        used = self.aliases.columns_in(" ".join(texts))
        return [name for name in self.aliases.of if name in used]

    def has_dropped(self, coded: Array) -> bool:
        """Whether any of these coded columns takes part in a redundancy."""
        return bool(self.null[:, coded].any())

    def estimable(self, change: Array, coded: Array) -> Array:
        """For each row, whether a `change` of the `coded` columns is estimable.

        `change` is (columns, rows). It is estimable if it is orthogonal to every redundancy. The
        estimate then does not depend on which columns were dropped.
        """
        null = self.null[:, coded]
        return (np.abs(null @ change) <= _ZERO * (np.abs(null) @ np.abs(change))).all(axis=0)

    def evaluate(
        self,
        specs: list[Any],
        rows: pd.DataFrame,
        index: pd.Index | None = None,
        *,
        strict: bool = True,
    ) -> Array:
        other = replace(self.rows, columns=rows, labels=rows.index if index is None else index)
        return np.vstack([evaluate(spec, other, strict=strict)[0] for spec in specs])

    def code(self, data: Any) -> tuple[pd.DataFrame, Array]:
        """The coded columns of new rows, and which rows have a level that the fit dropped.

        Those rows are NaN, as are the ones with a missing value.
        """
        data = frame.as_frame(data)
        positions, needed = frame.column_positions(data), sorted(self.variables)
        for name in needed:
            if name not in positions:
                raise missing_column(name, positions, "the new data")
        terms, precomputed = (
            [term for spec in self.specs for term in spec.terms],
            self.rows.precomputed,
        )
        if any(precomputed.needs_the_fits_rows(t) or self._summarises(t) for t in terms):
            raise InputError(
                "A term of the formula depends on other rows, as x - x.mean() or x.cumsum() do, so "
                "new rows would be coded differently. Use center(), scale() or a column."
            )
        columns = frame.plain_columns(data, positions, self.aliases, needed, self.categories)
        calendar = self.calendar_of(data) if self.calendar_of else None
        columns = precomputed.columns(columns, precomputed.remaining(terms), self.aliases, calendar)
        keep, dropped = frame.complete_rows(columns, len(data)), np.zeros(len(data), bool)
        for alias in self.unused.keys() & columns.keys():
            dropped |= keep & pd.Series(columns[alias]).isin(self.unused[alias]).to_numpy(bool)
        coded = np.full((len(data), len(self.position)), np.nan)
        if (keep := keep & ~dropped).any():
            rows = pd.DataFrame(frame.select(columns, keep), pd.RangeIndex(keep.sum()), copy=False)
            coded[keep] = self.evaluate(self.specs, rows, data.index[keep]).T
        return pd.DataFrame(coded, index=data.index), dropped

    def looks_around(self, term: Any) -> bool:
        """Whether a term depends on other rows than its own."""
        return self.rows.precomputed.looks_around(term) or self._summarises(term)

    def _summarises(self, term: Any) -> bool:
        """Whether a term's value for a row alone differs from its value among all rows."""
        if term not in self._summarising:
            spec = next(spec for spec in self.specs if term in spec.terms)
            plain = all(factor.eval_method.value != "python" for factor in term.factors)
            tried = np.linspace(0, len(self.rows.labels) - 1, _TRIED).astype(np.intp)
            evaluated = not plain and len(spec.term_indices[term]) > 0
            self._summarising[term] = evaluated and self._differs(spec.subset([term]), tried)
        return self._summarising[term]

    @cached_property
    def _summarising(self) -> dict[Any, bool]:
        return {}

    def _differs(self, spec: Any, tried: Array) -> bool:
        try:
            expected = self.evaluate([spec], rows := self.rows.frame)[:, tried]
            alone = [self.evaluate([spec], rows[i : i + 1].reset_index()) for i in tried]
        except InputError:
            return True
        size = abs(expected).max(axis=1, keepdims=True)
        return not np.allclose(np.hstack(alone), expected, 0, 1e-9 * size)


MISSING, DROPPED = -1, -2


def levels_of(effects: Sequence[Grouping], unused: Mapping[str, pd.Index], data: Any) -> Array:
    """Each row's level, as (effects, rows).

    It is `MISSING` if the row has no label, and `DROPPED` if its label is among the `unused` ones,
    which only rows that the fit dropped had. Any other unknown label is refused.
    """
    data = frame.as_frame(data)
    positions, levels = frame.column_positions(data), np.full((len(effects), len(data)), MISSING)
    for effect, own in zip(effects, levels, strict=True):
        columns = key_columns(data, positions, effect.name, "the new data")
        labelled = known(columns)
        columns = [column[labelled] for column in columns]
        found = positions_in(effect.labels, columns)
        if (found < 0).any() and effect.name in unused:
            found[(found < 0) & (positions_in(unused[effect.name], columns) >= 0)] = DROPPED
        if len(unseen := np.flatnonzero(found == MISSING)):
            label = ", ".join(repr(column.iloc[unseen[:1]].tolist()[0]) for column in columns)
            raise InputError(f"{effect.name} has the level {label}, which the fit did not use.")
        own[labelled] = found
    return levels


def total_at(coefficients: Sequence[Array], levels: Array) -> Array:
    """The sum of each row's effects; NaN if it lacks a level."""
    total = np.sum(
        [np.asarray(c)[own.clip(0)] for c, own in zip(coefficients, levels, strict=True)], 0
    )
    return np.where((levels < 0).any(axis=0), np.nan, total)
