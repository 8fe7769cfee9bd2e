"""Lewbel's estimator: instruments from the heteroscedasticity of the first stage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from endocf.engine.basis import Basis
from endocf.engine.draws import Draws
from endocf.engine.layout import MAX_COLUMNS, MAX_ENTRIES
from endocf.engine.method import ControlFunctions, Method, Stage, require_intercept
from endocf.engine.regression import FirstStageRegression
from endocf.engine.scores import RankRule
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.kernels.arrays import Array
from endocf.kernels.least_squares import purge
from endocf.methods.two_stage import Residuals, exogenous_residuals

#: Koenker's Breusch-Pagan statistic for each covariate, below which there is a warning.
LITTLE_HETEROSCEDASTICITY = 10


class _LewbelWorkspace(NamedTuple):
    on_covariates: FirstStageRegression  # gives ê
    on_given: FirstStageRegression  # on the covariates and any external instruments
    errors: Array  # ê, as (draws, endogenous regressors, cells)
    regressors: Array  # of one draw's first stage, as (1, variables, cells)
    factor: Array  # for their Cholesky factor


class GeneratedResiduals(Residuals):
    """The 2SLS of Lewbel (2012), whose instruments are (x_k - mean x_k)·ê.

    ê is the residual of z on the covariates, and `heteroscedastic` has the columns x_k; by default
    all. The instruments are valid if Cov(x_k, e·u) = 0, and strong if Cov(x_k, e²) is far from 0.
    """

    def __init__(
        self, basis: Basis, rank_rule: RankRule, heteroscedastic: Sequence[int] | None = None
    ) -> None:
        require_intercept(basis)
        layout = basis.layout
        n_cells = len(basis.weight)
        self.heteroscedastic = heteroscedastic
        columns = layout.exogenous if heteroscedastic is None else heteroscedastic
        # The drivers are the x_k, centred and orthonormalised.
        constant = np.ones((1, n_cells))
        self.drivers, independent = basis.independent(basis.values.take(columns, axis=0), constant)
        self.columns = [columns[j] for j in independent]
        if not self.columns:
            raise InputError("Lewbel's method needs an exogenous regressor besides the intercept.")
        width = len(basis.vectors) + len(self.columns) * len(basis.endogenous)
        if width > MAX_COLUMNS or width * n_cells > MAX_ENTRIES:
            raise InputError("There are too many instruments. Name fewer in heteroscedastic=[...].")

        self.errors = exogenous_residuals(basis)
        generated = (self.errors[:, None] * self.drivers).reshape(-1, n_cells)
        added, self.kept = basis.independent(generated, basis.first_stage_vectors)
        self._instruments = np.vstack([basis.vectors[layout.n_regressors :], added])
        super().__init__(basis, rank_rule)  # it needs the instruments
        self.insert_errors(self.errors)
        for name, error in zip(layout.endogenous_names, self.errors, strict=True):
            self._test_heteroscedasticity(name, error)

    @property
    def instruments(self) -> Array:
        return self._instruments

    def _test_heteroscedasticity(self, name: str, error: Array) -> None:
        """Note Koenker's Breusch-Pagan statistic, n·R² of ê² on the x_k; warn if it is small."""
        basis = self.basis
        df = len(self.drivers)
        squares = error**2 - 1
        explained = np.square(basis.mean(self.drivers * squares)).sum()
        statistic = basis.effective_n * explained / max(basis.mean(squares**2), 1e-12)
        test = f"chi2({df}) = {statistic:.1f}, p = {chdtrc(df, statistic):.3g}"
        self.notes.append(f"Heteroscedasticity of {name} (Breusch-Pagan): {test}.")
        if statistic < LITTLE_HETEROSCEDASTICITY * df:
            self.findings.append(
                Finding(
                    "weak_identification",
                    f"{name!r} has too little heteroscedasticity for Lewbel's instruments "
                    f"(Breusch-Pagan {test}; it should reach {LITTLE_HETEROSCEDASTICITY * df}), "
                    "so they pull the estimate towards OLS. Name only the covariates that drive "
                    "its spread in heteroscedastic=[...], or use another method.",
                    term=name,
                )
            )

    def exact_fit(self, listed: str) -> str:
        return (
            f"{super().exact_fit(listed)} A category in which it has one value does that: "
            "leave it out of heteroscedastic=[...]."
        )

    def workspace(self, size: int) -> _LewbelWorkspace:
        basis = self.basis
        n_given = len(basis.first_stage)
        n_variables = n_given + len(self.errors) * len(self.drivers)
        regressors = np.empty((1, n_variables, len(basis.weight)))
        regressors[0, :n_given] = basis.first_stage_vectors
        return _LewbelWorkspace(
            on_covariates=self.regression_on_covariates(size),
            on_given=super().workspace(size),
            errors=np.empty((size, *self.errors.shape)),
            regressors=regressors,
            factor=np.empty((n_variables + 4, n_variables + 4)),
        )

    def build(self, draws: Draws, out: Array, workspace: _LewbelWorkspace) -> None:
        errors, regressors = workspace.errors, workspace.regressors
        workspace.on_covariates.residuals(draws, errors[: len(out)])
        workspace.on_given.residuals(draws, out)
        # Each draw generates its own instruments, as the last of the first stage's regressors.
        generated = regressors[0, len(self.basis.first_stage) :]
        generated = generated.reshape(len(self.errors), len(self.drivers), -1)
        for b, (weight, n) in enumerate(zip(draws.weight, draws.n, strict=True)):
            means = np.einsum("jc,c->j", self.drivers, weight) / n
            np.multiply(errors[b, :, None], self.drivers - means[:, None], out=generated)
            draw = slice(b, b + 1)
            purge(out[draw], regressors, draws.weight[draw], draws.n[draw], workspace.factor)

    def on(self, basis: Basis) -> ControlFunctions:
        return GeneratedResiduals(basis, self.rank_rule, self.heteroscedastic)

    def stage(self, which: int) -> Stage:
        basis, layout = self.basis, self.basis.layout
        generated = {}
        for position in self.kept:
            regressor, driver = divmod(position, len(self.columns))
            column = self.columns[driver]
            error = self.errors[regressor]
            residual = error * basis.mean(error * basis.endogenous[regressor])  # in z's units
            name = f"{layout.names[column]}:resid[{layout.endogenous_names[regressor]}]"
            x = basis.values[column]
            generated[name] = (x - basis.mean(x)) * residual
        return self.stage_with(which, generated)


METHOD = Method(
    "Lewbel",
    GeneratedResiduals,
    covariances=("analytic", "bootstrap", "classical"),
    options=("instruments", "heteroscedastic", "weights"),
    instrumental=True,
    about="which makes instruments from the first stage's heteroscedasticity (Lewbel, 2012)",
    source=(
        "Lewbel, A. (2012). Using heteroscedasticity to identify and estimate mismeasured and "
        "endogenous regressor models. Journal of Business & Economic Statistics 30(1), 67-80."
    ),
)
