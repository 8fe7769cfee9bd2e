"""Check whether the lag of an endogenous regressor belongs in the model. This check is ours.

A stock, such as advertising goodwill, is its own lag plus this period's flow. If only the flow
responds to the confounder, the lag must be in the first stage. Without it the control function is
wrong, and the lag explains the outcome's residual. A confounder that is merely autocorrelated does
not have that effect, so the check does not look at the first-stage residual.
"""

from collections.abc import Iterator

import numpy as np

from endocf.diagnostics import thresholds
from endocf.diagnostics.cross_dependence import score_contributions
from endocf.display.table import p_in_words
from endocf.engine.estimate import PointEstimate
from endocf.engine.timeline import Timeline, Windows
from endocf.findings import Finding
from endocf.inference.analytic import variance
from endocf.inference.fitted import FittedModel
from endocf.inference.wald import two_sided
from endocf.kernels.arrays import Array

#: The share of the lag's variance that the regressors must leave unexplained.
_SMALLEST_NEW_SHARE = 1e-8


def lag_test(estimate: PointEstimate, timeline: Timeline, which: int) -> tuple[float, float]:
    """The p-value of the regressor's lag in the second step, and the lag's partial R².

    The variance is the larger of the fit's own and that of Newey and West, which in a panel is
    summed over the units. Both are NaN if the lag is already in the model.
    """
    sample = estimate.sample
    cells = sample.cells
    later, earlier = timeline.pairs(timeline.spacing)
    if len(later) < thresholds.SHORT_PANEL:
        return np.nan, np.nan
    has_lag = np.zeros(cells.n)
    has_lag[later] = 1
    lag = np.zeros(cells.n)
    lag[later] = cells.expand(sample.basis.raw_endogenous[which])[earlier]
    weight = cells.weighted(has_lag) * cells.expand(estimate.curvature * np.ones(len(cells.sizes)))
    lag -= np.average(lag, weights=weight)

    # The added term is the lag's residual on the regressors of the second step.
    variables = np.vstack([cells.expand(estimate.regressors), lag])
    if sample.panel is not None:
        variables = sample.panel.demean(variables, weight)
    products = (variables * weight) @ variables.T
    slopes = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1])[0]
    added = (variables[-1] - slopes @ variables[:-1]) * has_lag
    added_squares = weight @ added**2
    if added_squares <= _SMALLEST_NEW_SHARE * (weight @ lag**2):
        return np.nan, np.nan

    score = cells.weighted(added) @ estimate.residuals
    contributions = _contributions(estimate, added, score / added_squares * weight * added**2)
    windows = Windows.automatic(timeline.period)
    newey_west_variance = np.square(windows.sums(contributions)).sum()
    own_variance = variance(cells, contributions)[0].item()
    degrees = min(windows.n_blocks, cells.n_independent or cells.n) - 1
    residual_squares = (
        cells.weighted(has_lag) @ estimate.residuals**2 * has_lag.sum() / weight.sum()
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = score / np.sqrt(max(newey_west_variance, own_variance))
        p_value = two_sided(statistic, np.array(float(degrees)))
        partial_r_squared = score**2 / added_squares / residual_squares
    return float(p_value), float(partial_r_squared)


def _contributions(estimate: PointEstimate, added: Array, explained: Array) -> Array:
    """The contributions to Σ added·residuals, as (1, rows), less what the lag explains."""
    cells = estimate.sample.cells
    by_cell = np.add.reduceat(added, cells.bounds[:-1])[None] / cells.sizes
    first_stage = score_contributions(estimate, by_cell, np.zeros(cells.n))
    return first_stage + cells.weighted(added * estimate.residuals) - explained


def carry_over_findings(fitted: FittedModel) -> Iterator[Finding]:
    """Warn about a lag that the formula implies, or else about one that the data ask for."""
    implied = list(_implied_by_the_formula(fitted))
    yield from implied
    warned = {finding.term for finding in implied}
    for finding in _found_in_the_data(fitted):
        if finding.term not in warned:
            yield finding


def _implied_by_the_formula(fitted: FittedModel) -> Iterator[Finding]:
    if fitted.estimate.method.needs_instruments:  # 2SLS needs no correct first stage
        return
    names = fitted.design.sample.layout.endogenous_names
    for which, term, lag in fitted.design.missing_lags:
        yield Finding(
            "carry_over",
            f"{term!r} mixes the current value of {names[which]!r} with an earlier one, which is "
            "not a covariate and so is missing from the first stage. If the regressor depends on "
            f"its own past, that biases the estimates. Add {lag} to the formula.",
            term=names[which],
        )


def _found_in_the_data(fitted: FittedModel) -> Iterator[Finding]:
    timeline = fitted.design.timeline
    estimate = fitted.estimate
    if timeline is None or not estimate.method.normal_scores or timeline.has_duplicates:
        return
    # In a short panel, a lag would cause a bias of its own.
    n_units = np.count_nonzero(np.bincount(timeline.unit))
    if len(timeline.unit) < thresholds.SHORT_PANEL * n_units:
        return
    names = estimate.sample.layout.endogenous_names
    for which, name in enumerate(names):
        p_value, share = lag_test(estimate, timeline, which)
        is_significant = p_value < thresholds.CARRY_OVER_LEVEL / len(names)
        if is_significant and share > thresholds.CARRY_OVER_SHARE:
            yield Finding(
                "carry_over",
                f"The previous period's {name!r} helps to explain the outcome "
                f"({p_in_words(p_value)}). The regressor may be a stock that carries over, or may "
                f"have a delayed effect. Either can bias the estimate. Add lag({name}) to the "
                "formula.",
                term=name,
            )
