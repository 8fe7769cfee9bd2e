"""The designs of the two models of the confounder, which several studies use.

The true effect of z is 1. The covariate x, the confounder w and the noise ε are standard normal,
and the exogenous component v is standardised, unless a design says otherwise.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from endocf.kernels.arrays import Array
from replication.case import Case
from replication.extensions.scenarios import Distribution, standardised_quantile, stream

NORMAL = stats.norm()
GAMMA = stats.gamma(3)


class ConfounderParts:
    """The random variables of one sample. If clustered, a unit shares half of each variance."""

    def __init__(self, design: "ConfounderDesign", rng: np.random.Generator) -> None:
        self.rng = rng
        self.design = design
        sizes = design.unit_sizes or (1,)
        lengths = rng.choice(sizes, round(design.n / np.mean(sizes)))
        self.unit = np.repeat(np.arange(len(lengths)), lengths)
        first_rows = lengths.cumsum() - lengths
        self.period = np.arange(len(self.unit)) - first_rows[self.unit]
        self.x = self.draw(NORMAL)
        self.noise = self.draw(NORMAL)
        self.w = self.draw(design.confounder)
        self.v = self.draw(design.own)
        #: Further columns of the data.
        self.more: dict[str, Array] = {}

    def draw(self, distribution: Distribution) -> Array:
        """Draw a standardised variable from this distribution."""
        drawn = distribution.rvs((2, len(self.unit)), random_state=self.rng)
        values, shared = drawn - distribution.mean()
        if self.design.clustered:
            values = (values + shared[self.unit]) / np.sqrt(2)
        return values / distribution.std()

    def transformed(self, score: Array) -> Array:
        """The standardised quantile of the distribution of v at Φ(score)."""
        return standardised_quantile(self.design.own, score)


#: A function that computes z and y from the random variables.
Equations = Callable[[ConfounderParts], tuple[Array, Array]]


class Sum(NamedTuple):
    """The parameters that the theory needs for an additive model with a normal confounder."""

    share: float  # the confounder's share of the variance of the first-stage error
    ols_bias: float


@dataclass(frozen=True)
class ConfounderDesign:
    name: str
    description: str
    model: str  # "transform", "sum", "blend" or "neither"
    equations: Equations
    own: Distribution = GAMMA  # of the exogenous component v
    confounder: Distribution = NORMAL
    limit: Sum | None = None  # given if the theory has npCF's asymptotic bias
    blend: float = np.nan  # the share of OLS's bias that comes from an added confounder
    unit_sizes: tuple[int, ...] = ()  # each unit's size is drawn at random from these
    clustered: bool = False
    options: dict[str, Any] = field(default_factory=dict)  # of `fit`
    n: int = 5000

    def sample(self, seed: int, repetition: int) -> Case:
        rng = stream(f"story: {self.name}", seed, self.n, repetition)
        parts = ConfounderParts(self, rng)
        z, y = self.equations(parts)
        columns = {"y": y, "z": z, "x": parts.x, "unit": parts.unit, "period": parts.period}
        model = {"formula": "y ~ z + x", "endogenous": "z", "seed": int(rng.integers(2**63))}
        return Case(pd.DataFrame(columns | parts.more), model | self.options, repetition)


def omitted(
    parts: ConfounderParts, share: float = 0.25, effect: float = 1.0
) -> tuple[Array, Array]:
    """The additive model. The omitted w has this share of the first-stage error's variance."""
    z = parts.x + np.sqrt(share) * parts.w + np.sqrt(1 - share) * parts.v
    return z, parts.x + z + effect * parts.w + parts.noise


def _mismeasured(parts: ConfounderParts) -> tuple[Array, Array]:
    """Classical measurement error: w is added to the true regressor."""
    true = parts.x + parts.v
    return true + 0.6 * parts.w, parts.x + true + parts.noise


