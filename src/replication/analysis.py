"""Fit a data set by OLS and four corrections: the wage sample, or a file of the user's."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from endocf.choices import FIRST_STAGES, TIES
from endocf.diagnostics.diagnostic_plots import histogram, plot_data
from endocf.display.summaries import sample_notes, standard_errors
from endocf.errors import EndocfWarning, InputError, ModelWarning
from endocf.findings import TOPICS
from endocf.fitting import fit
from endocf.inference.analytic import classical_covariance
from endocf.inference.fitted import FittedModel
from endocf.readers import read_data
from endocf.readers.column_names import match_case
from endocf.results import Result
from replication.case import Case

_PANEL_DRAWS = 49
_FOR_A_SUM = "additive", "moments"  # they use no ranks, and are stored under the default tie rule


def analyse(
    data: pd.DataFrame, about: Mapping[str, Any], benchmark: Sequence[str] = (), **options: Any
) -> dict[str, Any]:
    """Fit a data set by each method, and give the tables of its report by name.

    `about` has the sample's label and notes. `options` go to `fit`, the formula among them.

    `benchmark` names the covariates that the bounds of npCF are benchmarked on.
    """
    refusals, case = [], Case(data, options)
    both = {("ols", "max"): case.estimate(method="ols")}
    for method, ties in _corrections(both["ols", "max"][1]):
        both[method, ties] = case.estimate(method=method, ties=ties)
    for method in _FOR_A_SUM:
        try:
            both[method, "max"] = case.estimate(method=method)
        except InputError as exception:
            refusals.append(f"The {method} method is left out. {exception}")
    fits = {key: result for key, (_, result) in both.items()}
    stages = [_first_stage(case, stage) for stage in FIRST_STAGES]
    fitted, npcf = both["npcf", "max"]
    with warnings.catch_warnings(action="ignore", category=EndocfWarning):  # the verdict has them
        bounds, in_words = _bounds(fits, benchmark)
    traced = npcf
    if npcf.absorb:  # each distribution of the sensitivity analysis needs a slow bootstrap
        traced = case.fit(n_boot=min(npcf.n_boot, _PANEL_DRAWS))
    findings = (finding for result in fits.values() for finding in result.findings)
    of_model = {each.text for each in findings if TOPICS[each.code].category is ModelWarning}
    facts = _facts(both)
    facts["model_warnings"] = [text for text in facts["warnings"] if text in of_model]
    diagnostics = npcf.diagnose()
    estimates = pd.concat(
        {key: result.tidy() for key, result in fits.items()}, names=["method", "ties"]
    )
    return {
        "estimates": estimates.reset_index(["method", "ties"]),
        "facts": {**about, **facts, "refusals": refusals, "bounds": in_words},
        "bounds": bounds,
        "first_stages": pd.concat(stages, ignore_index=True),
        "histograms": _histograms(fitted),
        "diagnostics": diagnostics.findings,
        "diagnostic_plots": plot_data(fitted, 0),
        "sensitivity": traced.sensitivity().table,
    }


def _bounds(
    fits: Mapping[tuple[str, str], Result], benchmark: Sequence[str]
) -> tuple[pd.DataFrame, str]:
    """The bounds of each correction, and the verdict on those of npCF's first regressor."""
    keys = "term measure uncorrected estimate conf_low conf_high breakdown bend"
    rows, verdicts = [], list[str]()
    for (method, ties), result in fits.items():
        for name in result.endogenous if method != "ols" and ties == "max" else ():
            try:
                found = result.bounds(endogenous=name, benchmark=None if verdicts else benchmark)
            except InputError as exception:
                if benchmark and not verdicts:
                    raise
                verdicts.append(str(exception))
                continue
            rows.append([method, *(getattr(found, key) for key in keys.split())])
            verdicts.append(found.verdict)
    return pd.DataFrame(rows, columns=["method", *keys.split()]), verdicts[0]


def _corrections(ols: Result) -> list[tuple[str, str]]:
    """The methods and tie rules that the data allow."""
    if ols.absorb:
        return [("npcf", "max")]
    needs_analytic = len(ols.cluster) == 2 or ols.cov_type == "hac"
    return [*product(["npcf"] if needs_analytic else ["npcf", "2scope"], TIES)]


def _first_stage(case: Case, stage: str) -> pd.DataFrame:
    """npCF's table rows for the endogenous regressors, or the reason why the fit was refused."""
    try:
        cov = case.model.get("cov", None if case.model.get("absorb") else "analytic")
        result = case.fit(first_stage=stage, cov=cov)
    except InputError as exception:
        return pd.DataFrame({"first_stage": [stage], "concerns": [f"Refused: {exception}"]})
    found = result.diagnose()
    failed = found.findings[found.findings["status"] == "concern"].groupby("term")["check"]
    rows = found.table[["estimate", "std_error", "ols_estimate", "specification_p"]]
    concerns = failed.agg(", ".join).reindex(rows.index, fill_value="none").str.lower()
    return rows.assign(concerns=concerns, first_stage=stage).reset_index()


