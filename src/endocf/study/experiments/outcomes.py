"""Average marginal effects for binary and count outcomes, and the tests and warnings there."""

import pandas as pd

from endocf.design.variables import Variable
from endocf.diagnostics.checks import model_warnings
from endocf.effects.structural import curve
from endocf.inference.strength import WEAK_IDENTIFICATION
from endocf.study.experiments.common import Record
from endocf.study.montecarlo import Settings
from endocf.study.outcomes import CURVE_AT, MODELS, OutcomeDesign
from endocf.study.scenarios import Case

draw = OutcomeDesign.sample


def designs(settings: Settings) -> list[OutcomeDesign]:
    kinds = "endogenous", "exogenous", "weak"
    return [
        OutcomeDesign(name, n, kind) for kind in kinds for name in MODELS for n in settings["n"]
    ]


def trial(design: OutcomeDesign, case: Case, settings: Settings) -> Record:
    if design.kind != "endogenous":
        result = case.fit(n_boot=0, checks=False)
        weak = result.first_stage["z"].strength < WEAK_IDENTIFICATION
        return {"exogeneity_rejected": result.exogeneity_test().pvalue < 0.05, "weak": weak}
    (effect, level), out = design.truth, {}
    analytic = case.fit(cov="analytic", checks=False)
    drawn = case.fit(n_boot=settings["n_boot"], checks=False)
    for name, result in (("analytic", analytic), ("bootstrap", drawn)):
        found = result.marginal_effects("z").iloc[0]
        out[f"{name}_coverage"] = found["conf_low"] <= effect <= found["conf_high"]
    plain = case.fit(method="ols").marginal_effects("z")["estimate"][0]
    fitted = drawn._fitted
    variable = Variable(fitted.design.coding, fitted.design.sample, "z")
    point = curve(fitted.estimate, fitted.covariance, variable, [CURVE_AT]).iloc[0]
    return out | {
        "bias": found["estimate"] - effect,
        "uncorrected_bias": plain - effect,
        "curve_coverage": point["conf_low"] <= level <= point["conf_high"],
        "warned": bool(model_warnings(fitted)),
        "specification_rejected": drawn.specification_test().pvalue < 0.05,
    }


def summarise(design: OutcomeDesign, runs: pd.DataFrame) -> list[Record]:
    labels = {"design": design.name, "kind": design.kind, "n": design.n, "repetitions": len(runs)}
    means = runs.drop(columns=["design", "repetition"]).mean()
    return [{**labels, "effect": design.truth[0], **means, "mc_se": runs["bias"].sem()}]
