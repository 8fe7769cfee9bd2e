"""Sensitivity of the estimate to the latent error's distribution, which data can hardly test."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels
from endocf.display.frames import with_object_text
from endocf.display.html_page import image, paragraph
from endocf.display.table import rounded
from endocf.engine.scores import LatentQuantile
from endocf.errors import InputError
from endocf.formula.focal_effect import focal_effect
from endocf.inference.fitted import FittedModel
from endocf.inference.hypotheses import WEAK_IDENTIFICATION
from endocf.margins.effect_estimates import effect_in

_SKEWNESS = (-3, -2, -1.5, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 1.5, 2, 3)
_TAIL_WEIGHT = (0, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3)
_AXES = {
    "skewed": ("Skewed: gamma family", "skewness"),
    "heavy-tailed": ("Heavy-tailed: Student's t", "1 / degrees of freedom"),
    "chosen": ("Chosen distributions", ""),
}


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """What `Result.sensitivity` returns. In a notebook it shows its plot.

    Attributes
    ----------
    table : DataFrame
        One row per distribution: ``family``, ``parameter``, ``latent``, ``estimate``,
        ``std_error``, ``conf_low`` and ``conf_high`` (95%), ``ols``, and the identification F as
        ``strength``.
    term : str
    measure, uncorrected : str
        In words, what ``estimate`` measures, and which estimator ``ols`` comes from.
    """

    table: pd.DataFrame
    term: str
    measure: str = "coefficient"
    uncorrected: str = "OLS"

    @property
    def sign_changes(self) -> pd.DataFrame:
        """Where along a family the estimate crosses OLS, by linear interpolation."""
        changes = []
        ordered = self.table[self.table["family"] != "chosen"]  # the user's have no order
        for family, rows in ordered.groupby("family", sort=False):
            points = zip(rows["parameter"], rows["estimate"] - rows["ols"], strict=True)
            for (left, before), (right, after) in pairwise(points):
                if (before > 0) != (after > 0):
                    crossing = left + (right - left) * before / (before - after)
                    changes.append((family, crossing))
        return pd.DataFrame(changes, columns=["family", "parameter"])

    def plot(self) -> Figure:
        """The coefficient with its 95% interval along each family."""
        families = list(self.table.groupby("family", sort=False))
        figure, axes = panels(1, len(families), 3.0, sharey=True)
        changes = self.sign_changes
        for ax, (family, rows) in zip(axes, families, strict=True):
            x = rows["parameter"]
            weak = rows["strength"] < WEAK_IDENTIFICATION
            ax.axhline(
                rows["ols"].iloc[0], color=GREY, linestyle="--", linewidth=1, label=self.uncorrected
            )
            if family == "chosen":
                ax.vlines(x, rows["conf_low"], rows["conf_high"], color=BLUE)
                ax.set_xticks(x, rows["latent"], parse_math=False)
            else:
                ax.fill_between(x, rows["conf_low"], rows["conf_high"], color=BLUE, alpha=0.2, lw=0)
                ax.plot(x, rows["estimate"], color=BLUE)
                normal = rows.loc[x == 0, "estimate"]
                ax.plot(0, normal, "s", color=ORANGE, markersize=7, label="normal")
            ax.plot(x, rows["estimate"], "o", color=BLUE, markersize=3)
            if weak.any():
                ax.plot(x[weak], rows["estimate"][weak], "kx", label="weakly identified")
            text = "correction changes sign"
            for crossing in changes.loc[changes["family"] == family, "parameter"]:
                ax.axvline(crossing, color="black", linestyle=":", linewidth=1, label=text)
                text = "_"  # keeps further lines out of the legend
            title, x_label = _AXES[family]
            y_label = f"{self.measure} of {self.term}" if ax is axes[0] else ""
            label(ax, title, x_label, y_label)
            legend(ax)
        return figure

    def __repr__(self) -> str:
        columns = ["latent", "estimate", "conf_low", "conf_high", "strength"]
        shown = self.table[columns].rename(columns={"strength": "F"})
        std_error = self.table["std_error"].min()
        table = shown.to_string(
            index=False,
            float_format=partial(rounded, std_error=std_error),
            formatters={"F": "{:.1f}".format},
        )
        return f"{textwrap.fill(in_words(self), 88)}\n\n{table}"

    def _repr_html_(self) -> str:
        return paragraph(in_words(self)) + image(self.plot(), "Sensitivity plot")


def in_words(sensitivity: Sensitivity) -> str:
    table = sensitivity.table
    correction = table["estimate"] - table["ols"]
    places = []
    for family, parameter in sensitivity.sign_changes.itertuples(index=False):
        if family == "skewed":
            places.append(f"a skewness of {parameter:.2f}")
        else:
            degrees = 1 / max(parameter, 1e-3)
            places.append(f"t({degrees:.3g})")
    if (correction > 0).all() or (correction <= 0).all():
        sign = "The correction keeps its sign throughout."
    else:
        where = f" near {', and also near '.join(places)}" if places else ""
        sign = (
            f"The correction changes sign{where}, so its direction depends on the assumed "
            "distribution."
        )
    n_including_ols = table["ols"].between(table["conf_low"], table["conf_high"]).sum()
    intervals = (
        f"The 95% interval includes the {sensitivity.uncorrected.removeprefix('the ')} estimate "
        f"under {n_including_ols} of the {len(table)} distributions."
    )
    if table["std_error"].isna().any():
        intervals = "The fit has no standard errors, so there are no intervals."
    std_error = table["std_error"].median()
    return (
        f"Across these distributions of the latent error the {sensitivity.measure} of "
        f"{sensitivity.term} ranges from {rounded(table['estimate'].min(), std_error)} to "
        f"{rounded(table['estimate'].max(), std_error)}; {sensitivity.uncorrected} gives "
        f"{rounded(table['ols'].iloc[0], std_error)}. {sign} {intervals}"
    )


class _Latent(NamedTuple):
    """A distribution of the latent error, and its place in the table."""

    family: str
    parameter: float
    name: str
    distribution: Any  # of scipy.stats


def _default_latents() -> list[_Latent]:
    latents = []
    for skewness in _SKEWNESS:
        name = f"skewness {skewness:g}"
        latents.append(_Latent("skewed", skewness, name, stats.pearson3(skewness)))
    for weight in _TAIL_WEIGHT:
        if weight == 0:
            degrees = np.inf
            name = "normal"
        else:
            degrees = 1 / weight
            name = f"t({degrees:.3g})"
        latents.append(_Latent("heavy-tailed", weight, name, stats.t(degrees)))
    return latents


def _chosen_latents(given: Mapping[str, Any]) -> list[_Latent]:
    if not isinstance(given, Mapping) or not given:
        raise InputError("latents must be a dict of names and scipy distributions.")
    return [
        _Latent("chosen", position, str(name), distribution)
        for position, (name, distribution) in enumerate(given.items())
    ]


def trace(fitted: FittedModel, which: int, latents: Mapping[str, Any] | None) -> Sensitivity:
    """Refit under each distribution of the latent error, for endogenous regressor `which`."""
    distributions = _default_latents() if latents is None else _chosen_latents(latents)
    estimate = fitted.estimate
    effect = focal_effect(fitted.design, which)
    inference = fitted.inference.or_analytic(estimate)
    rows = []
    for latent in distributions:
        rank_rule = replace(estimate.rank_rule, quantile=LatentQuantile(latent.distribution))
        refitted = fitted.refit(inference, estimate.refit(rank_rule=rank_rule))
        row = {
            "family": latent.family,
            "parameter": latent.parameter,
            "latent": latent.name,
            **effect_in(refitted, effect),
            "strength": list(refitted.strength.values())[which],
        }
        rows.append(row)
    table = pd.DataFrame(rows)
    table["ols"] = effect_in(fitted.uncorrected, effect)["estimate"]
    return Sensitivity(with_object_text(table), effect.term, effect.measure, estimate.uncorrected)
