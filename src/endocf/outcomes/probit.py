"""P(y = 1) = Φ(index), which is exact if the outcome's latent error is normal."""

from functools import partial

from scipy.special import ndtr, ndtri

from endocf.core.family import Family, mirrored
from endocf.core.intervals import density, mills_with_slope
from endocf.kernels.arrays import Array


def _second_derivative(index: Array) -> Array:
    return -index * density(index)


FAMILY = Family(
    "probit",
    mean=ndtr,
    slope=density,
    second_derivative=_second_derivative,
    link=ndtri,
    event_factor=mills_with_slope,
    other_factor=partial(mirrored, mills_with_slope),
    binary=True,
)
