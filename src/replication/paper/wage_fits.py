"""Fit the wage regression to every sample that is available, under both tie rules.

These fits have no weights, because the paper has none. The sample morg8385 needs a download. If its
file is absent, its fits come from data/kept/morg8385.csv, which `make kept-table` renews.
"""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from endocf.errors import EndocfWarning, InputError
from endocf.results import Result
from replication import samples
from replication.case import Case
from replication.paper.ties import AVERAGE
from replication.samples.base import Settings

#: The options of each fit: the columns of Table 3, and npCF with our two other first stages.
FITS: dict[str, dict[str, Any]] = {
    "ols": {"method": "ols"},
    "npcf": {"method": "npcf"},
    "2scope": {"method": "2scope"},
    "flexible": {"first_stage": "flexible", "cov": "analytic"},
    "discrete": {"first_stage": "discrete", "cov": "analytic"},
}
_WITHOUT_RANKS = "ols", "discrete"
KEPT_SAMPLE = "morg8385"


def largest_change(params: pd.Series, ols: pd.Series) -> float:
    """The largest relative change from OLS in a coefficient of the covariates."""
    covariates = ols.drop(["Intercept", "educ"])
    return float((params[covariates.index] / covariates - 1).abs().max())


def _statistics(result: Result, ols: Result, schooling: pd.Series) -> dict[str, float]:
    """The numbers of one fit that depend on the tie rule."""
    found = {
        "estimate": result.params["educ"],
        "std_error": result.bse["educ"],
        "intercept": result.params["Intercept"],
        "rsquared": result.rsquared,
        "largest_change": largest_change(result.params, ols.params),
    }
    if result.method != "ols":
        found["rho"] = result.params["rho[educ]"]
        found["rho_std_error"] = result.bse["rho[educ]"]
        found["correlation"] = np.corrcoef(schooling, result.first_stage["educ"].control)[0, 1]
    return found


def fit_sample(data: pd.DataFrame, formula: str, n_boot: int, seed: int) -> pd.DataFrame:
    """A row for each entry of `FITS`. `rejected` is the result of our specification test."""
    case = Case(data, {"formula": formula, "endogenous": "educ", "n_boot": n_boot, "seed": seed})
    ols = case.fit(method="ols")
    rows = []
    for name, options in FITS.items():
        highest = case.fit(**options)
        if name in _WITHOUT_RANKS:
            average = highest
        else:
            average = case.fit(**options, ties="average", checks=False)
        row = {
            "fit": name,
            **_statistics(highest, ols, data["educ"]),
            "nobs": highest.nobs,
            "rejected": any(finding.code == "specification" for finding in highest.findings),
            "n_boot": n_boot,
            "seed": seed,
            "kept": False,
        }
        if name == "npcf":
            row["first_stage_r2"] = highest.first_stage["educ"].rsquared_adj
        for key, value in _statistics(average, ols, data["educ"]).items():
            row[key + AVERAGE] = value
        rows.append(row)
    released = ["fit", "estimate", "std_error", "nobs", "rejected", "n_boot", "seed", "kept"]
    frame = pd.DataFrame(rows)
    return frame[[*released, *sorted(frame.columns.difference(released))]]


def fit_available_samples(
    settings: Mapping[str, Settings], raw_dir: Path, kept: pd.DataFrame, n_boot: int, seed: int
) -> tuple[pd.DataFrame, dict[str, dict[str, Any]]]:
    """The fits of all samples, and a record of each sample that was tried.

    The record has the steps of the cleaning, or else the `problem` that kept the sample out. One
    unusable file does not stop the run, because the other samples do not depend on it.
    """
    fits = {}
    records: dict[str, dict[str, Any]] = {}
    for name, source in samples.SOURCES.items():
        if samples.is_available(name, settings.get(name), raw_dir):
            try:
                sample = samples.load(name, settings.get(name), raw_dir)
                fits[name] = fit_sample(sample.frame, source.formula, n_boot, seed)
            except InputError as exception:
                problem = f"The files of the sample {name} cannot be used. {exception}"
                warnings.warn(problem, EndocfWarning, stacklevel=2)
                records[name] = {"problem": problem}
            else:
                records[name] = {
                    "steps": sample.steps.to_dict("records"),
                    "notes": sample.notes,
                    "checksums": sample.checksums,
                }
        if name == KEPT_SAMPLE and name not in fits:
            fits[name] = kept.assign(kept=True)
    stacked = pd.concat(fits, names=["sample"]).reset_index("sample")
    return stacked.reset_index(drop=True), records
