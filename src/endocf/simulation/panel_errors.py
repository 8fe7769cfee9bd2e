"""Draw errors that have the dependence of a panel's residuals, or of two-way clusters.

A residual is split into a shock that all units share in a period, a few further common factors, an
effect for each cluster, and a remainder. Each part is then drawn anew. Arrays are by sorted row.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from endocf.engine.timeline import Timeline
from endocf.fixed_effects.panel import nested
from endocf.kernels.arrays import Array
from endocf.simulation.errors_like_the_data import (
    Source,
    independent_normal,
    normal_series,
    random_signs,
)

_SIZE_PER_FACTOR = 10  # a panel gets one common factor for every so many units and periods
_MOST_FACTORS = 5
#: A panel gets no factors if its table of units and periods has more cells for each observation.
_MOST_CELLS_PER_ROW = 4
_HIGHEST_AUTOCORRELATION = 0.95


class Component(NamedTuple):
    """A part of an error: a standardised variable for each group, times a loading for each row."""

    draw: Source  # gives one value for each group
    groups: Array
    loadings: Array


class Groupings(NamedTuple):
    """The ways in which the observations may be dependent."""

    timeline: Timeline | None
    clusters: list[Array]  # the finest first; they include the units, and exclude the periods

    @classmethod
    def of(cls, timeline: Timeline | None, ways: Sequence[Array]) -> "Groupings":
        if timeline is None:
            return cls(None, list(ways))
        clusters = [way for way in ways if not nested(timeline.rank, way)]
        if timeline.unit_name is not None:
            units = np.unique(timeline.unit, return_inverse=True)[1]
            coarser = [way for way in clusters if not nested(way, units)]
            clusters = [units, *coarser]
        return cls(timeline, clusters)

    @property
    def has_series(self) -> bool:
        """Whether each unit has one observation in a period."""
        timeline = self.timeline
        return (
            timeline is not None and timeline.unit_name is not None and not timeline.has_duplicates
        )


def _sum_of(
    components: Sequence[Component], scale: Array | float, rng: np.random.Generator
) -> Array:
    parts = [each.draw(rng)[each.groups] * each.loadings for each in components]
    return scale * np.sum(parts, axis=0)


def _covariance_within(values: Array, groups: Array) -> float:
    """The mean product of two different observations of a group; zero if it is negative."""
    sizes = np.bincount(groups)
    products = np.square(np.bincount(groups, values)).sum() - values @ values
    n_pairs = max(sizes @ (sizes - 1), 1)
    return float(np.clip(products / n_pairs, 0, np.mean(values**2)))


def _without_effect(values: Array, groups: Array, variance: float) -> Array:
    """Shrink each group's mean to its size without an effect of this variance."""
    sizes = np.bincount(groups)
    chance_variance = (np.mean(values**2) - variance) / sizes  # of a mean, without the effect
    shrinkage = np.sqrt(chance_variance / (chance_variance + variance + 1e-300))
    removed = (1 - shrinkage) * np.bincount(groups, values) / sizes
    return values - removed[groups]


def _group_effect(groups: Array, variance: float) -> Component:
    draw = partial(independent_normal, groups.max() + 1)
    return Component(draw, groups, np.full(len(groups), np.sqrt(variance)))


