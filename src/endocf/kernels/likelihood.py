"""Newton's method for a concave likelihood of one index, in a batch of draws.

The slope of a cell's log likelihood is up·f(index) - down·g(index). A table gives f and g as cubics
on each step of a grid, and their slopes are the curvature.
"""

from typing import NamedTuple

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel
from endocf.kernels.linalg import cholesky, copy, dot, gram, solve, subtract

REACH, STEPS_PER_ONE = 128, 64  # of the table: it spans ±REACH
_STEPS, _HALVINGS = 100, 40
_FLAT = 1e-13  # a pivot, beside the whole curvature


class Space(NamedTuple):
    """The scratch arrays of a maximisation, which keep its last step."""

    vectors: Array  # flat, for the regressors of the cells that have weight
    cells: Array  # seven arrays by such a cell
    matrix: Array
    gradient: Array
    step: Array


def likelihood_space(size: int, cells: int) -> Space:
    matrix, vectors = np.empty((size + 3, size + 3)), np.zeros((2, size))
    return Space(np.empty(size * cells), np.empty((7, cells)), matrix, *vectors)


@kernel()
def derivatives(
    table: Array, index: Array, up: Array, down: Array, slope: Array, curvature: Array
) -> None:
    for c in range(len(index)):
        place = (index[c] + REACH) * STEPS_PER_ONE
        place = min(place, len(table) - 1.0) if place > 0 else 0.0
        k = np.uint64(place)
        t, a, b = place - k, up[c], down[c]
        c0, c1 = a * table[k, 0] - b * table[k, 4], a * table[k, 1] - b * table[k, 5]
        c2, c3 = a * table[k, 2] - b * table[k, 6], a * table[k, 3] - b * table[k, 7]
        slope[c] = c0 + t * (c1 + t * (c2 + t * c3))
        curvature[c] = -STEPS_PER_ONE * (c1 + t * (2 * c2 + 3 * t * c3))


@kernel()
def _combine(vectors: Array, factors: Array, out: Array) -> None:
    for j in range(len(vectors)):
        subtract(out, -factors[j], vectors[j])


@kernel()
def _newton(
    table: Array, vectors: Array, theta: Array, left_out: int, tolerance: float, space: Space
) -> bool:
    """Iterate until no index moves. Under separation the likelihood settles, but they go on."""
    size, count = vectors.shape
    cells, matrix, gradient, step = space.cells, space.matrix, space.gradient, space.step
    up, down, index = cells[0, :count], cells[1, :count], cells[2, :count]
    slope, curvature, change = cells[3, :count], cells[4, :count], cells[5, :count]
    _combine(vectors, theta, index)
    derivatives(table, index, up, down, slope, curvature)
    for _ in range(_STEPS):
        for j in range(size):
            gradient[j] = dot(vectors[j], slope)
        gram(vectors, curvature, matrix)
        whole = 0.0
        for j in range(size):
            whole += matrix[j, j]
        if cholesky(matrix, np.int64(0), size, _FLAT * whole) > left_out:
            return False
        copy(step, gradient)
        solve(matrix, size, step)
        for c in range(count):
            change[c] = 0.0
        _combine(vectors, step, change)
        moving = 0
        for c in range(count):
            moving += not abs(change[c]) < tolerance
        if not moving:
            subtract(theta, -1.0, step)
            return True
        gain, length = dot(step, gradient), 1.0
        subtract(index, -length, change)
        for _ in range(_HALVINGS):
            derivatives(table, index, up, down, slope, curvature)
            if dot(slope, change) >= -0.5 * gain:  # it has not gone far past the top
                break
            length /= 2
            subtract(index, length, change)
        subtract(theta, -length, step)
    return False


@kernel()
def maximise(
    table: Array,
    regressors: Array,
    controls: Array,
    offset: Array,
    up: Array,
    down: Array,
    left_out: int,
    tolerance: float,
    theta: Array,
    space: Space,
) -> bool:
    """Move `theta` to the maximum, if there is one. `left_out` dimensions have no weight."""
    size, p, count = len(theta), len(regressors), 0
    kept = space.cells[6].view(np.uint64)
    for c in range(len(up)):
        kept[count] = c
        count += up[c] + down[c] > 0
    vectors = space.vectors[: size * count].reshape((size, count))
    for j in range(size):
        _take(regressors[j] if j < p else controls[j - p], kept, vectors[j])
    _take(up, kept, space.cells[0, :count])
    _take(down, kept, space.cells[1, :count])
    _take(offset, kept, space.cells[2, :count])
    return _newton(table, vectors, theta, left_out, tolerance, space)


@kernel()
def _take(values: Array, kept: Array, out: Array) -> None:
    for c in range(len(out)):
        out[c] = values[kept[c]]
