"""The checks of a correction's model, in the form that the list in checks.py takes.

Each gives its concerns. If the `Context` asks for details, it also gives what passes, and puts its
numbers into the table of `Result.diagnose`.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from endocf.diagnostics import thresholds
from endocf.diagnostics.confounder_check import confounder_findings, confounder_warnings
from endocf.diagnostics.effective_size import EffectiveSizes, effective_size_findings
from endocf.diagnostics.first_stage_checks import (
    StageChecks,
    check_stage,
    stage_findings,
    stage_numbers,
    stage_warnings,
)
from endocf.diagnostics.nickell_bias import (
    has_few_periods,
    has_lags_and_unit_effects,
    measured_bias_findings,
)
from endocf.diagnostics.residual_statistics import measure
from endocf.diagnostics.specification_check import specification_findings, specification_warnings
from endocf.diagnostics.tie_rule import has_tie_rule, may_have_ties, tie_findings
from endocf.display.table import p_in_words, rounded
from endocf.engine.estimate import PointEstimate, estimate_of
from endocf.engine.scores import RankRule
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.inference.analytic import classical_covariance, robust_covariance
from endocf.inference.confounder_tests import Comparison, refit_under
from endocf.inference.effect_noise import harmful_effect_noise
from endocf.inference.fitted import FittedModel
from endocf.inference.hypotheses import exogeneity_test, weak_below
from endocf.kernels.arrays import Array

#: What an instrumental method adds to a finding of the tests that it borrows.
BORROWED = " The test assumes a normal confounder, whereas this method needs only a symmetric one."

Numbers = dict[str, dict[str, float]]


class Context:
    """A fit, and the intermediate results that several of its checks share."""

    def __init__(self, fitted: FittedModel, *, details: bool) -> None:
        self.fitted, self.estimate, self.details = fitted, fitted.estimate, details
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

    @cached_property
    def stages(self) -> list[StageChecks]:
        checked = range(len(self.names)) if self.tested is not None else ()
        return [check_stage(self.estimate, which, screen=not self.details) for which in checked]

    @cached_property
    def comparison(self) -> Comparison:
        assert self.tested is not None
        return Comparison(self.tested)

    @cached_property
    def effective_sizes(self) -> EffectiveSizes | None:
        """None for classical standard errors, which pool the residuals of all observations."""
        inference = self.fitted.inference
        if inference.cov == "classical" or (inference.estimates_only and not self.details):
            return None
        return EffectiveSizes(self.fitted)

    @property
    def stage_fails(self) -> bool:
        return any(checks.fail for checks in self.stages)

    def qualified(self, findings: list[Finding]) -> list[Finding]:
        """The findings, with a caveat if their tests are borrowed from another method."""
        if self.tested is self.estimate:
            return findings
        return [replace(finding, text=finding.text + BORROWED) for finding in findings]

    @cached_property
    def numbers(self) -> Numbers:
        """The table of `Result.diagnose`, by term. The checks add their own numbers to it."""
        if self.estimate.method.instrumental:
            return _numbers_of_iv(self.fitted)
        return _numbers_of_control_functions(self.fitted) if self.names else {}

    @property
    def described(self) -> Numbers:
        """The `numbers`, if details are wanted and the method uses control functions."""
        return self.numbers if self.details and not self.estimate.method.instrumental else {}


def _covariance(fitted: FittedModel) -> Array:
    """The fit's covariance, or an analytic one if it made no draws."""
    estimate = fitted.estimate
    if not np.isnan(fitted.covariance).all():
        return fitted.covariance
    if estimate.has_analytic or estimate.sample.panel or estimate.family.quasi:
        return robust_covariance(estimate, generated=estimate.has_analytic)
    return classical_covariance(estimate)


def _numbers_of_control_functions(fitted: FittedModel) -> Numbers:
    estimate, covariance, rows = fitted.estimate, _covariance(fitted), {}
    tests = {
        "exogeneity_p": exogeneity_test(estimate, robust=False).pvalue,
        "exogeneity_robust_p": exogeneity_test(estimate, robust=True).pvalue,
        "specification_p": np.nan,
    }
    for which, (name, strength) in enumerate(fitted.strength.items()):
        effect = fitted.effects[which]
        std_error = effect.std_error(covariance)
        against_ols = {
            "std_error": std_error,
            "ols_estimate": effect.value(estimate.without_correction.params),
            "se_inflation": std_error / (effect.std_error(fitted.uncorrected.covariance) or np.nan),
        }
        rows[name] = measure(estimate, which, effect, strength) | against_ols | tests
    return rows


