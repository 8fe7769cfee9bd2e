"""Designs in which npCF's assumptions hold, or fail in one way. The true effect of z is 1.

x, x2, η and ε are standard normal, w is 1 with probability 0.4, and e is a standardised gamma
whose normal score is η. Unless a design says otherwise, z = 0.7x + 0.5w + e with e ~ Γ(2), and
y = 1 + x - w + z + 0.7η + 0.7ε.
"""

import hashlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, gammainccinv, ndtr

from endocf.core.choices import FIRST_STAGES
from endocf.errors import EndocfWarning
from endocf.fitting import fit
from endocf.kernels.arrays import Array
from endocf.results import Result

#: npCF's options under each first stage. The draws of the later two would be slow.
BY_STAGE: dict[str, dict[str, Any]] = {
    f"npCF, {stage}": {"first_stage": stage} | ({} if stage == "linear" else {"cov": "analytic"})
    for stage in FIRST_STAGES
}


def stream(design: str, seed: int, *numbers: int) -> np.random.Generator:
    """A random stream that depends on these arguments and on nothing else in the study."""
    key = int.from_bytes(hashlib.sha256(design.encode()).digest()[:8])
    return np.random.default_rng([seed, key, *numbers])


class Parts:
    """The random ingredients of one sample. Clusters share half the variance of x, η and ε."""

    def __init__(self, n: int, rng: np.random.Generator, cluster_size: int, more: int) -> None:
        self.cluster = np.arange(n) // (cluster_size or 1)
        normals = rng.standard_normal((3, n))
        if cluster_size:
            normals = (normals + rng.standard_normal((3, n))[:, self.cluster]) / np.sqrt(2)
        self.x, self.eta, self.noise = normals
        self.w = 1.0 * (rng.random(n) < 0.4)
        self.more = rng.standard_normal((more, n))

    def gamma(self, shape: float | Array) -> Array:
        return (gammainccinv(shape, ndtr(-self.eta)) - shape) / np.sqrt(shape)

    def student(self, df: float) -> Array:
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


