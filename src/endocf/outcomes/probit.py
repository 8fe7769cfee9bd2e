"""P(y = 1) = Φ(index), which is exact if the outcome's latent error is normal."""

from functools import partial

from scipy.special import ndtr, ndtri

from endocf.core.family import Family, mirrored
from endocf.core.intervals import density, mills
from endocf.kernels.arrays import Array


def _bend(index: Array) -> Array:
    return -index * density(index)


def _rise(index: Array) -> tuple[Array, Array]:
    ratio = mills(index)
    return ratio, -ratio * (ratio + index)


FAMILY = Family(
    "probit",
    mean=ndtr,
    slope=density,
    bend=_bend,
    link=ndtri,
    rise=_rise,
    fall=partial(mirrored, _rise),
    binary=True,
)
