"""P(y = 1) = 1/(1 + exp(-index)), an approximation if the outcome's latent error is normal."""

from functools import partial

import numpy as np
from scipy.special import expit, logit

from endocf.core.family import Family, mirrored
from endocf.kernels.arrays import Array


def _slope(index: Array) -> Array:
    return expit(index) * expit(-index)


def _bend(index: Array) -> Array:
    return -np.tanh(index / 2) * _slope(index)


def _rise(index: Array) -> tuple[Array, Array]:
    return expit(-index), -_slope(index)


FAMILY = Family(
    "logit",
    mean=expit,
    slope=_slope,
    bend=_bend,
    link=logit,
    rise=_rise,
    fall=partial(mirrored, _rise),
    binary=True,
    scale=np.pi / np.sqrt(3),
)
