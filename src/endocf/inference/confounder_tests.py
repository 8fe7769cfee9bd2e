"""Tests of a fit against the other model of the confounder. These tests are ours.

In the transform model the first-stage error e is a transform of a normal confounder, and E[u | e]
is a multiple of the normal score of e. In the additive model e is the sum of that confounder and an
exogenous component, and E[u | e] is a multiple of ψ(e) = -f'/f. So if one model is true, the
control function of the other has a coefficient of zero. See docs/confounder-models.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from endocf.engine.estimate import PointEstimate, estimate_of
from endocf.engine.method import ConfounderModel, two_valued
from endocf.errors import InputError
from endocf.inference.analytic import variance
from endocf.inference.specification import Specification, SteinSpecification, specification_of
from endocf.kernels.arrays import Array
from endocf.methods import ADDITIVE, DEFAULT, METHODS
from endocf.methods.hinges import FINE_KNOTS, Hinges, UsesSteinsLemma

#: The method that represents each model of the confounder.
METHOD_OF = {ConfounderModel.TRANSFORM: DEFAULT, ConfounderModel.ADDITIVE: ADDITIVE}


def other_model(estimate: PointEstimate) -> ConfounderModel | None:
    """The other model of the confounder, or None. Only a linear outcome has methods for both."""
    if estimate.method.confounder_model is None or not estimate.family.linear:
        return None
    return (
        ConfounderModel.ADDITIVE
        if estimate.method.confounder_model is ConfounderModel.TRANSFORM
        else ConfounderModel.TRANSFORM
    )


def refit_under(estimate: PointEstimate, confounder_model: ConfounderModel) -> PointEstimate:
    """Fit the same sample by the default method of `confounder_model`. May raise InputError."""
    return estimate_of(estimate.sample, METHODS[METHOD_OF[confounder_model]])


class Comparison:
    """A fit's specification tests, with the other model's control function as an added term.

    Attributes
    ----------
    specification : Specification
    possible : bool
        Whether that control function could be added, so that `specification.confounder_model` may
        be called.
    """

    def __init__(self, estimate: PointEstimate) -> None:
        self.estimate = estimate = estimate.for_checks()
        confounder_model, basis = other_model(estimate), estimate.sample.basis
        binary = confounder_model and any(map(two_valued, basis.raw_endogenous))
        self.possible = confounder_model is not None and not binary
        if self.possible and confounder_model is ConfounderModel.ADDITIVE:
            additive_controls = Hinges(basis, FINE_KNOTS).control_functions()
            self.specification = Specification(estimate, additive_controls)
        elif self.possible:
            try:
                scores = refit_under(estimate, ConfounderModel.TRANSFORM).controls
            except InputError:
                self.possible = False
            else:
                self.specification = SteinSpecification(estimate, scores)
        if not self.possible:
            self.specification = specification_of(estimate)


class VariancePattern(NamedTuple):
    """How well the variance of the outcome matches the pattern that the additive model predicts."""

    ratio: float  # the estimated slope on the pattern, divided by the predicted slope
    pvalue: float  # one-sided, for the null of a zero slope
    other_pvalue: float  # one-sided, for the null of no further trend in the normal score


def variance_pattern(additive: PointEstimate, score: Array, which: int) -> VariancePattern:
    """Regress an additive fit's squared residuals on one regressor's -ψ'(s), and on its `score`.

    In the additive model Var(u | s) = Var(u) - ρ² ψ'(s), with ρ = Cov(s, u): the error is more
    informative about the confounder where its log density is more curved. The formula assumes that
    the rest of u has a constant variance, so it counts as evidence only where the data match it.
    """
    basis, cells = additive.sample.basis, additive.sample.cells
    assert isinstance(additive.control_functions, UsesSteinsLemma)
    hinges = additive.control_functions.hinges
    squares = additive.residuals**2
    squares -= cells.weighted(squares).mean()

    def slope_on(variable: Array) -> tuple[float, float]:
        """The slope of the squares on a variable of mean zero, and its t statistic."""
        products = cells.weighted(cells.expand(variable) * squares)
        spread = np.sqrt(variance(cells, products[None])[0][0, 0])
        return products.mean() / basis.mean(variable**2), products.sum() / spread

    pattern, score = -hinges.slopes(additive.controls[which], which), basis.standardised(score)
    pattern -= basis.mean(pattern)
    with np.errstate(divide="ignore", invalid="ignore"):
        slope, t = slope_on(pattern)
        further = score - pattern * basis.mean(pattern * score) / basis.mean(pattern**2)
        trend = slope_on(further)[1] * np.sign(slope_on(score)[0])
        return VariancePattern(slope / additive.rho[which] ** 2, ndtr(-t), ndtr(-trend))
