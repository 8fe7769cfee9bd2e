"""Newton's method for a concave likelihood of one index, in a batch of draws.

A cell's score is up·rise(index) - down·fall(index). A table gives both functions as cubics on each
step of a grid, and their slopes are the curvature.
"""

from typing import NamedTuple

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel
from endocf.kernels.linalg import cholesky, copy, dot, gram, solve, subtract

REACH, PER_UNIT = 128, 64  # of the table: it spans ±REACH
_STEPS, _HALVINGS = 100, 40
_FLAT = 1e-13  # a pivot, beside the whole curvature


class Space(NamedTuple):
    """Scratch, and what the last maximisation left."""

    rows: Array  # flat, for the regressors of the cells that have weight
    cells: Array  # seven arrays by such a cell
    matrix: Array
    gradient: Array
    step: Array


def likelihood_space(size: int, cells: int) -> Space:
    matrix, vectors = np.empty((size + 3, size + 3)), np.zeros((2, size))
    return Space(np.empty(size * cells), np.empty((7, cells)), matrix, *vectors)


@kernel()
def _score(
    table: Array, index: Array, up: Array, down: Array, score: Array, curvature: Array
) -> None:
    for c in range(len(index)):
        place = (index[c] + REACH) * PER_UNIT
        place = min(place, len(table) - 1.0) if place > 0 else 0.0
        k = np.uint64(place)
        t, a, b = place - k, up[c], down[c]
        c0, c1 = a * table[k, 0] - b * table[k, 4], a * table[k, 1] - b * table[k, 5]
        c2, c3 = a * table[k, 2] - b * table[k, 6], a * table[k, 3] - b * table[k, 7]
        score[c] = c0 + t * (c1 + t * (c2 + t * c3))
        curvature[c] = -PER_UNIT * (c1 + t * (2 * c2 + 3 * t * c3))


@kernel()
def _combine(rows: Array, factors: Array, out: Array) -> None:
    for j in range(len(rows)):
        subtract(out, -factors[j], rows[j])


@kernel()
def _newton(
    table: Array, rows: Array, theta: Array, left_out: int, tolerance: float, space: Space
) -> bool:
    """Converged once no index moves. Under separation the likelihood settles, but they go on."""
    size, count = rows.shape
    cells, matrix, gradient, step = space.cells, space.matrix, space.gradient, space.step
    up, down, index = cells[0, :count], cells[1, :count], cells[2, :count]
    score, curvature, change = cells[3, :count], cells[4, :count], cells[5, :count]
    _combine(rows, theta, index)
    _score(table, index, up, down, score, curvature)
    for _ in range(_STEPS):
        for j in range(size):
            gradient[j] = dot(rows[j], score)
        gram(rows, curvature, matrix)
        whole = 0.0
        for j in range(size):
            whole += matrix[j, j]
        if cholesky(matrix, np.int64(0), size, _FLAT * whole) > left_out:
            return False
        copy(step, gradient)
        solve(matrix, size, step)
        for c in range(count):
            change[c] = 0.0
        _combine(rows, step, change)
        moving = 0
        for c in range(count):
            moving += not abs(change[c]) < tolerance
        if not moving:
            subtract(theta, -1.0, step)
            return True
        gain, length = dot(step, gradient), 1.0
        subtract(index, -length, change)
        for _ in range(_HALVINGS):
            _score(table, index, up, down, score, curvature)
            if dot(score, change) >= -0.5 * gain:  # it has not gone far past the top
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
    rows = space.rows[: size * count].reshape((size, count))
    for j in range(size):
        _take(regressors[j] if j < p else controls[j - p], kept, rows[j])
    _take(up, kept, space.cells[0, :count])
    _take(down, kept, space.cells[1, :count])
    _take(offset, kept, space.cells[2, :count])
    return _newton(table, rows, theta, left_out, tolerance, space)


@kernel()
def _take(values: Array, kept: Array, out: Array) -> None:
    for c in range(len(out)):
        out[c] = values[kept[c]]
