"""The correlation that other software for copula corrections calls ρ.

It is the correlation of the structural residual y - β'x - γz with the normal score of the
endogenous regressor z, or for npCF with the control function. Our `rho` is a coefficient instead.
"""

import numpy as np

from endocf.engine.estimate import PointEstimate
from endocf.engine.scores import Levels, ScoreCalculator
from endocf.inference.bootstrap import row_counts, stream_key, usable, visit_controls
from endocf.inference.fitted import FittedModel
from endocf.kernels.arrays import Array

#: The number of bootstrap draws for the standard error.
DRAWS = 199


def has_correlation(estimate: PointEstimate) -> bool:
    """Whether this is a linear model with a copula correction."""
    return estimate.method.normal_scores and estimate.family.linear


def normal_scores(estimate: PointEstimate, variables: Array, weight: Array) -> Array:
    """The scores of (variables, cells) under the fit's rule, given the weights of the cells."""
    n = round(weight.sum())
    levels = [Levels(values) for values in variables]
    scores = np.zeros((1, *variables.shape))  # a batch of one draw
    calculator = ScoreCalculator(estimate.rank_rule, n)
    calculator.levels(levels, weight[None], np.array([float(n)]), scores)
    return scores[0]


def structural_residual(estimate: PointEstimate, params: Array, values: Array, y: Array) -> Array:
    """y - β'x - γz by sorted row, given the regressors' `values` by cell."""
    layout = estimate.sample.layout
    regressors = layout.as_written(values[: layout.n_regressors])
    return y - estimate.sample.cells.expand(params[: layout.n_regressors] @ regressors)


def correlations(estimate: PointEstimate) -> Array:
    """The correlation for each endogenous regressor."""
    cells, basis = estimate.sample.cells, estimate.sample.basis
    scores = estimate.controls
    if not estimate.first_stages:
        scores = normal_scores(estimate, basis.raw_endogenous, basis.weight)
    residual = structural_residual(estimate, estimate.params, cells.values, cells.y)
    return _weighted_correlations(residual, cells.expand(scores), cells.weighted(np.ones(cells.n)))


def correlation_std_errors(fitted: FittedModel) -> Array:
    """The standard deviation of `correlations` over draws that repeat every step of the fit.

    The draws keep the fit's clusters or blocks. The result is NaN if the fit has no standard
    errors, or has two-way clusters.
    """
    estimate, inference = fitted.estimate, fitted.inference
    cells = estimate.sample.cells
    key = stream_key(inference.seed)
    n_endogenous = len(estimate.sample.layout.endogenous)
    by_draw = np.full((DRAWS, n_endogenous), np.nan)

    def visit(draw: int, params: Array, controls: Array) -> None:
        by_draw[draw] = _in_draw(estimate, row_counts(cells, key, draw), params, controls)

    if not inference.estimates_only and cells.crossed is None:
        visit_controls(
            estimate, DRAWS, inference.seed, inference.threads, inference.progress, visit
        )
    kept = by_draw[usable(by_draw)]
    if len(kept) < 2:
        return np.full(n_endogenous, np.nan)
    return kept.std(axis=0, ddof=1)


def _in_draw(estimate: PointEstimate, counts: Array, params: Array, scores: Array) -> Array:
    """`correlations` in the draw that has these `counts` by sorted row."""
    cells, panel = estimate.sample.cells, estimate.sample.panel
    weight, _ = cells.totals(counts, cells.y)
    if not estimate.first_stages:
        scores = normal_scores(estimate, estimate.sample.basis.raw_endogenous, weight)
    residual = structural_residual(estimate, params, cells.values, cells.y)
    if panel is not None:
        residual = panel.demean(residual, weight)
    row_weights = cells.weighted(counts.astype(float))
    return _weighted_correlations(residual, cells.expand(scores), row_weights)


def _weighted_correlations(residual: Array, scores: Array, weight: Array) -> Array:
    used = weight > 0
    covariance = np.cov(residual[used], scores[:, used], aweights=weight[used])
    return covariance[0, 1:] / np.sqrt(covariance[0, 0] * np.diag(covariance)[1:])
