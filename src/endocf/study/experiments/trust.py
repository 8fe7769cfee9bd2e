"""Each estimator where assumptions fail: its bias, its coverage, and whether `fit` says so."""

from typing import Any

import numpy as np
import pandas as pd

from endocf.errors import InputError
from endocf.study.experiments.common import Record, performance
from endocf.study.montecarlo import Settings
from endocf.study.scenarios import BY_STAGE, REPORTED, Case, Scenario, at_sizes

#: The options of `fit`. All else is at its default, but for the number of draws.
ESTIMATORS: dict[str, dict[str, Any]] = BY_STAGE | {
    "2sCOPE": {"method": "2scope"},
    "2sCOPE-np": {"method": "2scope-np"},
    "JAMS": {"method": "jams"},
    "Lewbel": {"method": "lewbel"},
    "OLS": {"method": "ols"},
}
# 2sCOPE-np costs more than all the others together, so past this n it skips repetitions.
_SLOW_N, _SLOW_STEP = 1000, 5

draw = Scenario.sample


def designs(settings: Settings) -> list[Scenario]:
    return at_sizes(REPORTED, settings["n"])


def trial(design: Scenario, case: Case, settings: Settings) -> Record:
    out: Record = {}
    for name, options in ESTIMATORS.items():
        if not (settings["rivals"] or name in ("npCF, linear", f"npCF, {design.remedy}")):
            continue
        out |= {f"{name}.{key}": np.nan for key in ("refused", "error", "se", "warned")}
        if name == "2sCOPE-np" and design.n > _SLOW_N and case.repetition % _SLOW_STEP:
            continue
        try:
            result = case.fit(n_boot=settings["n_boot"], **options)
        except InputError:
            out[f"{name}.refused"] = True
            continue
        found = {"error": result.params["z"] - 1, "se": result.bse["z"], "refused": False}
        out |= {f"{name}.{key}": value for key, value in found.items()}
        out[f"{name}.warned"] = bool(result.warnings)
    return out


def summarise(design: Scenario, runs: pd.DataFrame) -> list[Record]:
    rows = []
    for name in ESTIMATORS:
        if (refused := runs.get(f"{name}.refused", pd.Series()).dropna()).empty:
            continue
        fits = runs[runs[f"{name}.refused"] == 0]
        labels = {"design": design.name, "description": design.description, "n": design.n}
        labels |= {"estimator": name, "fits_design": name == f"npCF, {design.remedy}"}
        labels |= {"repetitions": len(refused), "refused": refused.mean()}
        rows.append(labels | performance(*(fits[f"{name}.{k}"] for k in ("error", "se", "warned"))))
    return rows
