"""Code new rows as the fit coded its own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from endocf.design import frame
from endocf.design.formula import Aliases, missing_column
from endocf.design.matrix import Rows, evaluate
from endocf.errors import InputError
from endocf.kernels.arrays import Array

_PROBES = 12


@dataclass(frozen=True)
class Coding:
    """Any offset counts as the last regressor."""

    spec: Any
    offset: Any  # its spec, or None
    categories: frozenset[str]  # the columns that were taken as categories
    rows: Rows  # those of the fit

    @property
    def aliases(self) -> Aliases:
        return self.rows.aliases

    @property
    def specs(self) -> list[Any]:
        return [self.spec] if self.offset is None else [self.spec, self.offset]

    @cached_property
    def variables(self) -> list[str]:
        """The columns behind the regressors, in the formula's order."""
        used = self.aliases.columns_in(" ".join(str(t) for spec in self.specs for t in spec.terms))
        return [name for name in self.aliases.of if name in used]

    def evaluate(
        self, specs: list[Any], rows: pd.DataFrame, index: pd.Index | None = None
    ) -> Array:
        other = self.rows._replace(frame=rows, labels=rows.index if index is None else index)
        return np.vstack([evaluate(spec, other)[0] for spec in specs])

    def code(self, data: Any) -> pd.DataFrame:
        """The regressors of new rows; a row with a missing value is NaN."""
        data = frame.as_frame(data)
        positions, needed = frame.column_positions(data), sorted(self.variables)
        for name in needed:
            if name not in positions:
                raise missing_column(name, positions, "the new data")
        if self.looking_around.any():
            raise InputError(
                "A term of the formula depends on other rows, as lag(x) or x - x.mean() do, so "
                "new rows would be coded differently. Use center(), scale() or a column."
            )
        columns = frame.plain_columns(data, positions, self.aliases, needed, self.categories)
        late = self.rows.early.late(term for spec in self.specs for term in spec.terms)
        columns = self.rows.early.columns(columns, late, self.aliases)
        keep = frame.complete_rows(columns, len(data))
        coded = np.full((len(data), len(self.looking_around)), np.nan)
        if keep.any():
            rows = frame.select(columns, keep)
            coded[keep] = self.evaluate(self.specs, rows, data.index[keep]).T
        return pd.DataFrame(coded, index=data.index)

    @cached_property
    def looking_around(self) -> Array:
        """Which regressors change if a row of the fit is coded by itself."""
        probes = np.linspace(0, len(self.rows.frame) - 1, _PROBES).astype(np.intp)
        found = []
        for spec in self.specs:
            for term, columns in spec.term_indices.items():
                plain = all(factor.eval_method.value != "python" for factor in term.factors)
                differs = not plain and len(columns) and self._differs(spec.subset([term]), probes)
                found += [bool(differs) or self.rows.early.looks_around(term)] * len(columns)
        return np.array(found)

    def _differs(self, spec: Any, probes: Array) -> bool:
        try:
            expected = self.evaluate([spec], rows := self.rows.frame)[:, probes]
            alone = [self.evaluate([spec], rows[i : i + 1].reset_index()) for i in probes]
        except InputError:
            return True
        size = abs(expected).max(axis=1, keepdims=True)
        return not np.allclose(np.hstack(alone), expected, 0, 1e-9 * size)
