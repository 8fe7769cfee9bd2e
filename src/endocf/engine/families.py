"""The families: how the outcome's mean depends on the index, and the likelihood of each.

- Gaussian: least squares.
- Probit: P(y = 1) = Φ(index), which is exact if the outcome's latent error is normal.
- Logit: P(y = 1) = 1/(1 + exp(-index)), an approximation if that error is normal.
- Poisson: E(y) = exp(index), by quasi-likelihood, which assumes nothing else about y.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from endocf.choices import FamilyName
from endocf.engine.intervals import density, mills_with_slope
from endocf.kernels.arrays import Array
from endocf.kernels.newton import REACH, STEPS_PER_ONE

Function = Callable[[Array], Array]
#: A function's values and its slopes.
WithSlope = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Family:
    """How the outcome's mean depends on the index, and the likelihood that goes with that.

    Its functions are not lambdas, so that a result can be pickled.
    """

    name: FamilyName
    #: The mean as a function of the index, its first two derivatives, and its inverse.
    mean: Function
    slope: Function
    second_derivative: Function
    link: Function
    #: The slope of an observation's log likelihood is y·event_factor - other_factor. If the family
    #: is `binary`, it is y·event_factor - (1 - y)·other_factor.
    event_factor: WithSlope
    other_factor: WithSlope
    linear: bool = False  # least squares solves it at once
    binary: bool = False
    #: What counts as one standard deviation on the scale of the index.
    scale: float = 1.0
    #: Whether it is a quasi-likelihood, which assumes only the mean and so needs robust standard
    #: errors.
    quasi: bool = False

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest mean that the family allows."""
        low, high = self.mean(np.array([-np.inf, np.inf]))
        return low, high

    def against(self, weight: Array | float, y_sum: Array) -> Array:
        """By cell, the count that weights `other_factor`: all observations, or the non-events."""
        if not self.binary:
            return np.broadcast_to(weight, y_sum.shape).copy()
        non_events = weight - y_sum
        return non_events * (non_events > 1e-12 * weight)  # less than this is rounding error

    def derivatives(self, index: Array, weight: Array | float, y_sum: Array) -> tuple[Array, Array]:
        """The log likelihood's slope in the index, and its curvature as a positive number."""
        event_factor, event_slope = self.event_factor(index)
        other_factor, other_slope = self.other_factor(index)
        against = self.against(weight, y_sum)
        slope = y_sum * event_factor - against * other_factor
        curvature = against * other_slope - y_sum * event_slope
        return slope, curvature

    @cached_property
    def table(self) -> Array:
        """Hermite cubics of both factors, for the kernel. They are exact to 1e-9."""
        return cubics(self.event_factor, self.other_factor)


def cubics(event_factor: WithSlope, other_factor: WithSlope) -> Array:
    """Tabulate two functions as Hermite cubics, as (steps, 8), for kernels/newton.py."""
    grid = np.arange(-REACH * STEPS_PER_ONE, REACH * STEPS_PER_ONE + 1) / STEPS_PER_ONE
    columns = []
    for values, slopes in (event_factor(grid), other_factor(grid)):
        # In each step, the cubic has the function's value and slope at both ends.
        left_slope = slopes[:-1] / STEPS_PER_ONE
        right_slope = slopes[1:] / STEPS_PER_ONE
        rise = np.diff(values)
        quadratic = 3 * rise - 2 * left_slope - right_slope
        cubic = left_slope + right_slope - 2 * rise
        columns += [values[:-1], left_slope, quadratic, cubic]
    return np.column_stack(columns)


def mirrored(event_factor: WithSlope, index: Array) -> tuple[Array, Array]:
    """Get `other_factor` from `event_factor`, for a latent error that is symmetric."""
    values, slopes = event_factor(-index)
    return values, -slopes


def _itself(index: Array) -> tuple[Array, Array]:
    return index, np.ones_like(index)


def constant(index: Array) -> tuple[Array, Array]:
    return np.ones_like(index), np.zeros_like(index)


GAUSSIAN = Family(
    "gaussian",
    mean=np.asarray,
    slope=np.ones_like,
    second_derivative=np.zeros_like,
    link=np.asarray,
    event_factor=constant,
    other_factor=_itself,
    linear=True,
)


def _probit_second_derivative(index: Array) -> Array:
    return -index * density(index)


PROBIT = Family(
    "probit",
    mean=ndtr,
    slope=density,
    second_derivative=_probit_second_derivative,
    link=ndtri,
    event_factor=mills_with_slope,
    other_factor=partial(mirrored, mills_with_slope),
    binary=True,
)


def _logit_slope(index: Array) -> Array:
    return expit(index) * expit(-index)


def _logit_second_derivative(index: Array) -> Array:
    return -np.tanh(index / 2) * _logit_slope(index)


def _logit_event_factor(index: Array) -> tuple[Array, Array]:
    return expit(-index), -_logit_slope(index)


LOGIT = Family(
    "logit",
    mean=expit,
    slope=_logit_slope,
    second_derivative=_logit_second_derivative,
    link=logit,
    event_factor=_logit_event_factor,
    other_factor=partial(mirrored, _logit_event_factor),
    binary=True,
    scale=np.pi / np.sqrt(3),
)


def _poisson_other_factor(index: Array) -> tuple[Array, Array]:
    mean = np.exp(index)
    return mean, mean


POISSON = Family(
    "poisson",
    mean=np.exp,
    slope=np.exp,
    second_derivative=np.exp,
    link=np.log,
    event_factor=constant,
    other_factor=_poisson_other_factor,
    quasi=True,
)


FAMILY_OF: dict[str, Family] = {
    family.name: family for family in (GAUSSIAN, PROBIT, LOGIT, POISSON)
}
