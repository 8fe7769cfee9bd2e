"""The mean of a latent score that is only known to lie in an interval."""

from collections.abc import Callable

import numpy as np
from scipy.special import erfcx, ndtr, ndtri

from endocf.kernels.arrays import Array

_NARROW = 1e-5
_FAR = 30.0  # as good as infinite
_GRID = np.linspace(-7, 7, 561)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def density(x: Array) -> Array:
    return np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)


def mills(index: Array) -> Array:
    """The inverse Mills ratio φ/Φ, in a form that holds for any index."""
    return np.sqrt(2 / np.pi) / erfcx(-index / np.sqrt(2))


def normal_mean(low: Array, high: Array) -> Array:
    """The mean of a standard normal in an interval: (φ(low) - φ(high)) / (Φ(high) - Φ(low)).

    This form of it holds far in either tail.
    """
    low, high = np.clip(low, -_FAR, _FAR), np.clip(high, -_FAR, _FAR)
    middle = (low + high) / 2
    near, far = np.abs(middle) - (high - low) / 2, np.abs(middle) + (high - low) / 2
    density_ratio = np.exp((near - far) * (near + far) / 2)
    mass = erfcx(near / np.sqrt(2)) - density_ratio * erfcx(far / np.sqrt(2))
    mean = np.sign(middle) * np.sqrt(2 / np.pi) * (1 - density_ratio)
    return np.divide(mean, mass, out=middle, where=high - low > _NARROW)


def latent_mean(low: Array, high: Array, quantile: Callable[[Array], Array]) -> Array:
    """The mean in an interval of the law with this quantile function; its ends are normal scores.

    Its departure from the normal is integrated numerically.
    """
    mean = normal_mean(low, high)
    if quantile is ndtri:
        return mean
    departure = quantile(ndtr(_GRID)) - _GRID
    start, end = (ndtr(np.clip(bound, _GRID[0], _GRID[-1])) for bound in (low, high))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        # The nodes crowd towards the ends, where a quantile function may be infinite.
        angle = np.pi * (node + 1) / 2
        score = ndtri(start + (end - start) * (1 - np.cos(angle)) / 2)
        mean += weight * np.pi / 4 * np.sin(angle) * np.interp(score, _GRID, departure)
    return mean