def _facts(fits: Mapping[tuple[str, str], tuple[FittedModel, Result]]) -> dict[str, Any]:
    fitted, npcf = fits["npcf", "max"]
    facts = {
        "formula": npcf.formula,
        "endogenous": npcf.endogenous,
        "nobs": npcf.nobs,
        "n_boot": npcf.n_boot,
        "design": sample_notes(fitted),
        "standard_errors": {m: standard_errors(fits[m, "max"][0]) for m, _ in fits},
        "warnings": list(
            dict.fromkeys(text for _, result in fits.values() for text in result.warnings)
        ),
        "first_stage_r2": npcf.first_stage[npcf.endogenous[0]].rsquared_adj,
        **_facts_of_tie_rule(fits, "max"),
        "remark_2": _remark_2(fitted),
        "classical_over_own_se": _classical_over_own_se(fitted, npcf),
    }
    if ("npcf", "average") in fits:
        facts["average_ranks"] = _facts_of_tie_rule(fits, "average")
    return facts


def _facts_of_tie_rule(
    fits: Mapping[tuple[str, str], tuple[FittedModel, Result]], ties: str
) -> dict[str, Any]:
    fitted, npcf = fits["npcf", ties]
    sample = fitted.design.sample
    z = sample.cells.unsort(sample.cells.expand(sample.basis.endogenous[0]))
    control = npcf.first_stage[npcf.endogenous[0]].control
    rsquared = {}
    for method, _ in fits:
        model, _ = fits.get((method, ties), fits[method, "max"])  # some methods use no ranks
        rsquared[method] = model.rsquared
    return {
        "rsquared": rsquared,
        "correlation": float(np.corrcoef(z, control)[0, 1]),
        "exogeneity_p": npcf.exogeneity_test().pvalue,
    }


def _classical_over_own_se(fitted: FittedModel, npcf: Result) -> list[float]:
    """For each term, the standard error that treats η̂ as data, divided by the fit's own."""
    ratios = np.sqrt(np.diag(classical_covariance(fitted.estimate))) / npcf.bse
    return ratios.dropna().tolist()


def _remark_2(npcf: FittedModel) -> dict[str, float]:
    """Estimate γ by IV, with η̂ partialled out of z alone, as printed, and of every regressor."""
    estimate = npcf.estimate
    cells, layout = estimate.sample.cells, estimate.sample.layout
    regressors = cells.expand(estimate.regressors[: layout.n_regressors]).T
    controls, k = cells.expand(estimate.controls).T, len(layout.exogenous)
    raw = cells.expand(cells.values[list(layout.regressors[k:])]).T

    def purged(columns: np.ndarray) -> np.ndarray:
        return columns - controls @ np.linalg.lstsq(controls, columns, rcond=None)[0]

    def gamma(exogenous: np.ndarray) -> float:
        instruments = np.hstack([exogenous, purged(raw)])
        solution = np.linalg.solve(instruments.T @ regressors, instruments.T @ cells.y)
        return float(estimate.sample.basis.to_regressors[layout.endogenous[0]] @ solution)

    return {"printed": gamma(regressors[:, :k]), "all_purged": gamma(purged(regressors[:, :k]))}


def _histograms(npcf: FittedModel) -> pd.DataFrame:
    basis = npcf.design.sample.basis
    parts = {
        (name, kind): histogram(values[which], basis.weight)
        for which, name in enumerate(basis.layout.endogenous_names)
        for kind, values in (("regressor", basis.endogenous), ("residual", basis.residuals))
    }
    return pd.concat(parts, names=["term", "kind"]).reset_index(["term", "kind"])


def read_study(study: Mapping[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The data of an entry of the config's `studies`, and the arguments of `analyse` for them."""
    options = {key: value for key, value in study.items() if key not in ("file", "read", "label")}
    data = read_data(study["file"], **study.get("read", {}))
    named = [study.get(key) for key in ("cluster", "absorb", "time", "unit", "weights")]
    names = [name for each in named for name in (each if isinstance(each, list) else [each])]
    return match_case(data, study["formula"], names), options


def check_model(data: pd.DataFrame, options: Mapping[str, Any]) -> None:
    """Raise at once the `InputError` that `analyse` would raise for a wrong formula or column."""
    model = {key: value for key, value in options.items() if key not in ("benchmark", "n_boot")}
    benchmark = options.get("benchmark")
    result = fit(data=data, **model, n_boot=19 if benchmark else 0, seed=0, checks=False)
    if benchmark:
        result.bounds(endogenous=result.endogenous[0], benchmark=benchmark)
