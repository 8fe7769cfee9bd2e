"""Covariances in closed form. docs/extensions.md derives the scores."""

from collections.abc import Iterator

import numpy as np

from endocf.core.abilities import HasAnalyticCovariance
from endocf.core.estimate import Estimate
from endocf.core.sample import Sample
from endocf.core.variance import two_way
from endocf.kernels.arrays import Array

_EXACT_FIT = 1e-10  # 1 - leverage below which a row is fitted by its own dummy


def classical_covariance(estimate: Estimate, gradient: Array | None = None) -> Array:
    """The textbook s²(W'W)⁻¹, or the inverse Hessian, which treats the controls as data.

    Given a `gradient`, as (functions, coefficients), it is the covariance of those functions. That
    is computed on the orthonormal basis, where nearly collinear terms lose no digits.
    """
    sample, variance = estimate.sample, 1.0
    if estimate.family.linear:
        squares = sample.cells.weighted(np.square(estimate.residuals)).sum()
        variance = squares / (sample.cells.n - sample.absorbed - estimate.regression.size)
    to_terms = estimate.regression.to_terms
    if gradient is not None:
        to_terms = gradient @ to_terms
    return variance * to_terms @ estimate.bread @ to_terms.T


def robust_covariance(estimate: Estimate, *, generated: bool) -> Array:
    """HC3 sandwich, clustered if the sample is. `generated` adds the error in the controls."""
    return sandwich(estimate.sample, influence(estimate, generated=generated))[0]


def influence(estimate: Estimate, *, generated: bool) -> Array:
    """Of each row on each coefficient, scaled for small samples; or of each cluster, if one-way."""
    cells, regressors = estimate.sample.cells, estimate.regressors
    free = 1 - leverage(estimate)
    inflation = np.divide(1, free, out=np.zeros_like(free), where=free > _EXACT_FIT)
    scores = cells.expand(regressors * inflation)
    scores *= estimate.residuals
    if generated:
        for error in through_controls(estimate, regressors * estimate.curvature):
            scores -= cells.expand(error)
    return estimate.regression.to_terms @ estimate.bread @ by_unit(estimate.sample, scores)


def through_controls(estimate: Estimate, rows: Array) -> Iterator[Array]:
    """How a row of each cell moves the cross products of `rows` with ρ times each control."""
    own = estimate.control_functions
    for z, (rho, control) in enumerate(zip(estimate.rho, estimate.controls, strict=True)):
        assert isinstance(own, HasAnalyticCovariance)
        yield rho * own.generated_error(z, control, rows)


def by_unit(sample: Sample, scores: Array) -> Array:
    """Weighted, and summed by cluster if there is one way to cluster."""
    cells = sample.cells
    scores = cells.weighted(scores)
    if cells.crossed is None:
        scores = cells.by_cluster(scores)
    if cells.n_clusters is not None:
        scores *= np.sqrt(cells.n_clusters / (cells.n_clusters - 1))
    if absorbed := sample.absorbed_across:
        scores *= np.sqrt(cells.n / (cells.n - absorbed))
    return scores


def sandwich(sample: Sample, influence: Array) -> tuple[Array, bool]:
    """The covariance, and whether two ways of clustering made it need repair."""
    nested = slice(0) if sample.nesting is None else sample.nesting.terms
    influence[nested] = 0
    found, repaired = summed_squares(sample, influence)
    found[nested] = found[:, nested] = np.nan
    return found, repaired


def summed_squares(sample: Sample, influence: Array) -> tuple[Array, bool]:
    if sample.cells.crossed is None:
        return influence @ influence.T, False
    return two_way(influence, *sample.cells.ways)


def leverage(estimate: Estimate) -> Array:
    """The leverage of a row of each cell, apart from terms nested in its cluster."""
    regressors, nesting = estimate.regressors, estimate.sample.nesting
    total = (regressors * (estimate.bread @ regressors)).sum(axis=0) * estimate.curvature
    if (row_weight := estimate.sample.cells.row_weight) is not None:
        total *= row_weight
    return total if nesting is None else total - nesting.leverage


def fitted_exactly(estimate: Estimate) -> Array:
    return 1 - leverage(estimate) <= _EXACT_FIT
