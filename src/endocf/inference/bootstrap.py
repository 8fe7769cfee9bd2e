"""The pairs bootstrap, which repeats the first stage, the ranks and the regression in each draw.

The paper's Corollary 3.1 shows that it is valid for npCF. A draw samples n observations, G whole
clusters, or blocks of consecutive periods, with replacement. It is stored as a weight for each
cell.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from endocf.engine.basis import Basis, CollinearError
from endocf.engine.cells import Cells, reweigh
from endocf.engine.draws import CACHED, Draws
from endocf.engine.dummies import sparse_form
from endocf.engine.estimate import PointEstimate, likelihood_of
from endocf.engine.likelihood import Likelihood
from endocf.engine.method import UsesRanks, UsesSmoothing
from endocf.engine.sample import Sample
from endocf.engine.solver import Regression, Solver
from endocf.errors import InputError
from endocf.fixed_effects.poisson import fit_counts
from endocf.inference.threads import run_batches
from endocf.kernels.arrays import Array
from endocf.kernels.least_squares import ILL_CONDITIONED, SOLVED
from endocf.kernels.resampling import (
    DrawnRows,
    draw_block_counts,
    draw_counts,
    draw_totals,
    pick_space,
)

# A batch has at least _SHARING draws, unless they would store more than _NUMBERS numbers. Beyond
# that minimum it resamples at most _ROWS rows, to balance the work of the threads.
_SHARING, _NUMBERS, _ROWS = 8, 2**25, 2**21


#: Receives a draw's number, its coefficients and its index by cell. Any thread may call it.
Visitor = Callable[[int, Array, Array], None]
#: Receives a linear model's draw: its number, its coefficients and its control functions by cell.
ControlVisitor = Callable[[int, Array, Array], None]


def stream_key(seed: int) -> np.uint64:
    """The key from which the random stream of each draw is derived."""
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]


def row_counts(cells: Cells, key: np.uint64, draw: int) -> Array:
    """How often each sorted row occurs in a draw."""
    counts = np.empty(cells.n_psus, np.uint8)
    if cells.windows is None:
        draw_counts(key, draw, counts, pick_space())
    else:
        draw_block_counts(key, draw, cells.windows.circle, cells.windows.length, counts)
    return counts if cells.psus is None else counts[cells.psus]


def _shares_basis(estimate: PointEstimate) -> bool:
    """Whether all draws can use the sample's basis.

    In a panel that needs a linear model, and effects that no draw changes because they lie within
    its clusters.
    """
    sample = estimate.sample
    if sample.panel is None:
        return True
    fixed = estimate.family.linear and sample.absorbed_across <= 1
    return fixed and isinstance(estimate.control_functions, UsesRanks)


def bootstrap(
    estimate: PointEstimate,
    n_boot: int,
    seed: int,
    threads: int = 1,
    progress: bool = False,
    visit: Visitor | None = None,
) -> Array:
    """The coefficients of each draw, as (draws, coefficients).

    All coefficients of a failed draw are NaN. A term that lies within a single cluster or period is
    NaN in every draw. `visit` is called only for a nonlinear family.
    """
    if _shares_basis(estimate):
        draws = _in_batches(estimate, n_boot, stream_key(seed), threads, progress, visit)
    else:
        draws = _one_by_one(estimate, n_boot, stream_key(seed), threads, progress, visit)
    draws[:, estimate.sample.terms_without_variance] = np.nan
    return draws


def visit_controls(
    estimate: PointEstimate,
    n_boot: int,
    seed: int,
    threads: int,
    progress: bool,
    visit: ControlVisitor,
) -> None:
    """Repeat the draws of `bootstrap` for a linear model, and `visit` those that do not fail."""
    key = stream_key(seed)
    if _shares_basis(estimate):
        run = _BatchedDraws(estimate, n_boot, key, None, visit)
        run_batches(run.worker, n_boot, run.batch, threads, progress, at_once=is_slow(estimate))
    else:
        alone = partial(_visit_alone, estimate, key, visit)
        run_batches(lambda: lambda start, _: alone(start), n_boot, 1, threads, progress)


def _visit_alone(estimate: PointEstimate, key: np.uint64, visit: ControlVisitor, draw: int) -> None:
    with suppress(InputError):
        regression = draw_regression(estimate, row_counts(estimate.sample.cells, key, draw))
        steps, controls, _ = regression.solve()
        visit(draw, regression.terms(steps), controls)


def _one_by_one(
    estimate: PointEstimate,
    n_boot: int,
    key: np.uint64,
    threads: int,
    progress: bool,
    visit: Visitor | None,
) -> Array:
    """Fit a panel's draws one at a time, because each has its own fixed effects and basis."""
    draws = np.full((n_boot, len(estimate.params)), np.nan)

    def work(start: int, stop: int) -> None:
        with suppress(InputError):
            counts = row_counts(estimate.sample.cells, key, start)
            params, index = _refit(estimate, counts)
            draws[start] = params[: len(estimate.params)]
            if visit is not None:
                visit(start, params, index)

    run_batches(lambda: work, n_boot, 1, threads, progress)
    return draws


