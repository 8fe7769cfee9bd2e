"""`Result.simulate`: a simulation that keeps a fit's covariates and imitates its errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from endocf.diagnostics.checks import concerns
from endocf.diagnostics.cross_dependence import cross_dependence_findings
from endocf.engine.estimate import estimate_of
from endocf.engine.method import two_valued
from endocf.engine.scores import RankRule
from endocf.errors import InputError
from endocf.formula.design import Design
from endocf.formula.focal_effect import IndexEffect, index_effects
from endocf.inference.covariance import Inference
from endocf.inference.fitted import FittedModel
from endocf.inference.threads import serial_blas
from endocf.methods import ADDITIVE, OLS, method_named
from endocf.simulation.designs_like_the_data import DESIGNS, three_designs
from endocf.simulation.expectations import verdict
from endocf.simulation.outcome import Simulation
from endocf.simulation.records import Record, of_effect
from endocf.simulation.runner import Experiment, run
from endocf.simulation.samples_like_the_data import (
    SampleMaker,
    has_other_terms,
    regressor_as_variable,
)

#: The most bootstrap draws for each simulated sample. The paper's simulations use as many.
DRAWS = 99
DEFAULT_CORRELATION = 0.3
_ADJACENT = 0.9  # a series with fewer adjacent periods would lose its autocorrelation


def unsupported_features(fitted: FittedModel) -> Iterator[str]:
    """The features of a fit for which the designs have not been validated, in words."""
    design, estimate = fitted.design, fitted.estimate
    layout, timeline = design.sample.layout, design.timeline
    if not estimate.method.corrects:
        yield "a fit without a correction, which has no first stage"
    if not estimate.family.linear:
        yield f"a {estimate.family.name} model"
    if layout.n_instruments:
        yield "external instruments"
    if "heteroscedastic" in estimate.method.options:
        yield f"the {estimate.method.label} method, which needs heteroscedasticity"
    if estimate.rank_rule.distribution != "normal":
        yield "a latent error that is not normal"
    if len(layout.endogenous) > 1:
        yield "several endogenous regressors"
    if has_other_terms(design) and regressor_as_variable(design) is None:
        yield "terms that are not smooth functions of the endogenous regressor in the same period"
    if timeline is not None and not _is_panel(design) and not design.sample.cells.ways:
        if timeline.adjacent_share < _ADJACENT:
            yield "a time series with many gaps"


def _is_panel(design: Design) -> bool:
    timeline = design.timeline
    return timeline is not None and (timeline.unit_name is not None or timeline.has_duplicates)


def _needs_components(fitted: FittedModel) -> bool:
    """Whether the errors have more dependence than one-way clusters or one series can imitate."""
    sample = fitted.design.sample
    if sample.cells.crossed is not None or sample.nesting is not None:
        return True
    if not _is_panel(fitted.design):
        return False
    if sample.panel is not None or sample.cells.clusters is None:
        return True
    return any(cross_dependence_findings(fitted))


def _has_linear_stage(fitted: FittedModel) -> bool:
    return all(stage == "linear" for stage in fitted.estimate.first_stages)


def _is_basic(fitted: FittedModel) -> bool:
    """Whether the model has one plain regressor, no weights, and at most one kind of dependence."""
    design, sample = fitted.design, fitted.design.sample
    if sample.panel is not None or sample.cells.row_weight is not None or design.lags.names:
        return False
    return (
        _has_linear_stage(fitted) and not has_other_terms(design) and not _needs_components(fitted)
    )


@dataclass(frozen=True)
class _Refit:
    """Fits a simulated sample by one method."""

    method: str
    inference: Inference
    rank_rule: RankRule
    options: dict[str, Any]  # the method's own
    effect: IndexEffect
    checked: bool  # as in `fit`
    records_warnings: bool

    def __call__(self, design: Design, seed: int, terms: Sequence[str]) -> list[Record]:
        try:
            method = method_named(self.method)
            estimate = estimate_of(design.sample, method, self.rank_rule, self.options)
            inference = replace(self.inference, seed=seed)
            # Only the checks need the effect that this sample itself would report.
            effects = index_effects(design) if self.records_warnings else [self.effect]
            covariance, draws = inference.run(estimate)
            fitted = FittedModel(
                formula="",
                method=self.method,
                named=[],
                design=design,
                effects=effects,
                estimate=estimate,
                inference=inference,
                covariance=covariance,
                draws=draws,
                checked=self.checked,
            )
            findings = concerns(fitted) if self.records_warnings else None
            return [of_effect(fitted, findings, self.effect)]
        except InputError as exception:
            return [Record(failure=str(exception))]


def _estimators(fitted: FittedModel, *, records_warnings: bool) -> dict[str, _Refit]:
    """The fit's own method between OLS and the additive method.

    A basic model keeps its kind of standard error. For other models a bootstrap in every sample
    would be slow, so they use analytic standard errors if the method has them.
    """
    estimate, inference = fitted.estimate, fitted.inference
    n_boot = DRAWS
    if 0 < inference.n_boot < DRAWS:
        n_boot = inference.n_boot
    own_inference = Inference(inference.cov, n_boot)
    other_inference = Inference("analytic")
    if _is_basic(fitted):
        if fitted.draws_blocks:
            other_inference = own_inference
    else:
        if estimate.has_analytic and not estimate.method.instrumental:
            own_inference = Inference("analytic")
        own_inference = replace(own_inference, threads=inference.threads)

    refit = _Refit(
        method=fitted.method,
        inference=own_inference,
        rank_rule=estimate.rank_rule,
        options=estimate.options,
        effect=fitted.effects[0],
        checked=fitted.checked,
        records_warnings=records_warnings,
    )
    names = [OLS, fitted.method, ADDITIVE]
    if not _has_linear_stage(fitted) and two_valued(estimate.sample.basis.raw_endogenous[0]):
        names.remove(ADDITIVE)
    with_defaults = replace(refit, inference=other_inference, rank_rule=RankRule(), options={})
    estimators = {name: replace(with_defaults, method=name) for name in names}
    estimators[fitted.method] = refit
    return estimators


def _sample_maker(fitted: FittedModel, correlation: float) -> SampleMaker:
    """Check that the fit can be simulated. The true coefficients are the fit's estimates."""
    is_number = isinstance(correlation, Real) and not isinstance(correlation, bool)
    if not (is_number and -1 < correlation < 1):
        raise InputError(f"correlation must be a number between -1 and 1; got {correlation!r}.")
    refused = next(unsupported_features(fitted), None)
    if refused is not None:
        raise InputError(
            f"simulate() does not support {refused}. The simulated samples could differ from your "
            "data in ways that matter. Write a design of your own for endocf.simulate."
        )
    params = fitted.estimate.params[: fitted.design.sample.layout.n_regressors]
    return SampleMaker(fitted.design, params, redraws_lags=_has_linear_stage(fitted))


def experiment_like(
    fitted: FittedModel, correlation: float, seed: int, *, records_warnings: bool = True
) -> tuple[Experiment, list[str]]:
    """The three designs with the methods, and the lags that keep their observed values."""
    maker = _sample_maker(fitted, correlation)
    in_components = _needs_components(fitted)
    designs = three_designs(fitted, maker, float(correlation), in_components=in_components)
    estimators = _estimators(fitted, records_warnings=records_warnings)
    effect = fitted.effects[0]
    truth = {effect.term: effect.value(fitted.estimate.params)}
    by_pair = {(design, method): truth for design in DESIGNS for method in estimators}
    return Experiment(designs, estimators, by_pair, seed), maker.fixed_lags


def simulate_like(
    fitted: FittedModel,
    correlation: float,
    repetitions: int,
    seed: int,
    jobs: int | None,
    *,
    records_warnings: bool = True,
) -> Simulation:
    with serial_blas():
        experiment, fixed_lags = experiment_like(
            fitted, correlation, seed, records_warnings=records_warnings
        )
        estimates = run(experiment, repetitions, jobs, fitted.inference.progress)
        simulation = Simulation(estimates, seed)
        return replace(simulation, verdict=verdict(simulation, fitted, correlation, fixed_lags))
