"""The one effect that summarises a regressor. F, the checks and every analysis refer to it.

It is the regressor's coefficient if that is the effect. Otherwise it is the average effect that
`Result.marginal_effects` gives, with any lags held fixed. That is the case if the variable also has
powers, interactions or group slopes, and for a binary outcome, whose coefficients a control
function rescales. Unlike a coefficient, the average effect does not change if a moderator is
centred. In y ~ z + diff(z), the coefficient that z has in y ~ z + lag(z) is the sum of two. It is
called the current effect.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from endocf.errors import InputError
from endocf.formula.changes import Change
from endocf.formula.derivatives import Setting, Variable
from endocf.formula.design import Design
from endocf.kernels.arrays import Array

COEFFICIENT, AVERAGE = "coefficient", "average effect"
CURRENT = "current effect"


class FocalEffect(NamedTuple):
    """The effect of one regressor, for any method that is fitted to the same sample."""

    term: str  # the regressor, or for an average effect the variable behind it
    measure: str
    column: int  # of the regressor
    change: Change  # of the regressors as they were written
    change_of_columns: Change  # of the sample's columns, which differ if lags were separated
    #: The effect as a combination of the coefficients; None if it is an average over the sample.
    of_coefficients: "IndexEffect | None" = None


class IndexEffect(NamedTuple):
    """An effect on the linear index: the combination `weights`·coefficients of the regressors."""

    term: str
    measure: str
    weights: Array  # (regressors,)

    def value(self, params: Array) -> float:
        return float(self.weights @ params[: len(self.weights)])

    def std_error(self, covariance: Array) -> float:
        used = np.flatnonzero(self.weights)  # other terms may have no standard error
        variance = self.weights[used] @ covariance[np.ix_(used, used)] @ self.weights[used]
        return float(np.sqrt(np.maximum(variance, 0)))


def focal_effect(design: Design, which: int, *, on_outcome: bool = False) -> FocalEffect:
    """Choose the effect that summarises an endogenous regressor.

    A count model's coefficient is a proportional effect, and is used unless `on_outcome` asks for
    the effect on the outcome's scale. If the variable has no average effect, as when a term jumps,
    the regressor's own term is used, with all others fixed. With `on_outcome` that case is refused.
    """
    layout, family = design.sample.layout, design.sample.family
    column = layout.endogenous[which]
    name, variables = layout.names[column], design.sources[column]
    alone = _is_alone(design, variables)
    rescaled = family.binary or (on_outcome and not family.linear)
    own = Change.of_column(name, column)

    def effect(term: str, measure: str, change: Change) -> FocalEffect:
        return FocalEffect(term, measure, column, change.as_written(design.sample), change)

    slope = coefficient(design, column)
    as_coefficient = effect(name, slope.measure, own)._replace(of_coefficients=slope)
    if alone and not rescaled:
        return as_coefficient
    found = _average_change(design, column, variables)
    if isinstance(found, Change):
        return effect(found.terms[0], AVERAGE, found)
    if alone:
        return effect(name, AVERAGE, own)
    if on_outcome:
        raise InputError(found)
    if rescaled:
        return effect(name, "effect through the term", own)
    return as_coefficient


def coefficient(design: Design, column: int) -> IndexEffect:
    """The coefficient of one of the sample's columns, in terms of the reported coefficients."""
    layout = design.sample.layout
    unit = np.eye(1, layout.n_regressors, column)[0]
    weights = layout.as_written(unit)
    measure = COEFFICIENT if np.array_equal(weights, unit) else CURRENT
    return IndexEffect(layout.names[column], measure, weights)


def reported_coefficient(design: Design, column: int) -> IndexEffect:
    """The coefficient of a regressor as the user wrote it."""
    layout = design.sample.layout
    weights = np.eye(1, layout.n_regressors, column)[0]
    return IndexEffect(layout.written_names[column], COEFFICIENT, weights)


def index_effect(design: Design, column: int, variables: set[str] | None = None) -> IndexEffect:
    """The effect on the index of the regressor in `column`, or of the `variables` behind it.

    In a linear model this is the focal effect.
    """
    variables = variables or design.sources[column]
    if not _is_alone(design, variables):
        found = _average_change(design, column, variables)
        if isinstance(found, Change):
            weights = found.mean(design.sample)
            if not _moderates_a_lag(design, variables):
                weights = design.sample.layout.as_written(weights)
            return IndexEffect(found.terms[0], AVERAGE, weights)
    return coefficient(design, column)


