"""The point estimate of one method, and what inference on it needs."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from endocf.choices import FirstStageName, Ties
from endocf.engine.families import Family
from endocf.engine.likelihood import Likelihood
from endocf.engine.method import (
    UNCORRECTED,
    ControlFunctions,
    HasFirstStages,
    HasStageError,
    Method,
    StageError,
    UsesSmoothing,
)
from endocf.engine.sample import Sample, some_units
from endocf.engine.scores import RankRule
from endocf.engine.solver import Regression, Solution
from endocf.errors import InputError
from endocf.fixed_effects.panel import is_short
from endocf.fixed_effects.poisson import CountFit, fit_counts
from endocf.kernels.arrays import Array

_PAPER = RankRule()
_CHECKED_ROWS = 30_000


@dataclass(frozen=True, eq=False)
class PointEstimate:
    """One method's estimate on one sample: the regression of y on x, z and the control functions.

    `estimate_of` computes it.
    """

    sample: Sample
    method: Method
    rank_rule: RankRule
    options: dict[str, Any]  # the method's own, which went to its `ControlFunctions`
    regression: Regression
    least_squares: Solution
    #: The coefficients of the second step: β̂ and γ̂ in the formula's order, and then ρ̂.
    coefficients: Array
    #: For a likelihood, the coefficients of `regressors`. It is empty for least squares.
    theta: Array
    #: The fit of a count model with absorbed effects.
    count_fit: CountFit | None

    @property
    def family(self) -> Family:
        return self.sample.family

    @property
    def control_functions(self) -> ControlFunctions:
        return self.regression.control_functions

    @property
    def controls(self) -> Array:
        """The values of the control functions, as (control functions, cells); η̂ for npCF."""
        return self.least_squares.controls

    @property
    def params(self) -> Array:
        """The reported coefficients. 2SLS does not report those of its first-stage residuals."""
        if self.method.instrumental:
            return self.coefficients[: self.sample.layout.n_regressors]
        return self.coefficients

    @property
    def label(self) -> str:
        if self.family.linear:
            return self.method.label
        correction = self.method.label if self.method.corrects else "Uncorrected"
        return f"{correction} {self.family.name}"

    @property
    def uncorrected(self) -> str:
        """The name of the fit without control functions, for use in a sentence."""
        return "OLS" if self.family.linear else f"the uncorrected {self.family.name}"

    @property
    def assumption(self) -> str:
        """The first-stage error in the method's model of the confounder; empty if it has none."""
        confounder_model = self.method.confounder_model
        if confounder_model is None:
            return ""
        if self.method.instrumental:
            return confounder_model.in_words("symmetric")
        return confounder_model.in_words(self.rank_rule.distribution)

    def refit(
        self, *, sample: Sample | None = None, rank_rule: RankRule | None = None
    ) -> "PointEstimate":
        """The same method on another sample, or under another rule for the ranks."""
        return estimate_of(
            sample or self.sample, self.method, rank_rule or self.rank_rule, self.options
        )

    def with_other_ties(self) -> "PointEstimate":
        """The same fit with average ranks in place of the highest ones, or the other way round."""
        other_ties: Ties = "max" if self.rank_rule.average else "average"
        rank_rule = replace(self.rank_rule, ties=other_ties)
        control_functions = self.control_functions.with_ties(rank_rule)
        if control_functions is None:
            return self.refit(rank_rule=rank_rule)
        return _estimate_with(self.sample, self.method, rank_rule, self.options, control_functions)

    @cached_property
    def without_correction(self) -> "PointEstimate":
        """The same model with no control function: OLS, or plain maximum likelihood."""
        return estimate_of(self.sample)

    def stage_error(self, which: int) -> StageError | None:
        """The first-stage error of an endogenous regressor, if the method has one to check."""
        if not isinstance(self.control_functions, HasStageError):
            return None
        return self.control_functions.error(which, self.control(which))

    @property
    def first_stages(self) -> list[FirstStageName]:
        """The name of each endogenous regressor's first stage; empty if there is no choice."""
        if not isinstance(self.control_functions, HasFirstStages):
            return []
        return self.control_functions.first_stages

    def takes_exact_values(self, which: int) -> bool:
        """Whether a regressor's values count as exact, and not as intervals."""
        if not isinstance(self.control_functions, HasFirstStages):
            return True
        return self.control_functions.ranks[which]

    @property
    def smoothed(self) -> bool:
        """Whether the control functions have a kernel's smoothing bias, which tests detect."""
        return isinstance(self.control_functions, UsesSmoothing)

    def for_checks(self) -> "PointEstimate":
        """The fit that the checks examine: this one, unless it needs a substitute."""
        return self._stand_in or self

    @cached_property
    def _stand_in(self) -> "PointEstimate | None":
        """A substitute fit for the checks, or None if they can use this one.

        The substitute uses ranks, or a part of a very large panel. Under the kernel and legacy
        rules, the checks would mistake the bias of the rule for a failure of the model.
        """
        if self.rank_rule.cdf in ("kernel", "legacy"):
            ties: Ties = "average" if self.rank_rule.average else "max"
            return self.refit(rank_rule=RankRule(ties, quantile=self.rank_rule.quantile))
        sample = some_units(self.sample, _CHECKED_ROWS)
        if sample is not self.sample:
            with suppress(InputError):  # a rare category may be absent from these units
                return self.refit(sample=sample)
        return None

    @property
    def has_analytic(self) -> bool:
        """Whether the method has an analytic covariance that is accurate in this sample."""
        if self.sample.panel is not None and self.method.deconvolves:
            return self.family.linear and not is_short(self.sample.panel)
        return "analytic" in self.method.covariances

    @property
    def names(self) -> list[str]:
        """The names of `params`."""
        layout = self.sample.layout
        names = [*layout.written_names[: layout.n_regressors], *self.control_functions.names]
        return names[: len(self.params)]

    @property
    def rho(self) -> Array:
        """ρ̂, the coefficients of the control functions."""
        return self.coefficients[self.sample.layout.n_regressors :]

    @property
    def df_resid(self) -> int:
        return self.sample.cells.n - self.sample.absorbed - len(self.params)

    def control(self, which: int) -> Array:
        """An endogenous regressor's control function by cell; JAMS's groups are added up."""
        positions = [j for j, owner in enumerate(self.control_functions.owners) if owner == which]
        if len(positions) == 1:
            return self.controls[positions[0]]
        return self.controls[positions].sum(axis=0)

    @property
    def regressors(self) -> Array:
        """The basis and the control functions, as (vectors, cells), less any absorbed effects."""
        if self.count_fit is not None:
            return self.count_fit.within
        vectors = self.sample.basis.vectors[: self.sample.layout.n_regressors]
        return np.concatenate([vectors, self.controls])

    @cached_property
    def inverse_gram(self) -> Array:
        """(W'W)⁻¹, where W is `regressors`."""
        inverse_factor = np.linalg.inv(np.tril(self.least_squares.cholesky_factor))
        return inverse_factor.T @ inverse_factor

    @cached_property
    def index(self) -> Array:
        """The fitted index by cell: β'x + γz + ρ'η̂, with any offset."""
        if self.family.linear:
            return self.sample.basis.ols_fit + self.least_squares.shifts @ self.regressors
        if self.count_fit is not None:
            return self.count_fit.indices
        index = self.theta @ self.regressors
        if self.sample.cells.offset is not None:
            index += self.sample.cells.offset
        return index

    @cached_property
    def curvature(self) -> Array | float:
        """By cell, the information of one observation about its index; 1 in least squares."""
        if self.family.linear:
            return 1.0
        weight, y_sum = self.sample.totals
        _, curvature = self.family.derivatives(self.index, weight, y_sum)
        return curvature / weight

    @property
    def latent_part(self) -> Array:
        """ρ'η̂ by cell: what the latent errors add to the index."""
        part = self.rho @ self.controls
        if self.count_fit is not None:
            part += self.count_fit.gap
        return part

    def effects_response(self, loading: Array) -> Array:
        """Each observation's influence on Σ loading·index through the estimated absorbed effects.

        It is the fit of loading/information on the effects, weighted by the information.
        """
        assert self.sample.panel is not None
        information = self.sample.basis.weight * self.curvature
        ratio = loading / information
        return ratio - self.sample.panel.demean(ratio, information)

    @cached_property
    def bread(self) -> Array:
        """The inverse of the second step's Hessian in `regressors`."""
        if self.family.linear:
            return self.inverse_gram
        regressors = self.regressors
        information = self.sample.basis.weight * self.curvature
        return np.linalg.inv((regressors * information) @ regressors.T)

    @cached_property
    def residuals(self) -> Array:
        """The second step's residuals by sorted row; for a likelihood, its slopes in the index."""
        if not self.family.linear:
            cells = self.sample.cells
            slopes, _ = self.family.derivatives(cells.expand(self.index), 1.0, cells.y)
            return slopes
        difference_from_ols = np.einsum("j,jc->c", self.least_squares.shifts, self.regressors)
        return self.sample.ols_residuals - self.sample.cells.expand(difference_from_ols)

    @cached_property
    def reported_residuals(self) -> Array:
        """The residuals that go with `params`, on the scale of the outcome."""
        if not self.family.linear:
            return self.sample.cells.y - self.sample.cells.expand(self.family.mean(self.index))
        if not self.method.instrumental:
            return self.residuals
        return self.residuals + self.sample.cells.expand(self.rho @ self.controls)


