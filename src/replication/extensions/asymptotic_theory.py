"""How well the paper's limit theorems describe finite samples."""

from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from endocf.display.table import Table, fixed
from endocf.engine.estimate import estimate_of
from endocf.inference.bootstrap import bootstrap
from endocf.inference.covariance import Inference
from endocf.inference.hypotheses import WEAK_IDENTIFICATION, exogeneity_test
from endocf.inference.identification import first_stage_f
from endocf.methods import METHODS
from endocf.simulation.statistics import mean_with_se
from replication.files import pick
from replication.formatting import (
    ERROR_COLUMN,
    SYMBOLS,
    Column,
    N,
    Results,
    count,
    error_name,
    from_frame,
    hundredths,
    percent,
    short,
    simulated,
    tenths,
)
from replication.montecarlo import Settings
from replication.paper.designs import ERRORS, POSITION, TRUTH, Dgp, Repetition
from replication.paper.theory import TERMS, limit_covariance
from replication.performance import CRITICAL, PARAMETERS, Record, record, rejects, wide_row

if TYPE_CHECKING:  # the simulation jobs should not have to import matplotlib
    from matplotlib.figure import Figure

# A large ρ gives weight to the terms that come from estimating the control function; a small one
# lets those that come from heteroscedasticity show.
_COVARIANCE_CASES = (
    ("gamma_3_2", 3.0, "constant"),
    ("gamma_3_2", 0.5, "falling"),
    ("gamma_1_1", 3.0, "constant"),
)


class LimitCovariance:
    """Proposition 3.1: n times the simulated covariance, beside its limit."""

    def designs(self, settings: Settings) -> list[Dgp]:
        return [
            Dgp("dgp1", error, 1.0, rho, n, scale_z=False, noise=noise)
            for error, rho, noise in _COVARIANCE_CASES
            for n in settings["n"]
        ]

    def trial(self, design: Dgp, data: Repetition, settings: Settings) -> Record:
        return dict(zip(TERMS, estimate_of(data.sample(), METHODS["npcf"]).params, strict=True))

    def summarise(self, design: Dgp, runs: pd.DataFrame) -> list[Record]:
        limits = {name: limit_covariance(design, name) for name in ("printed", "corrected")}
        centred = runs - runs.mean()
        rows = []
        for (i, first), (j, second) in combinations_with_replacement(enumerate(TERMS), 2):
            value, se = mean_with_se(design.n * centred[first] * centred[second])
            entry = {"first": first, "second": second, "value": value, "mc_se": se}
            entry |= {name: limit[i, j] for name, limit in limits.items()}
            rows.append(wide_row(design, runs, "noise", **entry))
        return rows

    def _table(self, frame: pd.DataFrame) -> Table:
        shown = frame[(frame["first"] == frame["second"]) | (frame["second"] == "gamma")]
        shown = shown[(shown["first"] != "beta") | (shown["second"] == "beta")]
        sizes = sorted(frame["n"].unique())
        blocks = []
        for (error, rho, noise), case in shown.groupby(["error", "rho", "noise"], sort=False):
            # The first rows of a block name its design.
            labels = [f"{error_name(error)}, ρ={rho:g}"]
            if noise != "constant":
                labels.append("heteroscedastic")
            rows = []
            for (first, second), entry in case.groupby(["first", "second"], sort=False):
                label = labels.pop(0) if labels else ""
                if first == second:
                    name = f"Var({SYMBOLS[first]})"
                else:
                    name = f"Cov({first}, {SYMBOLS[second]})"
                values = [
                    f"{hundredths(row.value)} ({hundredths(row.mc_se)})"
                    for row in entry.itertuples()
                ]
                limits = entry.iloc[0][["printed", "corrected"]].map(hundredths)
                rows.append([label, name, *values, *limits])
            blocks.append(rows)
        header = [
            ["", "", *["n times the simulated value"] * len(sizes), "Limit", "Limit"],
            ["Design", "Entry", *(f"n = {count(n)}" for n in sizes), "printed", "corrected"],
        ]
        notes = [
            simulated(frame, "DGP1 with δ = 1, e centred and z as drawn", rates=False),
            "The heteroscedastic noise has a variance proportional to exp(η/2 − x). Monte Carlo "
            "standard errors in parentheses.",
        ]
        return Table("Proposition 3.1 against simulation", header, blocks, notes, "ll")

    def tables(self, results: Results) -> dict[str, Table]:
        return {"covariance": self._table(results["covariance"])}

    def wording(self, results: Results) -> dict[str, str]:
        beta = pick(results["covariance"], error="gamma_1_1", first="beta", second="beta")
        growth = (f"{hundredths(row.value)} at n = {count(row.n)}" for row in beta.itertuples())
        return {"covariance.infinite_c1": ", ".join(growth)}


