"""Check which model of the confounder the data reject."""

import numpy as np

from endocf.diagnostics import thresholds
from endocf.diagnostics.first_stage_checks import coarseness, too_coarse
from endocf.diagnostics.specification_check import misspecified
from endocf.display.table import p_in_words
from endocf.engine.estimate import PointEstimate
from endocf.engine.method import ConfounderModel
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.inference.confounder_tests import (
    METHOD_OF,
    Comparison,
    other_model,
    refit_under,
    variance_pattern,
)

#: What happens to a fit if the other model of the confounder, which is the key, is true.
_HARM = {
    ConfounderModel.ADDITIVE: "the estimate may be more biased than OLS",
    ConfounderModel.TRANSFORM: "the estimate may keep most of the bias of OLS",
}


def _rejected(comparison: Comparison, which: int, level: float) -> float | None:
    """The p-value of the other model's control function if it calls for a warning, else None.

    `level` is one-sided, for the sign that the other model predicts.
    """
    n_endogenous = len(comparison.estimate.rho)
    level = level / n_endogenous
    test = comparison.specification.confounder_model(which, 2 * level)
    if not test.expected_sign:
        level = thresholds.MODEL_LEVEL_AGAINST / n_endogenous
    if test.pvalue / 2 < level and abs(test.shift) > thresholds.SHIFT:
        return test.pvalue
    return None


def _variance_in_additive_model(
    estimate: PointEstimate, additive: PointEstimate, which: int
) -> float | None:
    """The p-value of the variance pattern that the additive model predicts, or None if absent."""
    pattern = variance_pattern(additive, estimate.controls[which], which)
    is_significant = pattern.pvalue < thresholds.PATTERN_LEVEL
    has_predicted_size = 1 / thresholds.PATTERN_FACTOR < pattern.ratio < thresholds.PATTERN_FACTOR
    leaves_no_trend = pattern.other_pvalue > thresholds.TREND_LEVEL
    if is_significant and has_predicted_size and leaves_no_trend:
        return pattern.pvalue
    return None


def _objection(other: PointEstimate) -> str:
    """The evidence against the fit under the other model, in words; empty if there is none."""
    comparison = Comparison(other)
    basis = other.sample.basis
    is_additive = other.method.confounder_model is ConfounderModel.ADDITIVE
    for which, name in enumerate(basis.layout.endogenous_names):
        if is_additive and too_coarse(basis, coarseness(basis, which).hidden_share):
            return f"{name!r} has too many ties"
        if comparison.possible:
            p_value = _rejected(comparison, which, thresholds.MODEL_LEVEL)
            if p_value is not None:
                return p_in_words(p_value)
    failed = misspecified(comparison.specification)
    if failed:
        return f"its specification test gives {p_in_words(failed.pvalue)}"
    return ""


def _evidence(
    comparison: Comparison, confounder_model: ConfounderModel
) -> tuple[dict[int, str], str]:
    """The evidence against the fit's model, by endogenous regressor, and against the other model.

    The main evidence is the test of the residuals' mean. That test has little power, so weaker
    evidence from it is enough if the outcome's variance has the pattern of the additive model and
    no check rejects that model. The pattern is not used in a panel, whose residuals differ in
    variance anyway.
    """
    estimate = comparison.estimate
    uses_pattern = confounder_model is ConfounderModel.ADDITIVE and estimate.sample.panel is None
    evidence = {}
    weak_p_values = {}
    for which in range(len(estimate.rho)):
        mean_p = _rejected(comparison, which, thresholds.MODEL_LEVEL)
        if mean_p is not None:
            evidence[which] = p_in_words(mean_p)
        elif uses_pattern:
            mean_p = _rejected(comparison, which, thresholds.MODEL_LEVEL_WITH_PATTERN)
            if mean_p is not None:
                weak_p_values[which] = mean_p
    if not evidence and not weak_p_values:
        return {}, ""

    try:
        other = refit_under(estimate, confounder_model)
    except InputError:
        return evidence, "it cannot be fitted"
    evidence_with_pattern = {}
    for which, mean_p in weak_p_values.items():
        variance_p = _variance_in_additive_model(estimate, other, which)
        if variance_p is not None:
            evidence_with_pattern[which] = (
                f"{p_in_words(mean_p)} from the outcome's mean, and {p_in_words(variance_p)} from "
                "its variance"
            )
    if not evidence and not evidence_with_pattern:
        return {}, ""

    objection = _objection(other)
    if objection:
        return evidence, objection
    return evidence | evidence_with_pattern, ""


def confounder_warnings(comparison: Comparison, stage_fails: bool) -> dict[int, Finding]:
    """The concerns about the fit's model of the confounder, by endogenous regressor."""
    estimate = comparison.estimate
    confounder_model = other_model(estimate)
    if not comparison.possible or confounder_model is None:
        return {}
    if comparison.specification.effect_noise is not None:  # that noise resembles the other model
        return {}
    evidence, objection = _evidence(comparison, confounder_model)
    names = estimate.sample.layout.endogenous_names
    findings = {}
    for which, found in evidence.items():
        claim = f"the first-stage error of {names[which]!r} is {estimate.assumption} ({found})"
        if objection:
            code = "both_stories"
            text = (
                f"The data reject both models of the confounder. They reject that {claim}, and "
                f"also that it is {confounder_model.in_words()} ({objection})."
            )
            advice = "Neither correction can be recommended."
        else:
            code = "story"
            text = (
                f"The data reject the assumption that {claim}. They do not reject that it is "
                f"{confounder_model.in_words()}. In that case {_HARM[confounder_model]}."
            )
            advice = "Report both npCF and the additive method, which report() sets side by side."
        if stage_fails:
            text += " The failure of the first stage can also cause this."
        findings[which] = Finding(code, f"{text} {advice}", term=names[which])
    return findings


def confounder_p_value(comparison: Comparison, which: int) -> float:
    """The two-sided p-value of the other model's control function; NaN if there is no test."""
    if not comparison.possible:
        return np.nan
    return comparison.specification.confounder_model(which).pvalue


def confounder_findings(comparison: Comparison, stage_fails: bool) -> list[Finding]:
    """The finding of the confounder test for each endogenous regressor, even if it passes."""
    estimate = comparison.estimate
    confounder_model = other_model(estimate)
    warnings = confounder_warnings(comparison, stage_fails)
    assumed = f"The first-stage error is assumed to be {estimate.assumption}."
    findings = []
    for which, name in enumerate(estimate.sample.layout.endogenous_names):
        if which in warnings:
            findings.append(warnings[which])
            continue
        p_value = confounder_p_value(comparison, which)
        if confounder_model is None or np.isnan(p_value):
            text = f"{assumed} This cannot be tested for this fit."
        else:
            text = (
                f"{assumed} A test against the other model of the confounder gives "
                f"{p_in_words(p_value)}. That test has little power, so also compare with "
                f'method="{METHOD_OF[confounder_model]}".'
            )
        findings.append(Finding("story", text, "note", name))
    return findings
