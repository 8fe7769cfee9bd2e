"""Designs for the two stories of the endogeneity. The true effect of z is 1.

The covariate x, the confounder w and the noise ε are standard normal, and the regressor's own part
v is standardised, unless a design says otherwise.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

from endocf.kernels.arrays import Array
from endocf.study.scenarios import Case, stream

NORMAL, GAMMA = stats.norm(), stats.gamma(3)


class StoryParts:
    """The random ingredients of one sample. Units share half the variance of each, or else none."""

    def __init__(self, design: "StoryDesign", rng: np.random.Generator) -> None:
        self.rng, self.design, sizes = rng, design, design.unit_sizes or (1,)
        lengths = rng.choice(sizes, round(design.n / np.mean(sizes)))
        self.unit = np.repeat(np.arange(len(lengths)), lengths)
        self.period = np.arange(len(self.unit)) - (lengths.cumsum() - lengths)[self.unit]
        self.x, self.noise = self.draw(NORMAL), self.draw(NORMAL)
        self.w, self.v = self.draw(design.confounder), self.draw(design.own)
        #: Further columns of the data.
        self.more: dict[str, Array] = {}

    def draw(self, law: Any) -> Array:
        """Draw a standardised variable of this law."""
        values, shared = law.rvs((2, len(self.unit)), random_state=self.rng) - law.mean()
        if self.design.clustered:
            values = (values + shared[self.unit]) / np.sqrt(2)
        return values / law.std()

    def transformed(self, score: Array) -> Array:
        """The standardised quantile of the law of v at Φ(score)."""
        law = self.design.own
        return (law.isf(ndtr(-score)) - law.mean()) / law.std()


#: Gives z and y.
Equations = Callable[[StoryParts], tuple[Array, Array]]


class Sum(NamedTuple):
    """What the theory needs of a design whose confounder is normal and added."""

    share: float  # the confounder's, of the variance of the first-stage error
    ols_bias: float


@dataclass(frozen=True)
class StoryDesign:
    name: str
    description: str
    story: str  # "transform", "sum", "blend" or "neither"
    equations: Equations
    own: Any = GAMMA
    confounder: Any = NORMAL
    limit: Sum | None = None
    blend: float = np.nan  # the share of OLS's bias that comes from an added confounder
    unit_sizes: tuple[int, ...] = ()  # the rows of a unit are one of these, at random
    clustered: bool = False
    options: dict[str, Any] = field(default_factory=dict)  # of `fit`
    n: int = 5000

    def sample(self, seed: int, repetition: int) -> Case:
        rng = stream(f"story: {self.name}", seed, self.n, repetition)
        p = StoryParts(self, rng)
        z, y = self.equations(p)
        columns = {"y": y, "z": z, "x": p.x, "unit": p.unit, "period": p.period}
        model = {"formula": "y ~ z + x", "endogenous": "z", "seed": int(rng.integers(2**63))}
        return Case(pd.DataFrame(columns | p.more), model | self.options, repetition)


def omitted(p: StoryParts, share: float = 0.25, effect: float = 1.0) -> tuple[Array, Array]:
    z = p.x + np.sqrt(share) * p.w + np.sqrt(1 - share) * p.v
    return z, p.x + z + effect * p.w + p.noise


def _mismeasured(p: StoryParts) -> tuple[Array, Array]:
    true = p.x + p.v
    return true + 0.6 * p.w, p.x + true + p.noise


def _simultaneous(p: StoryParts) -> tuple[Array, Array]:
    """Solve z = -0.5y + 1.5v and y = x + z + w."""
    y = (p.x + 1.5 * p.v + p.w) / 1.5
    return -0.5 * y + 1.5 * p.v, y


def transformed(p: StoryParts, effect: float = 0.5) -> tuple[Array, Array]:
    z = p.x + p.transformed(p.w)
    return z, p.x + z + effect * p.w + p.noise


def _added(name: str, words: str, law: Any) -> StoryDesign:
    return StoryDesign(name, f"v is {words}", "sum", omitted, law, limit=Sum(0.25, 0.5))


#: An omitted variable: z = x + 0.5w + √0.75 v and y = x + z + w + ε. Then the two other causes.
TEXTBOOK = [
    _added("exponential", "exponential", stats.expon()),
    _added("gamma", "Γ(3)", GAMMA),
    _added("lognormal", "lognormal with σ = 0.5", stats.lognorm(0.5)),
    _added("t(5)", "t(5)", stats.t(5)),
    _added("uniform", "uniform", stats.uniform()),
    _added("two values", "1 with probability 0.3", stats.bernoulli(0.3)),
    StoryDesign(
        "measurement error",
        "y = x + t + ε with t = x + v and v Γ(3), but z = t + 0.6w is seen",
        "sum",
        _mismeasured,
        limit=Sum(0.36 / 1.36, -0.36 / 1.36),
    ),
    StoryDesign(
        "simultaneity",
        "z = -0.5y + 1.5v with v exponential, and y = x + z + w",
        "sum",
        _simultaneous,
        stats.expon(),
        limit=Sum(0.1, -0.3),
    ),
]


def _blend(share: float) -> StoryDesign:
    def equations(p: StoryParts) -> tuple[Array, Array]:
        eta = p.draw(NORMAL)
        z = p.x + 0.5 * np.sqrt(share) * p.w + np.sqrt(1 - share / 4) * p.transformed(eta)
        return z, p.x + z + np.sqrt(share) * p.w + 0.5 * (1 - share) * eta + p.noise

    words = (
        "z = x + 0.5√λ w + √(1 - λ/4) v and y = x + z + √λ w + 0.5(1 - λ)η + ε, where v is the "
        "Γ(3) quantile at Φ(η)"
    )
    return StoryDesign(f"blend {share:g}", words, "blend", equations, blend=share)


def _left_skewed(p: StoryParts) -> tuple[Array, Array]:
    p.v = -p.v
    return omitted(p, 0.4, -1)


REPORTED = [
    StoryDesign(
        "the paper's",
        "z = x + v, where v is the Γ(3) quantile at Φ(w), and y = x + z + 0.5w + ε",
        "transform",
        transformed,
        blend=0,
    ),
    *map(_blend, (0.25, 0.5, 0.75)),
    *(replace(design, blend=1) if design.name == "gamma" else design for design in TEXTBOOK),
    StoryDesign(
        "left skew",
        "z = x + √0.4 w - √0.6 v with v χ²(1), and y has -w",
        "sum",
        _left_skewed,
        stats.chi2(1),
        limit=Sum(0.4, -(0.4**0.5)),
    ),
    StoryDesign(
        "skewed confounder", "v is exponential and w Γ(3)", "neither", omitted, stats.expon(), GAMMA
    ),
    StoryDesign(
        "flat confounder",
        "v is exponential and w uniform",
        "neither",
        omitted,
        stats.expon(),
        stats.uniform(),
    ),
]


def at_sizes(designs: list[StoryDesign], sizes: list[int]) -> list[StoryDesign]:
    return [replace(design, n=n) for design in designs for n in sizes]
