"""What Tables 1 and 2 depend on: conventions, the number of repetitions, and the design."""

from dataclasses import replace

import numpy as np
import pandas as pd

from endocf.choices import Cdf
from endocf.display.table import Table, fixed
from endocf.engine.estimate import estimate_of
from endocf.engine.scores import RankRule
from endocf.methods import METHODS
from endocf.simulation.statistics import accuracy, mean_with_se
from replication.formatting import Column, Results, count, from_frame, simulated, tenths
from replication.montecarlo import Settings
from replication.paper.comparison import with_entry_names
from replication.paper.designs import ESTIMATORS, POSITION, Dgp, Repetition, paper_designs
from replication.paper.simulations import (
    as_in_the_paper,
    paper_rejects,
    paper_rows,
    paper_trial,
    trial,
)
from replication.paper.verdicts import ENTRY, against_tables, implied_rejection_rates
from replication.performance import CRITICAL, PARAMETERS, Record, long_rows, record, wide_row

_OTHER_CDFS: dict[str, dict[str, Cdf]] = {
    "gp_plain_ranks": {"gp": "rank/(n+1)"},
    "rank_over_n": {"npcf": "rank/n", "2scope": "rank/n"},
}


def _variant(design: Dgp) -> str | None:
    """The convention of the design that differs from the paper's, if any does."""
    if design.error == "gamma_3_0.5":
        return "gamma_scale"
    if design.scale_z is None:
        return None
    return "dgp2_scaled" if design.scale_z else "dgp1_unscaled"


def _fits(design: Dgp) -> list[tuple[str, str]]:
    """The variants and methods to fit. The paper's own designs serve the other CDFs."""
    variant = _variant(design)
    if variant:
        return [(variant, method) for method in ESTIMATORS]
    return [(variant, method) for variant, cdfs in _OTHER_CDFS.items() for method in cdfs]


def convention_distances(results: Results) -> pd.DataFrame:
    """Measure the distance from the published entries, with and without each convention."""
    published = results["published_simulations"]
    repetitions = results["simulations_run"]["repetitions"]
    followed = against_tables(results["simulations"], published, repetitions)
    rows = []
    for variant, entries in results["conventions"].groupby("variant", sort=False):
        row = {"variant": variant, "cells": len(entries)}
        changed = against_tables(entries, published, entries["repetitions"].iloc[0])
        for name, judged in (("with", followed.merge(entries[ENTRY])), ("without", changed)):
            distance = judged["difference_in_se"]
            row[f"rms_{name}"] = np.sqrt((distance**2).mean())
            row[f"max_{name}"] = distance.abs().max()
            row[f"differ_{name}"] = (judged["verdict"] == "differs").sum()
        rows.append(row)
    return pd.DataFrame(rows)


CONVENTIONS = {
    "gamma_scale": ("Γ(a,b) has rate b", "scale b"),
    "dgp1_unscaled": ("DGP1 divides z by its standard deviation", "z as drawn"),
    "dgp2_scaled": ("DGP2 leaves z as drawn", "z divided"),
    "gp_plain_ranks": ("GP uses rank/n, topped by 0.9999999", "rank/(n+1)"),
    "rank_over_n": ("npCF and 2sCOPE use rank/(n+1)", "rank/n"),
}


class Conventions:
    """Biases and standard deviations of Tables 1 and 2, with one unstated convention changed."""

    def designs(self, settings: Settings) -> list[Dgp]:
        paper = paper_designs()
        with_gamma_scale = [
            replace(design, error="gamma_3_0.5") for design in paper if design.error == "gamma_3_2"
        ]
        with_opposite_scaling = [replace(design, scale_z=design.dgp == "dgp2") for design in paper]
        return [*with_gamma_scale, *with_opposite_scaling, *paper]

    def trial(self, design: Dgp, data: Repetition, settings: Settings) -> Record:
        sample = data.sample()
        out: Record = {}
        for variant, method in _fits(design):
            if variant in _OTHER_CDFS:
                rank_rule = RankRule(cdf=_OTHER_CDFS[variant][method])
                estimate = estimate_of(sample, METHODS[method], rank_rule)
            else:
                estimate = as_in_the_paper(sample, method)
            out |= record(method, estimate)
        return out

    def summarise(self, design: Dgp, runs: pd.DataFrame) -> list[Record]:
        published_as = design.labels | {"error": design.error.replace("3_0.5", "3_2")}
        rows = []
        for variant, method in _fits(design):
            for parameter in PARAMETERS:
                statistics = accuracy(runs[f"{method}.{parameter}.error"])
                del statistics["rmse"]
                labels = {"variant": variant, **published_as, "estimator": method}
                rows += long_rows(
                    labels | {"parameter": parameter, "repetitions": len(runs)}, statistics
                )
        return rows

    def _table(self, results: Results) -> Table:
        columns: list[Column] = [
            ("", "Convention", "variant", lambda variant: CONVENTIONS[variant][0]),
            ("", "Alternative", "variant", lambda variant: CONVENTIONS[variant][1]),
            ("", "Entries", "cells", count),
        ]
        for head, side in (("Convention", "with"), ("Alternative", "without")):
            columns += [
                (head, "rms", f"rms_{side}", tenths),
                (head, "max", f"max_{side}", tenths),
                (head, "differ", f"differ_{side}", count),
            ]
        notes = [
            simulated(
                results["conventions"],
                "the paper's designs, one convention changed at a time",
                rates=False,
            ),
            "Root mean square and largest distance from the published biases and standard "
            "deviations that the convention affects, in combined standard errors, and how many of "
            "them differ.",
        ]
        title = "Conventions that Tables 1 and 2 need"
        return from_frame(title, results["convention_distances"], columns, notes, align="ll")

    def tables(self, results: Results) -> dict[str, Table]:
        return {"conventions": self._table(results)}


