"""The one number that stands for the effect of an endogenous regressor when fits are compared.

It is the regressor's coefficient where that is the effect. Otherwise it is the average effect that
`Result.marginal_effects` gives: where the variable has powers or interactions too, and for a binary
outcome, whose coefficients a control function rescales.
"""

from typing import NamedTuple

import numpy as np

from endocf.core.estimate import Estimate
from endocf.design.build import Design
from endocf.design.variables import Variable
from endocf.effects.marginal import Change, MarginalEffects
from endocf.errors import InputError
from endocf.inference.degrees import critical_value
from endocf.inference.fitted import Fitted
from endocf.kernels.arrays import Array

COEFFICIENT, AVERAGE = "coefficient", "average effect"


class FocalEffect(NamedTuple):
    """The effect of one endogenous regressor, for any method that is fitted to the same sample."""

    term: str  # the regressor, or for an average effect the variable behind it
    measure: str
    column: int  # of the regressor
    change: Change

    def of(self, fitted: Fitted) -> dict[str, float]:
        """The effect's ``estimate``, ``std_error``, ``conf_low`` and ``conf_high`` (95%)."""
        estimate, j = fitted.estimate, self.column
        value, std_error = estimate.params[j], np.sqrt(fitted.covariance[j, j])
        if self.measure != COEFFICIENT:
            effects = MarginalEffects(estimate, [self.change])
            value = effects.values[0]
            std_error = effects.std_errors(fitted.inference, fitted.covariance, fitted.draws)[0]
        half = std_error * critical_value(0.05, fitted.degrees(self.gradient(estimate)))[0]
        ends = {"conf_low": value - half, "conf_high": value + half}
        return {"estimate": value, "std_error": std_error} | ends

    def gradient(self, estimate: Estimate) -> Array:
        """The effect's gradient in the coefficients, as (1, coefficients)."""
        if self.measure == COEFFICIENT:
            return np.eye(1, len(estimate.params), self.column)
        return MarginalEffects(estimate, [self.change]).gradient


def focal_effect(design: Design, which: int, *, on_outcome: bool = False) -> FocalEffect:
    """Choose the effect that stands for one endogenous regressor.

    A count model's coefficient is a proportional effect, and serves unless `on_outcome` asks for
    the effect on the outcome's scale. If the variable has no average effect, as where a term jumps,
    the regressor's own term serves, with all others fixed; with `on_outcome` that is refused.
    """
    layout, family = design.sample.layout, design.sample.family
    column = layout.endogenous[which]
    name, variables = layout.names[column], design.sources[column]
    alone = sum(variables <= other for other in design.sources[: layout.n_regressors]) == 1
    rescaled = family.binary or (on_outcome and not family.linear)
    own = Change.of_column(name, column)
    if alone and not rescaled:
        return FocalEffect(name, COEFFICIENT, column, own)
    try:
        if len(variables) > 1:
            raise InputError(f"{name!r} is made of several variables. Make it a column of its own.")
        variable = Variable(design.coding, design.sample, min(variables))
        return FocalEffect(variable.name, AVERAGE, column, Change.of(variable))
    except InputError:
        if on_outcome and not alone:
            raise
    if alone:
        return FocalEffect(name, AVERAGE, column, own)
    return FocalEffect(name, "effect through the term" if rescaled else COEFFICIENT, column, own)