def _numbers_of_iv(fitted: FittedModel) -> Numbers:
    estimate = fitted.estimate
    return {
        name: {
            "strength": fitted.strength[name],
            "estimate": effect.value(estimate.params),
            "std_error": effect.std_error(fitted.covariance),
            "ols_estimate": effect.value(estimate.without_correction.params),
            "exogeneity_p": fitted.exogeneity.pvalue,
            "overidentification_p": fitted.overidentification.pvalue
            if fitted.overidentified
            else np.nan,
        }
        for name, effect in fitted.instrumented_effects.items()
    }


def overidentification(context: Context) -> Iterator[Finding]:
    fitted = context.fitted
    if not context.estimate.method.instrumental:
        return
    text, status = "The model is exactly identified, so there is nothing to test.", "note"
    if fitted.overidentified:
        test = fitted.overidentification
        share = (test.statistic - test.df) / fitted.design.sample.cells.n
        text, status = f"{test}.", "ok" if test.pvalue >= 0.05 else "note"
        if test.pvalue < thresholds.DISAGREEMENT_LEVEL and share > thresholds.DISAGREEMENT_SHARE:
            status = "concern"
            text = (
                f"The instruments disagree ({p_in_words(test.pvalue)}), so some are invalid or the "
                "effect is not the same for all observations. Fit the model with each instrument "
                "alone."
            )
        elif test.pvalue < 0.05:
            text += " The instruments disagree, but too little for a warning."
    yield Finding("overidentification", text, status)


def first_stage(context: Context) -> Iterator[Finding]:
    for checks in context.stages:
        if not context.details:
            yield from stage_warnings(checks)
            continue
        yield from stage_findings(checks, context.described.get(checks.term, {}))
        if context.described:
            context.numbers[checks.term] |= stage_numbers(checks)


def specification(context: Context) -> list[Finding]:
    if context.tested is None:
        return []
    test = context.comparison.specification
    if not context.details:
        return context.qualified(specification_warnings(test, context.stage_fails))
    p, findings = specification_findings(test, context.stage_fails)
    for name in context.names:
        context.numbers[name]["specification_p"] = p
    return context.qualified(findings)


def confounder_model(context: Context) -> list[Finding]:
    if context.tested is None or context.estimate.method.confounder_model is None:
        return []
    if not context.details:
        found = confounder_warnings(context.comparison, context.stage_fails)
        return context.qualified([*found.values()])
    tested = confounder_findings(context.comparison, context.stage_fails)
    for p, finding in tested:
        context.numbers[finding.term]["story_p"] = p
    return context.qualified([finding for _, finding in tested])


def identification(context: Context) -> Iterator[Finding]:
    fitted, estimate = context.fitted, context.estimate
    threshold = weak_below(estimate.method)
    cause = "the regressor is nearly collinear with its control function"
    advice = (
        "Do not rely on it: the method needs more data, or a regressor whose distribution is "
        "further from normal."
    )
    if estimate.method.instrumental:
        advice = "Do not rely on it without stronger instruments."
        cause = "the instruments explain little of the regressor"
    for name, strength in fitted.strength.items():
        effect = "average effect" if fitted.is_average(name) else "effect"
        status = "ok" if strength >= threshold else "concern"
        if np.isnan(strength):
            lacking = "periods" if fitted.bandwidth else "observations in some categories"
            lacking = "clusters" if fitted.design.clusters else lacking
            text = f"There are too few {lacking} to tell how well {name!r} is instrumented."
        elif status == "concern":
            text = (
                f"The {effect} of {name!r} is weakly identified (F = {strength:.1f}, below this "
                f"method's threshold of {threshold}), because {cause}. The estimate is then biased "
                f"towards {estimate.uncorrected}, and its interval may not cover the true value. "
                f"{advice}"
            )
        else:
            text = (
                f"The first-stage F for the {effect} is {strength:.1f}, above the threshold of "
                f"{threshold}."
            )
        if name in context.described:
            explained = context.numbers[name]["control_r2"]
            text += f" The other regressors explain {explained:.1%} of the control function."
        yield Finding("weak_identification", text, status, name)


def non_normality(context: Context) -> Iterator[Finding]:
    for name, found in context.described.items():
        departure = max(abs(found["skewness"]), abs(found["excess_kurtosis"]) / 2)
        distance = "close to"
        if departure > 0.3:
            distance = "far from" if departure > 1 else "moderately far from"
        text = (
            f"The first-stage residual is {distance} normal in shape: skewness "
            f"{found['skewness']:.2f}, excess kurtosis {found['excess_kurtosis']:.2f} "
            f"(Jarque-Bera {p_in_words(found['normality_p'])})."
        )
        yield Finding("non_normality", text, "note", name)