def _simultaneous(parts: ConfounderParts) -> tuple[Array, Array]:
    """Solve z = -0.5y + 1.5v and y = x + z + w."""
    y = (parts.x + 1.5 * parts.v + parts.w) / 1.5
    return -0.5 * y + 1.5 * parts.v, y


def transformed(parts: ConfounderParts, effect: float = 0.5) -> tuple[Array, Array]:
    """The transformation model, in which the first-stage error is a function of w."""
    z = parts.x + parts.transformed(parts.w)
    return z, parts.x + z + effect * parts.w + parts.noise


def _added(name: str, words: str, distribution: Distribution) -> ConfounderDesign:
    return ConfounderDesign(
        name, f"v is {words}", "sum", omitted, distribution, limit=Sum(0.25, 0.5)
    )


#: An omitted variable: z = x + 0.5w + √0.75 v and y = x + z + w + ε. The last two designs are
#: measurement error and simultaneity.
TEXTBOOK = [
    _added("exponential", "exponential", stats.expon()),
    _added("gamma", "Γ(3)", GAMMA),
    _added("lognormal", "lognormal with σ = 0.5", stats.lognorm(0.5)),
    _added("t(5)", "t(5)", stats.t(5)),
    _added("uniform", "uniform", stats.uniform()),
    _added("two values", "1 with probability 0.3", stats.bernoulli(0.3)),
    ConfounderDesign(
        "measurement error",
        "y = x + t + ε with t = x + v and v Γ(3), but z = t + 0.6w is seen",
        "sum",
        _mismeasured,
        limit=Sum(0.36 / 1.36, -0.36 / 1.36),
    ),
    ConfounderDesign(
        "simultaneity",
        "z = -0.5y + 1.5v with v exponential, and y = x + z + w",
        "sum",
        _simultaneous,
        stats.expon(),
        limit=Sum(0.1, -0.3),
    ),
]


def _blend(share: float) -> ConfounderDesign:
    """A mixture of both models, in which an added confounder causes this share of OLS's bias."""

    def equations(parts: ConfounderParts) -> tuple[Array, Array]:
        eta = parts.draw(NORMAL)
        z = (
            parts.x
            + 0.5 * np.sqrt(share) * parts.w
            + np.sqrt(1 - share / 4) * parts.transformed(eta)
        )
        return z, parts.x + z + np.sqrt(share) * parts.w + 0.5 * (1 - share) * eta + parts.noise

    words = (
        "z = x + 0.5√λ w + √(1 - λ/4) v and y = x + z + √λ w + 0.5(1 - λ)η + ε, where v is the "
        "Γ(3) quantile at Φ(η)"
    )
    return ConfounderDesign(f"blend {share:g}", words, "blend", equations, blend=share)


def _left_skewed(parts: ConfounderParts) -> tuple[Array, Array]:
    parts.v = -parts.v
    return omitted(parts, 0.4, -1)


CONFOUNDER_DESIGNS = [
    ConfounderDesign(
        "the paper's",
        "z = x + v, where v is the Γ(3) quantile at Φ(w), and y = x + z + 0.5w + ε",
        "transform",
        transformed,
        blend=0,
    ),
    *map(_blend, (0.25, 0.5, 0.75)),
    *(replace(design, blend=1) if design.name == "gamma" else design for design in TEXTBOOK),
    ConfounderDesign(
        "left skew",
        "z = x + √0.4 w - √0.6 v with v χ²(1), and y has -w",
        "sum",
        _left_skewed,
        stats.chi2(1),
        limit=Sum(0.4, -(0.4**0.5)),
    ),
    ConfounderDesign(
        "skewed confounder", "v is exponential and w Γ(3)", "neither", omitted, stats.expon(), GAMMA
    ),
    ConfounderDesign(
        "flat confounder",
        "v is exponential and w uniform",
        "neither",
        omitted,
        stats.expon(),
        stats.uniform(),
    ),
]
