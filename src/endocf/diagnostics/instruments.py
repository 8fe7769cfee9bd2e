"""The diagnostics of the instrumental methods."""

import numpy as np

from endocf.core.estimate import Estimate
from endocf.diagnostics.checks import check_stage, instruments_disagree
from endocf.diagnostics.findings import coarseness_findings, outcome_findings
from endocf.display.table import number
from endocf.inference.fitted import Fitted
from endocf.inference.strength import WEAK_INSTRUMENTS


def examine_instruments(
    fitted: Fitted,
) -> tuple[dict[str, dict[str, float]], list[tuple[str, ...]]]:
    estimate, exogeneity = fitted.estimate, fitted.exogeneity
    ols = Estimate(estimate.sample)
    p, agreement = np.nan, ("note", "The model is exactly identified, so there is nothing to test.")
    if fitted.overidentified:
        p = fitted.overidentification.pvalue
        status = "concern" if instruments_disagree(fitted) else "ok" if p >= 0.05 else "note"
        agreement = (
            status,
            f"{fitted.overidentification}." + " The instruments disagree." * (p < 0.05),
        )
    own = [str(concern) for concern in estimate.regression.controls.concerns]
    rows = {}
    findings: list[tuple[str, ...]] = []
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
        findings += [
            (
                name,
                "Identification",
                "ok" if strong and not own else "concern",
                " ".join([first, *own]),
            ),
            (name, "Over-identification", *agreement),
            (name, "Exogeneity", "note", f"The coefficient moves {moved}. {exogeneity}."),
        ]
    if estimate.method.story:
        names = estimate.sample.layout.endogenous_names
        stages = [check_stage(estimate, z) for z in range(len(names))]
        of_outcome = outcome_findings(estimate, stages)
        for name, stage, (numbers, found) in zip(names, stages, of_outcome, strict=True):
            rows[name] |= numbers
            findings += [(name, *finding) for finding in (*coarseness_findings(stage), *found)]
    return rows, findings
