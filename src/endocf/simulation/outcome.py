"""The result of a simulation: its table, its summary and its plot."""

import textwrap
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from endocf.display.frames import with_object_text
from endocf.display.table import Table, fixed
from endocf.errors import EndocfWarning
from endocf.simulation.records import ALPHA
from endocf.simulation.statistics import mean_with_se, performance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEYS = ["design", "method", "term"]
_RATES = "size", "power", "warned"
_COMMON = 0.05  # the summary names the warnings of at least this share of the fits


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """What `endocf.simulate` and `Result.simulate` return. It prints its summary.

    Attributes
    ----------
    table : DataFrame
        A row for each ``design``, ``method`` and ``term``. It has the numbers of ``repetitions``
        and of ``failed`` fits. It has ``bias``, ``std``, ``rmse``, the ``coverage`` of the 95%
        interval, the share that ``warned``, and the ``power`` of the 5% exogeneity test.
        ``bias_se`` and so on are their Monte Carlo standard errors. A fit has failed if it has no
        estimate, or if it has no interval although other fits of its row have one. ``no_interval``
        counts the second kind, which only the coverage leaves out.
    estimates : DataFrame
        A row for each of those and each ``repetition``: ``truth``, ``estimate``, ``std_error``,
        ``conf_low``, ``conf_high``, ``exogeneity_p``, ``warned``, the codes of the ``warnings``,
        and the reason of a ``failure``.
    seed : int
    verdict : str
        For `Result.simulate`, the result in words. Otherwise empty.
    """

    estimates: pd.DataFrame
    seed: int
    verdict: str = ""

    @cached_property
    def table(self) -> pd.DataFrame:
        rows = []
        for keys, runs in self.estimates.groupby(_KEYS, sort=False):
            labels = dict(zip(_KEYS, keys, strict=True))
            rows.append(labels | _statistics(runs))
        return with_object_text(pd.DataFrame(rows))

    def summary(self) -> Table:
        """The statistics in the layout of the paper's Table 1, as text, HTML or LaTeX."""
        table = self.table.assign(size=1 - self.table["coverage"], size_se=self.table.coverage_se)
        present = set(zip(table["term"], table["method"], strict=True))
        all_pairs = product(table["term"].unique(), table["method"].unique())
        columns = [pair for pair in all_pairs if pair in present]
        terms = [term for term, _ in columns]
        methods = [method for _, method in columns]
        header = [["", "", *terms], ["", "", *methods]]

        # The statistics to show, with the decimals of each.
        decimals = dict.fromkeys(["bias", "std", "rmse"], _decimals(table["rmse"]))
        for rate in _RATES:
            if table[rate].notna().any():
                decimals[rate] = 3
        if table["failed"].any():
            decimals["failed"] = 0

        blocks = []
        for design, part in table.groupby("design", sort=False):
            by_column = part.set_index(["term", "method"]).reindex(columns)
            rows = []
            for statistic, places in decimals.items():
                entries = [fixed(value, places) for value in by_column[statistic]]
                rows.append(["", statistic, *entries])
            rows[0][0] = str(design)
            blocks.append(rows)
        return Table(
            "Monte Carlo simulation", header, blocks, self._notes(table, decimals["bias"]), "ll"
        )

    def _notes(self, table: pd.DataFrame, bias_decimals: int) -> list[str]:
        largest = fixed(table["bias_se"].max(), bias_decimals)
        note = (
            f"Simulated data: {table['repetitions'].max():,} repetitions, seed {self.seed}. Size "
            "is the rejection rate of a 5% test of the true value, or one minus the coverage. "
            "Power is that of the 5% exogeneity test, and warned is the share of fits with a "
            f"warning. The Monte Carlo standard error of a bias is at most {largest}"
        )
        largest_of_rates = table[[f"{rate}_se" for rate in _RATES]].max().max()
        if pd.notna(largest_of_rates):
            note += f", and that of a rate at most {fixed(largest_of_rates)}"
        notes = [f"{note}.", *self._common_warnings(), *failures(self.estimates)]
        if self.verdict:
            notes.append("The simulation cannot tell which design is true.")
        return notes

    def _common_warnings(self) -> Iterator[str]:
        fits = self.estimates.drop_duplicates(["design", "method", "repetition"])
        parts = []
        for method, codes in fits.groupby("method", sort=False)["warnings"]:
            n_fits = len(codes)
            shares = []
            for code, count in Counter(" ".join(codes).split()).most_common():
                if count >= _COMMON * n_fits:
                    shares.append(f"{code} {count / n_fits:.0%}")
            if shares:
                parts.append(f"{method}: {', '.join(shares)}")
        if parts:
            yield f"The common warnings, over all designs, are for {'; for '.join(parts)}."

    def plot(self) -> "Figure":
        """The distribution of each method's estimation error, with a panel for each term."""
        from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels

        frame = self.estimates.assign(error=self.estimates["estimate"] - self.estimates["truth"])
        pairs = list(
            frame[["design", "method"]].drop_duplicates().itertuples(index=False, name=None)
        )
        designs = list(frame["design"].unique())
        terms = frame["term"].unique()
        # Each pair of a design and a method has a line, with a gap between the designs.
        gaps = np.array([0.6 * designs.index(design) for design, _ in pairs])
        heights = np.arange(len(pairs)) + gaps
        figure_height = len(terms) * (1.0 + 0.22 * heights[-1]) + 0.5
        figure, axes = panels(len(terms), 1, figure_height)
        if len(designs) == 1:
            names = [method for _, method in pairs]
        else:
            names = [f"{design}: {method}" for design, method in pairs]
        for ax, term in zip(axes, terms, strict=True):
            errors = frame[frame["term"] == term].groupby(["design", "method"])["error"]
            ends = {q: errors.quantile(q).reindex(pairs) for q in (0.05, 0.25, 0.75, 0.95)}
            ax.axvline(0, color=GREY, linewidth=0.8)
            ax.hlines(heights, ends[0.05], ends[0.95], BLUE, linewidth=1, label="90% of estimates")
            ax.hlines(heights, ends[0.25], ends[0.75], BLUE, linewidth=4, label="50%")
            medians = errors.median().reindex(pairs)
            ax.plot(medians, heights, "o", color=ORANGE, mec="white", ms=6, label="median")
            ax.set_yticks(heights, names, parse_math=False)
            ax.set_ylim(heights[-1] + 0.7, -0.7)
            label(ax, x=f"estimate of {term} minus its true value")
        legend(axes[0], ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        return figure

    def __repr__(self) -> str:
        paragraphs = (textwrap.fill(text, 88) for text in self.verdict.splitlines())
        return "\n\n".join([*paragraphs, self.summary().as_text()])

    def _repr_html_(self) -> str:
        from endocf.display.html_page import paragraph

        return "".join(map(paragraph, self.verdict.splitlines())) + self.summary().as_html()


def _has_interval(fits: pd.DataFrame) -> pd.Series:
    return fits["conf_low"].notna() & fits["conf_high"].notna()


def _lacks_interval(runs: pd.DataFrame) -> pd.Series:
    """Which records have an estimate but no interval, although other repetitions have one.

    A method that never gives an interval, as with `n_boot=0`, has not failed.
    """
    has_interval = _has_interval(runs)
    expected = has_interval.groupby([runs[key] for key in _KEYS]).transform("any")
    return expected & ~has_interval & (runs["failure"] == "")


def _statistics(runs: pd.DataFrame) -> dict[str, Any]:
    fits = runs[runs["failure"] == ""]
    intervals = fits[_has_interval(fits)]
    covered = intervals["truth"].between(intervals["conf_low"], intervals["conf_high"])
    no_interval = int(_lacks_interval(runs).sum())
    errors = fits["estimate"] - fits["truth"]
    statistics = performance(errors, covered, fits["warned"].dropna())
    statistics["power"] = mean_with_se(fits["exogeneity_p"].dropna() < ALPHA)
    values = {name: value for name, (value, _) in statistics.items()}
    std_errors = {f"{name}_se": std_error for name, (_, std_error) in statistics.items()}
    return {
        "repetitions": len(runs),
        "failed": len(runs) - len(fits) + no_interval,
        **values,
        **std_errors,
        "no_interval": no_interval,
    }


def _decimals(sizes: pd.Series) -> int:
    """Three decimals as in the paper, or more if the smallest size needs them for two digits."""
    smallest = sizes[sizes > 0].min()
    if pd.isna(smallest):
        return 3
    for_two_digits = 1 - np.floor(np.log10(smallest))
    return int(np.clip(for_two_digits, 3, 12))


def failures(estimates: pd.DataFrame) -> Iterator[str]:
    """A note on each method that has fits without an estimate, or without an interval."""
    if (estimates["failure"] != "").any():
        yield from _missing_estimates(estimates)
    if not _has_interval(estimates).all():
        yield from _missing_intervals(estimates)


def _missing_intervals(estimates: pd.DataFrame) -> Iterator[str]:
    records = estimates.assign(lacking=_lacks_interval(estimates))
    for method, own in records.groupby("method", sort=False):
        by_fit = own.groupby(["design", "repetition"])["lacking"].any()
        if by_fit.any():
            yield (
                f"{by_fit.sum():,} of {len(by_fit):,} fits by {method} have an estimate but no "
                "interval, and count as failed. The coverage describes only the other fits, which "
                "may not be representative. The other statistics include these fits."
            )


def _missing_estimates(estimates: pd.DataFrame) -> Iterator[str]:
    # Keep one record of each fit: one that has a failure, if any has.
    fits = estimates.sort_values("failure", ascending=False, kind="stable")
    fits = fits.drop_duplicates(["design", "method", "repetition"]).sort_index()
    for method, reasons in fits.groupby("method", sort=False)["failure"]:
        counts = Counter(reason for reason in reasons if reason)
        if counts:
            yield (
                f"{counts.total():,} of {len(reasons):,} fits by {method} failed. The statistics "
                "describe only the other fits, which may not be representative. The most common "
                f"reason is: {counts.most_common(1)[0][0]}"
            )


def warn_of_failures(estimates: pd.DataFrame) -> None:
    for text in failures(estimates):
        warnings.warn(text, EndocfWarning, stacklevel=3)
