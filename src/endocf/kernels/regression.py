"""The control-function regression on weighted cells: once for the estimate, once per draw."""

from typing import NamedTuple

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.cells import total_by_cell
from endocf.kernels.jit import kernel
from endocf.kernels.linalg import TILE, cholesky, copy, dot, gram, solve, subtract, weighted_dot
from endocf.kernels.random import draw_counts
from endocf.kernels.ranks import score_levels, score_values
from endocf.kernels.sort import SortSpace

SOLVED, ILL_CONDITIONED, SINGULAR = 0, 1, 2

# Pivots are mean squares, about 1 for the orthonormal basis. Normal equations lose the digits of
# 1/pivot, so a draw below the first bound is refitted on a basis of its own.
_WELL_CONDITIONED = 1e-5
_INDEPENDENT = 1e-11


class Problem(NamedTuple):
    """A model on cells. Its controls come from residuals (npCF) or from `codes` (the others)."""

    rows: Array  # the orthonormal basis, then for npCF the full sample's first-stage residuals
    n_regressors: int
    first_stage: Array  # the rows that span the first stage
    spreads: Array  # the mean absolute value of each residual
    tolerances: Array  # the largest gap that is a tie, for each of them
    codes: Array  # dense ranks: exogenous variables to be scored, then the endogenous ones
    n_levels: Array
    unscored: Array  # 2sCOPE's constant and dummies, whose scores would span the same space
    average: bool


class Space(NamedTuple):
    """Scratch arrays of one thread. After a fit, `controls` and `normal` describe it."""

    controls: Array
    scored: Array  # 2sCOPE's first stage: `Problem.unscored`, then the scores
    normal: Array  # Cholesky factor of the normal equations
    small: Array
    vector: Array
    levels: Array
    sort: SortSpace


@kernel()
def _residualise(target: Array, rows: Array, chosen: Array, factor: Array, vector: Array) -> None:
    """Residual on `rows[chosen]`, from their factored Gram matrix and products with `target`."""
    solve(factor, len(chosen), vector)
    for lo in range(0, len(target), TILE):
        for j in range(len(chosen)):
            subtract(target[lo : lo + TILE], vector[j], rows[chosen[j], lo : lo + TILE])


@kernel()
def _score_residuals(
    problem: Problem, weight: Array, n: float, absent: int, table: Array, space: Space
) -> bool:
    """npCF's controls. `space.normal` holds the Gram matrix of `problem.rows`."""
    chosen = problem.first_stage
    for i in range(len(chosen)):
        for j in range(i + 1):
            space.small[i, j] = space.normal[chosen[i], chosen[j]]
    if cholesky(space.small, np.int64(0), len(chosen), _WELL_CONDITIONED * n) != absent:
        return False
    for z in range(len(space.controls)):
        control, row = space.controls[z], len(problem.rows) - len(space.controls) + z
        copy(control, problem.rows[row])
        for j in range(len(chosen)):
            space.vector[j] = space.normal[row, chosen[j]]
        _residualise(control, problem.rows, chosen, space.small, space.vector)
        spread, tolerance = problem.spreads[z], problem.tolerances[z]
        score_values(control, weight, spread, tolerance, table, problem.average, space.sort)
    return True


@kernel()
def _score_variables(problem: Problem, weight: Array, n: float, table: Array, space: Space) -> None:
    """GP's controls, which 2sCOPE then purges of the exogenous variables' scores."""
    exogenous = len(problem.codes) - len(space.controls)
    for v in range(len(problem.codes)):
        if v < exogenous:
            out = space.scored[len(problem.unscored) + v]
        else:
            out = space.controls[v - exogenous]
        levels = space.levels[: problem.n_levels[v]]
        score_levels(problem.codes[v], weight, table, problem.average, levels, out)
    if len(space.scored) > 0:
        gram(space.scored, weight, space.small)
        # Variables with equal ranks, such as x and its square, drop out here.
        cholesky(space.small, np.int64(0), len(space.scored), _INDEPENDENT * n)
        for z in range(len(space.controls)):
            control, chosen = space.controls[z], problem.first_stage
            for j in range(len(chosen)):
                space.vector[j] = weighted_dot(space.scored[j], control, weight)
            _residualise(control, space.scored, chosen, space.small, space.vector)


@kernel()
def fit_weights(
    problem: Problem,
    weight: Array,
    y_sum: Array,
    n: float,
    absent: int,
    table: Array,
    space: Space,
    out: Array,
) -> int:
    """Write the coefficients of the basis and the controls to `out`; the weights sum to `n`.

    `absent` dimensions of the exogenous regressors are known to have no weight. Coefficients that
    do not depend on them come out right whichever are left out.
    """
    basis, p = problem.rows, problem.n_regressors
    normal, controls = space.normal, space.controls
    gram(basis, weight, normal)
    if len(problem.spreads) == 0:
        _score_variables(problem, weight, n, table, space)
    elif not _score_residuals(problem, weight, n, absent, table, space):
        return ILL_CONDITIONED
    if cholesky(normal, np.int64(0), p, _WELL_CONDITIONED * n) != absent:
        return ILL_CONDITIONED

    size = p + len(controls)
    for i in range(size):
        out[i] = 0.0
        for j in range(p, size):
            normal[j, i] = 0.0
    for lo in range(0, len(weight), TILE):
        hi = lo + TILE
        for i in range(size):
            row = basis[i, lo:hi] if i < p else controls[i - p, lo:hi]
            out[i] += dot(row, y_sum[lo:hi])
            for j in range(max(i, p), size):
                normal[j, i] += weighted_dot(row, controls[j - p, lo:hi], weight[lo:hi])
    if cholesky(normal, p, size, _INDEPENDENT * n) > 0:
        return SINGULAR
    solve(normal, size, out)
    return SOLVED


@kernel()
def fit_draws(
    problem: Problem,
    y: Array,
    bounds: Array,
    table: Array,
    key: np.uint64,
    first: int,
    totals: tuple[Array, Array, Array],
    space: Space,
    out: Array,
    status: Array,
) -> None:
    """Fit the draws numbered from `first`, one for each row of `out`."""
    counts, weight, y_sum = totals
    n, absent = float(len(y)), np.int64(0)
    for b in range(len(out)):
        draw_counts(key, first + b, counts)
        total_by_cell(counts, y, bounds, weight, y_sum)
        status[b] = fit_weights(problem, weight, y_sum, n, absent, table, space, out[b])
