"""Whether `Result.simulate` predicts the precision of npCF in applied models.

Every design has the transformation model, a covariate x, and an effect of 1 for the regressor z.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from endocf.display.table import Table, fixed
from endocf.errors import InputError
from endocf.inference.covariance import Inference
from endocf.inference.fitted import FittedModel
from endocf.kernels.arrays import Array
from endocf.simulation.designs_like_the_data import TRANSFORMATION
from endocf.simulation.own_data import DEFAULT_CORRELATION, experiment_like
from endocf.simulation.statistics import accuracy
from replication.case import Case
from replication.extensions.scenarios import (
    Distribution,
    autoregressive,
    standardised_quantile,
    stream,
)
from replication.formatting import Column, Results, count, from_frame, hundredths
from replication.montecarlo import Settings
from replication.performance import Record

_SAMPLES_PER_PREDICTION = 20  # only one sample in this many also runs the simulation
_REPETITIONS = 200  # the default of `Result.simulate`


@dataclass(frozen=True)
class AppliedDesign:
    """A cross-section has one period, and a series has one unit."""

    name: str
    error: Distribution  # of the first-stage error
    units: int
    periods: int = 1
    held_out: bool = True  # whether it was first run after the code of `simulate` was fixed
    absorb: tuple[str, ...] = ()
    cluster: tuple[str, ...] = ()
    by_period: float = 0.0  # the share of each variable's variance that a period has in common
    by_zone: float = 0.0  # the same for each quarter of the units in a period
    by_unit: float = 0.0
    persistence: float = 0.0  # the autocorrelation of all but the confounder's idiosyncratic part
    weights: float = 0.0  # the standard deviation of the log weights
    moderator: str = ""  # "continuous" or "groups"
    square: float = 0.0
    carry_over: float = 0.0  # the coefficient of lag(z) in the first stage
    inertia: float = 0.0  # the coefficient of lag(y)
    first_stage: str = "linear"
    values: int = 0  # of a discrete regressor
    logged: bool = False  # whether the formula has log(price) for z


_GAMMA = stats.gamma(2)
_LOGNORMAL = stats.lognorm(0.6)
_WEIBULL = stats.weibull_min(1.2)
_UNIT = ("unit",)
_BOTH = ("unit", "period")
_DEVELOPMENT = [
    AppliedDesign("absorbed units", _GAMMA, 200, 5, absorb=_UNIT),
    AppliedDesign("common shocks", _GAMMA, 15, 100, absorb=_UNIT, by_period=0.4, persistence=0.4),
    AppliedDesign("two-way clusters", _GAMMA, 40, 40, cluster=_BOTH, by_period=0.2, by_unit=0.2),
    AppliedDesign("weights", _GAMMA, 1000, weights=0.6),
    AppliedDesign("moderator", _GAMMA, 800, moderator="continuous"),
    AppliedDesign("square", _GAMMA, 1500, square=0.1),
    AppliedDesign("lag of the regressor", _GAMMA, 1, 600, carry_over=0.5),
    AppliedDesign("discrete first stage", _GAMMA, 1000, first_stage="discrete", values=8),
    AppliedDesign("flexible first stage", _GAMMA, 600, first_stage="flexible"),
]
_HELD_OUT = [
    AppliedDesign("absorbed units and periods", _LOGNORMAL, 120, 8, absorb=_BOTH, persistence=0.5),
    AppliedDesign(
        "shocks by price zone", _WEIBULL, 24, 80, absorb=_UNIT, by_period=0.2, by_zone=0.4
    ),
    AppliedDesign(
        "two-way clusters, absorbed", _LOGNORMAL, 30, 50, absorb=_UNIT, cluster=_BOTH, by_period=0.3
    ),
    AppliedDesign(
        "weights and clusters", _WEIBULL, 200, 6, cluster=_UNIT, by_unit=0.3, weights=0.8
    ),
    AppliedDesign("group slopes of a logarithm", _LOGNORMAL, 900, moderator="groups", logged=True),
    AppliedDesign("square of a logarithm", stats.t(4), 1500, square=-0.15, logged=True),
    AppliedDesign(
        "lags in a panel", _WEIBULL, 25, 40, absorb=_UNIT, carry_over=0.3, inertia=0.4, logged=True
    ),
    AppliedDesign("five values", _LOGNORMAL, 800, first_stage="discrete", values=5, weights=0.4),
    AppliedDesign(
        "flexible, with clusters",
        _WEIBULL,
        150,
        5,
        cluster=_UNIT,
        by_unit=0.3,
        first_stage="flexible",
    ),
]
DESIGNS = [replace(design, held_out=False) for design in _DEVELOPMENT] + _HELD_OUT


def _normal(design: AppliedDesign, rng: np.random.Generator, own_persistence: float) -> Array:
    """A standard normal variable with the design's dependence, as (units, periods)."""
    units, periods = design.units, design.periods
    phi = design.persistence
    own_share = 1 - design.by_period - design.by_zone - design.by_unit
    total = np.sqrt(own_share) * autoregressive(rng, own_persistence, (units, periods))
    total += np.sqrt(design.by_period) * autoregressive(rng, phi, (1, periods))
    total += np.sqrt(design.by_zone) * autoregressive(rng, phi, (4, periods))[np.arange(units) % 4]
    return total + np.sqrt(design.by_unit) * rng.standard_normal((units, 1))