def _common_shocks(values: Array, groupings: Groupings) -> tuple[list[Component], Array]:
    """The parts that the units share in a period, and the values without them."""
    if groupings.timeline is None:
        return [], values
    periods, rank = np.unique(groupings.timeline.period, return_inverse=True)
    components = []
    variance = _covariance_within(values, rank)
    if variance > 0:
        means = np.bincount(rank, values) / np.bincount(rank)
        loadings = np.full(len(rank), np.sqrt(variance))
        components.append(Component(normal_series(means, periods), rank, loadings))
        values = _without_effect(values, rank, variance)
    if not groupings.has_series:
        return components, values

    # Units can respond to a shock differently, as stores in different price zones do.
    units = groupings.clusters[0]
    n_units = units.max() + 1
    n_periods = len(periods)
    n_factors = min(min(n_units, n_periods) // _SIZE_PER_FACTOR, _MOST_FACTORS)
    if n_factors == 0 or n_units * n_periods > _MOST_CELLS_PER_ROW * len(values):
        return components, values
    unit_means = np.bincount(units, values) / np.bincount(units)
    table = np.zeros((n_units, n_periods))
    table[units, rank] = values - unit_means[units]
    by_unit, singular_values, by_period = np.linalg.svd(table, full_matrices=False)
    for k in range(n_factors):
        loadings = singular_values[k] * by_unit[units, k]
        values = values - loadings * by_period[k, rank]
        series = normal_series(by_period[k], periods)
        components.append(Component(series, rank, loadings / np.sqrt(n_periods)))
    return components, values


def _autocorrelation(values: Array, units: Array, timeline: Timeline) -> float:
    """The coefficient φ of an AR(1) within the units.

    Removing the mean of T periods lowers the autocorrelation by about (1 + φ)/(T - 1).
    """
    later, earlier = timeline.pairs(timeline.spacing)
    sizes = np.bincount(units)
    length = sizes @ sizes / len(values)  # T, as a mean over the observations
    within = values - (np.bincount(units, values) / sizes)[units]
    if length <= 2 or len(later) == 0:
        return 0.0
    observed = within[later] @ within[earlier] / len(later) / np.mean(within**2)
    corrected = (observed * (length - 1) + 1) / (length - 2)
    return float(np.clip(corrected, -_HIGHEST_AUTOCORRELATION, _HIGHEST_AUTOCORRELATION))


def _mean_correlation(phi: float, units: Array) -> float:
    """The mean correlation of two observations of a unit, under an AR(1)."""
    sizes = np.bincount(units)
    length = max(round(float(sizes @ sizes) / len(units)), 2)
    lags = np.arange(1, length)
    return float(np.average(phi**lags, weights=length - lags))


def _autoregressive(phi: float, position: Array, rng: np.random.Generator) -> Array:
    """Standard normal AR(1) series one after the other. `position` counts from 0 in each."""
    shocks = rng.standard_normal(len(position))
    shocks[position > 0] *= np.sqrt(1 - phi**2)
    series = lfilter([1], [1, -phi], shocks)
    # The filter runs through all series, so remove what each inherits from the one before it.
    before_start = np.append(0, series)[np.arange(len(series)) - position]
    return series - phi ** (position + 1) * before_start


def dependent_normal(like: Array, groupings: Groupings) -> Source:
    """A standard normal variable with the dependence of the centred `like`."""
    components, rest = _common_shocks(like, groupings)
    n = len(like)

    # The idiosyncratic part is an AR(1) within each unit, or else independent.
    idiosyncratic: Source
    if groupings.has_series:
        assert groupings.timeline is not None
        units = groupings.clusters[0]
        phi = _autocorrelation(rest, units, groupings.timeline)
        order = np.lexsort([groupings.timeline.period, units])
        position_in_unit = np.arange(n) - units[order].searchsorted(units[order])
        idiosyncratic = partial(_autoregressive, phi, position_in_unit)
        draw_of_row = np.argsort(order)
    else:
        phi = 0.0
        idiosyncratic = partial(independent_normal, n)
        draw_of_row = np.arange(n)

    # Each way of clustering, the coarsest first, takes its part of the remaining variance.
    remaining = float(np.mean(rest**2))
    for number, groups in reversed(list(enumerate(groupings.clusters))):
        variance = _covariance_within(rest, groups)
        if number == 0:  # the autocorrelation already explains a part of it
            explained = max(_mean_correlation(phi, groups), 0)
            variance = max(variance - explained * remaining, 0) / (1 - explained)
        variance = min(variance, remaining)
        components.append(_group_effect(groups, variance))
        rest = _without_effect(rest, groups, variance)
        remaining -= variance
    components.append(Component(idiosyncratic, draw_of_row, np.full(n, np.sqrt(remaining))))
    # The variable must be standard normal in every row, whatever that row's loadings are.
    total_variance = np.sum([each.loadings**2 for each in components], axis=0)
    return partial(_sum_of, components, 1 / np.sqrt(total_variance))


def dependent_noise(like: Array, groupings: Groupings) -> Source:
    """A variable with the dependence of `like`, which also keeps each observation's variance."""
    components, rest = _common_shocks(like, groupings)
    rows = np.arange(len(like))
    finest, *coarser = groupings.clusters or [rows]
    for groups in coarser:
        variance = _covariance_within(rest, groups)
        components.append(_group_effect(groups, variance))
        rest = _without_effect(rest, groups, variance)
    size = np.full(len(rest), np.sqrt(np.mean(rest**2)))
    components.append(Component(partial(random_signs, rest, finest), rows, size))
    return partial(_sum_of, components, 1 / np.sqrt(np.mean(like**2)))
