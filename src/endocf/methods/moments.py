"""2SLS with the instrument e² - mean e², where e is the first-stage residual.

This is a variant of Lewbel (1997), whose instrument is the square of the centred regressor.

Let e = w + v, where the confounder w is independent of the exogenous component v and has zero
skewness. Then E[e² u] = 0, so the instrument is valid. Its covariance with the regressor is E[v³],
so it is relevant only if v is skewed.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from endocf.engine.basis import Basis
from endocf.engine.draws import Draws
from endocf.engine.method import (
    ConfounderModel,
    ControlFunctions,
    Method,
    Stage,
    require_intercept,
    require_many_values,
)
from endocf.engine.regression import FirstStageRegression
from endocf.engine.scores import RankRule
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.kernels.arrays import Array
from endocf.kernels.hinge_regression import products_with
from endocf.methods.covariates import even, odd
from endocf.methods.hinges import Generated
from endocf.methods.two_stage import Residuals, exogenous_residuals

#: The chi-squared statistic of the residual's asymmetry, below which there is a warning.
LITTLE_SKEWNESS = 10
_NOTHING = 1e-12  # a squared standardised residual with less variance is only rounding error


class _MomentsWorkspace(NamedTuple):
    on_covariates: FirstStageRegression  # gives ê
    on_given: FirstStageRegression  # on the covariates and any external instruments
    errors: Array  # ê, as (draws, endogenous regressors, cells)
    squares: Generated  # ê²
    products: Array  # of the control functions with ê², by draw


class SquaredResiduals(Residuals):
    """2SLS with the instrument ê² - mean ê² for each endogenous regressor.

    `drawn` skips the checks, for the basis of a single draw.
    """

    def __init__(self, basis: Basis, rank_rule: RankRule, *, drawn: bool = False) -> None:
        require_intercept(basis)
        self.errors = exogenous_residuals(basis)
        self.squares = self.errors**2 - 1
        if basis.panel is not None:
            self.squares = basis.panel.demean(self.squares, basis.weight)
        if not drawn:
            require_many_values(basis)
        added, kept = basis.independent(self.squares, basis.first_stage_vectors)
        for which, name in enumerate(basis.layout.endogenous_names):
            if which not in kept or basis.mean(self.squares[which] ** 2) < _NOTHING:
                raise InputError(
                    f"The squared residual of {name!r} adds nothing to the other terms, so it is "
                    "no instrument. That happens if every unit has two rows, or if the regressor "
                    "has few values."
                )
        self._instruments = np.vstack([basis.vectors[basis.layout.n_regressors :], added])
        super().__init__(basis, rank_rule)  # it needs the instruments
        self.insert_errors(self.errors)
        if not drawn:
            for name, error in zip(basis.layout.endogenous_names, self.errors, strict=True):
                self._test_asymmetry(name, error)

    @property
    def instruments(self) -> Array:
        return self._instruments

    def _test_asymmetry(self, name: str, error: Array) -> None:
        """Test for asymmetry with a bounded odd function of the error.

        The first-stage F is not enough. In a symmetric distribution with heavy tails, a few
        observations can make the sample's third moment large, and therefore also the F statistic.
        """
        basis = self.basis
        # The second term allows for the estimation of the error's mean.
        mean_slope = basis.mean(4 / even(error) ** 3)
        values = odd(error) - mean_slope * error
        variance = basis.mean(values**2 * basis.weight / basis.counts)
        statistic = basis.n * basis.mean(values) ** 2 / max(variance, _NOTHING)
        test = f"chi2(1) = {statistic:.1f}, p = {chdtrc(1, statistic):.3g}"
        self.notes.append(
            f"Skewness of the residual of {name}: {basis.mean(error**3):.2f}; asymmetry {test}."
        )
        if statistic < LITTLE_SKEWNESS:
            self.findings.append(
                Finding(
                    "weak_identification",
                    f"The effect of {name!r} is weakly identified, as its residual is not clearly "
                    f"skewed ({test}; it should reach {LITTLE_SKEWNESS}). The third moment then "
                    "gives no instrument, and the interval may not cover.",
                    term=name,
                )
            )

    def workspace(self, size: int) -> _MomentsWorkspace:
        n_endogenous = len(self.errors)
        return _MomentsWorkspace(
            on_covariates=self.regression_on_covariates(size),
            on_given=super().workspace(size),
            errors=np.empty((size, *self.errors.shape)),
            squares=Generated(self.basis, self.vectors, n_endogenous, size),
            products=np.empty((size, len(self.names), n_endogenous)),
        )

    def build(self, draws: Draws, out: Array, workspace: _MomentsWorkspace) -> None:
        on_covariates, on_given, errors, squares, products = workspace
        on_covariates.residuals(draws, errors[: len(out)])
        on_given.residuals(draws, out)
        for part, values in squares.parts(draws):
            np.square(errors[part], out=values)
            products_with(out[part], values, draws.weight[part], products[part])
            squares.subtract_fit(draws, part, products[part], out[part])

    def on(self, basis: Basis) -> ControlFunctions:
        return SquaredResiduals(basis, self.rank_rule, drawn=True)

    def instrument_influence(self, instruments: Array, residual: Array) -> Array:
        """An observation's influence on Σ e²u through the first-stage coefficients.

        It is -2e·x'E[xx']⁻¹E[xeu], which is not small. With only a constant it is -2e·Cov(e, u),
        and Cov(e, u) is the endogeneity itself.
        """
        basis, layout = self.basis, self.basis.layout
        exogenous = basis.vectors[: len(layout.exogenous)]
        products = self.errors * residual
        fit = ((products * basis.share) @ exogenous.T) @ exogenous
        if basis.panel is not None:
            fit += products - basis.panel.demean(products, basis.weight)
        added = self.instruments[layout.n_instruments :] * basis.share
        loadings = np.linalg.solve(added @ self.squares.T, added @ instruments.T).T
        return -2 * loadings @ (self.errors * fit)

    def stage(self, which: int) -> Stage:
        basis = self.basis
        variances = basis.mean(self.errors * basis.endogenous) ** 2
        names = [f"resid[{name}]**2" for name in basis.layout.endogenous_names]
        squares = self.squares * variances[:, None]  # in the units of z²
        return self.stage_with(which, dict(zip(names, squares, strict=True)))


METHOD = Method(
    "Moments",
    SquaredResiduals,
    covariances=("bootstrap", "analytic"),
    options=("instruments", "weights", "absorb"),
    instrumental=True,
    confounder_model=ConfounderModel.ADDITIVE,
    about=(
        "which takes the squared first-stage residual as an instrument (a variant of Lewbel, 1997, "
        "who squares the centred regressor)"
    ),
    source=(
        "Lewbel, A. (1997). Constructing instruments for regressions with measurement error when "
        "no additional data are available, with an application to patents and R&D. Econometrica "
        "65(5), 1201-1213."
    ),
)
