"""Whether npCF works in panels with fixed effects."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

from endocf.display.table import Table, fixed
from endocf.kernels.arrays import Array
from endocf.simulation.statistics import mean_with_se
from replication.case import Case
from replication.extensions.scenarios import standardised_quantile, stream
from replication.formatting import (
    Column,
    N,
    Results,
    count,
    from_frame,
    has_rates,
    percent,
    short,
    simulated,
)
from replication.montecarlo import Settings
from replication.performance import CRITICAL, Record, codes, performance, warns_of_bias

DISTRIBUTIONS = {f"Γ({shape})": stats.gamma(shape) for shape in (1, 2, 3)}
DISTRIBUTIONS |= {"t(4)": stats.t(4), "t(5)": stats.t(5), "normal": stats.norm()}
#: The smoothing and the thresholds were chosen on other distributions.
REPORTED_DISTRIBUTIONS = "Γ(1)", "Γ(3)", "t(5)"


def error_with_score(distribution: str, eta: Array) -> Array:
    """The standardised error with the normal score `eta`, for a key of `DISTRIBUTIONS`."""
    return standardised_quantile(DISTRIBUTIONS[distribution], eta)


def make_case(
    columns: dict[str, Any], rng: np.random.Generator, repetition: int, **more: Any
) -> Case:
    model = {"formula": "y ~ z + x", "endogenous": "z", "seed": int(rng.integers(2**63))}
    return Case(pd.DataFrame(columns), model | more, repetition)


@dataclass(frozen=True)
class PanelDesign:
    law: str
    rows: int  # observations per unit
    n: int
    unbalanced: bool = False  # draws twice as many periods, each with an effect, and keeps half
    serial: float = 0.0  # the AR(1) coefficient of η
    unit_spread: float = 0.0  # the standard deviation of the logarithm of each unit's scale of e

    def sample(self, seed: int, repetition: int) -> Case:
        rng = stream(repr(self), seed, repetition)
        units = self.n // self.rows
        periods = 2 * self.rows if self.unbalanced else self.rows
        shape = (units, periods)
        unit_effect, log_scale = rng.standard_normal((2, units, 1))
        x, eta, noise = rng.standard_normal((3, units, periods))
        for t in range(1, periods):
            eta[:, t] = self.serial * eta[:, t - 1] + np.sqrt(1 - self.serial**2) * eta[:, t]
        period_effect = rng.standard_normal(periods)  # also drawn in a balanced panel
        if self.unbalanced:
            effects = unit_effect + period_effect
            share_kept = 0.5
            absorb = ["unit", "period"]
        else:
            effects = unit_effect
            share_kept = 1.0
            absorb = ["unit"]

        x += 0.5 * unit_effect
        e = np.exp(self.unit_spread * log_scale) * error_with_score(self.law, eta)
        z = effects + 0.7 * x + e
        y = effects + x + z + 0.7 * eta + 0.7 * noise
        kept = rng.random(shape) < share_kept
        unit, period = np.indices(shape)
        columns = {"unit": unit, "period": period, "y": y, "z": z, "x": x}
        rows = {name: values[kept] for name, values in columns.items()}
        return make_case(rows, rng, repetition, absorb=absorb, time="period")


MODEL = (
    "z = a + 0.7x + e and y = a + x + z + 0.7η + 0.7ε, with a normal effect a for each unit and a "
    "standardised e of normal score η"
)
DISTRIBUTION: Column = ("", "Distribution of e", "law", str)
ROWS_PER_UNIT: Column = ("", "Periods", "rows", count)


def _departure(design: pd.Series) -> str:
    if design["serial"]:
        return f"serial correlation {design['serial']:g}"
    if design["unit_spread"]:
        return f"units' spreads differ by {design['unit_spread']:.0%}"
    return "unbalanced, period effects" if design["unbalanced"] else "balanced"


class ShortPanels:
    """The bias of npCF in short panels, and whether `fit` warns where it fails.

    The designs have z = a + 0.7x + e and y = a + x + z + 0.7η + 0.7ε, with a standard normal a for
    each unit and x normal around 0.5a. The standardised e has the normal score η.
    """

    draw = staticmethod(PanelDesign.sample)

    def designs(self, settings: Settings) -> list[PanelDesign]:
        found = []
        for n in settings["n"]:
            for distribution in REPORTED_DISTRIBUTIONS:
                found += [PanelDesign(distribution, rows, n) for rows in (3, 4, 6, 10, 20)]
                found.append(PanelDesign(distribution, 5, n, unbalanced=True))
            for serial in (0.3, 0.7):
                found += [PanelDesign("Γ(3)", rows, n, serial=serial) for rows in (3, 10)]
            found.append(PanelDesign("t(5)", 6, n, unit_spread=0.5))
        return found

    def trial(self, design: PanelDesign, case: Case, settings: Settings) -> Record:
        npcf = case.fit(n_boot=0)
        within = case.fit(method="ols")
        warned = warns_of_bias(npcf)
        return {"error": npcf.params["z"] - 1, "within": within.params["z"] - 1, "warned": warned}

    def summarise(self, design: PanelDesign, runs: pd.DataFrame) -> list[Record]:
        bias, mc_se = mean_with_se(runs["error"])
        found = {"bias": bias, "mc_se": mc_se, "std": runs["error"].std()}
        found |= {"within_bias": runs["within"].mean(), "warned": runs["warned"].mean()}
        found["within_se"] = mean_with_se(runs["within"])[1]
        return [{**asdict(design), "repetitions": len(runs), **found}]

    def _table(self, frame: pd.DataFrame) -> Table:
        columns: list[Column] = [DISTRIBUTION, ("", "Design", "design", str), N, ROWS_PER_UNIT]
        columns += [
            ("Within OLS", "bias", "within_bias", fixed),
            ("Within OLS", "s.e.", "within_se", fixed),
            ("npCF", "bias", "bias", fixed),
            ("npCF", "s.e.", "mc_se", fixed),
        ]
        notes = [
            simulated(frame, MODEL, rates=has_rates(frame)),
            "Each bias of z's coefficient has its Monte Carlo standard error beside it.",
        ]
        if has_rates(frame):
            columns += [("npCF", "std", "std", fixed), ("npCF", "warns", "warned", percent)]
            notes.append(
                "The column Warns gives the percentage of samples with a warning about the model."
            )
        rows = frame.assign(design=frame.apply(_departure, axis=1))
        return from_frame("Extension: short panels", rows, columns, notes, align="ll")

    def tables(self, results: Results) -> dict[str, Table]:
        return {"panels": self._table(results["panels"])}


_WITH_DUMMIES = 10  # fits with dummies are slow, so only every tenth repetition has one


class PanelBootstrap:
    """Coverage of the bootstrap over units in a short panel, and the bias with unit dummies."""

    draw = staticmethod(PanelDesign.sample)

    def designs(self, settings: Settings) -> list[PanelDesign]:
        return [
            PanelDesign(distribution, 5, n)
            for n in settings["n"]
            for distribution in REPORTED_DISTRIBUTIONS
        ]

    def trial(self, design: PanelDesign, case: Case, settings: Settings) -> Record:
        result = case.fit(n_boot=settings["n_boot"], checks=False)
        out = {"error": result.params["z"] - 1, "se": result.bse["z"], "dummies": float("nan")}
        if case.repetition % _WITH_DUMMIES == 0:
            plain = {"absorb": None, "time": None, "n_boot": 0, "checks": False}
            out["dummies"] = case.fit(formula="y ~ z + x + C(unit)", **plain).params["z"] - 1
        return out

    def summarise(self, design: PanelDesign, runs: pd.DataFrame) -> list[Record]:
        found = {
            "bias": runs["error"].mean(),
            "std": runs["error"].std(),
            "mean_se": runs["se"].mean(),
            "coverage": (runs["error"].abs() <= CRITICAL * runs["se"]).mean(),
            "dummies_bias": runs["dummies"].mean(),
        }
        return [{**asdict(design), "repetitions": len(runs), **found}]

    def _table(self, frame: pd.DataFrame) -> Table:
        columns: list[Column] = [DISTRIBUTION, N, ROWS_PER_UNIT]
        columns += [
            ("npCF", key.replace("_", " "), key, fixed) for key in ("bias", "std", "mean_se")
        ]
        columns += [
            ("npCF", "covers", "coverage", percent),
            ("", "Bias, dummies", "dummies_bias", fixed),
        ]
        notes = [simulated(frame, MODEL), "Dummies are fitted in every tenth repetition."]
        return from_frame("Extension: the bootstrap over units", frame, columns, notes)

    def tables(self, results: Results) -> dict[str, Table]:
        return {"panel_coverage": self._table(results["panel_coverage"])}


_EFFECT = 0.3


class CountDesign(NamedTuple):
    shape: float
    rho: float
    periods: int
    n: int


class CountPanels:
    """Poisson with absorbed unit and period effects: the coefficient of z, whose true value is 0.3.

    The count's mean is exp(0.3z + 0.3x + ρη + effects), and z = x + e + the unit's effect, where e
    is a standardised gamma quantile at Φ(η).
    """

    def designs(self, settings: Settings) -> list[CountDesign]:
        kinds = [(1, 0.5, 3), (1, 0.5, 6), (1, 0.5, 20), (3, 0.5, 6), (1, 1.0, 6), (1, 1.0, 20)]
        return [CountDesign(*kind, n) for kind in kinds for n in settings["n"]]

    def draw(self, design: CountDesign, seed: int, repetition: int) -> Case:
        rng = stream(f"count panel: {design[:3]}", seed, design.n, repetition)
        unit, period = np.divmod(np.arange(design.n), design.periods)
        eta, x = rng.standard_normal((2, design.n))
        unit_effect = rng.normal(0, 0.5, design.n)[unit]
        e = (stats.gamma(design.shape).isf(ndtr(-eta)) - design.shape) / design.shape**0.5
        z = x + unit_effect + e
        mean = np.exp(_EFFECT * (z + x) + design.rho * eta + unit_effect + 0.1 * (period % 3))
        frame = pd.DataFrame(
            {"y": rng.poisson(mean), "z": z, "x": x, "unit": unit, "period": period}
        )
        model: Record = {"formula": "y ~ z + x", "endogenous": "z", "family": "poisson"}
        model |= {"absorb": ["unit", "period"], "time": "period", "seed": int(rng.integers(2**63))}
        return Case(frame, model, repetition)

    def trial(self, design: CountDesign, case: Case, settings: Settings) -> Record:
        result = case.fit(n_boot=settings["n_boot"])
        warned = bool(codes(result) - {"dropped_rows", "cross_dependence"})
        plain = case.fit(method="ols").params["z"] - _EFFECT
        found = {"error": result.params["z"] - _EFFECT, "se": result.bse["z"], "warned": warned}
        return found | {"uncorrected": plain}

    def summarise(self, design: CountDesign, runs: pd.DataFrame) -> list[Record]:
        labels = design._asdict() | {
            "repetitions": len(runs),
            "uncorrected": runs["uncorrected"].mean(),
        }
        return [labels | performance(runs["error"], runs["se"], runs["warned"])]

    def _table(self, frame: pd.DataFrame) -> Table:
        columns: list[Column] = [("", key, key, short) for key in ("shape", "rho", "periods", "n")]
        columns += [("", key, key, fixed) for key in ("uncorrected", "bias", "mc_se")]
        columns += [("", key, key, percent) for key in ("coverage", "warned")]
        note = simulated(frame, "a gamma first-stage error of that shape, and a coefficient of 0.3")
        return from_frame(
            "Extension: npCF for Poisson with absorbed effects", frame, columns, [note]
        )

    def tables(self, results: Results) -> dict[str, Table]:
        return {"count_panels": self._table(results["count_panels"])}
