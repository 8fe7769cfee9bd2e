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
    if estimate.method.confounder_model is ConfounderModel.TRANSFORM:
        return ConfounderModel.ADDITIVE
    return ConfounderModel.TRANSFORM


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
        self.estimate = estimate.for_checks()
        specification = _with_other_control_function(self.estimate)
        self.possible = specification is not None
        if specification is None:
            specification = specification_of(self.estimate)
        self.specification: Specification = specification


def _with_other_control_function(estimate: PointEstimate) -> Specification | None:
    """The tests with the other model's control function, or None if that does not exist."""
    confounder_model = other_model(estimate)
    basis = estimate.sample.basis
    if confounder_model is None or any(map(two_valued, basis.raw_endogenous)):
        return None
    if confounder_model is ConfounderModel.ADDITIVE:
        return Specification(estimate, Hinges(basis, FINE_KNOTS).control_functions())
    try:
        scores = refit_under(estimate, ConfounderModel.TRANSFORM).controls
    except InputError:
        return None
    return SteinSpecification(estimate, scores)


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
        covariance, _ = variance(cells, products[None])
        slope = products.mean() / basis.mean(variable**2)
        return slope, products.sum() / np.sqrt(covariance[0, 0])

    pattern = -hinges.slopes(additive.controls[which], which)
    pattern -= basis.mean(pattern)
    score = basis.standardised(score)
    with np.errstate(divide="ignore", invalid="ignore"):
        pattern_slope, pattern_t = slope_on(pattern)
        score_slope, _ = slope_on(score)
        rest_of_score = score - pattern * basis.mean(pattern * score) / basis.mean(pattern**2)
        _, rest_t = slope_on(rest_of_score)
        return VariancePattern(
            ratio=pattern_slope / additive.rho[which] ** 2,
            pvalue=ndtr(-pattern_t),
            other_pvalue=ndtr(-rest_t * np.sign(score_slope)),
        )
