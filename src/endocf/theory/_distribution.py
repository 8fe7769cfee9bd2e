"""A checked scipy distribution, as a function of its normal score t = Φ⁻¹(F(e)).

`tail_quantile` gives quantiles in the tails, also for families for which scipy has no specific
inverse. scipy's generic inverse searches for one point at a time, and computes isf(p) as
ppf(1 − p), which is inaccurate in the tail.

`tabulate` evaluates the centred quantile function q(t) = F⁻¹(Φ(t)) − E e on a grid for integration.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from endocf.errors import InputError, filtered_warnings
from endocf.theory._quadrature import TOLERANCE, Array, Panels, Unresolved, refine

_MAX_STEPS = 200


def tail_quantile(dist: Any, mass: Array, side: int) -> Array:
    """Return the points with probability `mass` below (side −1) or above (side +1) them."""

    def defines(method: str) -> bool:
        """Whether the family has its own version of this method of scipy's."""
        return getattr(type(dist.dist), method) is not getattr(stats.rv_continuous, method)

    try:
        if side < 0 and defines("_ppf"):
            return dist.ppf(mass)
        if side > 0:
            # Without its own survival function, a family has nothing better than ppf(1 − p).
            only_has_ppf = defines("_ppf") and not defines("_sf")
            if defines("_isf") or only_has_ppf:
                return dist.isf(mass)
        return _invert(dist, mass, side)
    except (ArithmeticError, RuntimeError, ValueError):  # scipy fails this far in the tail
        return np.full_like(mass, np.nan)


def _invert(dist: Any, mass: Array, side: int) -> Array:
    """Run Newton's method on the log of the tail probability, inside a shrinking bracket."""
    tail = dist.sf if side > 0 else dist.cdf
    start, stop = map(float, dist.support())
    end = stop if side > 0 else start
    low = np.full_like(mass, start)
    high = np.full_like(mass, stop)
    x = _between(low, high)
    result = np.full_like(mass, np.nan)
    todo = np.arange(mass.size)  # the positions that have not converged
    previous_miss = np.full_like(mass, np.inf)
    for _ in range(_MAX_STEPS):
        probability = np.maximum(tail(x), 0)
        excess = side * np.log(mass[todo] / probability)  # increases with x
        low = np.where(excess < 0, x, low)
        high = np.where(excess > 0, x, high)
        step = -excess * probability / dist.pdf(x)
        if np.isinf(end):
            newton = x + step
        else:  # a step in the log of the distance to the end is exact for a power law
            newton = end + (x - end) * np.exp(step / (x - end))
        # A step from where the density is tiny could land absurdly far out.
        inside = (low < newton) & (newton < high) & (np.abs(newton - x) < 10 * (1 + np.abs(x)))
        miss = np.abs(excess)
        within_rounding = np.abs(probability - mass[todo]) < 1e-15
        stalled = (previous_miss <= miss) & (miss < 0.1) & within_rounding
        close = (miss < 1e-10) | stalled
        x = np.where(inside, newton, np.where(close, x, _between(low, high)))
        result[todo] = np.where(np.isnan(excess), np.nan, x)
        bracket_is_closed = high - low <= 4 * np.spacing(np.abs(x))
        keep = ~(close | np.isnan(excess) | bracket_is_closed)
        if not keep.any():
            break
        todo, x, low, high = todo[keep], x[keep], low[keep], high[keep]
        previous_miss = miss[keep]
    return result


def _between(low: Array, high: Array) -> Array:
    """Halve a finite bracket, or move towards the open end of an infinite one."""
    return np.select(
        [np.isinf(low) & np.isinf(high), np.isinf(low), np.isinf(high)],
        [0.0, high - 1 - np.abs(high), low + 1 + np.abs(low)],
        (low + high) / 2,
    )


_LAST_SCORE = 37.5  # Φ(−t) underflows soon after
_STEP = 0.25


def phi(t: Any) -> Any:
    """Return the standard normal density, without the overhead of `scipy.stats.norm`."""
    return np.exp(-t * t / 2) / np.sqrt(2 * np.pi)


@contextmanager
def quiet() -> Iterator[None]:
    """Silence the overflow that occurs far in the tails. The values are checked instead."""
    with np.errstate(all="ignore"), filtered_warnings("ignore", RuntimeWarning):
        yield


@dataclass(frozen=True)
class Distribution:
    """A distribution without its `loc` and `scale`, which would blur the ends of the support."""

    standard: Any
    scale: float
    name: str

    def end(self, side: int) -> float:
        """Return the lower (side −1) or upper (side +1) end of the support."""
        lower, upper = self.standard.support()
        return float(upper if side > 0 else lower)

    def quantile(self, t: Any) -> Array:
        """Return F⁻¹(Φ(t)), using the survival function above the median."""
        t = np.asarray(t, dtype=float)
        out = np.empty_like(t)
        for part, side in ((t <= 0, -1), (t > 0, 1)):
            if part.any():
                out[part] = tail_quantile(self.standard, special.ndtr(-np.abs(t[part])), side)
        return np.clip(out, self.end(-1), self.end(1))

    def reach(self, side: int, size: Callable[[float, float], float]) -> float | None:
        """Return the score beyond which the integrand `size(t, quantile)` is negligible.

        The result is None if floating point or scipy's quantile function fails first.
        """
        tail = self.standard.sf if side > 0 else self.standard.cdf
        bounded = np.isfinite(self.end(side))
        scores = side * np.arange(0, 5, _STEP)
        sizes = np.array([size(t, x) for t, x in zip(scores, self.quantile(scores), strict=True)])
        total = _STEP * sizes[np.isfinite(sizes)].sum()
        t = float(scores[-1])
        last = sizes[-1]
        remainder = np.inf  # an estimate of the integral beyond t
        while abs(t) < _LAST_SCORE and remainder > 1e-16 * total:
            ahead = t + side * _STEP
            x = float(self.quantile(ahead))
            if not np.isfinite(x):
                break
            if not bounded:
                mass = special.ndtr(-abs(ahead))
                # The absolute term allows for a survival function that is coded as 1 − cdf.
                quantile_is_accurate = abs(tail(x) - mass) <= 1e-6 * mass + 1e-15
                if not quantile_is_accurate:
                    break
            value = size(ahead, x)
            if not np.isfinite(value):
                break
            if 0 < value < last:
                # A geometric series at the present rate of decay; the rate grows further out.
                remainder = _STEP * value / np.log(last / value)
            elif value == 0 and abs(ahead) > 8:
                remainder = 0.0
            else:
                remainder = np.inf
            t = ahead
            last = value
            total += _STEP * value
        return t if remainder <= TOLERANCE / 10 * total else None


