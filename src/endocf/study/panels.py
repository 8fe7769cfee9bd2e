"""Simulated panels and surveys. The true effect of z is 1.

In a panel z = a + 0.7x + e and y = a + x + z + 0.7η + 0.7ε, with a standard normal a for each unit
and x normal around 0.5a. The standardised e has the normal score η.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr

from endocf.kernels.arrays import Array
from endocf.study.scenarios import Case, stream

LAWS = {f"Γ({shape})": stats.gamma(shape) for shape in (1, 2, 3)}
LAWS |= {"t(4)": stats.t(4), "t(5)": stats.t(5), "normal": stats.norm()}
#: The smoothing and the thresholds were chosen on other laws.
REPORTED_LAWS = "Γ(1)", "Γ(3)", "t(5)"


def _error(law: str, eta: Array) -> Array:
    return (LAWS[law].isf(ndtr(-eta)) - LAWS[law].mean()) / LAWS[law].std()


def _case(columns: dict[str, Any], rng: np.random.Generator, repetition: int, **more: Any) -> Case:
    model = {"formula": "y ~ z + x", "endogenous": "z", "seed": int(rng.integers(2**63))}
    return Case(pd.DataFrame(columns), model | more, repetition)


@dataclass(frozen=True)
class PanelDesign:
    law: str
    rows: int  # a unit
    n: int
    unbalanced: bool = False  # half of twice as many periods are kept, and each has an effect
    serial: float = 0.0  # the AR(1) coefficient of η
    unit_spread: float = 0.0  # the standard deviation of the logarithm of each unit's scale of e

    def sample(self, seed: int, repetition: int) -> Case:
        rng = stream(repr(self), seed, repetition)
        shape = self.n // self.rows, self.rows * (1 + self.unbalanced)
        (a, scale), (x, eta, noise) = (
            rng.standard_normal((2, shape[0], 1)),
            rng.standard_normal((3, *shape)),
        )
        for t in range(1, shape[1]):
            eta[:, t] = self.serial * eta[:, t - 1] + np.sqrt(1 - self.serial**2) * eta[:, t]
        period = self.unbalanced * rng.standard_normal(shape[1])
        x += 0.5 * a
        z = a + period + 0.7 * x + np.exp(self.unit_spread * scale) * _error(self.law, eta)
        y = a + period + x + z + 0.7 * eta + 0.7 * noise
        kept = rng.random(shape) < (0.5 if self.unbalanced else 1)
        columns = dict(zip(("unit", "period"), np.indices(shape), strict=True), y=y, z=z, x=x)
        absorb = ["unit", "period"][: 1 + self.unbalanced]
        rows = {name: values[kept] for name, values in columns.items()}
        return _case(rows, rng, repetition, absorb=absorb, time="period")


@dataclass(frozen=True)
class SurveyDesign:
    """y = x + z + 0.7η + 0.7ε and z = 0.7x + e, with e ~ Γ(2)."""

    name: str  # "informative" or "two-way"
    n: int

    def sample(self, seed: int, repetition: int) -> Case:
        rng = stream(repr(self), seed, repetition)
        return (self._two_way if self.name == "two-way" else self._informative)(rng, repetition)

    def _informative(self, rng: np.random.Generator, repetition: int) -> Case:
        """Sample rows with a chance from 0.1 to 1 that grows with their outcome."""
        x, eta, noise = rng.standard_normal((3, 2 * self.n))
        z = 0.7 * x + _error("Γ(2)", eta)
        y = x + z + 0.7 * eta + 0.7 * noise
        chance = 0.1 + 0.9 * expit(1.5 * y)
        kept = np.flatnonzero(rng.random(len(y)) < chance)[: self.n]
        columns = {"y": y, "z": z, "x": x, "weight": 1 / chance}
        return _case({k: v[kept] for k, v in columns.items()}, rng, repetition, weights="weight")

    def _two_way(self, rng: np.random.Generator, repetition: int) -> Case:
        """Draw as many firms as years, which each share a quarter of the variance of x, η and ε."""
        side = round(self.n**0.5)
        firm, year = np.indices((side, side)).reshape(2, -1)
        shared = rng.standard_normal((3, side))[:, firm] + rng.standard_normal((3, side))[:, year]
        x, eta, noise = shared / 2 + rng.standard_normal((3, side * side)) / np.sqrt(2)
        z = 0.7 * x + _error("Γ(2)", eta)
        columns = {"y": x + z + 0.7 * eta + 0.7 * noise, "z": z, "x": x, "firm": firm, "year": year}
        return _case(columns, rng, repetition, cluster=["firm", "year"])
