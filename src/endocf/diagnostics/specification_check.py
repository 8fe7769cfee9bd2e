"""Decide whether the specification test calls for a warning, and give advice if it does."""

import numpy as np

from endocf.diagnostics import thresholds
from endocf.display.table import p_in_words
from endocf.engine.estimate import PointEstimate
from endocf.engine.method import ConfounderModel
from endocf.findings import Finding
from endocf.inference.specification import Direction, Specification, most_likely
from endocf.methods import DEFAULT


def misspecified(specification: Specification) -> Direction | None:
    """The most likely direction, if any rejects and the violation is large enough to matter."""
    if specification.estimate.smoothed:
        return None
    regressors = len(specification.estimate.sample.layout.endogenous)
    levels = {name: level / regressors for name, level in thresholds.DIRECTION_LEVELS.items()}
    if not (rejected := specification.directions(levels)):
        return None
    share, shift = specification.together(rejected)
    if shift <= thresholds.SHIFT and share <= thresholds.EXPLAINED:
        return None
    noise = specification.effect_noise
    if noise is not None:
        explained = share * specification.estimate.sample.basis.effective_n
        if explained < thresholds.NOISE_FACTOR * noise.noncentrality + thresholds.NOISE_MARGIN:
            return None
    return most_likely(specification.directions(dict.fromkeys(levels, 0.05)))


def specification_warnings(specification: Specification, stage_fails: bool) -> list[Finding]:
    """A concern, if the test finds a large violation. `stage_fails` changes the advice."""
    if not (failed := misspecified(specification)):
        return []
    text = (
        f"The specification test rejects the model ({p_in_words(failed.pvalue)}), most likely "
        f"because {failed}. As a result, the estimate may be biased. "
        f"{_advice(specification.estimate, failed, stage_fails)}"
    )
    return [Finding("specification", text, term=failed.term)]


def specification_findings(
    specification: Specification, stage_fails: bool
) -> tuple[float, list[Finding]]:
    """The joint test's p-value, and a finding for each endogenous regressor."""
    estimate = specification.estimate
    test, failed, findings = specification.result(), misspecified(specification), []
    for name in estimate.sample.layout.endogenous_names:
        own = test.directions[test.directions["term"] == name].dropna()
        each = ", ".join(f"{row.direction} {p_in_words(row.pvalue)}" for row in own.itertuples())
        text = "There are too few observations or clusters for a joint test."
        if not np.isnan(test.pvalue):
            text = f"The test of all added terms gives {p_in_words(test.pvalue)}."
        text += f" By kind of term: {each}." if each else ""
        status = "ok" if test.pvalue >= 0.05 else "note"
        if failed and failed.term == name:
            advice = _advice(estimate, failed, stage_fails)
            status, text = "concern", f"{text} Most likely {failed}. {advice}"
        elif estimate.smoothed:
            status, text = (
                "note",
                f"{text} The smoothing of this method makes the test reject anyway, so there is "
                "no warning.",
            )
        elif test.pvalue < 0.05 and not failed and specification.effect_noise is not None:
            text += " The noise in the estimated effects can explain that, so there is no warning."
        elif test.pvalue < 0.05 and not failed:
            text += " The violation is too small for a warning."
        findings.append(Finding("specification", text, status, name))
    return test.pvalue, findings


def _advice(estimate: PointEstimate, failed: Direction, stage_fails: bool) -> str:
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
    if (
        failed.direction == "latent"
        and estimate.method.confounder_model is ConfounderModel.ADDITIVE
    ):
        advice = "see robustness(), which has fits that assume other distributions"
    if stage_fails:
        return f"If this remains after you have fixed the first stage, {advice}."
    return f"{advice[0].upper()}{advice[1:]}."


def _quoted(name: str) -> str:
    """Write a column's name as a formula needs it. A dummy is replaced by its whole factor."""
    name = name.partition("[T.")[0]
    if name.isidentifier() or name.endswith(")"):
        return name
    return f"({name.replace(':', ' * ')})" if ":" in name else f"`{name}`"
