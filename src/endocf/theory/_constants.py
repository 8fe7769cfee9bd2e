"""The constants c1, c2 and c3 of Proposition 3.1.

Only c1 involves the density, and only c1 can be infinite. With x = F⁻¹(Φ(t)),

    c1 = ∫ f(F⁻¹(Φ(t))) dt = ∫ f(x)² / φ(Φ⁻¹(F(x))) dx.

`Approach` computes the part of c1 next to an end of the support or a pole. There the quantiles
round to the point itself long before the integrand is negligible. So it uses only the density, as a
function of the distance d to the point. The power law f ~ d^s decides whether c1 is finite.
"""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import integrate, special

from endocf.errors import InputError
from endocf.theory._distribution import (
    Distribution,
    Grid,
    as_distribution,
    phi,
    quiet,
    score_edges,
    tabulate,
)
from endocf.theory._quadrature import TOLERANCE, Array, Unresolved, refine


@dataclass(frozen=True)
class Approach:
    """The density on one side of `point`, which is an end of the support or a pole.

    The density is evaluated at three distances from the point, called the outer, middle and inner
    probe. All are near the resolution of floating-point numbers. Each pair of neighbouring probes
    gives an estimate of the exponent s in f ~ d^s.
    """

    distribution: Distribution
    point: float
    direction: int  # +1 looks to the right of the point
    interior: bool  # true for a pole, and false for an end of the support
    distance: float  # of the middle probe from the point
    log_density: float  # at the middle probe
    outer: float  # s between the outer and the middle probe
    inner: float  # s between the middle and the inner probe

    @property
    def diverges(self) -> bool:
        """Whether c1 is infinite: at an end unless s > 0, and inside unless f² is integrable."""
        if not np.isfinite([self.outer, self.inner]).all():
            return False  # the density underflows, so it vanishes
        rounding = 1e-13 * max(1.0, abs(self.log_density))
        if self.interior:
            return max(self.outer, self.inner) <= -0.5 + rounding
        # An exponent that collapses between probes means a density with a positive limit.
        return self.inner <= max(rounding, self.outer / 4)

    def integral(self, score: float) -> float:
        """Integrate from the point to the quantile with normal score `score`."""
        span = abs(float(self.distribution.quantile(score)) - self.point)
        if not (span > self.distance and self._rate(min(self.inner, self.outer)) > 0):
            raise Unresolved(score)
        limits = np.log([self.distance, span])
        edges = np.linspace(limits[0], limits[1], int(np.ptp(limits)) + 2)
        panels, f = refine(self._density, edges, lambda log_d, f: f * self._weight(log_d, f))
        d = np.exp(panels.nodes)  # the variable of integration is log d
        mass_within_probe = np.exp(self.log_density) * self.distance / (1 + self.inner)
        mass = mass_within_probe + panels.from_left(f * d)
        values = f * f * d / self._phi_at(mass)
        within_probe = self._extrapolate(self.inner)
        total = panels.integral(values) + within_probe
        extrapolation_error = abs(within_probe - self._extrapolate(self.outer)) / total
        inaccuracy = panels.inaccuracies(values).sum() + extrapolation_error
        # The density must account for the probability that the quantile function put here.
        gap = phi(score) / self._phi_at(mass[-1, -1]) - 1
        if not (inaccuracy <= TOLERANCE and abs(gap) <= 10 * TOLERANCE):
            raise Unresolved(score)
        return total

    def _rate(self, s: float) -> float:
        """Return the power of d with which the integrand in log d tends to zero."""
        return 2 * s + 1 if self.interior else s

    def _weight(self, log_d: Array, f: Array) -> Array:
        """Give f roughly the shape of the integrand, whose own values need the running mass."""
        return f * np.exp(log_d) if self.interior else np.ones_like(f)

    def _density(self, log_d: Array) -> Array:
        d = np.exp(log_d)
        x = self.point + self.direction * d
        # x is rounded, so the power law adjusts f to the exact distance d.
        return self.distribution.standard.pdf(x) * (d / np.abs(x - self.point)) ** self.inner

    def _phi_at(self, mass: Any) -> Any:
        """Return φ(Φ⁻¹(F(x))) for the x that has probability `mass` between it and the point."""
        if self.interior:
            mass = self.distribution.standard.cdf(self.point) + self.direction * mass
        return phi(special.ndtri(mass))

    def _extrapolate(self, s: float) -> float:
        """Integrate the power law from the middle probe to the point."""
        rate = self._rate(s)

        def integrand(decay: float) -> float:
            log_f = self.log_density - s * decay / rate
            log_mass = log_f + np.log(self.distance / (1 + s)) - decay / rate
            if self.interior:
                return np.exp(log_f + log_mass) / self._phi_at(np.exp(log_mass))
            # mass / φ is Mills' ratio, which erfcx gives where both underflow.
            mills = np.sqrt(np.pi / 2) * special.erfcx(-special.ndtri_exp(log_mass) / np.sqrt(2))
            return np.exp(log_f) * mills

        # The integrand falls like exp(−decay); a small rate puts a sharp peak at zero.
        value = integrate.quad(
            integrand, 0, 50, points=np.logspace(-12, 1, 14), epsabs=0, epsrel=1e-11, limit=200
        )[0]
        return float(value * (1 + s) / rate)


