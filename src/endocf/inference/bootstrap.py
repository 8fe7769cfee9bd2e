"""The pairs bootstrap, which repeats the first stage, the ranks and the regression in each draw.

The paper's Corollary 3.1 shows that it is valid for npCF. A draw samples n observations, G whole
clusters, or blocks of consecutive periods, with replacement. It is stored as a weight for each
cell.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from endocf.engine.basis import Basis, CollinearError
from endocf.engine.cells import Cells, reweigh
from endocf.engine.draws import CACHED, Draws
from endocf.engine.dummies import sparse_form
from endocf.engine.estimate import PointEstimate, likelihood_of
from endocf.engine.likelihood import Likelihood
from endocf.engine.method import RanksRegressors, UsesSmoothing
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

#: A batch has at least this many draws, which share each pass over the data.
_FEWEST_DRAWS = 8
#: Beyond that minimum, a batch resamples at most this many rows, to balance the threads' work.
_MOST_ROWS = 2**21
#: A batch of several draws never stores more numbers than this, even if it is then below the
#: minimum.
_MOST_NUMBERS = 2**25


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
    psus = cells.psus
    return counts if psus is None else counts[psus]


def _shares_basis(estimate: PointEstimate) -> bool:
    """Whether all draws can use the sample's basis.

    In a panel that needs a linear model, and effects that no draw changes because they lie within
    its clusters. The method must also rank the regressors themselves, as GP does and npCF does not.
    """
    sample = estimate.sample
    if sample.panel is None:
        return True
    same_effects = estimate.family.linear and sample.absorbed_across <= 1
    return same_effects and isinstance(estimate.control_functions, RanksRegressors)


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
    key = stream_key(seed)
    if _shares_basis(estimate):
        batches = _BatchedDraws(estimate, n_boot, key, visit=visit)
        batches.run(threads, progress)
        draws = batches.coefficients()
    else:
        draws = _one_by_one(estimate, n_boot, key, threads, progress, visit)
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
        _BatchedDraws(estimate, n_boot, key, visit_controls=visit).run(threads, progress)
    else:
        _for_each_draw(partial(_visit_alone, estimate, key, visit), n_boot, threads, progress)


def _for_each_draw(task: Callable[[int], None], n_boot: int, threads: int, progress: bool) -> None:
    """Call `task` with the number of each draw, in batches of one."""

    def worker(start: int, stop: int) -> None:
        task(start)

    run_batches(lambda: worker, n_boot, 1, threads, progress)


def _visit_alone(estimate: PointEstimate, key: np.uint64, visit: ControlVisitor, draw: int) -> None:
    """Fit a linear model's draw on its own basis, and `visit` it unless it fails."""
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

    def fit_draw(draw: int) -> None:
        with suppress(InputError):  # a failed draw stays NaN
            counts = row_counts(estimate.sample.cells, key, draw)
            params, index = _refit(estimate, counts)
            draws[draw] = params[: len(estimate.params)]
            if visit is not None:
                visit(draw, params, index)

    _for_each_draw(fit_draw, n_boot, threads, progress)
    return draws


class _ResamplingSpace(NamedTuple):
    """One thread's scratch arrays for `draw_totals`."""

    psu_counts: Array
    row_counts: Array
    picks: Array


