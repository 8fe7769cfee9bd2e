"""Predictions, and the absorbed fixed effects that they include.

A prediction is the average structural function of Blundell and Powell (2003): the expected outcome
at given values of the regressors, averaged over the distribution of the control functions.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from endocf.engine.estimate import PointEstimate
from endocf.engine.families import Function
from endocf.errors import InputError
from endocf.fixed_effects.panel import components
from endocf.formula.derivatives import Setting, Variable, VariableTerms
from endocf.formula.design import Design
from endocf.formula.new_data import DROPPED, levels_of, total_at
from endocf.formula.term_columns import with_terms_as_columns
from endocf.inference.fitted import FittedModel
from endocf.inference.wald import critical_value, sample_degrees
from endocf.kernels.arrays import Array
from endocf.margins.marginal_effects import raw_regressors

_BIN = 0.02  # the width of a bin, on the scale of the index
_MOST_BINS = 2_000
_AT_ONCE = 2**20  # values of a function, to limit the memory


class _BinnedDistribution:
    """Weighted values reduced to two for each narrow bin, which match its mean and variance."""

    def __init__(self, values: Array, share: Array) -> None:
        width = max(_BIN, np.ptp(values) / _MOST_BINS)
        bins = pd.factorize(((values - values.min()) / width).astype(np.int64), sort=True)[0]
        mass = np.bincount(bins, share)
        mean = np.bincount(bins, share * values) / mass
        spread = np.sqrt(np.bincount(bins, share * (values - mean[bins]) ** 2) / mass)
        self.nodes = np.sort([mean - spread, mean + spread], axis=0).T.ravel()
        self.shares = np.repeat(mass / 2, 2)

    def average(self, function: Function, at: Array) -> Array:
        """The mean of function(a + value) for each a."""
        distinct, where = np.unique(at, return_inverse=True)
        parts = np.array_split(distinct, 1 + len(distinct) * len(self.nodes) // _AT_ONCE)
        averages = [function(part[:, None] + self.nodes) @ self.shares for part in parts]
        return np.concatenate(averages)[where]

    def roughly(self, function: Function, at: Array) -> Array:
        """Interpolate `average` from a grid, which is enough for a gradient."""
        n_bins = int(min(np.ptp(at) / _BIN, _MOST_BINS))
        grid = np.linspace(at.min(), at.max(), n_bins + 2)
        return np.interp(at, grid, self.average(function, grid))


def distribution_of_controls(estimate: PointEstimate) -> _BinnedDistribution:
    return _BinnedDistribution(estimate.latent_part, estimate.sample.basis.share)


def structural_index(estimate: PointEstimate) -> Array:
    """The index of each sorted row, with any effects and offset and without ρ'η̂."""
    sample = estimate.sample
    if estimate.count_fit is not None:
        return estimate.index - estimate.latent_part
    index = sample.cells.expand(_coefficients(estimate) @ raw_regressors(estimate))
    panel = sample.panel
    if panel is None:
        return index
    return panel.y - panel.demean(panel.y - index, sample.basis.weight)


def _coefficients(estimate: PointEstimate) -> Array:
    """The coefficients of the regressors, followed by that of the offset, which is 1."""
    return np.append(estimate.params[: estimate.sample.layout.n_regressors], 1)


class VariableAt:
    """A variable whose values are set together with a fixed `point` of other variables."""

    def __init__(self, design: Design, name: str, point: Mapping[str, Any]) -> None:
        coding = with_terms_as_columns(design.coding, [*point, name])
        self._name = name
        self._alias = coding.aliases.of[name]
        self._point = point
        self._terms = VariableTerms(coding, design.sample, [name, *point], point, hold_lags=True)
        self.columns = self._terms.columns

    def at_each(self, values: Sequence[Any]) -> Iterator[Setting]:
        """The regressors at the `point`, with the variable set to each value in turn."""
        terms = self._terms
        actual = terms.evaluate(terms.actual)
        evaluated = terms.evaluate_at_each(terms.rows, self._alias, values)
        for value, found in zip(values, evaluated, strict=True):
            fixed = {**self._point, self._name: value}
            terms.require_estimable(found - actual, f"The outcome at {fixed}")
            yield terms.setting(found)


def curve(
    estimate: PointEstimate, covariance: Array, variable: Variable | VariableAt, grid: list[Any]
) -> pd.DataFrame:
    """The mean prediction with `variable` at each value, and its 95% band by the delta method."""
    sample, family = estimate.sample, estimate.family
    cells = sample.cells
    p = sample.layout.n_regressors
    beta = _coefficients(estimate)
    raw = raw_regressors(estimate)
    regressors = np.vstack([raw[:p], estimate.controls])
    share = cells.weighted(np.ones(cells.n)) / cells.n
    controls = distribution_of_controls(estimate)
    centre = np.zeros(p)
    if sample.panel is not None and family.linear:  # the mean prediction is the mean outcome
        centre = sample.basis.mean(raw[:p])

    # Take the variable's own regressors out of the index. Each value of the grid replaces them.
    own = variable.columns
    rest = structural_index(estimate) - cells.expand(beta[own] @ raw[own])
    raw[own] = 0

    rows = []
    for value, setting in zip(grid, variable.at_each(grid), strict=True):
        index = rest + setting.times(beta)
        # `loading` is the derivative of the mean prediction in each row's index.
        if family.linear:
            mean = share @ index
            loading = share
            rho_gradient = np.zeros(len(covariance) - p)
        else:
            indices = _BinnedDistribution(index, share)
            mean = controls.average(family.mean, indices.nodes) @ indices.shares
            loading = share * controls.roughly(family.slope, index)
            slopes = indices.roughly(family.slope, estimate.latent_part)
            rho_gradient = sample.basis.mean(estimate.controls * slopes)
        beta_gradient = raw @ np.add.reduceat(loading, cells.bounds[:-1])
        beta_gradient[setting.columns] = (setting.values * loading).sum(axis=1)
        gradient = np.concatenate([beta_gradient[:p] - centre, rho_gradient])
        if estimate.count_fit is not None:  # the fixed effects change with the coefficients
            information = sample.basis.weight * estimate.curvature
            gradient -= regressors @ (information * estimate.effects_response(loading))
        used = np.flatnonzero(gradient)
        variance = gradient[used] @ covariance[np.ix_(used, used)] @ gradient[used]
        rows.append((value, mean, np.sqrt(variance)))

    found = pd.DataFrame(rows, columns=["value", "estimate", "std_error"])
    half_width = critical_value(0.05, np.array(sample_degrees(cells))) * found["std_error"]
    found["conf_low"] = (found["estimate"] - half_width).clip(*family.bounds)
    found["conf_high"] = (found["estimate"] + half_width).clip(*family.bounds)
    return found