def precision(context: Context) -> Iterator[Finding]:
    for name, found in context.described.items():
        text = (
            f"The standard error is {found['se_inflation']:.1f} times the robust standard error of "
            f"{context.estimate.uncorrected}."
        )
        yield Finding("precision", text, "note", name)


def ties(context: Context) -> Iterator[Finding]:
    estimate = context.estimate
    if "ties" not in estimate.method.options:
        return
    if not context.details and (estimate.rank_rule.average or not may_have_ties(estimate)):
        return
    covariance = _covariance(context.fitted)
    for which, effect in enumerate(context.fitted.effects):
        if has_tie_rule(estimate, which):
            std_error = effect.std_error(covariance)
            yield from tie_findings(estimate, which, effect, std_error, details=context.details)


def nickell_bias(context: Context) -> Iterator[Finding]:
    design = context.fitted.design
    if has_lags_and_unit_effects(design) and not has_few_periods(design):
        yield from measured_bias_findings(context.fitted, _covariance(context.fitted))


def effect_noise(context: Context) -> Iterator[Finding]:
    noise = harmful_effect_noise(context.estimate)
    if noise is None:
        return
    advice = "Compare with a fit that has fewer and broader effects, such as years for weeks."
    if not noise.absorbed and context.estimate.sample.panel is None:
        advice = "Take it out of the formula and name it in absorb=, which allows for the noise."
    yield Finding(
        "noisy_effects",
        f"Each effect of {noise.name!r} is estimated from about "
        f"{noise.observations_per_level:,.0f} observations. The noise in those effects blurs the "
        "ranks of the first-stage residual. In a sample of this size, that may bias the estimate "
        "enough for its interval to miss the true value, and it makes the tests of the model "
        f"reject too often. {advice}",
    )


def smoothing_bias(context: Context) -> Iterator[Finding]:
    """Compare a kernel's estimates with those of 2sCOPE, its special case without smoothing."""
    estimate, fitted = context.estimate, context.fitted
    special_case = estimate.method.without_smoothing
    if special_case is None or not estimate.smoothed or fitted.inference.estimates_only:
        return
    try:
        parametric = estimate_of(estimate.sample, special_case, RankRule("average"))
    except InputError:
        return
    count = estimate.sample.layout.n_regressors
    differences = np.abs(estimate.params[:count] - parametric.params[:count])
    std_errors = np.sqrt(np.diag(fitted.covariance))[:count]
    has_slope = np.array([bool(each) for each in fitted.design.sources[:count]])
    shifts = np.nan_to_num(differences / std_errors) * has_slope
    worst = int(shifts.argmax())
    if shifts[worst] > thresholds.SMOOTHING_SHIFT:
        own, other = (
            rounded(each.params[worst], std_errors[worst]) for each in (estimate, parametric)
        )
        yield Finding(
            "smoothing_bias",
            f"The coefficient of {estimate.names[worst]!r} is {own} "
            f"with {estimate.method.label}, but {other} with 2sCOPE. "
            f"That is a difference of {shifts[worst]:.1f} standard errors. The kernel's smoothing "
            "can cause a bias of that size, especially with several continuous covariates. The "
            "difference can also mean that 2sCOPE's linear first stage is wrong. Report both.",
        )


def effective_size(context: Context) -> Iterator[Finding]:
    sizes = context.effective_sizes
    if context.details and sizes is not None:
        for name, numbers in context.numbers.items():
            numbers["effective_number"] = sizes.numbers.get(name, np.nan)
    return effective_size_findings(context.fitted, sizes, details=context.details)


def exogeneity(context: Context) -> Iterator[Finding]:
    for name, found in context.numbers.items() if context.details else ():
        averaged = context.fitted.is_average(name)
        measured = "average effect" if averaged else "coefficient"
        shown = partial(rounded, std_error=found["std_error"])
        moved = f"from {shown(found['ols_estimate'])} to {shown(found['estimate'])}"
        if context.estimate.method.instrumental:
            text = f"The {measured} moves {moved}. {context.fitted.exogeneity}."
        else:
            verb = "rejects" if found["exogeneity_robust_p"] < 0.05 else "does not reject"
            if averaged and not context.estimate.family.linear:
                measured += " on the index"
            text = (
                f"The correction moves the {measured} by "
                f"{shown(found['estimate'] - found['ols_estimate'])}, {moved}. The robust test "
                f"{verb} exogeneity at 5% ({p_in_words(found['exogeneity_robust_p'])}; classical "
                f"{p_in_words(found['exogeneity_p'])})."
            )
        if context.estimate.family.binary:
            text += (
                " The control function also changes the coefficients' scale, so compare "
                "marginal_effects()."
            )
        yield Finding("exogeneity", text, "note", name)
