"""Check whether a panel's standard errors ignore dependence that clearly changes them.

The variance of a coefficient is that of the sum of its influences. The fit treats some groups, such
as stores, as independent. The check adds the products of influences that are in different groups
but in the same period. Unlike the correlations of the residuals, those products remain informative
if the model has period effects. The check is ours.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, fdtrc, ndtr

from endocf.diagnostics import thresholds
from endocf.engine.estimate import PointEstimate
from endocf.engine.method import RanksRegressors
from endocf.engine.timeline import Timeline, Windows
from endocf.findings import Finding
from endocf.fixed_effects.panel import INDEPENDENT_FROM, nested
from endocf.formula.focal_effect import coefficient, index_effect
from endocf.inference.analytic import through_controls, variance
from endocf.inference.fitted import FittedModel
from endocf.inference.iv import TwoStage
from endocf.kernels.arrays import Array


class Understated(NamedTuple):
    """A term whose standard error should be larger by the factor `ratio`."""

    term: str
    ratio: float


def checked_effects(fitted: FittedModel) -> dict[str, Array]:
    """The effects whose standard errors are checked, as weights on the coefficients, by name.

    They are those of all regressors but the constant and the categories. A variable that also has
    powers or interactions enters by its average effect, which does not depend on centring.
    """
    design = fitted.design
    layout = design.sample.layout
    known = dict(zip(layout.endogenous, fitted.effects, strict=True))
    raw = design.sample.basis.raw
    by_term: dict[str, tuple[str, Array]] = {}  # x and its square share one average effect
    for j in layout.regressors:
        if j in layout.categories or not np.ptp(raw[j]) > 0:
            continue
        effect = coefficient(design, j)
        if len(design.sources[j]) == 1:
            average = known[j] if j in known else index_effect(design, j)
            if average.weights[j] != 0:
                effect = average
        if j in layout.endogenous:
            by_term[effect.term] = layout.names[j], effect.weights
        else:
            by_term.setdefault(effect.term, (effect.term, effect.weights))
    return dict(by_term.values())


def score_contributions(estimate: PointEstimate, vectors: Array, residuals: Array) -> Array:
    """Each observation's contribution to Σ vectors·residuals, as (vectors, rows).

    It includes the influence through the control functions, or through their ranks if the method
    has no formula for the rest. `vectors` is (vectors, cells).
    """
    cells = estimate.sample.cells
    control_functions = estimate.control_functions
    contributions = cells.expand(vectors) * residuals
    weighted = vectors * estimate.curvature
    if "analytic" in estimate.method.covariances:
        for through_control in through_controls(estimate, weighted):
            contributions -= cells.expand(through_control)
    elif isinstance(control_functions, RanksRegressors):
        for rho, which in zip(estimate.rho, control_functions.owners, strict=True):
            contributions -= rho * cells.expand(control_functions.through_ranks(which, weighted))
    return cells.weighted(contributions)


def _influences(estimate: PointEstimate, weights: Array) -> Array:
    """The influence of each observation on each effect in `weights`, as (effects, rows)."""
    used = weights.shape[1]
    if estimate.method.instrumental:
        return weights @ TwoStage(estimate, robust=True).influence_by_row()[:used]
    vectors = weights @ estimate.regression.to_terms[:used] @ estimate.bread @ estimate.regressors
    return score_contributions(estimate, vectors, estimate.residuals)


def _within_periods(
    groups: Array, periods: Array, influence: Array, own: float
) -> tuple[float, float]:
    """The factor by which the ignored products change a standard error, and their p-value.

    The products are those of rows in the same period and in different `groups`. `own` is the
    fit's variance. If the groups are independent, a change of sign of any group is equally likely.
    A scaled chi-squared distribution is matched to the mean and variance under those changes.
    """
    total = np.square(np.bincount(periods, influence)).sum()
    squares = influence @ influence
    # Period effects cause a small positive sum of products.
    rows_per_period = len(influence) / np.count_nonzero(np.bincount(periods))
    margin = 1 + 1 / max(rows_per_period - 1, 1)
    enough = own * (thresholds.CROSS_RATIO**2 - 1)
    if total - squares < enough / 2:  # the usual case, which needs no table
        return 1.0, 1.0
    table = sparse.csr_array((influence, (groups, periods)))
    by_group = (table**2).sum(axis=1)
    # Both products have the same sum of squares, so take the smaller one.
    if table.shape[0] < table.shape[1]:
        gram = table @ table.T
    else:
        gram = table.T @ table
    null_mean = margin * by_group.sum()
    null_variance = 2 * ((gram**2).sum() - by_group @ by_group)
    if not (own > 0 and null_variance > 0 and total > null_mean):
        return 1.0, 1.0
    p_value = chdtrc(2 * null_mean**2 / null_variance, 2 * total * null_mean / null_variance)
    return float(np.sqrt(1 + (total - null_mean) / own)), float(p_value)


def _within_units(units: Array, blocks: int, influence: Array, own: float) -> tuple[float, float]:
    """The ratio of the standard error clustered by unit to the fit's, and its p-value.

    A valid Driscoll-Kraay variance is rarely much smaller, although it rests on few `blocks`.
    """
    sums = np.bincount(units, influence)
    ratio = sums @ sums / (own * blocks / (blocks - 1) + 1e-300)
    return float(np.sqrt(ratio)), float(fdtrc(np.count_nonzero(sums), blocks - 1, ratio))


def _across_periods(timeline: Timeline, influence: Array, own: float) -> tuple[float, float]:
    """The factor by which products from nearby periods change a standard error, and their p-value.

    These are the terms of Thompson (2011), with Bartlett's weights. Products within a unit are left
    out, because its clusters or the check of serial correlation cover them.
    """
    n_lags = thresholds.AUTOCORRELATION_LAGS
    periods, period_codes = np.unique(timeline.period, return_inverse=True)
    table = sparse.csc_array((influence, (timeline.unit, period_codes)))
    totals = np.bincount(period_codes, influence)
    products = np.zeros(len(periods))
    for lag in range(1, min(n_lags + 1, len(periods))):
        within_units = (table[:, lag:] * table[:, :-lag]).sum(axis=0)
        between_units = totals[lag:] * totals[:-lag] - within_units
        is_near = periods[lag:] - periods[:-lag] <= n_lags * timeline.spacing
        bartlett_weight = 1 - lag / (n_lags + 1)
        products[lag:] += bartlett_weight * is_near * between_units
    if not (own > 0 and products.sum() > 0):
        return 1.0, 1.0
    p_value = ndtr(-products.sum() / np.linalg.norm(products))
    return float(np.sqrt(1 + 2 * products.sum() / own)), float(p_value)


def _most_understated(
    fitted: FittedModel,
    compare: Callable[[Array, float], tuple[float, float]],
    level: float,
    harmless_ratio: float,
) -> Understated | None:
    """The term to warn about, if any: an endogenous one, or else that with the largest ratio.

    `compare` takes a term's influences and its variance, and gives the ratio and its p-value.
    """
    sample = fitted.design.sample
    effects = checked_effects(fitted)
    if not effects:
        return None
    influences = _influences(fitted.estimate, np.array(list(effects.values())))
    candidates = []
    for name, influence in zip(effects, influences, strict=True):
        own_variance = variance(sample.cells, influence[None])[0].item()
        ratio, p_value = compare(influence, own_variance)
        if ratio > harmless_ratio and p_value < level / len(effects):
            is_endogenous = name in sample.layout.endogenous_names
            candidates.append((is_endogenous, ratio, name))
    if not candidates:
        return None
    _, ratio, name = max(candidates)
    return Understated(name, ratio)


def cross_dependence_findings(fitted: FittedModel) -> Iterator[Finding]:
    """Warn about dependence within periods. If the fit allows for that, check the rest."""
    timeline = fitted.design.timeline
    cells = fitted.design.sample.cells
    if timeline is None or fitted.inference.estimates_only:
        return
    if timeline.unit_name is None and not timeline.has_duplicates:
        return
    if cells.windows is not None:
        if timeline.unit_name:
            yield from _dependence_beyond_bandwidth(fitted, timeline, cells.windows)
    elif any(nested(timeline.rank, way) for way in cells.ways):
        yield from _persistent_common_shocks(fitted, timeline)
    else:
        yield from _ignored_common_shocks(fitted, timeline)


def _dependence_beyond_bandwidth(
    fitted: FittedModel, timeline: Timeline, windows: Windows
) -> Iterator[Finding]:
    """The check for a covariance that allows for dependence within windows of periods."""
    compare = partial(_within_units, timeline.unit, windows.n_blocks)
    worst = _most_understated(fitted, compare, thresholds.CROSS_LEVEL, thresholds.CROSS_RATIO)
    if worst is not None:
        yield Finding(
            "autocorrelation",
            f"The observations of each {timeline.unit_name!r} are correlated over more periods "
            f"than the bandwidth. The standard error of {worst.term!r} should be about "
            f"{worst.ratio:.1f} times as large. Report the standard errors that are clustered by "
            f"{timeline.unit_name!r} as well, and rely on the larger ones.",
            term=worst.term,
        )


def _persistent_common_shocks(fitted: FittedModel, timeline: Timeline) -> Iterator[Finding]:
    """The check for standard errors that are clustered by period."""
    compare = partial(_across_periods, timeline)
    _, harmless_ratio = thresholds.AUTOCORRELATION_RATIOS
    worst = _most_understated(fitted, compare, thresholds.AUTOCORRELATION_LEVEL, harmless_ratio)
    if worst is not None:
        yield Finding(
            "autocorrelation",
            f"The shocks that the units share persist from one {timeline.name!r} to the next, "
            f"which clustering does not allow for. The standard error of {worst.term!r} should "
            f"be at least {worst.ratio:.1f} times as large. {serial_covariance_advice(fitted)}",
            term=worst.term,
        )


def _ignored_common_shocks(fitted: FittedModel, timeline: Timeline) -> Iterator[Finding]:
    """The check for standard errors that treat the observations of a period as independent."""
    cells = fitted.design.sample.cells
    groups = np.arange(cells.n) if cells.clusters is None else cells.clusters
    compare = partial(_within_periods, groups, timeline.rank)
    worst = _most_understated(fitted, compare, thresholds.CROSS_LEVEL, thresholds.CROSS_RATIO)
    if worst is not None:
        yield Finding(
            "cross_dependence",
            f"The observations in the same {timeline.name!r} are correlated, and the standard "
            f"errors ignore that. The standard error of {worst.term!r} should be about "
            f"{worst.ratio:.1f} times as large, and F and the tests may be too optimistic. "
            f"{serial_covariance_advice(fitted)}",
            term=worst.term,
        )


def serial_covariance_advice(fitted: FittedModel) -> str:
    """A sentence on the options that allow for dependence over time, and between the units."""
    design = fitted.design
    method = fitted.estimate.method
    timeline = design.timeline
    assert timeline is not None
    windows = Windows.automatic(timeline.period)
    panel = design.sample.panel
    has_short_units = panel is not None and panel.sizes.mean() < INDEPENDENT_FROM
    if windows.n_blocks < 2 or has_short_units:
        return (
            "With so few periods, no covariance can allow for that. Read the intervals as "
            "conditional on the shocks of these periods."
        )
    generates_instruments = method.instrumental and not method.needs_instruments
    advice = "Use cov='block'"
    if fitted.estimate.has_analytic and not generates_instruments:
        advice = "Use cov='hac' or cov='block'"
    if "cluster" in fitted.call and design.clusters:
        if timeline.unit_name is not None and not timeline.has_duplicates:
            advice += f" with unit={timeline.unit_name!r}"
        advice += ", and leave out cluster="
    return f"{advice}."
