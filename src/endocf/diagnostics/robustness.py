"""Whether the correction holds across the variants of a fit."""

import textwrap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from endocf.design.options import check_whole_units
from endocf.diagnostics.concerns import about_the_model
from endocf.diagnostics.variants import variants
from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels
from endocf.display.page import image, paragraph
from endocf.display.table import Table, number
from endocf.effects.focal import focal_effect
from endocf.errors import InputError
from endocf.inference.fitted import Fitted

_COLUMNS = "change variant estimate std_error conf_low conf_high correction warnings reason"
_FITTED, _UNCORRECTED = "as fitted", "uncorrected"


@dataclass(frozen=True, repr=False)
class Robustness:
    """What `Result.robustness` returns. It prints, and shows in a notebook with its plot.

    Attributes
    ----------
    table : DataFrame
        A row for each ``change`` and ``variant``: ``estimate``, ``std_error``, ``conf_low`` and
        ``conf_high`` (95%), the ``correction`` to the uncorrected estimate, the ``warnings`` about
        the model, and the ``reason`` if there is no estimate.
    term, measure : str
        Whose estimates they are, and of what.
    verdict : str
    """

    table: pd.DataFrame
    term: str
    measure: str

    @property
    def verdict(self) -> str:
        own, plain = self.table.iloc[0], self.table.iloc[1]
        others = self.table[2:].dropna(subset="estimate")
        start = (
            f"The correction moves the {self.measure} of {self.term} from "
            f"{number(plain['estimate'])} to {number(own['estimate'])}."
        )
        if others.empty:
            return f"{start} No variant applies, so nothing shows whether that holds."
        ratio = others["correction"] / own["correction"]
        same, near, total = (ratio > 0).sum(), ratio.between(0.5, 2).sum(), len(others)
        sign = "holds in all" if same == total else f"does not hold: it is the same in {same} of"
        size = "holds" if near == total else "does not hold"
        return (
            f"{start} The sign of that move {sign} {total} variants. Its size {size}: {near} are "
            f"within a factor of two, and the estimates run from "
            f"{number(others['estimate'].min())} to {number(others['estimate'].max())}. "
            f"{(others['warnings'] != '').sum()} of them draw "
            "a warning about the model."
        )

    def plot(self) -> Figure:
        """A forest plot of the estimates with their 95% intervals."""
        rows = self.table.dropna(subset="estimate").reset_index(drop=True)
        figure, (ax,) = panels(1, 1, 1.3 + 0.22 * len(rows))
        for at, style in ((0, "-"), (1, "--")):
            ax.axvline(rows["estimate"][at], color=GREY, linestyle=style, linewidth=0.8)
        for warned, part in rows.groupby(rows["warnings"] != ""):
            color, face = (ORANGE, "white") if warned else (BLUE, BLUE)
            ax.hlines(part.index, part["conf_low"], part["conf_high"], color=color, linewidth=1.2)
            name = "with a warning" if warned else "no warning"
            ax.plot(part["estimate"], part.index, "o", color=color, mfc=face, ms=5, label=name)
        ax.set_yticks(rows.index, _names(rows), parse_math=False)
        ax.set_ylim(len(rows) - 0.4, -0.6)
        low, high = rows["estimate"].min(), rows["estimate"].max()
        reach = max(high - low, 4 * np.nanmedian(rows["std_error"]))  # one vague fit must not rule
        ax.set_xlim(*np.clip(ax.get_xlim(), low - reach, high + reach))
        label(ax, x=f"{self.measure} of {self.term}, with 95% interval")
        legend(ax, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        return figure

    def _as_table(self) -> Table:
        rows = self.table.dropna(subset="estimate")
        body = [
            [name, *map(number, row[2:6]), "yes" if row.warnings else ""]
            for name, row in zip(_names(rows), rows.itertuples(index=False), strict=True)
        ]
        left = self.table[self.table["estimate"].isna()]
        notes = [f"{n}: {reason}" for n, reason in zip(_names(left), left["reason"], strict=True)]
        header = ["", "estimate", "std. error", "2.5%", "97.5%", "warned"]
        return Table("", [header], [block for block in (body[:2], body[2:]) if block], notes)

    def __repr__(self) -> str:
        return f"{textwrap.fill(self.verdict, 88)}\n\n{self._as_table()}"

    def _repr_html_(self) -> str:
        return (
            paragraph(self.verdict)
            + image(self.plot(), f"The {self.measure} of {self.term} by variant.")
            + self._as_table().as_html()
        )


def _names(rows: pd.DataFrame) -> list[str]:
    return [f"{change}: {variant}" for change, variant in rows[["change", "variant"]].to_numpy()]


def robustness(fitted: Fitted, which: int, n_boot: int) -> Robustness:
    estimate, inference = fitted.estimate, fitted.inference
    effect = focal_effect(fitted.design, which)

    def row(each: Fitted) -> dict[str, Any]:
        return effect.of(each) | {"warnings": " ".join(map(str, about_the_model(each)))}

    own, plain = fitted, fitted.uncorrected
    if inference.estimates_only:
        check_whole_units(estimate.sample, "The standard errors must allow for")
        own = fitted.refit(replace(inference.or_analytic(estimate), n_boot=n_boot))
    rows = [
        {"change": _FITTED, "variant": estimate.label, **row(own)},
        {"change": _UNCORRECTED, "variant": plain.estimate.label, **row(plain)},
    ]
    for variant in variants(fitted, which):
        try:
            found = row(variant.fit(fitted, n_boot))
        except InputError as exception:
            found = {"reason": str(exception)}
        rows.append({"change": variant.change, "variant": variant.name, **found})
    table = pd.DataFrame(rows, columns=_COLUMNS.split())
    table["correction"] = table["estimate"] - table["estimate"][1]
    texts = {
        name: table[name].astype(object).where(table[name].notna(), "")
        for name in ("warnings", "reason")
    }
    return Robustness(table.assign(**texts), effect.term, effect.measure)
