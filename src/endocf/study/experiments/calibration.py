"""What the checks measure as a fault grows, beside its harm. The thresholds come from here."""

import pandas as pd

from endocf.diagnostics.stage import check_stage, stage_numbers
from endocf.study.experiments.common import Record, performance
from endocf.study.montecarlo import Settings
from endocf.study.scenarios import CALIBRATION, Case, Scenario, at_sizes

_MEASURES = ["hidden_share", "mean_check_share", "spread_check_share", "shape_check_share"]

draw = Scenario.sample


def designs(settings: Settings) -> list[Scenario]:
    return at_sizes(CALIBRATION, settings["n"])


def trial(design: Scenario, case: Case, settings: Settings) -> Record:
    result = case.fit(cov="analytic")
    return stage_numbers(check_stage(result._estimate, 0)) | {
        "error": result.params["z"] - 1,
        "se": result.bse["z"],
        "warned": bool(result.warnings),
        "rejected": result.specification_test().pvalue < 0.05,
    }


def summarise(design: Scenario, runs: pd.DataFrame) -> list[Record]:
    labels = {"design": design.name, "n": design.n, "repetitions": len(runs)}
    found = performance(runs["error"], runs["se"], runs["warned"])
    return [{**labels, **found, **runs[[*_MEASURES, "rejected"]].mean()}]
