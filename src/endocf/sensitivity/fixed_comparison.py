"""OLS beside every applicable first stage, tie rule and model of the confounder.

The set of estimators depends on the data, and not on which of them the user fitted or on their
warnings. A short rule then sorts the comparison into one of four cases. Both are ours, and
docs/report.md describes them.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from itertools import combinations
from typing import NamedTuple

import numpy as np

from endocf.choices import FIRST_STAGES, TIES
from endocf.diagnostics.checks import about_the_model
from endocf.diagnostics.nonlinear_stages import has_few_values
from endocf.diagnostics.tie_rule import has_tie_rule, tied_share
from endocf.engine.scores import RankRule
from endocf.errors import InputError
from endocf.formula.focal_effect import FocalEffect, focal_effect
from endocf.inference.fitted import FittedModel
from endocf.inference.hypotheses import exogeneity_test
from endocf.margins.effect_estimates import effect_in
from endocf.methods import ADDITIVE, DEFAULT
from endocf.sensitivity.robustness import Variant

#: Two corrections disagree if they differ by this many times the larger of their standard errors.
DISAGREEMENT = 2
#: The level of the test of exogeneity.
LEVEL = 0.05
#: With a smaller share of tied observations, the tie rule does not get a row of its own.
_TIED = 0.01
_WEAK = "weak_identification", "functional_form"


class Agreement(Enum):
    """The four cases of the rule, in the order in which they are tried."""

    WEAK = "weakly identified"
    DISAGREE = "the corrections disagree"
    LIKE_OLS = "the corrections agree with OLS"
    UNLIKE_OLS = "the corrections agree with each other, but not with OLS"


class ComparedFit(NamedTuple):
    """One estimator's result for the effect."""

    label: str
    estimate: float
    std_error: float
    conf_low: float
    conf_high: float
    strength: float = np.nan  # F
    exogeneity_p: float = np.nan
    failed: tuple[str, ...] = ()  # the codes of the checks of the model that fail

    @property
    def is_weak(self) -> bool:
        return any(code in _WEAK for code in self.failed)


@dataclass(frozen=True)
class FixedComparison:
    effect: FocalEffect
    uncorrected: ComparedFit
    corrections: list[ComparedFit]
    own: ComparedFit  # the user's fit, which is one of the corrections

    @property
    def identified(self) -> list[ComparedFit]:
        """The corrections that are not weakly identified."""
        return [each for each in self.corrections if not each.is_weak]

    @property
    def case(self) -> Agreement:
        if self.own.is_weak:
            return Agreement.WEAK
        for first, second in combinations(self.identified, 2):
            limit = DISAGREEMENT * max(first.std_error, second.std_error)
            if abs(first.estimate - second.estimate) > limit:
                return Agreement.DISAGREE
        if self.own.exogeneity_p < LEVEL:
            return Agreement.UNLIKE_OLS
        return Agreement.LIKE_OLS


def label_of(fitted: FittedModel, which: int) -> str:
    """The estimator's name, with all that distinguishes it from the others in the comparison."""
    estimate = fitted.estimate
    rule = estimate.rank_rule
    parts = [estimate.label]
    if estimate.first_stages and estimate.sample.panel is None:
        parts.append(f"{estimate.first_stages[which]} first stage")
    if "ties" in estimate.method.options and estimate.takes_exact_values(which):
        if rule.average:
            parts.append("average ranks")
        if rule.cdf != RankRule().cdf:
            parts.append(f"distribution function {rule.cdf}")
    if rule.distribution != "normal":
        parts.append(f"{rule.distribution} confounder")
    return ", ".join(parts)


def _effect_in(fitted: FittedModel, effect: FocalEffect, which: int) -> dict[str, float]:
    """A linear model takes the means of the moderators as given, as F and ICON do."""
    if fitted.estimate.family.linear:
        effect = effect._replace(of_coefficients=fitted.effects[which])
    return effect_in(fitted, effect)


def _compared(fitted: FittedModel, which: int, effect: FocalEffect) -> ComparedFit:
    name = fitted.design.sample.layout.endogenous_names[which]
    others = set(fitted.design.sample.layout.endogenous_names) - {name}
    codes = (finding.code for finding in about_the_model(fitted) if finding.term not in others)
    return ComparedFit(
        label=label_of(fitted, which),
        **_effect_in(fitted, effect, which),
        strength=fitted.strength[name],
        exogeneity_p=exogeneity_test(fitted.estimate, robust=True, which=which).pvalue,
        failed=tuple(dict.fromkeys(codes)),
    )


def _variants(fitted: FittedModel, which: int) -> Iterator[Variant]:
    """Each first stage of npCF and the additive method, with the highest rank for ties."""
    estimate = fitted.estimate
    stages = list(estimate.first_stages)
    if not stages:
        stages = [FIRST_STAGES[0]] * len(fitted.effects)
    for stage in FIRST_STAGES:
        if stage != "discrete" or has_few_values(estimate.sample.basis, which):
            changed = [*stages[:which], stage, *stages[which + 1 :]]
            yield Variant("first stage", stage, DEFAULT, RankRule(), {"first_stage": changed})
    yield Variant("method", ADDITIVE, ADDITIVE, RankRule(), {})


def _under_both_tie_rules(fitted: FittedModel, which: int, n_boot: int) -> list[FittedModel]:
    estimate = fitted.estimate
    if not has_tie_rule(estimate, which) or tied_share(estimate, which) < _TIED:
        return [fitted]
    fits = []
    for ties in TIES:
        if ties == estimate.rank_rule.ties:
            fits.append(fitted)
            continue
        rule = replace(estimate.rank_rule, ties=ties)
        variant = Variant("ties", ties, fitted.method, rule, estimate.options)
        with suppress(InputError):
            fits.append(variant.fit(fitted, n_boot))
    return fits


def fixed_comparison(fitted: FittedModel, which: int, n_boot: int) -> FixedComparison:
    """The fit must have standard errors. `n_boot` is for estimators that have no analytic ones."""
    fits: dict[str, FittedModel] = {}
    for variant in _variants(fitted, which):
        with suppress(InputError):  # it does not apply to this model
            for each in _under_both_tie_rules(variant.fit(fitted, n_boot), which, n_boot):
                fits[label_of(each, which)] = each
    own_label = label_of(fitted, which)
    if own_label not in fits:
        for each in _under_both_tie_rules(fitted, which, n_boot):
            fits.setdefault(label_of(each, which), each)
    fits[own_label] = fitted

    effect = focal_effect(fitted.design, which)
    plain = fitted.uncorrected_alike
    rows = {label: _compared(each, which, effect) for label, each in fits.items()}
    uncorrected = ComparedFit(plain.estimate.label, failed=(), **_effect_in(plain, effect, which))
    return FixedComparison(effect, uncorrected, list(rows.values()), rows[own_label])
