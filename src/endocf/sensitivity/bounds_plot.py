"""The plot of the bounds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels
from endocf.sensitivity.bounds_analysis import Analysis, CurvedEffect

_MARGIN = 1.3  # the factor by which the axis of shares extends beyond their range


def bounds_figure(analysis: Analysis) -> Figure:
    n_panels = 1 if analysis.curved is None else 2
    figure, axes = panels(1, n_panels, 3.5)
    _along_shares(axes[0], analysis)
    if analysis.curved is not None:
        _curve(axes[1], analysis, analysis.curved)
    for ax in axes:
        legend(ax, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.2), columnspacing=1)
    return figure


def _along_shares(ax: Axes, analysis: Analysis) -> None:
    """The estimate and its interval, against the share of the bias that is removed."""
    least, most = analysis.removed
    left = min(least, 1) / _MARGIN
    right = max(most, 1) * _MARGIN
    whole = analysis.intervals(np.geomspace(left, right, 101))
    inside = analysis.intervals(np.geomspace(least, most, 101))
    for band, color, alpha in ((whole, GREY, 0.15), (inside, BLUE, 0.25)):
        ax.fill_between(
            band["removed"], band["conf_low"], band["conf_high"], color=color, alpha=alpha, lw=0
        )
    ax.plot(whole["removed"], whole["estimate"], color=BLUE, linewidth=1)

    as_fitted = analysis.intervals([1.0])
    ax.vlines(as_fitted["removed"], as_fitted["conf_low"], as_fitted["conf_high"], color=BLUE)
    ax.plot(1, as_fitted["estimate"], "o", color=BLUE, ms=5, label=analysis.fitted.estimate.label)
    uncorrected = analysis.paired.values[0]
    ax.axhline(uncorrected, color=GREY, linestyle="--", linewidth=1, label="uncorrected")
    name = f"{100 * (1 - analysis.alpha):g}% bounds"
    ax.hlines(analysis.limits, left, right, color=ORANGE, linewidth=1.2, label=name)
    bottom, top = ax.get_ylim()
    if bottom < 0 < top:
        ax.axhline(0, color="black", linewidth=0.6)

    shown = [each.removed for each in analysis.benchmarks if left < each.removed < right]
    if shown:
        name = f"{len(shown)} of {len(analysis.benchmarks)} benchmarks"
        heights = [0.025] * len(shown)  # as a share of the panel's height
        transform = ax.get_xaxis_transform()
        ax.plot(shown, heights, "^", color="black", ms=5, transform=transform, label=name)

    ax.set(xscale="log", xlim=(left, right))
    ticks_per_decade = (1, 2, 5) if right / left < 300 else (1,)
    ax.xaxis.set_major_locator(LogLocator(subs=ticks_per_decade))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{share:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    effect = f"{analysis.effect.measure} of {analysis.effect.term}"
    label(ax, "If the correction has the wrong size", "share of the bias that it removes", effect)


def _curve(ax: Axes, analysis: Analysis, curved: CurvedEffect) -> None:
    """The two straight lines, and the curved effect that would explain their difference."""
    design = analysis.fitted.design
    z = np.linspace(curved.quantiles[0], curved.quantiles[-1], 101)
    ax.plot(
        z, curved.corrected * (z - curved.centre), color=BLUE, label=analysis.fitted.estimate.label
    )
    ax.plot(z, curved.straight * (z - curved.centre), "--", color=GREY, label="uncorrected")
    ax.plot(z, curved.curve(z), "-.", color=ORANGE, label="curved, no endogeneity")
    outcome = design.outcome if design.sample.family.linear else "the index"
    name = design.sample.layout.endogenous_names[analysis.which]
    label(ax, "A nonlinear effect that would explain it", name, f"{outcome}, about its mean")
