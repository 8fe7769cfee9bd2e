"""Check whether a flexible or discrete first stage suits the regressor. These checks are ours.

A nonlinear first stage can make a weakly identified effect look precise. The extra variation comes
from nonlinear functions of the covariates, which then serve as instruments. They are valid only if
the outcome is exactly linear in the covariates.
"""

from collections.abc import Iterator

import numpy as np

from endocf.diagnostics import thresholds
from endocf.engine.basis import Basis
from endocf.engine.estimate import estimate_of
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.inference.fitted import FittedModel
from endocf.inference.hypotheses import weak_below


def count_values(basis: Basis, which: int) -> int:
    return len(np.unique(basis.raw_endogenous[which]))


def has_few_values(basis: Basis, which: int) -> bool:
    """Whether an endogenous regressor counts as discrete."""
    most = min(thresholds.DISCRETE_VALUES, thresholds.DISCRETE_SHARE * basis.n)
    return count_values(basis, which) <= most


def many_values_findings(fitted: FittedModel) -> Iterator[Finding]:
    basis = fitted.design.sample.basis
    for which, stage in enumerate(fitted.estimate.first_stages):
        if stage == "discrete" and not has_few_values(basis, which):
            name = basis.layout.endogenous_names[which]
            yield Finding(
                "many_values",
                f"The discrete first stage is for a regressor with few values, but {name!r} has "
                f"{count_values(basis, which):,} in {basis.n:,} observations. The estimate may be "
                "biased, even if its standard error is small and no other check fails. See the "
                "comparison of the first stages in report().",
                term=name,
            )


def linear_strength(fitted: FittedModel, which: int) -> float:
    """F of an effect if its first stage were linear; zero if that identifies nothing."""
    estimate = fitted.estimate
    stages = list(estimate.first_stages)
    stages[which] = "linear"
    options = estimate.options | {"first_stage": stages}
    try:
        linear = estimate_of(estimate.sample, estimate.method, estimate.rank_rule, options)
    except InputError:  # as for a binary regressor
        return 0.0
    return float(fitted.strength_of(linear)[which])


def functional_form_findings(fitted: FittedModel) -> Iterator[Finding]:
    """Warn if a nonlinear first stage identifies an effect that the linear one does not."""
    estimate = fitted.estimate
    for which, stage in enumerate(estimate.first_stages):
        name = estimate.sample.layout.endogenous_names[which]
        threshold = weak_below(estimate.method)
        if stage == "linear":
            continue
        if np.isnan(fitted.strength[name]) or fitted.strength[name] < threshold:
            continue
        strength = linear_strength(fitted, which)
        text = (
            f"For {name!r}, F is {fitted.strength[name]:.1f} with the {stage} first stage, and "
            f"{strength:.1f} with the linear one."
        )
        if strength >= threshold:
            yield Finding("functional_form", text, "ok", name)
            continue
        yield Finding(
            "functional_form",
            f"{text} So the effect is identified only by nonlinear functions of the covariates, "
            "which act as instruments. The estimate is biased unless the outcome is exactly linear "
            "in the covariates. Treat the effect as weakly identified.",
            term=name,
        )
