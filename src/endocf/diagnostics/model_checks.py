"""The checks of a correction's model, in the form that the list in checks.py takes.

Each check gives its concerns. If the `Context` asks for details, it also reports what passes.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from endocf.diagnostics import thresholds
from endocf.diagnostics.confounder_check import confounder_findings, confounder_warnings
from endocf.diagnostics.context import Context
from endocf.diagnostics.effective_size import effective_size_findings
from endocf.diagnostics.first_stage_checks import stage_findings, stage_warnings
from endocf.diagnostics.nickell_bias import (
    has_few_periods,
    has_lags_and_unit_effects,
    measured_bias_findings,
)
from endocf.diagnostics.specification_check import specification_findings, specification_warnings
from endocf.diagnostics.tie_rule import has_tie_rule, may_have_ties, tie_findings
from endocf.display.table import p_in_words, rounded
from endocf.engine.estimate import estimate_of
from endocf.engine.scores import RankRule
from endocf.errors import InputError
from endocf.findings import Finding, Status
from endocf.inference.effect_noise import harmful_effect_noise
from endocf.inference.fitted import FittedModel
from endocf.inference.hypotheses import weak_below

#: What an instrumental method adds to a finding of the tests that it borrows.
BORROWED = " The test assumes a normal confounder, whereas this method needs only a symmetric one."


def _with_caveat_if_borrowed(context: Context, findings: list[Finding]) -> list[Finding]:
    """The findings, with a caveat if their tests are borrowed from another method."""
    if context.tested is context.estimate:
        return findings
    return [replace(finding, text=finding.text + BORROWED) for finding in findings]


def overidentification(context: Context) -> Iterator[Finding]:
    fitted = context.fitted
    if not context.estimate.method.instrumental:
        return
    if not fitted.overidentified:
        text = "The model is exactly identified, so there is nothing to test."
        yield Finding("overidentification", text, "note")
        return
    test = fitted.overidentification
    share = (test.statistic - test.df) / fitted.design.sample.cells.n
    if test.pvalue < thresholds.DISAGREEMENT_LEVEL and share > thresholds.DISAGREEMENT_SHARE:
        yield Finding(
            "overidentification",
            f"The instruments disagree ({p_in_words(test.pvalue)}), so some are invalid or the "
            "effect is not the same for all observations. Fit the model with each instrument "
            "alone.",
        )
        return
    text = f"{test}."
    if test.pvalue < 0.05:
        text += " The instruments disagree, but too little for a warning."
    yield Finding("overidentification", text, "ok" if test.pvalue >= 0.05 else "note")


def first_stage(context: Context) -> Iterator[Finding]:
    for checks in context.stages:
        if context.details:
            measured = context.control_function_numbers.get(checks.term, {})
            yield from stage_findings(checks, measured)
        else:
            yield from stage_warnings(checks)


def specification(context: Context) -> list[Finding]:
    if context.tested is None:
        return []
    tests = context.comparison.specification
    if context.details:
        findings = specification_findings(tests, context.specification_test, context.stage_fails)
    else:
        findings = specification_warnings(tests, context.stage_fails)
    return _with_caveat_if_borrowed(context, findings)


def confounder_model(context: Context) -> list[Finding]:
    if not context.tests_confounder_model:
        return []
    if context.details:
        findings = confounder_findings(context.comparison, context.stage_fails)
    else:
        findings = list(confounder_warnings(context.comparison, context.stage_fails).values())
    return _with_caveat_if_borrowed(context, findings)


def _too_few_for_strength(fitted: FittedModel) -> str:
    """What the sample lacks if the first-stage F cannot be computed."""
    if fitted.design.clusters:
        return "clusters"
    if fitted.bandwidth:
        return "periods"
    return "observations in some categories"


def identification(context: Context) -> Iterator[Finding]:
    fitted = context.fitted
    estimate = context.estimate
    threshold = weak_below(estimate.method)
    if estimate.method.instrumental:
        cause = "the instruments explain little of the regressor"
        advice = "Do not rely on it without stronger instruments."
    else:
        cause = "the regressor is nearly collinear with its control function"
        advice = (
            "Do not rely on it: the method needs more data, or a regressor whose distribution is "
            "further from normal."
        )
    for name, strength in fitted.strength.items():
        effect = "average effect" if fitted.is_average(name) else "effect"
        status: Status = "ok" if strength >= threshold else "concern"
        if np.isnan(strength):
            lacking = _too_few_for_strength(fitted)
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
        if name in context.control_function_numbers:
            explained = context.control_function_numbers[name]["control_r2"]
            text += f" The other regressors explain {explained:.1%} of the control function."
        yield Finding("weak_identification", text, status, name)


def non_normality(context: Context) -> Iterator[Finding]:
    for name, found in context.control_function_numbers.items():
        departure = max(abs(found["skewness"]), abs(found["excess_kurtosis"]) / 2)
        if departure > 1:
            distance = "far from"
        elif departure > 0.3:
            distance = "moderately far from"
        else:
            distance = "close to"
        text = (
            f"The first-stage residual is {distance} normal in shape: skewness "
            f"{found['skewness']:.2f}, excess kurtosis {found['excess_kurtosis']:.2f} "
            f"(Jarque-Bera {p_in_words(found['normality_p'])})."
        )
        yield Finding("non_normality", text, "note", name)


def precision(context: Context) -> Iterator[Finding]:
    for name, found in context.control_function_numbers.items():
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
    covariance = context.covariance
    for which, effect in enumerate(context.fitted.effects):
        if has_tie_rule(estimate, which):
            std_error = effect.std_error(covariance)
            yield from tie_findings(estimate, which, effect, std_error, details=context.details)


def nickell_bias(context: Context) -> Iterator[Finding]:
    design = context.fitted.design
    if has_lags_and_unit_effects(design) and not has_few_periods(design):
        yield from measured_bias_findings(context.fitted, context.covariance)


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
    fitted = context.fitted
    estimate = context.estimate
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
    shifts = np.where(has_slope, np.nan_to_num(differences / std_errors), 0.0)
    worst = int(shifts.argmax())
    if shifts[worst] > thresholds.SMOOTHING_SHIFT:
        own = rounded(estimate.params[worst], std_errors[worst])
        other = rounded(parametric.params[worst], std_errors[worst])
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
    return effective_size_findings(context.fitted, sizes, details=context.details)


def exogeneity(context: Context) -> Iterator[Finding]:
    for name, found in context.effect_numbers.items():
        averaged = context.fitted.is_average(name)
        measured = "average effect" if averaged else "coefficient"
        before = rounded(found["ols_estimate"], found["std_error"])
        after = rounded(found["estimate"], found["std_error"])
        moved = f"from {before} to {after}"
        if context.estimate.method.instrumental:
            text = f"The {measured} moves {moved}. {context.fitted.exogeneity}."
        else:
            verb = "rejects" if found["exogeneity_robust_p"] < 0.05 else "does not reject"
            if averaged and not context.estimate.family.linear:
                measured += " on the index"
            change = rounded(found["estimate"] - found["ols_estimate"], found["std_error"])
            text = (
                f"The correction moves the {measured} by {change}, {moved}. The robust test "
                f"{verb} exogeneity at 5% ({p_in_words(found['exogeneity_robust_p'])}; classical "
                f"{p_in_words(found['exogeneity_p'])})."
            )
        if context.estimate.family.binary:
            text += (
                " The control function also changes the coefficients' scale, so compare "
                "marginal_effects()."
            )
        yield Finding("exogeneity", text, "note", name)
