"""Least squares on weighted cells, for a batch of draws."""

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel
from endocf.kernels.linalg import (
    TILE,
    add_gram,
    cholesky,
    clear,
    copy,
    dot,
    gram,
    solve,
    subtract,
    weighted_dot,
)

# The status of a draw.
SOLVED = 0
ILL_CONDITIONED = 1  # it must be fitted again on its own basis
SINGULAR = 2  # it has failed

# Pivots are mean squares, about 1 for the orthonormal basis. The normal equations lose as many
# digits as 1/pivot has, so a draw with a pivot below the first bound is refitted on its own basis.
WELL_CONDITIONED = 1e-5
INDEPENDENT = 1e-11


@kernel()
def cross_products(vectors: Array, weight: Array, out: Array) -> None:
    """The Gram matrix of `vectors` in each draw."""
    for b in range(len(weight)):
        clear(out[b], len(vectors) + 3)
    for lo in range(0, weight.shape[1], TILE):
        for b in range(len(weight)):
            add_gram(vectors, weight[b], lo, out[b])


@kernel(sums=True)
def dummy_products(
    starts: Array,
    ones: Array,
    dense: Array,
    loadings: Array,
    weight: Array,
    inner: Array,
    half: Array,
    out: Array,
) -> None:
    """The `cross_products` of the vectors loadings'·Z, where Z is dense variables and dummies.

    `dense` is (cells, variables). The dummies follow them in Z, and those that are 1 in cell c are
    `ones[starts[c] : starts[c + 1]]`, in increasing order. `loadings` is (Z, vectors). `inner`,
    (Z, Z), and `half`, (Z, vectors), are scratch.
    """
    size = np.uint64(dense.shape[1])
    for b in range(len(weight)):
        clear(inner, len(inner))
        for c in range(len(dense)):  # the lower triangle of Z W Z'
            w = weight[b, c]
            if w == 0:
                continue
            for i in range(size):
                for j in range(i + np.uint64(1)):
                    inner[i, j] += w * dense[c, i] * dense[c, j]
            first = np.uint64(starts[c])
            for k in range(first, np.uint64(starts[c + 1])):
                for j in range(size):
                    inner[ones[k], j] += w * dense[c, j]
                for other in range(first, k + np.uint64(1)):
                    inner[ones[k], ones[other]] += w
        _sparse_product(inner, loadings, half)
        _lower_product(loadings, half, out[b])


@kernel()
def _sparse_product(lower: Array, right: Array, out: Array) -> None:
    """Write S·right, where the symmetric S is mostly zero and is given by its `lower` triangle."""
    for i in range(len(lower)):
        for j in range(out.shape[1]):
            out[i, j] = 0.0
        for k in range(len(lower)):
            entry = lower[max(i, k), min(i, k)]
            if entry != 0:
                subtract(out[i], -entry, right[k])


@kernel(sums=True)
def _lower_product(left: Array, right: Array, out: Array) -> None:
    """Write the lower triangle of left'·right."""
    fused = len(left) - len(left) % 4
    for i in range(left.shape[1]):
        target = out[i, : i + 1]
        for j in range(len(target)):
            target[j] = 0.0
        for k in range(0, fused, 4):
            f0, f1, f2, f3 = left[k, i], left[k + 1, i], left[k + 2, i], left[k + 3, i]
            r0, r1, r2, r3 = right[k], right[k + 1], right[k + 2], right[k + 3]
            for j in range(len(target)):
                target[j] += f0 * r0[j] + f1 * r1[j] + f2 * r2[j] + f3 * r3[j]
        for k in range(fused, len(left)):
            subtract(target, -left[k, i], right[k])


@kernel()
def fit_slopes(
    products: Array,
    chosen: Array,
    targets: Array,
    n: Array,
    undrawn_dimensions: Array,
    factor: Array,
    slopes: Array,
    status: Array,
) -> None:
    """Regress the `targets` on the `chosen` earlier vectors, from each draw's Gram matrix."""
    for b in range(len(n)):
        for i in range(len(chosen)):
            for j in range(i + 1):
                factor[i, j] = products[b, chosen[i], chosen[j]]
        left_out = cholesky(factor, np.int64(0), len(chosen), WELL_CONDITIONED * n[b])
        if left_out != undrawn_dimensions[b]:
            status[b] = ILL_CONDITIONED
        for t in range(len(targets)):
            for j in range(len(chosen)):
                slopes[b, t, j] = products[b, targets[t], chosen[j]]
            solve(factor, len(chosen), slopes[b, t])


@kernel()
def take_residuals(
    vectors: Array, chosen: Array, targets: Array, slopes: Array, out: Array, first: int
) -> None:
    """The residuals of `fit_slopes`. Cells with equal values get equal residuals."""
    for lo in range(0, vectors.shape[1], TILE):
        hi = lo + TILE
        for b in range(len(out)):
            for t in range(len(targets)):
                residual = out[b, first + t, lo:hi]
                copy(residual, vectors[targets[t], lo:hi])
                subtract_vectors(residual, slopes[b, t], vectors, chosen, lo)


