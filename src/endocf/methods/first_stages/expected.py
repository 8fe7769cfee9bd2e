"""In a panel the error is its residual plus the unit's unknown mean, so take the score's mean."""

from typing import Self

import numpy as np

from endocf.core.abilities import StageError
from endocf.core.basis import Basis
from endocf.core.deconvolution import Grid, Law
from endocf.core.draws import Draws
from endocf.core.method import Builder, require_many_values
from endocf.core.ranking import Scorer
from endocf.errors import InputError
from endocf.kernels.arrays import Array
from endocf.methods.first_stages.base import FirstStage

_CONVERGED, _IN_A_DRAW = 1e-5, 2e-4
_INFORMATIVE = 0.5  # the share of the rows that units of three or more must hold


class Expected(FirstStage):
    """A draw has a basis of its own, and starts from the `sample`'s law."""

    def __init__(self, basis: Basis, z: int, scorer: Scorer, sample: Self | None = None) -> None:
        super().__init__(basis, z, scorer)
        assert basis.panel is not None
        self.panel, residual = basis.panel, basis.residuals[z]
        if sample is None:
            self._check()
        self.grid: Grid = sample.grid if sample else Grid(residual, self.panel.bounds)
        self._places = places = self.grid.places(residual)
        start: Array = sample.law.density if sample else self.grid.start(residual, basis.weight)
        self.law: Law = self.grid.solve(
            places, basis.weight, start, _IN_A_DRAW if sample else _CONVERGED
        )
        self._scores = self.grid.scores(places, self.law, scorer.scoring.quantile)
        self.control = self.panel.demean(self._scores, basis.weight)

    def convexity(self, rho: float) -> Array:
        """By row, log E[exp(ρη)] - ρE[η], given the residuals of its unit."""

        def exponential(share: Array) -> Array:
            return np.exp(np.clip(rho * self.scorer.scoring.quantile(share), -50, 50))

        means = self.grid.scores(self._places, self.law, exponential)
        return np.log(np.where(means > 0, means, 1)) - rho * self._scores

    def _check(self) -> None:
        require_many_values(self.basis, self.z)
        sizes = self.panel.sizes
        if sizes[sizes > 2].sum() < _INFORMATIVE * sizes.sum():
            raise InputError(
                f"npCF needs three rows a unit, and most rows are in levels of "
                f"{self.panel.units.name!r} that have two. The difference of two errors is "
                "symmetric whatever their law, so the skewness that identifies the effect is lost."
            )

    def builder(self, rows: Array, size: int) -> Builder:
        def build(draws: Draws, out: Array) -> None:
            out[:, self.z] = self.control

        return build

    def on(self, basis: Basis) -> Self:
        return type(self)(basis, self.z, self.scorer, self)

    @property
    def error(self) -> StageError:
        return StageError.of_least_squares(self.basis, self.z)
