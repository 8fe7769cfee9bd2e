"""Simulated binary and count outcomes, with a known structural function.

z = 0.7x + 0.5w + e as in the other scenarios, and the index is -0.3 + 0.4x - 0.4w + γz + ρη.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammainccinv, ndtr

from endocf.kernels.arrays import Array
from endocf.outcomes import FAMILY_OF
from endocf.study.scenarios import Case, stream

#: By name: the family that is fitted, the one that makes the data, γ and ρ.
MODELS = {
    "probit": ("probit", "probit", 0.4, 0.8),
    "logit": ("logit", "logit", 0.6, 1.2),
    "logit, normal error": ("logit", "probit", 0.4, 0.8),
    "Poisson": ("poisson", "poisson", 0.2, 0.4),
    "overdispersed count": ("poisson", "poisson", 0.2, 0.4),
}
CURVE_AT = 1.0


@dataclass(frozen=True)
class OutcomeDesign:
    name: str
    n: int
    kind: str = "endogenous"  # or "exogenous", with ρ = 0; or "weak", with a normal e

    def _parts(self, x: Array, w: Array, eta: Array) -> tuple[Array, Array]:
        """The regressor z, and the index without it."""
        e = eta if self.kind == "weak" else (gammainccinv(2, ndtr(-eta)) - 2) / np.sqrt(2)
        rho = MODELS[self.name][3] * (self.kind != "exogenous")
        return 0.7 * x + 0.5 * w + e, -0.3 + 0.4 * x - 0.4 * w + rho * eta

    def sample(self, seed: int, repetition: int) -> Case:
        rng, (fitted, true, gamma, _) = stream(repr(self), seed, repetition), MODELS[self.name]
        (x, eta), w = rng.standard_normal((2, self.n)), 1.0 * (rng.random(self.n) < 0.4)
        z, rest = self._parts(x, w, eta)
        mean = FAMILY_OF[true].mean(rest + gamma * z)
        if self.name == "overdispersed count":  # its variance is mean + mean²
            mean = mean * rng.exponential(size=self.n)
        y = rng.poisson(mean) if true == "poisson" else rng.random(self.n) < mean
        model = {"formula": "y ~ z + x + w", "endogenous": "z", "family": fitted}
        data = pd.DataFrame({"y": 1.0 * y, "z": z, "x": x, "w": w})
        return Case(data, model | {"seed": int(rng.integers(2**63))}, repetition)

    @cached_property
    def truth(self) -> tuple[float, float]:
        """z's average marginal effect, and the structural function at `CURVE_AT`, by quadrature."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(80)
        _, true, gamma, _ = MODELS[self.name]
        x, eta, w = np.meshgrid(nodes, nodes, [0.0, 1.0], indexing="ij")
        share = np.einsum("i,j,k->ijk", weights, weights, [0.6, 0.4]) / (2 * np.pi)
        (z, rest), family = self._parts(x, w, eta.clip(-8, 8)), FAMILY_OF[true]
        effect = gamma * (share * family.slope(rest + gamma * z)).sum()
        return effect, (share * family.mean(rest + gamma * CURVE_AT)).sum()
