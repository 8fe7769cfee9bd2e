"""The checks of one endogenous regressor's first stage, and their findings in words.

One of them measures coarseness: how much of the latent error the regressor's tied values hide.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from endocf.diagnostics import thresholds
from endocf.diagnostics.dependence import FEATURES, Dependence, dependence
from endocf.diagnostics.panel_checks import (
    effect_spread_findings,
    logarithm_advice,
    unit_findings,
)
from endocf.display.table import p_in_words
from endocf.engine.basis import Basis
from endocf.engine.estimate import PointEstimate
from endocf.engine.intervals import density
from endocf.engine.method import ConfounderModel, RanksRegressors
from endocf.findings import Finding, Status

_COMPARE = (
    "Report the comparison of all first stages, which report() gives. Another first stage may "
    "remove this warning without removing the bias."
)


class Coarseness(NamedTuple):
    hidden_share: float  # of the latent error's variance, which the ties hide
    n_values: int  # the number of distinct values of the regressor


def too_coarse(basis: Basis, hidden: float) -> bool:
    """Whether to warn if ties lose this share of the latent variance."""
    return hidden > max(thresholds.HIDDEN_SHARE, thresholds.HIDDEN_ROWS / basis.effective_n)


def coarseness(basis: Basis, which: int) -> Coarseness:
    """The share of the latent variance that ties lose, and the number of distinct values.

    Each value corresponds to an interval of z's normal score. The variance within those intervals
    is divided by the variance of the score that the covariates do not explain. This measure is
    ours.
    """
    values = basis.raw_endogenous[which]
    ordered = np.sort(values)
    is_new_value = np.append(True, ordered[1:] > ordered[:-1])
    if is_new_value.sum() == basis.n:
        return Coarseness(0.0, basis.n)
    level = ordered[is_new_value].searchsorted(values)
    counts = np.bincount(level, basis.weight)
    shares = counts / basis.n

    # The mean and the variance of a standard normal variable within each value's interval.
    inner_edges = ndtri(np.minimum(counts.cumsum()[:-1] / basis.n, 1 - 1e-16))
    edges = np.concatenate([[-40], inner_edges, [40]])  # the density is zero at ±40
    heights = density(edges)
    means = -np.diff(heights) / shares
    variance_within = shares * (1 - means * means) - np.diff(edges * heights)
    is_tied = np.bincount(level, basis.counts) > 1
    lost = float(variance_within[is_tied].sum())

    scores = means[level]
    explained = np.square(basis.first_stage_vectors @ (scores * basis.share)).sum()
    if basis.panel is not None:
        explained += basis.mean(np.square(scores - basis.panel.demean(scores, basis.weight)))
    unexplained = max(1 - float(explained), 1e-12)
    return Coarseness(min(lost / unexplained, 1.0), len(counts))


def ties_in_words(basis: Basis, which: int, values: int) -> str:
    """Why a regressor with this many distinct `values` has many ties."""
    if values <= thresholds.DISCRETE_VALUES:
        return f"it takes only {values:,} values"
    _, level = np.unique(basis.raw_endogenous[which], return_inverse=True)
    shares = np.bincount(level, basis.share)
    top_share = np.sort(shares)[-5:].sum()
    return f"it is bunched, with {top_share:.0%} of the observations at five values"


class StageChecks(NamedTuple):
    """The results of the checks of one first stage. One that does not apply is None or absent."""

    term: str
    coarseness: Coarseness | None
    dependence: dict[str, Dependence]
    causes: dict[str, str]  # for the checks that fail, keyed by "coarseness" or the feature
    advice: str
    units: list[Finding]  # the findings of a panel's own checks

    @property
    def fail(self) -> bool:
        return bool(self.causes) or any(each.status == "concern" for each in self.units)


def check_stage(estimate: PointEstimate, which: int, *, screen: bool = False) -> StageChecks:
    """Check for coarseness, for dependence on the covariates, and a panel's own assumptions.

    With `screen`, a feature that clearly needs no warning gets no numbers, which is faster.
    """
    estimate = estimate.for_checks()
    sample = estimate.sample
    error = estimate.stage_error(which)
    causes = {}

    coarse = None
    is_bunched = False
    if estimate.takes_exact_values(which) or sample.panel:
        coarse = coarseness(sample.basis, which)
        is_bunched = coarse.n_values > thresholds.DISCRETE_VALUES
        if too_coarse(sample.basis, coarse.hidden_share):
            causes["coarseness"] = (
                f"{ties_in_words(sample.basis, which, coarse.n_values)}, so that ties hide "
                f"{coarse.hidden_share:.1%} of the confounder's variance"
            )

    by_feature = {}
    if error:
        for found in dependence(sample, which, error, screen=screen):
            by_feature[found.feature] = found
            if found.matters(len(sample.layout.endogenous)):
                causes[found.feature] = _dependence_in_words(estimate, found)

    panel_findings = []
    if sample.panel and error:
        # GP and 2sCOPE assume that their control function is the error, and not the residual.
        if isinstance(estimate.control_functions, RanksRegressors):
            residual = error.values
        else:
            residual = sample.basis.residuals[which]
        panel_findings = unit_findings(
            sample, sample.panel, which, residual, serial=estimate.method.deconvolves
        )
        if estimate.method.deconvolves:
            panel_findings += effect_spread_findings(sample, sample.panel, which)

    return StageChecks(
        term=sample.layout.endogenous_names[which],
        coarseness=coarse,
        dependence=by_feature,
        causes=causes,
        advice=_stage_advice(estimate, which, causes, bunched=is_bunched),
        units=panel_findings,
    )


def _dependence_in_words(estimate: PointEstimate, found: Dependence) -> str:
    if found.feature == "mean" and estimate.method.confounder_model is None:
        return f"its control function still depends on {found.variable}"
    return f"the {found.feature} of its first-stage error depends on {found.variable}"


def _stage_advice(
    estimate: PointEstimate, which: int, causes: dict[str, str], *, bunched: bool
) -> str:
    if not causes:
        return ""
    if bunched and "coarseness" in causes:
        advice = (
            "A transformation does not remove ties. If these values are set by a rule, such as "
            "list prices, the regressor may not follow the confounder there."
        )
        if estimate.sample.panel is None and estimate.method.normal_scores:
            advice += f" {_COMPARE}"
        return advice
    transform = logarithm_advice(estimate.sample.basis, which)
    if estimate.method.confounder_model is ConfounderModel.ADDITIVE:
        if "coarseness" in causes:
            return "Rounding alone does little harm, but bunching, floors and ceilings do."
        return (
            "That is harmless if it comes from the exogenous component, but the data cannot "
            "separate that from the confounder. Add terms to the formula, or fit the groups that "
            f"differ separately.{transform}"
        )
    if estimate.sample.panel is None:
        return _COMPARE
    if set(causes) == {"coarseness"}:
        return "With absorbed effects, no first stage allows for that."
    return (
        "With absorbed effects there is no other first stage. If the formula lacks a nonlinear "
        f"term of that covariate, add it.{transform}"
    )


def stage_warnings(checks: StageChecks) -> list[Finding]:
    """One concern for all failed checks, with the code of the first, and a panel's concerns."""
    found = [finding for finding in checks.units if finding.status == "concern"]
    if not checks.causes:
        return found
    causes = list(checks.causes.values())[:2]  # later causes mostly follow from these
    text = (
        f"The first stage does not fit {checks.term!r}: {', and '.join(causes)}. As a result, "
        f"the estimate may be biased. {checks.advice}"
    )
    first_code = next(iter(checks.causes))
    return [Finding(first_code, text, term=checks.term), *found]


