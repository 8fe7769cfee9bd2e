"""Draw samples for a layout of `layouts.py`, from the model that its method assumes.

Every variable is first drawn for all units and periods. The layout then removes observations.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import log_ndtr, logit, ndtr

from endocf.engine.method import ConfounderModel
from endocf.kernels.arrays import Array
from endocf.methods import METHODS
from replication.case import Case
from replication.extensions.layouts import (
    CLUSTERS,
    COMMON_SHOCKS,
    CROSS_SECTION,
    LAG_TERMS,
    PANEL,
    DataLayout,
)
from replication.extensions.scenarios import autoregressive, stream

#: The factor on all coefficients. It keeps probabilities and counts in a usual range.
_SCALE = {"gaussian": 1.0, "probit": 0.4, "logit": 0.6, "poisson": 0.2}
_RHO = 0.5
_SLOPE_OF_X = 0.5
_MODERATION = 0.3
_EFFECT_OF_LAG = 0.3
_EFFECT_OF_DUMMY = 0.5
_CARRY_OVER = 0.5  # of the regressor, in a model with its lag


class Structure(NamedTuple):
    """The part of the data that is the same in every sample of a layout, as (units, periods)."""

    observed: Array
    weight: Array
    rare: Array
    time: Array  # (periods,)


def _cluster_sizes(layout: DataLayout, rng: np.random.Generator) -> Array:
    sizes = np.full(layout.units, layout.periods)
    if "unequal clusters" not in layout.irregularities:
        return sizes
    if rng.random() < 0.5:
        spread = rng.choice([0.5, 1.0, 1.5])
        return np.ceil(sizes * rng.lognormal(0, spread, layout.units)).clip(max=500).astype(int)
    n_large = rng.choice([1, 2, 4, 10])
    sizes[:n_large] *= rng.choice([5, 12, 30])
    return sizes


def _observed(layout: DataLayout, rng: np.random.Generator) -> Array:
    if layout.kind == CLUSTERS:
        sizes = _cluster_sizes(layout, rng)
        return np.arange(sizes.max()) < sizes[:, None]
    period = np.arange(layout.periods)
    observed = np.ones((layout.units, layout.periods), bool)
    if "holes" in layout.irregularities:
        observed &= rng.random(observed.shape) > rng.choice([0.05, 0.2])
        start = rng.integers(layout.periods)
        observed[:, start : start + layout.periods // 8] = False
    if "late entry" in layout.irregularities:
        latest = int(rng.choice([0.5, 0.85]) * layout.periods)
        entry = np.full(layout.units, min(latest, layout.periods - 4))
        if rng.random() < 0.5:
            entry = rng.integers(entry + 1)
        entry[: rng.choice([1, 3])] = 0
        observed &= period >= entry[:, None]
    return observed


def _weights(layout: DataLayout, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """In a panel the weights belong to the units, as the manual requires."""
    size = (layout.units, 1) if layout.is_panel else shape
    if "unequal weights" not in layout.irregularities:
        return rng.uniform(0.5, 1.5, size) * np.ones(shape)
    weight = rng.lognormal(0, rng.choice([0.7, 1.2, 1.8]), size)
    return weight * np.ones(shape)


def _rare_dummy(layout: DataLayout, rng: np.random.Generator, observed: Array) -> Array:
    """A dummy for a few observations, a few treated units, or some units in a few periods."""
    count = rng.choice([1, 2, 3, 5, 8, 12, 20])
    rare = np.zeros(observed.shape)
    treats_units = layout.kind in (CLUSTERS, PANEL) and rng.random() < 0.6
    if treats_units:
        first_period = 0 if layout.kind == CLUSTERS else layout.periods - 2
        rare[rng.choice(layout.units, count, replace=False), first_period:] = 1
    elif layout.has_time and rng.random() < 0.6:
        periods = np.flatnonzero(observed.sum(axis=0) > layout.units / 2)
        count = min(count, len(periods) // 2)
        start = rng.integers(len(periods) - count + 1)
        chosen = periods[start : start + count]
        if rng.random() < 0.5:
            chosen = rng.choice(periods, count, replace=False)
        rare[::2, chosen] = 1
    else:
        rare.flat[rng.choice(np.flatnonzero(observed), 2 * count, replace=False)] = 1
    return rare


def _times(layout: DataLayout, periods: int) -> Array:
    months = pd.period_range("1921-03", periods=periods, freq="M")
    formats = {
        "number": np.arange(periods),
        "year": 2020 - np.arange(periods)[::-1],
        "weekly date": pd.date_range("2001-01-05", periods=periods, freq="7D"),
        "month text": months.strftime("%b %Y"),
        "month code": 100 * months.year + months.month,
        "clock time": pd.date_range("2015-06-01 08:00", periods=periods, freq="D"),
    }
    return np.asarray(formats[layout.time_format])


@cache
def structure_of(layout: DataLayout) -> Structure:
    rng = stream("structure", layout.number)
    observed = _observed(layout, rng)
    weight = _weights(layout, rng, observed.shape)
    rare = np.zeros(observed.shape)
    if "rare dummy" in layout.irregularities:
        rare = _rare_dummy(layout, rng, observed)
    return Structure(observed, weight, rare, _times(layout, observed.shape[1]))


def _normal(layout: DataLayout, rng: np.random.Generator, *, persistent: bool) -> Array:
    """A standard normal variable with the layout's dependence, as (units, periods)."""
    units, periods = structure_of(layout).observed.shape
    phi = layout.persistence if persistent and layout.has_time else 0.0
    own = autoregressive(rng, phi, (units, periods))
    if layout.kind == CLUSTERS:
        common = rng.standard_normal((units, 1))
    elif layout.kind == COMMON_SHOCKS:
        common = autoregressive(rng, phi, (1, periods))
    else:
        return own
    return np.sqrt(layout.dependence) * common + np.sqrt(1 - layout.dependence) * own


