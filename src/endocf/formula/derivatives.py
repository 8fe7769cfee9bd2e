"""How the regressors change with one variable, through its transformations and interactions.

Slopes and jumps are found numerically, from the values of the regressors alone. A `Curve` returns
the regressors, as (columns, rows), of the chosen rows with the variable set to the given values. It
returns NaN where they are undefined.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from endocf.engine.sample import Sample
from endocf.errors import InputError
from endocf.formula.expressions import is_polynomial, syntax_tree
from endocf.formula.new_data import Coding
from endocf.formula.parsing import missing_column
from endocf.formula.redundancy import absorbed
from endocf.formula.term_variables import variables_in
from endocf.kernels.arrays import Array

Curve = Callable[[Array, Array], Array]

_EPSILON = np.finfo(float).eps
_STEPS = 45  # the most times that a step or an interval is shortened
_TOLERANCE = 1e-7  # the relative difference at which two extrapolations agree
_ROWS_SEARCHED = 2_000  # for jumps
_SMALLEST_JUMP = 1e-6  # as a share of a regressor's range


def slopes(
    curve: Curve, x: Array, sample: Array, ends: tuple[float, float] = (-np.inf, np.inf)
) -> Array:
    """The derivative at each row's `x`, as (columns, rows); NaN where none is finite.

    Central differences over steps h and h/4 are combined by Richardson's extrapolation, which is
    exact up to a quartic. Each row starts with a long step, for which rounding error is negligible,
    and shortens it until two extrapolations agree. So the scale of the variable need not be known.
    The `sample` of the variable sets the first step, and no step goes beyond the `ends`.
    """
    pending = np.arange(len(x))  # the rows whose derivatives are not all known yet
    spread = sample.std()
    level = curve(pending, x)
    sample_level = level if x is sample else curve(pending, sample)
    typical_slope = np.ptp(sample_level, axis=1)[:, None] / np.ptp(sample)
    step = np.where(x == 0, spread, np.minimum(np.abs(x), spread)).clip(1e-3 * spread) / 7
    found = np.full(level.shape, np.nan)
    previous = found.copy()
    coarse = _difference(curve, pending, x, level, step, ends)
    for _ in range(_STEPS):
        step = step / 4
        pending_x = x[pending]
        pending_level = level[:, pending]
        fine = _difference(curve, pending, pending_x, pending_level, step, ends)
        extrapolated = (16 * fine - coarse) / 15

        gap = np.abs(extrapolated - previous)
        rounding = 8 * _EPSILON * np.abs(pending_level) / step
        best = np.where(gap <= rounding, previous, extrapolated)
        agrees = gap <= _TOLERANCE * (np.abs(extrapolated) + 0.01 * typical_slope) + rounding
        is_new = np.isnan(found[:, pending]) & agrees
        found[:, pending] = np.where(is_new, best, found[:, pending])

        can_shorten = step > 256 * _EPSILON * np.abs(pending_x)
        unfinished = np.isnan(found[:, pending]).any(axis=0) & can_shorten
        if not unfinished.any():
            break
        pending = pending[unfinished]
        step = step[unfinished]
        coarse = fine[:, unfinished]
        previous = extrapolated[:, unfinished]
    return found


def _difference(
    curve: Curve, rows: Array, x: Array, level: Array, step: Array, ends: tuple[float, float]
) -> Array:
    """The central difference, or a one-sided one at the edge of a function's domain."""
    low, high = (x - step).clip(*ends), (x + step).clip(*ends)
    below, above = curve(rows, low), curve(rows, high)
    start = np.where(np.isnan(below), x, low)
    stop = np.where(np.isnan(above), x, high)
    change = np.where(np.isnan(above), level, above) - np.where(np.isnan(below), level, below)
    with np.errstate(invalid="ignore", divide="ignore"):
        return change / (stop - start)


