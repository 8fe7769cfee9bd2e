"""When the specification test fails by a margin that matters, and what to do then."""

from endocf.core.estimate import Estimate
from endocf.core.method import Story
from endocf.diagnostics import thresholds
from endocf.inference.specification import Direction, Specification, most_likely
from endocf.methods import DEFAULT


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
    if failed.direction == "latent" and estimate.method.story is Story.SUM:
        advice = "see robustness(), which has fits that assume other laws"
    if stage_fails:
        return f"Mend the first stage, which can cause this; if it stays, {advice}."
    return f"{advice[0].upper()}{advice[1:]}."


def _quoted(name: str) -> str:
    """As a formula spells it. A dummy stands for its whole factor."""
    name = name.partition("[T.")[0]
    if name.isidentifier() or name.endswith(")"):
        return name
    return f"({name.replace(':', ' * ')})" if ":" in name else f"`{name}`"
