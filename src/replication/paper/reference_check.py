"""Recompute the point estimates of Table 3 with the reference implementation."""

from collections.abc import Callable
from itertools import product
from typing import Any

import pandas as pd
import statsmodels.formula.api as smf

import endocf
from endocf.choices import Ties
from endocf.errors import InputError
from replication import reference
from replication.files import pick
from replication.paper.ties import AVERAGE, TIE_RULES, estimates_under

ESTIMATORS: dict[str, Callable[..., Any]] = {
    "ols": reference.ols,
    "npcf": reference.npcf,
    "2scope": reference.two_scope,
}
#: Far above rounding error, and far below the last digit that any table prints.
TOLERANCE = 1e-8


def check(
    data: pd.DataFrame, formula: str, estimates: pd.DataFrame, *, weighted: bool
) -> pd.DataFrame:
    """Return both versions of each estimate, under both tie rules.

    Raise `InputError` if any pair differs. The paper defines no weighted estimator, so if
    `estimates` are weighted, the library's unweighted estimates are compared instead.
    """
    if weighted:
        estimates = _unweighted_estimates(data, formula)
    compared = {ties: _compare(data, formula, estimates, ties) for ties in TIE_RULES}
    for ties, rows in compared.items():
        agrees = rows["difference"] <= TOLERANCE  # false for a missing estimate, too
        wrong = rows[~agrees]
        if len(wrong):
            raise InputError(
                "The library and src/replication/reference.py give different estimates for Table "
                f"3, with {TIE_RULES[ties]}:\n{wrong.reset_index().to_string(index=False)}"
            )
    highest = compared["max"].assign(tolerance=TOLERANCE, weighted=weighted)
    return highest.join(compared["average"].add_suffix(AVERAGE)).reset_index()


def _unweighted_estimates(data: pd.DataFrame, formula: str) -> pd.DataFrame:
    fits = {("ols", "max"): endocf.fit(formula, data, method="ols", checks=False).tidy()}
    for method, ties in product(("npcf", "2scope"), TIE_RULES):
        options: dict[str, Any] = {"method": method, "ties": ties, "n_boot": 0, "checks": False}
        fits[method, ties] = endocf.fit(formula, data, "educ", **options).tidy()
    return pd.concat(fits, names=["method", "ties"]).reset_index(["method", "ties"])


def _compare(data: pd.DataFrame, formula: str, estimates: pd.DataFrame, ties: Ties) -> pd.DataFrame:
    """The library's and the reference's estimates under one tie rule, by method and term."""
    model = smf.ols(formula, data)
    design = pd.DataFrame(model.exog, columns=[name.replace(" ", "") for name in model.exog_names])
    covariates = design.drop(columns="educ")
    arrays = model.endog, covariates.to_numpy(), design["educ"].to_numpy()
    chosen = estimates_under({"estimates": estimates}, ties)
    parts = {}
    for method, estimator in ESTIMATORS.items():
        terms = [*covariates, "educ"]
        if method == "ols":
            values = estimator(*arrays)
        else:
            values = estimator(*arrays, ties)
            terms.append("rho[educ]")
        by_reference = pd.Series(values, terms)
        by_library = pick(chosen, method=method).set_index("term")["estimate"]
        by_library.index = by_library.index.str.replace(" ", "")
        parts[method] = pd.DataFrame({"library": by_library, "reference": by_reference})
    rows = pd.concat(parts, names=["method", "term"])
    return rows.assign(difference=(rows["library"] - rows["reference"]).abs())
