"""Breitung, Mayer and Wied: the control is the score of the first-stage residual."""

from copy import copy

import numpy as np

from endocf.core.basis import Basis
from endocf.core.draws import CACHED, Draws
from endocf.core.method import Builder, Controls, Method, require_intercept, require_many_values
from endocf.core.ranking import Levels, Scorer
from endocf.core.residuals import residuals_of
from endocf.core.scores import Scoring
from endocf.kernels.arrays import Array
from endocf.kernels.sort import argsort, dense_ranks, sort_space

# Residuals that are equal on paper (of two singleton dummies, say) differ by rounding. Gaps below
# this share of the regressor's mean absolute deviation are ties.
_TIE = 1e-12


class ResidualScores(Controls):
    def __init__(self, basis: Basis, scoring: Scoring) -> None:
        super().__init__(basis, scoring)
        require_many_values(basis)
        require_intercept(basis)
        basis.require_distinct_instruments()
        self.scorer = Scorer(scoring, basis.n)
        # With a constant alone, the residual has the ranks of z.
        self.fixed = [Levels(z) for z in basis.endogenous] if len(basis.first_stage) == 1 else []
        if not self.fixed:
            self.rows = basis.rows_and_residuals
        self.spreads = basis.mean(np.abs(basis.residuals))
        centred = basis.endogenous - basis.mean(basis.endogenous)[:, None]
        self.tolerances = _TIE * basis.mean(np.abs(centred))

    def builder(self, size: int) -> Builder:
        if self.fixed:
            return lambda draws, out: self.scorer.levels(self.fixed, draws.weight, draws.n, out)
        targets = np.arange(len(self.basis.rows), len(self.rows))
        residuals = residuals_of(self.rows, targets, self.basis.first_stage, size)
        space = sort_space(len(self.basis.weight))

        def build(draws: Draws, out: Array) -> None:
            residuals(draws, out)
            for z, scale in enumerate(zip(self.spreads, self.tolerances, strict=True)):
                self.scorer.values(out, z, draws.weight, draws.n, *scale, space)

        return build

    def on(self, basis: Basis) -> Controls:
        return ResidualScores(basis, self.scoring)

    def for_draws(self) -> tuple[Controls, Array | None]:
        """A draw moves a residual but little, so in their order its sort stays in the cache."""
        if self.fixed or len(self.basis.weight) <= CACHED:
            return self, None
        ordered, order = copy(self), argsort(self.basis.residuals[0])[0]
        ordered.rows = self.rows.take(order, axis=1)
        return ordered, order

    def generated_error(self, z: int, control: Array, regressors: Array) -> Array:
        return self._rank_error(control, regressors) + self._slope_error(z, regressors)

    def _rank_error(self, control: Array, regressors: Array) -> Array:
        """How a row moves W'η̂ by lifting the rank of every residual at or above its own."""
        basis, average = self.basis, self.scoring.average
        level = dense_ranks(control).astype(np.intp)
        count = np.bincount(level, basis.weight)
        step = 2 if average else 1
        rank = count.cumsum() - (count - 1) / 2 * average
        slope = np.gradient(self.scorer.table(basis.n)[step : step * basis.n + 1], 1 / step)
        moved = np.array([np.bincount(level, row * basis.weight) for row in regressors])
        moved *= slope[np.rint(step * (rank - 1)).astype(np.int64)]
        effect = moved[:, ::-1].cumsum(axis=1)[:, ::-1] - moved / 2 * average
        effect = effect.take(level, axis=1)
        return effect - basis.mean(effect)[:, None]

    def _slope_error(self, z: int, regressors: Array) -> Array:
        """How a row moves W'η̂ through the first-stage coefficients.

        The derivative, which holds the paper's c1, is a central difference over one standard
        error of each coefficient. That needs no density and stays finite where c1 does not.
        """
        if self.fixed:  # a constant alone moves no rank
            return np.zeros_like(regressors)
        basis = self.basis
        residual, directions = basis.residuals[z], basis.first_stage_rows
        nudge = np.sqrt(basis.mean(residual**2) / basis.n)
        weight, n = basis.weight[None], np.array([float(basis.n)])
        spread, tolerance, space = self.spreads[z], self.tolerances[z], sort_space(len(residual))

        def scores(values: Array) -> Array:
            self.scorer.values(values[None, None], 0, weight, n, spread, tolerance, space)
            return values

        change = np.array(
            [scores(residual - nudge * row) - scores(residual + nudge * row) for row in directions]
        )
        derivative = regressors @ (change * basis.share).T / (2 * nudge)
        return derivative @ (directions * residual)


METHOD = Method(
    "npCF",
    ResidualScores,
    covariances=("bootstrap", "analytic"),
    options=("ties", "cdf", "latent", "instruments"),
)
