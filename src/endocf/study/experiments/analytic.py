"""Size and calibration of the analytic covariance."""

from dataclasses import replace

import pandas as pd

from endocf.core.estimate import Estimate
from endocf.inference.covariance import Inference
from endocf.methods import METHODS
from endocf.study.designs import ERRORS, POSITION, Dgp, Repetition
from endocf.study.experiments.common import Record, record, rejects, wide_row
from endocf.study.montecarlo import Settings


def designs(settings: Settings) -> list[Dgp]:
    cases = [Dgp("dgp1", error, 1.0, rho) for error in ERRORS for rho in (0.5, 0.9)]
    cases += [Dgp("dgp1", error, 1.0, 0.5, noise="rising") for error in ERRORS]
    cases += [Dgp("dgp1", "gamma_3_2", 1.0, 0.5, second_z=True)]
    return [replace(case, n=n) for case in cases for n in settings["n"]]


def trial(design: Dgp, data: Repetition, settings: Settings) -> Record:
    return record("npcf", Estimate(data.sample(), METHODS["npcf"]), Inference("analytic"))


def summarise(design: Dgp, runs: pd.DataFrame) -> list[Record]:
    found = {"size": rejects(runs, "npcf.gamma").mean()}
    for name in POSITION:
        found[f"se_ratio_{name}"] = (
            runs[f"npcf.{name}.se"].mean() / runs[f"npcf.{name}.error"].std()
        )
    return [wide_row(design, runs, "noise", "second_z", **found)]
