"""The intermediate results that several checks of one fit share."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from endocf.diagnostics.effective_size import EffectiveSizes
from endocf.diagnostics.first_stage_checks import StageChecks, check_stage
from endocf.diagnostics.residual_statistics import measure
from endocf.engine.estimate import PointEstimate
from endocf.errors import InputError
from endocf.inference.analytic import classical_covariance, robust_covariance
from endocf.inference.confounder_tests import Comparison, refit_under
from endocf.inference.fitted import FittedModel
from endocf.inference.hypotheses import exogeneity_test
from endocf.inference.specification import SpecificationTest
from endocf.kernels.arrays import Array

#: Numbers by endogenous regressor, and then by the name of their column in `Diagnostics.table`.
Numbers = dict[str, dict[str, float]]


class Context:
    """A fit, and the intermediate results that its checks share.

    Each result is computed on first use, and no check changes it. `details` is true for
    `Result.diagnose`, which also reports the checks that pass.
    """

    def __init__(self, fitted: FittedModel, *, details: bool) -> None:
        self.fitted = fitted
        self.details = details
        self.estimate = fitted.estimate
        self.names = fitted.design.sample.layout.endogenous_names

    @cached_property
    def tested(self) -> PointEstimate | None:
        """The fit whose control functions the specification and confounder tests examine, if any.

        An instrumental method that assumes a model of the confounder borrows the control functions
        of that model's default method.
        """
        method = self.estimate.method
        if method.instrumental and method.confounder_model:
            with suppress(InputError):
                return refit_under(self.estimate.for_checks(), method.confounder_model)
        return self.estimate if method.scored else None

    @property
    def tests_confounder_model(self) -> bool:
        return self.tested is not None and self.estimate.method.confounder_model is not None

    @cached_property
    def stages(self) -> list[StageChecks]:
        """The checks of each endogenous regressor's first stage."""
        if self.tested is None:
            return []
        return [
            check_stage(self.estimate, which, screen=not self.details)
            for which in range(len(self.names))
        ]

    @property
    def stage_fails(self) -> bool:
        return any(checks.fail for checks in self.stages)

    @cached_property
    def comparison(self) -> Comparison:
        assert self.tested is not None
        return Comparison(self.tested)

    @cached_property
    def specification_test(self) -> SpecificationTest:
        return self.comparison.specification.result()

    @cached_property
    def effective_sizes(self) -> EffectiveSizes | None:
        """None for classical standard errors, which pool the residuals of all observations."""
        inference = self.fitted.inference
        if inference.cov == "classical" or (inference.estimates_only and not self.details):
            return None
        return EffectiveSizes(self.fitted)

    @cached_property
    def covariance(self) -> Array:
        """The fit's covariance, or an analytic one if it made no draws."""
        estimate = self.estimate
        if not np.isnan(self.fitted.covariance).all():
            return self.fitted.covariance
        if estimate.has_analytic or estimate.sample.panel or estimate.family.quasi:
            return robust_covariance(estimate, generated=estimate.has_analytic)
        return classical_covariance(estimate)

    @cached_property
    def effect_numbers(self) -> Numbers:
        """Each effect's estimate, precision and exogeneity test. Empty without `details`."""
        if not self.details:
            return {}
        if self.estimate.method.instrumental:
            return _numbers_of_iv(self.fitted)
        if not self.names:
            return {}
        return _numbers_of_control_functions(self.fitted, self.covariance)

    @property
    def control_function_numbers(self) -> Numbers:
        """The `effect_numbers` of a control function method, which also describe its residuals.

        They are empty for an instrumental method.
        """
        if self.estimate.method.instrumental:
            return {}
        return self.effect_numbers


def _numbers_of_control_functions(fitted: FittedModel, covariance: Array) -> Numbers:
    estimate = fitted.estimate
    exogeneity_p = exogeneity_test(estimate, robust=False).pvalue
    exogeneity_robust_p = exogeneity_test(estimate, robust=True).pvalue
    numbers = {}
    for which, (name, strength) in enumerate(fitted.strength.items()):
        effect = fitted.effects[which]
        std_error = effect.std_error(covariance)
        ols_std_error = effect.std_error(fitted.uncorrected.covariance)
        numbers[name] = {
            **measure(estimate, which, effect, strength),
            "std_error": std_error,
            "ols_estimate": effect.value(estimate.without_correction.params),
            "se_inflation": std_error / ols_std_error if ols_std_error else np.nan,
            "exogeneity_p": exogeneity_p,
            "exogeneity_robust_p": exogeneity_robust_p,
        }
    return numbers


def _numbers_of_iv(fitted: FittedModel) -> Numbers:
    estimate = fitted.estimate
    overidentification_p = np.nan
    if fitted.overidentified:
        overidentification_p = fitted.overidentification.pvalue
    numbers = {}
    for name, effect in fitted.instrumented_effects.items():
        numbers[name] = {
            "strength": fitted.strength[name],
            "estimate": effect.value(estimate.params),
            "std_error": effect.std_error(fitted.covariance),
            "ols_estimate": effect.value(estimate.without_correction.params),
            "exogeneity_p": fitted.exogeneity.pvalue,
            "overidentification_p": overidentification_p,
        }
    return numbers
