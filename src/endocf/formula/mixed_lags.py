"""Separate the lags from terms that mix an endogenous regressor with its own past.

y ~ z + diff(z) is the model y ~ z + lag(z), so lag(z) belongs in the first stage. If the regressors
span such a predetermined variable, it replaces one of them in the sample and becomes a covariate.
The span of the regressors stays the same, and `Layout.rewriting` maps the coefficients back.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from formulaic import ModelSpec
from formulaic.parser.types import Term
from scipy.linalg import solve_triangular

from endocf.engine.layout import Layout, Rewriting
from endocf.errors import InputError
from endocf.formula.lag_pieces import pieces_of, uses_other_periods
from endocf.formula.model_matrix import Rows, evaluate
from endocf.formula.precomputed import computed
from endocf.formula.roles import Source, is_category
from endocf.formula.selection import Selection
from endocf.formula.term_variables import variables_in, variables_of
from endocf.kernels.arrays import Array

_SPANNED = 1e-10  # a variable is spanned if a smaller share of its norm is left
_INVOLVED = 1e-7  # a column is part of a variable if it makes up this share of its spread


class Piece(NamedTuple):
    """A variable that could replace a regressor."""

    name: str
    factors: tuple[str, ...]  # the code of each factor that it is made of
    values: Array  # by row
    column: int  # the regressor that it was taken from


class PeriodReader:
    """Tells in which periods a factor's code uses the endogenous variables."""

    def __init__(self, endogenous: Sequence[Source], outcome: Source, rows: Rows) -> None:
        self.endogenous = endogenous
        self._outcome = outcome
        self._aliases = rows.aliases

    def is_current(self, code: str) -> bool:
        """Whether the code uses an endogenous variable in its own period, or in a later one."""
        used = variables_of([code], self._aliases)
        return any(source.is_current_in(used) for source in self.endogenous)

    def is_past(self, code: str) -> bool:
        """Whether the code is a lag of an endogenous variable or of the outcome."""
        if self.is_current(code):
            return False
        used = variables_of([code], self._aliases)
        return any(source.lagged_in(used) for source in (*self.endogenous, self._outcome))

    def mixed_factor(self, term: Term) -> str | None:
        """The factor of a term that mixes periods, if all its other factors are exogenous."""
        current = [factor.expr for factor in term.factors if self.is_current(factor.expr)]
        if len(current) == 1 and any(map(self.is_past, pieces_of(current[0]))):
            return str(current[0])
        return None


class Separated(NamedTuple):
    """The variables of a model after its lags were separated."""

    layout: Layout
    values: Array  # (variables, rows)
    lags: dict[int, Piece]  # by the column that each has replaced


