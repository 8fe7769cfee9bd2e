"""Statistics of the first-stage residual: its shape, and how that varies with the covariates."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from endocf.diagnostics.tie_rule import other_tie_rule, tied_share
from endocf.engine.basis import Basis
from endocf.engine.estimate import PointEstimate
from endocf.formula.focal_effect import IndexEffect
from endocf.kernels.arrays import Array


class Moments(NamedTuple):
    sd: float
    skewness: float
    excess_kurtosis: float


class Contrast(NamedTuple):
    """How a feature of the residual varies with the covariates."""

    p_value: float
    low: Moments  # in the fifth of the sample where the covariates predict the least of it
    high: Moments
    predicted: Array  # by cell


def moments(values: Array, weight: Array) -> Moments:
    centred = values - np.average(values, weights=weight)
    second, third, fourth = (np.average(centred**k, weights=weight) for k in (2, 3, 4))
    with np.errstate(divide="ignore", invalid="ignore"):
        return Moments(np.sqrt(second), third / second**1.5, fourth / second**2 - 3)


def quantiles(values: Array, weight: Array, levels: Array | list[float]) -> Array:
    return np.quantile(values, levels, weights=weight, method="inverted_cdf")


def residual_of(estimate: PointEstimate, which: int) -> Array:
    """The residual that the first stage ranks, if it does; otherwise that of least squares."""
    error = estimate.stage_error(which) if estimate.first_stages else None
    return estimate.sample.basis.residuals[which] if error is None else error.values


def spread_and_shape(basis: Basis, residual: Array) -> tuple[Contrast, Contrast]:
    """Regress the influence functions of the variance and the skewness on the covariates."""
    sd, skewness, _ = moments(residual, basis.weight)
    u = residual / sd  # the standardised residual
    spread = _contrast(basis, residual, u**2)
    shape = _contrast(basis, residual, u**3 - 3 * u - 1.5 * skewness * u**2)
    return spread, shape


def _contrast(basis: Basis, residual: Array, feature: Array) -> Contrast:
    centred = feature - basis.mean(feature)
    vectors = basis.first_stage_vectors
    df = len(vectors)
    if basis.panel is None:  # the constant is among the vectors, unless it is absorbed
        df -= 1
    if not df:
        whole = moments(residual, basis.weight)
        return Contrast(np.nan, whole, whole, np.zeros_like(centred))
    loadings = basis.mean(vectors * centred)
    predicted = np.einsum("j,jc->c", loadings, vectors)
    n_r_squared = basis.effective_n * np.square(loadings).sum() / basis.mean(centred**2)
    low, high = _outer_fifths(predicted, basis.weight)
    low_moments = moments(residual[low], basis.weight[low])
    high_moments = moments(residual[high], basis.weight[high])
    return Contrast(chdtrc(df, n_r_squared), low_moments, high_moments, predicted)


def _outer_fifths(predicted: Array, weight: Array) -> tuple[Array, Array]:
    """Masks of the cells in the bottom fifth and in the top fifth of `predicted`."""
    bottom, top = quantiles(predicted, weight, [0.2, 0.8])
    if bottom != top:
        return predicted <= bottom, predicted >= top
    # Most rows share one value of the covariates, so split the sample next to that value.
    high = predicted > top
    if not high.any():
        high = predicted == top
    if high.all():
        return high, high
    return ~high, high


def measure(
    estimate: PointEstimate, which: int, effect: IndexEffect, strength: float
) -> dict[str, float]:
    """The diagnostics of one endogenous regressor that need no standard error."""
    basis = estimate.sample.basis
    layout = estimate.sample.layout
    residual = residual_of(estimate, which)
    shape_of_all = moments(residual, basis.weight)
    jarque_bera = basis.effective_n * (
        shape_of_all.skewness**2 / 6 + shape_of_all.excess_kurtosis**2 / 24
    )
    spread, shape = spread_and_shape(basis, residual)
    control = estimate.control(which)
    # The variance of the regressor's control functions that the other regressors do not explain.
    is_own_control = np.equal(estimate.control_functions.owners, which)
    positions = layout.n_regressors + np.flatnonzero(is_own_control)
    block = estimate.inverse_gram[np.ix_(positions, positions)]
    own_variation = np.linalg.inv(block).sum() / basis.n
    with np.errstate(divide="ignore", invalid="ignore"):
        spread_ratio = spread.high.sd / spread.low.sd
    other = other_tie_rule(estimate, which)
    return {
        "skewness": shape_of_all.skewness,
        "excess_kurtosis": shape_of_all.excess_kurtosis,
        "normality_p": chdtrc(2, jarque_bera),
        "control_r2": 1 - own_variation / moments(control, basis.weight).sd ** 2,
        "strength": strength,
        "spread_ratio": spread_ratio,
        "spread_p": spread.p_value,
        "skewness_gap": abs(shape.high.skewness - shape.low.skewness),
        "shape_p": shape.p_value,
        "tied_share": tied_share(estimate, which),
        "estimate": effect.value(estimate.params),
        "estimate_other_ties": np.nan if other is None else effect.value(other.params),
    }
