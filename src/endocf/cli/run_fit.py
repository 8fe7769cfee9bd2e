"""Read the data file, fit the model, and run the analyses that the flags ask for."""

import sys
import warnings
from argparse import Namespace
from typing import TYPE_CHECKING, Any

import endocf
from endocf.choices import FIRST_STAGES
from endocf.errors import InputError
from endocf.formula.parsing import MissingColumnError
from endocf.methods import METHODS
from endocf.readers import read_columns
from endocf.readers.column_names import match_case, mentioned_in

if TYPE_CHECKING:
    from endocf import Bounds, OmittedVariable, Result, Simulation

#: The flags that go to the reader unchanged.
_READER_FLAGS = ("sheet", "encoding", "delimiter", "decimal", "text", "max_gb")
#: The flags that go to `fit` unchanged.
_FIT_FLAGS = (
    "endogenous",
    "method",
    "n_boot",
    "seed",
    "ties",
    "cdf",
    "threads",
    "cov",
    "cluster",
    "instruments",
    "heteroscedastic",
    "absorb",
    "time",
    "unit",
    "weights",
    "family",
    "offset",
    "bandwidth",
)


def fit_file(args: Namespace) -> "Result":
    """Fit the model. Only the columns that the formula and the flags mention are read."""
    reader_options = {name: getattr(args, name) for name in _READER_FLAGS}
    fit_options = _fit_options(args)
    terms = f"{args.formula} {args.offset or ''}"
    names = _names_in_flags(args)
    text_columns = args.text or []
    data = read_columns(args.file, mentioned_in([terms, *names, *text_columns]), **reader_options)
    try:
        return endocf.fit(args.formula, match_case(data, terms, names), **fit_options)
    except MissingColumnError:
        # Try again with all columns, so that the error can suggest one that was not read.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = match_case(read_columns(args.file, None, **reader_options), terms, names)
        return endocf.fit(args.formula, data, **fit_options)


def _fit_options(args: Namespace) -> dict[str, Any]:
    options = {name: getattr(args, name) for name in _FIT_FLAGS}
    options["first_stage"] = _first_stage(args.first_stage)
    options["checks"] = not args.no_checks
    if args.latent is not None:
        options["latent"] = _latent_distribution(args.latent)
    return options


def _names_in_flags(args: Namespace) -> list[str]:
    """The columns and expressions that the flags name, apart from the formula and the offset."""
    names = []
    for several in (
        args.endogenous,
        args.instruments,
        args.heteroscedastic,
        args.cluster,
        args.absorb,
    ):
        if several is not None:
            names += several
    for single in (args.time, args.unit, args.weights):
        if single is not None:
            names.append(single)
    return names


def _first_stage(given: list[str] | None) -> str | dict[str, str]:
    """The value of --first-stage: one stage for all regressors, or a stage for each name."""
    if not given:
        return FIRST_STAGES[0]
    if len(given) == 1 and "=" not in given[0]:
        return given[0]
    stages = {}
    for text in given:
        name, _, stage = text.rpartition("=")
        if not name or name in stages:
            raise InputError("--first-stage takes one stage, or NAME=STAGE once for each name.")
        stages[name] = stage
    return stages


def _latent_distribution(text: str) -> Any:
    """The distribution of scipy.stats that a text such as "t:5" describes."""
    from scipy import stats

    name, _, shapes = text.partition(":")
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        raise InputError(f"--latent: {name!r} is not a continuous distribution in scipy.stats.")
    try:
        parameters = [float(shape) for shape in shapes.split(",") if shape]
        return family(*parameters)
    except (TypeError, ValueError):
        example = name
        if family.shapes:
            example += ":" + family.shapes.replace(" ", "")
        raise InputError(f"--latent: write {example}, with numbers for shapes.") from None


def write_files(result: "Result", args: Namespace) -> None:
    """Write the files of --report and --table."""
    if args.report is not None:
        options = _given_options(args, "removed", "benchmark", "repetitions")
        path = result.report(args.report, **options)
        print(f"endocf: wrote {path}", file=sys.stderr)
    if args.table is not None:
        path = endocf.save_table(_with_uncorrected(result), args.table)
        print(f"endocf: wrote {path}", file=sys.stderr)


def _with_uncorrected(result: "Result") -> list["Result"]:
    """The fit of the same sample without a correction, and then the fit itself."""
    from endocf.diagnostics.checks import concerns

    if not METHODS[result.method].corrects:
        return [result]
    uncorrected = result._fitted.uncorrected
    return [endocf.Result(uncorrected, concerns(uncorrected)), result]


def run_bounds(result: "Result", args: Namespace) -> list["Bounds"]:
    """The bounds for each endogenous regressor."""
    options = _given_options(args, "removed", "benchmark")
    return [result.bounds(endogenous=name, **options) for name in result.endogenous]


def run_omitted_variable(result: "Result", args: Namespace) -> list["OmittedVariable"]:
    """The analysis for each endogenous regressor, or for the first regressor if none is named."""
    options = _given_options(args, "benchmark", "strength")
    names = result.endogenous or args.endogenous  # an OLS result lists no endogenous regressors
    if not names:
        return [result.omitted_variable(**options)]
    return [result.omitted_variable(endogenous=name, **options) for name in names]


def run_simulation(result: "Result", args: Namespace) -> "Simulation":
    options = _given_options(args, "repetitions")
    return result.simulate(args.simulate, seed=result.seed, **options)


def _given_options(args: Namespace, *names: str) -> dict[str, Any]:
    """Those of these flags that the user gave. For the others the library's defaults apply."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}
