"""Estimates and standard errors of the user's functions of the coefficients."""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from endocf.errors import InputError
from endocf.findings import Finding
from endocf.inference.bootstrap import usable
from endocf.inference.fitted import FittedModel
from endocf.kernels.arrays import Array

_STEP = 1e-4  # of a numerical derivative, in standard errors
_PATH = np.linspace(-3, 3, 61)  # the search for a pole, in standard errors
_SPIKE = 4  # at a pole, the change is this many times that at the ends of the search
_REACH = 3  # the search for a step, in standard errors
_NEGLIGIBLE = 0.1  # a step does not matter below this share of the function's standard error


class FunctionEstimate(NamedTuple):
    value: float
    std_error: float
    degrees: float
    findings: list[Finding]  # why the interval is unreliable


class _Function:
    """A user's function, which takes the coefficients as a series by term."""

    def __init__(self, name: str, function: Callable[[pd.Series], Any], terms: pd.Index) -> None:
        if not callable(function):
            raise InputError(f"{name}= must be a function, as in {name}=lambda b: b['x'] / b['z'].")
        self.name = name
        self._function = function
        self._terms = terms

    def __call__(self, params: Array) -> float:
        try:
            with np.errstate(all="ignore"):
                value = self._function(pd.Series(params, self._terms, copy=True))
        except Exception as exception:
            hint = ""
            if isinstance(exception, KeyError):
                hint = f" The terms are {', '.join(map(repr, self._terms[:20]))}."
            raise InputError(
                f"The function {self.name} failed: {type(exception).__name__}: {exception}.{hint}"
            ) from exception
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(
                f"The function {self.name} must return one real number, not {type(value).__name__}."
            )
        return float(value)

    def or_nan(self, params: Array) -> float:
        """The value away from the estimate, where the function may not be defined."""
        try:
            return self(params)
        except InputError:
            return np.nan

    def is_constant(self, value: float) -> bool:
        """Whether the function returns `value` even if it is given no coefficients."""
        without_terms = _Function(self.name, self._function, self._terms[:0])
        return without_terms.or_nan(np.empty(0)) == value


def _gradient(function: _Function, params: Array, std_errors: Array) -> Array:
    """Central differences. The step of a coefficient without a standard error follows its size."""
    steps = np.where(std_errors > 0, _STEP * std_errors, 1e-6 * (np.abs(params) + 1e-3))
    gradient = np.zeros(len(params))
    for j, step in enumerate(steps):
        change = np.zeros(len(params))
        change[j] = step
        above = function.or_nan(params + change)
        below = function.or_nan(params - change)
        gradient[j] = (above - below) / (2 * step)
    return gradient


def _has_pole(function: _Function, params: Array, gradient: Array, covariance: Array) -> bool:
    """Whether the function explodes within three standard errors of the estimate.

    The search moves each coefficient that it uses, and then the function's linear approximation,
    with the other coefficients following their regression on it.
    """
    used = np.flatnonzero(gradient)
    block = covariance[np.ix_(used, used)]
    std_error = np.sqrt(gradient[used] @ block @ gradient[used])
    for weights in [*np.eye(len(used)), gradient[used]]:
        variance = weights @ block @ weights
        if not variance > 0:
            continue
        direction = np.zeros(len(params))
        direction[used] = block @ weights / np.sqrt(variance)
        values = np.array([function.or_nan(params + distance * direction) for distance in _PATH])
        if not np.isfinite(values).all():
            return True
        if _has_spike(values, std_error) or _jumps_back(values, std_error):
            return True
    return False


def _has_spike(values: Array, std_error: float) -> bool:
    """Whether the values along a path change far more inside it than at its ends."""
    changes = np.abs(values - values[len(values) // 2])
    return bool(changes.max() > _SPIKE * max(changes[0], changes[-1], std_error))


def _jumps_back(values: Array, std_error: float) -> bool:
    """Whether one large step goes against the steps on both sides, as at the pole of a ratio."""
    steps = np.diff(values)
    before, step, after = steps[:-2], steps[1:-1], steps[2:]
    is_largest = np.abs(step) > np.maximum(np.abs(before), np.abs(after)) + 1e-6 * std_error
    return bool((is_largest & (step * before < 0) & (step * after < 0)).any())


def _is_flat(
    function: _Function, params: Array, gradient: Array, std_errors: Array, std_error: float
) -> bool:
    """Whether the delta method misses a coefficient that the function depends on.

    That is so if the whole gradient is zero, unless the function is a constant. It is also so if
    one derivative is zero, but the function changes within three standard errors of that
    coefficient. `std_errors` are those of the coefficients, and `std_error` is the function's.
    """
    value = function(params)
    if not gradient.any() and not function.is_constant(value):
        return True
    for j in np.flatnonzero((gradient == 0) & (std_errors > 0)):
        for distance in (-_REACH, _REACH):
            moved = params.copy()
            moved[j] += distance * std_errors[j]
            if abs(function.or_nan(moved) - value) > _NEGLIGIBLE * std_error:
                return True
    return False


def estimate_function(
    fitted: FittedModel, terms: pd.Index, name: str, given: Callable[[pd.Series], Any]
) -> FunctionEstimate:
    """A function's value and its standard error: from the draws, or else by the delta method."""
    function = _Function(name, given, terms)
    params, covariance = fitted.estimate.params, fitted.covariance
    value = function(params)
    if not np.isfinite(value):
        raise InputError(f"The function {name} is {value} at the estimated coefficients.")
    std_errors = np.sqrt(np.diag(covariance))
    gradient = _gradient(function, params, std_errors)
    used = np.flatnonzero(gradient)
    std_error = np.sqrt(gradient[used] @ covariance[np.ix_(used, used)] @ gradient[used])
    problem = ""
    if not np.isfinite(gradient).all() or _has_pole(function, params, gradient, covariance):
        problem = (
            f"{name} is infinite or undefined within three standard errors of the coefficients, as "
            "when the denominator of a ratio is close to zero. Its standard error and interval are "
            "not reliable."
        )
    draws = fitted.draws[usable(fitted.draws)]
    if len(draws):
        values = np.array([function.or_nan(draw) for draw in draws])
        kept = values[np.isfinite(values)]
        std_error = kept.std(ddof=1) if len(kept) > 1 else np.nan
        if len(kept) < len(values):
            problem += (
                f" {name} has no value in {len(values) - len(kept):,} of {len(values):,} draws, "
                "which are left out."
            )
    findings = []
    if problem:
        findings.append(Finding("unstable_ratio", problem.strip()))
    if not len(draws) and _is_flat(function, params, gradient, std_errors, std_error):
        text = (
            f"{name} has a derivative of zero with respect to a coefficient that it depends on, as "
            "a step function has. The delta method ignores the uncertainty of that coefficient, so "
            "the standard error and the interval are not reliable. Use a smooth function, or fit "
            "the model with a bootstrap."
        )
        findings.append(Finding("flat_function", text))
    degrees = fitted.degrees(np.nan_to_num(gradient)[None])[0]
    return FunctionEstimate(value, float(std_error), float(degrees), findings)