class _BatchedDraws:
    """The draws of one bootstrap on the sample's basis, which threads fit batch by batch."""

    def __init__(
        self,
        estimate: PointEstimate,
        n_boot: int,
        key: np.uint64,
        visit: Visitor | None = None,
        visit_controls: ControlVisitor | None = None,
    ) -> None:
        self.estimate = estimate
        self.n_boot = n_boot
        self.key = key
        self.visit = visit
        self.visit_controls = visit_controls
        self.batch = min(n_boot, _batch_size(estimate))

        # The method may put the cells in an order that makes the draws faster.
        sample = estimate.sample
        self.control_functions, self.order = estimate.control_functions.for_draws()
        self.rows = _rows(sample, self.order)
        self.row_weight = sample.cells.row_weight
        if self.row_weight is not None and self.order is not None:
            self.row_weight = self.row_weight[self.order]
        self.sparse = sparse_form(sample.basis, self.control_functions.vectors, self.order)

        self.steps = np.zeros((n_boot, estimate.regression.size))
        self.status = np.empty(n_boot, np.int64)
        #: The coefficients of the draws that needed their own basis.
        self.refitted: dict[int, Array] = {}

    def run(self, threads: int, progress: bool) -> None:
        at_once = is_slow(self.estimate)
        run_batches(self._worker, self.n_boot, self.batch, threads, progress, at_once=at_once)

    def _worker(self) -> Callable[[int, int], None]:
        """`_fit_batch` with the scratch arrays of one thread."""
        sample = self.estimate.sample
        regression = Regression(self.control_functions)
        likelihood = None
        if not sample.family.linear:
            likelihood = likelihood_of(sample, regression, self.order)
        space = _ResamplingSpace(
            psu_counts=np.empty(sample.cells.n_psus, np.uint8),
            row_counts=np.empty(len(self.rows.psus), np.uint8),
            picks=pick_space(),
        )
        solver = Solver(regression, self.batch, self.sparse)
        return partial(self._fit_batch, solver, likelihood, space)

    def _fit_batch(
        self,
        solver: Solver,
        likelihood: Likelihood | None,
        space: _ResamplingSpace,
        start: int,
        stop: int,
    ) -> None:
        """Resample and fit the draws `start` to `stop - 1`."""
        draws = solver.draws.first(stop - start)
        steps = self.steps[start:stop]
        self._resample(draws, start, space)
        solver.solve(draws, steps)
        if likelihood is not None:
            likelihood.improve_draws(self.estimate.theta, solver.values, draws, steps)
            if self.visit is not None:
                self._show_indices(self.visit, likelihood, start, draws.status, solver.values)
        if self.visit_controls is not None:
            self._show_controls(self.visit_controls, start, draws.status, solver.values)
            return
        self.status[start:stop] = draws.status
        for draw, status in enumerate(draws.status.tolist(), start):
            if status == ILL_CONDITIONED:
                self._fit_alone(draw)

    def _resample(self, draws: Draws, start: int, space: _ResamplingSpace) -> None:
        """Fill in each draw's weight and sum of y, by cell."""
        draw_totals(
            self.key, start, self.rows, *space, draws.weight, draws.y_sum, draws.undrawn_dimensions
        )
        n = self.estimate.sample.cells.n
        if len(space.psu_counts) == n:
            draws.n[:] = n
        else:  # clusters may differ in size
            draws.n[:] = draws.weight.sum(axis=1)
        if self.row_weight is not None:
            reweigh(draws.weight, draws.y_sum, self.row_weight)

    def _show_indices(
        self, visit: Visitor, likelihood: Likelihood, start: int, statuses: Array, values: Array
    ) -> None:
        """Pass the solved draws of a batch to `visit`, with the cells in the sample's order."""
        for b in np.flatnonzero(statuses == SOLVED).tolist():
            theta = np.nan_to_num(self.steps[start + b])
            index = likelihood.index(theta, values[b])
            if self.order is not None:
                index[self.order] = index.copy()
            visit(start + b, self.estimate.regression.to_terms @ theta, index)

    def _show_controls(
        self, visit: ControlVisitor, start: int, statuses: Array, values: Array
    ) -> None:
        """Pass the draws of a batch to `visit`, with the cells in the sample's order."""
        for draw, (status, controls) in enumerate(zip(statuses, values, strict=False), start):
            params = self.estimate.regression.terms(self.steps[draw])
            if status == SOLVED and not np.isnan(params).any():
                if self.order is not None:
                    controls[:, self.order] = controls.copy()
                visit(draw, params, controls)
            elif status in (SOLVED, ILL_CONDITIONED):
                _visit_alone(self.estimate, self.key, visit, draw)

    def _fit_alone(self, draw: int) -> None:
        with suppress(InputError):  # a failed draw stays NaN
            counts = row_counts(self.estimate.sample.cells, self.key, draw)
            params, index = _refit(self.estimate, counts)
            self.refitted[draw] = params
            if self.visit is not None:
                self.visit(draw, params, index)

    def coefficients(self) -> Array:
        """The coefficients of the formula's terms, as (draws, coefficients)."""
        estimate = self.estimate
        n_reported = len(estimate.params)
        self.steps[self.status != SOLVED] = np.nan
        draws = estimate.regression.terms(self.steps, from_ols=estimate.family.linear)
        draws = draws[:, :n_reported]
        for draw, params in self.refitted.items():
            draws[draw] = params[:n_reported]
        return draws


def first_stage_noise(estimate: PointEstimate, vectors: Array, size: int) -> Array:
    """Σ vectors·ρ'(η̂* - η̂) in each of `size` fixed draws, as (draws, vectors).

    Its covariance is the variance that the first stage adds to a test. This is used for a method
    that has no formula for that variance.
    """
    key = stream_key(0)
    if not _shares_basis(estimate):
        return _panel_first_stage_noise(estimate, vectors, size, key)
    cells = estimate.sample.cells
    batch = min(size, _batch_size(estimate))
    solver = Solver(estimate.regression, batch)
    steps = np.empty((batch, estimate.regression.size))
    in_sample = estimate.rho @ estimate.controls
    sums = []
    for start in range(0, size, batch):
        n_draws = min(batch, size - start)
        draws = solver.draws.first(n_draws)
        for b in range(n_draws):
            counts = row_counts(cells, key, start + b)
            draws.weight[b], draws.y_sum[b] = cells.totals(counts, cells.y)
        draws.n[:] = draws.weight.sum(axis=1).round()
        solver.solve(draws, steps[:n_draws])
        change = estimate.rho @ solver.values[:n_draws] - in_sample
        sums.append((change * draws.weight) @ vectors.T)
    return np.vstack(sums)


