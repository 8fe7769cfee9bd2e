"""P(y = 1) = 1/(1 + exp(-index)), an approximation if the outcome's latent error is normal."""

from functools import partial

import numpy as np
from scipy.special import expit, logit

from endocf.core.family import Family, mirrored
from endocf.kernels.arrays import Array


def _slope(index: Array) -> Array:
    return expit(index) * expit(-index)


def _second_derivative(index: Array) -> Array:
    return -np.tanh(index / 2) * _slope(index)


def _event_factor(index: Array) -> tuple[Array, Array]:
    return expit(-index), -_slope(index)


FAMILY = Family(
    "logit",
    mean=expit,
    slope=_slope,
    second_derivative=_second_derivative,
    link=logit,
    event_factor=_event_factor,
    other_factor=partial(mirrored, _event_factor),
    binary=True,
    scale=np.pi / np.sqrt(3),
)
