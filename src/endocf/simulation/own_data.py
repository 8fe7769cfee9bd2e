"""`Result.simulate`: a simulation that keeps a fit's covariates and imitates its errors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from endocf.diagnostics.checks import about_the_model, concerns
from endocf.diagnostics.cross_dependence import cross_dependence_findings
from endocf.engine.estimate import estimate_of
from endocf.engine.sample import assemble
from endocf.engine.scores import RankRule
from endocf.errors import InputError
from endocf.formula.design import Design
from endocf.formula.groups import Dropped
from endocf.inference.covariance import Inference
from endocf.inference.fitted import FittedModel
from endocf.inference.threads import serial_blas
from endocf.kernels.arrays import Array
from endocf.methods import ADDITIVE, OLS, method_named
from endocf.simulation import errors_like_the_data as sources
from endocf.simulation.outcome import Simulation
from endocf.simulation.records import Record, from_fit
from endocf.simulation.runner import Experiment, run

DESIGNS = "exogenous", "transformation", ADDITIVE
#: The most bootstrap draws for each simulated sample. The paper's simulations use as many.
DRAWS = 99
_ADJACENT = 0.9  # a series with fewer adjacent periods would lose its autocorrelation
_MISMATCH = 1.25  # a ratio of standard errors that is worth a remark


def _unsupported(fitted: FittedModel) -> Iterator[str]:
    """The features of a fit for which the designs have not been validated."""
    design, estimate = fitted.design, fitted.estimate
    sample, layout, timeline = design.sample, design.sample.layout, design.timeline
    features = {
        "a fit without a correction, which has no first stage": not estimate.method.corrects,
        f"family={sample.family.name!r}": not sample.family.linear,
        "instruments": layout.n_instruments,
        f"method={fitted.method!r}, which needs heteroscedasticity": (
            "heteroscedastic" in estimate.method.options
        ),
        "weights": sample.cells.row_weight is not None,
        "absorb": sample.panel is not None,
        "two-way clusters": sample.cells.crossed is not None,
        "dummies for the clusters": sample.nesting is not None,
        "a flexible or discrete first_stage": set(estimate.first_stages) - {"linear"},
        "latent": estimate.rank_rule.distribution != "normal",
        "several endogenous regressors": len(layout.endogenous) > 1,
        "powers, interactions or group slopes of the endogenous regressor": (
            layout.n_regressors > len(layout.exogenous) + len(layout.endogenous)
        ),
        "lags of the outcome or of the endogenous regressor": design.lags.names,
    }
    if timeline is not None and any(cross_dependence_findings(fitted)):
        yield "a panel with dependence within periods"
    yield from (name for name, present in features.items() if present)
    if timeline is not None and sample.cells.clusters is None:
        if timeline.unit_name is not None or timeline.has_duplicates:
            yield "a panel without clusters"
        elif timeline.adjacent_share < _ADJACENT:
            yield "a time series with many gaps"


@dataclass(frozen=True)
class _Samples:
    """Makes samples with the fit's covariates and coefficients, and with new errors."""

    design: Design
    params: Array  # of the regressors
    first_stage_std: float
    residual_std: float  # of OLS

    def draw(
        self,
        errors: Callable[[np.random.Generator], tuple[Array, Array]],
        correlation: float,
        rng: np.random.Generator,
    ) -> Design:
        design, (e, u) = self.design, errors(rng)
        layout, cells = design.sample.layout, design.sample.cells
        values = cells.expand(cells.values)
        mean = cells.expand(design.sample.basis.first_stage_fit(0))
        values[layout.endogenous[0]] = mean + self.first_stage_std * e
        # OLS absorbs the part of u that is linear in e. What it leaves then matches the data.
        y = self.params @ values + self.residual_std / np.sqrt(1 - correlation**2) * u
        sample = assemble(layout, y, values, cells.ways)
        rows, timeline = sample.cells.rows, design.timeline
        if timeline is not None:
            timeline = replace(timeline, period=timeline.period[rows], unit=timeline.unit[rows])
        if cells.windows is not None:
            sample = sample.with_windows(cells.windows.take(rows))
        return replace(design, sample=sample, timeline=timeline)


