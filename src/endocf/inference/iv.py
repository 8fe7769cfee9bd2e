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
        self.estimate, self.sample, self.robust = estimate, estimate.sample, robust
        basis, layout = self.sample.basis, self.sample.layout
        self.k, self.p = len(layout.exogenous), layout.n_regressors
        assert isinstance(estimate.control_functions, UsesInstruments)
        self._method = estimate.control_functions
        self.excluded = self._method.instruments
        #: The slopes of the non-exogenous regressors, in the basis, on the excluded instruments.
        self.loadings = (basis.vectors[self.k : self.p] * basis.share) @ self.excluded.T
        #: By cell, n times the effect of a structural error on those regressors' coefficients.
        self._instrument_weights = (
            np.linalg.solve(self.loadings @ self.loadings.T, self.loadings) @ self.excluded
        )

    def covariance(self) -> tuple[Array, bool]:
        """The covariance of 2SLS, and whether it had to be made positive definite.

        The robust one is (X̂'X̂)⁻¹ (Σ_g s_g s_g') (X̂'X̂)⁻¹, where s_g sums x̂_i û_i over cluster g.
        Two-way clusters follow Cameron, Gelbach and Miller (2011), whose sum can be indefinite.
        """
        if not self.robust:
            return self._variance(
                self.solution_matrix, self.estimate.reported_residuals, self.p
            ), False
        return sandwich(self.sample, self.influence())

    def classical_variances(self, gradient: Array) -> Array:
        """s² g'(X̂'X̂)⁻¹g for each g of `gradient`, which is (functions, coefficients)."""
        return np.diag(
            self._variance(
                gradient @ self.solution_matrix, self.estimate.reported_residuals, self.p
            )
        )

    def influence(self) -> Array:
        """(X̂'X̂)⁻¹ x̂_i û_i with the small-sample factor, as (coefficients, PSUs)."""
        cells, by_row = self.sample.cells, self.influence_by_row() * np.sqrt(self._factor(self.p))
        return cells.independent_sums(by_row) if cells.crossed is None else by_row

    def influence_by_row(self) -> Array:
        """(X̂'X̂)⁻¹ x̂_i û_i, as (coefficients, rows)."""
        return self._contributions(self.solution_matrix)

    @property
    def solution_matrix(self) -> Array:
        """The matrix (X̂'X̂)⁻¹X̂', as (coefficients, cells)."""
        basis = self.sample.basis
        return (
            basis.to_regressors
            @ np.vstack([basis.vectors[: self.k], self._instrument_weights])
            / basis.n
        )

    def instrument_f(self, which: int) -> float:
        """The F statistic of the excluded instruments in an endogenous regressor's first stage."""
        return self._f(self._coordinates(self.sample.basis.endogenous[which]), len(self.excluded))

    def conditional_f(self, effect: Array) -> float:
        """Sanderson and Windmeijer's (2016) F for a combination of the regressors' coefficients.

        The instrumented terms are rewritten so that one of them has this effect as its coefficient.
        F is conditional on the others.
        """
        layout, values = self.sample.layout, self.sample.basis.values
        columns = layout.regressors[self.k :]
        coordinates = {j: self._coordinates(values[j]) for j in columns}
        pivot = max(columns, key=lambda j: abs(effect[j]) / np.linalg.norm(coordinates[j]))
        own = coordinates.pop(pivot)
        others = [each - effect[j] / effect[pivot] * own for j, each in coordinates.items()]
        if others:
            fitted = np.array(others) @ self.loadings
            own = own - np.linalg.lstsq(fitted.T, own @ self.loadings)[0] @ others
        return self._f(own, len(self.excluded) - len(others))

    def overidentification(self) -> HypothesisTest:
        """Hansen's (1982) J, or if not robust Sargan's (1958) statistic.

        Both are m'V⁻¹m, where m = Σ w̃_i û_i and w̃ is the part of the instruments that 2SLS does
        not use.
        """
        needed = len(self.loadings)
        if len(self.excluded) == needed:
            raise InputError("The model is exactly identified, so there is nothing to test.")
        spare = np.linalg.svd(self.loadings)[2][needed:] @ self.excluded
        cells, residuals = self.sample.cells, self.estimate.reported_residuals
        name = f"Over-identification ({'Hansen' if self.robust else 'Sargan'})"
        moments = cells.expand(spare) @ cells.weighted(residuals)
        covariance = self._variance(spare, residuals, None, structural=True)
        return wald(name, moments, covariance, cells.n_independent)

    def _contributions(self, vectors: Array) -> Array:
        """Each sorted row's contribution to Σ vectors·û, as (vectors, rows).

        If the method supplies the formula, this allows for instruments that were estimated in a
        first stage. Such instruments give a few observations a high leverage h, so the residuals
        are then divided by 1 - h, as in HC3.
        """
        cells, residuals = self.sample.cells, self.estimate.reported_residuals
        by_cell = np.add.reduceat(residuals, cells.bounds[:-1]) / cells.sizes
        moved = self._method.instrument_influence(vectors, by_cell)
        if moved is None:
            return cells.expand(vectors) * cells.weighted(residuals)
        basis = self.sample.basis
        leverage = (
            (self._instrument_weights * basis.vectors[self.k : self.p]).sum(axis=0)
            * basis.share
            / basis.counts
        )
        inflation = 1 / (1 - leverage.clip(0, _MOST_LEVERAGE))
        return cells.weighted(cells.expand(vectors * inflation) * residuals + cells.expand(moved))

    def _coordinates(self, variable: Array) -> Array:
        basis = self.sample.basis
        return basis.mean(basis.vectors[self.k : self.p] * variable)

    def _f(self, coordinates: Array, df: int) -> float:
        basis, cells = self.sample.basis, self.sample.cells
        variable, slopes = coordinates @ basis.vectors[self.k : self.p], coordinates @ self.loadings
        residuals, fitted = cells.expand(variable - slopes @ self.excluded), self.k + len(slopes)
        if np.square(residuals).mean() < 1e-14 * np.square(coordinates).sum():
            return np.inf
        covariance = self._variance(self.excluded / basis.n, residuals, fitted)
        # In a fully interacted model, one group can be fitted exactly, with slopes of zero.
        sizes, directions = np.linalg.eigh(covariance)
        exact = (sizes < 1e-12 * sizes.max()) & (
            np.abs(slopes @ directions) < 1e-7 * np.linalg.norm(coordinates)
        )
        tested = slopes @ directions[:, ~exact], np.diag(sizes[~exact])
        singular = sizes[~exact].min() < 1e-14 * sizes.max()
        return np.nan if singular else wald("", *tested, cells.n_independent).statistic / df

    def _factor(self, fitted: int) -> float:
        sample, n = self.sample, self.sample.cells.n
        factor = n / (n - fitted - sample.absorbed_across)
        if (clusters := sample.cells.n_clusters) is not None:
            factor *= (1 - 1 / n) / (1 - 1 / clusters)
        return factor

    def _variance(
        self, vectors: Array, residuals: Array, fitted: int | None, *, structural: bool = False
    ) -> Array:
        """The variance of Σ vectors·residuals, allowing for `fitted` coefficients."""
        cells = self.sample.cells
        factor = 1.0 if fitted is None else self._factor(fitted)
        if fitted is None and not cells.ways:
            factor = cells.n / (cells.n - self.sample.absorbed)
        if not self.robust:
            return factor * np.square(residuals).mean() * (vectors * cells.sizes) @ vectors.T
        contributions = (
            self._contributions(vectors)
            if structural
            else cells.expand(vectors) * cells.weighted(residuals)
        )
        return factor * variance(cells, contributions)[0]
