"""The diagnostics of a fit: every check of checks.py, in numbers and words."""

import textwrap
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from endocf.diagnostics.checks import CHECKS
from endocf.diagnostics.confounder_check import confounder_p_value
from endocf.diagnostics.context import Context, Numbers
from endocf.diagnostics.first_stage_checks import stage_numbers
from endocf.display.frames import with_object_text
from endocf.display.table import Table
from endocf.findings import PRINTED_AS, Finding
from endocf.inference.fitted import FittedModel

_UNTESTABLE = (
    "The checks cannot prove that the model is true. They often miss a slightly skewed "
    "confounder, or one that enters the regressor differently than the method assumes. "
    "robustness() shows how much these assumptions matter."
)
_SHOWN = ["term", "check", "status", "text"]
_ASSUMED = "No check here can show that the instruments are valid."
_UNCORRECTED = (
    "This fit makes no correction, and no check can show that its regressors are exogenous."
)
#: `fit` warns about these, but they are no reason to doubt the estimate.
_HARMLESS = "dropped_rows", "redundant_columns", "ignored_option"
#: The findings that come first for each term, by their position.
_OVERVIEW = {"non_normality": 0, "weak_identification": 1, "precision": 2}


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """What `Result.diagnose` returns. It prints, and shows in a notebook, in plain words.

    Attributes
    ----------
    table : DataFrame
        The numbers, one row for each corrected regressor. If it has powers or interactions, its F,
        estimates and standard errors are those of its average effect on the linear index.

        - The residual's shape: ``skewness``, ``excess_kurtosis`` and ``normality_p``.
        - Identification and precision: ``control_r2``, ``strength``, ``std_error``, and
          ``se_inflation`` relative to the robust standard error of OLS.
        - ``effective_number``: how many clusters, blocks or observations carry the estimate.
        - The checks: ``hidden_share``, ``specification_p``, ``story_p``, and ``mean_check_p`` and
          ``mean_check_share``, with the same two for ``spread`` and ``shape``.
        - Contrasts between the top and the bottom fifth of the sample, whose p-values ignore
          clusters: ``spread_ratio``, ``spread_p``, ``skewness_gap`` and ``shape_p``.
        - Ties: ``tied_share``, ``estimate`` and ``estimate_other_ties``.
        - Exogeneity: ``ols_estimate``, ``exogeneity_p`` and ``exogeneity_robust_p``.
    findings : DataFrame
        Columns ``term``, ``check``, ``status`` (``ok``, ``concern`` or ``note``), ``text`` and
        ``code``, as in `Finding`.
    verdict : str
    """

    table: pd.DataFrame
    findings: pd.DataFrame

    @property
    def verdict(self) -> str:
        return verdict(self.findings)

    def __repr__(self) -> str:
        lines = [textwrap.fill(self.verdict, 88)]
        for term, findings in _printed(self.findings).groupby("term", sort=False):
            lines += ["", str(term)]
            for _, check, status, text in findings[_SHOWN].itertuples(index=False):
                head = f"  {status:<8} "
                lines.append(
                    textwrap.fill(f"{head}{check}. {text}", 88, subsequent_indent=" " * 11)
                )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return findings_table(self.findings).as_html()


def _printed(findings: pd.DataFrame) -> pd.DataFrame:
    return findings.replace({"check": PRINTED_AS})


def verdict(findings: pd.DataFrame) -> str:
    failed = _printed(findings).loc[findings["status"] == "concern", "check"]
    concerns = dict.fromkeys(failed.str.lower())
    checks = set(findings["check"])
    if "Identification" not in checks:
        limit = _UNCORRECTED
    elif "Over-identification" in checks and "Story" not in checks:
        limit = _ASSUMED
    else:
        limit = _UNTESTABLE
    if concerns:
        return f"Treat the estimate with caution. Concerns: {', '.join(concerns)}. {limit}"
    return f"No check rejects the model. {limit}"


def findings_table(findings: pd.DataFrame, *, with_verdict: bool = True) -> Table:
    groups = _printed(findings).groupby("term", sort=False)
    blocks = [rows[_SHOWN].to_numpy().tolist() for _, rows in groups]
    header = ["Term", "Check", "Status", "Finding"]
    notes = [verdict(findings)] if with_verdict else []
    return Table("", [header], blocks, notes, "lllw")


def diagnose(fitted: FittedModel) -> Diagnostics:
    context = Context(fitted, details=True)
    findings: list[Finding] = []
    for check in CHECKS:
        findings.extend(check.run(context))
    numbers = _table_numbers(context)
    table = pd.DataFrame.from_dict(numbers, orient="index").rename_axis("term")

    terms = list(numbers) if numbers else ["model"]
    findings = _arranged_by_term(findings, terms)
    columns = {}
    for column in [*_SHOWN, "code"]:
        columns[column] = [getattr(finding, column) for finding in findings]
    return Diagnostics(with_object_text(table), with_object_text(pd.DataFrame(columns, dtype=str)))


def _table_numbers(context: Context) -> Numbers:
    """The rows of `Diagnostics.table`, each in the order of the columns."""
    rows = {name: dict(numbers) for name, numbers in context.effect_numbers.items()}
    if context.tested is not None:
        for name in context.names:
            rows[name]["specification_p"] = context.specification_test.pvalue
    if not context.estimate.method.instrumental:
        for row in rows.values():
            row.setdefault("specification_p", np.nan)
        for checks in context.stages:
            rows[checks.term].update(stage_numbers(checks))
    if context.tests_confounder_model:
        for which, name in enumerate(context.names):
            rows[name]["story_p"] = confounder_p_value(context.comparison, which)
    if context.effective_sizes is not None:
        for name, row in rows.items():
            row["effective_number"] = context.effective_sizes.numbers.get(name, np.nan)
    return rows


def _arranged_by_term(findings: list[Finding], terms: list[str]) -> list[Finding]:
    """Sort the findings by term. Those about none of the `terms` are shown under the first."""
    arranged = []
    for finding in findings:
        if finding.term not in terms:
            finding = replace(finding, term=terms[0])
        if finding.code in _HARMLESS:
            finding = replace(finding, status="note")
        arranged.append(finding)

    def position(finding: Finding) -> tuple[int, int]:
        return terms.index(finding.term), _OVERVIEW.get(finding.code, len(_OVERVIEW))

    return sorted(arranged, key=position)
