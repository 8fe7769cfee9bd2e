"""The figures."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from endocf.diagnostics.plots import diagnostics_page
from endocf.diagnostics.sensitivity import Sensitivity
from endocf.display.figures import BLUE, GREY, ORANGE, as_bytes, label, legend, panels
from endocf.display.files import replacing
from endocf.study.exhibits import confounders, scoreboard, stories, trust
from endocf.study.exhibits.common import Results
from endocf.study.files import pick


def densities(results: Results) -> Figure:
    figure, (ax,) = panels(1, 1, 2.4)
    x = np.linspace(0, 8, 400)
    for (shape, rate), color, style in (((1, 1), BLUE, "-"), ((3, 2), ORANGE, "--")):
        density = stats.gamma(shape, scale=1 / rate).pdf(x)
        ax.plot(x, density, style, color=color, label=f"Γ({shape},{rate})")
    ax.set(xlim=(0, 8), ylim=(0, 1.02))
    label(ax, x="e", y="density")
    legend(ax)
    return figure


def histograms(results: Results) -> Figure:
    parts = results["histograms"].groupby(["term", "kind"], sort=False)
    figure, axes = panels(len(parts) // 2, 2, 1.3 * len(parts))
    for ax, ((term, kind), bars) in zip(axes, parts, strict=True):
        ax.bar(bars["x"], bars["y"], bars["width"], color=BLUE, edgecolor="white", linewidth=0.3)
        ax.xaxis.get_major_locator().set_params(steps=[1, 2, 5, 10])
        label(ax, x=term if kind == "regressor" else f"first-stage residual of {term}", y="density")
    return figure


def agreement(results: Results) -> Figure:
    figure, axes = panels(1, 3, 2.5)
    titles = {"bias": "Bias", "std": "Standard deviation", "size": "Rejection rate"}
    for ax, (statistic, title) in zip(axes, titles.items(), strict=True):
        entries = pick(results["verdicts"], statistic=statistic)
        ax.axline((0.1, 0.1), slope=1, color=GREY, linewidth=0.8, zorder=0)
        for verdict, marker, color, size in (
            ("reproduced", "o", BLUE, 3),
            ("differs", "X", ORANGE, 7),
        ):
            found = pick(entries, verdict=verdict)
            ax.plot(found["published"], found["ours"], marker, color=color, ms=size, label=verdict)
        label(ax, title, "published", "replicated" if ax is axes[0] else "")
    legend(axes[0], loc="upper left", handletextpad=0.1, borderaxespad=0)
    return figure


def diagnostics(results: Results) -> Figure:
    return diagnostics_page(results["diagnostic_plots"], results["facts"]["endogenous"][0])


def sensitivity(results: Results) -> Figure:
    return Sensitivity(results["sensitivity"], results["facts"]["endogenous"][0]).plot()


def bend(results: Results) -> Figure:
    figure, axes = panels(1, 2, 2.3, sharey=True)
    score = np.linspace(-2.5, 2.5, 200)
    laws = {
        "A normal error: nothing to go on": stats.norm(),
        "A skewed error: a bend": stats.gamma(1),
    }
    for ax, (title, law) in zip(axes, laws.items(), strict=True):
        error = law.ppf(stats.norm.cdf(score)) - law.mean()
        line = np.polyval(np.polyfit(score, error, 1, w=stats.norm.pdf(score) ** 0.5), score)
        ax.fill_between(score, line, error, color=ORANGE, alpha=0.3, linewidth=0)
        ax.plot(score, line, "--", color=GREY, linewidth=1)
        ax.plot(score, error, color=BLUE)
        label(ax, title, "latent error η", "first-stage error e" if ax is axes[0] else "")
    return figure


def first_stages(results: Results) -> Figure:
    rows = pick(results["first_stages"], term=results["facts"]["endogenous"][0])
    figure, (ax,) = panels(1, 1, 1.7)
    ax.axvline(rows["ols_estimate"].iloc[0], color=GREY, linestyle="--", linewidth=1, label="OLS")
    half = stats.norm.ppf(0.975) * rows["std_error"]
    ax.errorbar(rows["estimate"], rows["first_stage"], xerr=half, fmt="o", color=BLUE, capsize=3)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    label(ax, x="return to a year of schooling, with 95% interval", y="first stage")
    legend(ax, loc="lower right")
    return figure


FIGURES: dict[str, Callable[[Results], Figure]] = {
    "figure1": densities,
    "figure2": histograms,
    "histograms": histograms,
    "agreement": agreement,
    "diagnostics": diagnostics,
    "sensitivity": sensitivity,
    "bend": bend,
    "first_stages": first_stages,
    "stories": stories.figure,
    "confounders": confounders.figure,
    "trust": trust.figure,
    "scoreboard": scoreboard.figure,
}


def save(results: Results, path: str) -> None:
    """Draw the figure that the file is named after."""
    target = Path(path)
    with replacing(target) as partial:
        partial.write_bytes(as_bytes(FIGURES[target.stem](results), target.suffix[1:]))