def approach(
    distribution: Distribution, point: float, direction: int, *, interior: bool = False
) -> Approach:
    """Measure the power law of the density on one side of `point`."""
    if point == 0:
        steps = np.ptp(distribution.quantile([-1.0, 1.0])) * 2.0 ** np.array([-120, -160, -200])
    else:
        steps = np.spacing(abs(point)) * 2.0 ** np.array([12, 8, 4])
    x = point + direction * steps
    d = np.abs(x - point)
    log_f = distribution.standard.logpdf(x)
    outer, inner = np.diff(log_f) / np.log(d[1:] / d[:-1])
    return Approach(distribution, point, direction, interior, d[1], log_f[1], outer, inner)


def find_pole(distribution: Distribution, score: float) -> float:
    """Zoom in on the highest density near the quantile with normal score `score`."""
    low, high = distribution.quantile([score - 1e-3, score + 1e-3])
    for _ in range(16):  # each pass narrows the interval 32 times, down to the precision of a float
        x = np.linspace(low, high, 65)
        if low <= 0 <= high and high - low < 1e-20:
            break
        best = int(np.argmax(distribution.standard.pdf(x)))
        low, high = x[max(best - 1, 0)], x[min(best + 1, 64)]
    # The density may be defined as 0 at the pole itself: take the roundest number within reach.
    slack = 4 * np.spacing(abs(low))
    for digits in range(25):
        rounded = round(float(low + high) / 2, digits)
        if low - slack <= rounded <= high + slack:
            return rounded
    return float(low)


_END_SCORE = 3.0  # beyond it, a slowly vanishing end is integrated over the distance to the end
_POLE_WIDTH = 0.05  # likewise within this many normal scores of a pole


def density_constant(distribution: Distribution) -> float:
    """Return c1, which is infinite if the density's behaviour at an end or a pole makes it so."""
    ends = {
        side: approach(distribution, distribution.end(side), direction=-side)
        for side in (-1, 1)
        if np.isfinite(distribution.end(side))
    }
    if any(end.diverges for end in ends.values()):
        return np.inf
    try:
        low, below = _tail(distribution, -1, ends.get(-1))
        high, above = _tail(distribution, 1, ends.get(1))
        return (below + _body(distribution, low, high) + above) / distribution.scale
    except Unresolved as failure:
        raise InputError(
            f"Cannot compute c1 for {distribution.name} accurately, nor show that it is infinite: "
            "at an end of the support or at a pole, the density is noisy or does not behave like "
            "a power function."
        ) from failure


