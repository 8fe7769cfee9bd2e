"""Robustness of the correction across variants of a fit.

Each variant changes one thing: the first stage, the method, the tie rule or the latent
distribution.
"""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from endocf.arguments.covariance_choice import check_whole_units
from endocf.choices import FIRST_STAGES, TIES, CovarianceKind
from endocf.diagnostics.checks import about_the_model
from endocf.display.document import Paragraph, Part, Picture
from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels
from endocf.display.frames import with_object_text
from endocf.display.html_page import as_html
from endocf.display.table import Table, rounded
from endocf.engine.estimate import estimate_of
from endocf.engine.scores import LatentQuantile, RankRule
from endocf.errors import InputError
from endocf.fixed_effects.panel import is_short
from endocf.formula.focal_effect import focal_effect
from endocf.inference.bootstrap import is_slow
from endocf.inference.fitted import FittedModel
from endocf.margins.effect_estimates import effect_in
from endocf.methods import DEFAULT, METHODS, method_named
from endocf.methods.rules import OptionCombination, check_and_choose_covariance

_DISTRIBUTIONS = {
    "skewness 0.5": stats.pearson3(0.5),
    "skewness -0.5": stats.pearson3(-0.5),
    "t(5)": stats.t(5),
}


class Variant(NamedTuple):
    """An estimator that differs from the fit's own in one respect."""

    change: str  # what differs, such as "ties"
    name: str  # its new value, such as "average"
    method: str
    rank_rule: RankRule
    options: dict[str, Any]  # the options that are specific to the method

    def fit(self, fitted: FittedModel, n_boot: int) -> FittedModel:
        """Refit with analytic standard errors, or else `n_boot` draws. May raise InputError.

        The variants of a fit with a block bootstrap use that bootstrap.
        """
        sample = fitted.design.sample
        method = method_named(self.method)
        options = OptionCombination(
            self.method,
            sample.family,
            first_stages=tuple(self.options.get("first_stage", ())),
            ties=self.rank_rule.ties,
            cdf=self.rank_rule.cdf,
            cluster_ways=len(sample.cells.ways),
            absorb=sample.panel is not None,
            short_panel=is_short(sample.panel),
            weights=sample.cells.row_weight is not None,
            instruments=sample.layout.n_instruments > 0,
            latent=self.change == "latent law",
        )
        if method.needs_instruments and not options.instruments:
            raise InputError("not fitted, because 2SLS needs an instrument and none was given.")
        preferred: CovarianceKind = "bootstrap" if fitted.draws_blocks else "analytic"
        cov = check_and_choose_covariance(options, preferred=preferred)[0]
        estimate = estimate_of(sample, method, self.rank_rule, self.options)
        if is_slow(estimate):
            raise InputError(
                "Its bootstrap would be slow with so many observations. Fit it separately."
            )
        if cov == "bootstrap" or method.confounder_model:
            check_whole_units(sample, "Its standard errors must allow for")
        return fitted.refit(replace(fitted.inference, cov=cov, n_boot=n_boot), estimate)


def variants(fitted: FittedModel, which: int) -> Iterator[Variant]:
    """Yield the variants of a fit, each of which changes one thing.

    An option that the fit's method does not have is varied in the default method instead.
    """
    estimate = fitted.estimate
    rank_rule = estimate.rank_rule
    n_endogenous = len(estimate.sample.layout.endogenous)

    def variant(change: str, name: str, option: str, rule: RankRule, **options: Any) -> Variant:
        if option in estimate.method.options:
            return Variant(change, name, fitted.method, rule, estimate.options | options)
        return Variant(change, f"{name} ({METHODS[DEFAULT].label})", DEFAULT, rule, options)

    stages = list(estimate.options.get("first_stage", [FIRST_STAGES[0]] * n_endogenous))
    for stage in FIRST_STAGES:
        if stage != stages[which]:
            rule = rank_rule
            if stage == "discrete":  # it uses no ranks
                rule = RankRule(quantile=rank_rule.quantile)
            changed = [*stages[:which], stage, *stages[which + 1 :]]
            yield variant("first stage", stage, "first_stage", rule, first_stage=changed)
    for name, method in METHODS.items():
        if name != fitted.method and method.corrects:
            rule = RankRule()
            if "cdf" in method.options:
                rule = RankRule(rank_rule.ties, rank_rule.cdf)
            yield Variant("method", method.label, name, rule, {})
    for ties in TIES:
        if ties != rank_rule.ties:
            yield variant("ties", ties, "ties", replace(rank_rule, ties=ties))
    distributions = dict(_DISTRIBUTIONS)
    if rank_rule.distribution != "normal":
        distributions["normal"] = stats.norm()
    for name, distribution in distributions.items():
        rule = replace(rank_rule, quantile=LatentQuantile(distribution))
        yield variant("latent law", name, "latent", rule)


