"""Predictions, and the absorbed effects that they include."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from endocf.core.connections import components
from endocf.core.panel import Panel
from endocf.design.effects import DROPPED, levels_of, total_at
from endocf.effects.structural import law_of_controls, structural_index
from endocf.errors import InputError
from endocf.inference.fitted import Fitted
from endocf.kernels.arrays import Array

_ZERO = 1e-6  # beside the size of the numbers that should cancel


class Prediction(NamedTuple):
    values: pd.Series
    notes: list[str]  # on rows that got none


def predict(fitted: Fitted, data: Any) -> Prediction:
    """The average structural function for new rows, or for the fit's own if `data` is None."""
    estimate, design, notes = fitted.estimate, fitted.design, list[str]()
    if data is None:
        index = pd.Series(design.sample.cells.unsort(structural_index(estimate)), design.index)
    else:
        index, notes = _new_index(fitted, data)
    if not estimate.family.linear:
        index[:] = law_of_controls(estimate).average(estimate.family.mean, index.to_numpy())
    return Prediction(index, notes)


def _new_index(fitted: Fitted, data: Any) -> tuple[pd.Series, list[str]]:
    design, coding, panel = fitted.design, fitted.design.coding, fitted.design.sample.panel
    frame, dropped = coding.code(data)
    coded, used = frame.to_numpy(), coding.position >= 0
    beta = np.append(fitted.estimate.params[: design.sample.layout.n_regressors], 1)
    index = coded[:, used] @ beta[coding.position[used]]
    # An estimable row is orthogonal to each combination of columns and effects that is always zero.
    gaps, sizes = coded @ coding.null.T, np.abs(coded) @ np.abs(coding.null).T
    if panel is not None:
        levels, weight = levels_of(panel.effects, design.unused_levels, data), _ones(panel)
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
    notes = [
        f"{rows.sum():,} row(s) {why}, first at index {frame.index[rows][0]}, and get NaN."
        for why, rows in reasons.items()
        if rows.any()
    ]
    return pd.Series(np.where(unknown, np.nan, index), frame.index), notes


def _ones(panel: Panel) -> Array:
    return np.ones(len(panel.y))


def _redundancies(fitted: Fitted) -> Array:
    """The value of each redundant combination of the coded columns, by sorted row."""
    coding, cells = fitted.design.coding, fitted.design.sample.cells
    if not len(coding.null):
        return np.empty((0, cells.n))
    return coding.null @ coding.evaluate(coding.specs, coding.rows.frame)[:, cells.rows]


def _effects(fitted: Fitted) -> list[pd.Series]:
    """The absorbed effects, in the normalisation that the solver ends with."""
    estimate, sample = fitted.estimate, fitted.design.sample
    assert sample.panel is not None
    p, offset = sample.layout.n_regressors, sample.cells.offset
    own = estimate.params[:p] @ sample.basis.raw[:p] + (0 if offset is None else offset)
    return sample.panel.coefficients(structural_index(estimate) - own, sample.basis.weight)


def fixed_effects(fitted: Fitted) -> tuple[dict[str, pd.Series], bool]:
    """The effects by name, and whether differences within one of them may be unidentified.

    The units hold the constant. Each other effect is zero at its first level in every part of the
    sample that the units connect.
    """
    if (panel := fitted.design.sample.panel) is None:
        raise InputError("This fit absorbs no effects. Those in the formula are in params.")
    found, units = _effects(fitted), panel.units.codes
    for effect, values in zip(panel.effects[1:], found[1:], strict=True):
        _, first, part = np.unique(components(units, effect.codes), True, True)
        shift = values.to_numpy()[first[part]]
        values -= shift
        found[0] += shift[effect.codes[panel.bounds[:-1]]]
    whole = 1 + sum(len(effect.labels) - 1 for effect in panel.distinct)
    return {str(values.name): values for values in found}, panel.dimensions() < whole
