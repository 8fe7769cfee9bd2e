"""Whether the diagnostics notice a first-stage error whose spread depends on x, and its harm."""

import pandas as pd

from endocf.core.estimate import Estimate
from endocf.diagnostics.measures import measure
from endocf.diagnostics.stage import check_stage
from endocf.inference.covariance import Inference
from endocf.methods import METHODS
from endocf.study.designs import Dgp, Repetition
from endocf.study.experiments.common import Record, record, rejects, wide_row
from endocf.study.montecarlo import Settings


def designs(settings: Settings) -> list[Dgp]:
    return [
        Dgp("dgp1", "gamma_3_2", 1.0, 0.5, n, spread_by_x=power)
        for power in (0.0, 0.25, 0.5)
        for n in settings["n"]
    ]


def trial(design: Dgp, data: Repetition, settings: Settings) -> Record:
    estimate = Estimate(data.sample(), METHODS["npcf"])
    found = measure(estimate, 0)
    causes = check_stage(estimate, 0).causes
    flags = {f"{feature}_flagged": feature in causes for feature in ("spread", "shape")}
    ratio = {"spread_ratio": found["spread_ratio"]}
    return record("npcf", estimate, Inference("analytic")) | flags | ratio


def summarise(design: Dgp, runs: pd.DataFrame) -> list[Record]:
    found = {
        **runs[["spread_ratio", "spread_flagged", "shape_flagged"]].mean(),
        "bias": runs["npcf.gamma.error"].mean(),
        "coverage": 1 - rejects(runs, "npcf.gamma").mean(),
    }
    return [wide_row(design, runs, "spread_by_x", **found)]
