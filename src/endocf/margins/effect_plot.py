"""The expected outcome along one variable: beside the uncorrected curve, or by a moderator."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure

from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels
from endocf.errors import InputError
from endocf.formula.derivatives import Variable
from endocf.formula.focal_effect import variable_named, written_change
from endocf.inference.fitted import FittedModel
from endocf.kernels.arrays import Array
from endocf.margins.marginal_effects import points_of
from endocf.margins.moderators import value_labels, values_to_show
from endocf.margins.prediction import VariableAt, curve

_POINTS = 41
_COLORS = BLUE, ORANGE, "#2e7d4f", "#8e3b8e", "#b22222", "#008b9a", "#7a5c00", "black"
# These tell the curves apart in greyscale too.
_LINES = "-", "--", ":", "-."
_MARKERS = "osD^vP*X"


def _point_labels(points: Sequence[Mapping[str, Any]]) -> list[str]:
    """A label such as "age = 30, region = west" for each curve."""
    by_moderator = []
    for name in points[0]:
        texts = value_labels([point[name] for point in points])
        by_moderator.append([f"{name} = {text}" for text in texts])
    return [", ".join(parts) for parts in zip(*by_moderator, strict=True)]


def _moderator_points(fitted: FittedModel, name: str, by: Any) -> list[dict[str, Any]]:
    """The values of the moderator that get a curve."""
    if not isinstance(by, str | Mapping) or not by:
        raise InputError("by must name a variable, or be a dict such as {'age': [30, 50]}.")
    moderators = [by] if isinstance(by, str) else list(by)
    if name in moderators:
        raise InputError(f"by must be another variable than {name!r}.")
    for each in moderators:
        moderator = _plotted(fitted, each)
        moderator.require_own_effect()
    if isinstance(by, str):
        by = {by: values_to_show(moderator)}
    if np.prod([np.size(values) for values in by.values()]) > len(_COLORS):
        raise InputError(
            f"A plot has room for {len(_COLORS)} curves. Choose the values, as in "
            f"by={{{moderators[0]!r}: [...]}}."
        )
    try:
        return points_of(fitted, by)
    except InputError as exception:
        raise InputError(str(exception).replace("at:", "by:", 1)) from None


def _draw(
    ax: Axes, x: Array, found: pd.DataFrame, number: int, text: str, *, has_levels: bool
) -> Collection | None:
    """Draw one curve, and return its band if it has one. Levels get markers and bars."""
    color = _COLORS[number]
    if has_levels:
        style = _MARKERS[number]
    else:
        style = _LINES[number % len(_LINES)]
    ax.plot(x, found["estimate"], style, color=color, label=text)
    if found["std_error"].isna().any():
        return None
    low, high = found["conf_low"], found["conf_high"]
    if has_levels:
        return ax.vlines(x, low, high, color=color, alpha=0.2, lw=6)
    return ax.fill_between(x, low, high, color=color, alpha=0.2, lw=0)


def _plotted(fitted: FittedModel, name: str) -> Variable:
    """A variable or a term, unless changing it also changes a term such as diff(z)."""
    variable = variable_named(fitted.design, name)
    if fitted.design.sample.layout.rewriting is not None:
        written = written_change(fitted.design, name, {}, [])
        if not set(written.columns) <= set(variable.columns):
            raise InputError(
                f"{name!r} is also part of a term that mixes periods, such as diff(x). To plot its "
                "effect, write the same model with lag(x)."
            )
    return variable


def _default_name(fitted: FittedModel) -> str:
    """The first endogenous regressor, or its variable if that also enters in another form."""
    for name in [*fitted.design.sample.layout.endogenous_names[:1], *fitted.named[:1]]:
        with suppress(InputError):
            return variable_named(fitted.design, name).name
    return fitted.focus


def _grid(variable: Variable) -> list[Any]:
    """The values to plot: its levels, all its values if they are few, or evenly spaced ones."""
    if variable.levels is not None:
        return list(variable.levels.values())
    distinct = np.unique(variable.values).tolist()
    if len(distinct) <= _POINTS:
        return distinct
    low, high = np.quantile(variable.values, [0.01, 0.99])
    if low == high:  # nearly all observations have one value
        low, high = distinct[0], distinct[-1]
    return np.linspace(low, high, _POINTS).tolist()


def effect_plot(fitted: FittedModel, name: str | None, by: Any = None) -> Figure:
    """Plot the expected outcome along a variable, with one curve for each value of `by`."""
    estimate, design = fitted.estimate, fitted.design
    if name is None:
        name = _default_name(fitted)
    variable = _plotted(fitted, name)
    name = variable.name
    variable.require_own_effect()
    has_levels = variable.levels is not None
    grid = _grid(variable)
    x = np.arange(len(grid)) if has_levels else np.array(grid)

    figure, (ax,) = panels(1, 1, 3.4)
    if by is None:
        title = f"With {name} set to one value in every row"
        found = curve(estimate, fitted.covariance, variable, grid)
        band = _draw(ax, x, found, 0, estimate.label, has_levels=has_levels)
        if band is not None:
            band.set_label("95% band")
        if estimate.method.corrects:
            uncorrected = estimate.without_correction
            n_params = len(uncorrected.params)
            found = curve(uncorrected, np.zeros((n_params, n_params)), variable, grid)  # no band
            style = "x" if has_levels else "--"
            ax.plot(x, found["estimate"], style, color=GREY, label=uncorrected.label)
        legend(ax)
    else:
        points = _moderator_points(fitted, name, by)
        texts = _point_labels(points)
        for number, point in enumerate(points):
            found = curve(estimate, fitted.covariance, VariableAt(design, name, point), grid)
            position = x
            if has_levels:  # the bars of one level stand side by side
                position = x + 0.08 * (number - (len(points) - 1) / 2)
            band = _draw(ax, position, found, number, texts[number], has_levels=has_levels)
        title = estimate.label
        if band is not None:
            title += ", with 95% bands"
        legend(ax, handles=list(ax.lines), labels=texts)
    if has_levels:
        ax.set_xticks(x, value_labels(grid), parse_math=False)
        ax.margins(x=0.2)
    outcome = f"expected {design.outcome}"
    if design.event is not None:
        outcome = f"probability that {design.outcome} is {design.event}"
    label(ax, title, name, outcome)
    return figure
