"""Checks for panels and fixed effects. These checks are ours.

They test whether a unit's first-stage errors are serially uncorrelated, and whether their spread is
the same in all units and periods. They also find effects with so few observations per level that
the residual is a poor estimate of the error.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

from endocf.diagnostics import thresholds
from endocf.engine.basis import Basis
from endocf.engine.estimate import PointEstimate
from endocf.engine.method import RanksRegressors
from endocf.engine.sample import Sample
from endocf.findings import Finding
from endocf.fixed_effects.panel import Grouping, Panel
from endocf.kernels.arrays import Array
from endocf.methods import DEFAULT

_FEW = 10  # a clustered standard error needs this many units, or blocks of periods
_BLOCK_PERIODS = 5  # the fewest periods in a block
_MOST_BLOCKS = 40
_HARM = ", so the estimate may be biased."


class Measure(NamedTuple):
    size: float
    p_value: float  # two-sided for a correlation, one-sided for a variance


_UNKNOWN = Measure(np.nan, np.nan)


def _ratio(
    numerator: Array, denominator: Array, units: Array, weight: Array
) -> tuple[float, float]:
    """The ratio of two weighted sums, with its standard error clustered by unit."""
    numerators = np.bincount(units, numerator * weight)
    denominators = np.bincount(units, denominator * weight)
    n_units = np.count_nonzero(denominators)
    if n_units < _FEW:
        return np.nan, np.nan
    ratio = numerators.sum() / denominators.sum()
    deviations = numerators - ratio * denominators
    std_error = np.linalg.norm(deviations) / denominators.sum() * n_units / (n_units - 1)
    if std_error == 0:
        return float(ratio), np.nan
    return float(ratio), float(std_error)


def serial_correlation(sample: Sample, panel: Panel, which: int) -> Measure:
    """Estimate φ of an AR(1) as 1 + 2r, where r is the correlation of successive differences.

    Differencing removes the unit's fixed effect. The standard error is clustered by unit, or by
    blocks of periods if there are few units.
    """
    if panel.time is None or not panel.has_units:
        return _UNKNOWN
    # Shorten long gaps, which could overflow the positions. Leave a gap between units, so that
    # one's last period is not next to another's first.
    periods, rank = np.unique(panel.time.labels.to_numpy(), return_inverse=True)
    shortened = np.append(0, np.minimum(np.diff(periods), 2).cumsum())
    period = shortened[rank][panel.time.codes]
    position = panel.units.codes * (period.max() + 2) + period
    order = position.argsort()
    steps = np.diff(position[order])
    if not steps.all():  # a unit has several rows in a period
        return _UNKNOWN

    # Each run of three consecutive periods gives a pair of successive differences.
    is_run = (steps[:-1] == 1) & (steps[1:] == 1)
    middle = order[1:-1][is_run]
    differences = np.diff(sample.basis.residuals[which][order])
    before = differences[:-1][is_run]
    after = differences[1:][is_run]
    weight = sample.basis.weight[middle]
    units = panel.units.codes[middle]
    has_few_units = np.count_nonzero(np.bincount(units)) < _FEW
    groups = _blocks(units, period[middle]) if has_few_units else units
    correlation, std_error = _ratio(before * after, (before**2 + after**2) / 2, groups, weight)
    if np.isnan(correlation):
        return _UNKNOWN

    statistic = -abs(0.5 + correlation) / std_error  # without serial correlation, r is -0.5
    if has_few_units:
        tail = stdtr(len(np.unique(groups)) - 1, statistic)
    else:
        tail = ndtr(statistic)
    return Measure(min(1 + 2 * correlation, 1), 2 * tail)


def _blocks(units: Array, period: Array) -> Array:
    """Number blocks of consecutive periods, which serve as the clusters of a few long units.

    Without serial correlation, products of differences are independent if they are more than two
    periods apart, so the blocks are nearly independent. A block contains all units, which allows
    for common shocks. Only if that gives too few blocks does each unit have its own.
    """
    periods, rank = np.unique(period, return_inverse=True)
    count = int(np.clip(len(periods) // _BLOCK_PERIODS, 1, _MOST_BLOCKS))
    blocks = rank * count // max(len(periods), 1)
    if count >= _FEW:
        return blocks
    return units * count + blocks


def spread_across(sample: Sample, effect: Grouping, residual: Array) -> Measure:
    """Estimate how much the logarithm of the error's standard deviation varies across the levels.

    Differences within disjoint pairs of a level's observations are independent, unless they share a
    scale that is specific to the level.
    """
    sizes = np.bincount(effect.codes)
    # Sort by level, in a random order within each level, and then pair the neighbours.
    order = np.argsort(effect.codes + np.random.default_rng(0).random(len(residual)))
    levels = effect.codes[order]
    residual = residual[order]
    position_in_level = np.arange(len(levels)) - (sizes.cumsum() - sizes)[levels]
    starts_pair = (position_in_level % 2 == 0) & (position_in_level + 1 < sizes[levels])
    first = np.flatnonzero(starts_pair)
    gaps = np.abs(residual[first] - residual[first + 1])
    if not gaps.any():
        return _UNKNOWN

    pair_levels = levels[first]
    weight = np.bincount(effect.codes, sample.basis.weight)[pair_levels] / sizes[pair_levels]
    logs = np.log(gaps / gaps.mean() + 0.1)
    logs -= np.average(logs, weights=weight)
    # The covariance of two pairs in the same level is the variance of the levels' log scales.
    n_other_pairs = np.bincount(pair_levels)[pair_levels] - 1
    sum_of_others = np.bincount(pair_levels, logs)[pair_levels] - logs
    products = logs * sum_of_others / np.maximum(n_other_pairs, 1)
    has_other_pairs = (n_other_pairs > 0).astype(float)
    variance, std_error = _ratio(products, has_other_pairs, pair_levels, weight)
    return Measure(float(np.sqrt(np.maximum(variance, 0))), float(ndtr(-variance / std_error)))


def logarithm_advice(basis: Basis, which: int) -> str:
    """A sentence that suggests the regressor's logarithm, unless it is one or can have none."""
    is_logarithm = re.search(r"log|ln\(|^ln", basis.layout.endogenous_names[which], re.IGNORECASE)
    if is_logarithm or basis.raw_endogenous[which].min() <= 0:
        return ""
    return " You can also try the regressor's logarithm, if it is not one already."


