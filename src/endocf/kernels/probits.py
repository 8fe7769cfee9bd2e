"""The probits of a discrete first stage: one for each threshold, all on the same covariates.

A place is a combination of the covariates. Each has a weight below the threshold and one above it.
"""

import math
from typing import NamedTuple

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel
from endocf.kernels.likelihood import derivatives
from endocf.kernels.linalg import cholesky, copy, dot, gram, solve, subtract
from endocf.kernels.regression import subtract_vectors

RIDGE = 0.1  # keeps a probit finite where a category lies wholly on one side of its threshold
_STEPS, _CONVERGED = 100, 1e-10
_NARROW, _FAR = 1e-5, 30.0  # intervals that are as good as a point, and ends as good as infinite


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
    size, matrix = len(theta), space.matrix
    index, slope, curvature = space.by_place[0], space.by_place[1], space.by_place[2]
    gradient, step, factors = space.by_term[0], space.by_term[1], space.by_term[2]
    rows, gain = 0.0, np.inf
    for c in range(len(index)):
        rows += below[c] + above[c]
    for _ in range(_STEPS):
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

    `vectors` is (terms, places), and `totals` has the weight between each two thresholds, as
    (thresholds + 1, places). After a step that gains less than `settled` a row, the next keeps its
    Hessian.
    """
    converged, below, above = True, space.by_place[3], space.by_place[4]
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

    `indices` is (probits, places). Threshold t lies between the two `probits[t]`. `terms[t]` holds
    its share of the way from the first to the second, and a shift.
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
