"""What a family is: how the outcome's mean depends on the index, and its likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.likelihood import PER_UNIT, REACH

Function = Callable[[Array], Array]
#: A function's values and its slopes.
WithSlope = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Family:
    """Its functions have names, so that a result can be pickled."""

    name: str
    #: The mean as a function of the index, its first two derivatives, and its inverse.
    mean: Function
    slope: Function
    bend: Function
    link: Function
    #: A row's score is y·rise - fall, or y·rise - (1 - y)·fall if it is `binary`.
    rise: WithSlope
    fall: WithSlope
    linear: bool = False  # least squares solves it at once
    binary: bool = False
    #: What counts as one standard deviation on the scale of the index.
    scale: float = 1.0
    #: Whether it is a quasi-likelihood, which assumes only the mean and so needs robust errors.
    quasi: bool = False

    @property
    def bounds(self) -> tuple[float, float]:
        """Of the mean."""
        low, high = self.mean(np.array([-np.inf, np.inf]))
        return low, high

    def against(self, weight: Array | float, y_sum: Array) -> Array:
        """What multiplies `fall`. Rounding may leave a trace where every row is an event."""
        if not self.binary:
            return np.broadcast_to(weight, y_sum.shape).copy()
        others = weight - y_sum
        return others * (others > 1e-12 * weight)

    def derivatives(self, index: Array, weight: Array | float, y_sum: Array) -> tuple[Array, Array]:
        """The log likelihood's slope in the index, and its curvature as a positive number."""
        (rise, rising), (fall, falling) = self.rise(index), self.fall(index)
        against = self.against(weight, y_sum)
        return y_sum * rise - against * fall, against * falling - y_sum * rising

    @cached_property
    def table(self) -> Array:
        """Hermite cubics for the kernel. Their error is below 1e-9."""
        grid, columns = np.arange(-REACH * PER_UNIT, REACH * PER_UNIT + 1) / PER_UNIT, []
        for values, slopes in (self.rise(grid), self.fall(grid)):
            left, right, gain = slopes[:-1] / PER_UNIT, slopes[1:] / PER_UNIT, np.diff(values)
            columns += [values[:-1], left, 3 * gain - 2 * left - right, left + right - 2 * gain]
        return np.column_stack(columns)


def mirrored(rise: WithSlope, index: Array) -> tuple[Array, Array]:
    """`fall` from `rise`, for a latent error that is symmetric."""
    values, slopes = rise(-index)
    return values, -slopes


def _itself(index: Array) -> tuple[Array, Array]:
    return index, np.ones_like(index)


def constant(index: Array) -> tuple[Array, Array]:
    return np.ones_like(index), np.zeros_like(index)


GAUSSIAN = Family(
    "gaussian",
    mean=np.asarray,
    slope=np.ones_like,
    bend=np.zeros_like,
    link=np.asarray,
    rise=constant,
    fall=_itself,
    linear=True,
)
