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
from endocf.diagnostics.thresholds import SHORT_LEVELS
from endocf.engine.basis import Basis
from endocf.engine.estimate import PointEstimate
from endocf.engine.method import UsesRanks
from endocf.engine.sample import Sample
from endocf.findings import Finding
from endocf.fixed_effects.panel import Grouping, Panel
from endocf.kernels.arrays import Array
from endocf.methods import DEFAULT

_FEW = 10  # units, or blocks of periods
_BLOCK_PERIODS, _MOST_BLOCKS = 5, 40  # the fewest periods in a block, and the most blocks
_HARM = ", so the estimate may be biased."


class Measure(NamedTuple):
    size: float
    p_value: float  # two-sided for a correlation, one-sided for a variance


_UNKNOWN = Measure(np.nan, np.nan)


def _ratio(above: Array, below: Array, units: Array, weight: Array) -> tuple[float, float]:
    """The ratio of two weighted sums, with its standard error clustered by unit."""
    tops, bottoms = (np.bincount(units, values * weight) for values in (above, below))
    if (count := np.count_nonzero(bottoms)) < _FEW:
        return np.nan, np.nan
    ratio = tops.sum() / bottoms.sum()
    std_error = np.linalg.norm(tops - ratio * bottoms) / bottoms.sum() * count / (count - 1)
    return float(ratio), float(std_error) or np.nan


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
    period = np.append(0, np.minimum(np.diff(periods), 2).cumsum())[rank][panel.time.codes]
    position = panel.units.codes * (period.max() + 2) + period
    order = position.argsort()
    steps = np.diff(position[order])
    if not steps.all():  # a unit has several rows in a period
        return _UNKNOWN
    whole = (steps[:-1] == 1) & (steps[1:] == 1)
    changes, middle = np.diff(sample.basis.residuals[which][order]), order[1:-1][whole]
    before, after = changes[:-1][whole], changes[1:][whole]
    weight, units = sample.basis.weight[middle], panel.units.codes[middle]
    has_few_units = np.count_nonzero(np.bincount(units)) < _FEW
    groups = _blocks(units, period[middle]) if has_few_units else units
    ratio, std_error = _ratio(before * after, (before**2 + after**2) / 2, groups, weight)
    if np.isnan(ratio):
        return _UNKNOWN
    statistic = -abs(0.5 + ratio) / std_error
    tail = stdtr(len(np.unique(groups)) - 1, statistic) if has_few_units else ndtr(statistic)
    return Measure(min(1 + 2 * ratio, 1), 2 * tail)


