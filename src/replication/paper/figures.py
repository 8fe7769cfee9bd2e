"""Figures 1 and 2, and the plot of our simulation results against the published ones."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels
from replication.files import pick
from replication.formatting import Results, regressor_name, sample_note
from replication.paper.verdicts import TOLERANCE_IN_SE

_PRINTED = "Design as printed"
_SCALED = "z divided by its standard deviation in DGP1"
_EDGE = 8  # larger standardised differences are drawn in the outermost bars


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
        name = regressor_name(results, term)
        label(ax, x=name if kind == "regressor" else f"first-stage residual of {name}", y="density")
    return figure


def agreement(results: Results) -> Figure:
    figure, axes = panels(1, 3, 2.6)
    titles = {"bias": "Bias", "std": "Standard deviation", "size": "Rejection rate"}
    hollow = {"color": ORANGE, "ms": 4.5, "mfc": "none", "mew": 0.9}
    for ax, (statistic, title) in zip(axes, titles.items(), strict=True):
        entries = pick(results["verdicts"], statistic=statistic)
        ax.axline((0.1, 0.1), slope=1, color=GREY, linewidth=0.8, zorder=0)
        ax.plot(entries["published"], entries["ours_as_printed"], "o", label=_PRINTED, **hollow)
        ax.plot(entries["published"], entries["ours"], "o", color=BLUE, ms=2.2, label=_SCALED)
        label(ax, title, "published", "replicated" if ax is axes[0] else "")
    handles = axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=2, frameon=False, fontsize=8)
    return figure


def standardised_differences(results: Results) -> Figure:
    figure, axes = panels(1, 2, 2.1, sharey=True)
    edges = np.arange(-_EDGE - 0.5, _EDGE + 0.6, 0.5)
    grid = np.linspace(-_EDGE, _EDGE, 200)
    designs = (_PRINTED, "_as_printed", ORANGE), (_SCALED, "", BLUE)
    for ax, (title, suffix, color) in zip(axes, designs, strict=True):
        gaps = results["verdicts"].dropna(subset="dgp")[f"difference_in_se{suffix}"].dropna()
        ax.hist(gaps.clip(-_EDGE - 0.25, _EDGE + 0.25), edges, color=color, edgecolor="white")
        ax.plot(grid, 0.5 * len(gaps) * stats.norm.pdf(grid), color="black", linewidth=0.8)
        for limit in (-TOLERANCE_IN_SE, TOLERANCE_IN_SE):
            ax.axvline(limit, color=GREY, linestyle="--", linewidth=0.8)
        y_label = "entries" if ax is axes[0] else ""
        label(ax, title, "ours − published, in standard errors", y_label)
    return figure


def wording(results: Results) -> dict[str, str]:
    return {
        "caption.figure1": "The two distributions of the first-stage error in the simulations.",
        "caption.figure2": f"Schooling and its first-stage residual. {sample_note(results)}",
        "caption.agreement": (
            "The entries of Tables 1 and 2, published against replicated. The two versions of the "
            "design differ only for γ in Table 1. Simulated data."
        ),
        "caption.standardised_differences": (
            "The standardised differences for Tables 1 and 2. The curve is the standard normal "
            "density, and the dashed lines are the tolerance. The outermost bars collect all "
            f"differences beyond {_EDGE}. Rates that are 1 in both runs are left out. Simulated "
            "data."
        ),
    }


FIGURES = {
    "figure1": densities,
    "figure2": histograms,
    "agreement": agreement,
    "standardised_differences": standardised_differences,
}
