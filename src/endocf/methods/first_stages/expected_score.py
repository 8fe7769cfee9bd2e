"""The first stage of a panel with absorbed effects. It is original to endocf.

The error is observed only up to an unknown shift in each unit. Its distribution is estimated by
smoothed EM. docs/panels.md describes the method. Lengths are in robust standard deviations of the
error.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from endocf.engine.basis import Basis, CollinearError
from endocf.engine.draws import Draws
from endocf.engine.method import StageError, StageGenerator, require_many_values
from endocf.engine.scores import ScoreCalculator
from endocf.errors import InputError
from endocf.kernels.arrays import Array
from endocf.kernels.deconvolution import (
    ARRAYS,
    MASS,
    ONCE,
    ROOT,
    SHIFTS_PER_PASS,
    SHORT,
    Histograms,
    expect,
    fill_histograms,
    fixed_point,
    smooth,
)
from endocf.methods.first_stages.stage_model import StageModel

# The tolerances of EM, in the sample and in a draw.
_CONVERGED = 1e-5
_IN_A_DRAW = 2e-4
_INFORMATIVE = 0.5  # the share of observations that must be in units with three or more


class Expected(StageModel):
    """The mean of η given the residuals of an observation's unit.

    A unit's errors are its residuals r plus one unknown shift s. If they are independent with
    density f, the shift has the density p(s) ∝ Π_t f(r_t + s), and the control function is

        ∫ Φ⁻¹(F(r_t + s)) p(s) ds,

    with the absorbed effects removed. `ShiftGrid` estimates f. A draw has its own basis, and starts
    from the f of the `sample`.
    """

    def __init__(
        self, basis: Basis, which: int, calculator: ScoreCalculator, sample: Self | None = None
    ) -> None:
        super().__init__(basis, which, calculator)
        assert basis.panel is not None
        self.panel = basis.panel
        residual = basis.residuals[which]
        self.grid: ShiftGrid
        if sample is None:
            self._check()
            self.grid = ShiftGrid(residual, self.panel.bounds)
            start = self.grid.start(residual, basis.weight)
        else:
            self.grid = sample.grid
            start = sample.distribution.density
        self._places = self.grid.places(residual)
        self.distribution: ErrorDensity = self.grid.solve(
            self._places, basis.weight, start, in_draw=sample is not None
        )
        self._scores = self.grid.scores(
            self._places, basis.weight, self.distribution, calculator.rank_rule.quantile
        )
        self.control = self.panel.demean(self._scores, basis.weight)

    def convexity(self, rho: float) -> Array:
        """log E[exp(ρη)] - ρE[η] for each observation, given the residuals of its unit."""

        def exponential(share: Array) -> Array:
            return np.exp(np.clip(rho * self.calculator.rank_rule.quantile(share), -50, 50))

        means = self.grid.scores(self._places, self.basis.weight, self.distribution, exponential)
        return np.log(np.where(means > 0, means, 1)) - rho * self._scores

    def _check(self) -> None:
        require_many_values(self.basis, self.which)
        sizes = self.panel.sizes
        if sizes[sizes > 2].sum() < _INFORMATIVE * sizes.sum():
            raise InputError(
                "npCF needs three observations per unit, but most observations are in levels of "
                f"{self.panel.units.name!r} that have two. The difference of two errors is "
                "symmetric whatever their distribution, so the skewness that identifies the "
                "effect is lost."
            )

    def fit_first_stage(self, draws: Draws, out: Array, workspace: None) -> None:
        """Do nothing: each draw of a panel has its own basis, which contains the residuals."""

    def normal_scores(self, draws: Draws, out: Array, workspace: None) -> None:
        out[:, self.which] = self.control

    def on(self, basis: Basis) -> Self:
        return type(self)(basis, self.which, self.calculator, self)

    def generator(self) -> StageGenerator:
        """The errors have the estimated distribution, and not that of the residuals."""
        n, mass = len(self._places), self.distribution.mass
        shares = np.append(0, mass.cumsum()) / mass.sum()
        quantiles = np.interp((np.arange(n) + 0.5) / n, shares, np.arange(len(shares)))
        return StageGenerator(self.basis.residuals[self.which], quantiles)

    def first_stage_influence(self, control: Array, regressors: Array) -> Array:
        """The influence through the residuals' ranks, to which this tends in a long panel.

        The error of an estimated effect shifts all residuals of a unit. Those shifts sum to zero,
        and change each unit's sum at about the same rate. So their influence is negligible.
        """
        residual = self.basis.residuals[self.which]
        total = self.rank_influence(residual, regressors)
        if len(self.basis.first_stage):
            spread = float(self.basis.mean(np.abs(residual)))
            total += self.slope_influence(regressors, spread, 0.0)
        return total

    @property
    def error(self) -> StageError:
        return StageError.of_least_squares(self.basis, self.which)


STEP = 0.05  # of the grid; it is finer in a long panel
REACH = 6.0  # a unit's median error may lie up to REACH/√(the unit's size) from the centre
WIDTH = 0.06  # of the smoothing kernel, at 10,000 observations
_FARTHEST = 40.0  # a larger error is clipped to this value
_FLOOR = 1e-6
#: Histograms are faster than the observations themselves up to this many bins per observation.
_MOST_BINS = 4
_NOT_BINNED = Histograms(np.empty(0), np.empty(0), np.zeros(1, np.int64), np.empty(0, np.int64))


class ErrorDensity(NamedTuple):
    """The density of the first-stage error, on a `ShiftGrid`."""

    density: Array
    mass: Array  # before smoothing


class ShiftGrid:
    """The grid for the first-stage error and for each unit's unknown shift.

    `bounds`, (units + 1,), delimit the units' rows. The draws keep the sample's grid.
    """

    def __init__(self, residual: Array, bounds: Array) -> None:
        self.bounds = bounds
        self.sizes = np.diff(bounds)
        self.units = np.repeat(np.arange(len(self.sizes)), self.sizes)
        mean_size = len(residual) / len(self.sizes)

        # A robust standard deviation of the error. Demeaning has made the residuals smaller.
        first, third = np.quantile(residual, [0.25, 0.75])
        residual_spread = max((third - first) / 1.35, 0.2 * np.abs(residual).mean())
        spread = residual_spread / np.sqrt(1 - 1 / mean_size)
        step = float(np.clip(0.25 / np.sqrt(mean_size), 0.01, STEP))
        #: The step on the regressor's own scale. The lengths below are in steps.
        self.step = spread * step
        #: The largest shift of each unit.
        self.reach = np.ceil(REACH / np.sqrt(self.sizes) / step).astype(np.int64)
        #: The width of the smoothing kernel.
        self.width = max(WIDTH * (10_000 / len(residual)) ** 0.2 / step, 0.7)
        #: The largest distance of a residual from its unit's median.
        self.limit = min(np.ptp(residual) / self.step, _FARTHEST / step)
        #: The position of zero on the grid.
        self.middle = int(self.limit + self.reach.max() + 10 * self.width + 3)
        self._room = 2 * int(self.reach.max()) + 3 + SHIFTS_PER_PASS  # for one unit's posterior
        self._all_long = self.sizes.min() > SHORT
        #: A small density with heavy tails, which is added so that no error is impossible.
        self.floor = _FLOOR * step / (1 + (np.arange(-self.middle, self.middle + 1) * step) ** 2)

    def places(self, residual: Array) -> Array:
        """Each residual's grid position, relative to its unit's median to resist outliers."""
        return self._on_grid(residual - self._medians(residual).repeat(self.sizes))

    def _medians(self, residual: Array) -> Array:
        """Each unit's median. If the units are of similar size, sorting a matrix is faster."""
        n_units, longest = len(self.sizes), self.sizes.max()
        if n_units * longest > 2 * len(residual):
            return pd.Series(residual).groupby(self.units, sort=False).median().to_numpy()
        by_unit = np.full((n_units, longest), np.inf)
        by_unit[np.arange(longest) < self.sizes[:, None]] = residual
        by_unit.sort(axis=1)
        units = np.arange(n_units)
        return (by_unit[units, (self.sizes - 1) // 2] + by_unit[units, self.sizes // 2]) / 2

    def _on_grid(self, values: Array) -> Array:
        return np.clip(values / self.step, -self.limit, self.limit) + self.middle

    def start(self, residual: Array, weight: Array) -> Array:
        """The density from which EM starts: a smoothed histogram of the residuals."""
        nearest_point = np.rint(self._on_grid(residual)).astype(np.intp)
        mass = np.bincount(nearest_point, weight, len(self.floor))
        density = np.empty(len(mass))
        smooth(mass, 0.0, 2 * self.width, np.empty(len(mass)), density)
        return density

    def solve(self, places: Array, weight: Array, start: Array, *, in_draw: bool) -> ErrorDensity:
        """Estimate the density by smoothed EM, from the density `start`.

        Weights that differ within a unit can make the iterations cycle. They are then replaced by
        their mean in the unit.
        """
        distribution = self._fixed_point(places, weight, start, in_draw)
        if distribution is None:
            mean_weight = (np.bincount(self.units, weight) / self.sizes)[self.units]
            distribution = self._fixed_point(places, mean_weight, start, in_draw)
        if distribution is None:
            raise CollinearError(
                "The distribution of the first-stage error cannot be estimated from these units."
            )
        return distribution

    def _fixed_point(
        self, places: Array, weight: Array, start: Array, in_draw: bool
    ) -> ErrorDensity | None:
        """The density that EM converges to, or None if it does not."""
        work = np.zeros((ARRAYS, len(start)))
        work[ROOT] = np.sqrt(start)
        if in_draw:
            tolerance = _IN_A_DRAW
            histograms = self._histograms(places, weight)
        else:  # binning would change the density's last digits, which some block draws magnify
            tolerance = _CONVERGED
            histograms = _NOT_BINNED
        converged = fixed_point(
            places,
            weight,
            self.bounds,
            self.reach,
            self.floor,
            float(self.width),
            tolerance,
            histograms,
            work,
            np.empty(self._room),
        )
        if not converged:
            return None
        return ErrorDensity(work[ONCE] ** 2, work[MASS])

    def _histograms(self, places: Array, weight: Array) -> Histograms:
        """Bin the units, if they are all long and dense, and each has one weight for all rows."""
        if not self._all_long:
            return _NOT_BINNED
        unit_weights = weight[self.bounds[:-1]]
        if not np.array_equal(unit_weights.repeat(self.sizes), weight):
            return _NOT_BINNED
        lowest = np.minimum.reduceat(places, self.bounds[:-1]).astype(np.int64)
        highest = np.maximum.reduceat(places, self.bounds[:-1]).astype(np.int64) + 1
        # The loops run fastest over a whole number of passes.
        lengths = ((highest - lowest) // SHIFTS_PER_PASS + 3) * SHIFTS_PER_PASS
        bounds = np.append(0, lengths.cumsum())
        fits_on_grid = (lowest + lengths + self.reach).max() <= len(self.floor)
        if bounds[-1] > _MOST_BINS * len(places) or not fits_on_grid:
            return _NOT_BINNED
        origins = lowest - SHIFTS_PER_PASS + 1
        histograms = Histograms(np.zeros(bounds[-1]), unit_weights, bounds, origins)
        fill_histograms(places, self.bounds, histograms)
        return histograms

    def scores(
        self,
        places: Array,
        weight: Array,
        distribution: ErrorDensity,
        quantile: Callable[[Array], Array],
    ) -> Array:
        """The posterior mean of quantile(F(e)) for each observation; 0 in a unit of no weight."""
        n = len(places)
        cdf = (distribution.mass.cumsum() - distribution.mass / 2) / distribution.mass.sum()
        values = quantile((n * cdf + 0.5) / (n + 1))
        density = distribution.density + self.floor
        tables = np.array([density, np.log(density)])
        out = np.zeros(n)
        expect(places, weight, self.bounds, self.reach, tables, np.empty(self._room), values, out)
        return out
