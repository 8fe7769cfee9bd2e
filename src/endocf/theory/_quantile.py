"""Tail quantiles, also for families to which scipy gives no inverse of their own.

Its fallbacks search for one point at a time, and take isf(p) as ppf(1 − p), which loses the tail.
"""

from typing import Any

import numpy as np
from scipy import stats

from endocf.theory._panels import Array

_MAX_STEPS = 200


def tail_quantile(dist: Any, mass: Array, side: int) -> Array:
    """Return the points with probability `mass` below (side −1) or above (side +1) them."""

    def defines(hook: str) -> bool:
        return getattr(type(dist.dist), hook) is not getattr(stats.rv_continuous, hook)

    try:
        if side < 0 and defines("_ppf"):
            return dist.ppf(mass)
        if side > 0 and (defines("_isf") or (defines("_ppf") and not defines("_sf"))):
            return dist.isf(mass)
        return _invert(dist, mass, side)
    except (ArithmeticError, RuntimeError, ValueError):  # scipy gave up this far out
        return np.full_like(mass, np.nan)


def _invert(dist: Any, mass: Array, side: int) -> Array:
    """Run Newton's method on the log of the tail probability, inside a shrinking bracket."""
    tail = dist.sf if side > 0 else dist.cdf
    start, stop = map(float, dist.support())
    end = stop if side > 0 else start
    low, high = np.full_like(mass, start), np.full_like(mass, stop)
    x = _between(low, high)
    result, todo = np.full_like(mass, np.nan), np.arange(mass.size)
    previous = np.full_like(mass, np.inf)
    for _ in range(_MAX_STEPS):
        probability = np.maximum(tail(x), 0)
        excess = side * np.log(mass[todo] / probability)  # increases with x
        low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
        step = -excess * probability / dist.pdf(x)
        # Towards a finite end, step in the log of the distance, which is exact for a power law.
        newton = x + step if np.isinf(end) else end + (x - end) * np.exp(step / (x - end))
        # A step from where the density is tiny could land absurdly far out.
        inside = (low < newton) & (newton < high) & (np.abs(newton - x) < 10 * (1 + np.abs(x)))
        miss = np.abs(excess)
        stalled = (previous <= miss) & (miss < 0.1) & (np.abs(probability - mass[todo]) < 1e-15)
        close = (miss < 1e-10) | stalled
        x = np.where(inside, newton, np.where(close, x, _between(low, high)))
        result[todo] = np.where(np.isnan(excess), np.nan, x)
        keep = ~(close | np.isnan(excess) | (high - low <= 4 * np.spacing(np.abs(x))))
        if not keep.any():
            break
        todo, x, low, high, previous = todo[keep], x[keep], low[keep], high[keep], miss[keep]
    return result


def _between(low: Array, high: Array) -> Array:
    """Halve a finite bracket, or move towards the open end of an infinite one."""
    return np.select(
        [np.isinf(low) & np.isinf(high), np.isinf(low), np.isinf(high)],
        [0.0, high - 1 - np.abs(high), low + 1 + np.abs(low)],
        (low + high) / 2,
    )