class Case(NamedTuple):
    data: pd.DataFrame
    model: dict[str, Any]  # the arguments of `fit`
    repetition: int

    def fit(self, **options: Any) -> Result:
        """Call `fit` as a user would. The warnings are in the result."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", EndocfWarning)
            return fit(data=self.data, **self.model | options, threads=1, progress=False)


@dataclass(frozen=True)
class Scenario:
    name: str
    description: str
    z: Callable[[Parts], Array] = field(default=lambda p: p.mean + p.e)
    u: Callable[[Parts, Array], Array] = field(default=lambda p, z: p.u)
    remedy: str = ""  # the first stage that fits, if one does
    cluster_size: int = 0
    more: int = 0  # further normal covariates: x2, x3, ...
    skewed: bool = False  # x is a standardised Γ(1), as in the paper
    n: int = 5000

    def sample(self, seed: int, repetition: int) -> Case:
        rng = stream(self.name, seed, self.n, repetition)
        p = Parts(self.n, rng, self.cluster_size, self.more)
        if self.skewed:
            p.x = -np.log(ndtr(-p.x)) - 1
        z = self.z(p)
        covariates = {"x": p.x, "w": p.w} | {f"x{j}": x for j, x in enumerate(p.more, 2)}
        y = 1 + p.x - p.w + z + self.u(p, z)
        model: dict[str, Any] = {
            "formula": " + ".join(["y ~ z", *covariates]),
            "endogenous": "z",
            "cluster": "cluster" if self.cluster_size else None,
            "seed": int(rng.integers(2**63)),
        }
        frame = pd.DataFrame({"y": y, "z": z, **covariates, "cluster": p.cluster})
        return Case(frame, model, repetition)


def _grades(p: Parts) -> Array:
    passed = np.searchsorted([-1.6, -1.2, -0.9, 0.3, 0.6, 0.9, 1.6], 0.5 * p.x + 0.3 * p.w + p.eta)
    return np.array([8, 10, 11, 12, 13, 14, 16, 18])[passed] / 2.5


def _counts(p: Parts) -> Array:
    mean, level = np.exp(0.3 + 0.4 * p.x + 0.3 * p.w), ndtr(p.eta)
    counts, mass = np.zeros(len(mean)), np.exp(-mean)
    through = mass.copy()
    for k in range(1, 80):
        counts += level > through
        mass *= mean / k
        through += mass
    return counts


def _skewed_latent(skewness: float) -> Callable[[Parts, Array], Array]:
    return lambda p, z: 0.7 * stats.pearson3.ppf(ndtr(p.eta), skewness) + 0.7 * p.noise


#: Those that the study reports. No threshold was set on them.
REPORTED = [
    Scenario("linear", "the model holds", remedy="linear"),
    Scenario("curved", "z adds 0.5x²", lambda p: p.mean + 0.5 * p.x**2 + p.e, remedy="flexible"),
    Scenario(
        "scale",
        "e is multiplied by exp(0.3x + 0.3w)",
        lambda p: p.mean + np.exp(0.3 * p.x + 0.3 * p.w) * p.e,
        remedy="flexible",
    ),
    Scenario(
        "log price",
        "z = exp(0.35x + 0.25w + 0.5η)",
        lambda p: np.exp(0.35 * p.x + 0.25 * p.w + 0.5 * p.eta),
        remedy="flexible",
    ),
    Scenario("counts", "z is Poisson with mean exp(0.3 + 0.4x + 0.3w)", _counts, remedy="discrete"),
    Scenario("grades", "z is one of eight grades, by 0.5x + 0.3w + η", _grades, remedy="discrete"),
    Scenario(
        "bent",
        "z is exogenous, and y has 0.1(z - 0.2)² in place of 0.7η",
        u=lambda p, z: 0.1 * (z - 0.2) ** 2 + 0.7 * p.noise,
    ),
    Scenario(
        "interaction",
        "z adds 0.6x·x2",
        lambda p: p.mean + 0.6 * p.x * p.more[0] + p.e,
        remedy="flexible",
        more=1,
    ),
    Scenario(
        "clustered wave",
        "z adds sin 2x, in clusters of ten rows",
        lambda p: p.mean + np.sin(2 * p.x) + p.e,
        remedy="flexible",
        cluster_size=10,
    ),
    Scenario(
        "binary",
        "z is 1 if 0.7x + 0.5w + η > 0.3",
        lambda p: 1.0 * (p.mean + p.eta > 0.3),
        remedy="discrete",
    ),
    Scenario(
        "censored",
        "z is raised to 0 where it is below",
        lambda p: np.maximum(p.mean + p.e, 0),
        remedy="discrete",
    ),
    Scenario("shape", "e is Γ(1) if w = 1, else Γ(8)", lambda p: p.mean + p.gamma(8 - 7 * p.w)),
    Scenario(
        "heavy latent",
        "y has a t(5) error in place of η",
        u=lambda p, z: 0.7 * p.student(5) + 0.7 * p.noise,
    ),
    Scenario(
        "skewed latent", "y has an error of skewness 0.5 in place of η", u=_skewed_latent(0.5)
    ),
]


def _paper(p: Parts) -> Array:
    return p.x + p.gamma(1)


#: In these the model holds, and `fit` should be silent.
VALID = [
    Scenario("plain", "the linear design"),
    Scenario(
        "heteroscedastic",
        "ε is multiplied by exp(0.4x + 0.3η)",
        u=lambda p, z: 0.7 * p.eta + 0.7 * np.exp(0.4 * p.x + 0.3 * p.eta) * p.noise,
    ),
    Scenario("clustered", "in clusters of five rows", cluster_size=5),
    Scenario("exponential", "e is Γ(1), with five more covariates", _paper, more=5),
    Scenario("skewed control", "x and e are Γ(1)", _paper, skewed=True),
    Scenario("heavy-tailed", "e is t(4)", lambda p: p.mean + p.student(4)),
]


def _ladder(fault: str, sizes: list[float], **parts: Callable[..., Array]) -> list[Scenario]:
    """A fault at several sizes, which the parts take as their first argument."""
    base: dict[str, Any] = {
        "z": lambda size, p: _base(p),
        "u": lambda size, p, z: _error(p),
    } | parts
    return [
        Scenario(f"{fault} {size:g}", fault, partial(base["z"], size), partial(base["u"], size))
        for size in sizes
    ]


def _base(p: Parts) -> Array:
    return 0.5 * p.x - 0.4 * p.w + p.gamma(1.5)


def _error(p: Parts) -> Array:
    return 0.6 * p.eta + 0.8 * p.noise


def _strong(p: Parts, z: Array) -> Array:
    return 0.9 * p.eta + 0.44 * p.noise


def _spread_by(size: float, p: Parts) -> Array:
    return _base(p) + np.expm1(size * np.tanh(p.x)) * p.gamma(1.5)


def _bend(size: float, p: Parts, z: Array) -> Array:
    """A curve in z whose mean slope is zero."""
    return size * (np.logaddexp(0, z) - z * expit(z).mean()) + _error(p)


#: The thresholds were set on these: each fault grows from harmless to harmful.
CALIBRATION = [
    *_ladder("kink", [0, 0.05, 0.1, 0.2, 0.4], z=lambda s, p: _base(p) + s * np.abs(p.x)),
    *_ladder("spread", [0.05, 0.1, 0.2, 0.4], z=_spread_by),
    *_ladder(
        "shape",
        [0.1, 0.25, 0.5],
        z=lambda s, p: 0.5 * p.x - 0.4 * p.w + p.gamma(1.5 * np.exp(2 * s * np.tanh(p.x))),
    ),
    *_ladder("rounding", [0.05, 0.1, 0.2, 0.3, 0.5, 1], z=lambda s, p: s * np.round(_base(p) / s)),
    *_ladder("floor", [-1.75, -1.5, -1], z=lambda s, p: np.maximum(_base(p), s)),
    *_ladder("bend", [0.05, 0.1, 0.2, 0.4], u=_bend),
    # The model holds in these, but the density of e has a sharp edge.
    Scenario("edge", "e is Γ(0.8)", lambda p: 0.5 * p.x + p.gamma(0.8)),
    Scenario("edge, 14 controls", "e is Γ(1.2)", lambda p: 0.5 * p.x + p.gamma(1.2), more=12),
    Scenario("two edges", "e is uniform", lambda p: p.x + 3 * ndtr(p.eta), _strong, more=2),
    Scenario("lognormal", "e is lognormal", lambda p: 0.5 * p.x + np.exp(p.eta), _strong, more=1),
]


def at_sizes(scenarios: list[Scenario], sizes: list[int]) -> list[Scenario]:
    return [replace(scenario, n=n) for scenario in scenarios for n in sizes]
