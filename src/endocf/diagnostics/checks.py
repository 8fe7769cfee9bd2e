"""The one list of checks. `fit`, `Result.diagnose`, the report and the command all use it.

To add a check, add its code to `findings.TOPICS` and one entry to `CHECKS`.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from endocf.diagnostics import model_checks, period_checks, sample_checks, serial_checks
from endocf.diagnostics.carry_over import carry_over_findings
from endocf.diagnostics.context import Context
from endocf.diagnostics.cross_dependence import cross_dependence_findings
from endocf.diagnostics.group_rho import group_rho_findings
from endocf.diagnostics.missing_codes import missing_code_findings
from endocf.diagnostics.nickell_bias import short_panel_findings
from endocf.diagnostics.nonlinear_stages import functional_form_findings, many_values_findings
from endocf.diagnostics.panel_checks import short_levels
from endocf.findings import Finding
from endocf.inference.fitted import FittedModel


class Check(NamedTuple):
    """`fit` warns about each finding with the status "concern", and `diagnose` shows them all."""

    run: Callable[[Context], Iterable[Finding]]
    #: Whether a concern is about the assumptions of the correction. The others are about the data
    #: or the standard errors, so a comparison of estimators does not repeat them in each row.
    about_assumptions: bool = True
    #: Whether it is a statistical test of the model, which `checks=False` skips.
    optional: bool = False


def _derived_covariates(context: Context) -> Iterable[Finding]:
    if not context.estimate.method.corrects:
        return []
    return context.fitted.design.derived_covariates


def _about_the_covariance(context: Context) -> Iterable[Finding]:
    sizes = context.effective_sizes
    carried_by_few = [] if sizes is None else sizes.too_few
    return sample_checks.about_the_covariance(context.fitted, carried_by_few)


#: In the order of the warnings, which is the likeliest cause first.
CHECKS = [
    Check(lambda context: missing_code_findings(context.fitted.design), about_assumptions=False),
    Check(_derived_covariates),
    Check(lambda context: short_panel_findings(context.fitted.design)),
    Check(model_checks.nickell_bias, optional=True),
    Check(lambda context: serial_checks.lag_findings(context.fitted), optional=True),
    Check(lambda context: carry_over_findings(context.fitted), optional=True),
    Check(model_checks.overidentification, optional=True),
    Check(lambda context: group_rho_findings(context.fitted), optional=True),
    Check(lambda context: many_values_findings(context.fitted), optional=True),
    Check(lambda context: functional_form_findings(context.fitted), optional=True),
    Check(model_checks.first_stage, optional=True),
    Check(model_checks.specification, optional=True),
    Check(model_checks.confounder_model, optional=True),
    Check(lambda context: context.estimate.control_functions.findings),
    Check(lambda context: short_levels(context.estimate)),
    Check(model_checks.effect_noise, optional=True),
    Check(model_checks.smoothing_bias, optional=True),
    Check(model_checks.ties, optional=True),
    Check(model_checks.identification),
    # These three give findings only for `diagnose`.
    Check(model_checks.non_normality),
    Check(model_checks.precision),
    Check(model_checks.exogeneity),
    Check(
        lambda context: sample_checks.about_the_design(context.fitted.design),
        about_assumptions=False,
    ),
    Check(
        lambda context: period_checks.irregular_period_findings(context.fitted),
        about_assumptions=False,
    ),
    Check(lambda context: cross_dependence_findings(context.fitted), about_assumptions=False),
    Check(
        lambda context: serial_checks.autocorrelation_findings(context.fitted),
        about_assumptions=False,
    ),
    Check(
        lambda context: serial_checks.series_covariance_findings(context.fitted),
        about_assumptions=False,
    ),
    Check(model_checks.effective_size, about_assumptions=False),
    Check(_about_the_covariance, about_assumptions=False),
]


def _concerns(fitted: FittedModel, chosen: Iterable[Check]) -> list[Finding]:
    context = Context(fitted, details=False)
    findings: list[Finding] = []
    for check in chosen:
        findings.extend(check.run(context))
    return [finding for finding in findings if finding.status == "concern"]


def concerns(fitted: FittedModel) -> list[Finding]:
    """The concerns of the checks that `fit` runs."""
    return _concerns(fitted, (check for check in CHECKS if fitted.checked or not check.optional))


def about_the_model(fitted: FittedModel) -> list[Finding]:
    """The concerns about the correction's assumptions, even if the fit skipped its checks."""
    return _concerns(fitted, (check for check in CHECKS if check.about_assumptions))


def model_warnings(fitted: FittedModel) -> list[Finding]:
    """The concerns of the checks that `checks=False` skips."""
    return _concerns(fitted, (check for check in CHECKS if check.optional))
