"""The limit covariance matrix Σ of Proposition 3.1, and the checks on its inputs.

The inputs are the population moments and the noise function that define a design.

With x̃ = x − μ, the regressors (1, x̃, e, η) span the same space as (1, x, z, η). Their second
moments are block diagonal and their influence functions are

    1:  ε + ρ η             x̃:  x̃ ε + ρ c1 x̃ e
    e:  e ε + ρ (G − E G)   η:  η ε + ρ (η² − 1)/2.

The sandwich is built in that basis and mapped back. This confines c1 to one term, so an infinite c1
is never multiplied by zero.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from endocf.errors import InputError
from endocf.theory._constants import c3_as_variance, density_constant
from endocf.theory._distribution import Grid, as_distribution, quiet, tabulate
from endocf.theory._quadrature import Array


def _finite(name: str, value: ArrayLike) -> Array:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric, got {value!r}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, got {value!r}.")
    return array


def number(name: str, value: ArrayLike) -> float:
    """Return one finite number."""
    array = _finite(name, value)
    if array.ndim:
        raise InputError(f"{name} must be a single number, got shape {array.shape}.")
    return float(array)


def vector(name: str, value: ArrayLike, size: int | None = None) -> Array:
    """Return one finite number per regressor."""
    array = np.atleast_1d(_finite(name, value))
    if array.ndim > 1 or size not in (None, array.size):
        requirement = "one entry per non-constant exogenous regressor"
        if size is not None:
            requirement += f" ({size}, as in x_mean)"
        raise InputError(f"{name} must have {requirement}, got shape {array.shape}.")
    return array


def positive_definite(name: str, value: ArrayLike, size: int) -> Array:
    """Return a symmetric positive definite matrix, judged regardless of the variables' scales."""
    array = _finite(name, value)
    if size == array.size == 0:
        return np.empty((0, 0))
    matrix = np.atleast_2d(array)
    if matrix.shape != (size, size):
        raise InputError(f"{name} must be a {size} by {size} matrix, got shape {array.shape}.")
    if (np.diag(matrix) > 0).all():
        sd = np.sqrt(np.diag(matrix))
        correlation = matrix / np.outer(sd, sd)
        is_symmetric = np.allclose(correlation, correlation.T, rtol=0, atol=1e-10)
        if is_symmetric and np.linalg.eigvalsh(correlation)[0] > 1e-12:
            return matrix
    raise InputError(f"{name} must be symmetric and positive definite.")


def variance_function(function: Callable[[Array], ArrayLike]) -> Callable[[Array], Array]:
    """Wrap g so that it sees flat arrays and must return one variance per entry."""

    def checked(eta: Array) -> Array:
        flat = eta.flatten()
        try:
            values = np.broadcast_to(np.asarray(function(flat), dtype=float), flat.shape)
        except (TypeError, ValueError) as exception:
            raise InputError(
                f"noise_variance must map an array of η to an array of the same shape: {exception}"
            ) from exception
        if not (values >= 0).all():
            where = eta.ravel()[~(values >= 0)][0]
            raise InputError(f"noise_variance is negative or NaN at η = {where:.3g}.")
        return values.reshape(eta.shape)

    return checked


