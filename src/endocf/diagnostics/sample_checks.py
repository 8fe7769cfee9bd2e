"""The checks of the sample and of its covariance: dropped rows, clusters and failed draws."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from endocf.diagnostics.effective_size import groups_of
from endocf.findings import Finding
from endocf.fixed_effects.panel import nested
from endocf.formula.design import Design
from endocf.inference.analytic import fitted_exactly
from endocf.inference.bootstrap import failure, usable
from endocf.inference.fitted import FittedModel

_SHIFTED = re.compile(r"\b(lag|lead|diff)\(")
_LISTED = 20  # the most redundant columns that a warning names


def about_the_design(design: Design) -> Iterator[Finding]:
    yield from design.findings
    for reason, text in design.dropped.in_words(design.sample.cells.n).items():
        if "missing" in reason and any(map(_SHIFTED.search, design.sample.layout.written_names)):
            text += (
                " Lags, leads and differences cause missing values where a series starts or ends."
            )
        yield Finding("dropped_rows", text)
    dropped = design.redundant
    if dropped:
        listed = ", ".join(map(repr, dropped[:_LISTED]))
        if len(dropped) > _LISTED:
            listed += f" and {len(dropped) - _LISTED:,} more"
        yield Finding(
            "redundant_columns",
            f"Dropped {len(dropped):,} redundant column(s) that the formula generated: "
            f"{listed}. Each is zero, or collinear with "
            "the other columns or the absorbed effects. The remaining coefficients of its term "
            "are relative to it.",
        )


def _failed_draws(fitted: FittedModel, carried_by_few: Sequence[str]) -> str:
    sample = fitted.design.sample
    text = (
        f"{fitted.n_singular:,} of {len(fitted.draws):,} bootstrap draws "
        f"{failure(fitted.estimate)} and are left out of the standard errors."
    )
    names = [fitted.estimate.names[column] for column in sample.terms_without_variance]
    names += carried_by_few
    if names:
        groups = groups_of(sample.cells).plural
        text += f" They probably miss the few {groups} that carry the estimate for {names[0]!r}."
    else:
        text += (
            " The usual cause is a rare category, or a regressor that has more than two values in "
            "only a few observations."
        )
    if sample.cells.windows is not None and sample.layout.categories:
        text += " Blocks often miss a dummy for a year; in that case use cov='hac'."
    return text


def _without_variance(fitted: FittedModel) -> str:
    """Name the terms that lie within one cluster or period, and a covariance that suits them."""
    cells = fitted.design.sample.cells
    terms = fitted.design.sample.terms_without_variance
    timeline = fitted.design.timeline
    by_period = cells.windows is not None
    if timeline is not None and not by_period:
        by_period = any(nested(timeline.rank, way) for way in cells.ways)
    has_duplicates = timeline is not None and timeline.has_duplicates
    if by_period and timeline is not None and timeline.unit_name is not None:
        advice = (
            f"If the units are independent, cluster={timeline.unit_name!r} with the default cov "
            "gives standard errors for terms that vary over many units."
        )
    elif by_period and not has_duplicates:
        advice = (
            "With one observation in that period, only classical standard errors exist: "
            "method='ols' with cov='classical' assumes independent errors of equal variance."
        )
    else:
        advice = (
            "If the errors are independent within that group, cluster=[] with the default cov "
            "gives standard errors."
        )
    groups = "periods" if by_period else "clusters"
    return (
        f"{len(terms):,} term(s), such as {fitted.estimate.names[terms[-1]]!r}, are estimated from "
        f"single {groups}. This covariance cannot estimate their "
        f"variance, so they have no standard error. {advice}"
    )


def about_the_covariance(fitted: FittedModel, carried_by_few: Sequence[str]) -> Iterator[Finding]:
    """`carried_by_few` names the terms whose effective number of observations is small."""
    sample = fitted.design.sample
    if fitted.repaired:
        yield Finding(
            "repaired_covariance",
            "The two-way clustered covariance is not positive definite. In the directions where "
            "it fails, it takes the larger of the two one-way variances.",
        )
    if fitted.n_singular:
        yield Finding("failed_draws", _failed_draws(fitted, carried_by_few))
    if len(sample.terms_without_variance):
        yield Finding("no_standard_error", _without_variance(fitted))
    rhos = fitted.draws[usable(fitted.draws), sample.layout.n_regressors :]
    n_missing_rhos = np.isnan(rhos).any(axis=0).sum()
    if n_missing_rhos:
        yield Finding(
            "no_standard_error",
            f"{n_missing_rhos:,} control function(s) have no standard error, because some draws "
            "contain almost none of their group. The other terms' standard errors use every draw.",
        )
    if fitted.inference.cov != "analytic":
        return
    n_exact = fitted_exactly(fitted.estimate).sum()
    if n_exact:
        yield Finding(
            "exact_fit",
            f"{n_exact:,} observation(s) are fitted exactly, usually because each is alone in its "
            "category. The standard errors of those categories' dummies are too small.",
        )
