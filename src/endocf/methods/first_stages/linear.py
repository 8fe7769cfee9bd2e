"""The paper's first stage: the score of the residual of least squares."""

from typing import Self

import numpy as np

from endocf.core.abilities import StageError
from endocf.core.basis import Basis
from endocf.core.draws import Draws
from endocf.core.method import Builder, require_many_values
from endocf.core.ranking import Levels, Scorer
from endocf.core.residuals import residuals_of
from endocf.kernels.arrays import Array
from endocf.kernels.sort import sort_space
from endocf.methods.first_stages.base import StageModel

# Residuals that are equal on paper (of two singleton dummies, say) differ by rounding. Gaps below
# this share of the regressor's mean absolute deviation are ties.
_TIE = 1e-12


class Linear(StageModel):
    """The first stage of Breitung, Mayer and Wied (2024).

        ê = z - δ̂'x,   η̂ = Φ⁻¹(rank(ê) / (n + 1)).

    `builder` does both in every draw: `residuals_of` in core/residuals.py gives ê, and `Scorer` in
    core/ranking.py turns its ranks into η̂ by `Scoring.of_ranks` in core/scores.py.
    """

    def __init__(self, basis: Basis, which: int, scorer: Scorer) -> None:
        super().__init__(basis, which, scorer)
        require_many_values(basis, which)
        values = basis.endogenous[which]
        # With a constant alone, the residual has the ranks of z.
        self.fixed = [Levels(values)] if len(basis.first_stage) == 1 else []
        self.spread = float(basis.mean(np.abs(basis.residuals[which])))
        self.tolerance = float(_TIE * basis.mean(np.abs(values - basis.mean(values))))

    def builder(self, vectors: Array, size: int) -> Builder:
        scorer, z = self.scorer, self.which
        if self.fixed:
            return lambda draws, out: scorer.levels(self.fixed, draws.weight, draws.n, out, z)
        target = np.array([len(self.basis.vectors) + z])
        residuals = residuals_of(vectors, target, self.basis.first_stage, size, first=z)
        space = sort_space(vectors.shape[1])

        def build(draws: Draws, out: Array) -> None:
            residuals(draws, out)
            scorer.values(out, z, draws.weight, draws.n, self.spread, self.tolerance, space)

        return build

    def on(self, basis: Basis) -> Self:
        return type(self)(basis, self.which, self.scorer)

    @property
    def error(self) -> StageError:
        return StageError.of_least_squares(self.basis, self.which)

    def first_stage_influence(self, control: Array, regressors: Array) -> Array:
        total = self.rank_influence(control, regressors)
        if not self.fixed:  # a constant alone moves no rank
            total += self._slope_influence(regressors)
        return total

    def _slope_influence(self, regressors: Array) -> Array:
        """The influence of one row of each cell on W'η̂ through δ̂, as (variables, cells).

        The derivative, which holds the paper's c1, is a central difference over one standard
        error of each coefficient. That needs no density and stays finite where c1 does not.
        """
        basis = self.basis
        residual, directions = basis.residuals[self.which], basis.first_stage_vectors
        nudge = np.sqrt(basis.mean(residual**2) / basis.n)
        weight, n = basis.weight[None], np.array([float(basis.n)])
        space = sort_space(len(residual))

        def scores(values: Array) -> Array:
            self.scorer.values(values[None, None], 0, weight, n, self.spread, self.tolerance, space)
            return values

        change = np.array(
            [
                scores(residual - nudge * vector) - scores(residual + nudge * vector)
                for vector in directions
            ]
        )
        derivative = regressors @ (change * basis.share).T / (2 * nudge)
        return derivative @ (directions * residual)
