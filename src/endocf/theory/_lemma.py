"""Lemma B and the inner identity of its proof, with each side integrated separately."""

from collections.abc import Callable
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, special

from endocf.errors import InputError
from endocf.theory._distribution import as_distribution, quiet, tabulate


class Sides(NamedTuple):
    """The two sides of an identity.

    Attributes
    ----------
    left, right : float
        Each is computed without using the identity.
    """

    left: float
    right: float


def lemma_b(dist: Any) -> Sides:
    """Integrate both sides of Lemma B.

    Parameters
    ----------
    dist : frozen continuous scipy distribution
        It must have a finite variance. Neither side depends on its location.

    Returns
    -------
    Sides
        With h(u) = 1/φ(Φ⁻¹(u)), `left` is ∬ F⁻¹(u) h(u) Φ⁻¹(v) h(v) (min(u, v) − uv) du dv and
        `right` is ½ ∫ F⁻¹(u) Φ⁻¹(u) du.

    Raises
    ------
    InputError
        If `dist` is not a continuous distribution with finite variance, or cannot be integrated
        accurately.
    """
    distribution = as_distribution(dist)
    with quiet():
        grid = tabulate(distribution)
        return Sides(left=grid.bridge(grid.q, grid.t), right=grid.mean(grid.q * grid.t) / 2)


def inner_identity(u: float) -> Sides:
    """Integrate both sides of the identity on which the paper's proof of Lemma B rests.

    Parameters
    ----------
    u : float
        A probability strictly between 0 and 1.

    Returns
    -------
    Sides
        With k(v) = (min(u, v) − uv)/φ(Φ⁻¹(v)), `left` is ∫ Φ⁻¹(v) k(v) dv and `right` is
        ½ Φ⁻¹(u) ∫ k(v) dv.

    Raises
    ------
    InputError
        If `u` is not a number in (0, 1).
    """
    if not (isinstance(u, Real) and 0 < float(u) < 1):
        raise InputError(f"u must be a number strictly between 0 and 1, got {u!r}.")
    u = float(u)
    t = float(special.ndtri(u))

    def kernel(s: float) -> float:
        """Return min(u, v) − uv for v = Φ(s)."""
        if s < t:
            return special.ndtr(s) * (1 - u)
        return u * special.ndtr(-s)

    def integral(function: Callable[[float], float]) -> float:
        # Cut at the kink and at zero, so that each piece is smooth and keeps one sign.
        cuts = [-np.inf, *sorted((t, 0.0)), np.inf]
        return sum(
            integrate.quad(function, low, high, epsabs=0, epsrel=1e-12)[0]
            for low, high in pairwise(cuts)
        )

    return Sides(left=integral(lambda s: s * kernel(s)), right=t / 2 * integral(kernel))