def score_edges(low: float, high: float) -> Array:
    """Cut [low, high] into panels over each of which φ changes by a factor of e² at most."""
    outward = np.r_[1.0, np.sqrt(np.arange(4, _LAST_SCORE**2, 4))]
    cuts = np.r_[-outward[::-1], 0.0, outward]
    return np.r_[low, cuts[(cuts > low) & (cuts < high)], high]


def as_distribution(dist: Any) -> Distribution:
    """Check that `dist` is one continuous scipy distribution with valid parameters."""
    family = getattr(dist, "dist", dist)
    if isinstance(family, stats.rv_discrete):
        raise InputError(f"{family.name} is discrete; the theory needs a continuous distribution.")
    if not isinstance(family, stats.rv_continuous):
        raise InputError(
            "Expected a frozen continuous scipy distribution such as scipy.stats.gamma(2), "
            f"got {type(dist).__name__}."
        )
    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
    if dist is family:
        if shapes:
            raise InputError(
                f"{family.name} is not frozen: give its shape parameters, "
                f"as in {family.name}({family.shapes})."
            )
        dist = family()
    given = dict(zip([*shapes, "loc", "scale"], dist.args, strict=False)) | dist.kwds
    parameters = ", ".join(f"{key}={value}" for key, value in given.items())
    name = f"{family.name}({parameters})"
    if any(np.ndim(value) for value in given.values()):
        raise InputError(f"{name} has array parameters; pass one distribution at a time.")
    loc = given.pop("loc", 0.0)
    scale = given.pop("scale", 1.0)
    standard = family(**given)
    if not (np.isfinite(loc) and 0 < scale < np.inf) or np.isnan(standard.support()).any():
        raise InputError(f"{name} has invalid parameters.")
    return Distribution(standard, float(scale), name)


@dataclass(frozen=True)
class Grid:
    """Normal scores `t` and the centred error `q` at the nodes of `panels`."""

    panels: Panels
    t: Array
    q: Array

    def mean(self, values: Array) -> float:
        """Return the expectation over a standard normal t."""
        return self.panels.integral(values * phi(self.t))

    def bridge(self, a: Array, b: Array) -> float:
        """Return ∬ a(t) b(s) (min(u, v) − uv) ds dt, where u = Φ(t) and v = Φ(s).

        This is the paper's double integral: the substitution absorbs both φ(Φ⁻¹(·)). The inner
        integral is split at the kink s = t, where the kernel turns from v(1 − u) to u(1 − v).
        """
        below, above = special.ndtr(self.t), special.ndtr(-self.t)
        inner = above * self.panels.from_left(b * below) + below * self.panels.from_right(b * above)
        return self.panels.integral(a * inner)


def tabulate(distribution: Distribution, weight: Callable[[Array], Array] | None = None) -> Grid:
    """Build a grid that resolves the second moments of (e, η), also when weighted by g(η)."""
    lower, median, upper = distribution.quantile([-1.0, 0.0, 1.0])
    spread = (upper - lower) / 2

    def size(t: Any, x: Any) -> Any:
        """An integrand that is as hard to integrate as the second moments."""
        scaled = (x - median) / spread
        # It is never zero and is steep in x, so that any roughness of the quantile function shows.
        moments = phi(t) * (1 + t * t) + phi(t) * scaled * (1 + scaled)
        if weight is None:
            return moments
        return moments * (1 + weight(np.asarray(t)))

    low, high = distribution.reach(-1, size), distribution.reach(1, size)
    if low is None or high is None:
        raise _tail_error(distribution, weighted=weight is not None)
    try:
        panels, x = refine(distribution.quantile, score_edges(low, high), size)
    except Unresolved as failure:
        culprit = "quantile function" if weight is None else "quantile function or noise_variance"
        raise InputError(
            f"Cannot integrate over {distribution.name} accurately: the {culprit} is noisy or "
            f"not finite near the normal score {failure.where:.3g}."
        ) from None
    t = panels.nodes
    q = distribution.scale * (x - median)
    return Grid(panels, t, q - panels.integral(q * phi(t)))


def _tail_error(distribution: Distribution, *, weighted: bool) -> InputError:
    if weighted:
        return InputError(
            f"noise_variance grows too fast for {distribution.name}: E[e² g(η)] or E[η² g(η)] is "
            "infinite or cannot be computed accurately."
        )
    if not np.isfinite(distribution.standard.var()):
        return InputError(f"{distribution.name} has no finite variance, which the theory needs.")
    return InputError(
        f"Cannot integrate over {distribution.name} accurately: its tails still carry variance "
        "where scipy's quantile function stops being reliable."
    )
