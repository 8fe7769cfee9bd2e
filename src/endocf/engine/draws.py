"""Batches of draws. A draw is a weighting of the cells, and the estimate is a batch of one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from endocf.kernels.arrays import Array

#: The value of draws times cells at which a few arrays still fit in the processor's cache.
CACHED = 2**15


class Draws(NamedTuple):
    """A batch of weightings of the cells. The first axis of each array is the draw."""

    weight: Array  # the number of observations in each cell
    #: By cell, the sum of the sample's OLS residuals, which least squares regresses in place of y.
    #: In the draws of a likelihood it is the sum of y.
    y_sum: Array
    n: Array  # the sum of the weights
    undrawn_dimensions: Array  # dimensions of the covariates that lie in clusters not drawn
    #: The Gram matrix of `ControlFunctions.vectors`, with room for the control functions. The
    #: second step uses it as its workspace, and overwrites it with the Cholesky factor of W'W.
    products: Array
    zero_controls: Array  # the control functions whose part of the sample was not drawn
    status: Array  # see kernels/least_squares.py

    @classmethod
    def empty(cls, size: int, cells: int, variables: int, controls: int) -> "Draws":
        """Allocate `size` draws, given the numbers of cells, vectors and control functions."""
        side = variables + controls + 4  # the kernels work on blocks, and need spare rows
        return cls(
            weight=np.empty((size, cells)),
            y_sum=np.empty((size, cells)),
            n=np.empty(size),
            undrawn_dimensions=np.zeros(size, np.int64),
            products=np.empty((size, side, side)),
            zero_controls=np.zeros((size, controls), bool),
            status=np.zeros(size, np.int64),
        )

    def first(self, size: int) -> "Draws":
        """A view of the first `size` draws."""
        if size == len(self.n):
            return self
        return Draws(*(array[:size] for array in self))


def part_size(size: int, cells: int) -> int:
    """How many draws to process together when they share no computation."""
    return max(1, min(size, CACHED // cells))


def parts(n: Array, most: int) -> Iterator[slice]:
    """Split a batch into runs of at most `most` draws that can share a table of scores."""
    same_size = len(set(n.tolist())) == 1
    step = most if same_size else 1
    for start in range(0, len(n), step):
        yield slice(start, min(start + step, len(n)))
