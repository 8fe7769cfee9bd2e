"""Covariances in closed form. docs/extensions.md derives the scores."""

import numpy as np

from endocf.core.estimate import Estimate
from endocf.kernels.arrays import Array
from endocf.kernels.ranks import score_values
from endocf.kernels.sort import dense_ranks, sort_space

_EXACT_FIT = 1e-10  # 1 - leverage below which a row is fitted by its own dummy


def classical_covariance(estimate: Estimate) -> Array:
    """The textbook s²(W'W)⁻¹, which treats the controls as data."""
    variance = np.square(estimate.residuals).sum() / estimate.df_resid
    to_terms = estimate.regression.to_terms
    return variance * to_terms @ estimate.bread @ to_terms.T


def robust_covariance(estimate: Estimate, *, generated: bool) -> Array:
    """HC3 sandwich, clustered if the sample is. `generated` adds the error in npCF's controls."""
    cells, regressors = estimate.sample.cells, estimate.regressors
    free = 1 - leverage(estimate)
    inflation = np.divide(1, free, out=np.zeros_like(free), where=free > _EXACT_FIT)
    scores = cells.expand(regressors * inflation)
    scores *= estimate.residuals
    if generated:
        for z, rho in enumerate(estimate.rho):
            error = _rank_error(estimate, z, regressors) + _slope_error(estimate, z, regressors)
            scores -= cells.expand(rho * error)
    if cells.clusters is not None:
        scores = np.array([np.bincount(cells.clusters, score) for score in scores])
        scores *= np.sqrt(scores.shape[1] / (scores.shape[1] - 1))
    influence = estimate.regression.to_terms @ estimate.bread @ scores
    if estimate.sample.nesting is not None:
        influence[estimate.sample.nesting.terms] = np.nan
    return influence @ influence.T


def leverage(estimate: Estimate) -> Array:
    """The leverage of a row of each cell, apart from terms nested in its cluster."""
    regressors, nesting = estimate.regressors, estimate.sample.nesting
    total = (regressors * (estimate.bread @ regressors)).sum(axis=0)
    return total if nesting is None else total - nesting.leverage


def fitted_exactly(estimate: Estimate) -> Array:
    return 1 - leverage(estimate) <= _EXACT_FIT


def _rank_error(estimate: Estimate, z: int, regressors: Array) -> Array:
    """How a row moves W'η̂ by lifting the rank of every residual at or above its own."""
    basis, average = estimate.sample.basis, estimate.scoring.average
    level = dense_ranks(estimate.controls[z]).astype(np.intp)
    count = np.bincount(level, basis.weight)
    step = 2 if average else 1
    rank = count.cumsum() - (count - 1) / 2 * average
    slope = np.gradient(estimate.table[step : step * basis.n + 1], 1 / step)
    moved = np.array([np.bincount(level, row * basis.weight) for row in regressors])
    moved *= slope[np.rint(step * (rank - 1)).astype(np.int64)]
    effect = moved[:, ::-1].cumsum(axis=1)[:, ::-1] - moved / 2 * average
    effect = effect.take(level, axis=1)
    return effect - basis.mean(effect)[:, None]


def _slope_error(estimate: Estimate, z: int, regressors: Array) -> Array:
    """How a row moves W'η̂ through the first-stage coefficients.

    The derivative, which holds the paper's c1, is a central difference over one standard error of
    each coefficient. That needs no density and stays finite where c1 does not.
    """
    basis, problem = estimate.sample.basis, estimate.regression.problem
    if not len(problem.spreads):  # a constant alone moves no rank
        return np.zeros_like(regressors)
    residual, directions = basis.residuals[z], basis.first_stage_rows
    nudge = np.sqrt(basis.mean(residual**2) / basis.n)
    space = sort_space(len(residual))

    def scores(values: Array) -> Array:
        ties = problem.tolerances[z], estimate.table, problem.average
        score_values(values, basis.weight, problem.spreads[z], *ties, space)
        return values

    change = np.array(
        [scores(residual - nudge * row) - scores(residual + nudge * row) for row in directions]
    )
    derivative = regressors @ (change * basis.share).T / (2 * nudge)
    return derivative @ (directions * residual)
