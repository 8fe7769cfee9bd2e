"""Whether the estimates, standard errors and warnings are valid under serial correlation."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import log_ndtr

from endocf.display.table import Table, fixed
from endocf.errors import InputError, ModelWarning
from endocf.findings import TOPICS
from endocf.kernels.arrays import Array
from replication.case import Case
from replication.extensions.scenarios import autoregressive, mean_of_runs, stream
from replication.formatting import Column, Results, count, from_frame, percent, simulated, tenths
from replication.montecarlo import Settings
from replication.performance import Record, codes

#: The options of `fit` in each variant.
VARIANTS: dict[str, dict[str, Any]] = {
    "npCF": {},
    "gaps in time": {},
    "weights": {"weights": "weight"},
    "flexible first stage": {"first_stage": "flexible"},
    "discrete first stage": {"first_stage": "discrete"},
    "probit": {"family": "probit", "formula": "event ~ z + x"},
    "logit": {"family": "logit", "formula": "event ~ z + x"},
    "Poisson": {"family": "poisson", "formula": "count ~ z + x"},
    "2SLS": {"method": "2sls", "instruments": "w"},
    **{name: {"method": name} for name in ("ols", "additive", "moments", "lewbel")},
    **{name: {"method": name} for name in ("2scope", "gp", "ima", "jams", "2scope-np")},
}
COVARIANCES = {"default": None, "hac": "hac", "block": "block"}


@dataclass(frozen=True)
class SeriesDesign:
    periods: int
    phi: float
    variant: str = "npCF"

    @property
    def name(self) -> str:
        return f"{self.variant}, T = {self.periods}, phi = {self.phi:g}"


class SerialCorrelation:
    """Coverage and warnings in one serially correlated series, with each covariance.

    x, η, ε and an instrument w are independent standard normal AR(1) series with coefficient φ. The
    regressor is z = x + e, where e is the exponential quantile at Φ(η), and y = x + z + 0.5η + ε.

    The variants fit other methods and options. Some of those are not consistent in this design, so
    their intervals are judged by how often they cover the mean of the estimates.
    """

    def designs(self, settings: Settings) -> list[SeriesDesign]:
        found = []
        for periods in (100, 400, 2000):
            found += [SeriesDesign(periods, phi) for phi in (0.0, 0.5, 0.8)]
        found += [SeriesDesign(50, 0.8), SeriesDesign(400, 0.95)]
        found += [SeriesDesign(400, 0.8, variant) for variant in VARIANTS if variant != "npCF"]
        return found

    def draw(self, design: SeriesDesign, seed: int, repetition: int) -> Case:
        rng = stream(f"time series: {design.name}", seed, repetition)
        n = design.periods
        x, eta, noise, w = autoregressive(rng, design.phi, (4, n))
        spread = np.exp(0.5 * x) if design.variant == "lewbel" else 1
        z = x - spread * log_ndtr(-eta)
        if design.variant == "2SLS":
            z = z + w
        if design.variant == "discrete first stage":
            z = np.round(2 * z) / 2
        y = x + z + 0.5 * eta + noise
        data = pd.DataFrame({"t": np.arange(n), "x": x, "z": z, "w": w, "y": y})
        data["exogenous"] = y - 0.5 * eta
        data["event"] = 0.5 * (y + noise) > 0.5
        data["count"] = rng.poisson(np.exp(0.2 * y))
        data["weight"] = rng.lognormal(0, 0.5, n)
        if design.variant == "gaps in time":
            # Remove a quarter of each year, and a tenth of the other weeks.
            data = data[(data["t"] % 52 >= 13) & (rng.random(n) > 0.1)]
        model = {"formula": "y ~ z + x", "endogenous": "z", "time": "t", "seed": repetition}
        return Case(data, model | VARIANTS[design.variant], repetition)

    def trial(self, design: SeriesDesign, case: Case, settings: Settings) -> Record:
        out: Record = {}
        for name, cov in COVARIANCES.items():
            try:
                result = case.fit(cov=cov, n_boot=settings["n_boot"])
            except InputError:  # the method has no Newey-West covariance, or cannot be fitted
                continue
            low, high = result.conf_int().loc["z"]
            out |= {"estimate": result.params["z"], f"{name}.half_width": (high - low) / 2}
            categories = (TOPICS[code].category for code in codes(result) - {"carry_over"})
            out[f"{name}.model_warning"] = ModelWarning in categories
            if name == "default":
                out["warned"] = "autocorrelation" in codes(result)
            if design.variant == "npCF" and name != "block":
                null = case.fit(formula="exogenous ~ z + x", cov=cov, n_boot=0, checks=False)
                out[f"{name}.exogeneity"] = null.exogeneity_test(robust=bool(cov)).pvalue < 0.05
                out[f"{name}.specification"] = result.specification_test().pvalue < 0.05
        return out

    def summarise(self, design: SeriesDesign, runs: pd.DataFrame) -> list[Record]:
        fits = runs.dropna(subset="estimate").drop(columns=["design", "repetition"]).astype(float)
        target = 1 if design.variant == "npCF" else fits["estimate"].mean()
        error = fits["estimate"] - target
        row: Record = {"variant": design.variant, "periods": design.periods, "phi": design.phi}
        row |= {"repetitions": len(fits), "bias": error.mean(), "warned": fits["warned"].mean()}
        missing = pd.Series(np.nan, fits.index)  # for what a variant does not compute
        for name in COVARIANCES:
            half_width = fits.get(f"{name}.half_width", missing)
            covers = error.abs() <= half_width
            row[name] = covers[half_width.notna()].mean()
            for key in ("model_warning", "exogeneity", "specification"):
                row[f"{name}_{key}"] = fits.get(f"{name}.{key}", missing).mean()
        return [row]

    def tables(self, results: Results) -> dict[str, Table]:
        frame = results["time_series"]
        columns: list[Column] = [
            ("", "Fit", "variant", str),
            ("", "Periods", "periods", count),
            ("", "φ", "phi", "{:g}".format),
            ("", "Bias", "bias", fixed),
            *(("Coverage", name, name, percent) for name in COVARIANCES),
            ("", "Default fit warns", "warned", percent),
        ]
        notes = [
            simulated(frame, "y = x + z + 0.5η + ε with AR(1) series x, η and ε"),
            "Coverage of the 95% interval, in percent: of the true value for npCF, and of the mean "
            "estimate for the other fits. The warning is the one on autocorrelation.",
        ]
        return {"time_series": from_frame("Extension: serial correlation", frame, columns, notes)}


_BURN_IN = 50


@dataclass(frozen=True)
class LagDesign:
    method: str
    lagged: str  # "p" or "y"
    confounder_phi: float = 0.0
    error_phi: float = 0.0
    periods: int = 400
    units: int = 1

    @property
    def name(self) -> str:
        return ", ".join(map(str, vars(self).values()))


class LaggedRegressors:
    """Models with lags: the bias and the warnings when a lag is or is not predetermined.

    The price is p = 0.7·lag(p) + 0.5x + 0.5·cost + e, where e is the exponential quantile at Φ(η).
    The outcome is y = -p + 0.4·(a lag) + x + 0.7η + 0.5ε, where the lag is that of p or of y. The
    confounder η and the error ε are standard normal AR(1) series. Panels add a unit effect to p and
    y.
    """

    def designs(self, settings: Settings) -> list[LagDesign]:
        methods = "npcf", "2sls"
        return [
            *(LagDesign(method, "p", phi) for method in methods for phi in (0.0, 0.25, 0.5)),
            *(LagDesign(method, "y", 0.0, phi) for method in methods for phi in (0.0, 0.5)),
            *(
                LagDesign("npcf", lagged, periods=periods, units=3000 // periods)
                for lagged in ("p", "y")
                for periods in (5, 10, 30, 60)
            ),
        ]

    def draw(self, design: LagDesign, seed: int, repetition: int) -> Case:
        rng = stream(f"lags: {design.name}", seed, repetition)
        shape = design.units, _BURN_IN + design.periods + 1
        x, cost = rng.standard_normal((2, *shape))
        eta = autoregressive(rng, design.confounder_phi, shape)
        noise = autoregressive(rng, design.error_phi, shape)
        is_panel = design.units > 1
        effect = rng.standard_normal((design.units, 1)) if is_panel else 0.0
        shifter = 0.5 * cost if design.method == "2sls" else 0.0
        persistence = 0.7 if design.lagged == "p" else 0.0
        p = lfilter([1], [1, -persistence], effect + 0.5 * x + shifter - log_ndtr(-eta))
        y = effect - p + x + 0.7 * eta + 0.5 * noise
        if design.lagged == "p":
            y = y + 0.4 * np.roll(p, 1, axis=1)
        else:
            y = lfilter([1], [1, -0.4], y)
        unit, t = np.indices(shape)
        columns = {"unit": unit, "t": t, "y": y, "p": p, "x": x, "cost": cost}
        data = pd.DataFrame(
            {name: values[:, _BURN_IN:].ravel() for name, values in columns.items()}
        )
        model = {"formula": f"y ~ p + lag({design.lagged}) + x", "endogenous": "p", "time": "t"}
        model["method"] = design.method
        if is_panel:
            model["absorb"] = "unit"
        if design.method == "2sls":
            model["instruments"] = "cost"
        return Case(data, model, repetition)

    def trial(self, design: LagDesign, case: Case, settings: Settings) -> Record:
        result = case.fit(n_boot=0)
        return {
            "price_bias": result.params["p"] + 1,
            "lag_bias": result.params[f"lag({design.lagged})"] - 0.4,
            **{code: code in codes(result) for code in ("lag_not_predetermined", "short_panel")},
        }

    def summarise(self, design: LagDesign, runs: pd.DataFrame) -> list[Record]:
        means = mean_of_runs(runs)
        return [{**vars(design), "repetitions": len(runs), **means}]

    def tables(self, results: Results) -> dict[str, Table]:
        frame = results["lagged_regressors"]
        columns: list[Column] = [
            ("", "Method", "method", str),
            ("", "Lag of", "lagged", str),
            ("", "Units", "units", count),
            ("", "Periods", "periods", count),
            ("φ of", "η", "confounder_phi", "{:g}".format),
            ("φ of", "ε", "error_phi", "{:g}".format),
            ("Bias", "price", "price_bias", fixed),
            ("Bias", "lag", "lag_bias", fixed),
            ("Warning", "serial correlation", "lag_not_predetermined", percent),
            ("Warning", "short panel", "short_panel", percent),
        ]
        note = simulated(frame, "y = -p + 0.4 times a lag + x + 0.7η + 0.5ε. Rates are in percent")
        return {"lagged_regressors": from_frame("Extension: lags", frame, columns, [note])}


_STORES = 50
_WEEKS = 100
_SERIES = 2000  # the length of the single series
_PERSISTENCE = 0.9  # its autocorrelation
#: By the name of a design, the options that allow for its dependence.
_DEPENDENCE: dict[str, dict[str, Any]] = {
    "the same in all stores": {"cluster": "week"},
    "nearly the same in all stores": {"cluster": "week"},
    "independent": {"cluster": "week"},
    "store effects, each price kept for ten weeks": {"cluster": "store"},
    "one persistent series": {"cov": "hac", "time": "week"},
}

_REGRESSORS: dict[str, Callable[[Array], Array]] = {
    "normal": lambda eta: eta,
    "lognormal, σ = 0.5": lambda eta: np.exp(eta / 2),
    "lognormal, σ = 1": np.exp,
}


@dataclass(frozen=True)
class DependentDesign:
    dependence: str
    regressor: str

    def _score(self, rng: np.random.Generator) -> Array:
        """η as (stores, weeks)."""
        if self.dependence == "one persistent series":
            shocks = rng.standard_normal(2 * _SERIES) * np.sqrt(1 - _PERSISTENCE**2)
            return lfilter([1], [1, -_PERSISTENCE], shocks)[None, _SERIES:]
        own = rng.standard_normal((_STORES, _WEEKS))
        shared = rng.standard_normal(_WEEKS)
        if self.dependence.startswith("store effects"):
            return own[:, ::10].repeat(10, axis=1)
        shares = {
            "independent": 0.0,
            "nearly the same in all stores": 0.95,
            "the same in all stores": 1.0,
        }
        share = shares[self.dependence]
        return np.sqrt(share) * shared + np.sqrt(1 - share) * own

    def sample(self, seed: int, repetition: int) -> Case:
        rng = stream(repr(self), seed, repetition)
        eta = self._score(rng)
        z = _REGRESSORS[self.regressor](eta)
        y = z + 0.7 * eta + 0.7 * rng.standard_normal(eta.shape)
        store, week = np.indices(eta.shape)
        columns: dict[str, Any] = {"store": store, "week": week, "y": y, "z": z}
        formula = "y ~ z"
        if self.dependence.startswith("store effects"):
            formula += " + C(store)"
        data = pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})
        return Case(data, {"formula": formula, "endogenous": "z", "checks": False}, repetition)


class DependentIdentification:
    """The warning of weak identification if the observations are dependent.

    The regressor z is an increasing function of a standard normal η, and y = z + 0.7η + 0.7ε. The
    normal regressor identifies nothing, so every such fit should warn. The baseline is the F of the
    same estimate without its clusters or its covariance for time series.
    """

    draw = staticmethod(DependentDesign.sample)

    def designs(self, settings: Settings) -> list[DependentDesign]:
        return [
            DependentDesign(name, regressor) for regressor in _REGRESSORS for name in _DEPENDENCE
        ]

    def trial(self, design: DependentDesign, case: Case, settings: Settings) -> Record:
        options = {"cov": "analytic"} | _DEPENDENCE[design.dependence]
        result = case.fit(**options)
        low, high = result.conf_int().loc["z"]
        out: Record = {"coverage": low <= 1 <= high}
        for prefix, each in (("", result), ("baseline_", case.fit(n_boot=0))):
            out[f"{prefix}f"] = each.first_stage["z"].strength
            out[f"{prefix}warned"] = "weak_identification" in codes(each)
        return out

    def summarise(self, design: DependentDesign, runs: pd.DataFrame) -> list[Record]:
        labels = {
            "regressor": design.regressor,
            "design": design.dependence,
            "repetitions": len(runs),
        }
        rates = runs[["coverage", "warned", "baseline_warned"]].mean()
        return [labels | dict(rates) | dict(runs[["f", "baseline_f"]].median())]

    def tables(self, results: Results) -> dict[str, Table]:
        frame = results["dependent_identification"]
        columns: list[Column] = [("", "Regressor", "regressor", str), ("", "Design", "design", str)]
        columns.append(("", "Covers", "coverage", percent))
        for head, prefix in (("Our F", ""), ("F for independent data", "baseline_")):
            columns += [(head, "median", f"{prefix}f", tenths)]
            columns += [(head, "warns", f"{prefix}warned", percent)]
        note = simulated(
            frame, f"{_STORES} stores in {_WEEKS} weeks, or one series of {_SERIES} weeks"
        )
        title = "Extension: weak identification with dependent observations"
        return {"dependent_identification": from_frame(title, frame, columns, [note], align="ll")}


class LongRunDesign(NamedTuple):
    periods: int
    persistence: float  # the coefficient of the lagged outcome


class LongRunEffects:
    """The coverage of `nlcom` for the long-run effect -1/(1 - λ).

    y = λ·lag(y) - p + x + 0.7η + 0.5ε and p = 0.5x + e, with e exponential of normal score η.
    """

    def designs(self, settings: Settings) -> list[LongRunDesign]:
        return [LongRunDesign(periods, each) for periods in (100, 400) for each in (0.4, 0.8, 0.97)]

    def draw(self, design: LongRunDesign, seed: int, repetition: int) -> Case:
        rng = stream(repr(design), seed, repetition)
        n = 4 * _BURN_IN + design.periods
        x, eta, noise = rng.standard_normal((3, n))
        p = 0.5 * x - log_ndtr(-eta)
        y = lfilter([1], [1, -design.persistence], x - p + 0.7 * eta + 0.5 * noise)
        data = pd.DataFrame({"y": y, "p": p, "x": x, "t": np.arange(n)})
        data = data.tail(design.periods + 1)  # the lag needs one more period
        model = {"formula": "y ~ p + lag(y) + x", "endogenous": "p", "time": "t", "checks": False}
        return Case(data, model | {"seed": repetition}, repetition)

    def trial(self, design: LongRunDesign, case: Case, settings: Settings) -> Record:
        out: Record = {}
        for cov in ("analytic", "bootstrap"):
            result = case.fit(cov=cov, n_boot=settings["n_boot"])
            with warnings.catch_warnings(record=True, action="always") as raised:
                row = result.nlcom(effect=lambda b: b["p"] / (1 - b["lag(y)"])).iloc[0]
            out[cov] = row["conf_low"] <= -1 / (1 - design.persistence) <= row["conf_high"]
            out["warned"] = bool(raised)
        return out

    def summarise(self, design: LongRunDesign, runs: pd.DataFrame) -> list[Record]:
        rates = runs[["analytic", "bootstrap", "warned"]].mean()
        return [design._asdict() | {"repetitions": len(runs), **rates}]

    def tables(self, results: Results) -> dict[str, Table]:
        frame = results["long_run_effects"]
        columns: list[Column] = [("", key, key, str) for key in LongRunDesign._fields]
        columns += [("Coverage", key, key, percent) for key in ("analytic", "bootstrap")]
        columns.append(("", "warned", "warned", percent))
        note = simulated(frame, "a lagged outcome with that coefficient. Rates are in percent")
        return {
            "long_run_effects": from_frame("Extension: long-run effects", frame, columns, [note])
        }