_ZERO = 1e-6  # relative to the size of the numbers that should cancel


class Prediction(NamedTuple):
    values: pd.Series
    notes: list[str]  # about the rows that have no prediction


def predict(fitted: FittedModel, data: Any) -> Prediction:
    """The average structural function for new rows, or for the fit's own if `data` is None."""
    estimate, design = fitted.estimate, fitted.design
    notes: list[str] = []
    if data is None:
        index = pd.Series(design.sample.cells.unsort(structural_index(estimate)), design.index)
    else:
        index, notes = _new_index(fitted, data)
    if not estimate.family.linear:
        controls = distribution_of_controls(estimate)
        index[:] = controls.average(estimate.family.mean, index.to_numpy())
    return Prediction(index, notes)


def _new_index(fitted: FittedModel, data: Any) -> tuple[pd.Series, list[str]]:
    """The index of new rows, and notes on the rows for which it is unknown."""
    design = fitted.design
    coding = design.coding
    panel = design.sample.panel
    frame, dropped = coding.code(data)
    coded = frame.to_numpy()
    used = coding.position >= 0
    index = coded[:, used] @ _coefficients(fitted.estimate)[coding.position[used]]
    # An estimable row is orthogonal to each combination of columns and effects that is always zero.
    gaps = coded @ coding.null.T
    sizes = np.abs(coded) @ np.abs(coding.null).T
    if panel is not None:
        levels = levels_of(panel.effects, design.unused_levels, data)
        weight = np.ones(len(panel.y))
        dropped |= (levels == DROPPED).any(axis=0)
        index += total_at(_effects(fitted), levels)
        for gap, size, spanned in zip(gaps.T, sizes.T, _redundancies(fitted), strict=True):
            gap -= total_at(panel.coefficients(spanned, weight), levels)
            size += np.abs(spanned).max()
        gaps = np.column_stack([gaps, total_at(panel.unidentified(), levels)])
        sizes = np.column_stack([sizes, np.ones(len(index))])
    unknown = (np.abs(gaps) > _ZERO * sizes).any(axis=1) & ~np.isnan(index)
    reasons = {
        "have a level that only dropped rows had, such as a singleton": dropped,
        "are not estimable, as the fit cannot connect their combination of levels": unknown,
    }
    notes = []
    for why, rows in reasons.items():
        if rows.any():
            first = frame.index[rows][0]
            notes.append(f"{rows.sum():,} row(s) {why}, first at index {first}, and get NaN.")
    return pd.Series(np.where(unknown, np.nan, index), frame.index), notes


def _redundancies(fitted: FittedModel) -> Array:
    """The value of each redundant combination of the coded columns, by sorted row."""
    coding, cells = fitted.design.coding, fitted.design.sample.cells
    if not len(coding.null):
        return np.empty((0, cells.n))
    return coding.null @ coding.evaluate(coding.specs, coding.rows.frame)[:, cells.rows]


def _effects(fitted: FittedModel) -> list[pd.Series]:
    """The absorbed effects, in the normalisation that the solver ends with."""
    estimate, sample = fitted.estimate, fitted.design.sample
    assert sample.panel is not None
    without_effects = _coefficients(estimate) @ raw_regressors(estimate)
    total = structural_index(estimate) - without_effects
    return sample.panel.coefficients(total, sample.basis.weight)


def fixed_effects(fitted: FittedModel) -> tuple[dict[str, pd.Series], bool]:
    """The effects by name, and whether differences within one of them may be unidentified.

    The unit effects include the constant. Each other effect is zero at its first level in every
    part of the sample that the units connect.
    """
    panel = fitted.design.sample.panel
    if panel is None:
        raise InputError("This fit absorbs no effects. Those in the formula are in params.")
    found = _effects(fitted)
    for effect, values in zip(panel.effects[1:], found[1:], strict=True):
        parts = components(panel.units.codes, effect.codes)
        _, first_level, part = np.unique(parts, return_index=True, return_inverse=True)
        shift = values.to_numpy()[first_level[part]]
        values -= shift
        found[0] += shift[effect.codes[panel.bounds[:-1]]]
    rank_if_connected = 1 + sum(len(effect.labels) - 1 for effect in panel.distinct)
    may_be_unidentified = panel.dimensions() < rank_if_connected
    return {str(values.name): values for values in found}, may_be_unidentified
