"""Two-stage least squares, as the regression that adds the first-stage residuals."""

from typing import Any

import numpy as np

from endocf.engine.basis import Basis
from endocf.engine.draws import Draws
from endocf.engine.method import ControlFunctions, Method, Stage, UsesInstruments
from endocf.engine.regression import FirstStageRegression
from endocf.engine.scores import RankRule
from endocf.errors import InputError
from endocf.kernels.arrays import Array

_NOTHING = 1e-10  # a share of a variance below this is only rounding error


def exogenous_residuals(basis: Basis) -> Array:
    """Each endogenous regressor's residual on the exogenous ones, with a mean square of 1."""
    exogenous = basis.vectors[: len(basis.layout.exogenous)]
    return np.vstack([basis.independent(z[None], exogenous)[0] for z in basis.endogenous])


class Residuals(ControlFunctions, UsesInstruments):
    """The control functions that make least squares equal to 2SLS.

    They are the residuals of z on the covariates and the instruments W. With them in the regression
    its coefficients are (X̂'X̂)⁻¹X̂'y, where X̂ = W(W'W)⁻¹W'X (Hausman, 1978). Powers and
    interactions of an endogenous regressor are instrumented too.
    """

    def __init__(self, basis: Basis, rank_rule: RankRule) -> None:
        super().__init__(basis, rank_rule)
        layout = basis.layout
        instrumented = basis.vectors[len(layout.exogenous) : layout.n_regressors]
        columns = layout.regressors[len(layout.exogenous) :]
        listed = ", ".join(repr(layout.names[j]) for j in columns)
        if len(self.instruments) < len(instrumented):
            raise InputError(
                f"Each term built from an endogenous variable needs an instrument. There are "
                f"{len(self.instruments)} for {listed}: name more in instruments=[...]."
            )
        absorbed = 0 if basis.panel is None else basis.panel.dimensions()
        if basis.n - absorbed <= len(layout.exogenous) + len(self.instruments):
            raise InputError(
                f"{basis.n:,} rows are too few for {len(self.instruments):,} instruments."
            )
        loadings = (instrumented * basis.share) @ self.instruments.T
        explained, directions = np.linalg.eigh(loadings @ loadings.T)
        if explained.min() < _NOTHING:
            raise InputError(f"The instruments do not identify {listed}: they are unrelated to it.")
        # A combination of regressors that the instruments fit exactly needs no control function.
        # For example, age fits schooling plus experience exactly.
        has_residual = explained < 1 - _NOTHING
        if not has_residual.any():
            raise InputError(self.exact_fit(listed))
        # The other combinations are scaled so that their residuals have a variance of 1.
        combinations = directions[:, has_residual] / np.sqrt(1 - explained[has_residual])
        targets = combinations.T @ instrumented
        self.vectors = np.vstack([basis.vectors, targets])
        self.names = [f"residual {j}" for j in range(len(targets))]
        self.owners = []

    @property
    def instruments(self) -> Array:
        return self.basis.vectors[self.basis.layout.n_regressors :]

    def exact_fit(self, listed: str) -> str:
        """The error message for instruments that reproduce the `listed` regressors."""
        return f"The instruments reproduce {listed} exactly, so the estimate would be OLS's."

    def workspace(self, size: int) -> Any:
        targets = np.arange(len(self.vectors) - len(self.names), len(self.vectors))
        return FirstStageRegression(self.vectors, targets, self.basis.first_stage, size)

    def build(self, draws: Draws, out: Array, workspace: Any) -> None:
        workspace.residuals(draws, out)

    def insert_errors(self, errors: Array) -> None:
        """Put the `exogenous_residuals` into `vectors`, after the basis and before the targets."""
        targets = self.vectors[len(self.basis.vectors) :]
        self.vectors = np.vstack([self.basis.vectors, errors, targets])

    def regression_on_covariates(self, size: int) -> FirstStageRegression:
        """The regression of each endogenous regressor on x alone. It needs `insert_errors`."""
        basis, layout = self.basis, self.basis.layout
        targets = len(basis.vectors) + np.arange(len(layout.endogenous))
        return FirstStageRegression(self.vectors, targets, np.arange(len(layout.exogenous)), size)

    def on(self, basis: Basis) -> ControlFunctions:
        return Residuals(basis, self.rank_rule)

    def stage_with(self, which: int, generated: dict[str, Array]) -> Stage:
        """The first stage of regressor `which`, given the generated instruments by name."""
        basis, layout = self.basis, self.basis.layout
        given = layout.exogenous + layout.instruments
        columns = {layout.names[j]: basis.values[j] for j in given} | generated
        vectors = np.vstack([basis.vectors[: len(layout.exogenous)], self.instruments])
        # Fit z on the orthonormal vectors, and then express that fit in the named columns.
        z = basis.endogenous[which]
        slopes = basis.mean(vectors * z)
        loadings = (vectors * basis.share) @ np.array(list(columns.values())).T
        params = np.linalg.solve(loadings, slopes)
        return Stage(dict(zip(columns, params, strict=True)), z - slopes @ vectors)


METHOD = Method(
    "2SLS",
    Residuals,
    covariances=("analytic", "bootstrap", "classical"),
    options=("instruments", "weights", "absorb"),
    instrumental=True,
    needs_instruments=True,
    about="two-stage least squares",
)
