"""A longer run of the rejection rates that are furthest from the published ones."""

import numpy as np
import pandas as pd

from endocf.core.estimate import Estimate
from endocf.methods import METHODS
from endocf.study.designs import POSITION, Dgp, Repetition
from endocf.study.experiments.common import (
    CRITICAL,
    Record,
    mean_with_se,
    paper_rejects,
    paper_trial,
    wide_row,
)
from endocf.study.montecarlo import Settings

_ENTRIES = {
    Dgp("dgp1", "gamma_3_2", 1.0, 0.5): ("2scope", "gamma"),
    Dgp("dgp1", "gamma_3_2", 1.0, 0.9): ("2scope", "gamma"),
    Dgp("dgp2", "gamma_1_1", 0.0, 0.5): ("ols", "beta"),
    Dgp("dgp2", "gamma_3_2", 0.0, 0.5): ("ols", "beta"),
    Dgp("dgp2", "gamma_3_2", 0.5, 0.5): ("2scope", "beta"),
}


def designs(settings: Settings) -> list[Dgp]:
    return list(_ENTRIES)


def trial(design: Dgp, data: Repetition, settings: Settings) -> Record:
    (method, parameter), sample = _ENTRIES[design], data.sample()
    out = paper_trial(sample, [method], settings["n_boot"], data.seed)
    if method == "ols":  # the same test with the error variance taken to be 1
        ols = Estimate(sample, METHODS["ols"])
        row = ols.regression.to_terms[POSITION[parameter]]
        unit_se = np.sqrt(row @ ols.bread @ row)
        out["unit_variance"] = abs(out[f"ols.{parameter}.error"]) > CRITICAL * unit_se
    return out


def summarise(design: Dgp, runs: pd.DataFrame) -> list[Record]:
    method, parameter = _ENTRIES[design]
    value, se = mean_with_se(paper_rejects(design, runs, method, parameter))
    entry = {"estimator": method, "parameter": parameter, "statistic": "size"}
    unit = runs["unit_variance"].mean()
    return [wide_row(design, runs, **entry, value=value, mc_se=se, unit_variance=unit)]
