"""The bias of order 1/T that unit effects cause in a model with lags (Nickell, 1981).

The standard error is of order 1/√(NT). So with many units N, the bias matters even if there are
many periods T. Giving each half of a unit its own effect doubles the bias, so the change in an
estimate then measures it. That is the idea of Dhaene and Jochmans' (2015) split-panel jackknife.
"""

from collections.abc import Iterator

import numpy as np

from endocf.diagnostics import thresholds
from endocf.engine.sample import with_units_split
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.formula.design import Design
from endocf.inference.fitted import FittedModel
from endocf.kernels.arrays import Array

_FEWEST_IN_HALF = 3  # observations; npCF needs that many in a unit


def has_lags_and_unit_effects(design: Design) -> bool:
    panel = design.sample.panel
    return panel is not None and panel.has_units and bool(design.lags.names)


def has_few_periods(design: Design) -> bool:
    """Whether the model has lags, and so few periods that it gets a warning in any case."""
    panel = design.sample.panel
    if panel is None or not has_lags_and_unit_effects(design):
        return False
    return bool(panel.sizes.mean() < thresholds.SHORT_PANEL)


def _cause(design: Design) -> str:
    panel = design.sample.panel
    lags = design.lags
    assert panel is not None
    what = "a lagged outcome" if lags.of_outcome else "a lagged endogenous regressor"
    return (
        f"{panel.sizes.mean():.1f} periods for each {panel.units.name!r}, and it has {what}: "
        f"{', '.join(map(repr, lags.names))}. Absorbing the units' effects makes a lag correlated "
        "with the error, so the estimates have a bias of order 1/periods (Nickell bias)."
    )


def short_panel_findings(design: Design) -> Iterator[Finding]:
    if has_few_periods(design):
        yield Finding(
            "short_panel",
            f"The panel is short, with {_cause(design)} Use at least {thresholds.SHORT_PANEL} "
            "periods, or a dynamic panel estimator such as Arellano and Bond's.",
        )


def _in_second_half(design: Design) -> Array:
    """Whether each observation is in the later half of a unit that can be split."""
    sample = design.sample
    assert sample.panel is not None
    units = sample.panel.units.codes
    sizes = sample.panel.sizes
    period = sample.cells.rows if design.timeline is None else design.timeline.period
    position = np.empty(len(units), np.int64)
    position[np.lexsort([period, units])] = np.arange(len(units))
    position_in_unit = position - sample.panel.bounds[units]
    is_later = 2 * position_in_unit >= sizes[units]
    can_be_split = sizes >= 2 * _FEWEST_IN_HALF
    if not sample.family.linear:  # a half with only zero counts would have no finite effect
        for half in (is_later, ~is_later):
            can_be_split &= np.bincount(units, sample.panel.y * half) > 0
    return is_later & can_be_split[units]


def _weights_by_term(fitted: FittedModel) -> dict[str, Array]:
    """For each effect and each lag, its weights on the reported coefficients."""
    layout = fitted.design.sample.layout
    weights = {
        name: effect.weights
        for name, effect in zip(layout.endogenous_names, fitted.effects, strict=True)
    }
    of_columns = layout.as_written(np.eye(layout.n_regressors)).T
    for name, of_column in zip(layout.names, of_columns, strict=False):
        if name in fitted.design.lags.names:
            weights[name] = of_column
    return weights


def measured_bias_findings(fitted: FittedModel, covariance: Array) -> Iterator[Finding]:
    """Warn if the bias is large relative to a standard error, although there are many periods."""
    estimate = fitted.estimate
    design = fitted.design
    try:
        split = estimate.refit(sample=with_units_split(design.sample, _in_second_half(design)))
    except InputError:
        yield Finding("short_panel", "The Nickell bias could not be estimated.", "note")
        return
    count = design.sample.layout.n_regressors
    biases = (split.params - estimate.params)[:count]
    shifts = {}
    for term, weights in _weights_by_term(fitted).items():
        used = np.flatnonzero(weights[:count])
        variance = weights[used] @ covariance[np.ix_(used, used)] @ weights[used]
        if variance > 0:
            shifts[term] = abs(weights[used] @ biases[used]) / np.sqrt(variance)
    if not shifts:
        return
    worst = max(shifts, key=lambda term: shifts[term])
    size = f"For {worst!r}, the bias is about {shifts[worst]:.1f} standard errors."
    if shifts[worst] <= thresholds.NICKELL_SHIFT:
        yield Finding("short_panel", f"Lags with unit effects cause a small bias. {size}", "ok")
        return
    yield Finding(
        "short_panel",
        f"The panel is short for its number of units. It has {_cause(design)} {size} Use more "
        "periods, or a dynamic panel estimator such as Arellano and Bond's.",
    )
