"""What a fit returns."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from endocf.core.estimate import Estimate
from endocf.design.effects import look_up
from endocf.display.summaries import summarise
from endocf.display.table import Table
from endocf.errors import InputError
from endocf.inference.bootstrap import usable
from endocf.inference.first_stage import FirstStage, first_stages
from endocf.inference.fitted import Fitted
from endocf.inference.hypotheses import exogeneity_test
from endocf.inference.restrictions import restrictions_test
from endocf.inference.specification import Specification, SpecificationTest
from endocf.inference.wald import HypothesisTest
from endocf.inference.workers import serial_blas
from endocf.kernels.arrays import Array
from endocf.methods.support import require_option, unsupported

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from endocf.diagnostics.report import Diagnostics
    from endocf.diagnostics.sensitivity import Sensitivity


class Result:
    """A fitted model, as returned by `endocf.fit`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        By term: the formula's, in its order, then ``rho[name]`` for each control.
    draws : DataFrame
        The coefficients of the bootstrap draws that were not singular, indexed by draw.
    nobs, n_dropped : int
        Rows used, and rows dropped for any reason.
    n_zero_weight, n_singletons : int
        The dropped rows that had no weight, or were alone in a level of an absorbed effect.
    n_boot, n_singular, seed : int
    n_clusters : int or None
        With two ways to cluster, the fewer.
    absorb, cluster : list of str
    weights : str or None
    formula, method, cov_type : str
    endogenous : list of str
    warnings : list of str
        What `fit` warned of.
    """

    def __init__(self, fitted: Fitted, warnings: list[str]) -> None:
        design, estimate, inference = fitted.design, fitted.estimate, fitted.inference
        self._fitted, self._design, self._estimate = fitted, design, estimate
        self._terms = pd.Index(estimate.names)
        draws, kept = fitted.draws, usable(fitted.draws)

        self.formula, self.method, self.cov_type = fitted.formula, fitted.method, inference.cov
        self.endogenous = design.sample.layout.endogenous_names
        self.nobs, self.n_dropped = design.sample.cells.n, design.n_dropped
        self.n_zero_weight, self.n_singletons = design.dropped.weightless, design.dropped.singletons
        self.absorb = [e.name for e in design.sample.panel.effects] if design.sample.panel else []
        self.cluster, self.weights = [grouping.name for grouping in design.clusters], design.weights
        self.n_clusters = design.sample.cells.n_clusters
        self.n_boot, self.n_singular, self.seed = len(draws), fitted.n_singular, inference.seed
        self.draws = pd.DataFrame(draws[kept], np.flatnonzero(kept), self._terms)
        self.warnings = warnings

        errors = np.sqrt(np.diag(self._fitted.covariance))
        with np.errstate(divide="ignore", invalid="ignore"):
            t = estimate.params / errors
        tail = stdtr(estimate.df_resid, -abs(t)) if self.cov_type == "classical" else ndtr(-abs(t))
        self.params = pd.Series(estimate.params, self._terms, copy=True)
        self.bse = pd.Series(errors, self._terms)
        self.tvalues = pd.Series(t, self._terms)
        self.pvalues = pd.Series(2 * tail, self._terms)

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        return pd.DataFrame(self._fitted.covariance, self._terms, self._terms, copy=True)

    def conf_int(self, alpha: float = 0.05, method: str = "normal") -> pd.DataFrame:
        """Confidence intervals, with the lower bound in column 0 and the upper in column 1.

        Parameters
        ----------
        alpha : float
            One minus the level.
        method : {"normal", "percentile"}
            Percentile intervals need a bootstrap. Classical OLS intervals use Student's t.
        """
        if not isinstance(alpha, float | np.floating) or not 0 < alpha < 1:
            raise InputError(f"alpha must be a number between 0 and 1; got {alpha!r}.")
        if method == "percentile":
            if self.draws.empty:
                raise InputError("Percentile intervals need cov='bootstrap' and n_boot above 0.")
            bounds = np.quantile(self.draws, [alpha / 2, 1 - alpha / 2], axis=0)
            return pd.DataFrame(bounds.T, self._terms)
        if method != "normal":
            raise InputError(f"method must be 'normal' or 'percentile'; got {method!r}.")
        level, classical = 1 - alpha / 2, self.cov_type == "classical"
        half = self.bse * (stdtrit(self._estimate.df_resid, level) if classical else ndtri(level))
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row per term: estimate, std_error, statistic, p_value, conf_low and conf_high."""
        bounds = self.conf_int(alpha)
        columns = {
            "estimate": self.params,
            "std_error": self.bse,
            "statistic": self.tvalues,
            "p_value": self.pvalues,
            "conf_low": bounds[0],
            "conf_high": bounds[1],
        }
        return pd.DataFrame(columns).rename_axis("term").reset_index()

    def summary(self, alpha: float = 0.05) -> Table:
        """The coefficient table with the facts of the fit, as text, HTML or LaTeX."""
        return summarise(self._fitted, self.tidy(alpha), alpha, self.warnings)

    @cached_property
    def resid(self) -> pd.Series:
        """Residuals of the regression with its controls; for 2SLS and Lewbel, structural ones."""
        return self._by_row(self._estimate.reported_residuals)

    @property
    def rsquared(self) -> float:
        """The R² that goes with `resid`; uncentred without an intercept."""
        return self._fitted.rsquared

    @cached_property
    def first_stage(self) -> dict[str, FirstStage]:
        """The first stage of each endogenous regressor, by name. Empty for OLS."""
        return first_stages(self._fitted, self._by_row)

    def predict(self, data: Any = None) -> pd.Series:
        """The structural part, without the controls, for new rows or for those of the fit.

        It includes absorbed effects. A row with a missing value gets NaN. A category that the fit
        did not see is an error.
        """
        sample = self._design.sample
        structural = self._estimate.params[: sample.layout.n_regressors]
        cells, panel = sample.cells, sample.panel
        fitted = cells.expand(structural @ sample.basis.raw[: len(structural)])
        if data is None:
            if panel is not None:
                fitted = panel.y - panel.demean(panel.y - fitted, sample.basis.weight)
            return self._by_row(fitted)
        coded = self._design.coding.code(data)
        if panel is None:
            return coded @ structural
        effects = panel.coefficients(panel.y - fitted, sample.basis.weight)
        return coded.iloc[:, -len(structural) :] @ structural + look_up(effects, data)

    def exogeneity_test(self, robust: bool = False) -> HypothesisTest:
        """Test that rho is zero for all controls (Corollary 3.2).

        The classical test assumes a constant variance and independent rows. The robust one allows
        for heteroscedasticity, and for the fit's clusters.
        """
        return exogeneity_test(self._corrected("an exogeneity test"), robust)

    def specification_test(self) -> SpecificationTest:
        """Test the model's regression of the outcome on the regressors, and say where it fails.

        It is robust to heteroscedasticity and to the fit's clusters, and does not depend on
        `cov` or `seed`.
        """
        if not self._estimate.method.scored:
            raise unsupported(self.method, "a specification test", lambda method: method.scored)
        with serial_blas():
            return Specification(self._estimate).result()

    def overidentification_test(self) -> HypothesisTest:
        """Test that the instruments agree with each other, and with npCF's internal one."""
        return self._fitted.overidentification

    def wald_test(self, hypotheses: Any) -> HypothesisTest:
        """Test linear restrictions on `params`, with the fit's own covariance.

        Parameters
        ----------
        hypotheses : str, list of str, array or tuple
            As in statsmodels: ``"educ = 0.1, exper = 0"``, ``"2 * a - b = 1"``, ``"a = b = 0"``,
            a matrix R for R·params = 0, or a tuple (R, q).

        Returns
        -------
        HypothesisTest
            Chi-squared, or F under a classical covariance.
        """
        return restrictions_test(self._fitted, hypotheses)

    def diagnose(self) -> "Diagnostics":
        """Check what the data can say about the method's assumptions, in numbers and words."""
        from endocf.diagnostics.report import diagnose

        self._corrected("diagnostics")
        return diagnose(self._fitted)

    def plot_diagnostics(self, endogenous: str | None = None) -> "Figure":
        """One page of plots on an endogenous regressor, by default the first."""
        from endocf.diagnostics.plots import diagnostics_page, plot_data

        if not self._estimate.method.scored:
            raise unsupported(self.method, "these plots", lambda method: method.scored)
        z = self._position(endogenous)
        data = plot_data(self._estimate, z, self._fitted.inference.or_analytic(self._estimate))
        return diagnostics_page(data, self.endogenous[z])

    def sensitivity(
        self, endogenous: str | None = None, *, latents: Mapping[str, Any] | None = None
    ) -> "Sensitivity":
        """Trace npCF's coefficient over other laws of the latent error.

        Parameters
        ----------
        endogenous : str, optional
            Whose coefficient; by default the first endogenous regressor's.
        latents : dict of scipy distributions, optional
            Named laws to use in place of the skewed and the heavy-tailed family.
        """
        from endocf.diagnostics.sensitivity import trace

        require_option(self.method, "latent", "a sensitivity analysis")
        inference = self._fitted.inference.or_analytic(self._estimate)
        return trace(self._estimate, self._position(endogenous), inference, latents)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _by_row(self, sorted_values: Array) -> pd.Series:
        return pd.Series(self._design.sample.cells.unsort(sorted_values), self._design.index)

    def _corrected(self, wanted: str) -> Estimate:
        if not self._estimate.method.corrects:
            raise unsupported(self.method, wanted, lambda method: method.corrects)
        return self._estimate

    def _position(self, name: str | None) -> int:
        for names in (self.endogenous, self._fitted.named):
            if name in names:
                return names.index(name)
        if name is not None:
            raise InputError(f"Name one of {', '.join(map(repr, self.endogenous))}; got {name!r}.")
        return 0