def asymptotic_covariance(
    error: Any,
    *,
    x_mean: ArrayLike,
    x_cov: ArrayLike,
    delta: ArrayLike,
    rho: float,
    noise_variance: float | Callable[[Array], ArrayLike] = 1.0,
    x_noise: ArrayLike | None = None,
    intercept: Literal["corrected", "printed"] = "corrected",
) -> pd.DataFrame:
    """Compute the limit covariance of √n (θ̂ - θ) for npCF (Proposition 3.1).

    The model is y = β₀ + β'x + γz + ρη + ε with z = δ'x + e and η = Φ⁻¹(F(e)). The centred error e
    is independent of x, E[ε | x, e] = 0 and Var(ε | x, e) = h(x) g(η).

    Parameters
    ----------
    error : frozen continuous scipy distribution
        The distribution of e before centring. It must not be normal.
    x_mean, x_cov, delta : float or array_like
        Mean (k,), covariance (k, k) and first-stage slopes (k,) of the non-constant exogenous
        regressors. Scalars are accepted for k = 1, and empty lists give k = 0.
    rho : float
        The coefficient of η.
    noise_variance : float or callable
        g, as a constant or as a vectorised function of η.
    x_noise : array_like, optional
        E[(1, x)(1, x)' h(x)], of shape (k + 1, k + 1). By default h = 1.
    intercept : {"corrected", "printed"}
        "printed" takes Ω exactly as in the paper. "corrected" takes that of the influence
        functions, which differs in the intercept's entry of Ω₁ and has E[x e ε²] and E[x η ε²]
        where the paper has zeros.

    Returns
    -------
    pandas.DataFrame
        Σ, labelled ``Intercept``, ``x1`` to ``xk``, ``z`` and ``rho``. If c1 is infinite and ρ is
        not zero, the entries that involve c1 are ``inf`` or ``-inf``; the rows of ``z`` and
        ``rho`` never involve it.

    Raises
    ------
    InputError
        If e is normal or unusable for `constants`, or a moment has the wrong shape, is not finite
        or is not positive definite.
    """
    if intercept not in ("corrected", "printed"):
        raise InputError(f"intercept must be 'corrected' or 'printed', got {intercept!r}.")
    distribution = as_distribution(error)
    mu = vector("x_mean", x_mean)
    k = mu.size
    cov = positive_definite("x_cov", x_cov, k)
    slopes = vector("delta", delta, k)
    rho = number("rho", rho)

    centre = np.eye(k + 1)  # maps (1, x) to (1, x̃)
    centre[1:, 0] = -mu
    x_noise_moments = linalg.block_diag(1.0, cov)  # E[(1, x̃)(1, x̃)' h(x)]
    if x_noise is not None:
        x_noise_moments = centre @ positive_definite("x_noise", x_noise, k + 1) @ centre.T

    with quiet():
        grid = tabulate(distribution)
        # error_noise_moments is E[(1, e, η)(1, e, η)' g(η)], and error_moments is E[(e, η)(e, η)'].
        if callable(noise_variance):
            g = variance_function(noise_variance)
            weighted = tabulate(distribution, g)
            error_noise_moments = _second_moments(weighted, g(weighted.t))
        else:
            constant = number("noise_variance", noise_variance)
            if constant < 0:
                raise InputError(f"noise_variance must not be negative, got {constant}.")
            error_noise_moments = _second_moments(grid, constant)
        error_moments = _second_moments(grid, 1.0)[1:, 1:]
        variance = error_moments[0, 0]
        c2 = error_moments[0, 1]
        c3 = c3_as_variance(grid)
        if 1 - c2**2 / variance < 1e-8:
            raise InputError(
                f"{distribution.name} is normal or too close to it: η is collinear with e, so the "
                "coefficients are not identified (Theorem 2.1)."
            )
        c1 = density_constant(distribution) if rho else 0.0

    # Ω without its c1 term. Cov(η, G) = E e and Cov(η, η²) vanish, so ρ adds no cross block.
    x_block = x_noise_moments * error_noise_moments[0, 0]
    from_noise = x_noise_moments[0, 0] * error_noise_moments[1:, 1:]
    from_ranks = rho**2 * np.array([[c3, c2 / 2], [c2 / 2, 0.5]])
    omega = linalg.block_diag(x_block, from_noise + from_ranks)
    if intercept == "corrected":
        omega[0, 0] += rho**2
        omega[:-2, -2:] = np.outer(x_noise_moments[0], error_noise_moments[0, 1:])
        omega[-2:, :-2] = omega[:-2, -2:].T

    precision = np.linalg.inv(cov)
    to_coefficients = linalg.block_diag(centre.T, np.eye(2))  # to the coefficients of (1, x, z, η)
    to_coefficients[1:-2, -2] = -slopes
    bread = to_coefficients @ linalg.block_diag(1.0, precision, np.linalg.inv(error_moments))
    sigma = bread @ omega @ bread.T

    # The c1 term reaches the intercept's own entry of Ω only in the printed version.
    intercept_weight = 1.0 if intercept == "printed" else 0.0
    loading = _c1_loading(centre, linalg.block_diag(intercept_weight, precision))
    involved = loading != 0
    sigma[:-2, :-2][involved] += loading[involved] * (rho * c1) ** 2 * variance
    names = ["Intercept", *(f"x{j + 1}" for j in range(k)), "z", "rho"]
    return pd.DataFrame((sigma + sigma.T) / 2, index=names, columns=names)


def _second_moments(grid: Grid, g: Array | float) -> Array:
    """Return E[(1, e, η)(1, e, η)' g(η)]."""
    terms = (np.ones_like(grid.t), grid.q, grid.t)
    return np.array([[grid.mean(a * b * g) for b in terms] for a in terms])


def _c1_loading(centre: Array, precision: Array) -> Array:
    """Return the multiplier of ρ² c1² σ² in Σ, with exact zeros where only rounding is left."""
    loading = centre.T @ precision @ centre
    size = np.abs(centre.T) @ np.sqrt(np.diag(precision))
    return np.where(np.abs(loading) > 1e-12 * np.outer(size, size), loading, 0.0)
