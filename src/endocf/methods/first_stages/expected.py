"""The first stage of a panel with absorbed effects. It is ours."""

from typing import Self

import numpy as np

from endocf.core.abilities import StageError
from endocf.core.basis import Basis
from endocf.core.deconvolution import ErrorDensity, ShiftGrid
from endocf.core.draws import Draws
from endocf.core.method import Builder, require_many_values
from endocf.core.ranking import Scorer
from endocf.errors import InputError
from endocf.kernels.arrays import Array
from endocf.methods.first_stages.base import StageModel

_CONVERGED, _IN_A_DRAW = 1e-5, 2e-4
_INFORMATIVE = 0.5  # the share of the rows that units of three or more must hold


class Expected(StageModel):
    """The mean of η given the residuals of a row's unit.

    A unit's errors are its residuals r plus one unknown shift s. If they are independent with
    density f, the shift has the density p(s) ∝ Π_t f(r_t + s), and the control function is

        ∫ Φ⁻¹(F(r_t + s)) p(s) ds,

    less its absorbed effects. core/deconvolution.py estimates f. A draw has a basis of its own, and
    starts from the f of the `sample`.
    """

    def __init__(
        self, basis: Basis, which: int, scorer: Scorer, sample: Self | None = None
    ) -> None:
        super().__init__(basis, which, scorer)
        assert basis.panel is not None
        self.panel, residual = basis.panel, basis.residuals[which]
        if sample is None:
            self._check()
        self.grid: ShiftGrid = sample.grid if sample else ShiftGrid(residual, self.panel.bounds)
        self._places = places = self.grid.places(residual)
        start: Array = sample.law.density if sample else self.grid.start(residual, basis.weight)
        self.law: ErrorDensity = self.grid.solve(
            places, basis.weight, start, _IN_A_DRAW if sample else _CONVERGED
        )
        self._scores = self.grid.scores(places, self.law, scorer.scoring.quantile)
        self.control = self.panel.demean(self._scores, basis.weight)

    def convexity(self, rho: float) -> Array:
        """log E[exp(ρη)] - ρE[η] for each row, given the residuals of its unit."""

        def exponential(share: Array) -> Array:
            return np.exp(np.clip(rho * self.scorer.scoring.quantile(share), -50, 50))

        means = self.grid.scores(self._places, self.law, exponential)
        return np.log(np.where(means > 0, means, 1)) - rho * self._scores

    def _check(self) -> None:
        require_many_values(self.basis, self.which)
        sizes = self.panel.sizes
        if sizes[sizes > 2].sum() < _INFORMATIVE * sizes.sum():
            raise InputError(
                f"npCF needs three rows a unit, and most rows are in levels of "
                f"{self.panel.units.name!r} that have two. The difference of two errors is "
                "symmetric whatever their law, so the skewness that identifies the effect is lost."
            )

    def builder(self, vectors: Array, size: int) -> Builder:
        def build(draws: Draws, out: Array) -> None:
            out[:, self.which] = self.control

        return build

    def on(self, basis: Basis) -> Self:
        return type(self)(basis, self.which, self.scorer, self)

    @property
    def error(self) -> StageError:
        return StageError.of_least_squares(self.basis, self.which)
