"""Choose the variables whose effects can be given, and give them."""

from collections.abc import Sequence
from typing import NamedTuple

from endocf.design.variables import Variable
from endocf.effects.marginal import Change, MarginalEffects
from endocf.errors import InputError
from endocf.inference.fitted import Fitted
from endocf.kernels.arrays import Array

MOST_LEVELS = 50  # of a category whose effects are given unasked


class Effects(NamedTuple):
    terms: list[str]
    values: Array
    errors: Array
    degrees: Array
    left_out: list[str]  # a sentence for each variable


def average_effects(fitted: Fitted, named: Sequence[str]) -> Effects:
    """Of the `named` variables, or else of all that allow it."""
    coding, aliases = fitted.design.coding, fitted.design.coding.aliases
    regressors = aliases.columns_in(" ".join(map(str, coding.spec.terms)))
    changes, left_out = [], []
    for name in named or [name for name in coding.variables if name in regressors]:
        variable = Variable(coding, fitted.design.sample, name)
        try:
            if not named and len(variable.levels or ()) > MOST_LEVELS:
                raise InputError(f"{name!r} has over {MOST_LEVELS} levels. Ask for it by name.")
            changes.append(Change.of(variable))
        except InputError as error:
            if named:
                raise
            left_out.append(str(error))
    if not changes:
        raise InputError(" ".join(["No variable has a marginal effect.", *left_out]))
    effects = MarginalEffects(fitted.estimate, changes)
    errors = effects.errors(fitted.inference, fitted.covariance, fitted.draws)
    return Effects(
        effects.terms, effects.values, errors, fitted.degrees(effects.gradient), left_out
    )
