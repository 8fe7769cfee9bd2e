"""The diagnostics of a fit: every check of checks.py, in numbers and words."""

import textwrap
from dataclasses import dataclass, replace

import pandas as pd

from endocf.diagnostics.checks import CHECKS
from endocf.diagnostics.model_checks import Context
from endocf.display.frames import with_object_text
from endocf.display.table import Table
from endocf.findings import PRINTED_AS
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
    limit = _ASSUMED if "Over-identification" in checks and "Story" not in checks else _UNTESTABLE
    if "Identification" not in checks:
        limit = _UNCORRECTED
    if concerns:
        return f"Treat the estimate with caution. Concerns: {', '.join(concerns)}. {limit}"
    return f"No check rejects the model. {limit}"


def findings_table(findings: pd.DataFrame, *, with_verdict: bool = True) -> Table:
    groups = _printed(findings).groupby("term", sort=False)
    blocks = [rows[_SHOWN].to_numpy().tolist() for _, rows in groups]
    header = ["Term", "Check", "Status", "Finding"]
    return Table("", [header], blocks, [verdict(findings)] if with_verdict else [], "lllw")


def diagnose(fitted: FittedModel) -> Diagnostics:
    context = Context(fitted, details=True)
    findings = [finding for check in CHECKS for finding in check.run(context)]
    terms = [*context.numbers] or ["model"]
    findings = [
        replace(
            finding,
            term=finding.term if finding.term in terms else terms[0],
            status="note" if finding.code in _HARMLESS else finding.status,
        )
        for finding in findings
    ]
    findings.sort(
        key=lambda each: (terms.index(each.term), _OVERVIEW.get(each.code, len(_OVERVIEW)))
    )
    columns = {key: [getattr(each, key) for each in findings] for key in [*_SHOWN, "code"]}
    return Diagnostics(
        with_object_text(
            pd.DataFrame.from_dict(context.numbers, orient="index").rename_axis("term")
        ),
        with_object_text(pd.DataFrame(columns, dtype=str)),
    )
