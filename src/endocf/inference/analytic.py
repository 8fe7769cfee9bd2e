"""Covariances in closed form: classical, heteroscedasticity-robust, clustered and Newey-West.

The robust ones are variances of sums over observations, which are independent unless they share a
cluster or a window of time. A primary sampling unit (PSU) is such a cluster or window, or else an
observation.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from endocf.engine.cells import Cells
from endocf.engine.estimate import PointEstimate
from endocf.engine.method import HasAnalyticCovariance
from endocf.engine.sample import Sample
from endocf.kernels.arrays import Array


def one_way(by_row: Array, clusters: Array | None) -> Array:
    """Σ_g s_g s_g', where s_g is the sum of `by_row`, (variables, rows), over cluster g.

    Without clusters, each observation is its own cluster.
    """
    sums = by_row
    if clusters is not None:
        sums = np.array([np.bincount(clusters, variable) for variable in by_row])
    return sums @ sums.T


def two_way(by_row: Array, first: Array, second: Array) -> tuple[Array, bool]:
    """V_a + V_b - V_ab of Cameron, Gelbach and Miller (2011), and whether it needed repair.

    In a direction where this variance is not positive, the larger of the two one-way variances
    replaces it. The directions are computed relative to V_a + V_b, so that they do not depend on
    the units of measurement.
    """
    intersections = pd.factorize(first * (second.max() + 1) + second)[0]
    v_a = one_way(by_row, first)
    v_b = one_way(by_row, second)
    v_sum = v_a + v_b
    v_two_way = v_sum - one_way(by_row, intersections)

    # Change to coordinates in which V_a + V_b is the identity.
    scale = np.sqrt(np.diag(v_sum)) + 1e-150
    sizes, axes = np.linalg.eigh(v_sum / scale / scale[:, None])
    kept = sizes > 1e-12
    whiten = axes[:, kept] / np.sqrt(sizes[kept]) / scale[:, None]
    unwhiten = axes[:, kept] * np.sqrt(sizes[kept]) * scale[:, None]

    # In these coordinates, the two one-way variances of a direction add up to 1.
    variances, directions = np.linalg.eigh(whiten.T @ v_two_way @ whiten)
    not_positive = variances <= 0
    combinations = whiten @ directions[:, not_positive]
    first_variance = np.einsum("ij,ik,kj->j", combinations, v_a, combinations)
    increase = np.maximum(first_variance, 1 - first_variance) - variances[not_positive]
    loadings = unwhiten @ directions[:, not_positive]
    repair = (loadings * increase) @ loadings.T
    return v_two_way + repair, bool(not_positive.any())


def variance(cells: Cells, by_row: Array) -> tuple[Array, bool]:
    """The variance of the sums of `by_row`, (variables, rows), and whether it needed repair."""
    if cells.crossed is None:
        sums = cells.independent_sums(by_row)
        return sums @ sums.T, False
    return two_way(by_row, *cells.ways)


_EXACT_FIT = 1e-10  # an observation with a smaller 1 - leverage is fitted by its own dummy


def classical_covariance(estimate: PointEstimate, gradient: Array | None = None) -> Array:
    """The textbook s²(W'W)⁻¹ or inverse Hessian, which treats the control functions as data.

    Given a `gradient`, as (functions, coefficients), the result is the covariance of those
    functions. It is computed on the orthonormal basis, so nearly collinear terms lose no precision.
    """
    sample = estimate.sample
    error_variance = 1.0
    if estimate.family.linear:
        squares = sample.cells.weighted(np.square(estimate.residuals)).sum()
        error_variance = squares / (sample.cells.n - sample.absorbed - estimate.regression.size)
    to_terms = estimate.regression.to_terms
    if gradient is not None:
        to_terms = gradient @ to_terms
    return error_variance * to_terms @ estimate.bread @ to_terms.T


def robust_covariance(estimate: PointEstimate, *, generated: bool) -> Array:
    """The sandwich Σ_g ψ_g ψ_g' of the `influence` of observations or clusters.

    With `generated` it allows for the first stage. Its limit is then that of Proposition 3.1 in
    Breitung, Mayer and Wied (2024), as corrected in docs/theory.md; the sample form is ours.
    """
    covariance, _ = sandwich(estimate.sample, influence(estimate, generated=generated))
    return covariance


def influence(estimate: PointEstimate, *, generated: bool) -> Array:
    """The influence of each observation on each coefficient, as (coefficients, rows).

        ψ_i = (W'W)⁻¹ (w_i ε̂_i / (1 - h_i) - ρ̂'a_i)

    W contains the regressors and the control functions, and h is the leverage, as in HC3 (MacKinnon
    and White, 1985). a_i is the observation's influence on W'η̂, and is included if `generated`.
    The influences are summed over one-way clusters, or over the windows of a time series.
    """
    sums = by_psu(estimate.sample, scores_by_row(estimate, generated=generated))
    return estimate.regression.to_terms @ estimate.bread @ sums


def scores_by_row(estimate: PointEstimate, *, generated: bool) -> Array:
    """The term in brackets of `influence`, as (regressors, rows), without sampling weights."""
    cells, regressors = estimate.sample.cells, estimate.regressors
    if cells.windows is not None and not len(estimate.controls):
        # The textbook's Newey-West estimator does not use the leverage.
        inflation = np.ones(len(cells.sizes))
    else:
        free = 1 - leverage(estimate)
        inflation = np.divide(1, free, out=np.zeros_like(free), where=free > _EXACT_FIT)
    contributions = cells.expand(regressors * inflation)
    contributions *= estimate.residuals
    if generated:
        for through_first_stage in through_controls(estimate, regressors * estimate.curvature):
            contributions -= cells.expand(through_first_stage)
    return contributions


def through_controls(estimate: PointEstimate, vectors: Array) -> Iterator[Array]:
    """Yield, for each η̂, ρ times the influence on vectors'η̂ of one observation in each cell.

    `vectors` and each result are (variables, cells).
    """
    control_functions = estimate.control_functions
    for which, (rho, control) in enumerate(zip(estimate.rho, estimate.controls, strict=True)):
        assert isinstance(control_functions, HasAnalyticCovariance)
        yield rho * control_functions.first_stage_influence(which, control, vectors)


def by_psu(sample: Sample, contributions: Array) -> Array:
    """Weight (variables, rows), sum them over each PSU, and scale for small samples.

    The factors are √(G/(G - 1)) for G clusters, and √(n/(n - k)) for k absorbed effects.
    """
    cells = sample.cells
    contributions = cells.weighted(contributions)
    if cells.crossed is None:
        contributions = cells.independent_sums(contributions)
    n_clusters = cells.n_clusters
    if n_clusters is not None:
        contributions *= np.sqrt(n_clusters / (n_clusters - 1))
    if sample.absorbed_across:
        contributions *= np.sqrt(cells.n / (cells.n - sample.absorbed_across))
    return contributions


def sandwich(sample: Sample, influence: Array) -> tuple[Array, bool]:
    """The covariance from an `influence`, and whether its two-way form needed repair.

    Terms that lie within a single cluster or period get NaN.
    """
    nested = sample.terms_without_variance
    influence[nested] = 0
    covariance, repaired = summed_squares(sample, influence)
    covariance[nested] = np.nan
    covariance[:, nested] = np.nan
    return covariance, repaired


def summed_squares(sample: Sample, influence: Array) -> tuple[Array, bool]:
    """Σ ψψ' over PSUs or its two-way form, and whether that needed repair."""
    if sample.cells.crossed is None:
        return influence @ influence.T, False
    return two_way(influence, *sample.cells.ways)


def leverage(estimate: PointEstimate) -> Array:
    """The leverage of one observation in each cell, excluding terms nested in its cluster."""
    sample, regressors = estimate.sample, estimate.regressors
    total = (regressors * (estimate.bread @ regressors)).sum(axis=0) * estimate.curvature
    if sample.cells.row_weight is not None:
        total *= sample.cells.row_weight
    if sample.nesting is not None:
        total -= sample.nesting.leverage
    return total


def fitted_exactly(estimate: PointEstimate) -> Array:
    """Which cells have a leverage of 1."""
    return 1 - leverage(estimate) <= _EXACT_FIT
