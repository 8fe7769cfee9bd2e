"""What users get of the bounds."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from endocf.bounds.analysis import Analysis
from endocf.bounds.plot import bounds_figure
from endocf.bounds.words import benchmark_warning, paragraphs
from endocf.display.page import exhibit, image, paragraph
from endocf.display.table import Table, fixed, number

_ROWS = 9  # of the table


class Bounds:
    """What `Result.bounds` returns. It prints its verdict, and shows in a notebook with its plot.

    Attributes
    ----------
    conf_low, conf_high : float
        The interval for the effect, if the correction removes a share of the bias within `removed`.
    removed : tuple of float
        That range of the share k.
    table : DataFrame
        For values of k in ``removed``: ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``.
    breakdown : float or None
        The k nearest to 1, in ratio, at which the interval holds zero. It may lie outside the
        range, and is None if there is no such k.
    benchmarks : DataFrame
        For each hidden ``term``: the share of its bias that is ``removed``, and its ``std_error``.
    bend : float
        The coefficient of the regressor's square that would produce the whole correction with no
        endogeneity. It is NaN if the model has that square, or the regressor has two values.
    estimate, uncorrected : float
        The effect with and without the correction.
    term, measure : str
        Whose effect it is, and whether it is a coefficient or an average effect.
    alpha : float
    warnings : list of str
        On benchmarks that lie outside the range.
    verdict : str
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, marks = analysis, analysis.benchmarks
        self.conf_low, self.conf_high = analysis.limits
        self.removed, self.alpha = analysis.removed, analysis.alpha
        self.table = analysis.intervals(_shares(*analysis.removed))
        self.breakdown = analysis.breakdown
        rows = [(mark.term, mark.removed, mark.std_error) for mark in marks]
        self.benchmarks = pd.DataFrame(rows, columns=["term", "removed", "std_error"])
        self.bend = np.nan if analysis.bend is None else float(analysis.bend.curvature)
        self.uncorrected, self.estimate = map(float, analysis.paired.values)
        self.term, self.measure = analysis.effect.term, analysis.effect.measure
        self.warnings = [text for mark in marks if (text := benchmark_warning(analysis, mark))]
        self.verdict = " ".join(paragraphs(analysis))

    def plot(self) -> Figure:
        """The interval along k with the benchmarks, and the bend beside the straight line."""
        return bounds_figure(self._analysis)

    def _tables(self) -> list[Table]:
        tails = [f"{100 * share:g}%" for share in (self.alpha / 2, 1 - self.alpha / 2)]
        rows = [[f"{k:.3g}", *map(number, rest)] for k, *rest in self.table.to_numpy()]
        found = [Table("", [["share removed", "estimate", "std. error", *tails]], [rows])]
        if rows := [[t, fixed(k, 2), fixed(e, 2)] for t, k, e in self.benchmarks.to_numpy()]:
            found.append(Table("", [["benchmark", "share removed", "std. error"]], [rows]))
        return found

    def __repr__(self) -> str:
        texts = (textwrap.fill(text, 88) for text in paragraphs(self._analysis))
        return "\n\n".join([*texts, *map(str, self._tables())])

    def _repr_html_(self) -> str:
        caption = f"The {self.measure} of {self.term}, by the share of the bias that is removed."
        texts = map(paragraph, paragraphs(self._analysis))
        return "".join([*texts, image(self.plot(), caption), *map(exhibit, self._tables())])


def _shares(least: float, most: float) -> list[float]:
    """The shares of the table: evenly spaced in their logarithm, with 1 if it is in the range."""
    between = np.geomspace(least, most, _ROWS if least < most else 2)[1:-1].round(12)
    return sorted({least, most, *map(float, between), min(max(1.0, least), most)})
