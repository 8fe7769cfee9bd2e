"""A fit's methods in a paragraph, with their sources."""

from endocf.display.summaries import standard_errors
from endocf.inference.fitted import Fitted


def methods_paragraph(fitted: Fitted) -> str:
    estimate, sample = fitted.estimate, fitted.design.sample
    method, names = estimate.method, " and ".join(sample.layout.endogenous_names)
    step = "least squares" if estimate.family.linear else f"a {estimate.family.name} model"
    parts = [f"We fit {fitted.formula} to {sample.cells.n:,} rows by {step}."]
    if method.corrects:
        parts.append(
            f"To correct for the endogeneity of {names} we use {method.label}, {method.about}."
        )
    if method.scored:
        parts.append(
            f"It assumes that the latent error is {estimate.scoring.law}, which the data can "
            "hardly confirm."
        )
    parts += estimate.regression.controls.notes
    if sample.layout.n_instruments:
        external = ", ".join(sample.layout.names[j] for j in sample.layout.instruments)
        parts.append(f"The external instruments are {external}.")
    if sample.panel is not None:
        effects = " and ".join(effect.name for effect in sample.panel.effects)
        parts.append(f"Fixed effects of {effects} are absorbed.")
        if method.scored:
            parts.append("The control is then the score's mean given each unit's residuals.")
    if fitted.design.weights is not None:
        parts.append(f"Rows are weighted by {fitted.design.weights}.")
    parts.append(f"Standard errors: {standard_errors(fitted)}.")
    if method.scored:
        parts.append(
            "The checks, and any first stage, panel correction or family other than the linear "
            "one, are extensions of the software endocf and not part of the cited work."
        )
    return " ".join(parts)
