"""The mean of a latent score that is only known to lie in an interval."""

from collections.abc import Callable

import numpy as np
from scipy.special import erfcx, ndtr, ndtri

from endocf.kernels.arrays import Array
from endocf.kernels.newton import normal_means

_GRID = np.linspace(-7, 7, 561)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def density(x: Array) -> Array:
    """φ, the standard normal density."""
    return np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)


def mills(index: Array) -> Array:
    """The inverse Mills ratio φ/Φ, in a form that is accurate for any index."""
    return np.sqrt(2 / np.pi) / erfcx(-index / np.sqrt(2))


def mills_with_slope(index: Array) -> tuple[Array, Array]:
    """The inverse Mills ratio and its derivative."""
    ratio = mills(index)
    return ratio, -ratio * (ratio + index)


def normal_mean(low: Array, high: Array) -> Array:
    """The mean of a standard normal in each interval: (φ(low) - φ(high)) / (Φ(high) - Φ(low))."""
    mean = np.empty(len(low))
    normal_means(np.ascontiguousarray(low, float), np.ascontiguousarray(high, float), mean)
    return mean


def latent_mean(low: Array, high: Array, quantile: Callable[[Array], Array]) -> Array:
    """The mean in each interval of the distribution that has this quantile function.

    The ends of the intervals are normal scores. The difference from the normal distribution is
    integrated numerically.
    """
    mean = normal_mean(low, high)
    if quantile is ndtri:
        return mean
    departure = quantile(ndtr(_GRID)) - _GRID
    start = ndtr(np.clip(low, _GRID[0], _GRID[-1]))
    end = ndtr(np.clip(high, _GRID[0], _GRID[-1]))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        # The nodes crowd towards the ends, where a quantile function may be infinite.
        angle = np.pi * (node + 1) / 2
        score = ndtri(start + (end - start) * (1 - np.cos(angle)) / 2)
        mean += weight * np.pi / 4 * np.sin(angle) * np.interp(score, _GRID, departure)
    return mean