def jumping(curve: Curve, x: Array) -> Array:
    """Which regressors jump somewhere in the range of `x`.

    The search uses rows spread over that range. Each searches the interval from its own value to
    the adjacent row's value, and to a distant row's. An interval is cut into three parts, and the
    part whose change differs most from the others' is cut again. That difference goes to zero for a
    continuous function, but not at a jump.
    """
    order = x.argsort(kind="stable")
    rows = order[np.linspace(0, len(x) - 1, min(len(x), _ROWS_SEARCHED)).astype(np.intp)]
    start = x[rows]
    to_adjacent = _jumps_between(curve, rows, start, np.roll(start, 1))
    to_distant = _jumps_between(curve, rows, start, np.roll(start, len(rows) // 2))
    return to_adjacent | to_distant


def _jumps_between(curve: Curve, rows: Array, start: Array, stop: Array) -> Array:
    """Which regressors jump between the `start` and the `stop` of any of these rows."""
    first, last = curve(rows, start), curve(rows, stop)
    sizes = np.fmax.reduce(first, axis=1) - np.fmin.reduce(first, axis=1)
    sizes = np.where(sizes > 0, sizes, 1)[:, None]
    for _ in range(_STEPS):
        points = np.array([start, start + (stop - start) / 3, stop - (stop - start) / 3, stop])
        levels = np.array([first, curve(rows, points[1]), curve(rows, points[2]), last])
        changes = np.diff(levels, axis=0)  # (parts, columns, rows)
        noise = 8 * _EPSILON * np.abs(levels).max(axis=0)
        deviation = np.nan_to_num((np.abs(changes - np.median(changes, axis=0)) - noise) / sizes)
        suspect = np.flatnonzero(deviation.max(axis=(0, 1)) > _SMALLEST_JUMP)
        if len(suspect) == 0:
            break
        rows = rows[suspect]
        part = deviation.max(axis=1).argmax(axis=0)[suspect]
        start, stop = points[part, suspect], points[part + 1, suspect]
        first, last = levels[part, :, suspect].T, levels[part + 1, :, suspect].T
    return deviation.max(axis=(0, 2)) > _SMALLEST_JUMP


class NotEstimableError(InputError):
    """The absorbed effects or an empty combination of categories leave this effect unidentified."""


class Setting(NamedTuple):
    """The regressors, without those that are zero, when a variable is set to one value."""

    columns: Array
    values: Array

    def times(self, coefficients: Array) -> Array:
        return coefficients[self.columns] @ self.values


_STACKED_ENTRIES = 2**20  # of the columns that are evaluated at once, to limit the memory


class VariableTerms:
    """The formula's terms that involve some variables, to be evaluated at other values of these.

    `fixed` maps columns of the data to values that replace those of every row. With `hold_lags`, a
    term that uses only earlier periods of the variables is left out. So is a term whose
    columns are all `held`.
    """

    def __init__(
        self,
        coding: Coding,
        sample: Sample,
        names: Collection[str],
        fixed: Mapping[str, Any],
        *,
        hold_lags: bool = False,
        held: Collection[int] = (),
    ) -> None:
        self._coding = coding
        self._order = sample.cells.rows
        self._fixed = fixed
        self._specs = []
        self.terms: list[Term] = []
        coded: list[int] = []
        first_column = 0  # of each spec, among all coded columns
        for spec in coding.specs:
            terms = []
            for term, span in spec.term_indices.items():
                if span and _involves(term, names, coding, hold_lags):
                    terms.append(term)
            if held and spec is coding.spec:
                terms = [term for term in terms if not _is_held(term, coding, held)]
            if terms:
                self._specs.append(spec.subset(terms, ordering="none"))
            for term in terms:
                coded += [first_column + j for j in spec.term_indices[term]]
            self.terms += terms
            first_column += len(spec.column_names)
        #: The terms' columns among all coded columns, and among the regressors that were kept.
        self.coded = np.array(coded, np.intp)
        position = coding.position[self.coded]
        self.columns = position[position >= 0]
        self.remaining = coding.rows.precomputed.remaining(self.terms)

    @cached_property
    def look_around(self) -> bool:
        """Whether any of the terms depends on other rows than its own."""
        return any(self._coding.looks_around(term) for term in self.terms)

    @cached_property
    def actual(self) -> pd.DataFrame:
        """The columns that the terms need, by alias and sorted row."""
        frame = self._coding.rows.frame
        needed = [alias for alias in frame if alias in self.remaining]
        return frame[needed].take(self._order).reset_index(drop=True)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The columns that the terms need, with the fixed values in place."""
        replaced = {}
        for name, value in self._fixed.items():
            alias = self._coding.aliases.of[name]
            if alias in self.actual:
                replaced[alias] = repeated(value, self.actual[alias])
        return self.actual.assign(**replaced)

    def evaluate(self, rows: pd.DataFrame, *, strict: bool = True) -> Array:
        """Evaluate the terms, as (coded columns, rows). Unless `strict`, undefined is NaN."""
        return self._coding.evaluate(self._specs, rows, strict=strict)

    def evaluate_at_each(
        self, rows: pd.DataFrame, alias: str, values: Sequence[Any]
    ) -> Iterator[Array]:
        """Evaluate the terms with the column `alias` set to each of the values in turn.

        formulaic takes long to start, so one call evaluates several copies of the rows.
        """
        if alias not in rows:
            yield from [self.evaluate(rows)] * len(values)
            return
        copies = max(_STACKED_ENTRIES // (len(rows) * len(self.coded)), 1)
        if self.look_around:  # the copies would affect each other
            copies = 1
        for start in range(0, len(values), copies):
            batch = pd.Series(values[start : start + copies], dtype=rows[alias].dtype)
            stacked = rows.take(np.tile(np.arange(len(rows)), len(batch)))
            labels = stacked.index
            stacked = stacked.reset_index(drop=True)
            stacked[alias] = batch.repeat(len(rows)).array
            found = self._coding.evaluate(self._specs, stacked, labels)
            yield from np.split(found, len(batch), axis=1)

    def require_estimable(self, change: Array, what: str) -> None:
        """Refuse a `change` of the coded columns that depends on which of them were dropped."""
        if not self._coding.estimable(change, self.coded).all():
            raise NotEstimableError(
                f"{what} is not estimable: it needs a combination that no row has, or that the "
                "other terms or the absorbed effects span."
            )

    def setting(self, values: Array) -> Setting:
        """The regressors among the coded columns with these `values`, unless they are zero."""
        position = self._coding.position[self.coded]
        kept = values.any(axis=1) & (position >= 0)
        return Setting(position[kept], values[kept])


def _involves(term: Term, names: Collection[str], coding: Coding, hold_lags: bool) -> bool:
    """Whether a term uses any of these variables; with `hold_lags`, not only in earlier periods."""
    remaining = coding.rows.precomputed.remaining([term])
    written = str(term)
    for name in names:
        alias = coding.aliases.of[name]
        if alias in remaining:
            return True
        if alias in written:
            use = variables_in(term.factors, coding.aliases).get(name)
            if not hold_lags or use is None or use.lag <= 0:
                return True
    return False


def _is_held(term: Term, coding: Coding, held: Collection[int]) -> bool:
    columns = coding.position[list(coding.spec.term_indices[term])]
    kept = columns[columns >= 0]
    return len(kept) > 0 and all(j in held for j in kept)


def repeated(value: Any, like: pd.Series) -> Any:
    """An array that repeats one value, with the length and the type of a column."""
    return pd.Series([value], dtype=like.dtype).repeat(len(like)).array


class Variable:
    """A column of the data that the regressors are made of.

    `fixed`, `hold_lags` and `held` are as for `VariableTerms`.
    """

    def __init__(
        self,
        coding: Coding,
        sample: Sample,
        name: str,
        fixed: Mapping[str, Any] | None = None,
        *,
        hold_lags: bool = False,
        held: Collection[int] = (),
    ) -> None:
        if name not in coding.variables:
            raise missing_column(str(name), coding.variables, "the formula's regressors")
        self.name = name
        self._coding = coding
        self._alias = coding.aliases.of[name]
        self._sample = sample
        self._terms = VariableTerms(
            coding, sample, [name], fixed or {}, hold_lags=hold_lags, held=held
        )
        if not self._terms.terms:
            raise InputError(
                f"{name!r} enters only through other rows, as in lag(x). Name that term instead."
            )
        #: The regressors that involve it.
        self.columns = self._terms.columns
        #: The code of the factors that use it.
        self._factors = set()
        for term in self._terms.terms:
            for factor in term.factors:
                code = factor.expr
                if self._alias not in code:  # it may be a term that is treated as a column
                    code = coding.rows.precomputed.rewritten.get(code, code)
                if self._alias in code:
                    self._factors.add(code)

    @property
    def is_linear(self) -> bool:
        """Whether all the regressors that involve the variable are proportional to it."""
        return self._factors == {self._alias}

    @property
    def is_polynomial(self) -> bool:
        """Whether its factors are polynomials, which neither jump nor depend on other rows."""
        return all(is_polynomial(syntax_tree(code)) for code in self._factors)

    @cached_property
    def values(self) -> pd.Series:
        """The variable's values by sorted row."""
        if self._is_precomputed() or self._moves_other_rows():
            raise InputError(
                f"{self.name!r} enters through other rows or missing values, as in diff(x) or "
                "x - x.mean(). Name that term instead, or make it a column of its own."
            )
        return self._terms.actual[self._alias]

    def _is_precomputed(self) -> bool:
        """Whether the terms use the variable in a part that was computed on all rows."""
        for column, code in self._coding.rows.precomputed.code.items():
            if column in self._terms.remaining and self._alias in code:
                return True
        return False

    def _moves_other_rows(self) -> bool:
        """Whether changing the variable in half of the rows changes the regressors of the rest."""
        terms = self._terms
        if self.is_polynomial or not terms.look_around:
            return False
        rows = terms.actual
        column = rows[self._alias]
        before = terms.evaluate(rows)
        extremes = column.sort_values().iloc[[0, -1]]
        for half in (rows.index % 2 == 0, rows.index % 2 == 1):
            for value in extremes:
                changed = rows.assign(**{self._alias: column.mask(half, value)})
                after = terms.evaluate(changed, strict=False)
                if not np.allclose(after[:, ~half], before[:, ~half], rtol=1e-12, atol=0):
                    return True
        return False

    @property
    def is_category(self) -> bool:
        coded = all(re.fullmatch(rf"C\({self._alias}(,.*)?\)", expr) for expr in self._factors)
        return coded or isinstance(self.values.dtype, pd.CategoricalDtype)

    @cached_property
    def levels(self) -> dict[str, Any] | None:
        """The levels of a category or dummy, keyed by effect name with the base first; or None."""
        values = self.values
        restore = self._coding.aliases.restore
        if any("days(" in expr for expr in self._factors):
            raise InputError(f"{self.name!r} has no slope, as it is a date. Make days() a column.")
        if isinstance(values.dtype, pd.CategoricalDtype):
            found = [*values.cat.categories]
        elif self.is_category:
            found = np.unique(values).tolist()
        elif values.isin([0, 1]).all():
            return {"": 0.0, self.name: 1.0}
        else:
            return None
        # The base is the one level that has no dummy among the regressors.
        dummies = set(map(restore, self._coding.spec.column_names))
        for expr in [*map(restore, sorted(self._factors)), self.name]:
            named = {f"{expr}[T.{level}]": level for level in found}
            without_dummy = [name for name in named if name not in dummies]
            if len(without_dummy) == 1:
                base = without_dummy[0]
                base_level = named.pop(base)
                return {base: base_level, **named}
        return named

    def require_own_effect(self) -> None:
        """Refuse a variable that the fixed effects or other terms span, as they absorb its effect.

        Examples are treatment and period in a difference in differences, but not their product.
        """
        sample = self._sample
        basis, cells = sample.basis, sample.cells
        if self.name in sample.layout.names[: sample.layout.n_regressors]:
            return
        if self.levels is None:
            raw = self.values.to_numpy(np.float64)
        else:  # if any function of the levels is spanned, all are
            codes = pd.factorize(self.values, sort=True)[0]
            raw = np.random.default_rng(0).random(codes.max() + 1)[codes]
        demeaned = raw
        if sample.panel is not None:
            demeaned = sample.panel.demean(raw, basis.weight)

        # Regress the variable on all regressors, and leave out the part of its own terms.
        vectors = basis.vectors[: sample.layout.n_regressors]
        slopes = basis.mean(vectors * demeaned[cells.bounds[:-1]])
        own = self.columns[self.columns < len(vectors)]
        from_own_terms = (basis.to_columns @ slopes)[own] @ basis.values[own]
        from_other_terms = cells.expand(slopes @ vectors - from_own_terms)
        if absorbed(raw, demeaned - from_other_terms):
            cause = "absorbed effects" if absorbed(raw, demeaned) else "other terms"
            raise NotEstimableError(
                f"The effect of {self.name!r} is not estimable, because it is collinear with the "
                f"{cause}."
            )

    def _rows_to_set(self) -> pd.DataFrame:
        """The rows in which to set the variable. One is enough if the terms use nothing else."""
        rows = self._terms.rows
        if len(rows.columns) == 1:
            return rows[:1]
        return rows

    def at(self, value: Any) -> Setting:
        """The regressors with the variable set to one value in every row."""
        terms = self._terms
        rows = self._rows_to_set()
        column = repeated(value, self.values[: len(rows)])
        return self._setting(terms.evaluate(rows.assign(**{self._alias: column})), value)

    def at_each(self, values: Sequence[Any]) -> Iterator[Setting]:
        """The same as `at` for each value, but faster."""
        rows = self._rows_to_set()
        # Only the type of this column matters, because `evaluate_at_each` replaces its values.
        rows = rows.assign(**{self._alias: self.values[: len(rows)]})
        evaluated = self._terms.evaluate_at_each(rows, self._alias, values)
        for value, found in zip(values, evaluated, strict=True):
            yield self._setting(found, value)

    def _setting(self, found: Array, value: Any) -> Setting:
        terms = self._terms
        if self._coding.has_dropped(terms.coded):
            terms.require_estimable(found - self._actual, f"The outcome at {self.name} = {value}")
        return terms.setting(found)

    def regressors_at(self, values: Array) -> Array:
        """The regressors in `columns`, if the variable has these values by sorted row."""
        terms = self._terms
        found = terms.evaluate(terms.rows.assign(**{self._alias: values}))
        return found[self._coding.position[terms.coded] >= 0]

    def coding_with(self, values: Array) -> Coding:
        """The coding of data in which the variable has these values, in the order of the rows."""
        rows = self._coding.rows
        columns = rows.frame.assign(**{self._alias: values})
        return replace(self._coding, rows=replace(rows, columns=columns))

    @cached_property
    def _actual(self) -> Array:
        return self._terms.evaluate(self._terms.actual)

    def slope(self) -> Setting:
        """The derivatives of the regressors with respect to the variable."""
        terms = self._terms
        x = self.values.to_numpy()
        if self.is_linear:
            found = terms.evaluate(self._rows_to_set().assign(**{self._alias: 1.0}))
        else:
            if not self.is_polynomial:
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
            columns = self._terms.coded[jumping(self._curve, x)]
            jumps = [self._coding.names[j] for j in columns]
        except InputError:  # a category has no values between its levels
            jumps = sorted(restore(expr) for expr in self._factors if expr != self._alias)
        if jumps:
            raise InputError(
                f"{self.name!r} has no slope, as {jumps[0]} may jump. Make that a column of its "
                "own, or write a kink with np.maximum."
            )

    def _curve(self, chosen: Array, x: Array) -> Array:
        """The coded columns of the `chosen` rows, with the variable set to `x`."""
        terms = self._terms
        rows = terms.rows
        if not terms.look_around:
            rows = rows.take(chosen).reset_index(drop=True)
            return terms.evaluate(rows.assign(**{self._alias: x}), strict=False)
        every = rows[self._alias].to_numpy(copy=True)  # another variable's mean needs all rows
        every[chosen] = x
        return terms.evaluate(rows.assign(**{self._alias: every}), strict=False)[:, chosen]
