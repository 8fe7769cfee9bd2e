"""The same model under other first stages, methods, tie rules and latent laws."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from endocf.core.choices import FIRST_STAGES, TIES
from endocf.core.estimate import Estimate
from endocf.core.scores import LatentQuantile, Scoring
from endocf.diagnostics.concerns import about_the_model
from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels
from endocf.display.page import image, paragraph
from endocf.display.table import Table, number
from endocf.effects.marginal import comparable, comparable_name
from endocf.errors import InputError
from endocf.inference.covariance import Inference
from endocf.inference.degrees import critical_value
from endocf.inference.fitted import Fitted
from endocf.methods import DEFAULT, METHODS
from endocf.methods.support import check_options

_LAWS = {
    "skewness 0.5": stats.pearson3(0.5),
    "skewness -0.5": stats.pearson3(-0.5),
    "t(5)": stats.t(5),
}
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


class _Variant(NamedTuple):
    change: str
    name: str
    method: str
    scoring: Scoring
    options: dict[str, Any]
    given: list[str]  # the options of `fit` that it stands for


def _variants(fitted: Fitted, z: int) -> Iterator[_Variant]:
    """Each changes one thing. What the fit's method has no choice of is varied in the default's."""
    estimate = fitted.estimate
    scoring, count = estimate.scoring, len(estimate.sample.layout.endogenous)

    def variant(change: str, name: str, option: str, new: Scoring, **options: Any) -> _Variant:
        if option in estimate.method.options:
            return _Variant(change, name, fitted.method, new, estimate.options | options, [option])
        return _Variant(
            change, f"{name} ({METHODS[DEFAULT].label})", DEFAULT, new, options, [option]
        )

    stages = list(estimate.options.get("first_stage", [FIRST_STAGES[0]] * count))
    for stage in FIRST_STAGES:
        if stage != stages[z]:
            plain = Scoring(quantile=scoring.quantile) if stage == "discrete" else scoring
            changed = [*stages[:z], stage, *stages[z + 1 :]]
            yield variant("first stage", stage, "first_stage", plain, first_stage=changed)
    for name, method in METHODS.items():
        if name != fitted.method and method.corrects:
            rule = Scoring(scoring.ties, scoring.cdf) if "cdf" in method.options else Scoring()
            yield _Variant("method", method.label, name, rule, {}, [])
    for ties in TIES:
        if ties != scoring.ties:
            yield variant("ties", ties, "ties", replace(scoring, ties=ties))
    laws = _LAWS | ({"normal": stats.norm()} if scoring.law != "normal" else {})
    for name, law in laws.items():
        yield variant("latent law", name, "latent", replace(scoring, quantile=LatentQuantile(law)))


def _refit(fitted: Fitted, variant: _Variant, n_boot: int) -> Fitted:
    sample, method = fitted.design.sample, METHODS[variant.method]
    shared = {
        "family": not sample.family.linear,
        "weights": sample.cells.row_weight is not None,
        "absorb": sample.panel is not None,
        "instruments": sample.layout.n_instruments > 0,
    }
    given = [*variant.given, *(option for option, used in shared.items() if used)]
    check_options(variant.method, given, method.covariances[0])
    if variant.change == "ties" and variant.scoring.smooth:
        raise InputError("cdf='kernel' uses no ranks.")
    estimate = Estimate(sample, method, variant.scoring, **variant.options)
    if estimate.regression.controls.slow and not estimate.has_analytic:
        raise InputError("Its draws would be slow on so many rows. Fit it by itself.")
    if sample.cells.crossed is not None and not estimate.has_analytic:
        raise InputError("It has no analytic errors, which two-way clusters need.")
    cov = "analytic" if estimate.has_analytic else "bootstrap"
    inference = replace(fitted.inference, cov=cov, n_boot=n_boot)
    found = inference.run(estimate)
    return Fitted(
        fitted.formula, variant.method, fitted.named, fitted.design, estimate, inference, *found
    )


def robustness(fitted: Fitted, z: int, n_boot: int) -> Robustness:
    estimate, inference = fitted.estimate, fitted.inference
    j = estimate.sample.layout.endogenous[z]

    def row(each: Fitted) -> dict[str, Any]:
        value, error = comparable(each.estimate, j, each.inference, (each.covariance, each.draws))
        half = error * critical_value(0.05, each.term_degrees)[j]
        found = {"estimate": value, "std_error": error, "conf_low": value - half}
        return found | {
            "conf_high": value + half,
            "warnings": " ".join(map(str, about_the_model(each))),
        }

    def under(other: Estimate, how: Inference) -> Fitted:
        covariance, draws = how.run(other)
        return replace(fitted, estimate=other, inference=how, covariance=covariance, draws=draws)

    own = fitted
    if inference.estimates_only:
        own = under(estimate, replace(inference.or_analytic(estimate), n_boot=n_boot))
    plain = under(Estimate(estimate.sample), Inference("analytic"))
    rows = [
        {"change": _FITTED, "variant": estimate.label, **row(own)},
        {"change": _UNCORRECTED, "variant": plain.estimate.label, **row(plain)},
    ]
    for variant in _variants(fitted, z):
        try:
            found = row(_refit(fitted, variant, n_boot))
        except InputError as error:
            found = {"reason": str(error)}
        rows.append({"change": variant.change, "variant": variant.name, **found})
    table = pd.DataFrame(rows, columns=_COLUMNS.split())
    table["correction"] = table["estimate"] - table["estimate"][1]
    texts = {
        name: table[name].astype(object).where(table[name].notna(), "")
        for name in ("warnings", "reason")
    }
    return Robustness(table.assign(**texts), estimate.names[j], comparable_name(estimate))
