"""Checks on the population moments and the noise function that define a design."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from endocf.errors import InputError
from endocf.theory._panels import Array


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
        raise InputError(
            f"{name} must have one entry per non-constant exogenous regressor"
            f"{'' if size is None else f' ({size}, as in x_mean)'}, got shape {array.shape}."
        )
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
        if (
            np.allclose(correlation, correlation.T, rtol=0, atol=1e-10)
            and np.linalg.eigvalsh(correlation)[0] > 1e-12
        ):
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