_ERRORS = (*(f"gamma_{shape}_1" for shape in (1, 3, 10, 30, 100, 300)), "normal")


def identification_figure(results: Results) -> "Figure":
    from scipy import stats

    from endocf.display.figures import BLUE, GREY, ORANGE, label, panels

    figure, axes = panels(1, 2, 2.3, sharey=True)
    score = np.linspace(-2.5, 2.5, 200)
    distributions = {
        "A normal error: no identification": stats.norm(),
        "A skewed error: a nonlinear relation": stats.gamma(1),
    }
    for ax, (title, distribution) in zip(axes, distributions.items(), strict=True):
        error = distribution.ppf(stats.norm.cdf(score)) - distribution.mean()
        line = np.polyval(np.polyfit(score, error, 1, w=stats.norm.pdf(score) ** 0.5), score)
        ax.fill_between(score, line, error, color=ORANGE, alpha=0.3, linewidth=0)
        ax.plot(score, line, "--", color=GREY, linewidth=1)
        ax.plot(score, error, color=BLUE)
        label(ax, title, "latent error η", "first-stage error e" if ax is axes[0] else "")
    return figure


class Identification:
    """Theorem 2.1 as the error approaches a normal, and the threshold of the warning."""

    FIGURES: ClassVar = {"bend": identification_figure}

    def designs(self, settings: Settings) -> list[Dgp]:
        """Designs with the paper's strongest ρ. With δ = 0, z has variance 1 whatever the shape."""
        return [Dgp("dgp1", error, 0.0, 0.9, n) for n in settings["n"] for error in _ERRORS]

    def trial(self, design: Dgp, data: Repetition, settings: Settings) -> Record:
        estimate = estimate_of(data.sample(), METHODS["npcf"])
        inference = Inference("bootstrap", settings["n_boot"], data.seed)
        return record("npcf", estimate, inference) | {"strength": first_stage_f(estimate)[0]}

    def summarise(self, design: Dgp, runs: pd.DataFrame) -> list[Record]:
        errors = runs["npcf.gamma.error"]
        strength = runs["strength"]
        found = {
            "bias": errors.mean(),
            "std": errors.std(),
            "coverage": 1 - rejects(runs, "npcf.gamma").mean(),
            "strength_median": strength.median(),
            "strength_95": strength.quantile(0.95),
            "threshold": WEAK_IDENTIFICATION,
            "warned": (strength < WEAK_IDENTIFICATION).mean(),
        }
        return [wide_row(design, runs, **found)]

    def _table(self, frame: pd.DataFrame) -> Table:
        columns: list[Column] = [
            ERROR_COLUMN,
            N,
            ("Estimate of γ", "bias", "bias", fixed),
            ("Estimate of γ", "std", "std", fixed),
            ("Estimate of γ", "coverage", "coverage", percent),
            ("Identification F", "median", "strength_median", tenths),
            ("Identification F", "95th percentile", "strength_95", tenths),
            ("Identification F", "warned", "warned", percent),
        ]
        notes = [
            simulated(frame, "npCF in DGP1 with δ = 0 and ρ = 0.9"),
            "Coverage of the 95% bootstrap interval, and the share of samples with F below "
            f"{short(frame['threshold'].iloc[0])}, in percent.",
        ]
        title = "Theorem 2.1: the error approaches a normal"
        return from_frame(title, frame, columns, notes, blocks=["n"])

    def tables(self, results: Results) -> dict[str, Table]:
        return {"identification": self._table(results["identification"])}

    def wording(self, results: Results) -> dict[str, str]:
        frame = results["identification"]
        failing = frame[frame["coverage"] < 0.9]["strength_95"]
        if failing.empty:
            derived_threshold = "undefined, as none fails"
        else:
            derived_threshold = f"{failing.max():.1f}"
        return {
            "threshold": short(frame["threshold"].iloc[0]),
            "threshold.derived": derived_threshold,
            "normal.warned": percent(pick(frame, error="normal")["warned"].min()),
            "caption.bend": (
                "What identifies the effect. The control function accounts for the dashed line, "
                "and leaves the shaded part of e to act as an instrument. The errors are standard "
                "normal and exponential."
            ),
        }


