"""A fit with one thing changed: the first stage, the method, the tie rule or the latent law."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from scipy import stats

from endocf.core.choices import FIRST_STAGES, TIES
from endocf.core.estimate import Estimate
from endocf.core.scores import LatentQuantile, Scoring
from endocf.design.options import check_whole_units
from endocf.errors import InputError
from endocf.inference.fitted import Fitted
from endocf.methods import DEFAULT, METHODS
from endocf.methods.support import check_options

_LAWS = {
    "skewness 0.5": stats.pearson3(0.5),
    "skewness -0.5": stats.pearson3(-0.5),
    "t(5)": stats.t(5),
}


class Variant(NamedTuple):
    change: str
    name: str
    method: str
    scoring: Scoring
    options: dict[str, Any]
    given: list[str]  # the options of `fit` that it stands for


def variants(fitted: Fitted, z: int) -> Iterator[Variant]:
    """Each changes one thing. What the fit's method has no choice of is varied in the default's."""
    estimate = fitted.estimate
    scoring, count = estimate.scoring, len(estimate.sample.layout.endogenous)

    def variant(change: str, name: str, option: str, new: Scoring, **options: Any) -> Variant:
        if option in estimate.method.options:
            return Variant(change, name, fitted.method, new, estimate.options | options, [option])
        return Variant(
            change, f"{name} ({METHODS[DEFAULT].label})", DEFAULT, new, options, [option]
        )

    stages = list(estimate.options.get("first_stage", [FIRST_STAGES[0]] * count))
    for stage in FIRST_STAGES:
        if stage != stages[z]:
            plain = Scoring(quantile=scoring.quantile) if stage == "discrete" else scoring
            changed = [*stages[:z], stage, *stages[z + 1 :]]
            yield variant("first stage", stage, "first_stage", plain, first_stage=changed)
    for name, method in METHODS.items():
        if name != fitted.method and method.corrects:
            rule = Scoring(scoring.ties, scoring.cdf) if "cdf" in method.options else Scoring()
            yield Variant("method", method.label, name, rule, {}, [])
    for ties in TIES:
        if ties != scoring.ties:
            yield variant("ties", ties, "ties", replace(scoring, ties=ties))
    laws = _LAWS | ({"normal": stats.norm()} if scoring.law != "normal" else {})
    for name, law in laws.items():
        yield variant("latent law", name, "latent", replace(scoring, quantile=LatentQuantile(law)))


def refit(fitted: Fitted, variant: Variant, n_boot: int) -> Fitted:
    sample, method = fitted.design.sample, METHODS[variant.method]
    shared = {
        "family": not sample.family.linear,
        "weights": sample.cells.row_weight is not None,
        "absorb": sample.panel is not None,
        "instruments": sample.layout.n_instruments > 0,
    }
    given = [*variant.given, *(option for option, used in shared.items() if used)]
    check_options(variant.method, given, method.covariances[0])
    if variant.change == "ties" and variant.scoring.smooth:
        raise InputError("cdf='kernel' uses no ranks.")
    estimate = Estimate(sample, method, variant.scoring, **variant.options)
    if estimate.regression.controls.slow and not estimate.has_analytic:
        raise InputError("Its draws would be slow on so many rows. Fit it by itself.")
    if sample.cells.crossed is not None and not estimate.has_analytic:
        raise InputError("It has no analytic errors, which two-way clusters need.")
    cov = "analytic" if estimate.has_analytic else "bootstrap"
    if cov == "bootstrap" or method.story:
        check_whole_units(sample, "Its standard errors must allow for")
    inference = replace(fitted.inference, cov=cov, n_boot=n_boot)
    found = inference.run(estimate)
    return Fitted(
        fitted.formula, variant.method, fitted.named, fitted.design, estimate, inference, *found
    )
