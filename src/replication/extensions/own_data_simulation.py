"""Whether `Result.simulate` predicts the precision and the power of a known design."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from endocf.display.table import Table, fixed
from endocf.inference.fitted import FittedModel
from endocf.kernels.arrays import Array
from endocf.simulation.outcome import Simulation
from endocf.simulation.own_data import experiment_like
from endocf.simulation.runner import run
from endocf.simulation.statistics import accuracy, mean_with_se
from replication.case import Case
from replication.extensions.scenarios import (
    Distribution,
    autoregressive,
    standardised_quantile,
    stream,
)
from replication.formatting import Column, Results, count, from_frame, hundredths, percent
from replication.montecarlo import Settings
from replication.performance import Record

_SAMPLES_PER_PREDICTION = 80  # only one sample in this many also runs `Result.simulate`
_REPETITIONS = 200  # its default


class KnownDesign(NamedTuple):
    """y = 1 + x - w + z + u and z = 0.6x + 0.4w + e, with a binary w and standardised e and u."""

    name: str
    model: str  # "transformation" or "additive"
    error: Distribution  # of e, or in the additive model of its exogenous component
    correlation: float
    n: int
    dependence: str = "independent"  # or "clusters", "panel" or "series"
    held_out: bool = True  # whether it was first run after the designs of `simulate` were fixed


_DESIGNS = [
    KnownDesign("Γ(2)", "transformation", stats.gamma(2), 0.3, 500, held_out=False),
    KnownDesign("Γ(1), added", "additive", stats.expon(), 0.3, 1000, held_out=False),
    KnownDesign("Γ(2), clusters", "transformation", stats.gamma(2), 0.3, 1000, "clusters", False),
    KnownDesign("Γ(2), series", "transformation", stats.gamma(2), 0.3, 600, "series", False),
    KnownDesign("lognormal", "transformation", stats.lognorm(0.6), 0.25, 400),
    KnownDesign("t(4)", "transformation", stats.t(4), -0.4, 1500),
    KnownDesign("Beta(1, 4), added", "additive", stats.beta(1, 4), 0.25, 1200),
    KnownDesign("χ²(3), panel", "transformation", stats.chi2(3), 0.35, 900, "panel"),
    KnownDesign("Weibull, series", "transformation", stats.weibull_min(1.1), -0.3, 400, "series"),
    KnownDesign("Γ(30), weak", "transformation", stats.gamma(30), 0.3, 300),
]
_CLUSTER_SIZE = 6
_SHARE = 0.3  # of the variance of e that the confounder has in the additive model
_OPTIONS: dict[str, dict[str, Any]] = {
    "independent": {"cov": "analytic"},
    "clusters": {"cov": "analytic", "cluster": "unit"},
    "panel": {"cov": "analytic", "cluster": "unit"},
    "series": {"cov": "hac", "time": "row"},
}


def _normal(design: KnownDesign, rng: np.random.Generator) -> Array:
    """Draw a standard normal variable with the design's dependence."""
    n = design.n
    units = math.ceil(n / _CLUSTER_SIZE)
    if design.dependence == "clusters":
        individual = rng.standard_normal(n)
        shared = rng.standard_normal(units).repeat(_CLUSTER_SIZE)[:n]
        return (individual + shared) / np.sqrt(2)
    if design.dependence == "panel":
        return autoregressive(rng, 0.7, (units, _CLUSTER_SIZE)).ravel()[:n]
    if design.dependence == "series":
        return autoregressive(rng, 0.6, (n,))
    return rng.standard_normal(n)


def _correlation_with_confounder(design: KnownDesign) -> float:
    """The correlation of e with the confounder."""
    if design.model == "additive":
        return float(np.sqrt(_SHARE))
    nodes, weights = np.polynomial.hermite_e.hermegauss(25)
    products = nodes * standardised_quantile(design.error, nodes.clip(-8, 8))
    return float(weights @ products / weights.sum())


