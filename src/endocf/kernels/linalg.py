"""Cross products and small linear systems.

They avoid BLAS, so that the results are identical for any number of threads.
"""

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel

TILE = 2048  # cells per pass, so that what a pass reads again is still in the cache


@kernel(sums=True)
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel(sums=True)
def weighted_dot(a: Array, b: Array, weight: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i] * weight[i]
    return total


@kernel()
def subtract(target: Array, factor: float, source: Array) -> None:
    """Subtract a multiple of a vector in place, so that equal inputs give equal outputs."""
    for i in range(len(target)):
        target[i] -= factor * source[i]


@kernel()
def copy(target: Array, source: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel()
def gram(vectors: Array, weight: Array, out: Array) -> None:
    """Write the lower triangle of V diag(weight) V', where V is (vectors, cells).

    `out` must have three extra rows and three extra columns.
    """
    clear(out, len(vectors) + 3)
    for lo in range(0, len(weight), TILE):
        add_gram(vectors, weight, lo, out)


@kernel()
def clear(matrix: Array, size: int) -> None:
    for i in range(size):
        for j in range(size):
            matrix[i, j] = 0.0


@kernel(sums=True)
def add_gram(vectors: Array, weight: Array, lo: int, out: Array) -> None:
    """Add the part of `gram` that comes from the tile that starts at cell `lo`."""
    size = len(vectors)
    last = len(vectors) - 1
    hi = min(lo + TILE, len(weight))
    w = weight[lo:hi]
    for i in range(0, size, 4):
        a0, a1 = vectors[i, lo:hi], vectors[min(i + 1, last), lo:hi]
        a2, a3 = vectors[min(i + 2, last), lo:hi], vectors[min(i + 3, last), lo:hi]
        for j in range(0, i + 1, 4):
            b0, b1 = vectors[j, lo:hi], vectors[min(j + 1, last), lo:hi]
            b2, b3 = vectors[min(j + 2, last), lo:hi], vectors[min(j + 3, last), lo:hi]
            # A 4 x 4 block in registers: nine loads feed sixteen multiply-adds.
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = 0.0
            s20 = s21 = s22 = s23 = s30 = s31 = s32 = s33 = 0.0
            for c in range(len(w)):
                u0, u1, u2, u3 = a0[c] * w[c], a1[c] * w[c], a2[c] * w[c], a3[c] * w[c]
                v0, v1, v2, v3 = b0[c], b1[c], b2[c], b3[c]
                s00, s01, s02, s03 = s00 + u0 * v0, s01 + u0 * v1, s02 + u0 * v2, s03 + u0 * v3
                s10, s11, s12, s13 = s10 + u1 * v0, s11 + u1 * v1, s12 + u1 * v2, s13 + u1 * v3
                s20, s21, s22, s23 = s20 + u2 * v0, s21 + u2 * v1, s22 + u2 * v2, s23 + u2 * v3
                s30, s31, s32, s33 = s30 + u3 * v0, s31 + u3 * v1, s32 + u3 * v2, s33 + u3 * v3
            block = (
                (s00, s01, s02, s03),
                (s10, s11, s12, s13),
                (s20, s21, s22, s23),
                (s30, s31, s32, s33),
            )
            for r in range(4):
                for s in range(4):
                    out[i + r, j + s] += block[r][s]


@kernel()
def cholesky(matrix: Array, start: int, stop: int, floor: float) -> int:
    """Factor the rows `start:stop` of a matrix in place, given the factor of those above.

    A variable whose pivot is at most `floor` is left out: its diagonal entry becomes infinite, so
    that `solve` gives it a coefficient of zero. Returns the number of such variables.
    """
    left_out = 0
    for i in range(start, stop):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = value / matrix[j, j]
            elif value > floor:
                matrix[i, i] = np.sqrt(value)
            else:
                matrix[i, i] = np.inf
                left_out += 1
    return left_out


@kernel()
def factor_chosen(products: Array, chosen: Array, sizes: Array, floor: float, out: Array) -> None:
    """Write the Cholesky factor of the chosen variables into an array of zeros."""
    for i in range(len(chosen)):
        for j in range(i + 1):
            value = products[chosen[i], chosen[j]]
            for k in range(j):
                value -= out[i, k] * out[j, k]
            if j < i and out[j, j] > 0:
                out[i, j] = value / out[j, j]
            elif j == i and value > floor * sizes[chosen[i]]:
                out[i, i] = np.sqrt(value)


@kernel()
def solve(factor: Array, size: int, vector: Array) -> None:
    """Solve factor·factor'·x = vector in place."""
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        vector[i] /= factor[i, i]
        for k in range(i):
            vector[k] -= factor[i, k] * vector[i]


@kernel()
def project_off(target: Array, basis: Array, size: int, share: Array, loadings: Array) -> None:
    """Remove the first `size` orthonormal vectors from `target`, twice to reduce rounding error."""
    for _ in range(2):
        for j in range(size):
            loading = weighted_dot(target, basis[j], share)
            subtract(target, loading, basis[j])
            loadings[j] += loading


@kernel()
def orthonormalise(vectors: Array, share: Array, loadings: Array, tolerance: float) -> int:
    """Gram-Schmidt in place, with weights `share`, so that old vectors = loadings·new vectors.

    Returns the first vector that the earlier ones explain, or -1.
    """
    for i in range(len(vectors)):
        vector = vectors[i]
        before = np.sqrt(weighted_dot(vector, vector, share))
        project_off(vector, vectors, i, share, loadings[i])
        after = np.sqrt(weighted_dot(vector, vector, share))
        if not after > tolerance * before:
            return i
        loadings[i, i] = after
        for c in range(len(vector)):
            vector[c] /= after
    return -1
