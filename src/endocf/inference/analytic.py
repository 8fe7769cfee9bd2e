"""Covariances in closed form. docs/extensions.md derives the scores."""

import numpy as np

from endocf.core.estimate import Estimate
from endocf.kernels.arrays import Array

_EXACT_FIT = 1e-10  # 1 - leverage below which a row is fitted by its own dummy


def classical_covariance(estimate: Estimate) -> Array:
    """The textbook s²(W'W)⁻¹, which treats the controls as data."""
    variance = np.square(estimate.residuals).sum() / (
        estimate.sample.cells.n - estimate.regression.size
    )
    to_terms = estimate.regression.to_terms
    return variance * to_terms @ estimate.bread @ to_terms.T


def robust_covariance(estimate: Estimate, *, generated: bool) -> Array:
    """HC3 sandwich, clustered if the sample is. `generated` adds the error in the controls."""
    cells, regressors = estimate.sample.cells, estimate.regressors
    free = 1 - leverage(estimate)
    inflation = np.divide(1, free, out=np.zeros_like(free), where=free > _EXACT_FIT)
    scores = cells.expand(regressors * inflation)
    scores *= estimate.residuals
    if generated:
        for z, (rho, control) in enumerate(zip(estimate.rho, estimate.controls, strict=True)):
            error = estimate.regression.controls.generated_error(z, control, regressors)
            scores -= cells.expand(rho * error)
    if cells.clusters is not None:
        scores = cells.by_cluster(scores)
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