def _loading(design: AppliedDesign) -> float:
    """The coefficient of the confounder that gives the two errors the default correlation."""
    if design.values:  # the correlation then refers to the latent error
        return DEFAULT_CORRELATION
    nodes, weights = np.polynomial.hermite_e.hermegauss(25)
    products = nodes * standardised_quantile(design.error, nodes.clip(-8, 8))
    return float(DEFAULT_CORRELATION * weights.sum() / (weights @ products))


def _first_stage(design: AppliedDesign, x: Array, confounder: Array) -> Array:
    """The regressor without its effects and its lag."""
    if design.values:
        latent = (0.6 * x + confounder) / np.hypot(0.6, 1)
        cuts = np.linspace(-1, 2, design.values + 1)[1:-1]
        return np.searchsorted(cuts, standardised_quantile(design.error, latent)).astype(float)
    error = standardised_quantile(design.error, confounder)
    if design.first_stage == "flexible":
        return 0.6 * x + 0.3 * x**2 + np.exp(0.3 * x) * error
    return 0.6 * x + error


def _model(design: AppliedDesign) -> dict[str, Any]:
    """The arguments of `fit`. The study needs no standard errors."""
    regressor = "log(price)" if design.logged else "z"
    terms = [regressor, "x"]
    if design.moderator == "continuous":
        terms[0] += " * m"
    elif design.moderator == "groups":
        terms[0] += " * C(m)"
    if design.square:
        terms.append(f"I({regressor}**2)")
    if design.carry_over:
        terms.append(f"lag({regressor})")
    if design.inertia:
        terms.append("lag(y)")
    model: dict[str, Any] = {"formula": f"y ~ {' + '.join(terms)}", "endogenous": regressor}
    model |= {"first_stage": design.first_stage, "checks": False, "n_boot": 0}
    if design.absorb:
        model["absorb"] = design.absorb
    if design.cluster:
        model["cluster"] = design.cluster
    if design.absorb or design.carry_over:
        model["time"] = "period"
    if design.by_period and not design.cluster:
        model["cov"] = "hac"
    if design.weights:
        model["weights"] = "weight"
    return model


def _simulated_errors(fitted: FittedModel, seed: int) -> Array:
    """The errors of npCF in the transformation design of `Result.simulate`."""
    experiment, _ = experiment_like(fitted, DEFAULT_CORRELATION, seed)
    effect = fitted.effects[0]
    errors = []
    for repetition in range(_REPETITIONS):
        design = experiment.designs[TRANSFORMATION](np.random.default_rng([seed, repetition]))
        with suppress(InputError):  # the simulation leaves such a fit out, too
            estimate = fitted.estimate.refit(sample=design.sample)
            errors.append(effect.value(estimate.params - fitted.estimate.params))
    return np.array(errors)