def unit_findings(
    sample: Sample, panel: Panel, which: int, residual: Array, *, serial: bool
) -> list[Finding]:
    """Check first-stage errors for equal spread and, if `serial`, for serial correlation."""
    name = sample.layout.endogenous_names[which]
    level = thresholds.DEPENDENCE_LEVEL / len(sample.layout.endogenous)
    subject = f"The first-stage error of {name!r}"
    advice = (
        "Fit groups of similar units separately."
        f"{logarithm_advice(sample.basis, which)} Serial correlation can also cause this."
    )
    findings = []
    if serial:
        correlation = serial_correlation(sample, panel, which)
        findings.append(_serial_finding(correlation, panel, subject, level))
    spread = spread_across(sample, panel.units, residual)
    findings.append(_spread_finding("unit_spread", spread, panel.units, subject, level, advice))
    return [replace(finding, term=name) for finding in findings]


def effect_spread_findings(sample: Sample, panel: Panel, which: int) -> list[Finding]:
    """Check the first-stage errors for equal spread across the effects other than the units'.

    A skewed error is a nonlinear function of the confounder. So a shock to the confounder that is
    common to a period changes the error's spread in that period, and not only its mean. Period
    effects remove the mean alone.
    """
    name = sample.layout.endogenous_names[which]
    level = thresholds.DEPENDENCE_LEVEL / len(sample.layout.endogenous)
    subject = f"The first-stage error of {name!r}"
    findings = []
    for effect in panel.distinct[1:]:
        spread = spread_across(sample, effect, sample.basis.residuals[which])
        if np.isnan(spread.size):
            continue
        advice = (
            "This happens if the observations in a level share a shock to the confounder. "
            f"Compare with a fit that does not absorb {effect.name!r}, and whose standard "
            f"errors allow for dependence within it.{logarithm_advice(sample.basis, which)}"
        )
        finding = _spread_finding("effect_spread", spread, effect, subject, level, advice)
        findings.append(replace(finding, term=name))
    return findings


def _serial_finding(serial: Measure, panel: Panel, subject: str, level: float) -> Finding:
    code = "serial_correlation"
    size = abs(serial.size)
    if panel.time is None or not panel.has_units:
        step = "Name the periods in time=" if panel.time is None else "Absorb the units"
        return Finding(
            code, f"Serial correlation is assumed to be absent. {step} to measure it.", "note"
        )
    if np.isnan(size):
        return Finding(
            "serial_unmeasured",
            "Serial correlation cannot be measured, although the method assumes that there is "
            f"none. That needs one observation for each {panel.units.name!r} and "
            f"{panel.time.name!r}, and {_FEW} units with three consecutive periods, or "
            "fewer units with many periods.",
        )
    text = f"{subject} has a serial correlation of {serial.size:.2f}"
    harmful = max(thresholds.SERIAL, thresholds.SERIAL_BY_ROWS * panel.sizes.mean() * (1 - size))
    if serial.p_value < level and size > harmful:
        advice = (
            "Add covariates that explain its persistence, or keep periods that lie further apart."
        )
        return Finding(code, f"{text}{_HARM} {advice}")
    return Finding(code, f"{text}.", "ok")