def separate_lags(
    layout: Layout,
    values: Array,
    terms: Sequence[Term],
    periods: PeriodReader,
    evaluator: "PieceEvaluator",
    *,
    absorbs: bool,
) -> Separated | None:
    """Replace regressors by the lags that they span; None if there is nothing to replace.

    `values` is (variables, rows), and `terms` has the term of each variable. The regressors must
    not be collinear. `absorbs` says whether fixed effects take the place of the intercept.
    """
    terms = terms[: layout.n_regressors]
    mixed = {term: periods.mixed_factor(term) for term in dict.fromkeys(terms)}
    pieces: list[Piece] = []
    for term, factor in mixed.items():
        if factor is not None:
            past = [code for code in pieces_of(factor) if periods.is_past(code)]
            pieces += evaluator.pieces(term, factor, past)
    if not pieces:
        return None

    named = [source.term for source in periods.endogenous]
    current = []  # the regressors that use an endogenous variable in its own period
    for j, term in enumerate(terms):
        if any(periods.is_current(factor.expr) for factor in term.factors):
            current.append(j)
    replaceable = [j for j in current if terms[j] not in named]
    # The terms that stay should be written like the endogenous one: z:w with z, and diff(z):w with
    # diff(z). Its average effect can then be read from them.
    endogenous_is_mixed = any(mixed.get(term) for term in named)
    if endogenous_is_mixed:
        preferred = [j for j in replaceable if mixed[terms[j]] is None]
    else:
        preferred = [j for j in replaceable if mixed[terms[j]] is not None]
    exogenous = [j for j in range(len(values)) if j not in current]
    columns = _Columns(layout, values, exogenous, absorbs)

    lags: dict[int, Piece] = {}
    for piece in columns.spanned(pieces):
        involved = [j for j in columns.parts_of(piece) if j in replaceable and j not in lags]
        if not involved or columns.is_in_first_stage(piece):
            continue
        # Replace a preferred column if possible, and then the one that the piece was taken from.
        column = min(involved, key=lambda j: (j not in preferred, j != piece.column, j))
        columns.put(column, piece)
        columns.first_stage.append(column)
        lags[column] = piece

    # With endogenous="z" in y ~ diff(z) + lag(z), the control function is that of z.
    for source in periods.endogenous:
        factor = mixed.get(source.term)
        if factor is None or not source.named_by_column or len(source.term.factors) > 1:
            continue
        levels = [code for code in pieces_of(factor) if not uses_other_periods(code)]
        current_levels = [code for code in levels if periods.is_current(code)]
        for piece in evaluator.pieces(source.term, factor, current_levels):
            if set(columns.parts_of(piece)) - set(columns.first_stage) == {piece.column}:
                columns.put(piece.column, piece)
                break

    if tuple(columns.names) == layout.names:
        return None
    rewritten = replace(
        layout,
        names=tuple(columns.names),
        exogenous=tuple(sorted({*layout.exogenous, *lags})),
        rewriting=Rewriting(layout.names, tuple(lags), columns.combinations, columns.loadings()),
    )
    return Separated(rewritten, columns.values, lags)


class PieceEvaluator:
    """Computes pieces of terms on the fit's rows. `names` are those of the regressors."""

    def __init__(
        self, selection: Selection, rows: Rows, spec: ModelSpec, names: Sequence[str]
    ) -> None:
        self._selection = selection
        self._rows = rows
        self._spec = spec
        self._column_of = {name: j for j, name in enumerate(names)}

    def pieces(self, term: Term, factor: str, codes: Sequence[str]) -> Iterator[Piece]:
        """The columns of a term, with each of the `codes` in place of its `factor`."""
        restore = self._rows.aliases.restore
        names = [self._spec.column_names[j] for j in self._spec.term_indices[term]]
        multipliers = self._multipliers(term, factor)
        if multipliers is None or len(multipliers) != len(names):  # as with a spline
            return
        others = [each.expr for each in term.factors if each.expr != factor]
        for code in codes:
            values = self._values(code)
            if values is None:
                continue
            for name, multiplier in zip(names, multipliers, strict=True):
                column = self._column_of.get(restore(name))
                if column is not None:  # a redundant column was dropped
                    new_name = restore(name.replace(factor, code))
                    product = values * multiplier + 0.0  # adding zero turns -0.0 into 0.0
                    yield Piece(new_name, (code, *others), product, column)

    def _multipliers(self, term: Term, factor: str) -> Array | None:
        """The term's columns with the `factor` set to one, as (columns, rows)."""
        rows = self._rows
        if any(each.expr == factor and is_category(each, self._spec) for each in term.factors):
            return None
        if len(term.factors) == 1:
            return np.ones((1, len(rows.labels)))
        rewritten = rows.precomputed.rewritten | {factor: "_one_"}
        at_one = replace(
            rows,
            columns=rows.frame.assign(_one_=1.0),
            precomputed=replace(rows.precomputed, rewritten=rewritten),
        )
        try:
            return evaluate(self._spec.subset([term], ordering="none"), at_one)[0]
        except InputError:
            return None

    def _values(self, code: str) -> Array | None:
        """The values of a piece, or None unless it is a number in every row of the fit."""
        groups = self._selection.groups
        try:
            values = computed(code, self._selection.given, self._rows.aliases, groups.calendar)
            values = np.asarray(values, np.float64)[groups.keep]
        except (InputError, ValueError):
            return None
        return values if np.isfinite(values).all() else None


