"""Covariance and tests of 2SLS, with the small-sample factors of Stata and linearmodels."""

import numpy as np

from endocf.core.estimate import Estimate
from endocf.core.variance import variance
from endocf.errors import InputError
from endocf.inference.analytic import sandwich
from endocf.inference.wald import HypothesisTest, wald
from endocf.kernels.arrays import Array


class TwoStage:
    """`robust` allows for heteroscedasticity, and for the sample's clusters."""

    def __init__(self, estimate: Estimate, robust: bool) -> None:
        self.estimate, self.sample, self.robust = estimate, estimate.sample, robust
        basis, layout = self.sample.basis, self.sample.layout
        self.k, self.p = len(layout.exogenous), layout.n_regressors
        self.excluded = estimate.regression.controls.instruments
        #: Of the regressors that are not exogenous, in the basis, on the excluded instruments.
        self.loadings = (basis.rows[self.k : self.p] * basis.share) @ self.excluded.T

    def covariance(self) -> tuple[Array, bool]:
        """And whether two ways of clustering made it need repair."""
        basis, k, cells = self.sample.basis, self.k, self.sample.cells
        weights = np.linalg.solve(self.loadings @ self.loadings.T, self.loadings)
        rows = basis.to_regressors @ np.vstack([basis.rows[:k], weights @ self.excluded]) / basis.n
        residuals = self.estimate.reported_residuals
        if not self.robust:
            return self._variance(rows, residuals, self.p), False
        scores = cells.expand(rows) * cells.weighted(residuals)
        found, repaired = sandwich(
            self.sample, cells.by_cluster(scores) if cells.crossed is None else scores
        )
        return self._factor(self.p) * found, repaired

    def instrument_f(self, column: int) -> float:
        """The F statistic of the excluded instruments in the first stage of a regressor."""
        return self._f(self._coordinates(column), len(self.excluded))

    def conditional_f(self, column: int) -> float:
        """Sanderson and Windmeijer's F: the same for what other instrumented terms leave of it."""
        layout = self.sample.layout
        others = [self._coordinates(j) for j in layout.regressors[self.k :] if j != column]
        own = self._coordinates(column)
        if others:
            fitted = np.array(others) @ self.loadings
            own = own - np.linalg.lstsq(fitted.T, own @ self.loadings)[0] @ others
        return self._f(own, len(self.excluded) - len(others))

    def overidentification(self) -> HypothesisTest:
        """Hansen's J of two-step GMM or, if not robust, Sargan's statistic."""
        needed = len(self.loadings)
        if len(self.excluded) == needed:
            raise InputError("The model is exactly identified, so there is nothing to test.")
        spare = np.linalg.svd(self.loadings)[2][needed:] @ self.excluded
        cells, residuals = self.sample.cells, self.estimate.reported_residuals
        name = f"Over-identification ({'Hansen' if self.robust else 'Sargan'})"
        moments = cells.expand(spare) @ cells.weighted(residuals)
        return wald(name, moments, self._variance(spare, residuals, None), cells.n_clusters)

    def _coordinates(self, column: int) -> Array:
        basis = self.sample.basis
        return basis.mean(basis.rows[self.k : self.p] * basis.values[column])

    def _f(self, coordinates: Array, df: int) -> float:
        basis, cells = self.sample.basis, self.sample.cells
        variable, slopes = coordinates @ basis.rows[self.k : self.p], coordinates @ self.loadings
        residuals, fitted = cells.expand(variable - slopes @ self.excluded), self.k + len(slopes)
        if np.square(residuals).mean() < 1e-14 * np.square(coordinates).sum():
            return np.inf
        covariance = self._variance(self.excluded / basis.n, residuals, fitted)
        return wald("", slopes, covariance, cells.n_clusters).statistic / df

    def _factor(self, fitted: int) -> float:
        sample, n = self.sample, self.sample.cells.n
        factor = n / (n - fitted - sample.absorbed_across)
        if (clusters := sample.cells.n_clusters) is not None:
            factor *= (1 - 1 / n) / (1 - 1 / clusters)
        return factor

    def _variance(self, rows: Array, residuals: Array, fitted: int | None) -> Array:
        """Of the sum of `rows` times the errors. `fitted` coefficients cost degrees of freedom."""
        cells = self.sample.cells
        factor = 1.0 if fitted is None else self._factor(fitted)
        if fitted is None and not cells.ways:
            factor = cells.n / (cells.n - self.sample.absorbed)
        if not self.robust:
            return factor * np.square(residuals).mean() * (rows * cells.sizes) @ rows.T
        return factor * variance(cells, cells.expand(rows) * cells.weighted(residuals))[0]
