"""Regressions on functions of the first-stage residuals, which differ from draw to draw."""

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel
from endocf.kernels.least_squares import INDEPENDENT, WELL_CONDITIONED, subtract_vectors
from endocf.kernels.linalg import TILE, cholesky, solve, subtract, weighted_dot

#: Functions of one standardised residual s: s itself, and a hinge at each of -1, 0 and 1.
FUNCTIONS = 4


@kernel(sums=True)
def fill_hinges(
    residuals: Array, scales: Array, weight: Array, retained: Array, out: Array, slopes: Array
) -> None:
    """Evaluate s and the hinges √(1 + (s - k)²), and add up their derivatives in s.

    `residuals` is (draws, regressors, cells), and s is a residual over its regressor's scale.
    `out` is (draws, functions, cells), with the functions of one regressor after another. `slopes`
    is (draws, regressors, functions). It gets the derivatives, weighted by `weight` times
    `retained`; those of another regressor's functions are left as they are.
    """
    for b in range(len(weight)):
        for which in range(len(scales)):
            first = FUNCTIONS * which
            factor = 1 / scales[which]
            residual = residuals[b, which]
            own = weight[b]
            line, low = out[b, first], out[b, first + 1]
            middle, high = out[b, first + 2], out[b, first + 3]
            of_line = of_low = of_middle = of_high = 0.0
            for c in range(len(own)):
                line[c] = factor * residual[c]
            for c in range(len(own)):
                s = line[c]
                low[c] = np.sqrt(1 + (s + 1) * (s + 1))
                middle[c] = np.sqrt(1 + s * s)
                high[c] = np.sqrt(1 + (s - 1) * (s - 1))
            for c in range(len(own)):
                s, mass = line[c], own[c] * retained[c]
                common = mass / (low[c] * middle[c] * high[c])  # one division serves all three
                of_line += mass
                of_low += common * (s + 1) * middle[c] * high[c]
                of_middle += common * s * low[c] * high[c]
                of_high += common * (s - 1) * low[c] * middle[c]
            slopes[b, which, first], slopes[b, which, first + 1] = of_line, of_low
            slopes[b, which, first + 2], slopes[b, which, first + 3] = of_middle, of_high


@kernel()
def products_with(targets: Array, generated: Array, weight: Array, out: Array) -> None:
    """The weighted cross products of two sets of variables, as (draws, targets, generated)."""
    for b in range(len(weight)):
        for t in range(targets.shape[1]):
            for j in range(generated.shape[1]):
                out[b, t, j] = weighted_dot(targets[b, t], generated[b, j], weight[b])


@kernel()
def subtract_fit(
    vectors: Array,
    chosen: Array,
    products: Array,
    generated: Array,
    weight: Array,
    n: Array,
    moments: Array,
    factor: Array,
    out: Array,
) -> None:
    """Subtract G̃ (G̃'WG̃)⁻¹ m from `out`, for each draw and each vector m of `moments`.

    G̃ is the residual of `generated`, (draws, variables, cells), on the rows `chosen`, whose cross
    products the draws have in `products`. `moments` is (draws, targets, variables) and `out` is
    (draws, targets, cells). A variable that the earlier ones explain is left out. `factor` is
    scratch, with a column for each variable and chosen row, and one row more.
    """
    k = len(chosen)
    size = len(chosen) + generated.shape[1]
    slopes = factor[-1]
    for b in range(len(weight)):
        for i in range(size):
            for j in range(i + 1):
                factor[i, j] = products[b, chosen[i], chosen[j]] if i < k else 0.0
        for lo in range(0, weight.shape[1], TILE):
            hi = lo + TILE
            for i in range(k, size):
                variable = generated[b, i - k, lo:hi]
                own = weight[b, lo:hi]
                for j in range(i + 1):
                    other = vectors[chosen[j], lo:hi] if j < k else generated[b, j - k, lo:hi]
                    factor[i, j] += weighted_dot(variable, other, own)
        cholesky(factor, np.int64(0), k, WELL_CONDITIONED * n[b])
        cholesky(factor, k, size, INDEPENDENT * n[b])
        for t in range(out.shape[1]):
            for j in range(size):
                slopes[j] = 0.0 if j < k else moments[b, t, j - k]
            solve(factor, size, slopes)
            for lo in range(0, weight.shape[1], TILE):
                target = out[b, t, lo : lo + TILE]
                subtract_vectors(target, slopes, vectors, chosen, lo)
                for j in range(k, size):
                    subtract(target, slopes[j], generated[b, j - k, lo : lo + TILE])
