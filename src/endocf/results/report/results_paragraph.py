"""The paragraph that opens the report, and the table of the comparison behind it."""

from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np

from endocf.diagnostics.checklist import ICON
from endocf.display.table import Table, p_in_words, p_value, rounded
from endocf.findings import TOPICS, Finding
from endocf.formula.focal_effect import AVERAGE
from endocf.inference.fitted import FittedModel
from endocf.inference.hypotheses import weak_below
from endocf.methods import ADDITIVE, DEFAULT, METHODS
from endocf.sensitivity.fixed_comparison import Agreement, ComparedFit, FixedComparison
from endocf.simulation.expectations import method_in_words

_IGNORED_DEPENDENCE = "cross_dependence", "autocorrelation"


def _interval(row: ComparedFit) -> str:
    return f"{rounded(row.conf_low, row.std_error)} to {rounded(row.conf_high, row.std_error)}"


def _with_interval(row: ComparedFit) -> str:
    value = rounded(row.estimate, row.std_error)
    if np.isnan(row.std_error):
        return value
    return f"{value} (95% interval {_interval(row)})"


def _range_of(rows: list[ComparedFit]) -> str:
    low = min(rows, key=lambda row: row.estimate)
    high = max(rows, key=lambda row: row.estimate)
    return (
        f"from {rounded(low.estimate, low.std_error)} to {rounded(high.estimate, high.std_error)}"
    )


def _correction_in_words(fitted: FittedModel, own: ComparedFit) -> str:
    method = fitted.estimate.method
    _, _, variant = own.label.partition(", ")  # what follows the method's name
    if method is METHODS[DEFAULT]:
        details = f"{method.label}, {variant}" if variant else method.label
        return f"the nonparametric control function ({details})"
    name = method_in_words(fitted.method)
    return f"{name} ({variant})" if variant else name


def results_paragraph(
    fitted: FittedModel, comparison: FixedComparison, findings: Sequence[Finding]
) -> str:
    """The estimates, the statistics that judge the correction, and what to report."""
    own = comparison.own
    effect = comparison.effect
    estimate = fitted.estimate
    sentences = [
        f"The {effect.measure} of {effect.term} is {_with_interval(comparison.uncorrected)} by "
        f"{estimate.uncorrected}, and {_with_interval(own)} after a correction with "
        f"{_correction_in_words(fitted, own)}."
    ]
    if any(finding.code in _IGNORED_DEPENDENCE for finding in findings):
        sentences.append(
            "These intervals and the following statistics are unreliable, because the standard "
            "errors ignore a dependence between the observations."
        )
    if not np.isnan(own.exogeneity_p):
        sentences.append(f"The robust test of exogeneity gives {p_in_words(own.exogeneity_p)}.")
    if not np.isnan(own.strength):
        sentences.append(
            f"The F statistic for identification is {own.strength:,.1f}, against a threshold of "
            f"{weak_below(estimate.method)}."
        )
    icon = own.std_error / comparison.uncorrected.std_error
    if not np.isnan(icon):
        judgement = f"is within the recommended maximum of {ICON:g}"
        if icon > ICON:
            judgement = f"exceeds the recommended maximum of {ICON:g}, so the estimate is imprecise"
        sentences.append(
            f"The correction multiplies the standard error by {icon:.1f}. That ratio, known as "
            f"ICON, {judgement}."
        )
    return " ".join([*sentences, _conclusion(fitted, comparison)])


