"""Whether npCF works for binary and count outcomes."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammainccinv, ndtr

from endocf.choices import FamilyName
from endocf.diagnostics.checks import model_warnings
from endocf.display.table import Table, number
from endocf.engine.families import FAMILY_OF
from endocf.formula.derivatives import Variable
from endocf.inference.hypotheses import WEAK_IDENTIFICATION
from endocf.kernels.arrays import Array
from endocf.margins.prediction import curve
from replication.case import Case
from replication.extensions.scenarios import mean_of_runs, stream
from replication.files import pick
from replication.formatting import (
    NO_RATES,
    Column,
    N,
    Results,
    from_frame,
    has_rates,
    percent,
    simulated,
)
from replication.montecarlo import Settings
from replication.performance import Record


class OutcomeModel(NamedTuple):
    fitted_family: FamilyName
    true_family: FamilyName  # which generates the data
    gamma: float
    rho: float


MODELS = {
    "probit": OutcomeModel("probit", "probit", 0.4, 0.8),
    "logit": OutcomeModel("logit", "logit", 0.6, 1.2),
    "logit, normal error": OutcomeModel("logit", "probit", 0.4, 0.8),
    "Poisson": OutcomeModel("poisson", "poisson", 0.2, 0.4),
    "overdispersed count": OutcomeModel("poisson", "poisson", 0.2, 0.4),
}
CURVE_AT = 1.0


@dataclass(frozen=True)
class OutcomeDesign:
    name: str
    n: int
    kind: str = "endogenous"  # or "exogenous", with ρ = 0; or "weak", with a normal e

    def _parts(self, x: Array, w: Array, eta: Array) -> tuple[Array, Array]:
        """The regressor z, and the index without it."""
        if self.kind == "weak":
            e = eta
        else:
            e = (gammainccinv(2, ndtr(-eta)) - 2) / np.sqrt(2)
        rho = 0.0 if self.kind == "exogenous" else MODELS[self.name].rho
        return 0.7 * x + 0.5 * w + e, -0.3 + 0.4 * x - 0.4 * w + rho * eta

    def sample(self, seed: int, repetition: int) -> Case:
        rng = stream(repr(self), seed, repetition)
        outcome = MODELS[self.name]
        x, eta = rng.standard_normal((2, self.n))
        w = (rng.random(self.n) < 0.4).astype(float)
        z, rest = self._parts(x, w, eta)
        mean = FAMILY_OF[outcome.true_family].mean(rest + outcome.gamma * z)
        if self.name == "overdispersed count":  # its variance is mean + mean²
            mean = mean * rng.exponential(size=self.n)
        if outcome.true_family == "poisson":
            y = rng.poisson(mean).astype(float)
        else:
            y = (rng.random(self.n) < mean).astype(float)
        model = {"formula": "y ~ z + x + w", "endogenous": "z", "family": outcome.fitted_family}
        data = pd.DataFrame({"y": y, "z": z, "x": x, "w": w})
        return Case(data, model | {"seed": int(rng.integers(2**63))}, repetition)

    @cached_property
    def truth(self) -> tuple[float, float]:
        """z's average marginal effect, and the structural function at `CURVE_AT`, by quadrature."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(80)
        gamma = MODELS[self.name].gamma
        family = FAMILY_OF[MODELS[self.name].true_family]
        x, eta, w = np.meshgrid(nodes, nodes, [0.0, 1.0], indexing="ij")
        share = np.einsum("i,j,k->ijk", weights, weights, [0.6, 0.4]) / (2 * np.pi)
        z, rest = self._parts(x, w, eta.clip(-8, 8))
        effect = gamma * (share * family.slope(rest + gamma * z)).sum()
        return effect, (share * family.mean(rest + gamma * CURVE_AT)).sum()