def index_effects(design: Design) -> list[IndexEffect]:
    """The effect of each endogenous regressor on the index."""
    return [index_effect(design, column) for column in design.sample.layout.endogenous]


def _related(design: Design, variables: set[str]) -> list[int]:
    """The regressors that use all of these variables."""
    sources = design.sources[: design.sample.layout.n_regressors]
    return [j for j, other in enumerate(sources) if variables <= other]


def _is_alone(design: Design, variables: set[str]) -> bool:
    return len(_related(design, variables)) == 1


def _moderates_a_lag(design: Design, variables: set[str]) -> bool:
    """Whether these variables are part of a separated lag, as w is in diff(z):w."""
    return any(variables <= design.sources[j] for j in design.sample.layout.separated_lags)


def _average_change(design: Design, column: int, variables: set[str]) -> Change | str:
    """The change behind the average effect, or the reason why there is none.

    It is a change of the sample's columns. Only for the moderator of a separated lag is it one of
    the written regressors, because the formula cannot evaluate that lag at other values.
    """
    key = column, frozenset(variables)
    if key not in design.average_changes:
        found: Change | str
        try:
            found = _change_of_variable(design, column, variables)
        except InputError as exception:
            found = _change_of_term(design, column, variables) or str(exception)
        design.average_changes[key] = found
    return design.average_changes[key]


def _change_of_variable(design: Design, column: int, variables: set[str]) -> Change:
    name = design.sample.layout.names[column]
    if len(variables) != 1:
        raise InputError(f"{name!r} is made of several variables. Make it a column of its own.")
    held = () if _moderates_a_lag(design, variables) else design.sample.layout.separated_lags
    variable = Variable(design.coding, design.sample, min(variables), hold_lags=True, held=held)
    change = Change.of(variable)
    if len(change.terms) > 1:
        raise InputError(f"{min(variables)!r} has more than two levels, so it has several effects.")
    return change._replace(terms=[min(variables)])


def _change_of_term(design: Design, column: int, variables: set[str]) -> Change | None:
    """The slope in a term such as I(p/cpi) or diff(p), if it otherwise enters only in products."""
    coding, sample = design.coding, design.sample
    spans = coding.spec.term_indices.items()
    columns: dict[Any, Array] = {term: coding.position[list(span)] for term, span in spans}
    own = next(term for term, found in columns.items() if column in found)
    factors = [
        each.expr for each in own.factors if variables & coding.aliases.columns_in(each.expr)
    ]
    if len(factors) != 1:
        return None
    terms = [term for term in columns if factors[0] in (each.expr for each in term.factors)]
    moved = np.concatenate([columns[term] for term in terms])
    if len(moved) < 2 or moved.min() < 0 or not set(_related(design, variables)) <= set(moved):
        return None
    # The products are proportional to the factor, so their slopes are their values at one.
    precomputed = coding.rows.precomputed
    at_one = replace(precomputed, rewritten=precomputed.rewritten | {factors[0]: "_one_"})
    changed = replace(coding, rows=replace(coding.rows, precomputed=at_one))
    rows = coding.rows.frame.take(sample.cells.rows).reset_index(drop=True).assign(_one_=1.0)
    if factors[0] in rows:
        rows[factors[0]] = 1.0
    try:
        slopes = changed.evaluate([coding.spec.subset(terms, ordering="none")], rows)
    except InputError:
        return None
    if len(slopes) != len(moved):  # the factor has several columns, as a spline does
        return None
    name, layout = coding.aliases.restore(factors[0]), sample.layout
    if layout.rewriting is not None and layout.names[column] != layout.written_names[column]:
        if column in layout.separated_lags:
            return None
        # The sample has z in place of a term such as I(lag(z) - z), so the slope is that in z.
        name = layout.names[column]
        slopes[moved != column] *= layout.rewriting.loadings[column, column]
    return Change([name], moved, Setting(moved, slopes), [])
