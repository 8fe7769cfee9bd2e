"""Corollary 3.2: size and power of the test of ρ = 0."""

import pandas as pd

from endocf.core.estimate import Estimate
from endocf.inference.hypotheses import exogeneity_test
from endocf.methods import METHODS
from endocf.study.designs import Dgp, Repetition
from endocf.study.experiments.common import Record, wide_row
from endocf.study.montecarlo import Settings

_CASES = (("constant", 0.0), ("constant", 0.25), ("constant", 0.5), ("rising", 0.0))


def designs(settings: Settings) -> list[Dgp]:
    return [
        Dgp("dgp1", "gamma_3_2", 1.0, rho, n, noise=noise)
        for noise, rho in _CASES
        for n in settings["n"]
    ]


def trial(design: Dgp, data: Repetition, settings: Settings) -> Record:
    estimate = Estimate(data.sample(), METHODS["npcf"])
    kinds = {"classical": False, "robust": True}
    return {kind: exogeneity_test(estimate, robust).pvalue < 0.05 for kind, robust in kinds.items()}


def summarise(design: Dgp, runs: pd.DataFrame) -> list[Record]:
    return [wide_row(design, runs, "noise", **runs[["classical", "robust"]].mean())]