class _Columns:
    """The variables of a model, while pieces replace some of its regressors."""

    def __init__(
        self, layout: Layout, values: Array, first_stage: list[int], absorbs: bool
    ) -> None:
        self.names = list(layout.names)
        self.values = values.copy()
        self.first_stage = first_stage
        self._n_regressors = layout.n_regressors
        self._has_instruments = layout.n_instruments > 0
        #: Row j gives column j as a combination of the regressors as they were written.
        self.combinations = np.eye(layout.n_regressors)
        n_constants = 1 if absorbs else 0  # absorbed effects span the constant
        self._constant = np.ones((n_constants, values.shape[1]))
        written = np.vstack([values[: layout.n_regressors], self._constant])
        self._axes, self._triangle = np.linalg.qr(written.T)
        self._sizes = np.array([_size(row) for row in written])

    def _present_sizes(self) -> Array:
        return np.array([_size(row) for row in self.values[: self._n_regressors]])

    def loadings(self) -> Array:
        """Row j gives the written regressor j as a combination of the present columns."""
        loadings = np.linalg.inv(self.combinations)
        written_sizes = self._sizes[: self._n_regressors, None]
        negligible = np.abs(loadings) * self._present_sizes() < _SPANNED * written_sizes
        return np.where(negligible, 0.0, loadings)

    def _residual(self, values: Array) -> Array:
        return values - self._axes @ (values @ self._axes)

    def _on_written(self, values: Array) -> Array:
        """The coefficients of a spanned variable on the written regressors and any constant."""
        found = solve_triangular(self._triangle, values @ self._axes)
        return _tidied(found, self._sizes, _size(values))

    def spanned(self, pieces: Sequence[Piece]) -> Iterator[Piece]:
        """The pieces that the regressors span, and then such combinations of the other pieces."""
        others = []
        for piece in pieces:
            if _is_nothing(self._residual(piece.values), piece.values):
                yield piece
            else:
                others.append(piece)
        # A sum of pieces is spanned if their residuals cancel, as in z + z.rolling(3).mean().
        independent: list[Piece] = []
        residuals = np.empty((0, self.values.shape[1]))
        for piece in reversed(others):
            residual = self._residual(piece.values)
            slopes = np.linalg.lstsq(residuals.T, residual)[0]
            if not _is_nothing(residual - slopes @ residuals, piece.values):
                independent.append(piece)
                residuals = np.vstack([residuals, residual])
                continue
            sizes = np.array([_size(each.values) for each in independent])
            total = _sum_of(piece, independent, _tidied(-slopes, sizes, _size(piece.values)))
            if not _is_nothing(total.values, piece.values):
                yield total

    def parts_of(self, piece: Piece) -> list[int]:
        """The present columns that add up to a piece; none if they do not span it."""
        if not _is_nothing(self._residual(piece.values), piece.values):
            return []
        on_written = self._on_written(piece.values)[: self._n_regressors]
        on_present = np.linalg.solve(self.combinations.T, on_written)
        on_present = _tidied(on_present, self._present_sizes(), _size(piece.values))
        return np.flatnonzero(on_present).tolist()

    def is_in_first_stage(self, piece: Piece) -> bool:
        """Whether the user has already put a piece into the first stage, as an instrument."""
        if not self._has_instruments:
            return False
        given = np.vstack([self.values[self.first_stage], self._constant])
        axes = np.linalg.qr(given.T)[0]
        return _is_nothing(piece.values - axes @ (piece.values @ axes), piece.values)

    def put(self, column: int, piece: Piece) -> None:
        """Replace a column by a piece."""
        coefficients = self._on_written(piece.values)
        self.names[column] = piece.name
        self.combinations[column] = coefficients[: self._n_regressors]
        # Fixed effects absorb any constant, and without it the combination is exact.
        self.values[column] = piece.values - coefficients[self._n_regressors :].sum()


