"""The point estimate of one method, and what inference on it needs."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from endocf.choices import FIRST_STAGES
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
from endocf.engine.sharing import shared
from endocf.engine.solver import Regression
from endocf.errors import InputError
from endocf.fixed_effects.panel import is_short
from endocf.fixed_effects.poisson import CountFit, fit_counts
from endocf.kernels.arrays import Array

_PAPER = RankRule()
_CHECKED_ROWS = 30_000


class PointEstimate:
    """One method's estimate on one sample: the regression of y on x, z and the control functions.

    `options` are the method's own, and go to its `ControlFunctions`, unless `control_functions`
    gives those ready-made.

    Attributes
    ----------
    params : (terms,)
        β̂ and γ̂ in the formula's order, and then ρ̂.
    controls : (control functions, cells)
        The values of the control functions; η̂ for npCF.
    """

    def __init__(
        self,
        sample: Sample,
        method: Method = UNCORRECTED,
        rank_rule: RankRule = _PAPER,
        *,
        control_functions: ControlFunctions | None = None,
        **options: Any,
    ) -> None:
        if sample.cells.row_weight is not None:
            rank_rule = replace(rank_rule, weighted=True)
        self.sample, self.method, self.rank_rule, self.options = sample, method, rank_rule, options
        if control_functions is None:
            control_functions = method.control_functions(sample.basis, rank_rule, **options)
        self.control_functions = control_functions
        self.regression, self.family = Regression(self.control_functions), sample.family
        self._steps, self.controls, self._factor = self.regression.solve()
        #: The fit of a count model with absorbed effects.
        self.counts: CountFit | None = None
        #: The coefficients of the second step, the control functions' last.
        self.coefficients = (
            self.regression.terms(self._steps) if self.family.linear else self._maximise()
        )
        #: The reported coefficients. 2SLS does not report those of its first-stage residuals.
        self.params = self.coefficients[
            : sample.layout.n_regressors if method.instrumental else None
        ]

    def _maximise(self) -> Array:
        """Fit the second step by maximum likelihood, and keep its `theta` in `regressors`."""
        sample = self.sample
        if sample.panel is None:
            likelihood = self.likelihood(self.regression)
            self.theta = likelihood.fit(sample.basis, self.controls, sample.totals[1])
        else:
            self.counts = fit_counts(self.control_functions, self.controls, sample.cells.offset)
            self.theta = self.counts.theta
        return self.regression.to_terms @ self.theta

    def likelihood(self, regression: Regression, order: Array | None = None) -> Likelihood:
        """The likelihood of this regression, or of a draw's with its cells in another `order`."""
        offset, controls = self.sample.cells.offset, regression.control_functions
        if offset is not None and order is not None:
            offset = offset[order]
        vectors = controls.vectors[: regression.n_regressors]
        return Likelihood(self.sample.family, vectors, offset, len(controls.names), controls.scales)

    @property
    def label(self) -> str:
        if self.family.linear:
            return self.method.label
        return f"{self.method.label if self.method.corrects else 'Uncorrected'} {self.family.name}"

    @property
    def uncorrected(self) -> str:
        """The name of the fit without control functions, for use in a sentence."""
        return "OLS" if self.family.linear else f"the uncorrected {self.family.name}"

    @property
    def assumption(self) -> str:
        """The first-stage error in the method's model of the confounder; empty if it has none."""
        distribution = "symmetric" if self.method.instrumental else self.rank_rule.distribution
        return (
            self.method.confounder_model.in_words(distribution)
            if self.method.confounder_model
            else ""
        )

    def refit(
        self, *, sample: Sample | None = None, rank_rule: RankRule | None = None
    ) -> "PointEstimate":
        """The same method on another sample, or under another rule for the ranks."""
        return PointEstimate(
            sample or self.sample, self.method, rank_rule or self.rank_rule, **self.options
        )

    def with_other_ties(self) -> "PointEstimate":
        """The same fit with average ranks in place of the highest ones, or the other way round."""
        rank_rule = replace(self.rank_rule, ties="max" if self.rank_rule.average else "average")
        ready = self.control_functions.with_ties(rank_rule)
        return PointEstimate(
            self.sample, self.method, rank_rule, control_functions=ready, **self.options
        )

    @cached_property
    def without_correction(self) -> "PointEstimate":
        """The same model with no control function: OLS, or plain maximum likelihood."""
        return PointEstimate(self.sample)

    def stage_error(self, which: int) -> StageError | None:
        """The first-stage error of an endogenous regressor, if the method has one to check."""
        own = self.control_functions
        return own.error(which, self.control(which)) if isinstance(own, HasStageError) else None

    @property
    def first_stages(self) -> list[str]:
        """The name of each endogenous regressor's first stage; empty if there is no choice."""
        own = self.control_functions
        return own.first_stages if isinstance(own, HasFirstStages) else []

    def takes_exact_values(self, which: int) -> bool:
        """Whether a regressor's values count as exact, and not as intervals."""
        own = self.control_functions
        return not isinstance(own, HasFirstStages) or own.ranks[which]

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
            ties = "average" if self.rank_rule.average else "max"
            return self.refit(rank_rule=RankRule(ties, quantile=self.rank_rule.quantile))
        if (sample := some_units(self.sample, _CHECKED_ROWS)) is not self.sample:
            with suppress(InputError):  # a rare category may be absent from these units
                return self.refit(sample=sample)
        return None

    @property
    def has_analytic(self) -> bool:
        if self.sample.panel is not None and self.method.deconvolves:
            return self.family.linear and not is_short(self.sample.panel)
        return "analytic" in self.method.covariances

    @property
    def names(self) -> list[str]:
        layout = self.sample.layout
        return [*layout.written_names[: layout.n_regressors], *self.control_functions.names][
            : len(self.params)
        ]

    @property
    def rho(self) -> Array:
        return self.coefficients[self.sample.layout.n_regressors :]

    @property
    def df_resid(self) -> int:
        return self.sample.cells.n - self.sample.absorbed - len(self.params)

    def control(self, which: int) -> Array:
        """An endogenous regressor's control function by cell; JAMS's groups are added up."""
        own = [j for j, owner in enumerate(self.control_functions.owners) if owner == which]
        return self.controls[own[0]] if len(own) == 1 else self.controls[own].sum(axis=0)

    @property
    def regressors(self) -> Array:
        """The basis and the control functions, as (vectors, cells), less any absorbed effects."""
        if self.counts is not None:
            return self.counts.within
        return np.vstack(
            [self.sample.basis.vectors[: self.sample.layout.n_regressors], self.controls]
        )

    @cached_property
    def inverse_gram(self) -> Array:
        """(W'W)⁻¹, where W is `regressors`."""
        root = np.linalg.inv(np.tril(self._factor))
        return root.T @ root

    @cached_property
    def index(self) -> Array:
        """The fitted index by cell: β'x + γz + ρ'η̂, with any offset."""
        if self.family.linear:
            return self.sample.basis.ols_fit + self._steps @ self.regressors
        if self.counts is not None:
            return self.counts.indices
        offset = self.sample.cells.offset
        return self.theta @ self.regressors + (0 if offset is None else offset)

    @cached_property
    def curvature(self) -> Array | float:
        """By cell, the information of one observation about its index; 1 in least squares."""
        if self.family.linear:
            return 1.0
        weight, y_sum = self.sample.totals
        return self.family.derivatives(self.index, weight, y_sum)[1] / weight

    @property
    def latent_part(self) -> Array:
        """ρ'η̂ by cell: what the latent errors add to the index."""
        return self.rho @ self.controls + (0 if self.counts is None else self.counts.gap)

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
        vectors = self.regressors
        return np.linalg.inv((vectors * (self.sample.basis.weight * self.curvature)) @ vectors.T)

    @cached_property
    def residuals(self) -> Array:
        """The second step's residuals by sorted row; for a likelihood, its slopes in the index."""
        if not self.family.linear:
            cells = self.sample.cells
            return self.family.derivatives(cells.expand(self.index), 1.0, cells.y)[0]
        shift = np.einsum("j,jc->c", self._steps, self.regressors)
        return self.sample.ols_residuals - self.sample.cells.expand(shift)

    @cached_property
    def reported_residuals(self) -> Array:
        """The residuals that go with `params`, on the scale of the outcome."""
        if not self.family.linear:
            return self.sample.cells.y - self.sample.cells.expand(self.family.mean(self.index))
        if not self.method.instrumental:
            return self.residuals
        return self.residuals + self.sample.cells.expand(self.rho @ self.controls)


def estimate_of(
    sample: Sample, method: Method, rank_rule: RankRule, options: dict[str, Any]
) -> PointEstimate:
    """A `PointEstimate`. With the method's defaults, the checks of other fits can share it."""
    linear = all(stage == FIRST_STAGES[0] for stage in options.get("first_stage", ()))
    if rank_rule == _PAPER and linear and set(options) <= {"first_stage"}:
        return default_estimate(sample, method)
    return PointEstimate(sample, method, rank_rule, **options)


@shared
def default_estimate(sample: Sample, method: Method) -> PointEstimate:
    return PointEstimate(sample, method)
