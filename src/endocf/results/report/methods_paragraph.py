"""The report's methods paragraph and its references."""

from endocf.diagnostics.checklist import REFERENCES
from endocf.display.summaries import lag_notes, standard_errors
from endocf.engine.method import ConfounderModel
from endocf.inference.fitted import FittedModel
from endocf.methods import DEFAULT, METHODS

_OMITTED_VARIABLE = (
    "Cinelli, C. and Hazlett, C. (2020). Making sense of sensitivity: extending omitted variable "
    "bias. Journal of the Royal Statistical Society B 82(1)."
)
_ADDITIVE = (
    "The additive method takes the slope of the first-stage error's log density as its control "
    "function."
)
_OTHER_ESTIMATORS = (
    "A flexible first stage lets the regressor's mean and spread be smooth functions of the "
    "covariates, and a discrete one fits a probit for each of the regressor's values. Tied values "
    f"get their highest rank, unless average ranks are stated. {_ADDITIVE}"
)
_SITUATIONS = {
    ConfounderModel.TRANSFORM: (
        "If the confounder is instead one of several additive causes of the regressor, as under "
        "an omitted variable, measurement error or simultaneity, the method is biased. With a "
        "normal confounder it then overcorrects, and can be more biased than OLS."
    ),
    ConfounderModel.ADDITIVE: (
        "An omitted variable, measurement error and simultaneity have that form. On real "
        "confounders (model-labelled, that is, chosen by a language model), such corrections "
        "removed only part of the bias of OLS."
    ),
}


def methods_paragraph(fitted: FittedModel) -> str:
    estimate, sample = fitted.estimate, fitted.design.sample
    method = estimate.method
    names = " and ".join(sample.layout.endogenous_names)
    step = "least squares" if estimate.family.linear else f"a {estimate.family.name} model"
    parts = [f"We fit {fitted.formula} to {sample.cells.n:,} observations by {step}."]
    parts += fitted.design.dropped.in_words(sample.cells.n).values()
    parts.append(
        f"To correct for the endogeneity of {names} we use {method.label}, {method.about}."
    )
    if method.confounder_model:
        parts.append(
            f"It assumes that the first-stage error is {estimate.assumption}, which the data "
            f"cannot confirm. {_SITUATIONS[method.confounder_model]}"
        )
    elif method.normal_scores:
        parts.append(
            f"It assumes that the latent error is {estimate.rank_rule.distribution}, and that the "
            "regressor is a transformation of it, with no separate exogenous component. The data "
            "cannot confirm that."
        )
    parts += [*estimate.control_functions.notes, *lag_notes(fitted)]
    if sample.layout.n_instruments:
        external = ", ".join(sample.layout.names[j] for j in sample.layout.instruments)
        parts.append(f"The external instruments are {external}.")
    if sample.panel is not None:
        effects = " and ".join(effect.name for effect in sample.panel.effects)
        parts.append(f"Fixed effects of {effects} are absorbed.")
        if method.deconvolves:
            parts.append(
                "The control function is then the score's mean given each unit's residuals."
            )
    if fitted.design.weights is not None:
        parts.append(f"The sampling weights are given by the variable {fitted.design.weights}.")
    parts.append(f"Standard errors: {standard_errors(fitted)}.")
    parts.append(_OTHER_ESTIMATORS if sample.panel is None else _ADDITIVE)
    if method.confounder_model is ConfounderModel.ADDITIVE:
        subject = "The checks and standard errors" if method.source else "The method and checks"
        parts.append(
            f"{subject} are those of the software endocf, and not part of a published work."
        )
    elif method.normal_scores:
        parts.append(
            "The checks, and any first stage, panel correction or family other than the linear "
            "one, are extensions of the software endocf and not part of the cited work."
        )
    return " ".join(parts)


def references(fitted: FittedModel) -> list[str]:
    """The sources of the fit's method, of the comparison and of the analyses, by author."""
    method = fitted.estimate.method
    sources = {method.source, METHODS[DEFAULT].source}
    if fitted.estimate.family.linear:
        sources.add(_OMITTED_VARIABLE)
    if method.normal_scores:
        sources.update(REFERENCES)
    return sorted(sources - {""})
