"""How the regressors change with a variable, through its transformations and interactions."""

import re
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from endocf.core.sample import Sample
from endocf.design.coding import Coding
from endocf.design.derivatives import jumping, slopes
from endocf.design.formula import missing_column
from endocf.design.redundancy import absorbed
from endocf.errors import InputError
from endocf.kernels.arrays import Array


class NotEstimableError(InputError):
    """The absorbed effects or an empty combination of categories leave this effect unidentified."""


class Setting(NamedTuple):
    """The regressors, without those that are zero, when a variable is set to one value."""

    columns: Array
    values: Array

    def times(self, coefficients: Array) -> Array:
        return coefficients[self.columns] @ self.values


class VariableTerms:
    """The formula's terms that involve some variables, to be evaluated at other values of these.

    `fixed` has values, by column of the data, that replace those of every row.
    """

    def __init__(
        self, coding: Coding, sample: Sample, names: Collection[str], fixed: Mapping[str, Any]
    ) -> None:
        self._coding, self._order, self._fixed = coding, sample.cells.rows, fixed
        aliases = [coding.aliases.of[name] for name in names]
        self._specs, self.terms, coded, first = [], list[Any](), list[int](), 0
        for spec in coding.specs:
            spans = spec.term_indices.items()
            own = [t for t, span in spans if span and any(alias in str(t) for alias in aliases)]
            self._specs += [spec.subset(own, ordering="none")] if own else []
            coded += [first + j for term in own for j in spec.term_indices[term]]
            self.terms, first = self.terms + own, first + len(spec.column_names)
        #: Their columns among all that the formula codes; and among the regressors, if not dropped.
        self.coded = np.array(coded, np.intp)
        self.columns = coding.position[self.coded][coding.position[self.coded] >= 0]
        self.remaining = coding.rows.precomputed.remaining(self.terms)
        self.look_around = bool(coding.looking_around[self.coded].any())

    @cached_property
    def actual(self) -> pd.DataFrame:
        """The columns that the terms need, by alias and sorted row."""
        frame = self._coding.rows.frame
        return (
            frame[[a for a in frame if a in self.remaining]]
            .take(self._order)
            .reset_index(drop=True)
        )

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The columns that the terms need, with the fixed values in place."""
        fixed = {self._coding.aliases.of[name]: value for name, value in self._fixed.items()}
        own = {a: repeated(v, self.actual[a]) for a, v in fixed.items() if a in self.actual}
        return self.actual.assign(**own)

    def evaluate(self, rows: pd.DataFrame, *, strict: bool = True) -> Array:
        """Evaluate the terms, as (coded columns, rows). Unless `strict`, the undefined is NaN."""
        return self._coding.evaluate(self._specs, rows, strict=strict)

    def require_estimable(self, change: Array, what: str) -> None:
        """Refuse a `change` of the coded columns that depends on which of them were dropped."""
        if not self._coding.estimable(change, self.coded).all():
            raise NotEstimableError(
                f"{what} is not estimable: it needs a combination that no row has, or that the "
                "other terms or the absorbed effects span."
            )

    def setting(self, values: Array) -> Setting:
        position = self._coding.position[self.coded]
        kept = values.any(axis=1) & (position >= 0)
        return Setting(position[kept], values[kept])


def repeated(value: Any, like: pd.Series) -> Any:
    return pd.Series([value], dtype=like.dtype).repeat(len(like)).array


class Variable:
    """A column of the data that the regressors are made of. `fixed` is as for `VariableTerms`."""

    def __init__(
        self, coding: Coding, sample: Sample, name: str, fixed: Mapping[str, Any] | None = None
    ) -> None:
        if name not in coding.variables:
            raise missing_column(str(name), coding.variables, "the formula's regressors")
        self.name, self._coding, self._alias = name, coding, coding.aliases.of[name]
        self._sample, self._terms = sample, VariableTerms(coding, sample, [name], fixed or {})
        #: The regressors that involve it.
        self.columns = self._terms.columns
        factors = (factor.expr for term in self._terms.terms for factor in term.factors)
        self._factors = {expr for expr in factors if self._alias in expr}

    @cached_property
    def values(self) -> pd.Series:
        """The variable's values by sorted row."""
        precomputed, terms = self._coding.rows.precomputed, self._terms
        moved = any(
            self._alias in code for k, code in precomputed.code.items() if k in terms.remaining
        )
        if moved or (terms.look_around and self._moves_other_rows()):
            raise InputError(
                f"{self.name!r} enters through other rows or missing values, as in lag(x) or "
                "x - x.mean(). Make that term a column of its own."
            )
        return terms.actual[self._alias]

    def _moves_other_rows(self) -> bool:
        """Whether changing the variable in half of the rows changes the regressors of the rest."""
        rows, terms = self._terms.actual, self._terms
        own, before = rows[self._alias], terms.evaluate(rows)
        extremes = own.sort_values().iloc[[0, -1]]
        for half in (rows.index % 2 == 0, rows.index % 2 == 1):
            for value in extremes:
                after = terms.evaluate(
                    rows.assign(**{self._alias: own.mask(half, value)}), strict=False
                )
                if not np.allclose(after[:, ~half], before[:, ~half], 1e-12, 0):
                    return True
        return False

    @property
    def is_category(self) -> bool:
        coded = all(re.fullmatch(rf"C\({self._alias}(,.*)?\)", expr) for expr in self._factors)
        return coded or isinstance(self.values.dtype, pd.CategoricalDtype)

    @cached_property
    def levels(self) -> dict[str, Any] | None:
        """The values of a category or dummy by their effect's name, the base first; or None."""
        values, restore = self.values, self._coding.aliases.restore
        if any("days(" in expr for expr in self._factors):
            raise InputError(f"{self.name!r} has no slope, as it is a date. Make days() a column.")
        if isinstance(values.dtype, pd.CategoricalDtype):
            found = [*values.cat.categories]
        elif self.is_category:
            found = np.unique(values).tolist()
        else:
            return {"": 0.0, self.name: 1.0} if values.isin([0, 1]).all() else None
        names = set(map(restore, self._coding.spec.column_names))
        for expr in [*map(restore, sorted(self._factors)), self.name]:
            named = {f"{expr}[T.{level}]": level for level in found}
            if len(base := [term for term in named if term not in names]) == 1:
                return {base[0]: named.pop(base[0]), **named}
        return named

    def require_own_effect(self) -> None:
        """Refuse a variable that the effects or other terms span, as they then hold its effect.

        Treatment and period in a difference in differences are such, though their product is not.
        """
        sample, basis, cells = self._sample, self._sample.basis, self._sample.cells
        if self.name in sample.layout.names[: sample.layout.n_regressors]:
            return
        if self.levels is None:
            raw = self.values.to_numpy(np.float64)
        else:  # if any function of the levels is spanned, all are
            codes = pd.factorize(self.values, sort=True)[0]
            raw = np.random.default_rng(0).random(codes.max() + 1)[codes]
        left = raw if sample.panel is None else sample.panel.demean(raw, basis.weight)
        vectors = basis.vectors[: sample.layout.n_regressors]
        slopes = basis.mean(vectors * left[cells.bounds[:-1]])
        own = self.columns[self.columns < len(vectors)]
        others = cells.expand(
            slopes @ vectors - (basis.to_regressors @ slopes)[own] @ basis.values[own]
        )
        if absorbed(raw, left - others):
            raise NotEstimableError(
                f"The effect of {self.name!r} is not estimable, as the "
                f"{'absorbed effects' if absorbed(raw, left) else 'other terms'} hold its own part."
            )

    def at(self, value: Any) -> Setting:
        """The regressors with the variable set to one value in every row."""
        terms, alone = self._terms, len(self._terms.rows.columns) == 1
        rows = terms.rows[: 1 if alone else None]
        found = terms.evaluate(
            rows.assign(**{self._alias: repeated(value, self.values[: len(rows)])})
        )
        if self._coding.has_dropped(terms.coded):
            terms.require_estimable(found - self._actual, f"The outcome at {self.name} = {value}")
        return terms.setting(found)

    @cached_property
    def _actual(self) -> Array:
        return self._terms.evaluate(self._terms.actual)

    def slope(self) -> Setting:
        """The derivatives of the regressors in the variable."""
        terms, x = self._terms, self.values.to_numpy()
        if self._factors == {self._alias}:  # the regressors are proportional to it
            rows = terms.rows[: 1 if len(terms.rows.columns) == 1 else None]
            found = terms.evaluate(rows.assign(**{self._alias: 1.0}))
        else:
            self._refuse_jumps(x)
            at = terms.rows[self._alias].to_numpy()
            try:
                found = slopes(self._curve, at, x)
            except InputError:  # a spline ends at the data's range
                found = slopes(self._curve, at, x, (x.min(), x.max()))
        if np.isnan(found).any():
            raise InputError(
                f"{self.name!r} has no finite slope in some rows, as sqrt has none at 0."
            )
        terms.require_estimable(found, f"The effect of {self.name!r}")
        return terms.setting(found)

    def _refuse_jumps(self, x: Array) -> None:
        restore = self._coding.aliases.restore
        try:
            jumps = [self._coding.names[j] for j in self._terms.coded[jumping(self._curve, x)]]
        except InputError:  # a category has no values between its levels
            jumps = sorted(restore(expr) for expr in self._factors if expr != self._alias)
        if jumps:
            raise InputError(
                f"{self.name!r} has no slope, as {jumps[0]} may jump. Make that a column of its "
                "own, or write a kink with np.maximum."
            )

    def _curve(self, chosen: Array, x: Array) -> Array:
        """The coded columns of the `chosen` rows, with the variable set to `x`."""
        terms, rows = self._terms, self._terms.rows
        if not terms.look_around:
            rows = rows.take(chosen).reset_index(drop=True)
            return terms.evaluate(rows.assign(**{self._alias: x}), strict=False)
        every = rows[self._alias].to_numpy(copy=True)  # another variable's mean needs all rows
        every[chosen] = x
        return terms.evaluate(rows.assign(**{self._alias: every}), strict=False)[:, chosen]