def _skewed(name: str, score: Array) -> Array:
    """An increasing function of a standard normal score, with a variance near 1."""
    if name == "exponential":
        return -log_ndtr(-score) - 1
    if name == "gamma":  # Wilson and Hilferty's approximation for the shape 2
        return (2 * (17 / 18 + score / np.sqrt(18)) ** 3 - 2) / np.sqrt(2)
    return np.expm1(0.6 * score) / 0.8


def _regressor(
    layout: DataLayout, x: Array, eta: Array, other: Array, effects: Array | float
) -> Array:
    """The regressor under the method's model. `other` is exogenous and standard normal."""
    method = METHODS[layout.method]
    if method.confounder_model is ConfounderModel.TRANSFORM:
        error = _skewed(layout.skewed_by, eta)
    elif method.confounder_model is ConfounderModel.ADDITIVE:
        error = 0.5 * eta + _skewed(layout.skewed_by, other)
    elif method.needs_instruments:
        error = eta + other
    elif method.instrumental:  # it needs a heteroscedastic first stage
        error = 0.5 * eta + np.exp(x / 2) * other
    elif not method.corrects:
        error = _skewed(layout.skewed_by, other)
    elif method.ignores_covariates:
        return _skewed(layout.skewed_by, eta)
    else:  # a Gaussian copula of the regressor, the covariate and the confounder
        return _skewed(layout.skewed_by, 0.5 * x + np.sqrt(0.75) * eta)
    new_part = 0.5 * x + effects + error
    if layout.lag:
        return lfilter([1], [1, -_CARRY_OVER], new_part)
    return new_part


def _outcome(layout: DataLayout, rng: np.random.Generator, index: Array, noise: Array) -> Array:
    if layout.family == "gaussian":
        return index + noise
    if layout.family == "poisson":
        return rng.poisson(np.exp(0.5 + index) * 2 * ndtr(noise))
    if layout.family == "logit":
        noise = logit(ndtr(noise))
    return (index + noise > 0).astype(float)


def true_values(layout: DataLayout) -> dict[str, float]:
    """The true coefficient of each term but the intercept."""
    values = {"z": 1.0, "x": _SLOPE_OF_X}
    if layout.moderator:
        values["z:w"] = _MODERATION
    if "rare dummy" in layout.irregularities:
        values["rare"] = _EFFECT_OF_DUMMY
    if layout.lag:
        effect_of_term = -_EFFECT_OF_LAG if layout.lag == "diff" else _EFFECT_OF_LAG
        values[LAG_TERMS[layout.lag]] = effect_of_term
    if layout.lag in ("diff", "reference"):
        values["z"] += _EFFECT_OF_LAG
    return {term: _SCALE[layout.family] * value for term, value in values.items()}


def _time_column(layout: DataLayout, rng: np.random.Generator, period: Array) -> Array:
    time = structure_of(layout).time[period]
    # Period effects need equal labels within a period, so that layout keeps one time of day.
    if layout.time_format == "clock time" and not layout.period_effects:
        return time + rng.integers(10 * 3600, size=len(time)).astype("m8[s]")
    return time


def draw_sample(layout: DataLayout, seed: int, repetition: int) -> Case:
    rng = stream("sample of a layout", seed, layout.number, repetition)
    structure = structure_of(layout)
    x, w, other, noise = (_normal(layout, rng, persistent=True) for _ in range(4))
    # The manual requires a confounder without serial correlation for lags, and in a panel.
    eta = _normal(layout, rng, persistent=not (layout.lag or layout.is_panel))
    if layout.kind == PANEL:
        other = _normal(layout, rng, persistent=False)
    effects: Array | float = 0.0
    if layout.absorbs:
        effects = rng.standard_normal((layout.units, 1))
        if layout.period_effects:
            effects = effects + 0.5 * rng.standard_normal(layout.periods)
    z = _regressor(layout, x, eta, other, effects)

    index = z + _SLOPE_OF_X * x + _RHO * eta + effects + _EFFECT_OF_DUMMY * structure.rare
    if layout.moderator == "dummy":
        w = (w > 0.5).astype(float)
    if layout.moderator:
        index += _MODERATION * z * w
    if layout.lag:
        index[:, 1:] += _EFFECT_OF_LAG * z[:, :-1]
    if layout.heteroscedastic:
        noise = noise * np.exp(0.4 * x) * (1 + structure.rare)
    y = _outcome(layout, rng, _SCALE[layout.family] * index, noise)

    unit, period = np.nonzero(structure.observed)
    variables = {"y": y, "z": z, "x": x, "w": w, "instrument": other}
    variables |= {"rare": structure.rare, "weight": structure.weight}
    columns: dict[str, Any] = {name: each[unit, period] for name, each in variables.items()}
    if layout.kind != CROSS_SECTION:
        columns["unit"] = unit
    if layout.has_time:
        columns["time"] = _time_column(layout, rng, period)
    model = layout.arguments() | {"seed": int(rng.integers(2**32))}
    return Case(pd.DataFrame(columns), model, repetition)
