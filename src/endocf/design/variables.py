"""How the regressors change with a variable, through its transformations and interactions."""

import re
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from endocf.core.sample import Sample
from endocf.design.coding import Coding
from endocf.design.formula import missing_column
from endocf.errors import InputError
from endocf.kernels.arrays import Array

_JUMPS = re.compile(
    r"[<>%]|[=!]=|//|\b(C|round|rint|floor|ceil|trunc|sign|where|digitize|astype|isin|between)\("
)


class Setting(NamedTuple):
    """The regressors that are not zero, and their values by sorted row, or for all rows alike."""

    columns: Array
    values: Array

    def times(self, coefficients: Array) -> Array:
        return coefficients[self.columns] @ self.values


class Variable:
    """A column of the data that the regressors are made of."""

    def __init__(self, coding: Coding, sample: Sample, name: str) -> None:
        if name not in coding.variables:
            raise missing_column(str(name), coding.variables, "the formula's regressors")
        self.name, self._coding, self._alias = name, coding, coding.aliases.of[name]
        self._order, self._specs, terms = sample.cells.rows, [], list[Any]()
        columns, first = list[int](), 0
        for spec in coding.specs:
            own = [t for t, span in spec.term_indices.items() if self._alias in str(t) and span]
            self._specs += [spec.subset(own, ordering="none")] if own else []
            columns += [first + j for term in own for j in spec.term_indices[term]]
            terms, first = terms + own, first + len(spec.column_names)
        early = coding.rows.early
        moved = any(self._alias in code for k, code in early.code.items() if k in early.late(terms))
        self._looks_around = moved or coding.looking_around[columns].any()
        # Effects absorb the intercept, which comes first.
        absorbed = len(coding.spec.column_names) - sample.layout.n_regressors
        #: The regressors that involve it.
        self.columns = np.array(columns, np.intp) - absorbed
        self._factors = {f.expr for term in terms for f in term.factors if self._alias in f.expr}
        late, self._names = early.late(terms), sample.layout.names
        self._used = [alias for alias in coding.rows.frame if alias in late]

    @cached_property
    def _rows(self) -> pd.DataFrame:
        if self._looks_around:
            raise InputError(
                f"{self.name!r} enters through other rows or missing values, as in lag(x) or "
                "x - x.mean(). Make that term a column of its own."
            )
        return self._coding.rows.frame[self._used].take(self._order).reset_index(drop=True)

    @property
    def values(self) -> pd.Series:
        return self._rows[self._alias]

    @cached_property
    def levels(self) -> dict[str, Any] | None:
        """Of a category or a dummy: its values by the name of their effect, the base first."""
        values, restore = self.values, self._coding.aliases.restore
        if any("days(" in expr for expr in self._factors):
            raise InputError(f"{self.name!r} has no slope, as it is a date. Make days() a column.")
        coded = all(re.fullmatch(rf"C\({self._alias}(,.*)?\)", expr) for expr in self._factors)
        if isinstance(values.dtype, pd.CategoricalDtype):
            found = [*values.cat.categories]
        elif coded:
            found = np.unique(values).tolist()
        else:
            return {"": 0.0, self.name: 1.0} if values.isin([0, 1]).all() else None
        for expr in [*map(restore, sorted(self._factors)), self.name]:
            named = {f"{expr}[T.{level}]": level for level in found}
            if len(base := [term for term in named if term not in self._names]) == 1:
                return {base[0]: named.pop(base[0]), **named}
        return named

    def at(self, value: Any) -> Setting:
        """With the variable set to one value in every row."""
        rows = self._rows[: 1 if len(self._used) == 1 else None]
        column = pd.Series([value], dtype=self.values.dtype).repeat(len(rows)).array
        return self._setting(self._evaluate(rows, column))

    def slope(self) -> Setting:
        """The regressors' derivatives, by central differences."""
        restore = self._coding.aliases.restore
        if jumps := sorted(restore(expr) for expr in self._factors if _JUMPS.search(expr)):
            raise InputError(
                f"{self.name!r} has no slope, as {jumps[0]} may jump. Make that a column of its "
                "own, or write a kink with np.maximum."
            )
        if self._factors == {self._alias}:  # the regressors are proportional to it
            return self.at(1.0)
        found, wider = self._differences(1e-5), self._differences(4e-5)
        if (np.abs(found - wider).mean(axis=1) > 1e-3 * np.abs(found).mean(axis=1)).any():
            raise InputError(
                f"{self.name!r} has no finite slope in some rows, as sqrt has none at 0."
            )
        return self._setting(found)

    def _differences(self, relative: float) -> Array:
        """A step is small beside the value itself too, for the sake of a logarithm."""
        x = self.values.to_numpy()
        size, spread = np.abs(x), x.std()
        least = np.minimum(1e-3 * spread, 100 * size if size.all() else np.inf)
        step = relative * np.clip(size, least, spread)
        low, high = x - step, x + step
        try:
            change = self._evaluate(self._rows, high) - self._evaluate(self._rows, low)
        except InputError:  # a spline ends at the data's range
            low, high = low.clip(x.min()), high.clip(max=x.max())
            change = self._evaluate(self._rows, high) - self._evaluate(self._rows, low)
        return change / (high - low)

    def _evaluate(self, rows: pd.DataFrame, values: Any) -> Array:
        return self._coding.evaluate(self._specs, rows.assign(**{self._alias: values}))

    def _setting(self, values: Array) -> Setting:
        kept = values.any(axis=1)
        return Setting(self.columns[kept], values[kept])
