"""The result of `Result.omitted_variable`: its tables, its verdict and its contour plot."""

import textwrap
from collections.abc import Sequence
from functools import cached_property
from math import hypot, sqrt
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from endocf.display.document import Paragraph, Picture
from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels
from endocf.display.frames import with_object_text
from endocf.display.html_page import as_html
from endocf.display.table import Table, fixed, interval_heads, rounded
from endocf.errors import InputError
from endocf.formula.focal_effect import (
    AVERAGE,
    COEFFICIENT,
    IndexEffect,
    coefficient,
    index_effect,
    reported_coefficient,
)
from endocf.inference.fitted import FittedModel
from endocf.sensitivity.omitted_analysis import (
    Adjusted,
    Bound,
    Confounder,
    ObservedTerm,
    OlsCoefficient,
    equal_r2,
)

_CORRELATIONS = [tenths / 10 for tenths in range(-9, 10)]
_BENCHMARKS = ["term", "strength", *Confounder._fields, *Bound._fields, "implied_strength"]


class _BenchmarkRow(NamedTuple):
    """A confounder that is `strength` times as strong as a term, and the adjusted estimate."""

    term: str
    strength: float
    confounder: Confounder
    bound: Bound
    implied_strength: float


class OmittedVariable:
    """What `Result.omitted_variable` returns. It prints, and shows in a notebook with its plot.

    Attributes
    ----------
    term, measure : str
        The regressor, and whether the analysis is of its coefficient or its average effect.
    estimate, std_error : float
        The OLS estimate of that, and its standard error.
    partial_r2 : float
        The partial R² of the term for the outcome.
    robustness_value, robustness_value_alpha : float
        The partial R² that a confounder needs, for both the term and the outcome, to make the
        estimate zero, and to make it insignificant at the level `alpha`.
    benchmarks : DataFrame
        For each benchmark ``term`` and ``strength``: the confounder's ``r2_regressor`` and
        ``r2_outcome``, and the adjusted ``estimate``, ``std_error``, ``conf_low`` and
        ``conf_high``. The adjustment is towards zero. ``conditional_std_error``,
        ``conditional_low`` and ``conditional_high`` are those of Cinelli and Hazlett, which ignore
        the sampling error of the R². ``implied_strength`` is the strength at which the bias equals
        the fit's correction.
    table : DataFrame
        The adjusted estimate and its interval, for each assumed ``correlation`` between the error
        and the term's residual on the other regressors.
    corrected, implied_correlation, implied_r2 : float
        The corrected estimate, and the correlation or the equal partial R² that would cause the
        bias that the correction removes. They are NaN for an OLS fit.
    alpha : float
    verdict : str
    """

    def __init__(
        self, ols: OlsCoefficient, covariates: Sequence[ObservedTerm], strengths: Sequence[float]
    ) -> None:
        self._ols = ols
        self._covariates = covariates
        self.term = ols.name
        self.estimate = ols.value
        self.std_error = ols.std_error
        self.measure = ols.effect.measure
        self.alpha = ols.alpha
        self.partial_r2 = ols.value**2 / (ols.value**2 + ols.scale**2)
        self.robustness_value, self.robustness_value_alpha = ols.robustness_values
        implied = ols.implied_factor
        self.corrected = ols.value - implied * ols.scale
        self.implied_correlation = implied / hypot(1, implied)
        self.implied_r2 = equal_r2(abs(implied)) if self._is_corrected else np.nan
        self._rows: list[_BenchmarkRow] = []
        for covariate in covariates:
            for strength in strengths:
                confounder, bound = ols.bounded_by(covariate, strength)
                implied_strength = self._implied_strength(covariate)
                row = _BenchmarkRow(covariate.name, strength, confounder, bound, implied_strength)
                self._rows.append(row)

    @cached_property
    def benchmarks(self) -> pd.DataFrame:
        rows = [
            (row.term, row.strength, *row.confounder, *row.bound, row.implied_strength)
            for row in self._rows
        ]
        return with_object_text(pd.DataFrame(rows, columns=_BENCHMARKS))

    @cached_property
    def table(self) -> pd.DataFrame:
        return self.at_correlation(_CORRELATIONS)

    def at_correlation(self, correlation: float | Sequence[float]) -> pd.DataFrame:
        """The rows of `table` for other correlations."""
        values = _numbers("correlation", correlation, "between -1 and 1", -1, 1)
        rows = []
        for r in values:
            bias_factor = r / sqrt(1 - r * r)
            rows.append((r, *self._ols.without_bias(bias_factor)))
        return pd.DataFrame(np.array(rows), columns=["correlation", *Adjusted._fields])

    def adjusted(
        self, r2_regressor: float, r2_outcome: float, *, towards_zero: bool = True
    ) -> pd.Series:
        """The estimate and its interval after adjusting for a confounder with these partial R²."""
        given = r2_regressor, r2_outcome
        are_shares = all(isinstance(r2, Real) and 0 <= r2 <= 1 for r2 in given)
        if not (are_shares and r2_regressor < 1):
            raise InputError(
                f"Each partial R² must be from 0 to 1, and the regressor's below 1; got {given}."
            )
        sign = self._ols.towards_zero
        if not towards_zero:
            sign = -sign
        return pd.Series(self._ols.adjusted(Confounder(*given), sign)._asdict())

    @property
    def _is_corrected(self) -> bool:
        return not np.isnan(self._ols.implied_factor)

    def _implied_strength(self, covariate: ObservedTerm) -> float:
        if not self._is_corrected:
            return np.nan
        return covariate.strength.multiple_for(abs(self._ols.implied_factor))

    @cached_property
    def _strongest(self) -> tuple[float, ObservedTerm] | None:
        """The benchmark, or else the covariate, that the implied confounder exceeds least."""
        covariates = self._covariates or self._ols.all_covariates()
        multiples = [(self._implied_strength(each), each) for each in covariates]
        if not multiples:
            return None
        multiple, covariate = min(multiples, key=lambda pair: pair[0])
        if not np.isfinite(multiple):
            return None
        return multiple, covariate

    @property
    def verdict(self) -> str:
        parts = [self._on_ols(), self._on_benchmarks(), self._on_correction()]
        return " ".join(part for part in parts if part)

    def _rounded(self, value: float) -> str:
        return rounded(value, self.std_error)

    @property
    def _corrected_text(self) -> str:
        ols = self._ols
        return rounded(self.corrected, ols.effect.std_error(ols.fitted.covariance))

    def _on_ols(self) -> str:
        subject = self.term
        if self.measure != COEFFICIENT:
            subject = f"the {self.measure} of {self.term}"
        text = (
            f"OLS gives {self._rounded(self.estimate)} for {subject}. To move the estimate to "
            f"zero, an omitted variable would have to explain {self.robustness_value:.1%} of the "
            f"remaining variance of both {self.term} and the outcome"
        )
        if self.robustness_value_alpha == 0:
            return f"{text}. The estimate is already insignificant."
        return (
            f"{text}. To make the estimate insignificant, {self.robustness_value_alpha:.1%} "
            "would be enough."
        )

    def _on_benchmarks(self) -> str:
        if not self._rows:
            return ""
        sign = self._ols.towards_zero
        worst = min(self._rows, key=lambda row: sign * row.bound.estimate)
        bound = worst.bound
        estimate = rounded(bound.estimate, bound.std_error)
        low = rounded(bound.conf_low, bound.std_error)
        high = rounded(bound.conf_high, bound.std_error)
        multiple = "" if worst.strength == 1 else f"{worst.strength:g} times "
        return (
            f"An omitted variable that is {multiple}as strong as {worst.term} could move the "
            f"estimate to {estimate} "
            f"({100 * (1 - self.alpha):g}% interval {low} to {high})."
        )

    def _on_correction(self) -> str:
        if not self._is_corrected:
            return ""
        corrected = f"For comparison, the correction for endogeneity gives {self._corrected_text}."
        correlation = (
            f"If the corrected estimate were the true effect, {self.term} would have a correlation "
            f"of {fixed(self.implied_correlation, 2)} with the outcome's error."
        )
        if self._strongest is None:
            return f"{corrected} {correlation}"
        multiple, covariate = self._strongest
        decimals = 2 if multiple < 1 else 1
        among = "benchmark" if self._covariates else "observed covariate"
        strength = (
            f"To move the OLS estimate to {self._corrected_text}, an omitted variable must be "
            f"{multiple:.{decimals}f} times as strong as {covariate.name}, the strongest {among}."
        )
        return f"{corrected} {strength} {correlation}"

    def _plotted_confounders(self) -> list[tuple[str, Confounder]]:
        """The benchmarks with their labels. Without any, a corrected fit shows one covariate."""
        if self._rows:
            return [(f"{row.strength:g} × {row.term}", row.confounder) for row in self._rows]
        if self._is_corrected and self._strongest is not None:
            _, covariate = self._strongest
            if covariate.strength.largest_possible() > 1:
                return [(f"1 × {covariate.name}", covariate.strength.times(1))]
        return []

    def plot(self) -> Figure:
        """Draw contours of the adjusted estimate, with the benchmarks and the correction."""
        ols = self._ols
        points = self._plotted_confounders()
        marked_r2 = [self.robustness_value, self.implied_r2]
        for _, confounder in points:
            marked_r2 += [confounder.r2_regressor, confounder.r2_outcome]
        reach = float(np.clip(1.4 * np.nanmax(marked_r2), 0.05, 0.99))
        grid = np.linspace(0, reach**0.5, 201) ** 2  # finer near zero, where the contours curve
        x, y = np.meshgrid(grid, grid)
        factor = np.sqrt(x * y / (1 - x))
        estimates = ols.value - ols.towards_zero * ols.scale * factor

        figure, (ax,) = panels(1, 1, 4.4)
        levels = ax.contour(x, y, estimates, 8, colors=GREY, linewidths=0.6, linestyles="-")
        ax.clabel(levels, fontsize=7, fmt="%g")
        curves = [(abs(ols.value) / ols.scale, "black", "--", "the estimate is zero")]
        if self._is_corrected:
            name = f"the size of the correction, to {self._corrected_text}"
            if ols.implied_factor * ols.towards_zero < 0:
                name += " (away from zero)"
            curves.append((abs(ols.implied_factor), ORANGE, "-", name))
        for level, color, style, name in curves:
            ax.contour(x, y, factor, [level], colors=color, linewidths=1.5, linestyles=style)
            ax.plot([], [], style, color=color, label=name)
        for name, confounder in points:
            ax.plot(
                confounder.r2_regressor, confounder.r2_outcome, "D", color=BLUE, ms=5, clip_on=False
            )
            offset = {"xytext": (6, 3), "textcoords": "offset points", "parse_math": False}
            ax.annotate(name, confounder, size=8, color=BLUE, **offset)
        ax.set(xlim=(0, reach), ylim=(0, reach))
        title = f"The OLS estimate of {self._rounded(ols.value)}, adjusted towards zero"
        subject = "partial R² of the confounder for"
        label(ax, title, f"{subject} {self.term}", f"{subject} {ols.fitted.design.outcome}")
        legend(ax, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.13))
        return figure

    def _tables(self) -> list[Table]:
        header = ["Estimate", "Std. error", *interval_heads(self.alpha)]
        tables = []
        if self._rows:
            rows = []
            for row in self._rows:
                bound = row.bound
                numbers = bound.estimate, bound.std_error, bound.conf_low, bound.conf_high
                entries = [f"{row.strength:g} × {row.term}"]
                entries += [fixed(r2) for r2 in row.confounder]
                entries += [self._rounded(value) for value in numbers]
                rows.append(entries)
            heads = ["Confounder", "R² regressor", "R² outcome", *header]
            title = "The OLS estimate, adjusted for a confounder that resembles a covariate"
            tables.append(Table(title, [heads], [rows]))

        shown = self.table[self.table["correlation"].abs() <= 0.5]
        rows = []
        for correlation, *values in shown.to_numpy():
            rows.append([fixed(correlation, 1), *map(self._rounded, values)])
        title = f"The OLS estimate, adjusted for a correlation of {self.term} with the error"
        tables.append(Table(title, [["Correlation with the error", *header]], [rows]))
        return tables

    def __repr__(self) -> str:
        return "\n\n".join([textwrap.fill(self.verdict, 88), *map(str, self._tables())])

    def _picture(self) -> Picture:
        caption = f"The {self.measure} of {self.term} after adjusting for a confounder."
        return Picture(self.plot(), caption)

    def _repr_html_(self) -> str:
        return as_html([Paragraph(self.verdict), self._picture(), *self._tables()])


