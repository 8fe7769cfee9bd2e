"""The result of `Result.bounds`, and the text that says what the bounds allow one to claim."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from endocf.display.document import Paragraph, Part, Picture
from endocf.display.frames import with_object_text
from endocf.display.html_page import as_html
from endocf.display.table import Table, fixed, interval_heads, rounded
from endocf.methods import DEFAULT, METHODS
from endocf.sensitivity.bounds_analysis import DEFAULT_RANGE, Analysis, Benchmark
from endocf.sensitivity.bounds_plot import bounds_figure

_ROWS = 9  # of the table


class Bounds:
    """What `Result.bounds` returns. It prints its verdict, and shows in a notebook with its plot.

    Attributes
    ----------
    conf_low, conf_high : float
        The interval for the effect, if the share of the bias that the correction removes is in the
        range `removed`.
    removed : tuple of float
        That range of the share k.
    table : DataFrame
        For values of k in ``removed``: ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``.
    breakdown : float or None
        The k nearest to 1, as a ratio, at which the interval includes zero. It may lie outside the
        range, and is None if there is no such k.
    benchmarks : DataFrame
        For each omitted ``term``: the share of its bias that is ``removed``, and its ``std_error``.
    bend : float
        The coefficient of the regressor's square that would produce the whole correction with no
        endogeneity. It is NaN if the model has that square, or the regressor has two values.
    estimate, uncorrected : float
        The effect with and without the correction.
    term, measure : str
        The name of the regressor, and whether its effect is a coefficient or an average effect.
    alpha : float
    warnings : list of str
        The warnings about benchmarks that lie outside the range.
    verdict : str
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self.term = analysis.effect.term
        self.measure = analysis.effect.measure
        self.removed = analysis.removed
        self.alpha = analysis.alpha
        self.uncorrected, self.estimate = map(float, analysis.paired.values)
        self.conf_low, self.conf_high = analysis.limits
        self.table = analysis.intervals(_shares(*analysis.removed))
        self.breakdown = analysis.breakdown
        rows = [(each.term, each.removed, each.std_error) for each in analysis.benchmarks]
        self.benchmarks = with_object_text(
            pd.DataFrame(rows, columns=["term", "removed", "std_error"])
        )
        self.bend = np.nan if analysis.curved is None else float(analysis.curved.curvature)
        self.warnings = _benchmark_warnings(analysis, analysis.benchmarks)
        self.verdict = " ".join(paragraphs(analysis))

    def plot(self) -> Figure:
        """Plot the interval against k, and the curved effect that would explain the correction."""
        return bounds_figure(self._analysis)

    def _tables(self) -> list[Table]:
        smallest_std_error = self.table["std_error"].min()
        rows = []
        for share, *values in self.table.to_numpy():
            entries = [rounded(value, smallest_std_error) for value in values]
            rows.append([f"{share:.3g}", *entries])
        title = "The estimate, by the share of the bias that the correction removes"
        header = ["Share removed", "Estimate", "Std. error", *interval_heads(self.alpha)]
        tables = [Table(title, [header], [rows])]
        if not self.benchmarks.empty:
            rows = [
                [term, fixed(share, 2), fixed(std_error, 2)]
                for term, share, std_error in self.benchmarks.to_numpy()
            ]
            title = "The share of the bias from omitting a covariate that the correction removes"
            tables.append(Table(title, [["Benchmark", "Share removed", "Std. error"]], [rows]))
        return tables

    def __repr__(self) -> str:
        texts = (textwrap.fill(text, 88) for text in paragraphs(self._analysis))
        return "\n\n".join([*texts, *map(str, self._tables())])

    def _parts(self) -> list[Part]:
        caption = f"The {self.measure} of {self.term}, by the share of the bias that is removed."
        texts = map(Paragraph, paragraphs(self._analysis))
        return [*texts, Picture(self.plot(), caption), *self._tables()]

    def _repr_html_(self) -> str:
        return as_html(self._parts())


def _shares(least: float, most: float) -> list[float]:
    """The shares of the table: evenly spaced in their logarithm, with 1 if it is in the range."""
    if least == most:
        return [least]
    inner = np.geomspace(least, most, _ROWS)[1:-1].round(12)
    shares = {least, most, *inner.tolist()}
    if least < 1 < most:
        shares.add(1.0)
    return sorted(shares)


def paragraphs(analysis: Analysis) -> list[str]:
    """The claim, its assumptions, any benchmarks, and the curvature."""
    texts = (
        claim(analysis),
        _assumptions(analysis),
        _benchmarks(analysis),
        _curvature_in_words(analysis),
    )
    return [text for text in texts if text]


