"""Whether an interval without a warning covers the true value, in any layout of data."""

from typing import Any

import numpy as np
import pandas as pd

from endocf.display.table import Table
from endocf.errors import InputError
from replication.case import Case
from replication.extensions.layout_samples import draw_sample, true_values
from replication.extensions.layouts import DataLayout, draw_layout
from replication.formatting import Column, Results, count, from_frame, percent
from replication.montecarlo import Settings
from replication.performance import Record, codes

#: An interval may miss without a warning in at most this share of a layout's samples.
MOST_MISSES = 0.12
#: These findings say nothing against an interval, so they do not count as warnings.
_HARMLESS = {"dropped_rows", "redundant_columns"}


def assess(layout: DataLayout, case: Case, n_boot: int) -> Record:
    """For one sample: whether it is refused, whether it warns, and which intervals miss."""
    try:
        result = case.fit(n_boot=n_boot)
    except InputError:
        return {"refused": True}
    out: Record = {"refused": False, "warned": bool(codes(result) - _HARMLESS)}
    intervals = result.conf_int()
    for term, value in true_values(layout).items():
        if term in intervals.index:
            low, high = intervals.loc[term]
            covers = low <= value <= high
            out[f"misses.{term}"] = np.nan if np.isnan(low) else not covers
    return out


def rates(layout: DataLayout, runs: pd.DataFrame) -> Record:
    """The rates of one layout. Those of the intervals are for the term that does worst."""
    row: Record = {
        "layout": layout.number,
        "kind": layout.kind,
        "method": layout.method,
        "family": layout.family,
        "formula": layout.formula,
        "irregularities": ", ".join(layout.irregularities),
        "regular_and_large": layout.is_regular_and_large,
        "tidy": layout.is_tidy,
        "repetitions": len(runs),
        "refusal_rate": runs["refused"].mean(),
    }
    fitted = runs[runs["refused"] == 0]
    misses = fitted.filter(like="misses.").dropna(axis=1, how="all")
    if misses.empty:
        return row
    unwarned = misses.fillna(0).mul(1 - fitted["warned"], axis=0).sum() / len(runs)
    worst = unwarned.idxmax()
    coverage_of_effect = np.nan
    if "misses.z" in misses:
        coverage_of_effect = 1 - misses["misses.z"].mean()
    return row | {
        "warned": fitted["warned"].mean(),
        "coverage_of_effect": coverage_of_effect,
        "worst_term": worst.removeprefix("misses."),
        "coverage": 1 - misses[worst].mean(),
        "silent_miss": unwarned[worst],
    }


def overview(frame: pd.DataFrame) -> dict[str, Any]:
    """The rates of a set of layouts. Every warning in a tidy layout counts as a false one."""
    return {
        "layouts": len(frame),
        "failing": int((frame["silent_miss"] > MOST_MISSES).sum()),
        "worst": frame["silent_miss"].max(),
        "coverage": frame["coverage_of_effect"].mean(),
        "tidy": int(frame["tidy"].sum()),
        "false_warnings": frame.loc[frame["tidy"], "warned"].mean(),
        "mostly_refused": int((frame["refusal_rate"] > 0.5).sum()),
    }


class LayoutCoverage:
    """Each layout of `layouts.py` in a range of numbers, fitted as the manual recommends.

    The thresholds of the warnings were set on the layouts below 2,000.
    """

    draw = staticmethod(draw_sample)

    def designs(self, settings: Settings) -> list[DataLayout]:
        first, last = settings["layouts"]
        return [draw_layout(number) for number in range(first, last + 1)]

    def trial(self, layout: DataLayout, case: Case, settings: Settings) -> Record:
        return assess(layout, case, settings["n_boot"])

    def summarise(self, layout: DataLayout, runs: pd.DataFrame) -> list[Record]:
        return [rates(layout, runs)]

    def tables(self, results: Results) -> dict[str, Table]:
        frame = results["layouts"]
        parts = [*frame.groupby("kind"), ("all", frame)]
        rows = pd.DataFrame([{"kind": kind} | overview(part) for kind, part in parts])
        columns: list[Column] = [
            ("", "Data", "kind", str),
            ("", "Layouts", "layouts", count),
            ("", "Coverage of the effect", "coverage", percent),
            ("Misses without a warning", "layouts above the limit", "failing", count),
            ("Misses without a warning", "highest rate", "worst", percent),
            ("Tidy layouts", "number", "tidy", count),
            ("Tidy layouts", "warnings", "false_warnings", percent),
            ("", "Mostly refused", "mostly_refused", count),
        ]
        note = (
            f"Simulated data, {count(frame['repetitions'].min())} repetitions of each layout, in "
            f"which the method's model is true. Rates are in percent. The limit is "
            f"{MOST_MISSES:.0%} of the samples, for any term."
        )
        return {
            "layouts": from_frame("Extension: coverage in random layouts", rows, columns, [note])
        }
