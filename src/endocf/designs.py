"""The two designs of the paper's simulations, as `draw` functions for `endocf.simulate`.

Both have y = 1 - x + z + u, so the formula is "y ~ x + z" and z is endogenous. Set their parameters
with `functools.partial`.
"""

from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import gammainc, gammainccinv, log_ndtr, ndtr, ndtri

from endocf.errors import InputError
from endocf.kernels.arrays import Array

__all__ = ["TRUTH", "dgp1", "dgp2"]

#: The true coefficients in both designs.
TRUTH = {"Intercept": 1.0, "x": -1.0, "z": 1.0}
_COLUMNS = pd.Index(["y", "x", "z"])  # making an index takes longer than drawing a sample


def dgp1(
    rng: np.random.Generator,
    *,
    n: int = 250,
    delta: float = 0.0,
    rho: float = 0.5,
    shape: float = 1.0,
    rate: float = 1.0,
    scale_z: bool = True,
) -> pd.DataFrame:
    """One sample of the design of Table 1: z = δx + e and u = ρη + ε.

    x is exponential and ε is standard normal. e is a centred gamma variable with this `shape` and
    `rate`, and η is its normal score. The paper uses Γ(1,1) and Γ(3,2). With `scale_z`, z is
    divided by its standard deviation. The paper does not say so, but its Table 1 reproduces only
    then.
    """
    n = _checked_size(n, shape, rate)
    x = rng.standard_exponential(n)
    noise = rng.standard_normal(n)
    e, eta = gamma_and_score(shape, rate, n, rng)
    z = delta * x + e
    if scale_z:
        z = z / z.std(ddof=1)
    u = rho * eta + noise
    return _sample(x, z, u)


def dgp2(
    rng: np.random.Generator,
    *,
    n: int = 250,
    alpha: float = 0.0,
    rho: float = 0.5,
    shape: float = 1.0,
    rate: float = 1.0,
) -> pd.DataFrame:
    """One sample of the design of Table 2, a Gaussian copula of x, z and u.

    x is exponential, z is a centred gamma variable with this `shape` and `rate`, and u is standard
    normal. The normal score of z has the correlation α with that of x, and ρ with u.
    """
    n = _checked_size(n, shape, rate)
    x, eta, u = copula_variables(alpha, rho, n, rng)
    z = gamma_from_score(shape, rate, eta)
    return _sample(x, z, u)


def _checked_size(n: int, shape: float, rate: float) -> int:
    """Check the parameters that both designs have, and return n as an integer."""
    if not (isinstance(n, Real) and float(n).is_integer() and n >= 2):
        raise InputError(f"n must be a whole number of at least 2; got {n!r}.")
    if not (shape > 0 and rate > 0):
        raise InputError(f"shape and rate must be above zero; got {shape!r} and {rate!r}.")
    return int(n)


def _sample(x: Array, z: Array, u: Array) -> pd.DataFrame:
    y = TRUTH["Intercept"] + TRUTH["x"] * x + TRUTH["z"] * z + u
    return pd.DataFrame(np.array([y, x, z]).T, columns=_COLUMNS.view(), copy=False)


def gamma_from_score(shape: float, rate: float, eta: Array) -> Array:
    """The centred gamma variable whose normal score is `eta`."""
    return (gammainccinv(shape, ndtr(-eta)) - shape) / rate


def gamma_and_score(
    shape: float, rate: float, n: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw a centred gamma variable, then its normal score. The reverse is several times slower."""
    raw = rng.standard_gamma(shape, n)
    return (raw - shape) / rate, ndtri(gammainc(shape, raw))


def copula_variables(
    alpha: float, rho: float, n: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The covariate x, the normal score of z and the error u of the second design."""
    if alpha**2 + rho**2 >= 1:
        raise InputError("The correlations need alpha² + rho² below 1.")
    eta, other, noise = rng.standard_normal((3, n))
    score_of_x = alpha * eta + np.sqrt(1 - alpha**2) * other
    x = -log_ndtr(-score_of_x)  # the exponential quantile at Φ(score)
    loading = -alpha * rho / np.sqrt(1 - alpha**2)  # makes u uncorrelated with x's score
    u = rho * eta + loading * other + np.sqrt(1 - rho**2 - loading**2) * noise
    return x, eta, u
