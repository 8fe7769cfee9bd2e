"""How many clusters, blocks of periods or observations carry an estimate.

An estimate is approximately Σ_i w_i v_i u_i, where u is the error and w the sampling weight. For
OLS, v is proportional to the regressor's residual on the other regressors. For a correction it is
the internal instrument, and for 2SLS the instrument's fitted part. The partial leverage L_g of a
group of observations is its share of Σ (w_i v_i)², as in MacKinnon, Nielsen and Webb. The effective
number of groups is 1 / Σ L_g².

A robust covariance estimates each group's variance from that group alone. So it is unreliable if
the effective number is small, however many other groups there are.
"""

import numpy as np

from endocf.engine.cells import Cells
from endocf.engine.estimate import PointEstimate
from endocf.inference.iv import TwoStage
from endocf.kernels.arrays import Array


def partial_leverage(estimate: PointEstimate, effects: Array) -> Array:
    """The partial leverage of one observation in each cell, as (effects, cells).

    `effects` is (effects, regressors), and combines the coefficients. In a nonlinear model, each
    observation also counts by its information.
    """
    cells = estimate.sample.cells
    if estimate.method.instrumental:
        shares = effects @ TwoStage(estimate, robust=True).solution_matrix
    else:
        on_basis = effects @ estimate.regression.to_terms[: effects.shape[1]]
        shares = on_basis @ estimate.bread @ estimate.regressors
    if cells.row_weight is not None:
        shares *= cells.row_weight
    shares *= shares
    if not estimate.family.linear:
        shares *= estimate.curvature
    shares /= (shares @ estimate.sample.basis.counts)[:, None]
    return shares


def by_group(cells: Cells, leverage: Array, groups: Array) -> Array:
    """Sum the partial leverage, (effects, cells), over the `groups` of the sorted rows."""
    if len(cells.sizes) < cells.n:
        leverage = cells.expand(leverage)
    return np.array([np.bincount(groups, each) for each in leverage])


def effective_number(cells: Cells, leverage: Array) -> Array:
    """For each effect, the effective number of the groups that the covariance takes as independent.

    With two-way clusters it is the smaller of the two numbers. In a time series the groups are the
    overlapping windows, scaled so that equal periods give the number of blocks.
    """
    if cells.windows is not None:
        return 1 / np.square(cells.windows.sums(cells.expand(leverage))).sum(axis=1)
    if cells.ways:
        squares = [np.square(by_group(cells, leverage, way)).sum(axis=1) for way in cells.ways]
        return 1 / np.max(squares, axis=0)
    return 1 / (np.square(leverage) @ cells.sizes)


def leverage_of_the_mean(estimate: PointEstimate) -> Array:
    """The partial leverage on a weighted mean, of one observation in each cell, as (1, cells).

    It shows how unequal the groups are in size and weight, whatever the regressors are.
    """
    cells = estimate.sample.cells
    squares = np.ones(len(cells.sizes)) if cells.row_weight is None else cells.row_weight**2
    return squares[None] / (squares @ cells.sizes)


def shares_of_correlated_clusters(estimate: PointEstimate, clusters: Array) -> Array:
    """Each cluster's share of the variance of a typical coefficient.

    With a correlation r within the clusters, that variance is Σ_g (1 − r) Σw² + r (Σw)², so a large
    cluster counts for more than its size. r is the product of the regressor's correlation and the
    error's (Moulton's factor). We take the first to be 1/2, and estimate the second.
    """
    cells = estimate.sample.cells
    weight = cells.weighted(np.ones(cells.n))
    totals = np.bincount(clusters, weight)
    squares = np.bincount(clusters, weight**2)
    correlation = _correlation_within(clusters, estimate.reported_residuals) / 2
    variances = (1 - correlation) * squares + correlation * totals**2
    return variances / variances.sum()


def _correlation_within(clusters: Array, residuals: Array) -> float:
    """The correlation of two residuals in the same cluster, with equal weight on each cluster."""
    sizes = np.bincount(clusters)
    has_pairs = sizes > 1
    sums = np.bincount(clusters, residuals)
    squares = np.bincount(clusters, residuals**2)
    variance = (squares / sizes)[has_pairs].sum()
    if not variance > 0:
        return 0.0
    products = (sums**2 - squares)[has_pairs] / (sizes * (sizes - 1.0))[has_pairs]
    return float(np.clip(products.sum() / variance, 0, 1))
