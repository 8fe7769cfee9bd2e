"""The three designs of `Result.simulate`: how each draws the regressor and the outcome's error."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from endocf.engine.method import ConfounderModel, HasFirstStages, StageGenerator
from endocf.engine.sample import Sample
from endocf.errors import InputError
from endocf.fixed_effects.panel import is_short
from endocf.formula.design import Design
from endocf.inference.confounder_tests import refit_under
from endocf.inference.fitted import FittedModel
from endocf.kernels.arrays import Array
from endocf.methods import ADDITIVE
from endocf.simulation import errors_like_the_data as sources
from endocf.simulation.errors_like_the_data import Errors, Source
from endocf.simulation.panel_errors import Groupings, dependent_noise, dependent_normal
from endocf.simulation.samples_like_the_data import SampleMaker

EXOGENOUS = "exogenous"
TRANSFORMATION = "transformation"
DESIGNS = (EXOGENOUS, TRANSFORMATION, ADDITIVE)
_PILOT_DRAWS = 20  # for the share of a variable's variance that remains in the residuals


class Sources(NamedTuple):
    """Standardised variables with the dependence of the two errors, and those errors' sizes."""

    normal: Source  # has the dependence of the first-stage error
    noise: Source  # has the dependence of the outcome's error
    first_stage_std: float
    residual_std: float  # of OLS


def _sources(design: Design, first_stage: Array, *, in_components: bool) -> Sources:
    """Choose random variables that are dependent in the same way as the fit's residuals.

    `first_stage` has an estimate of each observation's first-stage error.
    """
    sample, timeline = design.sample, design.timeline
    cells = sample.cells
    residuals = sample.ols_residuals
    scores = sources.normal_scores(first_stage)
    normal: Source
    noise: Source
    if in_components:
        groupings = Groupings.of(timeline, cells.ways)
        normal = dependent_normal(scores, groupings)
        noise = dependent_noise(residuals, groupings)
    elif cells.clusters is not None:
        normal = sources.clustered_normal(scores, cells.clusters)
        noise = partial(sources.random_signs, residuals, cells.clusters)
    elif timeline is not None:
        normal = sources.normal_series(scores, timeline.period)
        noise = sources.normal_series(residuals, timeline.period)
    else:
        normal = partial(sources.independent_normal, cells.n)
        noise = partial(sources.random_signs, residuals, np.arange(cells.n))

    # Residuals keep only a share of the errors' variance, so the errors must be larger.
    if in_components or sample.panel is not None or cells.row_weight is not None:
        first_stage_share = _share_in_residuals(sample, normal)
        noise_share = _share_in_residuals(sample, noise)
        noise = partial(_scaled, noise, np.sqrt(first_stage_share / noise_share))
        outcome_share = first_stage_share
    else:
        first_stage_share = 1 - len(sample.layout.exogenous) / cells.n
        outcome_share = 1 - sample.layout.n_regressors / cells.n
    first_stage_variance = float(sample.basis.mean(sample.basis.residuals[0] ** 2))
    outcome_variance = cells.weighted(residuals**2).mean()
    return Sources(
        normal,
        noise,
        first_stage_std=np.sqrt(first_stage_variance / first_stage_share),
        residual_std=np.sqrt(outcome_variance / outcome_share),
    )


def _scaled(source: Source, factor: float, rng: np.random.Generator) -> Array:
    return factor * source(rng)


def _share_in_residuals(sample: Sample, source: Source) -> float:
    """The mean square of a source after the covariates and the absorbed effects are removed."""
    cells = sample.cells
    rng = np.random.default_rng(0)
    covariates = cells.expand(sample.basis.first_stage_vectors)
    squares = []
    for _ in range(_PILOT_DRAWS):
        values = source(rng)
        if sample.panel is not None:
            values = sample.panel.demean(values, sample.basis.weight)
        explained = covariates @ cells.weighted(values) / cells.n
        squares.append(cells.weighted(values**2).mean() - explained @ explained)
    return float(np.mean(squares))