def prediction(fitted: FittedModel, model: str, correlation: float, seed: int) -> pd.Series:
    """The row of `Result.simulate().table` for one design and the fit's method, computed alone."""
    whole, _ = experiment_like(fitted, correlation, seed, records_warnings=False)
    experiment = replace(
        whole,
        designs={model: whole.designs[model]},
        estimators={fitted.method: whole.estimators[fitted.method]},
    )
    estimates = run(experiment, _REPETITIONS, 1, False)
    return Simulation(estimates, seed).table.iloc[0]


class OwnDataSimulation:
    """The standard deviation and power of npCF in many samples, beside the median prediction.

    The baseline prediction of the standard deviation is the median of the fits' standard errors.
    """

    def designs(self, settings: Settings) -> list[KnownDesign]:
        return _DESIGNS

    def draw(self, design: KnownDesign, seed: int, repetition: int) -> Case:
        rng = stream(f"own data: {design.name}", seed, repetition)
        x = _normal(design, rng)
        w = (_normal(design, rng) > 0.3).astype(float)
        confounder = _normal(design, rng)
        if design.model == "additive":
            exogenous = standardised_quantile(design.error, _normal(design, rng))
            e = np.sqrt(_SHARE) * confounder + np.sqrt(1 - _SHARE) * exogenous
        else:
            e = standardised_quantile(design.error, confounder)
        noise = _normal(design, rng)
        loading = design.correlation / _correlation_with_confounder(design)
        z = 0.6 * x + 0.4 * w + e
        y = 1 + x - w + z + loading * confounder + np.sqrt(1 - loading**2) * noise
        row = np.arange(design.n)
        data = pd.DataFrame(
            {"y": y, "z": z, "x": x, "w": w, "row": row, "unit": row // _CLUSTER_SIZE}
        )
        model = {"formula": "y ~ z + x + w", "endogenous": "z", "checks": False}
        return Case(data, model | _OPTIONS[design.dependence], repetition)

    def trial(self, design: KnownDesign, case: Case, settings: Settings) -> Record:
        fitted, result = case.estimate()
        out = {"error": result.params["z"] - 1, "se": result.bse["z"]}
        out["rejected"] = result.exogeneity_test().pvalue < 0.05
        if case.repetition % _SAMPLES_PER_PREDICTION == 0:
            row = prediction(fitted, design.model, design.correlation, case.repetition)
            out |= {f"predicted_{key}": row[key] for key in ("bias", "std", "power")}
        return out

    def summarise(self, design: KnownDesign, runs: pd.DataFrame) -> list[Record]:
        found = accuracy(runs["error"]) | {"power": mean_with_se(runs["rejected"])}
        row: Record = {"design": design.name, "n": design.n, "correlation": design.correlation}
        row |= {"held_out": design.held_out, "repetitions": len(runs)}
        row |= {"predictions": runs["predicted_std"].count(), "median_se": runs["se"].median()}
        for key in ("bias", "std", "power"):
            row |= {key: found[key][0], f"{key}_se": found[key][1]}
            row[f"predicted_{key}"] = runs[f"predicted_{key}"].median()
        return [row]

    def tables(self, results: Results) -> dict[str, Table]:
        frame = results["own_data_simulation"]
        columns: list[Column] = [("", "Design", "design", str), ("", "n", "n", count)]
        columns.append(("", "Correlation", "correlation", hundredths))
        for key, form in (("bias", fixed), ("std", fixed), ("power", percent)):
            columns += [(key, "true", key, form), (key, "predicted", f"predicted_{key}", form)]
        columns.append(("", "Median s.e.", "median_se", fixed))
        note = (
            f"Simulated data. The true values are from {count(frame['repetitions'].max())} "
            f"samples, and the predictions are medians over {count(frame['predictions'].max())} of "
            "them."
        )
        title = "Extension: what a simulation on one sample predicts"
        return {"own_data_simulation": from_frame(title, frame, columns, [note])}
