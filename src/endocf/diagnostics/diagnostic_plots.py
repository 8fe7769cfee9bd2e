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
    whole = (values == np.round(values)).all() and highest - lowest <= 2 * bins
    edges = (
        np.arange(lowest - 0.5, highest + 1) if whole else np.linspace(lowest, highest, bins + 1)
    )
    density = np.histogram(values, edges, weights=weight, density=True)[0]
    return pd.DataFrame({"x": (edges[1:] + edges[:-1]) / 2, "y": density, "width": np.diff(edges)})


def plot_diagnostics(fitted: FittedModel, which: int) -> Figure:
    effect, name = (
        focal_effect(fitted.design, which),
        fitted.design.sample.layout.endogenous_names[which],
    )
    return diagnostics_page(plot_data(fitted, which), name, f"{effect.measure} of {effect.term}")


def plot_data(fitted: FittedModel, which: int) -> pd.DataFrame:
    """Everything that `diagnostics_page` draws for endogenous regressor `which`, by `panel`."""
    estimate, effect = fitted.estimate, focal_effect(fitted.design, which)
    basis, inference = estimate.sample.basis, fitted.inference.or_analytic(estimate)
    weight, residual = basis.weight, residual_of(estimate, which)
    u = residual / moments(residual, weight).sd
    tail = max(1 / (basis.n + 1), 1e-4)
    normal = np.linspace(ndtri(tail), -ndtri(tail), 121)
    parts = {
        "histogram": histogram(u, weight),
        "quantiles": pd.DataFrame({"x": normal, "y": quantiles(u, weight, ndtr(normal))}),
    }
    for panel, feature, dependence in zip(
        ("spread", "shape"), ("sd", "skewness"), spread_and_shape(basis, residual), strict=True
    ):
        cuts = quantiles(dependence.predicted, weight, np.arange(1, 10) / 10)
        tenth = np.searchsorted(cuts, dependence.predicted) + 1
        groups = np.unique(tenth)
        found = [getattr(moments(u[tenth == g], weight[tenth == g]), feature) for g in groups]
        whole = getattr(moments(u, weight), feature)
        parts[panel] = pd.DataFrame({"x": groups, "y": found, "reference": whole})

    fits = {fitted.uncorrected.estimate.label: fitted.uncorrected}
    for fit in filter(None, (estimate, other_tie_rule(estimate, which))):
        name = fit.label + f", ties={fit.rank_rule.ties}" * has_tie_rule(fit, which)
        as_fitted = fit is estimate and inference is fitted.inference
        fits[name] = fitted if as_fitted else fitted.refit(inference, fit)
    found = pd.DataFrame([effect_in(each, effect) for each in fits.values()])
    parts["estimates"] = pd.DataFrame(
        {"name": [*fits], "x": found["estimate"], "width": found["std_error"]}
    ).assign(reach=found["conf_high"] - found["estimate"])
    return pd.concat(parts, names=["panel", None]).reset_index("panel").reset_index(drop=True)


def diagnostics_page(data: pd.DataFrame, name: str, effect: str = "") -> Figure:
    part = dict(iter(data.groupby("panel")))
    figure, (shape, qq, spread, skew, estimates, spare) = panels(
        3, 2, 6.6, height_ratios=[3, 3, 1.5]
    )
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
        x = f"tenths by {panel} predicted from covariates"
        label(ax, f"The {panel} should be flat", x, moment)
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
