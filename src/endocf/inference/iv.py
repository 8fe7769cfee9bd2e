"""Covariance and tests of 2SLS, with the small-sample factors of Stata and linearmodels."""

import numpy as np

from endocf.engine.estimate import PointEstimate
from endocf.engine.method import UsesInstruments
from endocf.errors import InputError
from endocf.inference.analytic import sandwich, variance
from endocf.inference.wald import HypothesisTest, wald
from endocf.kernels.arrays import Array

_MOST_LEVERAGE = 0.9  # with instruments, an observation's leverage can exceed 1


class TwoStage:
    """The covariance and the tests of a 2SLS estimate.

    `robust` allows for heteroscedasticity, and for the sample's clusters or serial correlation.
    """

    def __init__(self, estimate: PointEstimate, robust: bool) -> None:
        self.estimate = estimate
        self.sample = estimate.sample
        self.robust = robust
        basis, layout = self.sample.basis, self.sample.layout
        self._n_covariates = len(layout.exogenous)
        self._n_regressors = layout.n_regressors
        #: The vectors of the basis that the instrumented regressors add to the covariates.
        self._instrumented = basis.vectors[self._n_covariates : self._n_regressors]
        assert isinstance(estimate.control_functions, UsesInstruments)
        self._method = estimate.control_functions
        #: What the excluded instruments add to the covariates, as orthonormal (vectors, cells).
        self.excluded = self._method.instruments
        #: The slopes of the instrumented regressors, in the basis, on the excluded instruments.
        self.loadings = (self._instrumented * basis.share) @ self.excluded.T
        #: By cell, n times the effect of a structural error on those regressors' coefficients.
        self._instrument_weights = (
            np.linalg.solve(self.loadings @ self.loadings.T, self.loadings) @ self.excluded
        )

    def covariance(self) -> tuple[Array, bool]:
        """The covariance of 2SLS, and whether it had to be made positive definite.

        The robust one is (X̂'X̂)⁻¹ (Σ_g s_g s_g') (X̂'X̂)⁻¹, where s_g sums x̂_i û_i over cluster g.
        Two-way clusters follow Cameron, Gelbach and Miller (2011), whose sum can be indefinite.
        """
        if self.robust:
            return sandwich(self.sample, self.influence())
        residuals = self.estimate.reported_residuals
        return self._variance(self.solution_matrix, residuals, self._n_regressors), False

    def classical_variances(self, gradient: Array) -> Array:
        """s² g'(X̂'X̂)⁻¹g for each g of `gradient`, which is (functions, coefficients)."""
        residuals = self.estimate.reported_residuals
        covariance = self._variance(gradient @ self.solution_matrix, residuals, self._n_regressors)
        return np.diag(covariance)

    def influence(self) -> Array:
        """(X̂'X̂)⁻¹ x̂_i û_i with the small-sample factor, as (coefficients, PSUs)."""
        cells = self.sample.cells
        by_row = self.influence_by_row() * np.sqrt(self._small_sample_factor(self._n_regressors))
        return cells.independent_sums(by_row) if cells.crossed is None else by_row

    def influence_by_row(self) -> Array:
        """(X̂'X̂)⁻¹ x̂_i û_i, as (coefficients, rows)."""
        return self._contributions(self.solution_matrix)

    @property
    def solution_matrix(self) -> Array:
        """The matrix (X̂'X̂)⁻¹X̂', as (coefficients, cells)."""
        basis = self.sample.basis
        on_basis = np.vstack([basis.vectors[: self._n_covariates], self._instrument_weights])
        return basis.to_regressors @ on_basis / basis.n

    def instrument_f(self, which: int) -> float:
        """The F statistic of the excluded instruments in an endogenous regressor's first stage."""
        coordinates = self._coordinates(self.sample.basis.endogenous[which])
        return self._first_stage_f(coordinates, len(self.excluded))

    def conditional_f(self, effect: Array) -> float:
        """Sanderson and Windmeijer's (2016) F for a combination of the regressors' coefficients.

        The instrumented terms are rewritten so that one of them has this effect as its coefficient.
        F is conditional on the others.
        """
        layout, values = self.sample.layout, self.sample.basis.values
        columns = layout.regressors[self._n_covariates :]
        coordinates = {j: self._coordinates(values[j]) for j in columns}
        # The term with the largest part in the effect gets it as its coefficient.
        pivot = max(columns, key=lambda j: abs(effect[j]) / np.linalg.norm(coordinates[j]))
        target = coordinates.pop(pivot)
        others = [coordinates[j] - effect[j] / effect[pivot] * target for j in coordinates]
        if others:  # take the residual of a 2SLS regression on the other terms
            fitted = np.array(others) @ self.loadings
            slopes = np.linalg.lstsq(fitted.T, target @ self.loadings)[0]
            target = target - slopes @ others
        return self._first_stage_f(target, len(self.excluded) - len(others))

    def overidentification(self) -> HypothesisTest:
        """Hansen's (1982) J, or if not robust Sargan's (1958) statistic.

        Both are m'V⁻¹m, where m = Σ w̃_i û_i and w̃ is the part of the instruments that 2SLS does
        not use.
        """
        needed = len(self.loadings)
        if len(self.excluded) == needed:
            raise InputError("The model is exactly identified, so there is nothing to test.")
        _, _, directions = np.linalg.svd(self.loadings)
        unused = directions[needed:] @ self.excluded
        cells, residuals = self.sample.cells, self.estimate.reported_residuals
        name = f"Over-identification ({'Hansen' if self.robust else 'Sargan'})"
        moments = cells.expand(unused) @ cells.weighted(residuals)
        covariance = self._variance(unused, residuals, None, structural=True)
        return wald(name, moments, covariance, cells.n_independent)

    def _contributions(self, vectors: Array) -> Array:
        """Each sorted row's contribution to Σ vectors·û, as (vectors, rows).

        If the method supplies the formula, this allows for instruments that were estimated in a
        first stage. Such instruments give a few observations a high leverage h, so the residuals
        are then divided by 1 - h, as in HC3.
        """
        cells, residuals = self.sample.cells, self.estimate.reported_residuals
        mean_residual = np.add.reduceat(residuals, cells.bounds[:-1]) / cells.sizes
        through_first_stage = self._method.instrument_influence(vectors, mean_residual)
        if through_first_stage is None:
            return cells.expand(vectors) * cells.weighted(residuals)
        basis = self.sample.basis
        products = (self._instrument_weights * self._instrumented).sum(axis=0)
        leverage = products * basis.share / basis.counts
        inflation = 1 / (1 - leverage.clip(0, _MOST_LEVERAGE))
        direct = cells.expand(vectors * inflation) * residuals
        return cells.weighted(direct + cells.expand(through_first_stage))

    def _coordinates(self, variable: Array) -> Array:
        """A variable's coefficients on the vectors of the instrumented regressors."""
        return self.sample.basis.mean(self._instrumented * variable)

    def _first_stage_f(self, coordinates: Array, df: int) -> float:
        """The excluded instruments' Wald statistic over `df`, for a variable's `coordinates`."""
        basis, cells = self.sample.basis, self.sample.cells
        variable = coordinates @ self._instrumented
        slopes = coordinates @ self.loadings
        residuals = cells.expand(variable - slopes @ self.excluded)
        if np.square(residuals).mean() < 1e-14 * np.square(coordinates).sum():
            return np.inf
        n_fitted = self._n_covariates + len(slopes)
        covariance = self._variance(self.excluded / basis.n, residuals, n_fitted)

        # In a fully interacted model, one group can be fitted exactly, with slopes of zero. The
        # test leaves out those directions.
        variances, directions = np.linalg.eigh(covariance)
        has_no_variance = variances < 1e-12 * variances.max()
        has_no_slope = np.abs(slopes @ directions) < 1e-7 * np.linalg.norm(coordinates)
        tested = ~(has_no_variance & has_no_slope)
        if variances[tested].min() < 1e-14 * variances.max():
            return np.nan
        tested_slopes = slopes @ directions[:, tested]
        test = wald("", tested_slopes, np.diag(variances[tested]), cells.n_independent)
        return test.statistic / df

    def _small_sample_factor(self, n_fitted: int) -> float:
        """n/(n - k) for k coefficients and effects, times (n - 1)/n · G/(G - 1) for G clusters."""
        cells = self.sample.cells
        factor = cells.n / (cells.n - n_fitted - self.sample.absorbed_across)
        n_clusters = cells.n_clusters
        if n_clusters is not None:
            factor *= (1 - 1 / cells.n) / (1 - 1 / n_clusters)
        return factor

    def _variance(
        self, vectors: Array, residuals: Array, n_fitted: int | None, *, structural: bool = False
    ) -> Array:
        """The variance of Σ vectors·residuals, allowing for `n_fitted` coefficients.

        `structural` says that the residuals are those of the outcome, and not of a first stage.
        """
        cells = self.sample.cells
        if n_fitted is not None:
            factor = self._small_sample_factor(n_fitted)
        elif cells.ways:
            factor = 1.0
        else:
            factor = cells.n / (cells.n - self.sample.absorbed)
        if not self.robust:
            return factor * np.square(residuals).mean() * (vectors * cells.sizes) @ vectors.T
        if structural:
            contributions = self._contributions(vectors)
        else:
            contributions = cells.expand(vectors) * cells.weighted(residuals)
        covariance, _ = variance(cells, contributions)
        return factor * covariance
