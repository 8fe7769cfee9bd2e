"""Code new rows in the same way as the rows of the fit, and find their fixed-effect levels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from endocf.errors import InputError
from endocf.fixed_effects.panel import Grouping
from endocf.formula import frame
from endocf.formula.expressions import is_code
from endocf.formula.labels import key_columns, known, positions_in
from endocf.formula.model_matrix import Rows, evaluate
from endocf.formula.parsing import Aliases, missing_column
from endocf.kernels.arrays import Array
from endocf.time.calendar import Calendar

_ROWS_TRIED = 12  # alone, to see whether a term depends on other rows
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
        if self.offset is None:
            return [self.spec]
        return [self.spec, self.offset]

    @property
    def terms(self) -> list[Term]:
        """The terms of the regressors and of any offset."""
        return [term for spec in self.specs for term in spec.terms]

    @property
    def names(self) -> list[str]:
        """The names of the coded columns."""
        return [self.aliases.restore(name) for spec in self.specs for name in spec.column_names]

    @cached_property
    def variables(self) -> list[str]:
        """The columns behind the regressors, in the formula's order."""
        terms = self.terms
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
        """Evaluate the `specs` on other rows, as (columns, rows). Errors quote the `index`."""
        labels = rows.index if index is None else index
        other = replace(self.rows, columns=rows, labels=labels)
        return np.vstack([evaluate(spec, other, strict=strict)[0] for spec in specs])

    def code(self, data: Any) -> tuple[pd.DataFrame, Array]:
        """The coded columns of new rows, and which rows have a level that the fit dropped.

        Those rows are NaN, as are the ones with a missing value.
        """
        data = frame.as_frame(data)
        positions = frame.column_positions(data)
        needed = sorted(self.variables)
        for name in needed:
            if name not in positions:
                raise missing_column(name, positions, "the new data")
        terms = self.terms
        precomputed = self.rows.precomputed
        if any(precomputed.needs_the_fits_rows(term) or self._summarises(term) for term in terms):
            raise InputError(
                "A term of the formula depends on other rows, as x - x.mean() or x.cumsum() do, so "
                "new rows would be coded differently. Use center(), scale() or a column."
            )
        columns = frame.plain_columns(data, positions, self.aliases, needed, self.categories)
        calendar = self.calendar_of(data) if self.calendar_of else None
        columns = precomputed.columns(columns, precomputed.remaining(terms), self.aliases, calendar)
        keep = frame.complete_rows(columns, len(data))
        dropped = np.zeros(len(data), bool)
        for alias in self.unused.keys() & columns.keys():
            dropped |= keep & pd.Series(columns[alias]).isin(self.unused[alias]).to_numpy(bool)
        coded = np.full((len(data), len(self.position)), np.nan)
        keep &= ~dropped
        if keep.any():
            rows = pd.DataFrame(frame.select(columns, keep), pd.RangeIndex(keep.sum()), copy=False)
            coded[keep] = self.evaluate(self.specs, rows, data.index[keep]).T
        return pd.DataFrame(coded, index=data.index), dropped

    def looks_around(self, term: Term) -> bool:
        """Whether a term depends on other rows than its own."""
        return self.rows.precomputed.looks_around(term) or self._summarises(term)

    def _summarises(self, term: Term) -> bool:
        """Whether a term's value for a row alone differs from its value among all rows."""
        if term not in self._summarising:
            self._summarising[term] = self._differs_in_single_rows(term)
        return self._summarising[term]

    @cached_property
    def _summarising(self) -> dict[Term, bool]:
        """The answers of `_summarises` so far. Each takes a dozen evaluations of the term."""
        return {}

    def _differs_in_single_rows(self, term: Term) -> bool:
        spec = self.spec if term in self.spec.terms else self.offset
        if not any(map(is_code, term.factors)) or not spec.term_indices[term]:
            return False
        specs = [spec.subset([term])]
        rows = self.rows.frame
        tried = np.linspace(0, len(self.rows.labels) - 1, _ROWS_TRIED).astype(np.intp)
        try:
            expected = self.evaluate(specs, rows)[:, tried]
            alone = [self.evaluate(specs, rows[i : i + 1].reset_index()) for i in tried]
        except InputError:
            return True
        size = abs(expected).max(axis=1, keepdims=True)
        return not np.allclose(np.hstack(alone), expected, rtol=0, atol=1e-9 * size)


MISSING, DROPPED = -1, -2


def levels_of(effects: Sequence[Grouping], unused: Mapping[str, pd.Index], data: Any) -> Array:
    """Each row's level, as (effects, rows).

    It is `MISSING` if the row has no label, and `DROPPED` if its label is among the `unused` ones,
    which only rows that the fit dropped had. Any other unknown label is refused.
    """
    data = frame.as_frame(data)
    positions = frame.column_positions(data)
    levels = np.full((len(effects), len(data)), MISSING)
    for effect, level_by_row in zip(effects, levels, strict=True):
        columns = key_columns(data, positions, effect.name, "the new data")
        labelled = known(columns)
        columns = [column[labelled] for column in columns]
        found = positions_in(effect.labels, columns)
        if (found < 0).any() and effect.name in unused:
            was_dropped = positions_in(unused[effect.name], columns) >= 0
            found[(found < 0) & was_dropped] = DROPPED
        unseen = np.flatnonzero(found == MISSING)
        if len(unseen) > 0:
            parts = [column.iloc[unseen[:1]].tolist()[0] for column in columns]
            label = ", ".join(map(repr, parts))
            raise InputError(f"{effect.name} has the level {label}, which the fit did not use.")
        level_by_row[labelled] = found
    return levels


def total_at(coefficients: Sequence[Array], levels: Array) -> Array:
    """The sum of each row's effects; NaN if it lacks a level."""
    effects = []
    for by_level, level_by_row in zip(coefficients, levels, strict=True):
        effects.append(np.asarray(by_level)[level_by_row.clip(0)])
    return np.where((levels < 0).any(axis=0), np.nan, np.sum(effects, axis=0))