def estimate_of(
    sample: Sample,
    method: Method = UNCORRECTED,
    rank_rule: RankRule = _PAPER,
    options: dict[str, Any] | None = None,
) -> PointEstimate:
    """Fit a method to a sample. `options` are the method's own, such as npCF's first stages."""
    options = options or {}
    if sample.cells.row_weight is not None:
        rank_rule = replace(rank_rule, weighted=True)
    control_functions = method.control_functions(sample.basis, rank_rule, **options)
    return _estimate_with(sample, method, rank_rule, options, control_functions)


def _estimate_with(
    sample: Sample,
    method: Method,
    rank_rule: RankRule,
    options: dict[str, Any],
    control_functions: ControlFunctions,
) -> PointEstimate:
    """Compute the control functions, and fit the outcome with them.

    Least squares comes first in every family, because it gives the control functions' values.
    """
    regression = Regression(control_functions)
    least_squares = regression.solve()
    theta = np.empty(0)
    count_fit = None
    if sample.family.linear:
        coefficients = regression.terms(least_squares.shifts)
    elif sample.panel is None:
        _, y_sum = sample.totals
        theta = likelihood_of(sample, regression).fit(sample.basis, least_squares.controls, y_sum)
        coefficients = regression.to_terms @ theta
    else:
        count_fit = fit_counts(control_functions, least_squares.controls, sample.cells.offset)
        theta = count_fit.theta
        coefficients = regression.to_terms @ theta
    return PointEstimate(
        sample,
        method,
        rank_rule,
        options,
        regression,
        least_squares,
        coefficients,
        theta,
        count_fit,
    )


def likelihood_of(sample: Sample, regression: Regression, order: Array | None = None) -> Likelihood:
    """The likelihood of a regression. `order` is that of its cells, if they were sorted."""
    offset = sample.cells.offset
    if offset is not None and order is not None:
        offset = offset[order]
    functions = regression.control_functions
    return Likelihood(
        sample.family, functions.regressors, offset, len(functions.names), functions.scales
    )
