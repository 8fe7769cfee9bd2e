"""Whether the bootstrap over units covers in a short panel, and what dummies give there."""

from dataclasses import asdict

import pandas as pd

from endocf.study.experiments.common import CRITICAL, Record
from endocf.study.montecarlo import Settings
from endocf.study.panels import REPORTED_LAWS, PanelDesign
from endocf.study.scenarios import Case

_WITH_DUMMIES = 10  # they are slow, so only every tenth repetition has them

draw = PanelDesign.sample


def designs(settings: Settings) -> list[PanelDesign]:
    return [PanelDesign(law, 5, n) for n in settings["n"] for law in REPORTED_LAWS]


def trial(design: PanelDesign, case: Case, settings: Settings) -> Record:
    result = case.fit(n_boot=settings["n_boot"], checks=False)
    out = {"error": result.params["z"] - 1, "se": result.bse["z"], "dummies": float("nan")}
    if case.repetition % _WITH_DUMMIES == 0:
        plain = {"absorb": None, "time": None, "n_boot": 0, "checks": False}
        out["dummies"] = case.fit(formula="y ~ z + x + C(unit)", **plain).params["z"] - 1
    return out


def summarise(design: PanelDesign, runs: pd.DataFrame) -> list[Record]:
    found = {
        "bias": runs["error"].mean(),
        "std": runs["error"].std(),
        "mean_se": runs["se"].mean(),
        "coverage": (runs["error"].abs() <= CRITICAL * runs["se"]).mean(),
        "dummies_bias": runs["dummies"].mean(),
    }
    return [{**asdict(design), "repetitions": len(runs), **found}]
