"""How often the checks warn, and the specification test rejects, where the model holds."""

import pandas as pd

from endocf.diagnostics.checks import model_warnings
from endocf.study.experiments.common import Record
from endocf.study.montecarlo import Settings
from endocf.study.scenarios import VALID, Case, Scenario, at_sizes

draw = Scenario.sample


def designs(settings: Settings) -> list[Scenario]:
    return at_sizes(VALID, settings["n"])


def trial(design: Scenario, case: Case, settings: Settings) -> Record:
    result = case.fit(n_boot=0, checks=False)
    rejected = result.specification_test().pvalue < 0.05
    return {"warned": bool(model_warnings(result._fitted)), "rejected": rejected}


def summarise(design: Scenario, runs: pd.DataFrame) -> list[Record]:
    labels = {"design": design.name, "description": design.description, "n": design.n}
    return [{**labels, "repetitions": len(runs), **runs[["warned", "rejected"]].mean()}]
