"""The diagnostics in plain words."""

import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

from endocf.core.estimate import Estimate
from endocf.diagnostics.instruments import examine_instruments
from endocf.diagnostics.measures import (
    depends,
    has_tie_rule,
    measure,
    shape_evidence,
    spread_evidence,
)
from endocf.display.table import Table, number
from endocf.inference.analytic import classical_covariance, robust_covariance
from endocf.inference.fitted import Fitted
from endocf.inference.hypotheses import exogeneity_test
from endocf.inference.strength import WEAK_IDENTIFICATION

_UNTESTABLE = "No check here can test the law of the latent error: see the sensitivity analysis."
_ASSUMED = "No check here can show that the instruments are valid."


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """What `Result.diagnose` returns. It prints, and shows in a notebook, in plain words.

    Attributes
    ----------
    table : DataFrame
        The numbers, one row for each endogenous regressor.
    findings : DataFrame
        Columns ``term``, ``check``, ``status`` (``ok``, ``concern`` or ``note``) and ``text``.
    verdict : str
    """

    table: pd.DataFrame
    findings: pd.DataFrame

    @property
    def verdict(self) -> str:
        return verdict(self.findings)

    def __repr__(self) -> str:
        lines = [textwrap.fill(self.verdict, 88)]
        for term, findings in self.findings.groupby("term", sort=False):
            lines += ["", str(term)]
            for _, check, status, text in findings.itertuples(index=False):
                head = f"  {status:<8} "
                lines.append(
                    textwrap.fill(f"{head}{check}. {text}", 88, subsequent_indent=" " * 11)
                )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return findings_table(self.findings).as_html()


def verdict(findings: pd.DataFrame) -> str:
    concerns = dict.fromkeys(findings.loc[findings["status"] == "concern", "check"].str.lower())
    limit = _ASSUMED if (findings["check"] == "Over-identification").any() else _UNTESTABLE
    if concerns:
        return f"Treat the estimate with caution. Concerns: {', '.join(concerns)}. {limit}"
    return f"No check speaks against the estimate. {limit}"


def findings_table(findings: pd.DataFrame) -> Table:
    blocks = [rows.to_numpy().tolist() for _, rows in findings.groupby("term", sort=False)]
    header = ["Term", "Check", "Status", "Finding"]
    return Table("", [header], blocks, [verdict(findings)], "lllw")


def diagnose(fitted: Fitted) -> Diagnostics:
    rows, findings = (examine_instruments if fitted.estimate.method.instrumental else _examine)(
        fitted
    )
    return Diagnostics(
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("term"),
        pd.DataFrame(findings, columns=["term", "check", "status", "text"]),
    )


def _examine(fitted: Fitted) -> tuple[dict[str, dict[str, float]], list[tuple[str, ...]]]:
    estimate, errors = fitted.estimate, np.sqrt(np.diag(fitted.covariance))
    layout = estimate.sample.layout
    ols = Estimate(estimate.sample)
    ols_errors = np.sqrt(np.diag(robust_covariance(ols, generated=False)))
    if np.isnan(errors).all():  # a fit without draws
        analytic = "analytic" in estimate.method.covariances
        covariance = (
            robust_covariance(estimate, generated=True)
            if analytic
            else classical_covariance(estimate)
        )
        errors = np.sqrt(np.diag(covariance))
    tests = {
        "exogeneity_p": exogeneity_test(estimate, robust=False).pvalue,
        "exogeneity_robust_p": exogeneity_test(estimate, robust=True).pvalue,
    }
    rows = {}
    findings: list[tuple[str, ...]] = []
    for z, (j, name) in enumerate(zip(layout.endogenous, layout.endogenous_names, strict=True)):
        against_ols = {
            "std_error": errors[j],
            "ols_estimate": ols.params[j],
            "se_inflation": errors[j] / ols_errors[j],
        }
        rows[name] = measure(estimate, z) | against_ols | tests
        found = _in_words(rows[name])
        findings += [(name, *f) for f in found if f[0] != "Ties" or has_tie_rule(estimate)]
    return rows, findings


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def _in_words(found: dict[str, float]) -> list[tuple[str, str, str]]:
    weak = found["strength"] < WEAK_IDENTIFICATION
    departure = max(abs(found["skewness"]), abs(found["excess_kurtosis"]) / 2)
    distance = "far from" if departure > 1 else "somewhat off" if departure > 0.3 else "close to"
    shift = abs(found["estimate_other_ties"] - found["estimate"]) / found["std_error"]
    correction = found["estimate"] - found["ols_estimate"]
    rejected = found["exogeneity_robust_p"] < 0.05

    def dependence(
        check: str, size: float, large: float, p: float, text: str
    ) -> tuple[str, str, str]:
        if np.isnan(p):
            return check, "ok", "There are no controls for it to depend on."
        if not np.isfinite(size):
            return check, "note", "The sample is too small or too coarse to tell."
        text = f"{text} ({_p(p)})."
        if depends(size, large, p):
            harm = "The method assumes no difference, so the estimate may be biased."
            return check, "concern", f"{text} {harm}"
        if size > large:
            return check, "note", f"{text} That is large, but could be chance."
        return check, "ok", text

    return [
        (
            "Non-normality",
            "note",
            f"The first-stage residual is {distance} normal in shape: skewness "
            f"{found['skewness']:.2f}, excess kurtosis {found['excess_kurtosis']:.2f} "
            f"(Jarque-Bera {_p(found['normality_p'])}).",
        ),
        (
            "Identification",
            "concern" if weak else "ok",
            f"The other regressors explain {found['control_r2']:.1%} of the control. What is left "
            f"gives F = {found['strength']:.1f}, {'below' if weak else 'above'} the threshold of "
            f"{WEAK_IDENTIFICATION}." + " The estimate leans towards OLS." * bool(weak),
        ),
        (
            "Precision",
            "note",
            f"The standard error is {found['se_inflation']:.1f} times that of OLS.",
        ),
        dependence(
            "Spread",
            *spread_evidence(found),
            f"The residual's standard deviation differs by a factor of {found['spread_ratio']:.2f} "
            "between the fifths of the sample where the controls predict the most and the least",
        ),
        dependence(
            "Shape",
            *shape_evidence(found),
            f"The residual's skewness differs by {found['skewness_gap']:.2f} between the fifths of "
            "the sample where the controls predict the most and the least",
        ),
        (
            "Ties",
            "ok" if shift <= 1 else "concern",
            f"{found['tied_share']:.1%} of rows share their score with another. The other tie rule "
            + (
                f"gives {number(found['estimate_other_ties'])}, a shift of {shift:.1f} standard "
                "errors."
                if np.isfinite(shift)
                else "gives no estimate to compare with."
            ),
        ),
        (
            "Exogeneity",
            "note",
            f"The correction moves the coefficient by {number(correction)}, from "
            f"{number(found['ols_estimate'])} to {number(found['estimate'])}. The robust test "
            f"{'rejects' if rejected else 'does not reject'} exogeneity at 5% "
            f"({_p(found['exogeneity_robust_p'])}; classical {_p(found['exogeneity_p'])}).",
        ),
    ]
