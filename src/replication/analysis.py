"""Fit a data set by OLS and four corrections: the wage sample, or a file of the user's."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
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
#: The methods for the additive model. They use no ranks, and are stored under the default tie rule.
_ADDITIVE_METHODS = "additive", "moments"
#: The attributes of `Bounds` that become columns of the table of bounds.
_BOUNDS_COLUMNS = (
    "term",
    "measure",
    "uncorrected",
    "estimate",
    "conf_low",
    "conf_high",
    "breakdown",
    "bend",
)

#: What `Case.estimate` returns, by the method and the tie rule.
Fits = dict[tuple[str, str], tuple[FittedModel, Result]]


def analyse(
    data: pd.DataFrame, about: Mapping[str, Any], benchmark: Sequence[str] = (), **options: Any
) -> dict[str, Any]:
    """Fit a data set by each method, and give the tables of its report by name.

    `about` has the sample's label and notes. `options` go to `fit`, the formula among them.

    `benchmark` names the covariates that the bounds of npCF are benchmarked on.
    """
    case = Case(data, options)
    fits, refusals = _fit_each_method(case)
    results = {key: result for key, (_, result) in fits.items()}
    first_stages = [_first_stage(case, stage) for stage in FIRST_STAGES]
    fitted, npcf = fits["npcf", "max"]
    with warnings.catch_warnings(action="ignore", category=EndocfWarning):  # the verdict has them
        bounds, bounds_verdict = _bounds(results, benchmark)

    for_sensitivity = npcf
    if npcf.absorb:  # each distribution of the sensitivity analysis needs a slow bootstrap
        for_sensitivity = case.fit(n_boot=min(npcf.n_boot, _PANEL_DRAWS))

    facts = _facts(fits)
    model_warnings = _model_warnings(results.values())
    facts["model_warnings"] = [text for text in facts["warnings"] if text in model_warnings]
    diagnostics = npcf.diagnose()
    tidy_tables = {key: result.tidy() for key, result in results.items()}
    estimates = pd.concat(tidy_tables, names=["method", "ties"])
    return {
        "estimates": estimates.reset_index(["method", "ties"]),
        "facts": {**about, **facts, "refusals": refusals, "bounds": bounds_verdict},
        "bounds": bounds,
        "first_stages": pd.concat(first_stages, ignore_index=True),
        "histograms": _histograms(fitted),
        "diagnostics": diagnostics.findings,
        "diagnostic_plots": plot_data(fitted, 0),
        "sensitivity": for_sensitivity.sensitivity().table,
    }


def _fit_each_method(case: Case) -> tuple[Fits, list[str]]:
    """The fits, and a sentence for each method that refused the data."""
    fits: Fits = {("ols", "max"): case.estimate(method="ols")}
    _, ols = fits["ols", "max"]
    for method, ties in _corrections(ols):
        fits[method, ties] = case.estimate(method=method, ties=ties)
    refusals = []
    for method in _ADDITIVE_METHODS:
        try:
            fits[method, "max"] = case.estimate(method=method)
        except InputError as exception:
            refusals.append(f"The {method} method is left out. {exception}")
    return fits, refusals


def _model_warnings(results: Iterable[Result]) -> set[str]:
    """The texts of the findings whose category is `ModelWarning`."""
    texts = set()
    for result in results:
        for finding in result.findings:
            if TOPICS[finding.code].category is ModelWarning:
                texts.add(finding.text)
    return texts


def _bounds(
    results: Mapping[tuple[str, str], Result], benchmark: Sequence[str]
) -> tuple[pd.DataFrame, str]:
    """The bounds of each correction, and the verdict on those of npCF's first regressor.

    That regressor comes first, and only its bounds use the benchmark.
    """
    rows = []
    verdicts: list[str] = []
    for (method, ties), result in results.items():
        if method == "ols" or ties != "max":
            continue
        for name in result.endogenous:
            is_first = not verdicts
            try:
                bounds = result.bounds(endogenous=name, benchmark=benchmark if is_first else None)
            except InputError as exception:
                if benchmark and is_first:
                    raise
                verdicts.append(str(exception))
                continue
            values = [getattr(bounds, column) for column in _BOUNDS_COLUMNS]
            rows.append([method, *values])
            verdicts.append(bounds.verdict)
    return pd.DataFrame(rows, columns=["method", *_BOUNDS_COLUMNS]), verdicts[0]


def _corrections(ols: Result) -> list[tuple[str, str]]:
    """The methods and tie rules that the data allow."""
    if ols.absorb:
        return [("npcf", "max")]
    needs_analytic = len(ols.cluster) == 2 or ols.cov_type == "hac"
    methods = ["npcf"] if needs_analytic else ["npcf", "2scope"]
    return list(product(methods, TIES))


def _first_stage(case: Case, stage: str) -> pd.DataFrame:
    """npCF's table rows for the endogenous regressors, or the reason why the fit was refused."""
    default_cov = None if case.model.get("absorb") else "analytic"
    try:
        result = case.fit(first_stage=stage, cov=case.model.get("cov", default_cov))
    except InputError as exception:
        return pd.DataFrame({"first_stage": [stage], "concerns": [f"Refused: {exception}"]})
    diagnostics = result.diagnose()
    failed = diagnostics.findings[diagnostics.findings["status"] == "concern"]
    checks_by_term = failed.groupby("term")["check"].agg(", ".join)
    rows = diagnostics.table[["estimate", "std_error", "ols_estimate", "specification_p"]]
    concerns = checks_by_term.reindex(rows.index, fill_value="none").str.lower()
    return rows.assign(concerns=concerns, first_stage=stage).reset_index()


