"""Bias under a skewed latent error, with the default scores and with the right ones."""

from functools import cache

import pandas as pd

from endocf.core.estimate import Estimate
from endocf.core.scores import LatentQuantile, Scoring
from endocf.inference.covariance import Inference
from endocf.methods import METHODS
from endocf.study.designs import Dgp, Repetition
from endocf.study.experiments.common import Record, mean_with_se, record, rejects, wide_row
from endocf.study.montecarlo import Settings


def designs(settings: Settings) -> list[Dgp]:
    return [
        Dgp("dgp1", "gamma_2_1", 1.0, 0.5, n, latent_skewness=skewness)
        for skewness in (-1.0, 0.5)
        for n in settings["n"]
    ]


@cache
def _right_scoring(skewness: float) -> Scoring:
    from scipy import stats

    return Scoring(quantile=LatentQuantile(stats.pearson3(skewness)))


def trial(design: Dgp, data: Repetition, settings: Settings) -> Record:
    sample = data.sample()
    out: Record = {}
    for name, scoring in (
        ("default", Scoring()),
        ("right", _right_scoring(design.latent_skewness)),
    ):
        out |= record(name, Estimate(sample, METHODS["npcf"], scoring), Inference("analytic"))
    return out


def summarise(design: Dgp, runs: pd.DataFrame) -> list[Record]:
    found = {}
    for name in ("default", "right"):
        found[f"{name}_bias"], found[f"{name}_mc_se"] = mean_with_se(runs[f"{name}.gamma.error"])
        found[f"{name}_coverage"] = 1 - rejects(runs, f"{name}.gamma").mean()
    return [wide_row(design, runs, "latent_skewness", **found)]