def _numbers(option: str, given: Any, wanted: str, above: float, below: float) -> list[float]:
    """One number or several, each strictly between two limits."""
    is_list = isinstance(given, list | tuple | range) or np.ndim(given) == 1
    values = list(given) if is_list else [given]
    are_numbers = all(isinstance(value, Real) and not isinstance(value, bool) for value in values)
    if not (values and are_numbers and all(above < value < below for value in values)):
        raise InputError(f"{option} must be a number {wanted}, or a list of such; got {given!r}.")
    return [float(value) for value in values]


def omitted_variable(
    fitted: FittedModel,
    term: str | None,
    benchmark: Sequence[str],
    strength: float | Sequence[float],
    alpha: float,
    endogenous: str | None = None,
) -> OmittedVariable:
    """Check the arguments of `Result.omitted_variable`, and run the analysis."""
    if not fitted.estimate.family.linear:
        message = (
            "The omitted-variable analysis is for linear models, not family="
            f"{fitted.estimate.family.name!r}. Fit a linear model to use it."
        )
        if fitted.estimate.method.corrects:
            message += " For this fit, see bounds()."
        raise InputError(message)
    strengths = _numbers("strength", strength, "above 0", 0, np.inf)
    if strengths != [1] and not benchmark:
        raise InputError("strength= is relative to a covariate, so name one in benchmark=.")
    ols = OlsCoefficient(fitted, _effect(fitted, term, endogenous), alpha)
    covariates = []
    studied = set(ols.columns)
    for name in fitted.named:
        studied.update(fitted.design.columns_named("term", name))
    for name in dict.fromkeys(benchmark):
        columns = fitted.design.columns_named("benchmark", name)
        if studied & set(columns) or not fitted.design.names_covariates(name, columns):
            raise InputError(
                f"A benchmark must be an exogenous covariate, but {name!r} is endogenous or is the "
                "term under study."
            )
        if not (columns and fitted.design.sources[columns[0]]):
            raise InputError(f"{name!r} is constant or was dropped, so it cannot be a benchmark.")
        covariates.append(ols.covariate(name, columns))
    return OmittedVariable(ols, covariates, strengths)


