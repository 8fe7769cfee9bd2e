"""Decide whether the specification test calls for a warning, and give advice if it does."""

import numpy as np

from endocf.diagnostics import thresholds
from endocf.diagnostics.added_term_advice import interaction, next_power
from endocf.display.table import p_in_words
from endocf.engine.estimate import PointEstimate
from endocf.findings import Finding, Status
from endocf.inference.specification import Direction, Specification, SpecificationTest, most_likely


def misspecified(specification: Specification) -> Direction | None:
    """The most likely direction, if any rejects and the violation is large enough to matter."""
    if specification.estimate.smoothed:
        return None
    regressors = len(specification.estimate.sample.layout.endogenous)
    levels = {name: level / regressors for name, level in thresholds.DIRECTION_LEVELS.items()}
    rejected = specification.directions(levels)
    if not rejected:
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
    failed = misspecified(specification)
    if not failed:
        return []
    text = (
        f"The specification test rejects the model ({p_in_words(failed.pvalue)}), most likely "
        f"because {failed}. As a result, the estimate may be biased. "
        f"{_advice(specification.estimate, failed, stage_fails)}"
    )
    return [Finding("specification", text, term=failed.term)]


def specification_findings(
    specification: Specification, test: SpecificationTest, stage_fails: bool
) -> list[Finding]:
    """A finding for each endogenous regressor. `test` is the result of `specification`."""
    estimate = specification.estimate
    failed = misspecified(specification)
    findings = []
    for name in estimate.sample.layout.endogenous_names:
        text = _p_values_in_words(test, name)
        status: Status = "ok" if test.pvalue >= 0.05 else "note"
        if failed and failed.term == name:
            status = "concern"
            text += f" Most likely {failed}. {_advice(estimate, failed, stage_fails)}"
        elif estimate.smoothed:
            status = "note"
            text += (
                " The smoothing of this method makes the test reject anyway, so there is "
                "no warning."
            )
        elif test.pvalue < 0.05 and not failed and specification.effect_noise is not None:
            text += " The noise in the estimated effects can explain that, so there is no warning."
        elif test.pvalue < 0.05 and not failed:
            text += " The violation is too small for a warning."
        findings.append(Finding("specification", text, status, name))
    return findings


def _p_values_in_words(test: SpecificationTest, name: str) -> str:
    """The p-value of the joint test, and those of the directions of one endogenous regressor."""
    if np.isnan(test.pvalue):
        text = "There are too few observations or clusters for a joint test."
    else:
        text = f"The test of all added terms gives {p_in_words(test.pvalue)}."
    directions = test.directions[test.directions["term"] == name].dropna()
    by_kind = [f"{row.direction} {p_in_words(row.pvalue)}" for row in directions.itertuples()]
    if by_kind:
        text += f" By kind of term: {', '.join(by_kind)}."
    return text


def _advice(estimate: PointEstimate, failed: Direction, stage_fails: bool) -> str:
    caveat = "The failure of the first stage can also cause this. " if stage_fails else ""
    if failed.direction == "latent":
        analysis = "sensitivity()" if "latent" in estimate.method.options else "robustness()"
        return f"{caveat}Report the estimates under other distributions, which {analysis} gives."
    if failed.direction == "interaction":
        term = interaction(estimate.sample.layout.names, failed.term, failed.variable)
    elif failed.direction == "regressor":
        term = next_power(estimate.sample, failed.term)
    else:
        term = next_power(estimate.sample, failed.variable)
    if term is None:
        return (
            f"{caveat}No single further term is likely to fix that. Check whether the conclusion "
            "is the same in subsamples."
        )
    return f"{caveat}Add {term} to the formula if that is plausible, and report both fits."
