"""Code new rows as the fit coded its own."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from endocf.design import frame
from endocf.design.formula import Aliases, missing_column
from endocf.design.matrix import evaluate
from endocf.errors import InputError
from endocf.kernels.arrays import Array


@dataclass(frozen=True)
class Coding:
    spec: Any
    aliases: Aliases
    categories: frozenset[str]  # the columns that were taken as categories
    probe: pd.DataFrame  # a few rows of the fit, and their regressors
    probe_values: Array

    def code(self, data: Any) -> pd.DataFrame:
        """The regressors of new rows; a row with a missing value is NaN."""
        data = frame.as_frame(data)
        positions = frame.column_positions(data)
        needed = sorted(self.aliases.columns_in(" ".join(map(str, self.spec.terms))))
        for name in needed:
            if name not in positions:
                raise missing_column(name, positions, "the new data")
        if not self._codes_rows_alone:
            raise InputError(
                "A term of the formula depends on other rows, as x - x.mean() does, so new rows "
                "would be coded differently. Use center(), scale() or a column of your own."
            )
        columns = frame.plain_columns(data, positions, self.aliases, needed, self.categories)
        keep = frame.complete_rows(columns, len(data))
        coded = np.full((len(data), len(self.probe_values)), np.nan)
        if keep.any():
            rows = frame.select(columns, keep)
            coded[keep] = evaluate(self.spec, rows, self.aliases, data.index[keep])[0].T
        return pd.DataFrame(coded, index=data.index)

    @cached_property
    def _codes_rows_alone(self) -> bool:
        """Whether some rows of the fit, each by itself, get the values that they had there."""
        for i, expected in enumerate(self.probe_values.T):
            row = self.probe[i : i + 1].reset_index(drop=True)
            try:
                found = evaluate(self.spec, row, self.aliases, row.index)[0][:, 0]
            except InputError:
                return False
            if not np.allclose(found, expected, 0, 1e-9 * abs(self.probe_values).max(axis=1)):
                return False
        return True