def _facts(fits: Fits) -> dict[str, Any]:
    """The single numbers and the sentences that the documents quote."""
    fitted, npcf = fits["npcf", "max"]
    kinds_of_errors = {}
    all_warnings: list[str] = []
    for (method, ties), (model, result) in fits.items():
        all_warnings += result.warnings
        if ties == "max":
            kinds_of_errors[method] = standard_errors(model)
    facts = {
        "formula": npcf.formula,
        "endogenous": npcf.endogenous,
        "nobs": npcf.nobs,
        "n_boot": npcf.n_boot,
        "design": sample_notes(fitted),
        "standard_errors": kinds_of_errors,
        "warnings": list(dict.fromkeys(all_warnings)),  # each only once
        "first_stage_r2": npcf.first_stage[npcf.endogenous[0]].rsquared_adj,
        **_facts_of_tie_rule(fits, "max"),
        "remark_2": _remark_2(fitted),
        "classical_over_own_se": _classical_over_own_se(fitted, npcf),
    }
    if ("npcf", "average") in fits:
        facts["average_ranks"] = _facts_of_tie_rule(fits, "average")
    return facts


def _facts_of_tie_rule(fits: Fits, ties: str) -> dict[str, Any]:
    """Each method's R², the correlation of z with its control function, and the exogeneity test."""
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
    """Estimate γ by instrumental variables, in two versions of the paper's Remark 2.

    As printed, the instruments have η̂ partialled out of z alone. In the other version, it is
    partialled out of every regressor.
    """
    estimate = npcf.estimate
    cells = estimate.sample.cells
    layout = estimate.sample.layout
    n_exogenous = len(layout.exogenous)
    # Each of these arrays has one row for each observation.
    regressors = cells.expand(estimate.regressors[: layout.n_regressors]).T
    controls = cells.expand(estimate.controls).T
    endogenous = cells.expand(cells.values[list(layout.regressors[n_exogenous:])]).T
    exogenous = regressors[:, :n_exogenous]

    def partial_out_controls(columns: np.ndarray) -> np.ndarray:
        return columns - controls @ np.linalg.lstsq(controls, columns, rcond=None)[0]

    def gamma(exogenous_instruments: np.ndarray) -> float:
        instruments = np.hstack([exogenous_instruments, partial_out_controls(endogenous)])
        solution = np.linalg.solve(instruments.T @ regressors, instruments.T @ cells.y)
        return float(estimate.sample.basis.to_regressors[layout.endogenous[0]] @ solution)

    return {"printed": gamma(exogenous), "all_purged": gamma(partial_out_controls(exogenous))}


def _histograms(npcf: FittedModel) -> pd.DataFrame:
    """The histograms of each endogenous regressor and of its first-stage residual."""
    basis = npcf.design.sample.basis
    parts = {}
    for which, name in enumerate(basis.layout.endogenous_names):
        parts[name, "regressor"] = histogram(basis.endogenous[which], basis.weight)
        parts[name, "residual"] = histogram(basis.residuals[which], basis.weight)
    return pd.concat(parts, names=["term", "kind"]).reset_index(["term", "kind"])


def read_study(study: Mapping[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The data of an entry of the config's `studies`, and the arguments of `analyse` for them."""
    options = {key: value for key, value in study.items() if key not in ("file", "read", "label")}
    data = read_data(study["file"], **study.get("read", {}))
    columns: list[Any] = []
    for key in ("cluster", "absorb", "time", "unit", "weights"):
        value = study.get(key)
        if isinstance(value, list):
            columns += value
        else:
            columns.append(value)
    return match_case(data, study["formula"], columns), options


def check_model(data: pd.DataFrame, options: Mapping[str, Any]) -> None:
    """Raise at once the `InputError` that `analyse` would raise for a wrong formula or column."""
    model = {key: value for key, value in options.items() if key not in ("benchmark", "n_boot")}
    benchmark = options.get("benchmark")
    n_boot = 19 if benchmark else 0  # the bounds need a few draws
    result = fit(data=data, **model, n_boot=n_boot, seed=0, checks=False)
    if benchmark:
        result.bounds(endogenous=result.endogenous[0], benchmark=benchmark)
