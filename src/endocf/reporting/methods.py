"""A fit's methods in a paragraph, with their sources."""

from endocf.core.method import Story
from endocf.display.summaries import standard_errors
from endocf.inference.fitted import Fitted

_SITUATIONS = {
    Story.TRANSFORM: (
        "If the confounder is instead one of several additive causes of the regressor, as under an "
        "omitted variable, measurement error or simultaneity, the correction overshoots and can be "
        "further from the truth than no correction."
    ),
    Story.SUM: (
        "An omitted variable, measurement error and simultaneity have that form. On real "
        "confounders such corrections have removed only a part of the bias, and their intervals "
        "have seldom held the truth."
    ),
}


def methods_paragraph(fitted: Fitted) -> str:
    estimate, sample = fitted.estimate, fitted.design.sample
    method, names = estimate.method, " and ".join(sample.layout.endogenous_names)
    step = "least squares" if estimate.family.linear else f"a {estimate.family.name} model"
    parts = [f"We fit {fitted.formula} to {sample.cells.n:,} rows by {step}."]
    if method.corrects:
        parts.append(
            f"To correct for the endogeneity of {names} we use {method.label}, {method.about}."
        )
    if method.story:
        parts.append(
            f"It assumes that the first-stage error is {estimate.assumption}, which the data can "
            f"hardly confirm. {_SITUATIONS[method.story]}"
        )
    elif method.scored:
        parts.append(
            f"It assumes that the latent error is {estimate.scoring.law}, and that the regressor "
            "is a transform of it and not a sum with it. The data can hardly confirm that."
        )
    parts += estimate.control_functions.notes
    if sample.layout.n_instruments:
        external = ", ".join(sample.layout.names[j] for j in sample.layout.instruments)
        parts.append(f"The external instruments are {external}.")
    if sample.panel is not None:
        effects = " and ".join(effect.name for effect in sample.panel.effects)
        parts.append(f"Fixed effects of {effects} are absorbed.")
        if method.normal_scores:
            parts.append(
                "The control function is then the score's mean given each unit's residuals."
            )
    if fitted.design.weights is not None:
        parts.append(f"Rows are weighted by {fitted.design.weights}.")
    parts.append(f"Standard errors: {standard_errors(fitted)}.")
    if method.story is Story.SUM:
        own = "The checks and standard errors are" if method.source else "The method and checks are"
        parts.append(f"{own} those of the software endocf, and not part of a published work.")
    elif method.scored:
        parts.append(
            "The checks, and any first stage, panel correction or family other than the linear "
            "one, are extensions of the software endocf and not part of the cited work."
        )
    return " ".join(parts)
