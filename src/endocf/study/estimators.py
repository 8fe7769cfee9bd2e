"""Every estimator that needs no instrument, as the studies of real data fit it."""

import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from endocf.diagnostics.concerns import about_the_model
from endocf.errors import EndocfWarning, InputError
from endocf.fitting import fit
from endocf.methods import DEFAULT, METHODS
from endocf.results import Result
from endocf.study.scenarios import BY_STAGE

_LARGE, _FEW_DRAWS = 10_000, 19  # past so many rows 2sCOPE-np would cost more than all else

#: The options of `fit`, by the estimator's name.
ESTIMATORS: dict[str, dict[str, Any]] = {"OLS": {"method": "ols", "cov": "analytic"}} | BY_STAGE
ESTIMATORS |= {
    method.label: {"method": name}
    for name, method in METHODS.items()
    if method.corrects and name not in (DEFAULT, "2sls")
}
PUBLISHED = "npCF, linear"


def fit_each(
    data: pd.DataFrame, estimators: dict[str, dict[str, Any]], **model: Any
) -> Iterator[tuple[Result | None, dict[str, Any]]]:
    """Each estimator's fit, unless it refuses, and its row of a result file.

    `model` has the arguments of `fit` that all share, with one endogenous regressor.
    """
    for name, options in estimators.items():
        if name == "2sCOPE-np" and len(data) > _LARGE:
            options = options | {"n_boot": min(model["n_boot"], _FEW_DRAWS)}
        try:
            with warnings.catch_warnings(action="ignore", category=EndocfWarning):
                result = fit(data=data, **model | options, checks=False, threads=1, progress=False)
        except InputError as exception:
            yield None, {"estimator": name, "refused": str(exception)}
            continue
        found = result.tidy().set_index("term").loc[model["endogenous"]]
        said = about_the_model(result._fitted)
        row = {"estimator": name, "n": result.nobs, **found.drop(["statistic", "p_value"])}
        row |= {"warned": bool(said), "warnings": " ".join(map(str, said)), "refused": None}
        if result._estimate.method.corrects:
            bounds = result.bounds()
            row |= {"bounds_low": bounds.conf_low, "bounds_high": bounds.conf_high}
            row["correction_se"] = bounds._analysis.paired.correction[1]
        yield result, row