def stage_numbers(checks: StageChecks) -> dict[str, float]:
    numbers = {"hidden_share": checks.coarseness.hidden_share if checks.coarseness else np.nan}
    for feature in FEATURES:
        found = checks.dependence.get(feature)
        numbers[f"{feature}_check_p"] = found.p_value if found else np.nan
        numbers[f"{feature}_check_share"] = found.share if found else np.nan
    return numbers


def _stage_finding(checks: StageChecks, code: str, text: str, status: Status = "ok") -> Finding:
    """The finding of one check. Only the last that fails gives the consequence and the advice."""
    if code in checks.causes:
        text += f" The check fails for {checks.term!r}: {checks.causes[code]}."
        status = "concern"
        if code == list(checks.causes)[-1]:
            text += f" As a result, the estimate may be biased. {checks.advice}"
    return Finding(code, text, status, checks.term)


def coarseness_findings(checks: StageChecks) -> list[Finding]:
    if not checks.coarseness:
        return []
    hidden, values = checks.coarseness
    text = "The method needs a nearly continuous regressor"
    if "coarseness" not in checks.causes:
        text = (
            f"The regressor takes {values:,} values, and ties hide {hidden:.1%} of the "
            "confounder's variance"
        )
    return [_stage_finding(checks, "coarseness", f"{text}.")]


def stage_findings(checks: StageChecks, measured: dict[str, float]) -> list[Finding]:
    """A finding for every check, passed or failed.

    `measured` is the result of `residual_statistics.measure`, or is empty for an IV method.
    """
    findings = coarseness_findings(checks)
    features = FEATURES if measured else tuple(checks.dependence)
    for feature in features:
        found = checks.dependence.get(feature)
        status: Status = "ok"
        if found is None:
            text = "This is not checked, because this first stage has no single error term."
            status = "note"
        elif np.isnan(found.p_value):
            text = "There are no covariates on which it could depend."
        else:
            text = (
                f"The test of whether the first-stage error's {feature} depends on the "
                f"covariates gives {p_in_words(found.p_value)} (R² = {found.share:.3f})."
            )
            text += _contrast_in_words(feature, measured)
            if feature not in checks.causes and found.p_value < 0.05:
                text += " That is too small or too uncertain for a warning."
                status = "note"
        findings.append(_stage_finding(checks, feature, text, status))
    return findings + checks.units


def _contrast_in_words(feature: str, measured: dict[str, float]) -> str:
    """A sentence on how much the residual's spread or shape varies; empty if that is unknown."""
    if feature == "spread":
        phrase = "standard deviation differs by a factor of"
        size = measured.get("spread_ratio", np.nan)
    elif feature == "shape":
        phrase = "skewness differs by"
        size = measured.get("skewness_gap", np.nan)
    else:
        return ""
    if not np.isfinite(size):
        return ""
    return (
        f" The residual's {phrase} {size:.2f} between the fifths of the sample in which it is "
        "predicted to be highest and lowest."
    )
