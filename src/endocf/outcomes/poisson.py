"""E(y) = exp(index), by quasi-likelihood: nothing else about the law of y is assumed."""

import numpy as np

from endocf.core.family import Family, constant
from endocf.kernels.arrays import Array


def _other_factor(index: Array) -> tuple[Array, Array]:
    mean = np.exp(index)
    return mean, mean


FAMILY = Family(
    "poisson",
    mean=np.exp,
    slope=np.exp,
    second_derivative=np.exp,
    link=np.log,
    event_factor=constant,
    other_factor=_other_factor,
    quasi=True,
)
