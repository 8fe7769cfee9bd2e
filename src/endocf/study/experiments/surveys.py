"""npCF with sampling weights and with two-way clusters, beside fits that ignore them."""

from typing import Any

import pandas as pd

from endocf.study.experiments.common import Record, performance, warns_of_bias
from endocf.study.montecarlo import Settings
from endocf.study.panels import SurveyDesign
from endocf.study.scenarios import Case

_FITS: dict[str, dict[str, dict[str, Any]]] = {
    "informative": {
        "unweighted": {"weights": None, "cov": "analytic"},
        "weighted, bootstrap": {},
        "weighted, analytic": {"cov": "analytic"},
    },
    "two-way": {"by firm": {"cluster": "firm", "cov": "analytic"}, "by firm and year": {}},
}

draw = SurveyDesign.sample


def designs(settings: Settings) -> list[SurveyDesign]:
    return [SurveyDesign(name, n) for name in _FITS for n in settings["n"]]


def trial(design: SurveyDesign, case: Case, settings: Settings) -> Record:
    out: Record = {}
    for name, options in _FITS[design.name].items():
        result = case.fit(n_boot=settings["n_boot"], **options)
        out[f"{name}.error"], out[f"{name}.se"] = result.params["z"] - 1, result.bse["z"]
        out[f"{name}.warned"] = warns_of_bias(result)
    return out


def summarise(design: SurveyDesign, runs: pd.DataFrame) -> list[Record]:
    return [
        {"design": design.name, "n": design.n, "fit": name, "repetitions": len(runs)}
        | performance(*(runs[f"{name}.{key}"] for key in ("error", "se", "warned")))
        for name in _FITS[design.name]
    ]
