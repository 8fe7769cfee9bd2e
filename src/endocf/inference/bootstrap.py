"""The bootstrap: every draw redoes the first stage, the ranks and the regression."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import numpy as np

from endocf.core.basis import Basis, CollinearError
from endocf.core.cells import Cells
from endocf.core.estimate import Estimate, Regression
from endocf.inference.workers import run_batches
from endocf.kernels.arrays import Array
from endocf.kernels.random import draw_counts
from endocf.kernels.regression import ILL_CONDITIONED, SOLVED, fit_draws, fit_weights

_BATCH_NANOSECONDS = 3e6  # long enough to hide the call, short enough to balance the threads


def stream_key(seed: int) -> np.uint64:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]


def unit_counts(cells: Cells, key: np.uint64, draw: int) -> Array:
    """How often each cluster or, if there are none, each sorted row occurs in a draw."""
    counts = np.empty(cells.n_clusters or cells.n, np.uint8)
    draw_counts(key, draw, counts)
    return counts


def row_counts(cells: Cells, key: np.uint64, draw: int) -> Array:
    counts = unit_counts(cells, key, draw)
    return counts if cells.clusters is None else counts[cells.clusters]


def bootstrap(
    estimate: Estimate, n_boot: int, seed: int, threads: int = 1, progress: bool = False
) -> Array:
    """The coefficients of each draw; a singular draw is a row of NaN, a nested term a column."""
    regression, cells, key = estimate.regression, estimate.sample.cells, stream_key(seed)
    problem, y = regression.problem, estimate.sample.ols_residuals
    nesting = estimate.sample.nesting
    steps = np.zeros((n_boot, regression.size))
    status = np.empty(n_boot, np.int64)
    refitted: dict[int, Array] = {}

    @lru_cache(maxsize=1)
    def table(n: int) -> Array:
        """Draws of unequal clusters differ in size, and so in their scores."""
        same = n == cells.n or estimate.method == "ols"
        return estimate.table if same else estimate.scoring.table(n)

    def make_worker() -> Callable[[int, int], None]:
        space = regression.space()
        totals = (np.empty(cells.n, np.uint8), *np.empty((2, len(cells.sizes))))

        def work(start: int, stop: int) -> None:
            if cells.clusters is None:
                out = steps[start:stop], status[start:stop]
                fit_draws(problem, y, cells.bounds, estimate.table, key, start, totals, space, *out)
            else:
                for b in range(start, stop):
                    drawn = unit_counts(cells, key, b)
                    weight, y_sum = cells.totals(drawn[cells.clusters], y)
                    n = float(weight.sum())
                    absent = 0 if nesting is None else int(nesting.per_cluster[drawn == 0].sum())
                    status[b] = fit_weights(
                        problem, weight, y_sum, n, absent, table(int(n)), space, steps[b]
                    )
            for b in (start + np.flatnonzero(status[start:stop] == ILL_CONDITIONED)).tolist():
                with suppress(CollinearError):
                    refitted[b] = _refit(estimate, row_counts(cells, key, b), table)

        return work

    variables, n_cells = problem.rows.shape
    nanoseconds = 1000 + 1.5 * cells.n + n_cells * (15 + variables**2 / 20)
    run_batches(make_worker, n_boot, 1 + int(_BATCH_NANOSECONDS / nanoseconds), threads, progress)

    steps[status != SOLVED] = np.nan
    draws = regression.terms(steps)
    for b, params in refitted.items():
        draws[b] = params
    if nesting is not None:
        draws[:, nesting.terms] = np.nan
    return draws


def _refit(estimate: Estimate, counts: Array, table: Callable[[int], Array]) -> Array:
    """Fit a draw that the full sample's basis does not suit, such as one without its outlier."""
    cells = estimate.sample.cells
    weight, y_sum = cells.totals(counts, cells.y)
    present = weight > 0
    values = cells.values.compress(present, axis=1)
    if not values.any(axis=1).all():  # the usual cause, and far cheaper to see than by a basis
        raise CollinearError("A dummy is zero throughout the draw.")
    basis = Basis(estimate.sample.layout, values, weight[present], y_sum[present])
    regression = Regression(basis, estimate.method, estimate.scoring)
    return regression.terms(regression.solve(table(basis.n))[0])


def usable(draws: Array) -> Array:
    """Which draws were not singular."""
    return np.asarray(~np.isnan(draws).all(axis=1))
