"""Find effects with so few rows a level that the residual is not the error. This check is ours."""

from collections import Counter

from endocf.core.estimate import Estimate
from endocf.diagnostics.thresholds import SHORT_LEVELS
from endocf.findings import Finding
from endocf.methods import DEFAULT


def _short(levels: int, n: int) -> bool:
    """Whether the bias, of order 1/(rows a level), matters beside a standard error, 1/√n."""
    return n / levels < min(SHORT_LEVELS, n**0.5)


def short_levels(estimate: Estimate) -> list[Finding]:
    layout, panel, n = estimate.sample.layout, estimate.sample.panel, estimate.sample.cells.n
    if not estimate.method.normal_scores:
        return []
    advice = "Take it out of the formula and name it in absorb="
    if "absorb" not in estimate.method.options:
        advice += f", with method={DEFAULT!r}"
    dummies = Counter(term for j, term in layout.categories.items() if j in layout.exogenous)
    levels = {term: columns + 1 for term, columns in dummies.items()}
    if panel is not None:
        advice = f"npCF allows for that in one effect alone, here {panel.units.name!r}"
        levels |= {effect.name: len(effect.labels) for effect in panel.distinct[1:]}
    return [
        Finding(
            "short_levels",
            f"{name!r} has {n / count:.1f} rows a level, so few that the residual is not the "
            f"first-stage error, and the estimate may be biased by as much as OLS's. {advice}.",
        )
        for name, count in levels.items()
        if _short(count, n)
    ]
