"""Newton's method for concave single-index likelihoods, including a discrete stage's probits.

The slope of a cell's log likelihood is up·f(index) - down·g(index). A table gives f and g as cubics
on each step of a grid, and their slopes give the curvature.

A discrete first stage has one probit for each threshold, all on the same covariates. A "place" is a
combination of the covariates. Each place has a weight below the threshold and a weight above it.
`interval_ends` and `normal_means` turn the fitted probits into the mean of the latent error.
"""

import math
from typing import NamedTuple

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel
from endocf.kernels.least_squares import subtract_vectors
from endocf.kernels.linalg import cholesky, copy, dot, gram, solve, subtract

REACH = 128  # the table spans the indices from -REACH to REACH
STEPS_PER_ONE = 64
_STEPS = 100
_HALVINGS = 40
_FLAT = 1e-13  # a pivot counts as zero below this share of the total curvature


class Space(NamedTuple):
    """The scratch arrays of a maximisation, which keep its last step."""

    vectors: Array  # flat, for the regressors of the cells that have weight
    cells: Array  # seven arrays by such a cell
    matrix: Array
    gradient: Array
    step: Array


def likelihood_space(size: int, cells: int) -> Space:
    return Space(
        vectors=np.empty(size * cells),
        cells=np.empty((7, cells)),
        matrix=np.empty((size + 3, size + 3)),
        gradient=np.zeros(size),
        step=np.zeros(size),
    )


@kernel()
def derivatives(
    table: Array, index: Array, up: Array, down: Array, slope: Array, curvature: Array
) -> None:
    """Write the slope and the curvature of each cell's log likelihood at its `index`."""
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
    """Add Σ_j factors[j]·vectors[j] to `out`."""
    for j in range(len(vectors)):
        subtract(out, -factors[j], vectors[j])


@kernel()
def _newton(
    table: Array, vectors: Array, theta: Array, left_out: int, tolerance: float, space: Space
) -> bool:
    """Iterate until no index moves. Under separation the likelihood converges; indices do not."""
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
        gain = dot(step, gradient)
        length = 1.0
        subtract(index, -length, change)
        for _ in range(_HALVINGS):
            derivatives(table, index, up, down, slope, curvature)
            if dot(slope, change) >= -0.5 * gain:  # it has not gone far past the maximum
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
    size = len(theta)
    p = len(regressors)
    count = 0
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


RIDGE = 0.1  # keeps a probit finite where a category lies wholly on one side of its threshold
_PROBIT_STEPS = 100
_CONVERGED = 1e-10
_NARROW = 1e-5  # a narrower interval counts as a point
_FAR = 30.0  # an end that is further from zero counts as infinite


class ProbitSpace(NamedTuple):
    """The scratch arrays of `fit_probits`."""

    by_place: Array  # five arrays
    by_term: Array  # three arrays
    terms: Array  # their numbers
    matrix: Array


def probit_space(size: int, places: int) -> ProbitSpace:
    matrix = np.empty((size + 3, size + 3))
    return ProbitSpace(np.empty((5, places)), np.empty((3, size)), np.arange(size), matrix)


@kernel()
def _maximise(
    table: Array,
    vectors: Array,
    below: Array,
    above: Array,
    settled: float,
    theta: Array,
    space: ProbitSpace,
) -> bool:
    """Move `theta` to the maximum of the log likelihood less RIDGE·θ'θ/2, by Newton's method."""
    size = len(theta)
    matrix = space.matrix
    index, slope, curvature = space.by_place[0], space.by_place[1], space.by_place[2]
    gradient, step, factors = space.by_term[0], space.by_term[1], space.by_term[2]
    rows = 0.0
    gain = np.inf
    for c in range(len(index)):
        rows += below[c] + above[c]
    for _ in range(_PROBIT_STEPS):
        for c in range(len(index)):
            index[c] = 0.0
        for j in range(size):
            factors[j] = -theta[j]
        subtract_vectors(index, factors, vectors, space.terms, np.int64(0))
        derivatives(table, index, below, above, slope, curvature)
        for j in range(size):
            gradient[j] = dot(vectors[j], slope) - RIDGE * theta[j]
        if gain > settled * rows:
            gram(vectors, curvature, matrix)
            for j in range(size):
                matrix[j, j] += RIDGE
            cholesky(matrix, np.int64(0), size, 0.0)
        copy(step, gradient)
        solve(matrix, size, step)
        subtract(theta, -1.0, step)
        gain = dot(step, gradient)
        if gain < _CONVERGED * rows:
            return True
    return False


@kernel()
def fit_probits(
    table: Array, vectors: Array, totals: Array, settled: float, thetas: Array, space: ProbitSpace
) -> bool:
    """Improve `thetas`, (thresholds, terms), to the estimates, and say whether all converged.

    `vectors` is (terms, places), and `totals` has the weight between adjacent thresholds, as
    (thresholds + 1, places). After a step that gains less than `settled` per observation, the next
    step reuses the Hessian.
    """
    converged = True
    below = space.by_place[3]
    above = space.by_place[4]
    for c in range(len(below)):
        below[c] = above[c] = 0.0
    for t in range(len(totals)):
        subtract(above, -1.0, totals[t])
    for t in range(len(thetas)):
        for c in range(len(below)):
            below[c], above[c] = below[c] + totals[t, c], max(above[c] - totals[t, c], 0.0)
        converged &= _maximise(table, vectors, below, above, settled, thetas[t], space)
    return converged


@kernel()
def interval_ends(
    indices: Array, probits: Array, terms: Array, level: Array, place: Array, out: Array
) -> None:
    """Write the ends of each cell's interval to `out`, (2, cells).

    `indices` is (probits, places). Threshold t lies between the two `probits[t]`. `terms[t]`
    contains its share of the way from the first to the second, and a shift.
    """
    for c in range(len(level)):
        for side in range(2):
            t = level[c] - 1 + side
            if 0 <= t < len(terms):
                low, high = indices[probits[t, 0], place[c]], indices[probits[t, 1], place[c]]
                out[side, c] = low + (high - low) * terms[t, 0] + terms[t, 1]
            else:
                out[side, c] = np.inf if side else -np.inf


@kernel()
def normal_means(lows: Array, highs: Array, out: Array) -> None:
    """The mean of a standard normal in each interval: (φ(low) - φ(high)) / (Φ(high) - Φ(low)).

    An interval is mirrored into the upper half, where the tail's mass loses no digits.
    """
    for c in range(len(out)):
        low, high = min(max(lows[c], -_FAR), _FAR), min(max(highs[c], -_FAR), _FAR)
        out[c] = middle = (low + high) / 2
        if high - low > _NARROW:
            near, far = (low, high) if middle > 0 else (-high, -low)
            mass = math.erfc(near / math.sqrt(2)) - math.erfc(far / math.sqrt(2))
            densities = math.exp(-near * near / 2) - math.exp(-far * far / 2)
            out[c] = math.copysign(math.sqrt(2 / math.pi) * densities / mass, middle)