def _conclusion(fitted: FittedModel, comparison: FixedComparison) -> str:
    own = comparison.own
    identified = comparison.identified
    case = comparison.case
    plain = fitted.estimate.uncorrected
    report_plain = f"We therefore report {plain} as the main result"
    if fitted.estimate.family.linear:
        report_plain += ", together with its sensitivity to an omitted variable"
    report_plain += "."

    if case is Agreement.WEAK:
        cause = "The correction is weakly identified"
        if "weak_identification" not in own.failed:
            cause = (
                "With a linear first stage the correction is weakly identified, so its precision "
                "comes only from the functional form of the covariates"
            )
        return (
            f"{cause}. It can neither confirm nor rule out endogeneity, and we draw no conclusion "
            f"from it. {report_plain}"
        )
    if case is Agreement.DISAGREE:
        return (
            f"The corrections disagree: those that are not weakly identified range "
            f"{_range_of(identified)}. The result depends on assumptions that the data cannot "
            f"settle, so no single corrected estimate should be preferred. {report_plain} We give "
            "the range of the corrections beside it."
        )

    agreement = "No other correction is well enough identified for a comparison."
    if len(identified) > 1:
        compared = f"We compared {len(comparison.corrections)} corrections, including this one."
        subject = "They"
        if len(identified) < len(comparison.corrections):
            subject = f"The {len(identified)} that are not weakly identified"
        agreement = (
            f"{compared} {subject} agree with each other, and range {_range_of(identified)}."
        )
    if case is Agreement.LIKE_OLS:
        return (
            f"{agreement} Our corrected estimate does not differ significantly from {plain}. That "
            "does not prove exogeneity, because the corrections can miss a real confounder. "
            f"{report_plain}"
        )
    direction = "high" if own.estimate < comparison.uncorrected.estimate else "low"
    return (
        f"{agreement} Our corrected estimate differs significantly from {plain}, which suggests "
        f"that the uncorrected estimate is too {direction}. That does not prove that the corrected "
        "estimate is causal, because an omitted nonlinear term can have the same effect. We "
        "therefore report both estimates, and rely on the direction of the correction more than on "
        "its size."
    )


def _notes(fitted: FittedModel, comparison: FixedComparison) -> list[str]:
    notes = [f"{fitted.design.sample.cells.n:,} observations."]
    if comparison.effect.measure == AVERAGE:
        notes.append("The average effect is the mean of the slope over the observations.")
    notes.append(
        "npCF assumes that the first-stage error is a transformation of a normal confounder, and "
        f"its F should be at least {weak_below(METHODS[DEFAULT])}."
    )
    if any(row.label == METHODS[ADDITIVE].label for row in comparison.corrections):
        notes.append(
            "The additive method assumes that this error is a normal confounder plus an exogenous "
            f"component, and its F should be at least {weak_below(METHODS[ADDITIVE])}."
        )
    if fitted.design.sample.panel is not None:
        notes.append("With absorbed effects, npCF has only one first stage and no rule for ties.")
    if fitted.cov_type == "bootstrap" and len(comparison.corrections) > 1:
        notes.append("The other corrections use analytic standard errors if they have them.")
    return notes


def comparison_table(fitted: FittedModel, comparison: FixedComparison) -> Table:
    failed = {code for row in comparison.corrections for code in row.failed}
    failed_in_order = [code for code in TOPICS if code in failed]
    letters = dict(zip(failed_in_order, ascii_lowercase, strict=False))

    def entries(row: ComparedFit) -> list[str]:
        return [
            f"{row.label} (fitted)" if row is comparison.own else row.label,
            rounded(row.estimate, row.std_error),
            rounded(row.std_error, row.std_error),
            "" if np.isnan(row.std_error) else _interval(row),
            "" if np.isnan(row.strength) else f"{row.strength:,.1f}",
            p_value(row.exogeneity_p),
            ", ".join(sorted(letters[code] for code in row.failed)),
        ]

    notes = _notes(fitted, comparison)
    notes += [f"({letter}) {TOPICS[code].meaning}." for code, letter in letters.items()]
    header = [
        "Estimator",
        "Estimate",
        "Std. error",
        "95% interval",
        "F",
        "Exogeneity, p",
        "Failed checks",
    ]
    effect = comparison.effect
    title = f"The {effect.measure} of {effect.term} on {fitted.design.outcome}, by each estimator"
    blocks = [[entries(comparison.uncorrected)], [entries(row) for row in comparison.corrections]]
    return Table(title, [header], blocks, notes, "lrrrrrl")
