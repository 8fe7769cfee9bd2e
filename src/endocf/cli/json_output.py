"""The output of the command as JSON."""

import json
import math
from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from endocf.cli.run_fit import run_bounds, run_omitted_variable, run_simulation
from endocf.methods import METHODS
from endocf.results import Result

if TYPE_CHECKING:
    from endocf import Bounds, OmittedVariable

JsonObject = dict[str, Any]

# The attributes that become keys of the output, in their order there.
_RESULT_KEYS = (
    "formula",
    "method",
    "endogenous",
    "cov_type",
    "nobs",
    "n_dropped",
    "n_clusters",
    "n_boot",
    "n_singular",
    "seed",
    "absorb",
    "cluster",
    "weights",
    "n_singletons",
    "n_zero_weight",
    "family",
    "event",
    "bandwidth",
    "rsquared",
    "warnings",
)
_FIRST_STAGE_KEYS = ("kind", "rsquared", "strength", "instrument_f")
_BOUNDS_KEYS = (
    "term",
    "measure",
    "estimate",
    "uncorrected",
    "conf_low",
    "conf_high",
    "removed",
    "breakdown",
    "bend",
    "verdict",
    "warnings",
)


def as_json(result: Result, args: Namespace) -> str:
    output = _estimates(result, args)
    output |= _checks(result, args)
    output |= _analyses(result, args)
    return json.dumps(_with_nulls(output), indent=2) + "\n"


def _estimates(result: Result, args: Namespace) -> JsonObject:
    """The description of the fit, its coefficients and its first stages."""
    output = _attributes(result, _RESULT_KEYS)
    output["findings"] = [vars(finding) for finding in result.findings]
    output["coefficients"] = _records(result.tidy())
    if args.marginal_effects:
        output["marginal_effects"] = _records(result.marginal_effects())
    output["first_stage"] = {
        name: _attributes(stage, _FIRST_STAGE_KEYS) for name, stage in result.first_stage.items()
    }
    return output


def _checks(result: Result, args: Namespace) -> JsonObject:
    """The tests that apply to the fit, and the estimates under the other confounder model."""
    fitted = result._fitted
    method = METHODS[result.method]
    output: JsonObject = {}
    if method.corrects:
        output["exogeneity_test"] = vars(fitted.exogeneity)
    if not args.no_checks:
        if method.scored:
            test = result.specification_test()
            output["specification_test"] = vars(test) | {"directions": _records(test.directions)}
        other = fitted.under_other_model
        if other is not None:
            effects = zip(result.endogenous, fitted.effects, strict=True)
            estimates = {name: effect.value(other.params) for name, effect in effects}
            output["other_story"] = {"label": other.label, "estimates": estimates}
    if fitted.overidentified:
        output["overidentification_test"] = vars(result.overidentification_test())
    return output


def _analyses(result: Result, args: Namespace) -> JsonObject:
    """The further analyses that the flags ask for."""
    output: JsonObject = {}
    if args.diagnose:
        diagnostics = result.diagnose()
        output["diagnostics"] = {
            "verdict": diagnostics.verdict,
            "table": _records(diagnostics.table.reset_index()),
            "findings": _records(diagnostics.findings),
        }
    if args.checklist:
        checklist = result.checklist()
        output["checklist"] = vars(checklist) | {"table": _records(checklist.table)}
    if args.sensitivity:
        output["sensitivity"] = {}
        for name in result.endogenous:
            sensitivity = result.sensitivity(name)
            output["sensitivity"][sensitivity.term] = _records(sensitivity.table)
    if args.omitted_variable:
        analyses = run_omitted_variable(result, args)
        output["omitted_variable"] = {each.term: _omitted_variable(each) for each in analyses}
    if args.bounds:
        all_bounds = zip(result.endogenous, run_bounds(result, args), strict=True)
        output["bounds"] = {name: _bounds(bounds) for name, bounds in all_bounds}
    if args.simulate is not None:
        simulation = run_simulation(result, args)
        output["simulation"] = {
            "correlation": args.simulate,
            "verdict": simulation.verdict,
            "table": _records(simulation.table),
        }
    return output


def _omitted_variable(analysis: "OmittedVariable") -> JsonObject:
    output = {name: value for name, value in vars(analysis).items() if not name.startswith("_")}
    output["verdict"] = analysis.verdict
    output["table"] = _records(analysis.table)
    output["benchmarks"] = _records(analysis.benchmarks)
    return output


def _bounds(bounds: "Bounds") -> JsonObject:
    output = _attributes(bounds, _BOUNDS_KEYS)
    output["table"] = _records(bounds.table)
    output["benchmarks"] = _records(bounds.benchmarks)
    return output


def _attributes(source: object, names: Sequence[str]) -> JsonObject:
    return {name: getattr(source, name) for name in names}


def _records(table: pd.DataFrame) -> list[JsonObject]:
    return table.to_dict("records")


def _with_nulls(value: object) -> object:
    """Replace NaN and infinity by None, as JSON has neither."""
    if isinstance(value, dict):
        return {key: _with_nulls(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_nulls(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