def _size(values: Array) -> float:
    """The standard deviation of a variable, or its value if it is constant."""
    if values.min() == values.max():
        return float(abs(values[0]))
    return float(values.std())


def _is_nothing(part: Array, whole: Array) -> bool:
    """Whether a part of a variable, such as its residual, is only rounding error."""
    return bool(np.linalg.norm(part) <= _SPANNED * np.linalg.norm(whole))


def _tidied(coefficients: Array, sizes: Array, total: float) -> Array:
    """Remove the rounding error from coefficients such as 0, 1 and 1/2, so that ties stay exact."""
    tidied = np.zeros(len(coefficients))
    for j in np.flatnonzero(np.abs(coefficients) * sizes > _INVOLVED * total):
        simple = float(Fraction(coefficients[j]).limit_denominator(1000))
        is_simple = abs(simple - coefficients[j]) <= _SPANNED * abs(simple)
        tidied[j] = simple if is_simple else coefficients[j]
    return tidied


def _sum_of(first: Piece, others: Sequence[Piece], weights: Array) -> Piece:
    """The piece that adds a weighted sum of the `others` to the `first`."""
    name, factors, values = first.name, first.factors, first.values
    for j in np.flatnonzero(weights)[::-1]:
        name += " + " if weights[j] > 0 else " - "
        if abs(weights[j]) != 1:
            name += f"{abs(weights[j]):.6g} * "
        name += others[j].name
        factors += others[j].factors
        values = values + weights[j] * others[j].values
    return Piece(f"I({name})", factors, values, first.column)


class MissingLag(NamedTuple):
    """A lag that a `term` uses together with the present, but that the first stage lacks."""

    which: int  # the number of the endogenous regressor
    term: str
    lag: str


def missing_lags(
    endogenous: Sequence[Source],
    terms: Sequence[Term],
    first_stage: Sequence[Sequence[str]],
    rows: Rows,
) -> Iterator[MissingLag]:
    """Find the lags that could not be separated, at most one for each endogenous regressor.

    `terms` are those outside the first stage. `first_stage` has the factors of each of its columns.
    """
    aliases = rows.aliases
    for which, source in enumerate(endogenous):
        used = {}  # the lags in each term that uses the regressor in its own period
        for term in terms:
            if source.is_current_in(variables_in(term.factors, aliases)):
                used[term] = _lags_in([factor.expr for factor in term.factors], source, rows)
        # A model of diff(z) alone is a model of another variable, which needs no lag of z.
        if all(used.values()):
            continue
        present: set[tuple[str, int]] = set()
        for factors in first_stage:
            if all(source.lagged_in(variables_of([code], aliases)) for code in factors):
                present.update(_lags_in(factors, source, rows))
        lacking = []
        for term, lags in used.items():
            lacking += [(term, lag) for lag in sorted(lags - present)]
        if lacking:
            term, (variable, k) = lacking[0]
            # The lag of log(p) is the one that a first stage for log(p) needs.
            if len(source.term.factors) == 1 and not used.get(source.term):
                k -= source.variables[variable].lag
                variable = source.name
            lag = f"lag({variable})" if k == 1 else f"lag({variable}, {k})"
            yield MissingLag(which, aliases.restore(str(term)), lag)


def _lags_in(factors: Sequence[str], source: Source, rows: Rows) -> set[tuple[str, int]]:
    """The lags of an endogenous regressor's variables in some factors, as (variable, periods)."""
    found: set[tuple[str, int]] = set()
    for code in factors:
        for piece in pieces_of(code):
            used = variables_of([piece], rows.aliases)
            found.update((name, used[name].lag) for name in source.lagged_in(used))
    return found
