"""The limit of npCF when a normal confounder is added to the first-stage error."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from endocf.errors import InputError
from endocf.theory._distribution import as_distribution, phi, quiet
from endocf.theory._limit_covariance import number
from endocf.theory._quadrature import Array, Panels, Unresolved, refine

_REACH = 8.0  # the range of integration of the first-stage error, as a normal score
_WINDOW = 10.0  # the same for each of its two parts, inside the convolution
_UNIT = Panels(np.arange(24) / 24, np.arange(1, 25) / 24)  # the interval [0, 1] in equal panels
_MOST_VALUES = 1_000  # of a discrete distribution
_NEARLY_NORMAL = 1e-7  # the smallest accepted value of 1 − Corr(e, η)²

#: The density of the first-stage error at some points, and its probabilities below and above them.
Convolution = Callable[[Array], tuple[Array, Array, Array]]


def additive_bias(dist: Any, share: float) -> float:
    """Compute npCF's asymptotic bias over that of OLS, if the confounder is added to the error.

    Let the first-stage error be e = w + v, with a normal confounder w and an independent exogenous
    component v. Let the outcome's error u depend on e only through w. Stein's lemma gives
    E[ηu] = c1 Cov(e, u) for the normal score η of e. Let c1 and c2 be the constants of the
    distribution of e, as in `constants`, and let σ² be its variance. Then

        plim (npCF - γ) / plim (OLS - γ) = (1 - c1 c2) σ² / (σ² - c2²).

    This is negative, since c1 c2 > 1 by Jensen's inequality: npCF overcorrects. Below -1, npCF is
    further from the true value than OLS.

    Parameters
    ----------
    dist : frozen scipy distribution
        The distribution of v: continuous, or discrete with at most 1,000 values of non-negligible
        probability. Only its shape matters.
    share : float
        The confounder's share of the variance of e, from 0.01 to 0.99.

    Returns
    -------
    float

    Raises
    ------
    InputError
        If `dist` has no finite variance, if e is almost normal, or if the integrals cannot be
        computed accurately.

    Examples
    --------
    >>> from scipy import stats
    >>> round(additive_bias(stats.expon(), 0.25), 2)
    -1.77
    """
    share = number("share", share)
    if not 0.01 <= share <= 0.99:
        raise InputError(f"share must lie between 0.01 and 0.99, got {share!r}.")
    is_discrete = isinstance(getattr(dist, "dist", None), stats.rv_discrete)
    with quiet():
        if is_discrete:
            convolve, values_of_v = _discrete(dist, share)
        else:
            convolve, values_of_v = _continuous(dist, share)
        reach = _REACH * np.sqrt(share)
        edges = np.unique(np.r_[values_of_v[0] - reach, values_of_v, values_of_v[-1] + reach])

        def integrands(e: Array) -> Array:
            """The integrands of c1 = E[dη/de] and c2 = E[ηe], as real and imaginary parts."""
            density, below, above = convolve(e)
            score = _normal_score(below, above)
            parts = density * (density / phi(score) + 1j * score * e)
            return np.where(np.abs(score) < _WINDOW, parts, 0)

        try:
            panels, values = refine(integrands, edges, lambda _, both: both.real + both.imag)
        except Unresolved:
            raise InputError("Cannot integrate over the sum of these two distributions.") from None
    c1 = panels.integral(values.real)
    c2 = panels.integral(values.imag)
    if 1 - c2**2 < _NEARLY_NORMAL:
        raise InputError("The first-stage error is almost normal, so npCF has no limit.")
    return (1 - c1 * c2) / (1 - c2**2)


def _normal_score(below: Array, above: Array) -> Array:
    """Return Φ⁻¹(below), computed from the smaller of the two tail probabilities for accuracy."""
    return np.where(below < above, special.ndtri(below), -special.ndtri(above))


def _standardiser(dist: Any, share: float) -> tuple[float, float]:
    """The centre and the factor that give v a mean of 0, and e a variance of 1."""
    variance = dist.var()
    if np.ndim(variance) > 0 or not 0 < variance < np.inf:
        raise InputError("dist must be one distribution with a finite variance above zero.")
    return float(dist.mean()), float(np.sqrt((1 - share) / variance))


def _discrete(dist: Any, share: float) -> tuple[Convolution, Array]:
    """The distribution of e as a finite mixture of normals, and the values of v."""
    centre, factor = _standardiser(dist, share)
    spread = np.sqrt(share)  # the standard deviation of the confounder w
    low, high = dist.ppf([1e-15, 1 - 1e-15])
    if not high - low < _MOST_VALUES:
        raise InputError(f"A discrete dist may take at most {_MOST_VALUES:,} values.")
    support = np.arange(low, high + 1)
    mass = dist.pmf(support)
    if abs(mass.sum() - 1) > 1e-9:
        raise InputError("The values of a discrete dist must lie whole steps apart.")
    values = factor * (support - centre)

    def convolve(e: Array) -> tuple[Array, Array, Array]:
        w = (e[..., None] - values) / spread
        return phi(w) @ mass / spread, special.ndtr(w) @ mass, special.ndtr(-w) @ mass

    return convolve, values


def _continuous(dist: Any, share: float) -> tuple[Convolution, Array]:
    """The distribution of e, by integrating over the normal score of v, and some quantiles of v."""
    distribution = as_distribution(dist)
    spread = np.sqrt(share)  # the standard deviation of the confounder w
    centre, factor = _standardiser(distribution.standard, share)

    def score_of(v: Array) -> Array:
        unscaled = v / factor + centre
        below = distribution.standard.cdf(unscaled)
        above = distribution.standard.sf(unscaled)
        return _normal_score(below, above).clip(-_WINDOW, _WINDOW)

    def convolve(e: Array) -> tuple[Array, Array, Array]:
        """The density and both tail probabilities at e, by integrating over the v near e."""
        low = score_of(e.ravel() - _WINDOW * spread)
        high = score_of(e.ravel() + _WINDOW * spread)
        density, below, above = np.empty((3, e.size))
        for j, (point, start, length) in enumerate(zip(e.flat, low, high - low, strict=True)):
            t = start + length * _UNIT.nodes
            w = (point - factor * (distribution.quantile(t) - centre)) / spread
            density[j] = length * _UNIT.integral(phi(w) / spread * phi(t))
            below[j] = length * _UNIT.integral(special.ndtr(w) * phi(t))
            above[j] = length * _UNIT.integral(special.ndtr(-w) * phi(t))
        # If v is outside the window, w + v is almost surely on the same side of e as v.
        below += special.ndtr(low)
        above += special.ndtr(-high)
        return density.reshape(e.shape), below.reshape(e.shape), above.reshape(e.shape)

    quantiles = distribution.quantile(np.linspace(-_REACH, _REACH, 17))
    return convolve, factor * (quantiles - centre)