def _generator(fitted: FittedModel) -> StageGenerator:
    """The fit's own first stage, or a linear one if the method has no choice of first stage.

    In a short panel, removing the units' means changes the shape of the errors. Only npCF estimates
    their original distribution, so its first stage is used for every method.
    """
    estimate, sample = fitted.estimate, fitted.design.sample
    if is_short(sample.panel) and not estimate.first_stages:
        with suppress(InputError):
            estimate = refit_under(estimate, ConfounderModel.TRANSFORM)
    controls = estimate.control_functions
    if isinstance(controls, HasFirstStages) and (sample.panel is None or is_short(sample.panel)):
        return controls.generator(0)
    return StageGenerator(sample.basis.residuals[0])


def _equally_weighted(sample: Sample, by_cell: Array) -> Array:
    """A value for each observation, such that together they have the weighted distribution."""
    cells = sample.cells
    if cells.row_weight is None:
        return cells.expand(by_cell)
    order = by_cell.argsort()
    weight = sample.basis.weight[order]
    return np.interp(np.arange(cells.n) + 0.5, weight.cumsum() - weight / 2, by_cell[order])


def _linear(mean: Array, std: float, errors: Array) -> Array:
    return mean + std * errors


def _rounded(regressor: Callable[[Array], Array], values: Array, errors: Array) -> Array:
    """Round a continuous regressor to the nearest of the observed `values`."""
    midpoints = (values[1:] + values[:-1]) / 2
    return values[midpoints.searchsorted(regressor(errors))]


def _draw(
    maker: SampleMaker,
    errors: Callable[[np.random.Generator], tuple[Array, Array]],
    regressor: Callable[[Array], Array],
    error_std: float,
    rng: np.random.Generator,
) -> Design:
    first_stage_error, outcome_error = errors(rng)
    return maker.make(regressor(first_stage_error), error_std * outcome_error)


def three_designs(
    fitted: FittedModel, maker: SampleMaker, correlation: float, *, in_components: bool
) -> dict[str, Callable[[np.random.Generator], Design]]:
    """For each design, the function that draws a sample.

    With `in_components`, the errors are the sums of components that panel_errors.py draws.
    """
    sample = fitted.design.sample
    cells, basis = sample.cells, sample.basis
    generator = _generator(fitted)
    base = _sources(fitted.design, cells.expand(generator.errors), in_components=in_components)
    errors_like = partial(Errors, normal=base.normal, noise=base.noise, correlation=correlation)

    mean = cells.expand(basis.raw_endogenous[0] - basis.residuals[0])
    linear = partial(_linear, mean, base.first_stage_std)
    regressor: Callable[[Array], Array] = linear
    if generator.regressor is not None:
        cell_of_row = cells.expand(np.arange(len(cells.sizes)))
        regressor = partial(generator.regressor, cell_of_row)
    distribution = generator.distribution
    if distribution is None:
        distribution = _equally_weighted(sample, generator.errors)
    errors = errors_like(distribution)

    additive_errors = errors
    additive_regressor = regressor
    if generator.is_discrete:  # its latent error is normal, so it has no additive form
        additive_errors = errors_like(_equally_weighted(sample, basis.residuals[0]))
        additive_regressor = partial(_rounded, linear, np.unique(basis.raw_endogenous[0]))

    # OLS absorbs the part of the error that is linear in the regressor. The error is made larger,
    # so that the OLS residuals have the same variance as in the data.
    error_std = base.residual_std / np.sqrt(1 - correlation**2)
    return {
        EXOGENOUS: partial(_draw, maker, errors.exogenous, regressor, base.residual_std),
        TRANSFORMATION: partial(_draw, maker, errors.transformation, regressor, error_std),
        ADDITIVE: partial(_draw, maker, additive_errors.additive, additive_regressor, error_std),
    }