def claim(analysis: Analysis) -> str:
    estimate = analysis.fitted.estimate
    effect = analysis.effect
    least, most = analysis.removed
    low, high = analysis.limits
    if least == most:
        share = f"{least:.3g}"
    else:
        share = f"between {least:.3g} and {most:.3g}"
    plain_std_error, std_error = np.sqrt(np.diag(analysis.paired.covariance))
    plain = rounded(analysis.paired.values[0], plain_std_error)
    corrected = rounded(analysis.paired.values[1], std_error)
    return (
        f"If the correction is {share} times as large as the bias of {estimate.uncorrected}, the "
        f"{effect.measure} of {effect.term} lies between {rounded(low, std_error)} and "
        f"{rounded(high, std_error)}, with "
        f"{100 * (1 - analysis.alpha):g}% confidence. The estimate is {plain} without the "
        f"correction and {corrected} with it. {_sign(analysis)}"
    )


def _sign(analysis: Analysis) -> str:
    low, high = analysis.limits
    breakdown = analysis.breakdown
    if low <= 0 <= high:
        where = "The fit's own interval includes zero too."
        if breakdown is not None and breakdown != 1:
            where = f"The interval reaches zero {_removing(breakdown)}."
        return f"The bounds include zero, so the sign of the effect is not determined. {where}"
    sign = "positive" if low > 0 else "negative"
    start = f"Under that assumption the effect is {sign}"
    if breakdown is None:
        return f"{start}, and no share of the bias would bring the interval to zero."
    return f"{start}. The interval would reach zero {_removing(breakdown)}."


def _removing(share: float) -> str:
    return f"if the correction is {share:.3g} times as large as the bias"


def _assumptions(analysis: Analysis) -> str:
    estimate = analysis.fitted.estimate
    if analysis.direction_is_clear:
        uncorrected, corrected = analysis.paired.values
        direction = "high" if corrected < uncorrected else "low"
        text = (
            f"This assumes that the correction's direction is right: that {estimate.uncorrected} "
            f"is too {direction}."
        )
    else:
        text = (
            "The correction is not significant, so the bounds include values on both sides of "
            f"{estimate.uncorrected}."
        )
    default_method = METHODS[DEFAULT]
    text += (
        f" The default range, {DEFAULT_RANGE[0]:.3g} to {DEFAULT_RANGE[1]}, was chosen for "
        f"{default_method.label} in a test of endocf on real data, whose cases are model-labelled "
        "(chosen by a language model). In that test an interval of the same width around OLS "
        "covered the true value more often."
    )
    if estimate.family.linear:
        text += " So see omitted_variable() too."
    if estimate.method is not default_method:
        text += f" It has no such support for {estimate.label}: benchmark it on your own data."
    return text


def _benchmark_warnings(analysis: Analysis, benchmarks: list[Benchmark]) -> list[str]:
    """A warning for each benchmark that lies significantly outside the range."""
    least, most = analysis.removed
    texts = []
    for benchmark in benchmarks:
        if least <= benchmark.removed <= most:
            continue
        nearest = min(max(benchmark.removed, least), most)
        if benchmark.differs(nearest, analysis.critical):
            texts.append(_benchmark_warning(benchmark, least, most))
    return texts


def _benchmark_warning(benchmark: Benchmark, least: float, most: float) -> str:
    share = f"a share of {benchmark.removed:.2f} (s.e. {benchmark.std_error:.2f})"
    if benchmark.removed < 0:
        return (
            f"When {benchmark.term!r} is omitted, the correction has the wrong sign: it removes "
            f"{share} of the bias, so it increases the bias. If the unobserved confounder is "
            "similar, the bounds lie on the wrong side, and no range corrects that."
        )
    return (
        f"When {benchmark.term!r} is omitted, the correction removes {share} of the bias, outside "
        f"the range of {least:.3g} to {most:.3g}. Widen removed= to include it."
    )


def _benchmarks(analysis: Analysis) -> str:
    if not analysis.benchmarks:
        return ""
    wrong_sign_first = sorted(analysis.benchmarks, key=lambda each: each.removed >= 0)
    sentences = _benchmark_warnings(analysis, wrong_sign_first)
    if not sentences:
        sentences.append("No benchmark lies significantly outside the range.")
    sentences.append(
        f"A benchmark is informative only if it is determined before {analysis.effect.term} and "
        "has a small standard error."
    )
    return " ".join(sentences)


def _curvature_in_words(analysis: Analysis) -> str:
    curved = analysis.curved
    design = analysis.fitted.design
    name = design.sample.layout.endogenous_names[analysis.which]
    if curved is None:
        return (
            f"No missing square of {name} can explain the correction, because the model already "
            "includes that square."
        )
    points = curved.quantiles[1:3]  # the 10th and 90th percentiles
    low, high = (
        f"{slope:.3g} at {name} = {at:.3g}"
        for at, slope in zip(points, curved.slope_at(points), strict=True)
    )
    scale = "" if design.sample.family.linear else ", roughly and on the scale of the index"
    return (
        f"A missing square of {name}, with the coefficient {curved.curvature:.3g}, could "
        f"produce the whole correction without any endogeneity{scale}. The slope would then be "
        f"{low} and {high} (the 10th and 90th percentiles). If that is plausible, add the "
        "square and refit."
    )
