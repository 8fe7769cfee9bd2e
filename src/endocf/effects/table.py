"""Choose the variables whose effects can be given and the points to give them at, and give them."""

from collections.abc import Mapping, Sequence
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from endocf.design.variables import NotEstimableError, Setting, Variable, VariableTerms
from endocf.effects.marginal import Change, MarginalEffects
from endocf.errors import InputError
from endocf.inference.fitted import Fitted
from endocf.kernels.arrays import Array

MOST_LEVELS = 50  # of a category whose effects are given unasked
MOST_POINTS = 200


class Effects(NamedTuple):
    terms: list[str]
    values: Array
    std_errors: Array
    degrees: Array
    points: pd.DataFrame  # for each effect, the values that variables were set to
    left_out: list[str]  # a sentence for each variable or level


def average_effects(fitted: Fitted, named: Sequence[str], at: Any = None) -> Effects:
    """Compute the effects of the `named` variables, or of all, at each point of `at`."""
    coding, aliases = fitted.design.coding, fitted.design.coding.aliases
    regressors = aliases.columns_in(" ".join(map(str, coding.spec.terms)))
    changes, points, left_out = [], list[Any](), list[str]()
    for point in _points(fitted, at):
        for name in named or [name for name in coding.variables if name in regressors]:
            variable = Variable(coding, fitted.design.sample, name, point)
            try:
                if not named and len(variable.levels or ()) > MOST_LEVELS:
                    raise InputError(f"{name!r} has over {MOST_LEVELS} levels. Ask for it by name.")
                change = _shifted(fitted, Change.of(variable, left_out), point)
            except InputError as exception:
                if named and not (point and isinstance(exception, NotEstimableError)):
                    raise
                left_out.append(str(exception))
            else:
                changes.append(change)
                points += [point] * len(change.terms)
    left_out = [*dict.fromkeys(left_out)]
    if not changes:
        raise InputError(" ".join(["No variable has a marginal effect.", *left_out]))
    effects = MarginalEffects(fitted.estimate, changes)
    std_errors = effects.std_errors(fitted.inference, fitted.covariance, fitted.draws)
    degrees = fitted.degrees(effects.gradient)
    return Effects(
        effects.terms, effects.values, std_errors, degrees, pd.DataFrame(points), left_out
    )


def _shifted(fitted: Fitted, change: Change, point: Mapping[str, Any]) -> Change:
    """Add to a change what the fixed values add to the regressors, if the mean is not linear."""
    sample = fitted.design.sample
    if not point or sample.family.linear:
        return change
    terms = VariableTerms(fitted.design.coding, sample, point, point)
    moved = terms.evaluate(terms.rows) - terms.evaluate(terms.actual)
    terms.require_estimable(moved, f"The outcome at {dict(point)}")
    columns, values = terms.setting(moved)
    replaced = np.isin(columns, change.columns) & (change.slope is None)  # by each level's own
    return change._replace(shift=Setting(columns[~replaced], values[~replaced]))


def _points(fitted: Fitted, at: Any) -> list[dict[str, Any]]:
    """Every combination of the values in `at`."""
    coding, sample = fitted.design.coding, fitted.design.sample
    if at is None or (isinstance(at, str) and at == "overall"):
        return [{}]
    if isinstance(at, str) and at in ("mean", "median"):
        variables = (Variable(coding, sample, name) for name in coding.variables)
        at = {each.name: at for each in variables if not each.is_category}
    if not isinstance(at, Mapping):
        raise InputError(
            "at must be 'mean', 'median', or a dict of variables and their values, such as "
            f"{{'age': [30, 50]}}; got {at!r}."
        )
    choices = {}
    for name, given in at.items():
        variable = Variable(coding, sample, name)
        values = [*given] if np.ndim(given) == 1 else [given]
        choices[name] = [_value(fitted, variable, value) for value in values]
    if not 0 < np.prod([len(values) for values in choices.values()]) <= MOST_POINTS:
        raise InputError(f"at must give between 1 and {MOST_POINTS} combinations of values.")
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def _value(fitted: Fitted, variable: Variable, value: Any) -> Any:
    name, cells = variable.name, fitted.design.sample.cells
    if variable.is_category:
        levels = [*(variable.levels or {}).values()]
        if np.ndim(value) or value not in levels:
            listed = ", ".join(map(repr, levels[:8])) + ", ..." * (len(levels) > 8)
            raise InputError(f"at: {value!r} is not a level of {name!r}, which has {listed}.")
        return levels[levels.index(value)]
    values, weight = variable.values.to_numpy(), cells.weighted(np.ones(cells.n))
    if isinstance(value, str) and value in ("mean", "median"):
        if value == "mean":
            return float(np.average(values, weights=weight))
        lower, upper = (
            np.quantile(v, 0.5, weights=weight, method="inverted_cdf") for v in (values, -values)
        )
        return float(lower - upper) / 2
    if not (isinstance(value, Real | np.bool_) and np.isfinite(float(value))):
        raise InputError(f"at: {name!r} needs a finite number, 'mean' or 'median'; got {value!r}.")
    return float(value)