_TESTS = {"specification": "specification_rejected", "exogeneity": "exogeneity_rejected"}
_RATES: list[Column] = [
    *(("Covers", k, f"{k}_coverage", percent) for k in ("bootstrap", "analytic", "curve")),
    ("", "Warns", "warned", percent),
    *(("5% test rejects", head, key, percent) for head, key in _TESTS.items()),
    ("", "Weak", "weak", percent),
]
_OF_RATES = (
    "The curve is the mean outcome at z = 1. The exogeneity test is on data with ρ = 0. The "
    "column Weak gives how often fit warns of weak identification if the first-stage error is "
    "normal. Rates are in percent."
)


class NonlinearOutcomes:
    """Average marginal effects for binary and count outcomes, and the tests and warnings there.

    z = 0.7x + 0.5w + e as in `scenarios.py`, and the index is -0.3 + 0.4x - 0.4w + γz + ρη.
    """

    draw = staticmethod(OutcomeDesign.sample)

    def designs(self, settings: Settings) -> list[OutcomeDesign]:
        kinds = "endogenous", "exogenous", "weak"
        return [
            OutcomeDesign(name, n, kind) for kind in kinds for name in MODELS for n in settings["n"]
        ]

    def trial(self, design: OutcomeDesign, case: Case, settings: Settings) -> Record:
        if design.kind != "endogenous":
            result = case.fit(n_boot=0, checks=False)
            weak = result.first_stage["z"].strength < WEAK_IDENTIFICATION
            return {"exogeneity_rejected": result.exogeneity_test().pvalue < 0.05, "weak": weak}
        effect, level = design.truth
        out = {}
        analytic = case.fit(cov="analytic", checks=False)
        fitted, drawn = case.estimate(n_boot=settings["n_boot"], checks=False)
        for name, result in (("analytic", analytic), ("bootstrap", drawn)):
            found = result.marginal_effects("z").iloc[0]
            out[f"{name}_coverage"] = found["conf_low"] <= effect <= found["conf_high"]
        plain = case.fit(method="ols").marginal_effects("z")["estimate"][0]
        variable = Variable(fitted.design.coding, fitted.design.sample, "z")
        point = curve(fitted.estimate, fitted.covariance, variable, [CURVE_AT]).iloc[0]
        return out | {
            "bias": found["estimate"] - effect,
            "uncorrected_bias": plain - effect,
            "curve_coverage": point["conf_low"] <= level <= point["conf_high"],
            "warned": bool(model_warnings(fitted)),
            "specification_rejected": drawn.specification_test().pvalue < 0.05,
        }

    def summarise(self, design: OutcomeDesign, runs: pd.DataFrame) -> list[Record]:
        labels = {
            "design": design.name,
            "kind": design.kind,
            "n": design.n,
            "repetitions": len(runs),
        }
        means = mean_of_runs(runs)
        errors = {"mc_se": runs["bias"].sem(), "uncorrected_se": runs["uncorrected_bias"].sem()}
        return [{**labels, "effect": design.truth[0], **means, **errors}]

    def tables(self, results: Results) -> dict[str, Table]:
        frame = results["outcomes"]
        keys = ["design", "n"]
        rows = pick(frame, kind="endogenous").drop(columns=["exogeneity_rejected", "weak"])
        for kind, column in (("exogenous", "exogeneity_rejected"), ("weak", "weak")):
            rows = rows.join(pick(frame, kind=kind).set_index(keys)[column], on=keys)
        columns: list[Column] = [("", "Design", "design", str), N, ("", "Effect", "effect", number)]
        biases = {"Uncorrected": ("uncorrected_bias", "uncorrected_se"), "npCF": ("bias", "mc_se")}
        for head, (bias, se) in biases.items():
            columns += [(head, "bias", bias, number), (head, "s.e.", se, number)]
        model = "an index of −0.3 + 0.4x − 0.4w + γz + ρη, with a Γ(2) first-stage error"
        notes = [simulated(frame, model, rates=has_rates(frame))]
        notes.append(
            "The effect is z's average marginal effect, and s.e. is the bias's Monte Carlo error. "
            "The binary model is that of Mayer and Wied (2024)."
        )
        if has_rates(frame):
            columns += _RATES
            notes.append(_OF_RATES)
        else:
            notes.append(NO_RATES)
        return {
            "outcomes": from_frame("Extension: binary and count outcomes", rows, columns, notes)
        }
