"""What the experiments record about a fit, and the statistics that they compute from it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from endocf.engine.estimate import PointEstimate
from endocf.inference.covariance import Inference
from endocf.simulation import statistics
from replication.paper.designs import POSITION, TRUTH, Dgp

if TYPE_CHECKING:
    from endocf.results import Result

Record = dict[str, Any]

PARAMETERS = ("beta", "gamma")
CRITICAL = float(ndtri(0.975))
#: The codes of the findings that point to a biased estimate.
_CODES_OF_BIAS = {
    "coarseness",
    "mean",
    "spread",
    "shape",
    "specification",
    "short_levels",
    "serial_correlation",
    "unit_spread",
    "effect_spread",
}


def codes(result: Result) -> set[str]:
    """The codes of all the warnings of a fit."""
    return {finding.code for finding in result.findings}


def warns_of_bias(result: Result) -> bool:
    """Whether a check of the first stage, the panel or the specification failed."""
    return bool(codes(result) & _CODES_OF_BIAS)


def record(name: str, estimate: PointEstimate, inference: Inference | None = None) -> Record:
    """Each coefficient's estimation error and, given `inference`, its standard error."""
    numbers = {}
    for parameter, position in POSITION.items():
        numbers[f"{name}.{parameter}.error"] = estimate.params[position] - TRUTH[parameter]
    if inference is not None:
        covariance = inference.run(estimate)[0]
        for parameter, position in POSITION.items():
            numbers[f"{name}.{parameter}.se"] = np.sqrt(covariance[position, position])
    return numbers


def rejects(runs: pd.DataFrame, prefix: str, critical: float = CRITICAL) -> pd.Series:
    """Whether the 5% test rejects the true value."""
    return runs[f"{prefix}.error"].abs() > critical * runs[f"{prefix}.se"]


def performance(error: pd.Series, se: pd.Series, warned: pd.Series) -> Record:
    """Bias, standard deviation, and the rates of coverage, warnings and unwarned non-coverage."""
    covered = error.abs() <= CRITICAL * se
    found = statistics.performance(error, covered, warned)
    values = {name: value for name, (value, _) in found.items()}
    _, se_of_bias = found["bias"]
    return {
        "bias": values["bias"],
        "mc_se": se_of_bias,
        "std": values["std"],
        "coverage": values["coverage"],
        "warned": values["warned"],
        "silent_miss": (~covered & (warned == 0)).mean(),
    }


def long_rows(labels: Record, found: dict[str, tuple[float, float]]) -> list[Record]:
    """One row for each statistic, with its value and its Monte Carlo standard error."""
    return [
        {**labels, "statistic": name, "value": value, "mc_se": se}
        for name, (value, se) in found.items()
    ]


def wide_row(design: Dgp, runs: pd.DataFrame, *options: str, **values: Any) -> Record:
    """A row that names its design, with the `options` in which the designs differ."""
    varied = {name: getattr(design, name) for name in options}
    return {**design.labels, "n": design.n, **varied, "repetitions": len(runs), **values}
