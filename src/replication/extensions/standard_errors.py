"""Whether standard errors and tests are valid under heteroscedasticity, clusters and weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, log_ndtr, stdtrit

from endocf.choices import CovarianceKind
from endocf.display.table import Table, fixed
from endocf.engine.estimate import estimate_of
from endocf.inference.covariance import Inference
from endocf.kernels.arrays import Array
from endocf.methods import METHODS
from replication.case import Case
from replication.extensions.panels import error_with_score, make_case
from replication.extensions.scenarios import mean_of_runs, performance_of, stream
from replication.files import one
from replication.formatting import (
    SYMBOLS,
    Column,
    N,
    Results,
    count,
    error_name,
    from_frame,
    largest_n,
    percent,
    simulated,
    span,
)
from replication.montecarlo import Settings
from replication.paper.designs import ERRORS, POSITION, Dgp, Repetition
from replication.performance import (
    CRITICAL,
    Record,
    record,
    rejects,
    warns_of_bias,
    wide_row,
)


class AnalyticCovariance:
    """Size and calibration of the analytic covariance."""

    def designs(self, settings: Settings) -> list[Dgp]:
        cases = [Dgp("dgp1", error, 1.0, rho) for error in ERRORS for rho in (0.5, 0.9)]
        cases += [Dgp("dgp1", error, 1.0, 0.5, noise="rising") for error in ERRORS]
        cases += [Dgp("dgp1", "gamma_3_2", 1.0, 0.5, second_z=True)]
        return [replace(case, n=n) for case in cases for n in settings["n"]]

    def trial(self, design: Dgp, data: Repetition, settings: Settings) -> Record:
        return record("npcf", estimate_of(data.sample(), METHODS["npcf"]), Inference("analytic"))

    def summarise(self, design: Dgp, runs: pd.DataFrame) -> list[Record]:
        found = {"size": rejects(runs, "npcf.gamma").mean()}
        for name in POSITION:
            found[f"se_ratio_{name}"] = (
                runs[f"npcf.{name}.se"].mean() / runs[f"npcf.{name}.error"].std()
            )
        return [wide_row(design, runs, "noise", "second_z", **found)]

    def _table(self, frame: pd.DataFrame) -> Table:
        sizes = sorted(frame["n"].unique())
        rows = []
        cases = frame.groupby(["error", "rho", "noise", "second_z"], sort=False)
        for (error, rho, noise, has_second_z), case in cases:
            label = f"{error_name(error)}, ρ={rho:g}"
            if noise != "constant":
                label += ", heteroscedastic"
            if has_second_z:
                label += ", two endogenous"
            largest = case.iloc[-1]
            ratios = [fixed(largest[f"se_ratio_{name}"]) for name in POSITION]
            rows.append([label, *case["size"].map(percent), *ratios])
        header = [
            ["", *["Size on γ, by n"] * len(sizes), *["Mean s.e. / std"] * 3],
            ["Design", *map(count, sizes), "intercept", "β", "γ"],
        ]
        notes = [
            simulated(frame, "DGP1 with δ = 1"),
            "Size of a 5% test in percent. The ratios are for the largest n. The heteroscedastic "
            "variance is proportional to (1 + x) exp(η/2).",
        ]
        return Table("Extension: the analytic covariance", header, [rows], notes)

    def tables(self, results: Results) -> dict[str, Table]:
        return {"analytic": self._table(results["analytic"])}

    def wording(self, results: Results) -> dict[str, str]:
        frame = results["analytic"]
        return {
            "analytic.n": count(frame["n"].max()),
            "analytic.size": span(largest_n(frame)["size"]),
        }


#: The name of each kind of standard error, whether it is clustered, and how it is computed.
_KINDS: Sequence[tuple[str, bool, CovarianceKind]] = [
    ("clustered_bootstrap", True, "bootstrap"),
    ("clustered_analytic", True, "analytic"),
    ("plain_bootstrap", False, "bootstrap"),
    ("plain_analytic", False, "analytic"),
]


class Clusters:
    """Coverage when observations share a shock, with and without clustering."""

    def designs(self, settings: Settings) -> list[Dgp]:
        return [
            Dgp("dgp1", "gamma_3_2", 1.0, 0.5, 10 * clusters, clusters=clusters)
            for clusters in (10, 25, 50, 100)
        ]

    def trial(self, design: Dgp, data: Repetition, settings: Settings) -> Record:
        fits = {
            clustered: estimate_of(data.sample(clustered=clustered), METHODS["npcf"])
            for clustered in (True, False)
        }
        out: Record = {}
        for name, clustered, cov in _KINDS:
            out |= record(name, fits[clustered], Inference(cov, settings["n_boot"], data.seed))
        return out

    def summarise(self, design: Dgp, runs: pd.DataFrame) -> list[Record]:
        student_critical = float(stdtrit(design.clusters - 1, 0.975))
        rows = []
        for parameter in ("gamma", "intercept"):
            found = {}
            for name, clustered, _ in _KINDS:
                critical = student_critical if clustered else CRITICAL
                found[name] = 1 - rejects(runs, f"{name}.{parameter}", critical).mean()
            rows.append(wide_row(design, runs, "clusters", parameter=parameter, **found))
        return rows

    def _table(self, frame: pd.DataFrame) -> Table:
        columns: list[Column] = [
            ("", "Coefficient", "parameter", SYMBOLS.__getitem__),
            ("", "Clusters", "clusters", count),
        ]
        columns += [
            (head, cov, f"{kind}_{cov}", percent)
            for head, kind in (("Clustered", "clustered"), ("Not clustered", "plain"))
            for cov in ("bootstrap", "analytic")
        ]
        notes = [
            simulated(frame, "DGP1 with Γ(3,2), δ = 1 and ρ = 0.5, in clusters of ten rows"),
            "Half the variance of η and of ε is shared within a cluster. Coverage of 95% intervals "
            "in percent.",
        ]
        return from_frame("Extension: clusters", frame, columns, notes, blocks=["parameter"])

    def tables(self, results: Results) -> dict[str, Table]:
        return {"clusters": self._table(results["clusters"])}

    def wording(self, results: Results) -> dict[str, str]:
        frame = results["clusters"]
        many = one(frame, parameter="gamma", clusters=frame["clusters"].max())
        return {
            "clusters.count": count(many["clusters"]),
            "clusters.with": span([many["clustered_bootstrap"], many["clustered_analytic"]]),
            "clusters.without": span([many["plain_bootstrap"], many["plain_analytic"]]),
        }


@dataclass(frozen=True)
class SurveyDesign:
    """y = x + z + 0.7η + 0.7ε and z = 0.7x + e, with e ~ Γ(2)."""

    name: str  # "informative" or "two-way"
    n: int

    def sample(self, seed: int, repetition: int) -> Case:
        rng = stream(repr(self), seed, repetition)
        if self.name == "two-way":
            return self._two_way(rng, repetition)
        return self._informative(rng, repetition)

    def _informative(self, rng: np.random.Generator, repetition: int) -> Case:
        """Sample observations with a probability from 0.1 to 1 that grows with their outcome."""
        x, eta, noise = rng.standard_normal((3, 2 * self.n))
        z = 0.7 * x + error_with_score("Γ(2)", eta)
        y = x + z + 0.7 * eta + 0.7 * noise
        chance = 0.1 + 0.9 * expit(1.5 * y)
        kept = np.flatnonzero(rng.random(len(y)) < chance)[: self.n]
        columns = {"y": y, "z": z, "x": x, "weight": 1 / chance}
        sampled = {name: values[kept] for name, values in columns.items()}
        return make_case(sampled, rng, repetition, weights="weight")

    def _two_way(self, rng: np.random.Generator, repetition: int) -> Case:
        """Draw as many firms as years, which each share a quarter of the variance of x, η and ε."""
        side = round(self.n**0.5)
        firm, year = np.indices((side, side)).reshape(2, -1)
        shared = rng.standard_normal((3, side))[:, firm] + rng.standard_normal((3, side))[:, year]
        x, eta, noise = shared / 2 + rng.standard_normal((3, side * side)) / np.sqrt(2)
        z = 0.7 * x + error_with_score("Γ(2)", eta)
        columns = {"y": x + z + 0.7 * eta + 0.7 * noise, "z": z, "x": x, "firm": firm, "year": year}
        return make_case(columns, rng, repetition, cluster=["firm", "year"])


_FITS: dict[str, dict[str, dict[str, Any]]] = {
    "informative": {
        "unweighted": {"weights": None, "cov": "analytic"},
        "weighted, bootstrap": {},
        "weighted, analytic": {"cov": "analytic"},
    },
    "two-way": {"by firm": {"cluster": "firm", "cov": "analytic"}, "by firm and year": {}},
}


class Surveys:
    """npCF with sampling weights and with two-way clusters, beside fits that ignore them."""

    draw = staticmethod(SurveyDesign.sample)

    def designs(self, settings: Settings) -> list[SurveyDesign]:
        return [SurveyDesign(name, n) for name in _FITS for n in settings["n"]]

    def trial(self, design: SurveyDesign, case: Case, settings: Settings) -> Record:
        out: Record = {}
        for name, options in _FITS[design.name].items():
            result = case.fit(n_boot=settings["n_boot"], **options)
            out[f"{name}.error"] = result.params["z"] - 1
            out[f"{name}.se"] = result.bse["z"]
            out[f"{name}.warned"] = warns_of_bias(result)
        return out

    def summarise(self, design: SurveyDesign, runs: pd.DataFrame) -> list[Record]:
        return [
            {"design": design.name, "n": design.n, "fit": name, "repetitions": len(runs)}
            | performance_of(runs, name)
            for name in _FITS[design.name]
        ]

    def _table(self, frame: pd.DataFrame) -> Table:
        columns: list[Column] = [("", "Design", "design", str), ("", "Fit", "fit", str), N]
        columns += [("", key.capitalize(), key, fixed) for key in ("bias", "std")]
        columns += [("", "Covers", "coverage", percent), ("", "Warns", "warned", percent)]
        notes = [
            simulated(
                frame, "z = 0.7x + e and y = x + z + 0.7η + 0.7ε, with a standardised Γ(2) as e"
            ),
            "Informative: the probability of being sampled rises with y, from 0.1 to 1. Two-way: "
            "firms and years each share a quarter of every variance. Coverage of z's 95% interval, "
            "and warnings about the model, are in percent.",
        ]
        title = "Extension: sampling weights and two-way clusters"
        return from_frame(title, frame, columns, notes, blocks=["design"], align="ll")

    def tables(self, results: Results) -> dict[str, Table]:
        return {"surveys": self._table(results["surveys"])}

    def wording(self, results: Results) -> dict[str, str]:
        frame = largest_n(results["surveys"])
        return {
            "surveys.unweighted": fixed(one(frame, fit="unweighted")["bias"]),
            "surveys.weighted": fixed(one(frame, fit="weighted, analytic")["bias"]),
        }


@dataclass(frozen=True)
class SizeDesign:
    units: int
    periods: int
    ways: int = 0  # of clustering: by unit, and then by period
    shared: float = 0.0  # the part of each normal variable's variance that each way shares
    weights: float = 0.0  # the standard deviation of the logarithm of the weights
    unequal: bool = False  # units have lognormal sizes

    @property
    def name(self) -> str:
        if self.ways:
            clusters = "unequal clusters" if self.unequal else "clusters"
            name = f"{self.units} {clusters}"
            if self.ways > 1:
                name += f" by {self.periods}"
            name += ", dependent" if self.shared else ", independent"
        else:
            name = f"{self.units * self.periods:,} rows"
        if self.weights:
            name += f", weights of σ = {self.weights:g}"
        return name


class SizeOfTests:
    """The size of the exogeneity and specification tests under weights and clusters.

    npCF's model is true, with an exponential first-stage error. ρ is 0 for the exogeneity test, and
    0.5 for the specification test.
    """

    def designs(self, settings: Settings) -> list[SizeDesign]:
        return [
            *(
                SizeDesign(n, 5, weights=sigma)
                for n, sigma in ((60, 1), (200, 1), (200, 0.5), (800, 1))
            ),
            *(SizeDesign(count, 12, 1, 0.3) for count in (12, 35, 80, 250)),
            SizeDesign(80, 12, 1),
            SizeDesign(250, 8, 1, 0.3, unequal=True),
            SizeDesign(250, 8, 1, 0.3, weights=0.5),
            SizeDesign(60, 15, 2),
            SizeDesign(60, 15, 2, 0.2),
            SizeDesign(65, 65, 2),
            SizeDesign(65, 65, 2, 0.2),
        ]

    def draw(self, design: SizeDesign, seed: int, repetition: int) -> Case:
        rng = stream(f"sizes: {design.name}", seed, repetition)
        sizes = np.full(design.units, design.periods)
        if design.unequal:
            sizes = np.ceil(design.periods * rng.lognormal(-0.3, 0.8, design.units)).astype(int)
        unit = np.repeat(np.arange(design.units), sizes)
        groups = {"unit": unit, "period": np.arange(len(unit)) % design.periods}

        cluster = list(groups)[: design.ways]

        def normal() -> Array:
            individual = np.sqrt(1 - design.shared * design.ways) * rng.standard_normal(len(unit))
            shared = np.zeros(len(unit))
            for name in cluster:
                group = groups[name]
                shared += rng.standard_normal(group.max() + 1)[group]
            return individual + np.sqrt(design.shared) * shared

        eta, x, noise = normal(), normal(), normal()
        z = x - log_ndtr(-eta)
        weight = rng.lognormal(0, design.weights, len(unit))
        columns = {"z": z, "x": x, "exogenous": z + x + noise, "y": z + x + 0.5 * eta + noise}
        model = {"endogenous": "z", "cluster": cluster, "weights": "w"}
        return Case(pd.DataFrame(columns | groups | {"w": weight}), model, repetition)

    def trial(self, design: SizeDesign, case: Case, settings: Settings) -> Record:
        options = {"n_boot": 0, "checks": False}
        tests = {
            "exogeneity": case.fit(formula="exogenous ~ z + x", **options).exogeneity_test(),
            "specification": case.fit(formula="y ~ z + x", **options).specification_test(),
        }
        out = {name: test.pvalue < 0.05 for name, test in tests.items()}
        return out | {
            f"{name}_unreliable": "unreliable" in test.name for name, test in tests.items()
        }

    def summarise(self, design: SizeDesign, runs: pd.DataFrame) -> list[Record]:
        rates = mean_of_runs(runs)
        return [{"design": design.name, "repetitions": len(runs), **rates}]

    def _table(self, frame: pd.DataFrame) -> Table:
        columns: list[Column] = [("", "Design", "design", str)]
        for test in ("exogeneity", "specification"):
            columns += [
                (test, "rejects", test, percent),
                (test, "marked", f"{test}_unreliable", percent),
            ]
        note = simulated(
            frame, "a true null. Percent that reject at 5%, and that are marked unreliable"
        )
        return from_frame("Extension: tests under weights and clusters", frame, columns, [note])

    def tables(self, results: Results) -> dict[str, Table]:
        return {"sizes": self._table(results["sizes"])}
