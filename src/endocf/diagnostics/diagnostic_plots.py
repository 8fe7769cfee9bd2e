"""The page of diagnostic plots. Its data are a plain frame, so the workflow can store them."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

from endocf.diagnostics.residual_statistics import (
    moments,
    quantiles,
    residual_of,
    spread_and_shape,
)
from endocf.diagnostics.tie_rule import has_tie_rule, other_tie_rule
from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels
from endocf.formula.focal_effect import focal_effect
from endocf.inference.fitted import FittedModel
from endocf.kernels.arrays import Array
from endocf.margins.effect_estimates import effect_in


def histogram(values: Array, weight: Array, bins: int = 50) -> pd.DataFrame:
    """Bar centres `x`, densities `y` and widths. Integer data get one bar for each value."""
    lowest, highest = values.min(), values.max()
    is_integer = (values == np.round(values)).all()
    if is_integer and highest - lowest <= 2 * bins:
        edges = np.arange(lowest - 0.5, highest + 1)
    else:
        edges = np.linspace(lowest, highest, bins + 1)
    density = np.histogram(values, edges, weights=weight, density=True)[0]
    return pd.DataFrame({"x": (edges[1:] + edges[:-1]) / 2, "y": density, "width": np.diff(edges)})


def plot_diagnostics(fitted: FittedModel, which: int) -> Figure:
    effect = focal_effect(fitted.design, which)
    name = fitted.design.sample.layout.endogenous_names[which]
    return diagnostics_page(plot_data(fitted, which), name, f"{effect.measure} of {effect.term}")


def plot_data(fitted: FittedModel, which: int) -> pd.DataFrame:
    """Everything that `diagnostics_page` draws for endogenous regressor `which`, by `panel`."""
    basis = fitted.estimate.sample.basis
    weight = basis.weight
    residual = residual_of(fitted.estimate, which)
    standardised = residual / moments(residual, weight).sd
    tail = max(1 / (basis.n + 1), 1e-4)
    normal_scores = np.linspace(ndtri(tail), -ndtri(tail), 121)
    residual_quantiles = quantiles(standardised, weight, ndtr(normal_scores))
    spread, shape = spread_and_shape(basis, residual)
    parts = {
        "histogram": histogram(standardised, weight),
        "quantiles": pd.DataFrame({"x": normal_scores, "y": residual_quantiles}),
        "spread": _moment_by_tenth("sd", standardised, weight, spread.predicted),
        "shape": _moment_by_tenth("skewness", standardised, weight, shape.predicted),
        "estimates": _compared_estimates(fitted, which),
    }
    return pd.concat(parts, names=["panel", None]).reset_index("panel").reset_index(drop=True)


def _moment_by_tenth(moment: str, values: Array, weight: Array, predicted: Array) -> pd.DataFrame:
    """One of the `Moments` in each tenth of the sample by `predicted`, and in the whole sample."""
    deciles = quantiles(predicted, weight, np.arange(1, 10) / 10)
    tenth_of_cell = np.searchsorted(deciles, predicted) + 1
    tenths = np.unique(tenth_of_cell)
    by_tenth = []
    for tenth in tenths:
        inside = tenth_of_cell == tenth
        by_tenth.append(getattr(moments(values[inside], weight[inside]), moment))
    overall = getattr(moments(values, weight), moment)
    return pd.DataFrame({"x": tenths, "y": by_tenth, "reference": overall})


def _compared_estimates(fitted: FittedModel, which: int) -> pd.DataFrame:
    """The effect without the correction, with it, and under the other tie rule."""
    inference = fitted.inference.or_analytic(fitted.estimate)
    estimates = [fitted.estimate]
    with_other_ties = other_tie_rule(fitted.estimate, which)
    if with_other_ties is not None:
        estimates.append(with_other_ties)

    fits = {fitted.uncorrected.estimate.label: fitted.uncorrected}
    for estimate in estimates:
        name = estimate.label
        if has_tie_rule(estimate, which):
            name += f", ties={estimate.rank_rule.ties}"
        if estimate is fitted.estimate and inference is fitted.inference:
            fits[name] = fitted
        else:
            fits[name] = fitted.refit(inference, estimate)
    effect = focal_effect(fitted.design, which)
    effects = pd.DataFrame([effect_in(fit, effect) for fit in fits.values()])
    return pd.DataFrame(
        {
            "name": list(fits),
            "x": effects["estimate"],
            "width": effects["std_error"],
            "reach": effects["conf_high"] - effects["estimate"],
        }
    )


def diagnostics_page(data: pd.DataFrame, name: str, effect: str = "") -> Figure:
    part = dict(iter(data.groupby("panel")))
    figure, axes = panels(3, 2, 6.6, height_ratios=[3, 3, 1.5])
    shape, qq, spread, skew, estimates, spare = axes
    spare.remove()
    estimates.set_subplotspec(estimates.get_gridspec()[2, :])

    bars = part["histogram"]
    grid = np.linspace(min(bars["x"].min(), -3), max(bars["x"].max(), 3), 300)
    shape.bar(bars["x"], bars["y"], bars["width"], color=BLUE, linewidth=0)
    shape.plot(grid, np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi), color=ORANGE, label="normal")
    label(shape, "Is the residual non-normal?", f"standardised residual of {name}", "density")
    legend(shape)

    qq.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1)
    qq.plot(part["quantiles"]["x"], part["quantiles"]["y"], color=BLUE)
    label(qq, "Only non-normality identifies the effect", "normal score", "standardised residual")

    for ax, panel, moment in (
        (spread, "spread", "standard deviation"),
        (skew, "shape", "skewness"),
    ):
        ax.axhline(part[panel]["reference"].iloc[0], color=GREY, linestyle="--", linewidth=1)
        ax.plot(part[panel]["x"], part[panel]["y"], "o-", color=BLUE, markersize=4)
        ax.set_xticks(range(1, 11))
        x_label = f"tenths by {panel} predicted from covariates"
        label(ax, f"The {panel} should be flat", x_label, moment)
    spread.set_ylim(bottom=0)

    fits = part["estimates"]
    half_width = fits["reach"]
    estimates.errorbar(fits["x"], range(len(fits)), xerr=half_width, fmt="o", color=BLUE, capsize=3)
    for row, (text, x) in enumerate(zip(fits["name"], fits["x"], strict=True)):
        estimates.annotate(text, (x, row), (0, 5), textcoords="offset points", ha="center", size=8)
    estimates.set(ylim=(len(fits) - 0.6, -0.9), yticks=[], xmargin=0.15)
    effect = effect or f"coefficient of {name}"
    label(estimates, "What the correction does", f"{effect}, with 95% interval")
    return figure
