"""Run the checks of the model, and say what failed and what to do next."""

from contextlib import suppress
from typing import NamedTuple

from endocf.core.estimate import Estimate
from endocf.core.method import Story
from endocf.diagnostics import thresholds
from endocf.diagnostics.coarseness import coarseness, too_coarse
from endocf.diagnostics.dependence import Dependence, dependence
from endocf.diagnostics.misspecification import misspecified, specification_advice
from endocf.diagnostics.stories import story_warnings
from endocf.diagnostics.units import unit_findings
from endocf.display.table import p_in_words
from endocf.errors import InputError, ModelWarning
from endocf.inference.fitted import Fitted
from endocf.inference.stories import Comparison, refit_under
from endocf.methods import DEFAULT

#: What an instrumental method adds to a finding of the tests that it borrows.
BORROWED = " The test takes the confounder to be normal, where this method needs only symmetry."


class StageChecks(NamedTuple):
    """Of one endogenous regressor. What does not apply to the method is None or missing."""

    coarseness: tuple[float, int] | None
    dependence: dict[str, Dependence]
    causes: dict[str, str]  # of those that fail: "coarse", or the feature
    advice: str
    units: list[tuple[str, str, str]]  # the findings of a panel's own checks

    @property
    def fail(self) -> bool:
        return bool(self.causes) or any(status == "concern" for _, status, _ in self.units)


def check_stage(estimate: Estimate, z: int, *, screen: bool = False) -> StageChecks:
    estimate = estimate.for_checks()
    sample, controls = estimate.sample, estimate.regression.controls
    coarse = coarseness(sample.basis, z) if controls.ranks[z] or sample.panel else None
    error = controls.error(z, estimate.control(z))
    found = {d.feature: d for d in dependence(sample, z, error, screen=screen)} if error else {}
    causes = {}
    if coarse and too_coarse(sample.basis, coarse[0]):
        purpose = "for ranks" if estimate.method.normal_scores else "to be a sum with a confounder"
        causes["coarse"] = (
            f"it is too coarse {purpose} (ties among its {coarse[1]:,} values hide "
            f"{coarse[0]:.1%} of the latent error)"
        )
    for feature, d in found.items():
        if d.matters(len(sample.layout.endogenous)):
            cause = f"its {feature} depends on" if feature != "mean" else "its mean is curved in"
            if feature == "mean" and not (controls.first_stages or controls.hinges):
                cause = "its control still depends on"
            causes[feature] = f"{cause} {d.variable}"
    units = []
    if sample.panel and error:
        units = unit_findings(sample, sample.panel, z, serial=estimate.method.normal_scores)
    return StageChecks(coarse, found, causes, _stage_advice(estimate, z, causes), units)


def _stage_advice(estimate: Estimate, z: int, causes: dict[str, str]) -> str:
    stages = estimate.regression.controls.first_stages
    option = "first_stage" if stages else f"method={DEFAULT!r} with first_stage"
    if not causes:
        return ""
    if estimate.method.story is Story.SUM:
        if "coarse" in causes:
            return "Rounding alone does little harm, but heaps, floors and ceilings do."
        return (
            "That does no harm if it comes from the regressor's own part, but the data cannot tell "
            "that from the confounder: transform the regressor, add terms to the formula, or fit "
            "the groups that differ apart."
        )
    if estimate.sample.panel is not None:
        return (
            "A panel has no other first stage: transform the regressor, or add such terms to the "
            "formula, or with many rows a level use C(name) and first_stage=."
        )
    if "coarse" in causes:
        return f"Try {option}='discrete'."
    if not stages or (stages[z] == "linear" and set(causes) != {"shape"}):
        return f"Try {option}='flexible'."
    return (
        "Fit the groups that differ apart, or compare first_stage='discrete', which assumes less."
    )


def _stage_warning(name: str, checks: StageChecks) -> str:
    causes = [*checks.causes.values()][:2]  # what comes later mostly follows from these
    return (
        f"The first stage does not fit {name!r}, so the estimate may be biased: "
        f"{', and '.join(causes)}. {checks.advice}"
    )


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


def model_warnings(fitted: Fitted) -> list[Warning]:
    estimate, texts = fitted.estimate, []
    if estimate.method.instrumental and instruments_disagree(fitted):
        texts.append(
            f"The instruments disagree ({p_in_words(fitted.overidentification.pvalue)}), so "
            "some are invalid or the effect is not the same for all rows. Fit with each alone."
        )
    if (tested := tested_fit(estimate)) is None:
        return [ModelWarning(text) for text in texts]
    names = estimate.sample.layout.endogenous_names
    stages = [check_stage(estimate, z, screen=True) for z in range(len(names))]
    for name, checks in zip(names, stages, strict=True):
        if checks.causes:
            texts.append(_stage_warning(name, checks))
        texts += [text for _, status, text in checks.units if status == "concern"]
    comparison, stage_fails = Comparison(tested), any(checks.fail for checks in stages)
    of_outcome = []
    if failed := misspecified(comparison.specification):
        of_outcome.append(
            f"The specification test rejects the model ({p_in_words(failed.pvalue)}), so the "
            f"estimate may be biased: most likely {failed}. "
            f"{specification_advice(tested, failed, stage_fails)}"
        )
    of_outcome += story_warnings(comparison, stage_fails).values()
    texts += [text + BORROWED * (tested is not estimate) for text in of_outcome]
    return [ModelWarning(text) for text in texts]
