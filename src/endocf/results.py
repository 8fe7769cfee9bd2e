"""What a fit returns."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from endocf.core.estimate import Estimate
from endocf.design.options import check_draws, names_of, whole_number
from endocf.display.summaries import summarise
from endocf.display.table import Table
from endocf.effects.prediction import fixed_effects, predict
from endocf.effects.table import average_effects
from endocf.errors import EndocfWarning, InputError
from endocf.findings import Finding
from endocf.inference.bootstrap import usable
from endocf.inference.degrees import critical_value, two_sided
from endocf.inference.first_stage import FirstStage, first_stages
from endocf.inference.fitted import Fitted
from endocf.inference.hypotheses import exogeneity_test
from endocf.inference.restrictions import restrictions_test
from endocf.inference.specification.statistic import SpecificationTest
from endocf.inference.specification.stein import specification_of
from endocf.inference.wald import HypothesisTest
from endocf.inference.workers import serial_blas
from endocf.kernels.arrays import Array
from endocf.methods.rules import require_option, unsupported

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from endocf.bounds.result import Bounds
    from endocf.diagnostics.report import Diagnostics
    from endocf.diagnostics.robustness import Robustness
    from endocf.diagnostics.sensitivity import Sensitivity


class Result:
    """A fitted model, as returned by `endocf.fit`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        By term: the formula's, in its order, then ``rho[name]`` for each control.
    draws : DataFrame
        The coefficients of the bootstrap draws that did not fail, indexed by draw.
    nobs, n_dropped : int
        Rows used, and rows dropped for any reason.
    n_zero_weight, n_singletons : int
        The dropped rows that had no weight, or were alone in a level of an absorbed effect.
    n_boot, n_singular, seed : int
    n_clusters : int or None
        With two ways to cluster, the fewer.
    absorb, cluster : list of str
    weights : str or None
    formula, method, family, cov_type : str
    event : str or None
        The value of a binary outcome whose probability is modelled.
    endogenous : list of str
    warnings : list of str
        What `fit` warned of.
    findings : list of Finding
        The same with their codes, which programs can test for.
    """

    def __init__(self, fitted: Fitted, findings: list[Finding]) -> None:
        design, estimate, inference = fitted.design, fitted.estimate, fitted.inference
        self._fitted, self._design, self._estimate = fitted, design, estimate
        self._terms = pd.Index(estimate.names)
        draws, kept = fitted.draws, usable(fitted.draws)

        self.formula, self.method, self.cov_type = fitted.formula, fitted.method, inference.cov
        self.family, self.event = estimate.family.name, design.event
        self.endogenous = design.sample.layout.endogenous_names
        self.nobs, self.n_dropped = design.sample.cells.n, design.n_dropped
        self.n_zero_weight, self.n_singletons = design.dropped.weightless, design.dropped.singletons
        self.absorb = [e.name for e in design.sample.panel.effects] if design.sample.panel else []
        self.cluster, self.weights = [grouping.name for grouping in design.clusters], design.weights
        self.n_clusters = design.sample.cells.n_clusters
        self.n_boot, self.n_singular, self.seed = len(draws), fitted.n_singular, inference.seed
        self.draws = pd.DataFrame(draws[kept], np.flatnonzero(kept), self._terms)
        self.findings, self.warnings = findings, [finding.text for finding in findings]

        errors = np.sqrt(np.diag(self._fitted.covariance))
        t, p = _test(estimate.params, errors, fitted.term_degrees)
        self.params = pd.Series(estimate.params, self._terms, copy=True)
        self.bse = pd.Series(errors, self._terms)
        self.tvalues = pd.Series(t, self._terms)
        self.pvalues = pd.Series(p, self._terms)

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
            Percentile intervals need a bootstrap. Classical and clustered intervals use Student's
            t, as do Poisson's where a few rows decide the standard error.
        """
        half = self.bse * critical_value(_checked(alpha), self._fitted.term_degrees)
        if method == "percentile":
            if self.draws.empty:
                raise InputError("Percentile intervals need cov='bootstrap' and n_boot above 0.")
            bounds = np.quantile(self.draws, [alpha / 2, 1 - alpha / 2], axis=0)
            return pd.DataFrame(bounds.T, self._terms)
        if method != "normal":
            raise InputError(f"method must be 'normal' or 'percentile'; got {method!r}.")
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row per term: estimate, std_error, statistic, p_value, conf_low and conf_high."""
        values, errors = self.params.to_numpy(), self.bse.to_numpy()
        return _tidy(self._terms, values, errors, self._fitted.term_degrees, alpha)

    def summary(self, alpha: float = 0.05) -> Table:
        """The coefficient table with the facts of the fit, as text, HTML or LaTeX."""
        with serial_blas():
            return summarise(self._fitted, self.tidy(alpha), alpha, self.warnings)

    @cached_property
    def resid(self) -> pd.Series:
        """The outcome less its fit with the controls; for an instrumental method, without them."""
        return self._by_row(self._estimate.reported_residuals)

    @cached_property
    def fittedvalues(self) -> pd.Series:
        """The outcome less `resid`. Unlike `predict`, it includes each row's control function."""
        sample = self._design.sample
        return self._by_row((sample.panel or sample.cells).y - self._estimate.reported_residuals)

    def fixef(self) -> dict[str, pd.Series]:
        """The absorbed effects: for each, a Series by its levels.

        They are those that `predict` adds to the index. The units' effects hold the constant, and
        each other effect is zero at its first level. Few rows decide each, so they are noisy.
        """
        found, unconnected = fixed_effects(self._fitted)
        if unconnected:
            warnings.warn(
                "The effects overlap or fall into unconnected parts, so not all of their "
                "differences are identified. Compare levels only within a part.",
                EndocfWarning,
                2,
            )
        return found

    @property
    def rsquared(self) -> float:
        """The R² that goes with `resid`; uncentred without an intercept."""
        return self._fitted.rsquared

    @cached_property
    def first_stage(self) -> dict[str, FirstStage]:
        """The first stage of each endogenous regressor, by name. Empty for OLS."""
        return first_stages(self._fitted, self._by_row)

    def predict(self, data: Any = None) -> pd.Series:
        """The expected outcome if the regressors were set, for new rows or for those of the fit.

        In a linear model that is the structural part, with any absorbed effects and without the
        controls. Other families average over the controls' distribution. A row with a missing
        value gets NaN. So, with a warning, does one that is not estimable, or whose level only
        dropped rows had. A level that was not in the data is an error.
        """
        found = predict(self._fitted, data)
        for note in found.notes:
            warnings.warn(note, EndocfWarning, 2)
        return found.values

    def marginal_effects(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        alpha: float = 0.05,
        at: str | Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Each variable's average effect on the expected outcome, with the columns of `tidy`.

        It follows a variable through its transformations and interactions, and holds each row's
        control fixed. A category or a 0/1 column gets the change from its base level.

        Parameters
        ----------
        variables : str or list of str, optional
            Columns of the data. By default all that the regressors are made of; one that has no
            such effect or no estimable one, or over 50 levels, is then left out with a warning.
        alpha : float
            One minus the level of the intervals.
        at : dict, "mean" or "median", optional
            Values to set variables to in every row, such as ``{"age": [30, 50], "sex": "f"}``. Each
            combination gets its own rows, and each of these variables a column. ``"mean"`` and
            ``"median"`` set all that are not categories. The errors take the values as given.
        """
        _checked(alpha)
        with serial_blas():
            found = average_effects(self._fitted, names_of("variables", variables, "column"), at)
        for reason in found.left_out:
            warnings.warn(f"Left out of the marginal effects: {reason}", EndocfWarning, 2)
        table = _tidy(found.terms, found.values, found.errors, found.degrees, alpha)
        taken = {name: f"{name}_at" for name in table}
        return pd.concat([table, found.points.rename(columns=taken)], axis=1)

    def plot_effect(self, variable: str | None = None) -> "Figure":
        """The mean of `predict` along a variable, with its 95% band and the uncorrected curve.

        By default the variable is the one behind the first endogenous regressor.
        """
        from endocf.effects.plot import effect_plot

        return effect_plot(self._fitted, self._fitted.focus if variable is None else variable)

    def exogeneity_test(self, robust: bool | None = None) -> HypothesisTest:
        """Test that rho is zero for all controls (Corollary 3.2).

        The classical test assumes a constant variance and independent rows. The robust one allows
        for heteroscedasticity, and for the fit's clusters. It is the default with weights, with
        clusters and for a robust instrumental fit. Counts and shares have only that one.
        """
        estimate = self._corrected("an exogeneity test")
        return self._fitted.exogeneity if robust is None else exogeneity_test(estimate, robust)

    def specification_test(self) -> SpecificationTest:
        """Test the model's regression of the outcome on the regressors, and say where it fails.

        It is robust to heteroscedasticity and to the fit's clusters, and does not depend on
        `cov` or `seed`.
        """
        if not self._estimate.method.scored:
            raise unsupported(self.method, "a specification test", lambda method: method.scored)
        with serial_blas():
            return specification_of(self._estimate).result()

    def overidentification_test(self) -> HypothesisTest:
        """Test that the instruments agree with each other, and with npCF's internal one."""
        return self._fitted.overidentification

    def wald_test(self, hypotheses: Any) -> HypothesisTest:
        """Test linear restrictions on `params`, with the fit's own covariance.

        Parameters
        ----------
        hypotheses : str, list of str, array or tuple
            As in statsmodels: ``"educ = 0.1, exper = 0"``, ``"2 * a - b = 1"``, ``"a = b = 0"``,
            a dict of terms and values, a matrix R for R·params = 0, or a tuple (R, q).

        Returns
        -------
        HypothesisTest
            Chi-squared; or F under a classical covariance, and with G - 1 degrees under G clusters.
        """
        return restrictions_test(self._fitted, hypotheses)

    def diagnose(self) -> "Diagnostics":
        """Check what the data can say about the method's assumptions, in numbers and words."""
        from endocf.diagnostics.report import diagnose

        self._corrected("diagnostics")
        return diagnose(self._fitted)

    def plot_diagnostics(self, endogenous: str | None = None) -> "Figure":
        """One page of plots on an endogenous regressor, by default the first."""
        from endocf.diagnostics.plots import plot_diagnostics

        if not self._estimate.method.scored:
            raise unsupported(self.method, "these plots", lambda method: method.scored)
        return plot_diagnostics(self._fitted, self._position(endogenous))

    def sensitivity(
        self, endogenous: str | None = None, *, latents: Mapping[str, Any] | None = None
    ) -> "Sensitivity":
        """Trace npCF's coefficient over other laws of the latent error.

        For a binary outcome it traces the regressor's average effect, whose scale is fixed.

        Parameters
        ----------
        endogenous : str, optional
            Whose coefficient; by default the first endogenous regressor's.
        latents : dict of scipy distributions, optional
            Named laws to use in place of the skewed and the heavy-tailed family.
        """
        from endocf.diagnostics.sensitivity import trace

        require_option(self.method, "latent", "a sensitivity analysis")
        return trace(self._fitted, self._position(endogenous), latents)

    def bounds(
        self,
        removed: tuple[float, float] = (1 / 3, 3),
        benchmark: str | Sequence[str] | None = None,
        endogenous: str | None = None,
        alpha: float = 0.05,
    ) -> "Bounds":
        """An interval that allows for the correction to remove too little or too much of the bias.

        If it removes a share k of the uncorrected estimate's bias, the effect is
        ``uncorrected + (corrected - uncorrected) / k``. The bounds are the union of that effect's
        intervals over a range of k. They assume that the correction's direction is right.

        Parameters
        ----------
        removed : tuple of float
            The range of k. ``(1, 1)`` gives the usual interval. The default was judged on npCF.
        benchmark : str or list of str, optional
            Covariates that come before the endogenous regressor. Each is hidden in turn, to
            measure the k that the correction attains on it. One outside the range draws a warning.
        endogenous : str, optional
            Whose effect; by default the first endogenous regressor's. It is the coefficient, or
            the average effect for a binary or count outcome and where the regressor has powers or
            interactions.
        alpha : float
            One minus the level.
        """
        from endocf.bounds.analysis import Analysis, checked_range
        from endocf.bounds.result import Bounds

        self._corrected("bounds")
        options = checked_range(removed), names_of("benchmark", benchmark), _checked(alpha)
        with serial_blas():
            found = Bounds(Analysis(self._fitted, self._position(endogenous), *options))
        for text in found.warnings:
            warnings.warn(Finding("benchmark", text).warning(), stacklevel=2)
        return found

    def robustness(self, endogenous: str | None = None, *, n_boot: int = 199) -> "Robustness":
        """Refit under each first stage, rival method and tie rule, and a few latent laws.

        Parameters
        ----------
        endogenous : str, optional
            Whose estimate; by default the first endogenous regressor's.
        n_boot : int
            Draws for the variants that have no analytic errors.
        """
        from endocf.diagnostics.robustness import robustness

        self._corrected("a robustness analysis")
        check_draws(self._design.sample, whole_number("n_boot", n_boot, 2))
        with serial_blas():
            return robustness(self._fitted, self._position(endogenous), n_boot)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        n_boot: int = 199,
        removed: tuple[float, float] = (1 / 3, 3),
        benchmark: str | Sequence[str] | None = None,
    ) -> Path:
        """Write one self-contained HTML page: what may be claimed, and the evidence for it.

        It has the estimates, the bounds, the checks, the robustness and a methods paragraph, and no
        rows of the data. `n_boot` goes to `robustness`, and `removed` and `benchmark` to `bounds`.
        Returns the path.
        """
        from endocf.bounds.analysis import checked_range
        from endocf.reporting.page import check_path, write_report

        self._corrected("a report")
        check_draws(self._design.sample, whole_number("n_boot", n_boot, 2))
        target, effects = check_path(path), None
        if not self._estimate.family.linear:
            with suppress(InputError):  # no variable has one
                effects = self.marginal_effects()
        options = n_boot, checked_range(removed), names_of("benchmark", benchmark)
        with serial_blas():
            write_report(target, self._fitted, self.warnings, self.summary(), effects, *options)
        return target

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


def _checked(alpha: float) -> float:
    if not isinstance(alpha, float | np.floating) or not 0 < alpha < 1:
        raise InputError(f"alpha must be a number between 0 and 1; got {alpha!r}.")
    return alpha


def _test(values: Array, errors: Array, degrees: Array) -> tuple[Array, Array]:
    with np.errstate(divide="ignore", invalid="ignore"):
        t = values / errors
    return t, two_sided(t, degrees)


def _tidy(terms: Any, values: Array, errors: Array, degrees: Array, alpha: float) -> pd.DataFrame:
    half = errors * critical_value(_checked(alpha), degrees)
    names = "term estimate std_error statistic p_value conf_low conf_high"
    columns = terms, values, errors, *_test(values, errors, degrees), values - half, values + half
    return pd.DataFrame(dict(zip(names.split(), columns, strict=True)))
