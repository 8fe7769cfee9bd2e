"""The data-generating processes: y = 1 - x + z + u, with z endogenous."""

import hashlib
import re
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from endocf.designs import copula_variables, gamma_and_score, gamma_from_score
from endocf.engine.cells import merge_rows
from endocf.engine.layout import Layout
from endocf.engine.sample import Sample
from endocf.errors import InputError
from endocf.kernels.arrays import Array

ERRORS = ("gamma_1_1", "gamma_3_2")
ESTIMATORS = ("ols", "gp", "npcf", "2scope")  # the columns of Tables 1 and 2
TRUTH = {"intercept": 1.0, "beta": -1.0, "gamma": 1.0}
POSITION = {"intercept": 0, "beta": 1, "gamma": 2}


@dataclass(frozen=True)
class Dgp:
    """One design. The defaults after `n` are the paper's; the others serve our own checks."""

    dgp: str
    error: str  # "normal", or "gamma_<shape>_<rate>"
    dependence: float  # δ in DGP1, α in DGP2
    rho: float
    n: int = 250
    scale_z: bool | None = None  # divide z by its sample std; by default in DGP1 only
    noise: str = "constant"  # otherwise Var(ε | x, e) = NOISE_BY_X[noise](x) · noise_by_eta(η)
    latent_skewness: float = 0.0  # of a gamma latent error in place of the normal one
    spread_by_x: float = 0.0  # e is multiplied by (1 + x) to this power, violating the model
    clusters: int = 0  # half the variance of η and of ε is then shared within a cluster
    instrument: float = 0.0  # the first-stage coefficient of a standard normal instrument
    instrument_in_y: float = 0.0
    second_z: bool = False  # another endogenous regressor, whose η is correlated 0.5 with z's

    def __post_init__(self) -> None:
        if self.dgp == "dgp2" and self.dependence**2 + self.rho**2 >= 1:
            raise InputError("DGP2's correlations need dependence² + rho² below 1.")
        changed = self.noise != "constant" or self.latent_skewness or self.spread_by_x
        if self.dgp == "dgp2" and (changed or self.clusters):
            raise InputError("noise, latent_skewness, spread_by_x and clusters are for DGP1.")
        if self.dgp not in ("dgp1", "dgp2") or self.noise not in ("constant", *NOISE_BY_X):
            raise InputError("dgp is dgp1 or dgp2, and noise is constant, rising or falling.")
        if not re.fullmatch(r"normal|gamma(_\d*\.?\d*[1-9][\d.]*){2}", self.error):
            raise InputError(f"error must be normal or gamma_<shape>_<rate>; got {self.error!r}.")

    @cached_property
    def key(self) -> int:
        """The key of the design's random stream. Options at their default do not affect it."""
        given = []
        for field in fields(self):
            value = getattr(self, field.name)
            if value == field.default:
                continue
            if not isinstance(value, str):
                value = float(value)  # so that 1 and 1.0 give the same stream
            given.append(f"{field.name}={value}")
        return int.from_bytes(hashlib.sha256(" ".join(given).encode()).digest()[:8])

    @property
    def labels(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in ("dgp", "error", "dependence", "rho")}


def paper_designs() -> list[Dgp]:
    """The 18 designs of Tables 1 and 2, in the order of their rows."""
    blocks = [("dgp1", 0.0, rho) for rho in (0.0, 0.5, 0.9)]
    blocks += [("dgp1", 1.0, rho) for rho in (0.5, 0.9)]
    blocks += [("dgp2", alpha, rho) for alpha, rho in product((0.0, 0.5), repeat=2)]
    return [Dgp(dgp, error, dependence, rho) for dgp, dependence, rho in blocks for error in ERRORS]


def shape_and_rate(error: str) -> tuple[float, float]:
    _, shape, rate = error.split("_")
    return float(shape), float(rate)


NOISE_BY_X = {"rising": lambda x: (1 + x) / 2, "falling": lambda x: 2 * np.exp(-x)}


def noise_by_eta(eta: Array) -> Array:
    return np.exp(eta / 2 - 1 / 8)


def _error_from_score(error: str, eta: Array) -> Array:
    """The centred error whose normal score is `eta`."""
    if error == "normal":
        return eta
    return gamma_from_score(*shape_and_rate(error), eta)


def _error_and_score(error: str, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw a first-stage error, then its normal score."""
    if error == "normal":
        eta = rng.standard_normal(n)
        return eta, eta
    return gamma_and_score(*shape_and_rate(error), n, rng)


class Repetition(NamedTuple):
    """One repetition's data, and the seed of its bootstrap."""

    y: Array
    values: Array  # the constant, x, z, then the second z or the instrument
    layout: Layout
    clusters: Array | None
    seed: int
    z_divisor: float = 1.0  # the standard deviation by which z was divided, if it was

    def sample(self, *, clustered: bool = True) -> Sample:
        clusters = self.clusters if clustered else None
        return Sample(self.layout, merge_rows(self.y, self.values, clusters))


def draw(design: Dgp, seed: int, repetition: int) -> Repetition:
    """Draw one repetition. Its stream depends only on the seed, the design and its number."""
    rng = np.random.default_rng([seed, design.key, repetition])
    n = design.n
    clusters = None
    if design.dgp == "dgp2":
        x, eta, u = copula_variables(design.dependence, design.rho, n, rng)
        z = _error_from_score(design.error, eta)
    else:  # DGP1, of Table 1: z = δx + e and u = ρη + ε. The other options are for our own studies.
        x = rng.standard_exponential(n)
        noise = rng.standard_normal(n)
        if design.clusters:
            clusters = np.arange(n) % design.clusters
            shared = rng.standard_normal((2, design.clusters))[:, clusters]
            eta, noise = (shared + np.array([rng.standard_normal(n), noise])) / np.sqrt(2)
            e = _error_from_score(design.error, eta)
        else:
            e, eta = _error_and_score(design.error, n, rng)
        if design.noise != "constant":
            noise = noise * np.sqrt(NOISE_BY_X[design.noise](x) * noise_by_eta(eta))
        latent = eta
        if design.latent_skewness:
            shape = 4 / design.latent_skewness**2
            sign = np.sign(design.latent_skewness)
            latent = sign * _error_from_score(f"gamma_{shape}_{np.sqrt(shape)}", sign * eta)
        z = design.dependence * x + e * (1 + x) ** design.spread_by_x
        u = design.rho * latent + noise

    layout = Layout(("Intercept", "x", "z"), (0, 1), (2,))
    extra = []
    if design.second_z:
        eta2 = 0.5 * eta + np.sqrt(0.75) * rng.standard_normal(n)
        z2 = x + _error_from_score("gamma_2_1", eta2)
        u = u + z2 - design.rho * eta2
        extra.append(z2)
        layout = Layout((*layout.names, "z2"), (0, 1), (2, 3))
    elif design.instrument:
        w = rng.standard_normal(n)
        z = z + design.instrument * w
        u = u + design.instrument_in_y * w
        extra.append(w)
        layout = Layout((*layout.names, "w"), (0, 1), (2,), n_instruments=1)
    # The paper does not divide z by its standard deviation, but Table 1 reproduces only if we do.
    scaled = design.scale_z
    if scaled is None:
        scaled = design.dgp == "dgp1"
    divisor = z.std(ddof=1) if scaled else 1.0
    z = z / divisor
    y = TRUTH["intercept"] + TRUTH["beta"] * x + TRUTH["gamma"] * z + u
    values = np.array([np.ones(n), x, z, *extra])
    return Repetition(y, values, layout, clusters, int(rng.integers(2**63)), divisor)
