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


def _rejected(comparison: Comparison, which: int, level: float | None = None) -> float | None:
    """The p-value of the other model's control function if it calls for a warning, else None.

    `level` is one-sided, for the sign that the other model predicts.
    """
    count = len(comparison.estimate.rho)
    level = (level or thresholds.MODEL_LEVEL) / count
    test = comparison.specification.confounder_model(which, 2 * level)
    if not test.expected_sign:
        level = thresholds.MODEL_LEVEL_AGAINST / count
    return test.pvalue if test.pvalue / 2 < level and abs(test.shift) > thresholds.SHIFT else None


def _variance_in_additive_model(
    estimate: PointEstimate, additive: PointEstimate, which: int
) -> float | None:
    """The p-value of the variance pattern that the additive model predicts, or None if absent."""
    pattern, factor = (
        variance_pattern(additive, estimate.controls[which], which),
        thresholds.PATTERN_FACTOR,
    )
    found = pattern.pvalue < thresholds.PATTERN_LEVEL and 1 / factor < pattern.ratio < factor
    return pattern.pvalue if found and pattern.other_pvalue > thresholds.TREND_LEVEL else None


def _objection(other: PointEstimate) -> str:
    """The evidence against the fit under the other model, in words; empty if there is none."""
    comparison, basis = Comparison(other), other.sample.basis
    for which, name in enumerate(basis.layout.endogenous_names):
        if other.method.confounder_model is ConfounderModel.ADDITIVE and too_coarse(
            basis, coarseness(basis, which)[0]
        ):
            return f"{name!r} has too many ties"
        if comparison.possible and (p := _rejected(comparison, which)) is not None:
            return p_in_words(p)
    failed = misspecified(comparison.specification)
    return f"its specification test gives {p_in_words(failed.pvalue)}" if failed else ""


def _evidence(
    comparison: Comparison, confounder_model: ConfounderModel
) -> tuple[dict[int, str], str]:
    """The evidence against the fit's model, by endogenous regressor, and against the other model.

    The main evidence is the test of the residuals' mean. That test has little power, so weaker
    evidence from it is enough if the outcome's variance has the pattern of the additive model and
    no check rejects that model. The pattern is not used in a panel, whose residuals differ in
    variance anyway.
    """
    estimate, evidence, leaning = comparison.estimate, {}, {}
    for which in range(len(estimate.rho)):
        if (p := _rejected(comparison, which)) is not None:
            evidence[which] = p_in_words(p)
        elif confounder_model is ConfounderModel.ADDITIVE and estimate.sample.panel is None:
            leaning[which] = _rejected(comparison, which, thresholds.MODEL_LEVEL_WITH_PATTERN)
    if not evidence and not any(leaning.values()):
        return {}, ""
    try:
        other = refit_under(estimate, confounder_model)
    except InputError:
        return evidence, "it cannot be fitted"
    supported = {
        which: f"{p_in_words(p)} from the outcome's mean, and {p_in_words(q)} from its variance"
        for which, p in leaning.items()
        if p is not None and (q := _variance_in_additive_model(estimate, other, which)) is not None
    }
    objection = _objection(other) if evidence or supported else ""
    return evidence if objection else evidence | supported, objection


def confounder_warnings(comparison: Comparison, stage_fails: bool) -> dict[int, Finding]:
    """The concerns about the fit's model of the confounder, by endogenous regressor."""
    estimate, confounder_model = comparison.estimate, other_model(comparison.estimate)
    if not comparison.possible or confounder_model is None:
        return {}
    if comparison.specification.effect_noise is not None:  # that noise resembles the other model
        return {}
    evidence, objection = _evidence(comparison, confounder_model)
    names = estimate.sample.layout.endogenous_names
    caveat = " The failure of the first stage can also cause this." if stage_fails else ""
    findings = {}
    for which, found in evidence.items():
        claim = f"the first-stage error of {names[which]!r} is {estimate.assumption} ({found})"
        if objection:
            step = "Neither correction can be recommended."
            start = (
                f"The data reject both models of the confounder. They reject that {claim}, and "
                f"also that it is {confounder_model.in_words()} ({objection})."
            )
        else:
            step = "Report both npCF and the additive method, which report() sets side by side."
            start = (
                f"The data reject the assumption that {claim}. They do not reject that it is "
                f"{confounder_model.in_words()}. In that case {_HARM[confounder_model]}."
            )
        text = f"{start}{caveat} {step}"
        findings[which] = Finding("both_stories" if objection else "story", text, term=names[which])
    return findings


def confounder_findings(comparison: Comparison, stage_fails: bool) -> list[tuple[float, Finding]]:
    """The p-value and the finding of the confounder test, for each endogenous regressor."""
    estimate, confounder_model = comparison.estimate, other_model(comparison.estimate)
    warnings, found = confounder_warnings(comparison, stage_fails), []
    assumed = f"The first-stage error is assumed to be {estimate.assumption}."
    for which, name in enumerate(estimate.sample.layout.endogenous_names):
        p = (
            comparison.specification.confounder_model(which).pvalue
            if comparison.possible
            else np.nan
        )
        text = f"{assumed} This cannot be tested for this fit."
        if confounder_model is not None and not np.isnan(p):
            text = (
                f"{assumed} A test against the other model of the confounder gives "
                f"{p_in_words(p)}. That test has little power, so also compare with "
                f'method="{METHOD_OF[confounder_model]}".'
            )
        found.append((p, warnings.get(which) or Finding("story", text, "note", name)))
    return found
