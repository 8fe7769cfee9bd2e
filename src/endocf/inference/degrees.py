"""Degrees of freedom for tests and intervals; infinite ones mean the normal distribution."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from endocf.core.cells import Cells
from endocf.core.estimate import Estimate
from endocf.kernels.arrays import Array

FEW, _FEWEST = 30, 4


def sample_degrees(cells: Cells) -> float:
    """G - 1 for G clusters, as in Stata and fixest; infinite without clusters."""
    return np.inf if cells.n_clusters is None else cells.n_clusters - 1.0


def satterthwaite(estimate: Estimate, gradient: Array) -> Array:
    """Satterthwaite's degrees of freedom for functions of a count model's coefficients.

    They are (Σ v_i)² / Σ v_i², where v_i is a row's or cluster's expected part in the robust
    variance.
    A row's variance is fitted as a·μ + b·μ², so a handful with large means can decide it. From 30
    on they count as infinite. `gradient` is (functions, coefficients). This use is ours.
    """
    cells, mean = estimate.sample.cells, np.exp(estimate.index)
    mean, squares = mean / mean.mean(), (estimate.residuals / mean.mean()) ** 2
    by_row = cells.expand(mean)
    slope, intercept = np.polyfit(by_row, squares / by_row, 1) if np.ptp(mean) > 1e-6 else (0, 1)
    variance = cells.weighted(cells.weighted(by_row * (max(intercept, 0) + max(slope, 0) * by_row)))
    pulls = gradient @ estimate.regression.to_terms @ estimate.bread @ estimate.regressors
    parts = cells.by_cluster(cells.expand(pulls * pulls) * variance)
    parts /= parts.sum(axis=1, keepdims=True) + 1e-300
    found = 1 / (np.square(parts).sum(axis=1) + 1e-300)
    return np.where(found < FEW, np.maximum(found, _FEWEST), np.inf)


def critical_value(alpha: float, degrees: Array) -> Array:
    return np.where(np.isinf(degrees), ndtri(1 - alpha / 2), stdtrit(degrees, 1 - alpha / 2))


def two_sided(t: Array, degrees: Array) -> Array:
    return 2 * np.where(np.isinf(degrees), ndtr(-abs(t)), stdtr(degrees, -abs(t)))
