"""OLS, npCF, 2sCOPE and the bootstrap, as Breitung, Mayer and Wied (2024) define them.

This file is for reading: it is slow and uses nothing from the endocf library. The rule
`reference_check` recomputes Table 3 with it, and stops the workflow if the library disagrees.

`y` is the outcome, `z` the endogenous regressor, and `x` the exogenous regressors with the constant
as the first column. Each estimator returns the coefficients of x, of z and of its control function.
`ties` is the rank that tied values share: "max", as the paper defines it, or "average".
"""

from collections.abc import Callable

import numpy as np
import statsmodels.api as sm
from numpy.typing import NDArray
from scipy.stats import norm, rankdata

Array = NDArray[np.float64]


def normal_scores(values: Array, ties: str) -> Array:
    """Φ⁻¹(rank / (n + 1)) of each column."""
    return norm.ppf(rankdata(values, method=ties, axis=0) / (len(values) + 1))


def residuals(z: Array, x: Array) -> Array:
    """The residuals of the regression of z on x."""
    # The scores of a positive variable and of its square are equal, so x can be singular. lstsq
    # detects that despite rounding error, whereas the tolerance of statsmodels can miss it.
    coefficients = np.linalg.lstsq(x, z, rcond=None)[0]
    # A matrix product can round equal rows differently, which would break their ties.
    return z - (x * coefficients).sum(axis=1)


def ols(y: Array, x: Array, z: Array, *controls: Array) -> Array:
    """Regress y on x, z and any control functions."""
    return sm.OLS(y, np.column_stack([x, z, *controls])).fit().params


def npcf(y: Array, x: Array, z: Array, ties: str = "max") -> Array:
    """The paper's estimator. Its control function is the normal score of z's residual."""
    return ols(y, x, z, normal_scores(residuals(z, x), ties))


def two_scope(y: Array, x: Array, z: Array, ties: str = "max") -> Array:
    """2sCOPE. It takes the normal scores of z and x first, and then the residual."""
    x_scores = np.column_stack([x[:, 0], normal_scores(x[:, 1:], ties)])
    return ols(y, x, z, residuals(normal_scores(z, ties), x_scores))


def bootstrap_std_errors(
    estimator: Callable[..., Array], y: Array, x: Array, z: Array, draws: int, seed: int
) -> Array:
    """Draw observations with replacement, and repeat every step of the estimator in each draw."""
    rng = np.random.default_rng(seed)
    estimates = []
    for _ in range(draws):
        rows = rng.integers(len(y), size=len(y))
        estimates.append(estimator(y[rows], x[rows], z[rows]))
    return np.std(estimates, axis=0, ddof=1)