_ENTRIES = {
    Dgp("dgp1", "gamma_3_2", 1.0, 0.5): ("2scope", "gamma"),
    Dgp("dgp1", "gamma_3_2", 1.0, 0.9): ("2scope", "gamma"),
    Dgp("dgp2", "gamma_1_1", 0.0, 0.5): ("ols", "beta"),
    Dgp("dgp2", "gamma_3_2", 0.0, 0.5): ("ols", "beta"),
    Dgp("dgp2", "gamma_3_2", 0.5, 0.5): ("2scope", "beta"),
}


def longer_runs(results: Results) -> pd.DataFrame:
    """The rerun rejection rates, beside the rate that the published bias and std imply."""
    published = results["published_simulations"]
    rerun = results["rejection"]
    rows = against_tables(rerun, published, rerun["repetitions"].iloc[0])
    rows["implied"] = implied_rejection_rates(rows, published)
    shown = ["repetitions", "published", "ours", "difference_in_se", "verdict", "implied"]
    return rows[[*ENTRY, *shown, "unit_variance"]]


class LongerRuns:
    """A longer run of the rejection rates that are furthest from the published ones."""

    def designs(self, settings: Settings) -> list[Dgp]:
        return list(_ENTRIES)

    def trial(self, design: Dgp, data: Repetition, settings: Settings) -> Record:
        method, parameter = _ENTRIES[design]
        sample = data.sample()
        out = paper_trial(sample, [method], settings["n_boot"], data.seed)
        if method == "ols":  # the same test with the error variance taken to be 1
            ols = estimate_of(sample, METHODS["ols"])
            row = ols.regression.to_terms[POSITION[parameter]]
            unit_se = np.sqrt(row @ ols.bread @ row)
            out["unit_variance"] = abs(out[f"ols.{parameter}.error"]) > CRITICAL * unit_se
        return out

    def summarise(self, design: Dgp, runs: pd.DataFrame) -> list[Record]:
        method, parameter = _ENTRIES[design]
        value, se = mean_with_se(paper_rejects(design, runs, method, parameter))
        entry = {"estimator": method, "parameter": parameter, "statistic": "size"}
        unit = runs["unit_variance"].mean()
        return [wide_row(design, runs, **entry, value=value, mc_se=se, unit_variance=unit)]

    def _table(self, results: Results) -> Table:
        rows = with_entry_names(results["longer_runs"])
        columns: list[Column] = [
            ("", "Design", "design", str),
            ("", "Entry", "entry", str),
            ("", "Published", "published", fixed),
            ("", "Ours", "ours", fixed),
            ("", "Gap in s.e.", "difference_in_se", tenths),
            ("", "Implied", "implied", fixed),
            ("", "σ = 1", "unit_variance", fixed),
        ]
        notes = [
            simulated(
                rows,
                "a fixed list of entries that differed most from the published ones in a trial run",
                rates=False,
            ),
            "The implied rate is that of a normal estimator with the published bias and standard "
            "deviation. The last column is OLS's rate with the error variance fixed at one. The "
            "gap includes the noise of the paper's own run, which more repetitions of ours cannot "
            "reduce.",
        ]
        return from_frame("Rejection rates in a longer run", rows, columns, notes, align="ll")

    def tables(self, results: Results) -> dict[str, Table]:
        return {"longer_runs": self._table(results)}


class OtherDesigns:
    """The statistics of Tables 1 and 2 for the user's own designs and sample sizes."""

    trial = staticmethod(trial)

    def designs(self, settings: Settings) -> list[Dgp]:
        given = settings["designs"]
        if given == "paper":
            chosen = paper_designs()
        else:
            chosen = [Dgp(**design) for design in given]
        return [replace(design, n=n) for design in chosen for n in settings["n"]]

    def summarise(self, design: Dgp, runs: pd.DataFrame) -> list[Record]:
        options = "scale_z", "noise", "latent_skewness", "spread_by_x"
        return paper_rows(design, runs, wide_row(design, runs, *options))
