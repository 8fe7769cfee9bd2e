"""The building blocks of the designs that are fitted through `endocf.fit`.

x, x2, η and ε are standard normal, w is 1 with probability 0.4, and e is a standardised gamma
whose normal score is η. Unless a `Scenario` says otherwise, z = 0.7x + 0.5w + e with e ~ Γ(2), and
y = 1 + x - w + z + 0.7η + 0.7ε. The true effect of z is 1.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter
from scipy.special import gammainccinv, ndtr

from endocf.display.table import fixed
from endocf.kernels.arrays import Array
from replication.case import Case
from replication.formatting import Column, percent
from replication.performance import Record, performance

#: A frozen distribution of scipy.stats, which has no public type for it.
Distribution = Any

#: npCF's options for each first stage. The bootstrap would be slow for the last two.
BY_STAGE: dict[str, dict[str, Any]] = {
    "npCF, linear": {"first_stage": "linear"},
    "npCF, flexible": {"first_stage": "flexible", "cov": "analytic"},
    "npCF, discrete": {"first_stage": "discrete", "cov": "analytic"},
}


def stream(design: str, seed: int, *numbers: int) -> np.random.Generator:
    """A random stream that depends on these arguments and on nothing else in the study."""
    key = int.from_bytes(hashlib.sha256(design.encode()).digest()[:8])
    return np.random.default_rng([seed, key, *numbers])


def autoregressive(rng: np.random.Generator, phi: float, shape: tuple[int, ...]) -> Array:
    """Stationary standard normal AR(1) series along the last axis."""
    shocks = rng.standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - phi**2)
    return lfilter([1], [1, -phi], shocks)


def standardised_quantile(distribution: Distribution, score: Array) -> Array:
    """The quantile of a distribution at Φ(score), standardised to mean 0 and variance 1."""
    return (distribution.isf(ndtr(-score)) - distribution.mean()) / distribution.std()


def mean_of_runs(runs: pd.DataFrame) -> pd.Series:
    """The mean over the repetitions of each number that a trial records."""
    return runs.drop(columns=["design", "repetition"]).mean()


def runs_of(runs: pd.DataFrame, fit: str) -> pd.DataFrame:
    """The columns "FIT.KEY" that a trial records for one fit, renamed to "KEY"."""
    prefix = f"{fit}."
    columns = [name for name in runs.columns if name.startswith(prefix)]
    return runs[columns].rename(columns=lambda name: name.removeprefix(prefix))


def performance_of(runs: pd.DataFrame, fit: str) -> Record:
    """The `performance` of one of the fits that a trial records."""
    return performance(runs[f"{fit}.error"], runs[f"{fit}.se"], runs[f"{fit}.warned"])


class Parts:
    """The random variables of one sample. Clusters share half the variance of x, η and ε."""

    def __init__(self, n: int, rng: np.random.Generator, cluster_size: int, more: int) -> None:
        self.cluster = np.arange(n)
        normals = rng.standard_normal((3, n))
        if cluster_size:
            self.cluster //= cluster_size
            normals = (normals + rng.standard_normal((3, n))[:, self.cluster]) / np.sqrt(2)
        self.x, self.eta, self.noise = normals
        self.w = (rng.random(n) < 0.4).astype(float)
        self.more = rng.standard_normal((more, n))

    def gamma(self, shape: float | Array) -> Array:
        """The standardised gamma variable whose normal score is η."""
        return (gammainccinv(shape, ndtr(-self.eta)) - shape) / np.sqrt(shape)

    def student(self, df: float) -> Array:
        """The standardised t variable whose normal score is η."""
        return stats.t.ppf(ndtr(self.eta), df) * np.sqrt(1 - 2 / df)

    @cached_property
    def e(self) -> Array:
        return self.gamma(2)

    @property
    def mean(self) -> Array:
        return 0.7 * self.x + 0.5 * self.w

    @property
    def u(self) -> Array:
        return 0.7 * self.eta + 0.7 * self.noise


@dataclass(frozen=True)
class Scenario:
    """A design. `z` computes the regressor, and `u` the outcome's error from the parts and z."""

    name: str
    description: str
    z: Callable[[Parts], Array] = field(default=lambda parts: parts.mean + parts.e)
    u: Callable[[Parts, Array], Array] = field(default=lambda parts, z: parts.u)
    suitable_stage: str = ""  # the first stage that suits the design, if there is one
    cluster_size: int = 0
    more: int = 0  # further normal covariates: x2, x3, ...
    skewed: bool = False  # x is a standardised Γ(1), as in the paper
    n: int = 5000

    def sample(self, seed: int, repetition: int) -> Case:
        rng = stream(self.name, seed, self.n, repetition)
        parts = Parts(self.n, rng, self.cluster_size, self.more)
        if self.skewed:
            parts.x = -np.log(ndtr(-parts.x)) - 1
        z = self.z(parts)
        covariates = {"x": parts.x, "w": parts.w} | {
            f"x{j}": x for j, x in enumerate(parts.more, 2)
        }
        y = 1 + parts.x - parts.w + z + self.u(parts, z)
        model: dict[str, Any] = {
            "formula": " + ".join(["y ~ z", *covariates]),
            "endogenous": "z",
            "cluster": "cluster" if self.cluster_size else None,
            "seed": int(rng.integers(2**63)),
        }
        frame = pd.DataFrame({"y": y, "z": z, **covariates, "cluster": parts.cluster})
        return Case(frame, model, repetition)


def at_sizes(designs: list[Any], sizes: list[int]) -> list[Any]:
    """Each design with each number `n` of observations."""
    return [replace(design, n=n) for design in designs for n in sizes]


MODEL = (
    "y = 1 + x − w + z + 0.7η + 0.7ε and z = 0.7x + 0.5w + e, with e a standardised Γ(2) of normal "
    "score η, unless the design changes them"
)
#: The heading of each rate in a table, and its column in the results.
RATE_COLUMNS = {"covers": "coverage", "warns": "warned", "unwarned": "silent_miss"}
COLUMNS_NOTE = (
    "The columns give the coverage of the 95% interval for z, the rate of warnings, and the rate "
    "of non-coverage without a warning (“unwarned”), all in percent. A blank means that fit "
    "refuses the data."
)


def performance_columns(head: str, prefix: str) -> list[Column]:
    columns: list[Column] = [(head, "bias", f"{prefix}bias", fixed)]
    return columns + [(head, name, prefix + key, percent) for name, key in RATE_COLUMNS.items()]


def printed_name(design: str) -> str:
    """A design's name in tables and figures. The stored name cannot change: it seeds the draws."""
    return {"bent": "nonlinear effect"}.get(design, design)


def descriptions(frame: pd.DataFrame) -> str:
    designs = frame[["design", "description"]].drop_duplicates().itertuples(index=False)
    return " ".join(f"{printed_name(name).capitalize()}: {text}." for name, text in designs)