def _in_batches(
    estimate: PointEstimate,
    n_boot: int,
    key: np.uint64,
    threads: int,
    progress: bool,
    visit: Visitor | None,
) -> Array:
    run = _BatchedDraws(estimate, n_boot, key, visit)
    run_batches(run.worker, n_boot, run.batch, threads, progress, at_once=is_slow(estimate))
    return run.coefficients()


class _BatchedDraws:
    """The draws of one bootstrap, which threads fit batch by batch."""

    def __init__(
        self,
        estimate: PointEstimate,
        n_boot: int,
        key: np.uint64,
        visit: Visitor | None,
        visit_controls: ControlVisitor | None = None,
    ) -> None:
        self.visit_controls = visit_controls
        self.estimate, self.key, self.visit = estimate, key, visit
        self.batch = min(n_boot, _batch_size(estimate))
        self.controls, self.order = estimate.control_functions.for_draws()
        self.rows, self.row_weight = (
            _rows(estimate.sample, self.order),
            estimate.sample.cells.row_weight,
        )
        if self.row_weight is not None and self.order is not None:
            self.row_weight = self.row_weight[self.order]
        self.sparse = sparse_form(estimate.sample.basis, self.controls.vectors, self.order)
        self.steps = np.zeros((n_boot, estimate.regression.size))
        self.status = np.empty(n_boot, np.int64)
        self.refitted: dict[int, Array] = {}

    def worker(self) -> Callable[[int, int], None]:
        """`fit_batch` with the scratch arrays of one thread."""
        estimate, cells = self.estimate, self.estimate.sample.cells
        regression = Regression(self.controls)
        likelihood = None
        if not estimate.family.linear:
            likelihood = likelihood_of(estimate.sample, regression, self.order)
        scratch = (
            np.empty(cells.n_psus, np.uint8),
            np.empty(len(self.rows.psus), np.uint8),
            pick_space(),
        )
        solver = Solver(regression, self.batch, self.sparse)
        return partial(self.fit_batch, solver, likelihood, scratch)

    def fit_batch(
        self,
        solver: Solver,
        likelihood: Likelihood | None,
        scratch: tuple[Array, ...],
        start: int,
        stop: int,
    ) -> None:
        """Resample and fit the draws `start` to `stop - 1`."""
        draws, steps = solver.draws.first(stop - start), self.steps[start:stop]
        self._resample(draws, start, scratch)
        solver.solve(draws, steps)
        if likelihood is not None:
            likelihood.improve_draws(self.estimate.theta, solver.values, draws, steps)
            if self.visit is not None:
                for b in np.flatnonzero(draws.status == SOLVED).tolist():
                    theta = np.nan_to_num(steps[b])
                    index = likelihood.index(theta, solver.values[b])
                    if self.order is not None:
                        index[self.order] = index.copy()
                    self.visit(start + b, self.estimate.regression.to_terms @ theta, index)
        if self.visit_controls is not None:
            self._show_controls(self.visit_controls, start, draws.status, solver.values)
            return
        self.status[start:stop] = draws.status
        for b, outcome in enumerate(draws.status.tolist(), start):
            if outcome == ILL_CONDITIONED:
                self._fit_alone(b)

    def _show_controls(
        self, visit: ControlVisitor, start: int, status: Array, values: Array
    ) -> None:
        for draw, (outcome, controls) in enumerate(zip(status, values, strict=False), start):
            params = self.estimate.regression.terms(self.steps[draw])
            if outcome == SOLVED and not np.isnan(params).any():
                if self.order is not None:
                    controls[:, self.order] = controls.copy()
                visit(draw, params, controls)
            elif outcome in (SOLVED, ILL_CONDITIONED):
                _visit_alone(self.estimate, self.key, visit, draw)

    def _resample(self, draws: Draws, start: int, scratch: tuple[Array, ...]) -> None:
        """Fill in each draw's weight and sum of y, by cell."""
        cells = self.estimate.sample.cells
        totals = draws.weight, draws.y_sum, draws.undrawn_dimensions
        draw_totals(self.key, start, self.rows, *scratch, *totals)
        draws.n[:] = cells.n if cells.n_psus == cells.n else draws.weight.sum(axis=1)
        if self.row_weight is not None:
            reweigh(draws.weight, draws.y_sum, self.row_weight)

    def _fit_alone(self, draw: int) -> None:
        with suppress(InputError):
            counts = row_counts(self.estimate.sample.cells, self.key, draw)
            self.refitted[draw], index = _refit(self.estimate, counts)
            if self.visit is not None:
                self.visit(draw, self.refitted[draw], index)

    def coefficients(self) -> Array:
        """The coefficients of the formula's terms, as (draws, coefficients)."""
        estimate, reported = self.estimate, len(self.estimate.params)
        self.steps[self.status != SOLVED] = np.nan
        draws = estimate.regression.terms(self.steps, from_ols=estimate.family.linear)[:, :reported]
        for b, params in self.refitted.items():
            draws[b] = params[:reported]
        return draws