def _errors(design: Design, correlation: float) -> sources.Errors:
    """Errors with the shape of the first-stage residuals, and the dependence of the data."""
    cells, outcome = design.sample.cells, design.sample.ols_residuals
    residuals = cells.expand(design.sample.basis.residuals[0])
    scores = sources.normal_scores(residuals)
    normal: sources.Source = partial(sources.independent_normal, cells.n)
    noise: sources.Source = partial(sources.random_signs, outcome, np.arange(cells.n))
    if cells.clusters is not None:
        normal = sources.clustered_normal(scores, cells.clusters)
        noise = partial(sources.random_signs, outcome, cells.clusters)
    elif design.timeline is not None:
        normal, noise = (
            sources.normal_series(like, design.timeline.period) for like in (scores, outcome)
        )
    return sources.Errors(residuals, normal, noise, correlation)


@dataclass(frozen=True)
class _Refit:
    """Fits a simulated sample by one method."""

    method: str
    inference: Inference
    rank_rule: RankRule
    options: dict[str, Any]  # the method's own
    checked: bool

    def __call__(self, design: Design, seed: int, terms: Sequence[str]) -> list[Record]:
        try:
            method = method_named(self.method)
            estimate = estimate_of(design.sample, method, self.rank_rule, self.options)
            inference = replace(self.inference, seed=seed)
            found = inference.run(estimate)
            fitted = FittedModel("", self.method, [], design, estimate, inference, *found)
            fitted = replace(fitted, checked=self.checked)
            return from_fit(fitted, concerns(fitted), terms)
        except InputError as exception:
            return [Record(failure=str(exception))] * len(terms)


def _estimators(fitted: FittedModel) -> dict[str, _Refit]:
    """The fit's own method with its kind of standard error, between OLS and the additive method."""
    estimate = fitted.estimate
    own = Inference(fitted.inference.cov, min(fitted.inference.n_boot or DRAWS, DRAWS))
    others = own if fitted.draws_blocks else Inference("analytic")
    other = partial(
        _Refit, inference=others, rank_rule=RankRule(), options={}, checked=fitted.checked
    )
    refit = _Refit(fitted.method, own, estimate.rank_rule, estimate.options, fitted.checked)
    return {
        name: refit if name == fitted.method else other(name)
        for name in (OLS, fitted.method, ADDITIVE)
    }


def experiment_like(fitted: FittedModel, correlation: float, seed: int) -> Experiment:
    """The three designs and the methods. The true coefficients are the fit's estimates."""
    if isinstance(correlation, bool) or not (
        isinstance(correlation, Real) and -1 < correlation < 1
    ):
        raise InputError(f"correlation must be a number between -1 and 1; got {correlation!r}.")
    if refused := next(_unsupported(fitted), None):
        raise InputError(
            f"simulate() does not support {refused}. The simulated samples could differ from your "
            "data in ways that matter. Write a design of your own for endocf.simulate."
        )
    design = replace(
        fitted.design, findings=[], dropped=Dropped(0, 0, 0), redundant=[], numeric_data={}
    )
    if design.timeline is not None:  # the fit has already warned about these
        design = replace(design, timeline=replace(design.timeline, strays=()))
    sample, correlation = design.sample, float(correlation)
    layout, basis, n = sample.layout, sample.basis, sample.cells.n
    samples = _Samples(
        design,
        fitted.estimate.params[: layout.n_regressors],
        np.sqrt(basis.mean(basis.residuals[0] ** 2) * n / (n - len(layout.exogenous))),
        np.linalg.norm(sample.ols_residuals) / np.sqrt(n - layout.n_regressors),
    )
    errors, estimators = _errors(design, correlation), _estimators(fitted)
    designs = {
        name: partial(samples.draw, getattr(errors, name), 0 if name == DESIGNS[0] else correlation)
        for name in DESIGNS
    }
    truth = {layout.endogenous_names[0]: float(samples.params[layout.endogenous[0]])}
    return Experiment(
        designs, estimators, {(d, m): truth for d in DESIGNS for m in estimators}, seed
    )