@kernel()
def subtract_vectors(target: Array, factors: Array, vectors: Array, chosen: Array, lo: int) -> None:
    """Subtract multiples of vectors as `subtract` would, in a quarter of the passes."""
    hi = lo + len(target)
    fused = len(chosen) - len(chosen) % 4
    for j in range(0, fused, 4):
        f0, f1, f2, f3 = factors[j], factors[j + 1], factors[j + 2], factors[j + 3]
        r0, r1 = vectors[chosen[j], lo:hi], vectors[chosen[j + 1], lo:hi]
        r2, r3 = vectors[chosen[j + 2], lo:hi], vectors[chosen[j + 3], lo:hi]
        for c in range(len(target)):
            target[c] = target[c] - f0 * r0[c] - f1 * r1[c] - f2 * r2[c] - f3 * r3[c]
    for j in range(fused, len(chosen)):
        subtract(target, factors[j], vectors[chosen[j], lo:hi])


@kernel()
def purge(targets: Array, vectors: Array, weight: Array, n: Array, factor: Array) -> None:
    """Replace `targets` by their residuals on `vectors`, where both differ from draw to draw.

    A vector that the earlier ones explain is left out. `factor` is scratch, as for `gram`.
    """
    size = vectors.shape[1]
    slopes = factor[-1]
    for b in range(len(weight)):
        gram(vectors[b], weight[b], factor)
        cholesky(factor, np.int64(0), size, INDEPENDENT * n[b])
        for t in range(targets.shape[1]):
            target = targets[b, t]
            for j in range(size):
                slopes[j] = weighted_dot(vectors[b, j], target, weight[b])
            solve(factor, size, slopes)
            for lo in range(0, len(target), TILE):
                for j in range(size):
                    subtract(target[lo : lo + TILE], slopes[j], vectors[b, j, lo : lo + TILE])


@kernel()
def add_controls(
    vectors: Array, controls: Array, weight: Array, y_sum: Array, products: Array, moments: Array
) -> None:
    """Extend each draw's Gram matrix by the control functions, and take all products with y."""
    p = len(vectors)
    size = p + controls.shape[1]
    for b in range(len(weight)):
        for i in range(size):
            moments[b, i] = 0.0
            for j in range(p, size):
                products[b, j, i] = 0.0
    for lo in range(0, weight.shape[1], TILE):
        hi = lo + TILE
        for b in range(len(weight)):
            w, y = weight[b, lo:hi], y_sum[b, lo:hi]
            for i in range(size):
                vector = vectors[i, lo:hi] if i < p else controls[b, i - p, lo:hi]
                moments[b, i] += dot(vector, y)
                for j in range(max(i, p), size):
                    products[b, j, i] += weighted_dot(vector, controls[b, j - p, lo:hi], w)


@kernel()
def solve_draws(
    products: Array,
    p: int,
    n: Array,
    undrawn_dimensions: Array,
    zero_controls: Array,
    moments: Array,
    status: Array,
) -> None:
    """Turn `products` into Cholesky factors and `moments` into coefficients.

    Among the first `p` variables, `undrawn_dimensions` dimensions are known to have no weight.
    Coefficients that do not depend on these dimensions are correct whichever variables are left
    out. The same is true of the `zero_controls`, (draws, control functions), whose own coefficients
    become NaN.
    """
    size = moments.shape[1]
    for b in range(len(n)):
        zeros = 0
        for j in range(size - p):
            zeros += zero_controls[b, j]
        left_out = cholesky(products[b], np.int64(0), p, WELL_CONDITIONED * n[b])
        if left_out != undrawn_dimensions[b]:
            status[b] = ILL_CONDITIONED
        if status[b] == SOLVED:
            controls_left_out = cholesky(products[b], p, size, INDEPENDENT * n[b])
            if controls_left_out > zeros:
                status[b] = SINGULAR
        solve(products[b], size, moments[b])
        for j in range(size - p):
            if zero_controls[b, j]:
                moments[b, p + j] = np.nan


@kernel()
def invert_on(
    vectors: Array, weight: Array, n: Array, factor: Array, out: Array, zero: Array
) -> None:
    """The last columns of M S⁻¹, where `vectors` are a constant and M, and S is M's covariance.

    A vector that the earlier ones explain is left out. If it is one of the last, its column is
    marked in `zero`.
    """
    size = vectors.shape[1]
    wanted = out.shape[1]
    column = factor[-1]
    for b in range(len(weight)):
        gram(vectors[b], weight[b], factor)
        cholesky(factor, np.int64(0), size, INDEPENDENT * n[b])
        for t in range(wanted):
            own = size - wanted + t
            zero[b, t] = factor[own, own] == np.inf
            for j in range(size):
                column[j] = 0.0
            column[own] = n[b] - 1
            solve(factor, size, column)
            target = out[b, t]
            for c in range(len(target)):
                target[c] = 0.0
            for lo in range(0, len(target), TILE):
                for j in range(1, size):
                    subtract(target[lo : lo + TILE], -column[j], vectors[b, j, lo : lo + TILE])
