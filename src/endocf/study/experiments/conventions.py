"""Biases and standard deviations of Tables 1 and 2, with one unstated convention changed."""

from dataclasses import replace

import pandas as pd

from endocf.core.estimate import Estimate
from endocf.core.scores import Scoring
from endocf.methods import METHODS
from endocf.study.designs import ESTIMATORS, Dgp, Repetition, paper_designs
from endocf.study.experiments.common import (
    PARAMETERS,
    Record,
    accuracy,
    as_in_the_paper,
    long_rows,
    record,
)
from endocf.study.montecarlo import Settings

_OTHER_CDFS = {
    "gp_plain_ranks": {"gp": "rank/(n+1)"},
    "rank_over_n": {"npcf": "rank/n", "2scope": "rank/n"},
}


def _variant(design: Dgp) -> str | None:
    if design.error == "gamma_3_0.5":
        return "gamma_scale"
    return {None: None, False: "dgp1_unscaled", True: "dgp2_scaled"}[design.scale_z]


def designs(settings: Settings) -> list[Dgp]:
    paper = paper_designs()
    return [
        *(replace(design, error="gamma_3_0.5") for design in paper if design.error == "gamma_3_2"),
        *(replace(design, scale_z=design.dgp == "dgp2") for design in paper),
        *paper,
    ]


def _fits(design: Dgp) -> list[tuple[str, str]]:
    if variant := _variant(design):
        return [(variant, method) for method in ESTIMATORS]
    return [(variant, method) for variant, cdfs in _OTHER_CDFS.items() for method in cdfs]


def trial(design: Dgp, data: Repetition, settings: Settings) -> Record:
    sample = data.sample()
    out: Record = {}
    for variant, method in _fits(design):
        if variant in _OTHER_CDFS:
            out |= record(
                method, Estimate(sample, METHODS[method], Scoring(cdf=_OTHER_CDFS[variant][method]))
            )
        else:
            out |= record(method, as_in_the_paper(sample, method))
    return out


def summarise(design: Dgp, runs: pd.DataFrame) -> list[Record]:
    published_as = design.labels | {"error": design.error.replace("3_0.5", "3_2")}
    rows = []
    for variant, method in _fits(design):
        for parameter in PARAMETERS:
            statistics = accuracy(runs[f"{method}.{parameter}.error"])
            del statistics["rmse"]
            labels = {"variant": variant, **published_as, "estimator": method}
            rows += long_rows(
                labels | {"parameter": parameter, "repetitions": len(runs)}, statistics
            )
    return rows