def _tail(distribution: Distribution, side: int, end: Approach | None) -> tuple[float, float]:
    """Return the score where the body stops on this side, and the integral beyond it."""

    def density(_: float, x: float) -> float:
        """The density at x, or NaN where rounding or underflow makes it unreliable."""
        if end is not None and abs(x - end.point) <= 1e-6 * abs(end.point):
            return np.nan
        value = float(distribution.standard.pdf(x))
        return np.nan if value == 0 else value

    reach = distribution.reach(side, density)
    if reach is not None:
        return reach, 0.0
    if end is None:
        raise Unresolved(side * np.inf)
    return side * _END_SCORE, end.integral(side * _END_SCORE)


def _body(distribution: Distribution, low: float, high: float) -> float:
    """Integrate between two scores, cutting out each pole on which the quadrature fails."""
    try:
        panels, f = refine(
            lambda t: distribution.standard.pdf(distribution.quantile(t)), score_edges(low, high)
        )
        return panels.integral(f)
    except Unresolved as failure:
        pole = find_pole(distribution, failure.where)
    left, right = (approach(distribution, pole, side, interior=True) for side in (-1, 1))
    if left.diverges or right.diverges:
        return np.inf
    score = float(special.ndtri(distribution.standard.cdf(pole)))
    if not (low < score < high and min(left.inner, right.inner) < -1e-6):
        raise Unresolved(score)  # noise, not a pole
    width = min(_POLE_WIDTH, (score - low) / 2, (high - score) / 2)
    near = left.integral(score - width) + right.integral(score + width)
    return _body(distribution, low, score - width) + near + _body(distribution, score + width, high)


class Constants(NamedTuple):
    """The constants of Proposition 3.1, for q(t) = F⁻¹(Φ(t)) − E e and a standard normal η.

    Attributes
    ----------
    c1 : float
        ∫ f(F⁻¹(Φ(t))) dt, the mean slope of η as a function of e. It can be infinite.
    c2 : float
        E[η q(η)], the covariance of e and η.
    c3 : float
        Var G(η), where G' = q.
    """

    c1: float
    c2: float
    c3: float


def constants(
    dist: Any, *, c3_method: Literal["variance", "double_integral"] = "variance"
) -> Constants:
    """Compute c1, c2 and c3 for the centred version of a distribution.

    Parameters
    ----------
    dist : frozen continuous scipy distribution
        The distribution of the first-stage error, such as ``scipy.stats.gamma(2)``.
    c3_method : {"variance", "double_integral"}
        Compute c3 as Var G(η), or as the paper's double integral over the Brownian bridge kernel.

    Returns
    -------
    Constants
        c1 is ``inf`` if the density does not vanish at a finite end of the support, or has a pole
        whose square is not integrable.

    Raises
    ------
    InputError
        If `dist` is not a continuous distribution with finite variance, or if the estimated
        relative inaccuracy of an integral exceeds 1e-9.

    Examples
    --------
    >>> from scipy import stats
    >>> [round(c, 4) for c in constants(stats.expon())]
    [inf, 0.9032, 0.4687]
    """
    if c3_method not in ("variance", "double_integral"):
        raise InputError(f"c3_method must be 'variance' or 'double_integral', got {c3_method!r}.")
    distribution = as_distribution(dist)
    with quiet():
        grid = tabulate(distribution)
        c1 = density_constant(distribution)
        c2 = grid.mean(grid.t * grid.q)
        if c3_method == "variance":
            c3 = c3_as_variance(grid)
        else:
            c3 = grid.bridge(grid.q, grid.q)
    return Constants(c1, c2, c3)


def c3_as_variance(grid: Grid) -> float:
    """Return Var G(η)."""
    # G starts from the median. If it started from a heavy tail, rounding error would dominate its
    # values in the centre.
    upper = (grid.panels.left >= 0)[:, None]
    g = grid.panels.from_left(grid.q * upper) - grid.panels.from_right(grid.q * ~upper)
    return grid.mean((g - grid.mean(g)) ** 2)
