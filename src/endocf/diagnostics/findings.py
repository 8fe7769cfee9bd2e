"""The checks that `fit` runs, at length and whether or not they fail."""

import numpy as np

from endocf.core.estimate import Estimate
from endocf.diagnostics.checks import BORROWED, StageChecks, tested_fit
from endocf.diagnostics.dependence import FEATURES
from endocf.diagnostics.misspecification import misspecified, specification_advice
from endocf.diagnostics.stories import story_findings
from endocf.display.table import p_in_words
from endocf.inference.specification import Specification
from endocf.inference.stories import Comparison

#: The check, its status and its text.
Finding = tuple[str, str, str]


def stage_numbers(checks: StageChecks) -> dict[str, float]:
    numbers = {"hidden_share": checks.coarseness[0] if checks.coarseness else np.nan}
    for feature in FEATURES:
        found = checks.dependence.get(feature)
        numbers[f"{feature}_check_p"] = found.p_value if found else np.nan
        numbers[f"{feature}_check_share"] = found.share if found else np.nan
    return numbers


def _stage_finding(checks: StageChecks, check: str, cause: str, text: str) -> Finding:
    if cause not in checks.causes:
        return check, "ok", text
    harm = f"The estimate may be biased: {checks.causes[cause]}."
    return check, "concern", f"{text} {harm} {checks.advice}"


def coarseness_findings(checks: StageChecks) -> list[Finding]:
    if not checks.coarseness:
        return []
    hidden, values = checks.coarseness
    text = f"The regressor takes {values:,} values"
    if "coarse" not in checks.causes:
        text += f", and ties hide {hidden:.1%} of the latent error"
    return [_stage_finding(checks, "Coarseness", "coarse", f"{text}.")]


def stage_findings(checks: StageChecks, measured: dict[str, float]) -> list[Finding]:
    fifths = "between the fifths of the sample where the controls predict the most and the least."
    contrasts = {
        "spread": ("standard deviation differs by a factor of", measured["spread_ratio"]),
        "shape": ("skewness differs by", measured["skewness_gap"]),
    }
    findings = coarseness_findings(checks)
    for feature in FEATURES:
        check, found = feature.capitalize(), checks.dependence.get(feature)
        if found is None:
            findings.append((check, "note", "This first stage has no one error to check."))
        elif np.isnan(found.p_value):
            findings.append((check, "ok", "The controls leave nothing for it to depend on."))
        else:
            text = (
                f"Functions of the controls explain {found.share:.1%} of a measure of the "
                f"first-stage error's {feature} ({p_in_words(found.p_value)})."
            )
            if feature in contrasts and np.isfinite(contrasts[feature][1]):
                text += " The residual's {} {:.2f} {}".format(*contrasts[feature], fifths)
            findings.append(_stage_finding(checks, check, feature, text))
            if feature not in checks.causes and found.p_value < 0.05:
                findings[-1] = (
                    check,
                    "note",
                    f"{text} That is too small or too unsure for a warning.",
                )
    return findings + checks.units


def outcome_findings(
    estimate: Estimate, stages: list[StageChecks]
) -> list[tuple[dict[str, float], list[Finding]]]:
    """By endogenous regressor, the numbers and findings on the specification and the story."""
    if (tested := tested_fit(estimate)) is None:
        return [({}, []) for _ in stages]
    comparison, stage_fails = Comparison(tested), any(checks.fail for checks in stages)
    p, specified = _specification_findings(comparison.specification, stage_fails)
    found = [({"specification_p": p}, [finding]) for finding in specified.values()]
    stories = story_findings(comparison, stage_fails) if estimate.method.story else []
    for (numbers, findings), (story_p, status, text) in zip(found, stories, strict=False):
        numbers["story_p"] = story_p
        findings.append(("Story", status, text))
        if tested is not estimate:
            findings[:] = [(check, status, text + BORROWED) for check, status, text in findings]
    return found


def _specification_findings(
    specification: Specification, stage_fails: bool
) -> tuple[float, dict[str, Finding]]:
    """The joint test's p-value, and a finding for each endogenous regressor."""
    estimate = specification.estimate
    test, failed, findings = specification.result(), misspecified(specification), {}
    for name in estimate.sample.layout.endogenous_names:
        own = test.directions[test.directions["term"] == name].dropna()
        each = ", ".join(f"{row.direction} {p_in_words(row.pvalue)}" for row in own.itertuples())
        text = "The rows or clusters are too few for a joint test."
        if not np.isnan(test.pvalue):
            text = f"The test of all added terms gives {p_in_words(test.pvalue)}."
        text += f" By direction: {each}." if each else ""
        status = "ok" if test.pvalue >= 0.05 else "note"
        if failed and failed.term == name:
            advice = specification_advice(estimate, failed, stage_fails)
            status, text = "concern", f"{text} Most likely {failed}. {advice}"
        elif estimate.regression.controls.smoothed:
            status, text = (
                "note",
                f"{text} Smoothing alone makes it reject, so it gives no warning.",
            )
        elif test.pvalue < 0.05 and not failed:
            text += " The margin is too small for a warning."
        findings[name] = "Specification", status, text
    return test.pvalue, findings