def _spread_finding(
    code: str, spread: Measure, effect: Grouping, subject: str, level: float, advice: str
) -> Finding:
    if np.isnan(spread.size):
        text = "Too few units have the four observations that this check needs."
        return Finding(code, text, "note")
    text = (
        f"{subject} has a standard deviation that varies by about {spread.size:.0%} across "
        f"{effect.name!r}"
    )
    if spread.p_value < level and spread.size > thresholds.UNIT_SPREAD:
        return Finding(code, f"{text}{_HARM} {advice}")
    return Finding(code, f"{text}.", "ok")


_SHARED_VALUES = 1.5  # a discrete regressor's value occurs in at least this many levels on average


def _short(levels: int, n: int) -> bool:
    """Whether the bias, of order levels/n, matters relative to a standard error, of order 1/√n."""
    return n / levels < min(thresholds.SHORT_LEVELS, n**0.5)


def short_levels(estimate: PointEstimate) -> list[Finding]:
    """Warn about each category or absorbed effect that has too few observations per level."""
    method = estimate.method
    if not method.normal_scores:
        return []
    layout = estimate.sample.layout
    panel = estimate.sample.panel
    n = estimate.sample.cells.n
    dummies = Counter(term for j, term in layout.categories.items() if j in layout.exogenous)
    n_levels = {term: columns + 1 for term, columns in dummies.items()}
    if panel is not None:
        # npCF's deconvolution allows for the noise in the first effect.
        effects = panel.distinct[1:] if method.deconvolves else panel.distinct
        for effect in effects:
            n_levels[effect.name] = len(effect.labels)

    harm = _harm_of_short_levels(estimate)
    texts = []
    for name, count in n_levels.items():
        if _short(count, n):
            texts.append(
                f"{name!r} has only {n / count:.1f} observations per level. {harm} "
                f"{_advice_for_short_levels(estimate)}"
            )
            continue
        advice = "Average the rows that share a value"
        if name in dummies:
            advice += ", and name the category in absorb="
        for term, values in _repeated_values(estimate.sample, name, count):
            texts.append(
                f"{term!r} takes only {values:.1f} values per level of {name!r}, because its "
                f"values repeat. {harm} {advice}."
            )
    return [Finding("short_levels", text) for text in texts]


def _harm_of_short_levels(estimate: PointEstimate) -> str:
    if isinstance(estimate.control_functions, RanksRegressors):  # see the study `copula_panels`
        return (
            "If its effects shift the regressor itself, and not its normal score, "
            f"{estimate.method.label} is biased. That bias is larger in a short panel, and the "
            "checks can miss it."
        )
    return (
        "The residual is then a poor estimate of the first-stage error, and the estimate may be as "
        "biased as OLS."
    )


def _advice_for_short_levels(estimate: PointEstimate) -> str:
    panel = estimate.sample.panel
    if panel is None:
        if estimate.method.deconvolves:
            return "Take it out of the formula and name it in absorb=."
        return f"Take it out of the formula and name it in absorb=, with method={DEFAULT!r}."
    if estimate.method.deconvolves:
        return f"npCF allows for that in only one effect, here {panel.units.name!r}."
    return f"Compare with method={DEFAULT!r}."


def _repeated_values(sample: Sample, category: str, levels: int) -> Iterator[tuple[str, float]]:
    """The endogenous regressors that have few distinct values per level, each in many rows.

    An example is a price that seldom changes. Unlike the values of a discrete regressor, such a
    value rarely occurs in another level too.
    """
    names = sample.layout.endogenous_names
    for term, values in zip(names, sample.basis.raw_endogenous, strict=True):
        n_distinct = len(np.unique(values))
        if not _short(levels, n_distinct):
            continue
        # Pairs of a value and a level are quick to count as complex numbers.
        n_pairs = len(np.unique(values + 1j * _level_codes(sample, category)))
        if n_pairs < _SHARED_VALUES * n_distinct:
            yield term, n_pairs / levels


def _level_codes(sample: Sample, category: str) -> Array:
    """The level of each cell, for an absorbed effect or for a category in the formula."""
    if sample.panel is not None:
        for effect in sample.panel.effects:
            if effect.name == category:
                return effect.codes
    layout = sample.layout
    columns = [j for j in layout.exogenous if layout.categories.get(j) == category]
    return np.arange(1, len(columns) + 1) @ sample.basis.raw[columns]
