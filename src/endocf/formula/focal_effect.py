"""The one effect that summarises a regressor. F, the checks and every analysis refer to it.

It is the regressor's coefficient if that is the effect. Otherwise it is the average effect that
`Result.marginal_effects` gives, with any lags held fixed. That is the case if the variable also has
powers, interactions or group slopes, and for a binary outcome, whose coefficients a control
function rescales. Unlike a coefficient, the average effect does not change if a moderator is
centred. It is in the units of the regressor: for log(price) it is per unit of the logarithm.

In y ~ z + diff(z), the coefficient that z has in y ~ z + lag(z) is the sum of two. It is called the
current effect.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from endocf.errors import InputError
from endocf.formula.changes import Change
from endocf.formula.derivatives import Setting, Variable
from endocf.formula.design import Design
from endocf.formula.expressions import is_code
from endocf.formula.term_columns import (
    SharedVariableError,
    factor_named,
    spelling_of,
    with_terms_as_columns,
)
from endocf.kernels.arrays import Array

COEFFICIENT = "coefficient"
AVERAGE = "average effect"
CURRENT = "current effect"


class FocalEffect(NamedTuple):
    """The effect of one regressor, for any method that is fitted to the same sample."""

    term: str  # the regressor, or for group slopes the variable that they share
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
    name = layout.names[column]
    variables = design.sources[column]
    alone = _is_alone(design, variables)  # no other regressor uses its variables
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


def moderators_of(design: Design, which: int) -> list[str]:
    """The other variables in the terms that are built from an endogenous regressor."""
    layout = design.sample.layout
    coding = design.coding
    column = layout.endogenous[which]
    own = design.sources[column]
    found: set[str] = set()
    for j in layout.regressors[len(layout.exogenous) :]:
        if own <= design.sources[j]:
            found |= design.sources[j]
    if any(each.columns[0] == column for each in layout.group_slopes):
        for term, span in coding.spec.term_indices.items():
            if column in coding.position[list(span)]:
                found |= coding.aliases.columns_in(str(term))
    return sorted(found - own)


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
    try:
        return _first_change(design, column, variables)
    except InputError as exception:
        return str(exception)


def _first_change(design: Design, column: int, variables: set[str]) -> Change:
    """The change in the regressor's own units if it has one, and else in those of its variable."""
    for name in _terms_made_of(design, column, variables):
        with suppress(InputError):
            return _change_of_term(design, column, variables, name)
    if len(variables) != 1:
        name = design.sample.layout.names[column]
        raise InputError(f"{name!r} is made of several variables. Make it a column of its own.")
    (name,) = variables
    change = Change.of(variable_named(design, name))
    if len(change.terms) > 1:
        raise InputError(f"{name!r} has more than two levels, so it has several effects.")
    return change._replace(terms=[name])


def _terms_made_of(design: Design, column: int, variables: set[str]) -> Iterator[str]:
    """The factors that use these variables, starting with the factor of `column`.

    The search ends at the first regressor that uses them as a plain column, or in several factors.
    """
    coding = design.coding
    aliases = coding.aliases
    term_of = {}
    for term, span in coding.spec.term_indices.items():
        for position in coding.position[list(span)].tolist():
            term_of[position] = term
    seen = set()
    for j in [column, *_related(design, variables)]:
        factors = [each for each in term_of[j].factors if variables & aliases.columns_in(each.expr)]
        if len(factors) != 1 or not is_code(factors[0]):
            return
        code = factors[0].expr
        if code not in seen:
            seen.add(code)
            yield aliases.restore(code)


def _change_of_term(design: Design, column: int, variables: set[str], name: str) -> Change:
    """The change of a term such as log(p), I(p/cpi) or diff(p)."""
    layout = design.sample.layout
    is_endogenous = column in layout.endogenous
    change = change_named(design, name, by_chain_rule=is_endogenous)
    if not set(_related(design, variables)) <= set(change.columns):
        raise InputError(f"The variables of {name!r} also enter other terms.")
    if layout.rewriting is None or layout.names[column] == layout.written_names[column]:
        return change
    if column in layout.separated_lags or change.slope is None:
        raise InputError(f"{name!r} mixes several periods.")
    # The sample has z in place of a term such as I(lag(z) - z), so the slope is that in z.
    columns, slopes = change.slope
    factors = np.where(columns == column, 1, layout.rewriting.loadings[column, column])
    slope = Setting(columns, slopes * factors[:, None])
    return change._replace(terms=[layout.names[column]], slope=slope)


def variable_named(design: Design, name: str, point: Mapping[str, Any] | None = None) -> Variable:
    """A column of the data or a term of the formula, to be changed while its lags stay fixed.

    `point` has the values that other columns or terms are set to.
    """
    point = point or {}
    coding = with_terms_as_columns(design.coding, [*point, name])
    held = design.sample.layout.separated_lags
    if _moderates_a_lag(design, _variables_behind(design, name)):
        held = ()
    name = spelling_of(coding, name)
    return Variable(coding, design.sample, name, point, hold_lags=True, held=held)


def _variables_behind(design: Design, name: str) -> set[str]:
    coding = design.coding
    if name in coding.variables:
        return {name}
    return coding.aliases.columns_in(factor_named(coding, name).expr)


def change_named(
    design: Design,
    name: str,
    point: Mapping[str, Any] | None = None,
    left_out: list[str] | None = None,
    *,
    by_chain_rule: bool = True,
) -> Change:
    """The change of the sample's columns that defines the effect of a variable or of a term.

    A term needs the chain rule if its variable also enters in another form, as in log(p) + p, or if
    the `point` sets that variable. `left_out` is as for `Change.of`.
    """
    variables = _variables_behind(design, name)
    if name not in design.coding.variables and variables & set(point or ()):
        return _by_chain_rule(design, name, point)
    try:
        return Change.of(variable_named(design, name, point), left_out)
    except SharedVariableError:
        if not by_chain_rule or name in design.coding.variables:
            raise
        return _by_chain_rule(design, name, point)


def _by_chain_rule(design: Design, name: str, point: Mapping[str, Any] | None) -> Change:
    """The slopes in a term's variable, divided by the term's own slope in that variable."""
    name = spelling_of(design.coding, name)
    layout = design.sample.layout
    variables = _variables_behind(design, name)
    if len(variables) == 1 and name in layout.names:
        change = Change.of(variable_named(design, min(variables), point))
        if change.slope is not None:
            columns, slopes = change.slope
            own = slopes[columns == layout.names.index(name)]
            if own.size and ((own > 0).all() or (own < 0).all()):
                return change._replace(terms=[name], slope=Setting(columns, slopes / own))
    raise InputError(
        f"{name!r} has no effect of its own, because its variables also enter other terms or are "
        "set to fixed values. Ask for the effect of a variable instead."
    )


def written_change(
    design: Design, name: str, point: Mapping[str, Any], left_out: list[str]
) -> Change:
    """`change_named`, as a change of the regressors that the user wrote."""
    sample = design.sample
    variables = _variables_behind(design, name)
    if sample.layout.rewriting is None or _moderates_a_lag(design, variables):
        return change_named(design, name, point, left_out)
    if name in sample.layout.names and not point:
        column = sample.layout.names.index(name)
        if column in sample.layout.endogenous:
            return focal_effect(design, sample.layout.endogenous.index(column)).change
    return change_named(design, name, point, left_out).as_written(sample)