def _panel_first_stage_noise(
    estimate: PointEstimate, vectors: Array, size: int, key: np.uint64
) -> Array:
    """`first_stage_noise` for draws that each need their own basis. A failed draw gives zeros."""
    sums = np.zeros((size, len(vectors)))
    for draw in range(size):
        with suppress(InputError):
            regression = draw_regression(estimate, row_counts(estimate.sample.cells, key, draw))
            change = estimate.rho @ (regression.solve().controls - estimate.controls)
            sums[draw] = vectors @ (change * regression.basis.weight)
    return sums


def is_slow(estimate: PointEstimate) -> bool:
    """Whether a single batch of draws takes seconds."""
    control_functions = estimate.control_functions
    return isinstance(control_functions, UsesSmoothing) and control_functions.slow


def _batch_size(estimate: PointEstimate) -> int:
    """The batch size: large in a small sample, else a few draws that share a pass over the data."""
    if isinstance(estimate.control_functions, UsesSmoothing):
        return estimate.control_functions.batch
    cells = estimate.sample.cells
    n_cells = len(cells.sizes)
    size = max(_FEWEST_DRAWS, min(CACHED // n_cells, _MOST_ROWS // cells.n))
    # A draw stores its weights, its sums of y, its control functions and its cross products.
    numbers_per_draw = (2 + len(estimate.controls)) * n_cells + (estimate.regression.size + 4) ** 2
    return max(1, min(size, _MOST_NUMBERS // numbers_per_draw))


def _rows(sample: Sample, order: Array | None) -> DrawnRows:
    """The rows in the layout that the resampling kernel reads, with the cells in `order`.

    Each row keeps its PSU, so the draws are the same in any order.
    """
    cells = sample.cells
    y = sample.ols_residuals if sample.family.linear else cells.y
    bounds = cells.bounds
    psus = cells.psus
    if order is not None:
        if len(order) == cells.n:  # each cell is one row
            row_order = order
        else:
            sizes = cells.sizes[order]
            bounds = np.concatenate([[0], sizes.cumsum()])
            row_order = np.arange(cells.n) + np.repeat(cells.bounds[order] - bounds[:-1], sizes)
        y = y[row_order]
        psus = row_order if psus is None else psus[row_order]

    # The kernel takes an empty array for anything that the sample does not have.
    empty = np.empty(0, np.int64)
    if psus is None:
        psus = empty
    nested = empty if sample.nesting is None else sample.nesting.per_cluster
    circle, block_length = empty, 0
    if cells.windows is not None:
        circle, block_length = cells.windows.circle, cells.windows.length
    return DrawnRows(y, bounds, psus.astype(np.uint32), nested, circle, block_length)


def _refit(estimate: PointEstimate, counts: Array) -> tuple[Array, Array]:
    """Fit a draw on its own basis, for when the full sample's basis does not suit it.

    An example is a draw that omits an outlier. Returns the coefficients and, for a likelihood
    model, the index.
    """
    cells = estimate.sample.cells
    regression = draw_regression(estimate, counts)
    steps, controls, _ = regression.solve()
    if estimate.family.linear:
        return regression.terms(steps), np.empty(0)
    if estimate.count_fit is not None:
        start = estimate.index - estimate.latent_part + estimate.rho @ controls
        count_fit = fit_counts(regression.control_functions, controls, cells.offset, start)
        return regression.to_terms @ count_fit.theta, count_fit.indices
    likelihood = likelihood_of(estimate.sample, regression)
    _, y_sum = cells.totals(counts, cells.y)
    theta = likelihood.fit(regression.basis, controls, y_sum)
    return regression.to_terms @ theta, likelihood.index(theta, controls)


def draw_regression(estimate: PointEstimate, counts: Array) -> Regression:
    """The regression of one draw on its own basis, given how often each sorted row occurs."""
    cells, panel = estimate.sample.cells, estimate.sample.panel
    weight, y_sum = cells.totals(counts, cells.y)
    # This is the usual cause of a failed draw, and it is cheap to detect.
    occurs_in_draw = cells.values.any(axis=1, where=weight > 0)
    if not occurs_in_draw.all():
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