def simulate_like(
    fitted: FittedModel, correlation: float, repetitions: int, seed: int, jobs: int | None
) -> Simulation:
    with serial_blas():
        experiment = experiment_like(fitted, correlation, seed)
        found = Simulation(run(experiment, repetitions, jobs, fitted.inference.progress), seed)
        paragraphs = [*_expectations(found, fitted, correlation), " ".join(_limits(found, fitted))]
    return replace(found, verdict="\n".join(paragraphs))


def _name(method: str) -> str:
    if method == ADDITIVE:
        return "the additive method"
    return "your method" if method_named(method).user_defined else method_named(method).label


def _expectations(found: Simulation, fitted: FittedModel, correlation: float) -> Iterator[str]:
    """A paragraph on each design."""
    table, own = found.table.set_index(["design", "method"]), fitted.method
    name, row = _name(own), table.loc[DESIGNS[0], own]
    yield (
        f"If {row['term']} is exogenous, {name} has a standard deviation of {row['std']:.2g}, "
        f"which is {row['std'] / table.loc[DESIGNS[0], OLS]['std']:.1f} times that of OLS. The "
        f"exogeneity test then rejects in {row['power']:.0%} of the samples."
    )
    starts = (
        f"With a correlation of {correlation:g} under the transformation model",
        "Under the additive model",
    )
    for design, start in zip(DESIGNS[1:], starts, strict=True):
        rows, row = table.loc[design], table.loc[design, own]
        biases = [f"{bias:.2g} for {_name(method)}" for method, bias in rows["bias"].items()]
        yield (
            f"{start}, the bias is {', '.join(biases[:-1])} and {biases[-1]}. The standard "
            f"deviation of {name} is {row['std']:.2g}, its 95% interval has a coverage of "
            f"{row['coverage']:.0%}, and its exogeneity test has a power of {row['power']:.0%}. "
            f"The smallest RMSE is that of {_name(rows['rmse'].idxmin())}."
        )


def _limits(found: Simulation, fitted: FittedModel) -> Iterator[str]:
    """Sentences on what the simulation cannot show, and on how its samples differ from the data."""
    yield (
        "The simulation cannot tell which model is true, or how large the correlation is. It "
        "assumes a normal confounder, a linear effect, and a continuous first-stage error that is "
        "independent of the covariates."
    )
    codes = dict.fromkeys(finding.code for finding in about_the_model(fitted))
    if failed := [code for code in codes if code != "weak_identification"]:
        yield (
            f"Your own data fail some checks ({', '.join(failed)}). The simulated samples do not "
            "have those faults, so your estimate may be more biased than these."
        )
    if "weak_identification" in codes:
        yield (
            "Your fit is weakly identified. The simulation takes the chance irregularities of your "
            "residuals as real, so it understates the bias and the standard deviation."
        )
    runs, column = found.estimates, fitted.design.sample.layout.endogenous[0]
    simulated = runs["std_error"][runs["method"] == fitted.method].dropna()
    actual = np.sqrt(fitted.covariance[column, column])
    unusual = actual > simulated.quantile(0.99) or actual < simulated.quantile(0.01)
    if unusual and abs(np.log(ratio := actual / simulated.median())) > np.log(_MISMATCH):
        yield (
            f"Your fit's standard error is {ratio:.2g} times the median in the simulation. So the "
            "simulated samples lack a feature of your data, and their precision and power may not "
            "apply."
        )