class AppliedSimulation:
    """The standard deviation of npCF in many samples, beside the median prediction."""

    def designs(self, settings: Settings) -> list[AppliedDesign]:
        return DESIGNS

    def draw(self, design: AppliedDesign, seed: int, repetition: int) -> Case:
        rng = stream(f"applied simulation: {design.name}", seed, repetition)
        x, m, noise = (_normal(design, rng, design.persistence) for _ in range(3))
        confounder = _normal(design, rng, 0.0)
        loading = _loading(design)
        effects = np.zeros(x.shape)
        if "unit" in design.absorb:
            effects += rng.standard_normal((design.units, 1))
        if "period" in design.absorb:
            effects += rng.standard_normal(design.periods)
        if design.moderator == "groups":
            m = np.digitize(m, [-0.5, 0.5]) - 1.0
        slope = 1 + 0.3 * m if design.moderator else np.ones(x.shape)

        z = _first_stage(design, x, confounder) + effects
        y = x + effects + loading * confounder + np.sqrt(1 - loading**2) * noise
        for t in range(design.periods):
            if t > 0:
                z[:, t] += design.carry_over * z[:, t - 1]
                y[:, t] += design.inertia * y[:, t - 1]
            y[:, t] += slope[:, t] * z[:, t] + design.square * z[:, t] ** 2

        unit, period = np.indices(x.shape)
        columns = {"y": y, "z": z, "price": np.exp(z), "x": x, "m": m, "unit": unit}
        columns |= {"period": period, "weight": rng.lognormal(0, design.weights, x.shape)}
        columns["true_slope"] = slope + 2 * design.square * z
        data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
        return Case(data, _model(design), repetition)

    def trial(self, design: AppliedDesign, case: Case, settings: Settings) -> Record:
        try:
            fitted, _ = case.estimate()
        except InputError:
            return {"error": np.nan}
        effect = fitted.effects[0]
        used = case.data.loc[fitted.design.index]
        out = {"error": effect.value(fitted.estimate.params) - used["true_slope"].mean()}
        if case.repetition % _SAMPLES_PER_PREDICTION == 0:
            errors = _simulated_errors(fitted, case.repetition)
            out |= {"predicted_bias": errors.mean(), "predicted_std": errors.std(ddof=1)}
            inference = Inference("analytic")
            if not fitted.estimate.has_analytic:
                inference = Inference("bootstrap", 99, case.repetition)
            out["se"] = effect.std_error(inference.run(fitted.estimate)[0])
        return out

    def summarise(self, design: AppliedDesign, runs: pd.DataFrame) -> list[Record]:
        found = accuracy(runs["error"].dropna())
        row: Record = {"design": design.name, "units": design.units, "periods": design.periods}
        row |= {"held_out": design.held_out, "repetitions": len(runs)}
        row["refusals"] = runs["error"].isna().sum()
        row |= {"predictions": runs["predicted_std"].count(), "median_se": runs["se"].median()}
        for key in ("bias", "std"):
            row |= {key: found[key][0], f"{key}_se": found[key][1]}
            row[f"predicted_{key}"] = runs[f"predicted_{key}"].median()
        return [row | {"ratio": row["predicted_std"] / row["std"]}]

    def tables(self, results: Results) -> dict[str, Table]:
        frame = results["applied_simulation"]
        columns: list[Column] = [("", "Design", "design", str), ("", "Units", "units", count)]
        columns.append(("", "Periods", "periods", count))
        for key in ("bias", "std"):
            columns += [(key, "true", key, fixed), (key, "predicted", f"predicted_{key}", fixed)]
        columns += [("std", "ratio", "ratio", hundredths), ("", "Median s.e.", "median_se", fixed)]
        note = (
            f"Simulated data. The true values are from {count(frame['repetitions'].max())} "
            f"samples, and the predictions are medians over {count(frame['predictions'].max())} of "
            f"them. The first {len(_DEVELOPMENT)} designs were used during development."
        )
        title = "Extension: what a simulation on one sample predicts in applied models"
        return {"applied_simulation": from_frame(title, frame, columns, [note])}
