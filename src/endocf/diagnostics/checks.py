"""Run the checks of the model, and say what failed and what to do next."""

from contextlib import suppress
from dataclasses import replace

from endocf.core.estimate import Estimate
from endocf.diagnostics import thresholds
from endocf.diagnostics.specification import specification_findings, specification_warnings
from endocf.diagnostics.stage import StageChecks, check_stage, stage_warnings
from endocf.diagnostics.stories import story_findings, story_warnings
from endocf.display.table import p_in_words
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.inference.fitted import Fitted
from endocf.inference.stories import Comparison, refit_under

#: What an instrumental method adds to a finding of the tests that it borrows.
BORROWED = " The test takes the confounder to be normal, where this method needs only symmetry."


def instruments_disagree(fitted: Fitted) -> bool:
    if not fitted.overidentified:
        return False
    test = fitted.overidentification
    share = (test.statistic - test.df) / fitted.design.sample.cells.n
    return test.pvalue < thresholds.DISAGREEMENT_LEVEL and share > thresholds.DISAGREEMENT_SHARE


def tested_fit(estimate: Estimate) -> Estimate | None:
    """The fit whose control functions the specification and story tests examine, if any.

    An instrumental method that has a story borrows those of that story's method.
    """
    if estimate.method.instrumental and estimate.method.story:
        with suppress(InputError):
            return refit_under(estimate.for_checks(), estimate.method.story)
    return estimate if estimate.method.scored else None


def model_warnings(fitted: Fitted) -> list[Finding]:
    """The concerns of all checks that `checks=False` skips."""
    estimate, found = fitted.estimate, []
    if estimate.method.instrumental and instruments_disagree(fitted):
        text = (
            f"The instruments disagree ({p_in_words(fitted.overidentification.pvalue)}), so "
            "some are invalid or the effect is not the same for all rows. Fit with each alone."
        )
        found.append(Finding("overidentification", text))
    if (tested := tested_fit(estimate)) is None:
        return found
    count = len(estimate.sample.layout.endogenous)
    stages = [check_stage(estimate, which, screen=True) for which in range(count)]
    found += [finding for checks in stages for finding in stage_warnings(checks)]
    comparison, stage_fails = Comparison(tested), any(checks.fail for checks in stages)
    of_outcome = specification_warnings(comparison.specification, stage_fails)
    of_outcome += story_warnings(comparison, stage_fails).values()
    return found + _qualified(of_outcome, tested is not estimate)


def outcome_findings(
    estimate: Estimate, stages: list[StageChecks]
) -> list[tuple[dict[str, float], list[Finding]]]:
    """The numbers and findings on the specification and the story, by endogenous regressor."""
    if (tested := tested_fit(estimate)) is None:
        return [({}, []) for _ in stages]
    comparison, stage_fails = Comparison(tested), any(checks.fail for checks in stages)
    p, specified = specification_findings(comparison.specification, stage_fails)
    found = [({"specification_p": p}, [finding]) for finding in specified]
    stories = story_findings(comparison, stage_fails) if estimate.method.story else []
    for (numbers, findings), (story_p, story) in zip(found, stories, strict=False):
        numbers["story_p"] = story_p
        findings[:] = _qualified([*findings, story], tested is not estimate)
    return found


def _qualified(findings: list[Finding], borrowed: bool) -> list[Finding]:
    """The findings, with a caveat if their tests are borrowed from another method."""
    return [replace(finding, text=finding.text + BORROWED * borrowed) for finding in findings]
