"""Run the checks of the model, and say what failed and what to do next."""

from typing import NamedTuple

from endocf.core.estimate import Estimate
from endocf.diagnostics import thresholds
from endocf.diagnostics.coarseness import coarseness
from endocf.diagnostics.dependence import Dependence, dependence
from endocf.diagnostics.units import unit_findings
from endocf.errors import ModelWarning
from endocf.inference.fitted import Fitted
from endocf.inference.specification import Direction, Specification, most_likely
from endocf.methods import DEFAULT


class StageChecks(NamedTuple):
    """Of one endogenous regressor. What does not apply to the method is None or missing."""

    coarseness: tuple[float, int] | None
    dependence: dict[str, Dependence]
    causes: dict[str, str]  # of those that fail: "coarse", or the feature
    advice: str
    units: list[tuple[str, str, str]]  # the findings of a panel's own checks


def check_stage(estimate: Estimate, z: int, *, screen: bool = False) -> StageChecks:
    estimate = estimate.for_checks()
    sample, controls = estimate.sample, estimate.regression.controls
    coarse = coarseness(sample.basis, z) if controls.ranks[z] or sample.panel else None
    error = controls.error(z, estimate.control(z))
    found = {d.feature: d for d in dependence(sample, z, error, screen=screen)} if error else {}
    causes = {}
    if coarse and coarse[0] > max(
        thresholds.HIDDEN_SHARE, thresholds.HIDDEN_ROWS / sample.basis.effective_n
    ):
        causes["coarse"] = (
            f"it is too coarse for ranks (ties among its {coarse[1]:,} values hide "
            f"{coarse[0]:.1%} of the latent error)"
        )
    for feature, d in found.items():
        if d.matters(len(sample.layout.endogenous)):
            cause = f"its {feature} depends on" if feature != "mean" else "its mean is curved in"
            if feature == "mean" and not controls.first_stages:
                cause = "its control still depends on"
            causes[feature] = f"{cause} {d.variable}"
    units = unit_findings(sample, sample.panel, z) if sample.panel else []
    return StageChecks(coarse, found, causes, _stage_advice(estimate, z, causes), units)


def _stage_advice(estimate: Estimate, z: int, causes: dict[str, str]) -> str:
    stages = estimate.regression.controls.first_stages
    option = "first_stage" if stages else f"method={DEFAULT!r} with first_stage"
    if not causes:
        return ""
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


def misspecified(specification: Specification) -> Direction | None:
    """The likeliest direction, if any fails by a margin that matters."""
    if specification.estimate.regression.controls.smoothed:
        return None
    regressors = len(specification.estimate.sample.layout.endogenous)
    levels = {name: level / regressors for name, level in thresholds.DIRECTION_LEVELS.items()}
    if not (rejected := specification.directions(levels)):
        return None
    share, shift = specification.together(rejected)
    if shift <= thresholds.SHIFT and share <= thresholds.EXPLAINED:
        return None
    return most_likely(specification.directions(dict.fromkeys(levels, 0.05)))


def specification_advice(estimate: Estimate, failed: Direction, stage_fails: bool) -> str:
    term, other = failed.term, failed.variable
    otherwise = "transform the outcome" if estimate.family.linear else "transform it"
    advice = {
        "regressor": f"add I({_quoted(term)}**2) to the formula, or {otherwise}",
        "controls": f"add I({_quoted(other)}**2) to the formula"
        if other
        else "add their squares and products to the formula",
        "interaction": f"add {_quoted(term)}:{_quoted(other)} to the formula"
        if other
        else "add its interactions to the formula",
        "latent": "see sensitivity(), and try another latent="
        if "latent" in estimate.method.options
        else f"try method={DEFAULT!r} with another latent=",
    }[failed.direction]
    if stage_fails:
        return f"Mend the first stage, which can cause this; if it stays, {advice}."
    return f"{advice[0].upper()}{advice[1:]}."


def _quoted(name: str) -> str:
    """As a formula spells it. A dummy stands for its whole factor."""
    name = name.partition("[T.")[0]
    if name.isidentifier() or name.endswith(")"):
        return name
    return f"({name.replace(':', ' * ')})" if ":" in name else f"`{name}`"


def p_in_words(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def instruments_disagree(fitted: Fitted) -> bool:
    if not fitted.overidentified:
        return False
    test = fitted.overidentification
    share = (test.statistic - test.df) / fitted.design.sample.cells.n
    return test.pvalue < thresholds.DISAGREEMENT_LEVEL and share > thresholds.DISAGREEMENT_SHARE


def model_warnings(fitted: Fitted) -> list[Warning]:
    estimate, texts = fitted.estimate, []
    if estimate.method.instrumental:
        if instruments_disagree(fitted):
            texts.append(
                f"The instruments disagree ({p_in_words(fitted.overidentification.pvalue)}), so "
                "some are invalid or the effect is not the same for all rows. Fit with each alone."
            )
    elif estimate.method.scored:
        for z, name in enumerate(estimate.sample.layout.endogenous_names):
            if (checks := check_stage(estimate, z, screen=True)).causes:
                texts.append(_stage_warning(name, checks))
            texts += [text for _, status, text in checks.units if status == "concern"]
        if failed := misspecified(Specification(estimate)):
            texts.append(
                f"The specification test rejects the model ({p_in_words(failed.pvalue)}), so the "
                f"estimate may be biased: most likely {failed}. "
                f"{specification_advice(estimate, failed, bool(texts))}"
            )
    return [ModelWarning(text) for text in texts]