def first_stage_noise(estimate: PointEstimate, vectors: Array, size: int) -> Array:
    """Σ vectors·ρ'(η̂* - η̂) in each of `size` fixed draws, as (draws, vectors).

    Its covariance is the variance that the first stage adds to a test. This is used for a method
    that has no formula for that variance.
    """
    cells, key = estimate.sample.cells, stream_key(0)
    if not _shares_basis(estimate):
        return _panel_first_stage_noise(estimate, vectors, size)
    batch = min(size, _batch_size(estimate))
    solver, steps = Solver(estimate.regression, batch), np.empty((batch, estimate.regression.size))
    found, fitted = [], estimate.rho @ estimate.controls
    for start in range(0, size, batch):
        draws = solver.draws.first(min(batch, size - start))
        for b in range(count := len(draws.n)):
            draws.weight[b], draws.y_sum[b] = cells.totals(
                row_counts(cells, key, start + b), cells.y
            )
        draws.n[:] = draws.weight.sum(axis=1).round()
        solver.solve(draws, steps[:count])
        found.append(((estimate.rho @ solver.values[:count] - fitted) * draws.weight) @ vectors.T)
    return np.vstack(found)


def _panel_first_stage_noise(estimate: PointEstimate, vectors: Array, size: int) -> Array:
    found = np.zeros((size, len(vectors)))
    for b, sums in enumerate(found):
        with suppress(InputError):
            drawn = draw_regression(estimate, row_counts(estimate.sample.cells, stream_key(0), b))
            sums[:] = vectors @ (
                estimate.rho @ (drawn.solve()[1] - estimate.controls) * drawn.basis.weight
            )
    return found


