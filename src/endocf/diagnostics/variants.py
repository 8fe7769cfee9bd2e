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
from endocf.inference.bootstrap import is_slow
from endocf.inference.fitted import Fitted
from endocf.methods import DEFAULT, METHODS
from endocf.methods.rules import Options, checked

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
    options: dict[str, Any]  # the method's own

    def fit(self, fitted: Fitted, n_boot: int) -> Fitted:
        """Refit with analytic standard errors, or else with `n_boot` draws; or say why not."""
        sample, method = fitted.design.sample, METHODS[self.method]
        options = Options(
            self.method,
            sample.family,
            first_stages=tuple(self.options.get("first_stage", ())),
            ties=self.scoring.ties,
            cdf=self.scoring.cdf,
            cluster_ways=len(sample.cells.ways),
            absorb=sample.panel is not None,
            weights=sample.cells.row_weight is not None,
            instruments=sample.layout.n_instruments > 0,
            latent=self.change == "latent law",
        )
        cov = checked(options, preferred="analytic")[0].cov
        estimate = Estimate(sample, method, self.scoring, **self.options)
        if is_slow(estimate):
            raise InputError("Its draws would be slow on so many rows. Fit it by itself.")
        if cov == "bootstrap" or method.story:
            check_whole_units(sample, "Its standard errors must allow for")
        return fitted.refit(replace(fitted.inference, cov=cov, n_boot=n_boot), estimate)


def variants(fitted: Fitted, which: int) -> Iterator[Variant]:
    """Yield the variants of a fit, each of which changes one thing.

    What the fit's method has no choice of is varied in the default method.
    """
    estimate = fitted.estimate
    scoring, count = estimate.scoring, len(estimate.sample.layout.endogenous)

    def variant(change: str, name: str, option: str, new: Scoring, **options: Any) -> Variant:
        if option in estimate.method.options:
            return Variant(change, name, fitted.method, new, estimate.options | options)
        return Variant(change, f"{name} ({METHODS[DEFAULT].label})", DEFAULT, new, options)

    stages = list(estimate.options.get("first_stage", [FIRST_STAGES[0]] * count))
    for stage in FIRST_STAGES:
        if stage != stages[which]:
            plain = Scoring(quantile=scoring.quantile) if stage == "discrete" else scoring
            changed = [*stages[:which], stage, *stages[which + 1 :]]
            yield variant("first stage", stage, "first_stage", plain, first_stage=changed)
    for name, method in METHODS.items():
        if name != fitted.method and method.corrects:
            rule = Scoring(scoring.ties, scoring.cdf) if "cdf" in method.options else Scoring()
            yield Variant("method", method.label, name, rule, {})
    for ties in TIES:
        if ties != scoring.ties:
            yield variant("ties", ties, "ties", replace(scoring, ties=ties))
    laws = _LAWS | ({"normal": stats.norm()} if scoring.law != "normal" else {})
    for name, law in laws.items():
        yield variant("latent law", name, "latent", replace(scoring, quantile=LatentQuantile(law)))