def _effect(fitted: FittedModel, term: str | None, endogenous: str | None) -> IndexEffect:
    """The coefficient of `term`, or else the effect of an endogenous regressor.

    By default that is the first one. An OLS fit that names none has its first regressor instead.
    """
    design = fitted.design
    layout = design.sample.layout
    if term is not None and endogenous is not None:
        raise InputError("Give term= for a coefficient or endogenous= for an effect, not both.")
    if not isinstance(term, str | None):
        raise InputError(f"term must be the name of one regressor; got {term!r}.")
    if term is not None:
        if term in layout.written_names[: layout.n_regressors]:
            return reported_coefficient(design, layout.written_names.index(term))
        if term in layout.names[: layout.n_regressors]:
            return coefficient(design, layout.names.index(term))
        if term not in layout.endogenous_names:
            return reported_coefficient(design, _only_column(fitted, term))
        endogenous = term  # it has a slope for each group, but no coefficient
    if layout.endogenous:
        return fitted.effects[fitted.position(endogenous)]
    if endogenous is not None and endogenous not in fitted.named:
        raise InputError(f"The fit does not name {endogenous!r} as endogenous. Use term= instead.")
    if endogenous:
        name = endogenous
    elif fitted.named:
        name = fitted.named[0]
    else:
        name = fitted.focus
    columns = design.columns_named("term", name)
    if len(columns) > 1 and name in design.coding.variables:
        effect = index_effect(design, columns[0], {name})
        if effect.measure == AVERAGE:
            return effect
    return index_effect(design, _only_column(fitted, name))


def _only_column(fitted: FittedModel, term: str) -> int:
    columns = fitted.design.columns_named("term", term)
    if len(columns) != 1:
        names = ", ".join(repr(fitted.estimate.names[j]) for j in columns[:5]) or "none"
        raise InputError(f"term must name one coefficient. Those of {term!r} are: {names}.")
    return columns[0]