class BootstrapIntervals:
    """Corollary 3.1: coverage of bootstrap intervals, and of classical ones, for npCF."""

    def designs(self, settings: Settings) -> list[Dgp]:
        return [
            Dgp("dgp1", error, delta, 0.9, n)
            for error in ERRORS
            for delta in (0.0, 1.0)
            for n in settings["n"]
        ]

    def trial(self, design: Dgp, data: Repetition, settings: Settings) -> Record:
        estimate = estimate_of(data.sample(), METHODS["npcf"])
        out = record("classical", estimate, Inference("classical"))
        draws = bootstrap(estimate, settings["n_boot"], data.seed)
        low, high = np.quantile(draws, [0.025, 0.975], axis=0)
        for name in PARAMETERS:
            j = POSITION[name]
            error = out[f"classical.{name}.error"]
            bootstrap_se = draws[:, j].std(ddof=1)
            out[f"normal.{name}"] = abs(error) <= CRITICAL * bootstrap_se
            out[f"percentile.{name}"] = low[j] <= TRUTH[name] <= high[j]
        return out

    def summarise(self, design: Dgp, runs: pd.DataFrame) -> list[Record]:
        found: Record = {}
        for name in PARAMETERS:
            found[f"normal_{name}"] = runs[f"normal.{name}"].mean()
            found[f"percentile_{name}"] = runs[f"percentile.{name}"].mean()
            found[f"classical_{name}"] = 1 - rejects(runs, f"classical.{name}").mean()
        return [wide_row(design, runs, **found)]

    def _table(self, frame: pd.DataFrame) -> Table:
        columns: list[Column] = [ERROR_COLUMN, ("", "δ", "dependence", short), N]
        columns += [
            (SYMBOLS[name], kind, f"{kind}_{name}", percent)
            for name in ("beta", "gamma")
            for kind in ("normal", "percentile", "classical")
        ]
        notes = [
            simulated(frame, "npCF in DGP1 with ρ = 0.9"),
            "Coverage of 95% intervals in percent. Normal and percentile intervals are "
            "bootstrapped; classical ones treat the control function as data.",
        ]
        return from_frame("Corollary 3.1: coverage", frame, columns, notes, blocks=["error"])

    def tables(self, results: Results) -> dict[str, Table]:
        return {"intervals": self._table(results["intervals"])}


_EXOGENEITY_CASES = (("constant", 0.0), ("constant", 0.25), ("constant", 0.5), ("rising", 0.0))


class ExogeneityTest:
    """Corollary 3.2: size and power of the test of ρ = 0."""

    def designs(self, settings: Settings) -> list[Dgp]:
        return [
            Dgp("dgp1", "gamma_3_2", 1.0, rho, n, noise=noise)
            for noise, rho in _EXOGENEITY_CASES
            for n in settings["n"]
        ]

    def trial(self, design: Dgp, data: Repetition, settings: Settings) -> Record:
        estimate = estimate_of(data.sample(), METHODS["npcf"])
        return {
            "classical": exogeneity_test(estimate, robust=False).pvalue < 0.05,
            "robust": exogeneity_test(estimate, robust=True).pvalue < 0.05,
        }

    def summarise(self, design: Dgp, runs: pd.DataFrame) -> list[Record]:
        return [wide_row(design, runs, "noise", **runs[["classical", "robust"]].mean())]

    def _table(self, frame: pd.DataFrame) -> Table:
        columns: list[Column] = [
            ("", "Noise variance", "noise", str),
            ("", "ρ", "rho", short),
            N,
            ("Rejections", "classical", "classical", percent),
            ("Rejections", "robust", "robust", percent),
        ]
        notes = [
            simulated(frame, "DGP1 with Γ(3,2) and δ = 1"),
            "Percent of samples in which a 5% test rejects ρ = 0. The rising variance is "
            "proportional to (1 + x) exp(η/2).",
        ]
        title = "Corollary 3.2: size and power of the exogeneity test"
        return from_frame(title, frame, columns, notes, blocks=["noise"])

    def tables(self, results: Results) -> dict[str, Table]:
        return {"exogeneity": self._table(results["exogeneity"])}
