"""Wald tests, their degrees of freedom, and the sample sizes that tests need.

Infinite degrees of freedom mean the normal distribution. Too few effective observations or clusters
distort the size of a test; see docs/validation-details.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from endocf.engine.cells import Cells
from endocf.engine.estimate import PointEstimate
from endocf.engine.sample import Sample
from endocf.kernels.arrays import Array


@dataclass(frozen=True)
class HypothesisTest:
    """The outcome of a test.

    Attributes
    ----------
    name : str
        What is tested, and how.
    statistic : float
        A t statistic if `distribution` is ``"normal"`` or ``"t"``, a Wald statistic if it is
        ``"chi2"``, and the Wald statistic divided by `df` if it is ``"F"``.
    pvalue : float
    df : int
        The number of restrictions.
    distribution : str
    """

    name: str
    statistic: float
    pvalue: float
    df: int
    distribution: str

    def __str__(self) -> str:
        if np.isnan(self.statistic):
            return f"{self.name}: not available, because there are too few draws or clusters"
        symbol = {"normal": "t", "t": "t", "chi2": f"chi2({self.df})", "F": "F"}[self.distribution]
        return f"{self.name}: {symbol} = {self.statistic:.2f}, p = {self.pvalue:.3g}"


def wald(
    name: str, values: Array, covariance: Array, independent: int | None = None
) -> HypothesisTest:
    """Test that `values` are zero by v'V⁻¹v, which is chi-squared.

    The statistic is NaN unless there are more `independent` clusters or draws than values.
    """
    std_errors = np.sqrt(np.diag(covariance))
    with np.errstate(divide="ignore", invalid="ignore"):
        t = values / std_errors
        correlation = covariance / np.outer(std_errors, std_errors)
    enough = independent is None or independent > len(t)
    statistic = np.nan
    if enough and np.isfinite(t).all():
        if len(t) == 1:
            statistic = float(t[0] ** 2)
        elif np.linalg.matrix_rank(correlation) == len(t):
            statistic = float(t @ np.linalg.solve(correlation, t))
    return HypothesisTest(name, statistic, float(chdtrc(len(t), statistic)), len(t), "chi2")


def as_f(test: HypothesisTest, df_resid: float) -> HypothesisTest:
    """Convert a Wald test to an F test with these degrees of freedom, unless they are infinite."""
    if np.isinf(df_resid):
        return test
    f = test.statistic / test.df
    return HypothesisTest(test.name, f, float(fdtrc(test.df, df_resid, f)), test.df, "F")


def fewest_independent(draws: int, clusters: int | None) -> int | None:
    """The smaller of the numbers of draws and of clusters, ignoring one that is zero or None."""
    numbers = [number for number in (draws, clusters) if number]
    return min(numbers, default=None)


#: Satterthwaite's degrees of freedom count as infinite from `FEW` on, and are at least `_FEWEST`.
FEW = 30
_FEWEST = 4


def sample_degrees(cells: Cells) -> float:
    """G - 1 for G clusters, as in Stata and fixest; infinite for independent observations.

    In a time series G is the number of blocks. The critical value of a 5% test is then close to
    the fixed-b value of Kiefer and Vogelsang (2005).
    """
    return np.inf if cells.n_independent is None else cells.n_independent - 1.0


def satterthwaite(estimate: PointEstimate, gradient: Array) -> Array:
    """Satterthwaite's degrees of freedom for functions of a count model's coefficients.

    They are (Σ v_i)² / Σ v_i², where v_i is the expected contribution of an observation or cluster
    to the robust variance. An observation's variance is fitted as a·μ + b·μ², so a few observations
    with large means can dominate. Values of 30 or more are treated as infinite. `gradient` is
    (functions, coefficients). This use is ours.
    """
    cells = estimate.sample.cells
    mean = np.exp(estimate.index)
    squares = (estimate.residuals / mean.mean()) ** 2
    relative_mean = cells.expand(mean / mean.mean())

    # Fit the variance a·μ + b·μ². If μ is constant, it does not matter how a and b divide it.
    a, b = 1, 0
    if np.ptp(relative_mean) > 1e-6:
        b, a = np.polyfit(relative_mean, squares / relative_mean, 1)
    variance = relative_mean * (max(a, 0) + max(b, 0) * relative_mean)
    variance = cells.weighted(cells.weighted(variance))  # a variance has the square of the weight

    loadings = gradient @ estimate.regression.to_terms @ estimate.bread @ estimate.regressors
    shares = cells.by_cluster(cells.expand(loadings * loadings) * variance)
    shares /= shares.sum(axis=1, keepdims=True) + 1e-300
    degrees = 1 / (np.square(shares).sum(axis=1) + 1e-300)
    return np.where(degrees < FEW, np.maximum(degrees, _FEWEST), np.inf)


def critical_value(alpha: float, degrees: Array) -> Array:
    """The critical value of a two-sided t test at the level `alpha`."""
    return np.where(np.isinf(degrees), ndtri(1 - alpha / 2), stdtrit(degrees, 1 - alpha / 2))


def two_sided(t: Array, degrees: Array) -> Array:
    """The two-sided p-value of a t statistic."""
    return 2 * np.where(np.isinf(degrees), ndtr(-abs(t)), stdtr(degrees, -abs(t)))


class Needs(NamedTuple):
    """The sample that a 5% test needs, under weights or clusters, for a size of 3 to 8%."""

    rows: int
    effective_rows: int  # Kish's effective sample size
    clusters: int  # their effective number, given their sizes and weights
    crossed: float  # the same under two-way clustering, for the way with fewer


EXOGENEITY = Needs(rows=0, effective_rows=100, clusters=8, crossed=50)
SPECIFICATION = Needs(rows=2_000, effective_rows=700, clusters=100, crossed=np.inf)


def effective_clusters(sample: Sample) -> float:
    """(Σ size)² / Σ size², with a cluster's total weight as its size. For two ways, the smaller."""
    weight = sample.cells.weighted(np.ones(sample.cells.n))
    sizes = (np.bincount(codes, weight) for codes in sample.cells.ways)
    return min(size.sum() ** 2 / np.square(size).sum() for size in sizes)


def too_little(sample: Sample, needs: Needs) -> str:
    """What a weighted or dependent sample lacks for a test, in words; empty if nothing."""
    cells = sample.cells
    if cells.windows is not None and cells.windows.n_blocks < needs.clusters:
        return "a series this short"
    if len(cells.ways) > 1 and effective_clusters(sample) < needs.crossed:
        return "these two-way clusters"
    if cells.ways and effective_clusters(sample) < needs.clusters:
        return "so few or unequal clusters"
    if cells.ways or cells.row_weight is not None:
        if cells.n < needs.rows or sample.basis.effective_n < needs.effective_rows:
            return "so few rows"
    return ""
