"""Each estimator under both stories of the endogeneity: its bias, coverage and warnings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from endocf import theory
from endocf.errors import InputError
from endocf.inference.covariance import Inference
from endocf.methods import METHODS
from endocf.study.experiments.common import CRITICAL, Record, codes, performance
from endocf.study.montecarlo import Settings
from endocf.study.scenarios import Case
from endocf.study.stories import REPORTED, StoryDesign, at_sizes

#: The options of `fit` by method. All else is at its default, but for the number of draws.
Estimators = Mapping[str, Mapping[str, Any]]
ESTIMATORS: Estimators = {"ols": {"cov": "analytic"}} | {
    method: {} for method in ("npcf", "2scope", "gp", "additive", "moments")
}
#: The codes of the findings that are counted, by their column.
_SAID = {"weak": "weak_identification", "try_other": "story", "neither": "both_stories"}

draw = StoryDesign.sample


def designs(settings: Settings) -> list[StoryDesign]:
    return at_sizes(REPORTED, settings["n"])


def fit_each(case: Case, estimators: Estimators, n_boot: int) -> Record:
    """Fit a sample by each estimator. A method that refuses it gets no numbers."""
    out: Record = {}
    for method, options in estimators.items():
        try:
            result = case.fit(method=method, n_boot=n_boot, **options)
        except InputError:
            continue
        estimate, j = result._estimate, result._estimate.names.index("z")
        found = {"error": result.params["z"] - 1, "se": result.bse["z"], "analytic_se": np.nan}
        if estimate.has_analytic:
            found["analytic_se"] = np.sqrt(Inference("analytic").run(estimate)[0][j, j])
        found |= {"warned": bool(result.warnings), "strength": result._fitted.strength.get("z")}
        found |= {key: code in codes(result) for key, code in _SAID.items()}
        out |= {f"{method}.{key}": value for key, value in found.items()}
    return out


def trial(design: StoryDesign, case: Case, settings: Settings) -> Record:
    return fit_each(case, ESTIMATORS, settings["n_boot"])


def _limits(design: StoryDesign) -> dict[str, float]:
    """The asymptotic bias of the methods for which the theory gives one."""
    if design.limit is None:
        return {}
    share, bias = design.limit
    return {"ols": bias, "npcf": bias * theory.additive_bias(design.own, share)}


def summarise(design: StoryDesign, runs: pd.DataFrame) -> list[Record]:
    rows, limits = [], _limits(design)
    labels: Record = {"design": design.name, "description": design.description}
    labels |= {"story": design.story, "blend": design.blend, "n": design.n}
    for method in ESTIMATORS:
        columns = runs.filter(regex=rf"^{method}\.").rename(columns=lambda c: c.partition(".")[2])
        if (fits := columns.dropna(how="all")).empty:
            continue
        covered = (fits["error"].abs() <= CRITICAL * fits["analytic_se"])[
            fits["analytic_se"].notna()
        ]
        rows.append(
            labels
            | {"estimator": METHODS[method].label, "repetitions": len(fits)}
            | performance(fits["error"], fits["se"], fits["warned"])
            | {"median_bias": fits["error"].median(), "limit": limits.get(method)}
            | {"analytic_coverage": covered.mean(), **fits[[*_SAID]].mean()}
            | {"strength_95": fits["strength"].quantile(0.95)}
        )
    return rows
