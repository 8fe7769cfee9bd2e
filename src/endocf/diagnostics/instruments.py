"""The diagnostics of the instrumental methods."""

import numpy as np

from endocf.diagnostics.checks import instruments_disagree, outcome_findings
from endocf.diagnostics.stage import check_stage, coarseness_findings
from endocf.display.table import number
from endocf.findings import Finding
from endocf.inference.fitted import Fitted
from endocf.inference.strength import WEAK_INSTRUMENTS


def examine_instruments(
    fitted: Fitted,
) -> tuple[dict[str, dict[str, float]], list[Finding]]:
    estimate, exogeneity = fitted.estimate, fitted.exogeneity
    ols = estimate.without_correction
    p, agreement = np.nan, ("The model is exactly identified, so there is nothing to test.", "note")
    if fitted.overidentified:
        p = fitted.overidentification.pvalue
        status = "concern" if instruments_disagree(fitted) else "ok" if p >= 0.05 else "note"
        agreement = (
            f"{fitted.overidentification}." + " The instruments disagree." * (p < 0.05),
            status,
        )
    own = [str(concern) for concern in estimate.control_functions.findings]
    rows = {}
    findings: list[Finding] = []
    for name, strength in fitted.strength.items():
        j, strong = estimate.names.index(name), strength >= WEAK_INSTRUMENTS
        rows[name] = {
            "strength": strength,
            "estimate": estimate.params[j],
            "std_error": np.sqrt(fitted.covariance[j, j]),
            "ols_estimate": ols.params[j],
            "exogeneity_p": exogeneity.pvalue,
            "overidentification_p": p,
        }
        first = f"The first-stage F is {strength:.1f}; it should reach {WEAK_INSTRUMENTS}."
        moved = f"from {number(ols.params[j])} to {number(estimate.params[j])}"
        status = "ok" if strong and not own else "concern"
        findings += [
            Finding("weak_identification", " ".join([first, *own]), status, name),
            Finding("overidentification", *agreement, name),
            Finding("exogeneity", f"The coefficient moves {moved}. {exogeneity}.", "note", name),
        ]
    if estimate.method.story:
        names = estimate.sample.layout.endogenous_names
        stages = [check_stage(estimate, which) for which in range(len(names))]
        of_outcome = outcome_findings(estimate, stages)
        for name, stage, (numbers, found) in zip(names, stages, of_outcome, strict=True):
            rows[name] |= numbers
            findings += coarseness_findings(stage) + found
    return rows, findings
