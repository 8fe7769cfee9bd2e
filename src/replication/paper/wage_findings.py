"""Judge what the paper's Section 5 says about the wage regression, on every real sample.

A finding that holds in another sample supports the paper's conclusion. It never counts as the
reproduction of a published number; `verdicts.py` judges those.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from replication.files import one, pick
from replication.formatting import Results
from replication.paper.ties import TIE_RULES, columns_under
from replication.paper.wage_fits import largest_change
from replication.performance import CRITICAL

RULE = (
    "Where the paper states a direction or a limit, a finding holds if our value meets it. A size "
    "that depends on the wages may differ from the published one by a factor of 2, because the "
    "samples differ. Numbers that depend mainly on the regressors must be closer: the ratio of "
    "the standard errors within a factor of 1.25, and the correlation and the first stage's R² "
    "within 0.05. A coefficient barely changes if it moves by at most 10%. We had seen estimates "
    "from two of the samples before we set these limits, so this is not a blind test."
)


class Criterion(NamedTuple):
    """The values of ours for which a finding holds."""

    words: str
    limits: Callable[[float], tuple[float, float]]  # the lowest and highest, given the published


def _within_factor(factor: float) -> Criterion:
    def limits(published: float) -> tuple[float, float]:
        low, high = sorted([published / factor, published * factor])
        return low, high

    return Criterion(f"within a factor of {factor:g}", limits)


def _below(limit: float) -> Criterion:
    return Criterion(f"below {limit:g}", lambda published: (-np.inf, limit))


def _above(limit: float) -> Criterion:
    return Criterion(f"above {limit:.3g}", lambda published: (limit, np.inf))


_CLOSE = Criterion("within 0.05", lambda published: (published - 0.05, published + 0.05))


class Finding(NamedTuple):
    name: str
    quantity: str
    value: Callable[[pd.DataFrame], float]  # of one sample's fits, indexed by the name of the fit
    criterion: Criterion
    decimals: int = 3


def _value_of(fit: str, column: str) -> Callable[[pd.DataFrame], float]:
    return lambda fits: fits.loc[fit, column]


def _minus_ols(fit: str, column: str) -> Callable[[pd.DataFrame], float]:
    return lambda fits: fits.loc[fit, column] - fits.loc["ols", column]


def _2scope_over_npcf(column: str) -> Callable[[pd.DataFrame], float]:
    return lambda fits: fits.loc["2scope", column] / fits.loc["npcf", column]


def _t_of_rho(fits: pd.DataFrame) -> float:
    return abs(fits.loc["npcf", "rho"] / fits.loc["npcf", "rho_std_error"])


FINDINGS = [
    Finding("npcf_lowers_return", "γ of npCF minus OLS", _minus_ols("npcf", "estimate"), _below(0)),
    Finding("npcf_rho_sign", "ρ of npCF, sign", _value_of("npcf", "rho"), _above(0)),
    Finding("npcf_rho_size", "ρ of npCF, size", _value_of("npcf", "rho"), _within_factor(2)),
    Finding("npcf_rho_significant", "|t| of npCF's ρ", _t_of_rho, _above(CRITICAL), 1),
    Finding(
        "other_coefficients",
        "Largest relative change in β",
        _value_of("npcf", "largest_change"),
        _below(0.1),
    ),
    Finding(
        "correlation", "Correlation of z and its control", _value_of("npcf", "correlation"), _CLOSE
    ),
    Finding("first_stage_r2", "R² of the first stage", _value_of("npcf", "first_stage_r2"), _CLOSE),
    Finding(
        "2scope_over_npcf", "γ of 2sCOPE over npCF", _2scope_over_npcf("estimate"), _below(0.5), 2
    ),
    Finding(
        "std_error_ratio",
        "Std. error, 2sCOPE over npCF",
        _2scope_over_npcf("std_error"),
        _within_factor(1.25),
        2,
    ),
    Finding("2scope_rho_sign", "ρ of 2sCOPE, sign", _value_of("2scope", "rho"), _above(0)),
    Finding("2scope_rho_size", "ρ of 2sCOPE, size", _value_of("2scope", "rho"), _within_factor(2)),
    Finding(
        "2scope_intercept",
        "Intercept of 2sCOPE minus OLS",
        _minus_ols("2scope", "intercept"),
        _within_factor(2),
        2,
    ),
    Finding(
        "2scope_r2",
        "R² of 2sCOPE minus OLS",
        _minus_ols("2scope", "rsquared"),
        _within_factor(2),
        4,
    ),
]


def published_fits(results: Results) -> pd.DataFrame:
    """The paper's Table 3 and its text, with the columns of our own fits.

    The table prints its standard errors with one digit, so we divide each estimate by its t.
    """
    table = pick(results["published_table3"], relation="equals")

    def by_method_and_term(statistic: str) -> pd.DataFrame:
        rows = pick(table, statistic=statistic)
        return rows.pivot(index="method", columns="term", values="value")

    estimates = by_method_and_term("estimate")
    t = by_method_and_term("statistic")
    params = estimates.drop(columns=["rho[educ]", "R-squared"])
    fits = pd.DataFrame(
        {
            "estimate": estimates["educ"],
            "std_error": estimates["educ"] / t["educ"],
            "intercept": estimates["Intercept"],
            "rsquared": estimates["R-squared"],
            "rho": estimates["rho[educ]"],
            "rho_std_error": estimates["rho[educ]"] / t["rho[educ]"],
            "largest_change": params.apply(largest_change, axis=1, ols=params.loc["ols"]),
        }
    )
    for name in ("correlation", "first_stage_r2"):
        fits.loc["npcf", name] = one(results["published_text"], name=name)["value"]
    return fits


def wage_findings(results: Results) -> pd.DataFrame:
    """A row for each finding, sample and tie rule."""
    paper = published_fits(results)
    rows = []
    for finding in FINDINGS:
        published = round(finding.value(paper), 12)  # 0.072 - 0.083 is not exact in binary
        low, high = finding.criterion.limits(published)
        for sample, fits in results["wage_fits"].groupby("sample", sort=False):
            for ties in TIE_RULES:
                ours = finding.value(columns_under(fits, ties).set_index("fit"))
                rows.append([finding.name, sample, ties, published, ours, bool(low < ours < high)])
    return pd.DataFrame(rows, columns=["finding", "sample", "ties", "published", "ours", "holds"])
