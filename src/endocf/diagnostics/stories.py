"""Which story of the endogeneity the data reject, and which method to try then."""

import numpy as np

from endocf.core.estimate import Estimate
from endocf.core.method import Story
from endocf.diagnostics import thresholds
from endocf.diagnostics.coarseness import coarseness, too_coarse
from endocf.diagnostics.specification import misspecified
from endocf.display.table import p_in_words
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.inference.stories import (
    METHOD_OF,
    Comparison,
    other_story,
    refit_under,
    variance_pattern,
)

#: What happens to a fit if the other story, the key, holds.
_HARM = {
    Story.SUM: "the estimate may be further from the truth than OLS's",
    Story.TRANSFORM: "the estimate may keep most of OLS's bias",
}


def _rejected(comparison: Comparison, z: int, level: float | None = None) -> float | None:
    """The p-value, if the other story's control function matters for regressor `z`.

    `level` is one-sided, for the sign that the other story predicts.
    """
    count = len(comparison.estimate.rho)
    level = (level or thresholds.STORY_LEVEL) / count
    test = comparison.specification.story(z, 2 * level)
    if not test.expected_sign:
        level = thresholds.STORY_LEVEL_AGAINST / count
    return test.pvalue if test.pvalue / 2 < level and abs(test.shift) > thresholds.SHIFT else None


def _variance_of_a_sum(estimate: Estimate, additive: Estimate, z: int) -> float | None:
    """The p-value, if the outcome's variance has the pattern and the size that a sum predicts."""
    pattern, factor = variance_pattern(additive, estimate.controls[z], z), thresholds.PATTERN_FACTOR
    found = pattern.pvalue < thresholds.PATTERN_LEVEL and 1 / factor < pattern.ratio < factor
    return pattern.pvalue if found and pattern.other_pvalue > thresholds.TREND_LEVEL else None


def _objection(other: Estimate) -> str:
    """What speaks against the other story's fit, if anything does."""
    comparison, basis = Comparison(other), other.sample.basis
    for z, name in enumerate(basis.layout.endogenous_names):
        if other.method.story is Story.SUM and too_coarse(basis, coarseness(basis, z)[0]):
            return f"{name!r} has too few values"
        if comparison.possible and (p := _rejected(comparison, z)) is not None:
            return p_in_words(p)
    failed = misspecified(comparison.specification)
    return f"its specification test gives {p_in_words(failed.pvalue)}" if failed else ""


def _evidence(comparison: Comparison, story: Story) -> tuple[dict[int, str], str]:
    """What speaks against the fit's own story, by endogenous regressor; and against the other.

    The test of the residuals' mean decides. It has little power, so weaker evidence from it is
    enough if the outcome's variance is that of a sum, and nothing speaks against a sum. A panel's
    residuals differ in variance anyway.
    """
    estimate, evidence, leaning = comparison.estimate, {}, {}
    for z in range(len(estimate.rho)):
        if (p := _rejected(comparison, z)) is not None:
            evidence[z] = p_in_words(p)
        elif story is Story.SUM and estimate.sample.panel is None:
            leaning[z] = _rejected(comparison, z, thresholds.STORY_LEVEL_WITH_PATTERN)
    if not evidence and not any(leaning.values()):
        return {}, ""
    try:
        other = refit_under(estimate, story)
    except InputError:
        return evidence, "it cannot be fitted"
    supported = {
        z: f"{p_in_words(p)} from the outcome's mean, and {p_in_words(q)} from its variance"
        for z, p in leaning.items()
        if p is not None and (q := _variance_of_a_sum(estimate, other, z)) is not None
    }
    objection = _objection(other) if evidence or supported else ""
    return evidence if objection else evidence | supported, objection


def story_warnings(comparison: Comparison, stage_fails: bool) -> dict[int, Finding]:
    """By endogenous regressor, a warning if the data speak against the fit's own story."""
    estimate, story = comparison.estimate, other_story(comparison.estimate)
    if not comparison.possible or story is None:
        return {}
    evidence, objection = _evidence(comparison, story)
    names = estimate.sample.layout.endogenous_names
    first = "Mend the first stage, which can cause this; if it stays, " * stage_fails
    findings = {}
    for z, found in evidence.items():
        claim = f"the first-stage error of {names[z]!r} is {estimate.assumption} ({found})"
        if objection:
            step = f"{first}neither correction can be recommended."
            start = (
                f"The data reject both stories of the endogeneity: that {claim}, and that it is "
                f"{story.told()} ({objection})."
            )
        else:
            step = f'{first}try method="{METHOD_OF[story]}".'
            start = (
                f"The data speak against the story that {claim}, so {_HARM[story]}. They do not "
                f"reject that it is {story.told()}."
            )
        text = f"{start} {step[0].upper()}{step[1:]}"
        findings[z] = Finding("both_stories" if objection else "story", text, term=names[z])
    return findings


def story_findings(comparison: Comparison, stage_fails: bool) -> list[tuple[float, Finding]]:
    """For each endogenous regressor: the test's p-value, the finding's status, and its text."""
    estimate, story = comparison.estimate, other_story(comparison.estimate)
    warnings, found = story_warnings(comparison, stage_fails), []
    assumed = f"The first-stage error is taken to be {estimate.assumption}."
    for z, name in enumerate(estimate.sample.layout.endogenous_names):
        p = comparison.specification.story(z).pvalue if comparison.possible else np.nan
        text = f"{assumed} Here that cannot be tested against another story."
        if story is not None and not np.isnan(p):
            text = (
                f"{assumed} A test against {story.told()} gives {p_in_words(p)} and no warning, "
                f'but it has little power: compare method="{METHOD_OF[story]}".'
            )
        found.append((p, warnings.get(z) or Finding("story", text, "note", name)))
    return found