def _blocks(units: Array, period: Array) -> Array:
    """Number blocks of consecutive periods, which serve as the clusters of a few long units.

    Without serial correlation, products of differences are independent if they are more than two
    periods apart, so the blocks are nearly independent. A block contains all units, which allows
    for common shocks. Only if that gives too few blocks does each unit have its own.
    """
    periods, rank = np.unique(period, return_inverse=True)
    count = int(np.clip(len(periods) // _BLOCK_PERIODS, 1, _MOST_BLOCKS))
    blocks = rank * count // max(len(periods), 1)
    return blocks if count >= _FEW else units * count + blocks


def spread_across(sample: Sample, effect: Grouping, residual: Array) -> Measure:
    """Estimate how much the logarithm of the error's standard deviation varies across the levels.

    Differences within disjoint pairs of a level's observations are independent, unless they share a
    scale that is specific to the level.
    """
    sizes = np.bincount(effect.codes)
    order = np.argsort(effect.codes + np.random.default_rng(0).random(len(residual)))
    levels, residual = effect.codes[order], residual[order]
    within = np.arange(len(levels)) - (sizes.cumsum() - sizes)[levels]
    first = np.flatnonzero((within % 2 == 0) & (within + 1 < sizes[levels]))
    gaps, levels = np.abs(residual[first] - residual[first + 1]), levels[first]
    if not gaps.any():
        return _UNKNOWN
    logs = np.log(gaps / gaps.mean() + 0.1)
    weight = np.bincount(effect.codes, sample.basis.weight)[levels] / sizes[levels]
    logs -= np.average(logs, weights=weight)
    others = np.bincount(levels)[levels] - 1
    products = logs * (np.bincount(levels, logs)[levels] - logs) / np.maximum(others, 1)
    variance, std_error = _ratio(products, 1.0 * (others > 0), levels, weight)
    return Measure(float(np.sqrt(np.maximum(variance, 0))), float(ndtr(-variance / std_error)))


def logarithm_advice(basis: Basis, which: int) -> str:
    """A sentence that suggests the regressor's logarithm, unless it is one or can have none."""
    is_one = re.search(r"log|ln\(|^ln", basis.layout.endogenous_names[which], re.IGNORECASE)
    possible = not is_one and basis.raw_endogenous[which].min() > 0
    return (
        " You can also try the regressor's logarithm, if it is not one already." if possible else ""
    )


def unit_findings(
    sample: Sample, panel: Panel, which: int, residual: Array, *, serial: bool
) -> list[Finding]:
    """Check first-stage errors for equal spread and, if `serial`, for serial correlation."""
    level, name = (
        thresholds.DEPENDENCE_LEVEL / len(sample.layout.endogenous),
        sample.layout.endogenous_names[which],
    )
    subject = f"The first-stage error of {name!r}"
    advice = (
        "Fit groups of similar units separately."
        f"{logarithm_advice(sample.basis, which)} Serial correlation can also cause this."
    )
    spread = spread_across(sample, panel.units, residual)
    found = [_spread_finding("unit_spread", spread, panel.units, subject, level, advice)]
    if serial:
        found.insert(
            0, _serial_finding(serial_correlation(sample, panel, which), panel, subject, level)
        )
    return [replace(finding, term=name) for finding in found]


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
    code, size = "serial_correlation", abs(serial.size)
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
    return n / levels < min(SHORT_LEVELS, n**0.5)


def short_levels(estimate: PointEstimate) -> list[Finding]:
    layout, panel, n = estimate.sample.layout, estimate.sample.panel, estimate.sample.cells.n
    method = estimate.method
    if not method.normal_scores:
        return []
    dummies = Counter(term for j, term in layout.categories.items() if j in layout.exogenous)
    levels = {term: columns + 1 for term, columns in dummies.items()}
    advice = "Take it out of the formula and name it in absorb="
    if not method.deconvolves:
        advice += f", with method={DEFAULT!r}"
    if panel is not None:
        advice = f"npCF allows for that in only one effect, here {panel.units.name!r}"
        levels |= {
            effect.name: len(effect.labels) for effect in panel.distinct[method.deconvolves :]
        }
        if not method.deconvolves:
            advice = f"Compare with method={DEFAULT!r}"
    harm = (
        "The residual is then a poor estimate of the first-stage error, and the estimate may be as "
        "biased as OLS."
    )
    if isinstance(estimate.control_functions, UsesRanks):  # see the study `copula_panels`
        harm = (
            f"If its effects shift the regressor itself, and not its normal score, {method.label} "
            "is biased. That bias is larger in a short panel, and the checks can miss it."
        )
    texts = []
    for name, count in levels.items():
        if _short(count, n):
            texts.append(
                f"{name!r} has only {n / count:.1f} observations per level. {harm} {advice}."
            )
        else:
            remedy = ", and name the category in absorb=" if name in dummies else ""
            texts += (
                f"{term!r} takes only {values:.1f} values per level of {name!r}, because its "
                f"values repeat. {harm} Average the rows that share a value{remedy}."
                for term, values in _repeated_values(estimate.sample, name, count)
            )
    return [Finding("short_levels", text) for text in texts]


def _repeated_values(sample: Sample, category: str, levels: int) -> Iterator[tuple[str, float]]:
    """The endogenous regressors that have few distinct values per level, each in many rows.

    An example is a price that seldom changes. Unlike the values of a discrete regressor, such a
    value rarely occurs in another level too.
    """
    layout, basis = sample.layout, sample.basis
    absorbed = {each.name: each.codes for each in sample.panel.effects} if sample.panel else {}
    for term, z in zip(layout.endogenous_names, basis.raw_endogenous, strict=True):
        if _short(levels, distinct := len(np.unique(z))):
            if (level := absorbed.get(category)) is None:
                columns = [j for j in layout.exogenous if layout.categories.get(j) == category]
                level = np.arange(1, len(columns) + 1) @ basis.raw[columns]
            if (pairs := len(np.unique(z + 1j * level))) < _SHARED_VALUES * distinct:
                yield term, pairs / levels
