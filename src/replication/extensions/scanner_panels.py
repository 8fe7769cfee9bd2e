"""Whether the standard errors and warnings are valid in long panels with common shocks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr

from endocf.display.table import Table, fixed
from endocf.inference.analytic import robust_covariance
from endocf.kernels.arrays import Array
from replication.case import Case
from replication.extensions.panels import error_with_score, make_case
from replication.extensions.scenarios import autoregressive, mean_of_runs, stream
from replication.extensions.time_series import SerialCorrelation, SeriesDesign
from replication.formatting import Column, Results, count, from_frame, percent, short, simulated
from replication.montecarlo import Settings
from replication.performance import Record, codes, performance


def _in_long_format(**columns: Any) -> dict[str, Array]:
    """Arrays of (units, periods) as columns, with the numbers of the unit and the period."""
    unit, period = np.indices(columns["y"].shape)
    columns |= {"unit": unit, "period": period}
    return {name: values.ravel() for name, values in columns.items()}


def _table_of_rates(title: str, frame: pd.DataFrame, labels: list[Column], model: str) -> Table:
    """A table of the `labels`, and of the bias and all rates that follow it in the frame."""
    rates = frame.columns[frame.columns.get_loc("bias") + 1 :]
    columns = [*labels, ("", "bias", "bias", fixed)]
    columns += [("Percent", key.replace("_", " "), key, percent) for key in rates]
    return from_frame(f"Extension: {title}", frame, columns, [simulated(frame, model)])


def _means(design: Any, runs: pd.DataFrame) -> list[Record]:
    means = mean_of_runs(runs)
    return [design._asdict() | {"repetitions": len(runs), **means}]


class ScannerDesign(NamedTuple):
    kind: str
    phi: float
    periods: int = 120


_STORES = 30
_SHARED = "shared prices and shocks"
_INDEPENDENT = "independent stores"
_UNBALANCED = "shared, unbalanced with gaps"
_LOADINGS = "period effects, unequal responses"
_PERIOD_EFFECTS = "period effects, independent stores"
_COVARIANCES: dict[str, dict[str, Any]] = {
    "by_store": {"cov": "analytic"},
    "two_way": {"cluster": ["unit", "period"]},
    "hac": {"cov": "hac"},
    "block": {"cov": "block"},
}


class CommonShocks:
    """The coverage of npCF with absorbed stores under each covariance, and the warnings.

    η = 0.9a_t + 0.436b_it, z = α_i + exp(0.7η) and y = α_i + z + 0.5η + 0.5c_t + 0.5d_it. α is
    standard normal, and a, b, c and d are standard normal AR(1) series with coefficient φ.
    """

    def designs(self, settings: Settings) -> list[ScannerDesign]:
        return [
            *(ScannerDesign(_SHARED, phi, periods) for periods in (120, 30) for phi in (0.0, 0.6)),
            *(ScannerDesign(_INDEPENDENT, phi) for phi in (0.0, 0.6)),
            *(ScannerDesign(kind, 0.6) for kind in (_UNBALANCED, _LOADINGS, _PERIOD_EFFECTS)),
        ]

    def draw(self, design: ScannerDesign, seed: int, repetition: int) -> Case:
        rng = stream(repr(design), seed, repetition)
        a, b, c, d = autoregressive(rng, design.phi, (4, _STORES, design.periods))
        if design.kind not in (_INDEPENDENT, _PERIOD_EFFECTS):
            a, c = a[0], c[0]  # all stores share the series of the first
        if design.kind == _LOADINGS:  # half of the stores respond in the opposite direction
            signs = np.resize([1, -1], _STORES)
            a, c = np.outer(signs, a), np.outer(signs, c)
        effect = rng.standard_normal((_STORES, 1))
        eta = 0.9 * a + 0.436 * b
        z = effect + np.exp(0.7 * eta)
        columns = _in_long_format(y=effect + z + 0.5 * (eta + c + d), z=z)
        if design.kind == _UNBALANCED:  # stores enter late, and a season is missing
            period = columns["period"]
            entry = rng.integers(40, size=_STORES)[columns["unit"]]
            kept = (period >= entry) & (period % 52 < 44) & (rng.random(len(period)) > 0.1)
            columns = {name: values[kept] for name, values in columns.items()}
        has_period_effects = design.kind in (_LOADINGS, _PERIOD_EFFECTS)
        absorb = ["unit", "period"] if has_period_effects else "unit"
        return make_case(columns, rng, repetition, formula="y ~ z", absorb=absorb, time="period")

    def trial(self, design: ScannerDesign, case: Case, settings: Settings) -> Record:
        out: Record = {}
        for name, options in _COVARIANCES.items():
            if name == "block" and design.kind not in (_SHARED, _UNBALANCED):
                continue  # it costs ten times as much as the others together
            result = case.fit(n_boot=settings["n_boot"], checks=name == "by_store", **options)
            low, high = result.conf_int().loc["z"]
            if name == "by_store":
                out["bias"] = result.params["z"] - 1
                out |= {code: code in codes(result) for code in ("cross_dependence", "carry_over")}
            out[name] = low <= 1 <= high
            if name == "two_way":
                out["two_way_warned"] = "autocorrelation" in codes(result)
        return out

    summarise = staticmethod(_means)

    def tables(self, results: Results) -> dict[str, Table]:
        labels: list[Column] = [("", "Design", "kind", str), ("", "φ", "phi", short)]
        labels.append(("", "Periods", "periods", count))
        model = f"{_STORES} stores; rates of warnings, and coverage under four covariances"
        return {
            "common_shocks": _table_of_rates(
                "common shocks", results["common_shocks"], labels, model
            )
        }


class LengthDesign(NamedTuple):
    distribution: str
    periods: int
    variant: str = "plain"  # or "weights", "period effects" or "unequal lengths"


_ROWS = 3000


class LongPanels:
    """How many observations a unit needs for the analytic covariance of npCF with `absorb`.

    z = a + 0.7x + e and y = a + x + z + 0.9η + 0.44ε, so the first stage is a large part of the
    variance. The threshold was set on the plain designs. The standard errors are clustered by unit.
    """

    def designs(self, settings: Settings) -> list[LengthDesign]:
        lengths = (3, 5, 10, 20, 40)
        plain = [LengthDesign(e, periods) for e in ("Γ(1)", "t(5)") for periods in lengths]
        variants = "plain", "weights", "period effects", "unequal lengths"
        return [*plain, *(LengthDesign("Γ(3)", 20, variant) for variant in variants)]

    def draw(self, design: LengthDesign, seed: int, repetition: int) -> Case:
        rng = stream(repr(design), seed, repetition)
        units = _ROWS // design.periods
        unequal = design.variant == "unequal lengths"
        periods = 2 * design.periods if unequal else design.periods
        shape = (units, periods)
        a = rng.standard_normal((units, 1))
        x, eta, noise = rng.standard_normal((3, *shape))
        z = a + 0.7 * x + error_with_score(design.distribution, eta)
        weight = rng.lognormal(0, 0.5, (units, 1)) * np.ones(shape)
        columns = _in_long_format(y=a + x + z + 0.9 * eta + 0.44 * noise, z=z, x=x, weight=weight)
        if unequal:  # half of the units have 4 observations
            length = np.where(columns["unit"] % 2 == 1, 4, periods - 4)
            kept = columns["period"] < length
            columns = {name: values[kept] for name, values in columns.items()}
        absorb = ["unit", "period"] if design.variant == "period effects" else ["unit"]
        weights = "weight" if design.variant == "weights" else None
        return make_case(columns, rng, repetition, time="period", absorb=absorb, weights=weights)

    def trial(self, design: LengthDesign, case: Case, settings: Settings) -> Record:
        estimate = case.estimate(n_boot=0, checks=False)[0].estimate
        j = estimate.names.index("z")  # `fit` refuses this covariance in a short panel
        variance = robust_covariance(estimate, generated=True)[j, j]
        return {"error": estimate.params[j] - 1, "se": np.sqrt(variance)}

    def summarise(self, design: LengthDesign, runs: pd.DataFrame) -> list[Record]:
        never_warned = pd.Series(0.0, runs.index)
        found = performance(runs["error"], runs["se"], never_warned)
        row = design._asdict() | {"repetitions": len(runs), "bias": found["bias"]}
        return [row | {"se_ratio": runs["se"].mean() / found["std"], "coverage": found["coverage"]}]

    def tables(self, results: Results) -> dict[str, Table]:
        labels: list[Column] = [("", key, key, str) for key in LengthDesign._fields]
        model = f"{count(_ROWS)} observations; the mean standard error relative to the true one"
        title = "the analytic covariance with absorbed effects"
        return {"long_panels": _table_of_rates(title, results["long_panels"], labels, model)}


class CopulaPanelDesign(NamedTuple):
    effects: str  # "in the score" or "in the regressor"
    periods: int


class CopulaPanels:
    """The bias and coverage of GP and 2sCOPE with absorbed effects, by the length of the panel.

    z is Γ(2) with the normal score 0.6a + 0.8η, or else a plus the Γ(2) variable with the score
    η. y = a + x + z + 0.6η + 0.8ε, where x is independent of η.
    """

    def designs(self, settings: Settings) -> list[CopulaPanelDesign]:
        kinds = "in the score", "in the regressor"
        return [CopulaPanelDesign(kind, periods) for kind in kinds for periods in (2, 5, 30)]

    def draw(self, design: CopulaPanelDesign, seed: int, repetition: int) -> Case:
        rng = stream(repr(design), seed, repetition)
        units = _ROWS // design.periods
        a = rng.standard_normal((units, 1))
        x, eta, noise = rng.standard_normal((3, units, design.periods))
        x = ndtr(0.6 * a + 0.8 * x)
        if design.effects == "in the score":
            z = error_with_score("Γ(2)", 0.6 * a + 0.8 * eta)
        else:
            z = a + error_with_score("Γ(2)", eta)
        columns = _in_long_format(y=a + x + z + 0.6 * eta + 0.8 * noise, z=z, x=x)
        return make_case(columns, rng, repetition, absorb="unit")

    def trial(self, design: CopulaPanelDesign, case: Case, settings: Settings) -> Record:
        result = case.fit(method="2scope", n_boot=settings["n_boot"])
        low, high = result.conf_int().loc["z"]
        return {
            "gp_bias": case.fit(method="gp", n_boot=0, checks=False).params["z"] - 1,
            "bias": result.params["z"] - 1,
            "coverage": low <= 1 <= high,
            "warned": bool(codes(result) - {"short_levels"}),
        }

    summarise = staticmethod(_means)

    def tables(self, results: Results) -> dict[str, Table]:
        labels: list[Column] = [("", key, key, str) for key in CopulaPanelDesign._fields]
        labels.append(("", "bias of GP", "gp_bias", fixed))
        model = f"{count(_ROWS)} observations; then 2sCOPE, whose warnings exclude short_levels"
        title = "GP and 2sCOPE with absorbed effects"
        return {"copula_panels": _table_of_rates(title, results["copula_panels"], labels, model)}


class CarryOverDesign(NamedTuple):
    kind: str  # "stock", "stock, with its lag", or a variant of the valid time series
    periods: int
    phi: float  # the stock's rate of retention, or the autocorrelation of all variables


class CarryOver:
    """How often `carry_over` warns about a stock, and in the valid designs of `SerialCorrelation`.

    The stock is z_t = φ·z_{t-1} + exp(0.8η_t), and y = z + x + 0.7η + 0.7ε.
    """

    def designs(self, settings: Settings) -> list[CarryOverDesign]:
        stocks = [("stock", 520, 0.7), ("stock, with its lag", 520, 0.7)]
        stocks += [("stock", 520, 0.3), ("stock", 150, 0.7)]
        valid = [("npCF", periods, phi) for periods in (100, 400, 2000) for phi in (0.0, 0.5, 0.8)]
        valid += [("npCF", 50, 0.8), ("npCF", 400, 0.95)]
        variants = "gaps in time", "weights", "flexible first stage", "discrete first stage"
        valid += [(variant, 400, 0.8) for variant in (*variants, "probit", "Poisson")]
        return [CarryOverDesign(*each) for each in (*stocks, *valid)]

    def draw(self, design: CarryOverDesign, seed: int, repetition: int) -> Case:
        if not design.kind.startswith("stock"):
            series = SeriesDesign(design.periods, design.phi, design.kind)
            return SerialCorrelation().draw(series, seed, repetition)
        rng = stream(repr(design), seed, repetition)
        burn_in = 50
        x, eta, noise = rng.standard_normal((3, burn_in + design.periods))
        z = lfilter([1], [1, -design.phi], np.exp(0.8 * eta))
        columns = {"y": z + x + 0.7 * (eta + noise), "z": z, "x": x, "t": np.arange(len(z))}
        formula = "y ~ z + x" if design.kind == "stock" else "y ~ z + lag(z) + x"
        kept = {name: values[burn_in:] for name, values in columns.items()}
        return make_case(kept, rng, repetition, formula=formula, time="t")

    def trial(self, design: CarryOverDesign, case: Case, settings: Settings) -> Record:
        out: Record = {}
        if design.kind.startswith("stock"):
            result = case.fit(cov="analytic")
            low, high = result.conf_int().loc["z"]
            out["bias"] = result.params["z"] - 1
            out["coverage"] = low <= 1 <= high
        else:
            result = case.fit(n_boot=0)
        out["carry_over"] = "carry_over" in codes(result)
        return out

    summarise = staticmethod(_means)

    def tables(self, results: Results) -> dict[str, Table]:
        labels: list[Column] = [("", key, key, str) for key in CarryOverDesign._fields]
        model = "a stock with a true effect of 1, and the valid time series"
        return {"carry_over": _table_of_rates("carry-over", results["carry_over"], labels, model)}
