"""The checks that `fit` runs, at length and whether or not they fail."""

import numpy as np

from endocf.core.estimate import Estimate
from endocf.diagnostics.checks import StageChecks, misspecified, p_in_words, specification_advice
from endocf.diagnostics.dependence import FEATURES
from endocf.inference.specification import Specification

#: The check, its status and its text.
Finding = tuple[str, str, str]


def stage_numbers(checks: StageChecks) -> dict[str, float]:
    numbers = {"hidden_share": checks.coarseness[0] if checks.coarseness else np.nan}
    for feature in FEATURES:
        found = checks.dependence.get(feature)
        numbers[f"{feature}_check_p"] = found.p_value if found else np.nan
        numbers[f"{feature}_check_share"] = found.share if found else np.nan
    return numbers


def stage_findings(checks: StageChecks, measured: dict[str, float]) -> list[Finding]:
    def finding(check: str, cause: str, text: str) -> Finding:
        if cause not in checks.causes:
            return check, "ok", text
        harm = f"The estimate may be biased: {checks.causes[cause]}."
        return check, "concern", f"{text} {harm} {checks.advice}"

    fifths = "between the fifths of the sample where the controls predict the most and the least."
    contrasts = {
        "spread": ("standard deviation differs by a factor of", measured["spread_ratio"]),
        "shape": ("skewness differs by", measured["skewness_gap"]),
    }
    findings = []
    if checks.coarseness:
        hidden, values = checks.coarseness
        text = f"The regressor takes {values:,} values"
        if "coarse" not in checks.causes:
            text += f", and ties hide {hidden:.1%} of the latent error"
        findings.append(finding("Coarseness", "coarse", f"{text}."))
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
            findings.append(finding(check, feature, text))
            if feature not in checks.causes and found.p_value < 0.05:
                findings[-1] = (
                    check,
                    "note",
                    f"{text} That is too small or too unsure for a warning.",
                )
    return findings + checks.units


def specification_findings(
    estimate: Estimate, stages: list[StageChecks]
) -> tuple[float, dict[str, Finding]]:
    """The joint test's p-value, and a finding for each endogenous regressor."""
    specification = Specification(estimate)
    stage_fails = any(s.causes or "concern" in (found[1] for found in s.units) for s in stages)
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