def is_slow(estimate: PointEstimate) -> bool:
    """Whether a single batch of draws takes seconds."""
    return isinstance(own := estimate.control_functions, UsesSmoothing) and own.slow


def _batch_size(estimate: PointEstimate) -> int:
    """The batch size: large in a small sample, else a few draws that share a pass over the data."""
    if isinstance(estimate.control_functions, UsesSmoothing):
        return estimate.control_functions.batch
    cells, controls = estimate.sample.cells, len(estimate.controls)
    size = max(_SHARING, min(CACHED // len(cells.sizes), _ROWS // cells.n))
    numbers = (2 + controls) * len(cells.sizes) + (estimate.regression.size + 4) ** 2
    return max(1, min(size, _NUMBERS // numbers))


def _rows(sample: Sample, order: Array | None) -> DrawnRows:
    """The rows in the layout that the resampling kernel reads, with the cells in `order`.

    Each row keeps its PSU, so the draws are the same in any order.
    """
    cells, nesting = sample.cells, sample.nesting
    y = sample.ols_residuals if sample.family.linear else cells.y
    bounds, psus = cells.bounds, np.empty(0) if cells.psus is None else cells.psus
    if order is not None:
        moved = order
        if len(order) < cells.n:
            sizes = cells.sizes[order]
            bounds = np.concatenate([[0], sizes.cumsum()])
            moved = np.arange(cells.n) + np.repeat(cells.bounds[order] - bounds[:-1], sizes)
        y, psus = y[moved], moved if cells.psus is None else psus[moved]
    nested = np.empty(0, np.int64) if nesting is None else nesting.per_cluster
    windows = cells.windows
    blocks = (np.empty(0, np.int64), 0) if windows is None else (windows.circle, windows.length)
    return DrawnRows(y, bounds, psus.astype(np.uint32), nested, *blocks)


def _refit(estimate: PointEstimate, counts: Array) -> tuple[Array, Array]:
    """Fit a draw on its own basis, for when the full sample's basis does not suit it.

    An example is a draw that omits an outlier. Returns the coefficients and, for a likelihood
    model, the index.
    """
    regression, cells = draw_regression(estimate, counts), estimate.sample.cells
    steps, controls, _ = regression.solve()
    if estimate.family.linear:
        return regression.terms(steps), np.empty(0)
    if estimate.counts is not None:
        start = estimate.index - estimate.latent_part + estimate.rho @ controls
        found = fit_counts(regression.control_functions, controls, cells.offset, start)
        return regression.to_terms @ found.theta, found.indices
    likelihood = likelihood_of(estimate.sample, regression)
    theta = likelihood.fit(regression.basis, controls, cells.totals(counts, cells.y)[1])
    return regression.to_terms @ theta, likelihood.index(theta, controls)


def draw_regression(estimate: PointEstimate, counts: Array) -> Regression:
    """The regression of one draw on its own basis, given how often each sorted row occurs."""
    cells, panel = estimate.sample.cells, estimate.sample.panel
    weight, y_sum = cells.totals(counts, cells.y)
    if not cells.values.any(axis=1, where=weight > 0).all():  # the usual cause, and cheap to see
        raise CollinearError("A dummy is zero throughout the draw.")
    values = cells.values
    if panel is not None and estimate.sample.absorbed_across > 1:
        # y need not be demeaned, because the demeaned regressors are orthogonal to its effects.
        values = panel.demean(values, weight)
    basis = Basis(estimate.sample.layout, values, weight, y_sum, panel=panel)
    return Regression(estimate.control_functions.on(basis))


def usable(draws: Array) -> Array:
    """Which draws, of (draws, coefficients), did not fail."""
    return np.asarray(~np.isnan(draws).all(axis=1))


def failure(estimate: PointEstimate) -> str:
    """What happened to the draws that failed, in words."""
    return "were singular" if estimate.family.linear else "were singular, separated or unconverged"