_COLUMNS = [
    "change",
    "variant",
    "estimate",
    "std_error",
    "conf_low",
    "conf_high",
    "correction",
    "warnings",
    "reason",
]
# The table's first two rows. The variants follow them.
_FITTED = "as fitted"
_UNCORRECTED = "uncorrected"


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
        The name of the regressor, and what its estimates measure.
    verdict : str
    """

    table: pd.DataFrame
    term: str
    measure: str

    @property
    def verdict(self) -> str:
        as_fitted = self.table.iloc[0]
        uncorrected = self.table.iloc[1]
        others = self.table[2:].dropna(subset="estimate")
        start = (
            f"The correction moves the {self.measure} of {self.term} from "
            f"{_estimate_of(uncorrected)} to {_estimate_of(as_fitted)}."
        )
        if others.empty:
            return f"{start} No variant applies, so its robustness is unknown."
        lowest = others.loc[others["estimate"].idxmin()]
        highest = others.loc[others["estimate"].idxmax()]
        ratio = others["correction"] / as_fitted["correction"]
        n_same_sign = (ratio > 0).sum()
        n_similar = ratio.between(0.5, 2).sum()
        n_warned = (others["warnings"] != "").sum()
        return (
            f"{start} Of {len(others)} variants, {n_same_sign} move it in the same direction. In "
            f"{n_similar} of those, the size is similar too (half to double). The variants' "
            f"estimates range from {_estimate_of(lowest)} to {_estimate_of(highest)}, and "
            f"{n_warned} of them have a warning about the model."
        )

    def plot(self) -> Figure:
        """A forest plot of the estimates with their 95% intervals."""
        rows = self.table.dropna(subset="estimate").reset_index(drop=True)
        figure, (ax,) = panels(1, 1, 1.3 + 0.22 * len(rows))
        as_fitted, uncorrected = rows["estimate"][:2]
        ax.axvline(as_fitted, color=GREY, linestyle="-", linewidth=0.8)
        ax.axvline(uncorrected, color=GREY, linestyle="--", linewidth=0.8)
        for warned, part in rows.groupby(rows["warnings"] != ""):
            if warned:
                color, face, name = ORANGE, "white", "with a warning"
            else:
                color, face, name = BLUE, BLUE, "no warning"
            ax.hlines(part.index, part["conf_low"], part["conf_high"], color=color, linewidth=1.2)
            ax.plot(part["estimate"], part.index, "o", color=color, mfc=face, ms=5, label=name)
        ax.set_yticks(rows.index, _names(rows), parse_math=False)
        ax.set_ylim(len(rows) - 0.4, -0.6)
        low, high = rows["estimate"].min(), rows["estimate"].max()
        # One very wide interval must not determine the axis.
        reach = max(high - low, 4 * np.nanmedian(rows["std_error"]))
        ax.set_xlim(*np.clip(ax.get_xlim(), low - reach, high + reach))
        label(ax, x=f"{self.measure} of {self.term}, with 95% interval")
        legend(ax, ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        return figure

    def _as_table(self, *, with_reasons: bool = True) -> Table:
        rows = self.table.dropna(subset="estimate")
        body = []
        for name, row in zip(_names(rows), rows.itertuples(index=False), strict=True):
            values = row.estimate, row.std_error, row.conf_low, row.conf_high
            numbers = [rounded(value, row.std_error) for value in values]
            body.append([name, *numbers, "yes" if row.warnings else ""])
        notes = []
        if with_reasons:
            not_fitted = self.table[self.table["estimate"].isna()]
            for name, reason in zip(_names(not_fitted), not_fitted["reason"], strict=True):
                notes.append(f"{name}: {reason}")
        notes.append(
            "The variants use analytic standard errors or their own bootstrap, so their standard "
            "errors can differ from those of a direct fit. robustness().table has the warnings, "
            "and the variants that do not apply."
        )
        header = ["", "Estimate", "Std. error", "2.5%", "97.5%", "Warned"]
        blocks = [block for block in (body[:2], body[2:]) if block]
        return Table(f"The {self.measure} of {self.term} by variant", [header], blocks, notes)

    def __repr__(self) -> str:
        return f"{textwrap.fill(self.verdict, 88)}\n\n{self._as_table()}"

    def _parts(self, *, with_reasons: bool = True) -> list[Part]:
        caption = f"The {self.measure} of {self.term} by variant. The axis may cut off an interval."
        picture = Picture(self.plot(), caption)
        return [Paragraph(self.verdict), picture, self._as_table(with_reasons=with_reasons)]

    def _repr_html_(self) -> str:
        return as_html(self._parts())


def _estimate_of(row: pd.Series) -> str:
    return rounded(row["estimate"], row["std_error"])


def _names(rows: pd.DataFrame) -> list[str]:
    changes = rows["change"].replace("latent law", "latent distribution")
    return [f"{change}: {name}" for change, name in zip(changes, rows["variant"], strict=True)]


def with_standard_errors(fitted: FittedModel, n_boot: int) -> FittedModel:
    """The fit; if it has no standard errors, with analytic ones or else with `n_boot` draws."""
    estimate, inference = fitted.estimate, fitted.inference
    if not inference.estimates_only:
        return fitted
    check_whole_units(estimate.sample, "The standard errors must allow for")
    return fitted.refit(replace(inference.or_analytic(estimate), n_boot=n_boot))


def robustness(fitted: FittedModel, which: int, n_boot: int) -> Robustness:
    """Fit all variants, and collect their estimates for endogenous regressor `which`."""
    estimate = fitted.estimate
    effect = focal_effect(fitted.design, which)

    def row(each: FittedModel) -> dict[str, Any]:
        warnings = " ".join(str(finding) for finding in about_the_model(each))
        return effect_in(each, effect) | {"warnings": warnings}

    as_fitted = with_standard_errors(fitted, n_boot)
    uncorrected = fitted.uncorrected
    rows = [
        {"change": _FITTED, "variant": estimate.label, **row(as_fitted)},
        {"change": _UNCORRECTED, "variant": uncorrected.estimate.label, **row(uncorrected)},
    ]
    for variant in variants(fitted, which):
        try:
            entries = row(variant.fit(fitted, n_boot))
        except InputError as exception:
            entries = {"reason": str(exception)}
        rows.append({"change": variant.change, "variant": variant.name, **entries})
    table = pd.DataFrame(rows, columns=_COLUMNS)
    uncorrected_estimate = table["estimate"][1]
    table["correction"] = table["estimate"] - uncorrected_estimate
    for name in ("warnings", "reason"):
        table[name] = table[name].astype(object).where(table[name].notna(), "")
    return Robustness(with_object_text(table), effect.term, effect.measure)
