"""The `endocf` command. Results go to stdout; warnings and errors go to stderr."""

import argparse
import io
import json
import math
import os
import sys
import warnings
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import endocf
from endocf.choices import CDFS, COVARIANCES, FAMILIES, FIRST_STAGES, TIES
from endocf.methods import DEFAULT, METHODS

if TYPE_CHECKING:
    from endocf.sensitivity.bounds import Bounds

# The flags that go to the reader, and those that go to `fit` as they are.
_READING = "sheet encoding delimiter decimal text max_gb"
_OPTIONS = (
    "endogenous method n_boot seed ties cdf threads cov cluster instruments heteroscedastic "
    "absorb time unit weights family offset bandwidth"
)


def _parser(clusters: int | str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="endocf", description="Correct a regression for endogeneity without instruments."
    )
    parser.add_argument("--version", action="version", version=endocf.__version__)
    fit = parser.add_subparsers(dest="command", required=True).add_parser(
        "fit",
        help="fit a model to a data file",
        epilog='example: endocf fit wages.csv "log(wage) ~ educ + exper" --endogenous educ',
        allow_abbrev=False,
    )
    add = fit.add_argument
    add("file", help="CSV or TSV (also gzipped), Excel, Stata, SPSS, SAS, Parquet or R data")
    add(
        "formula",
        help="such as 'y ~ z + x + I(x**2) + C(g)'; it is run as Python code, so use only a "
        "formula that you trust",
    )
    names: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}
    add("--endogenous", **names, help="the endogenous regressors")
    add(
        "--method",
        choices=list(METHODS),
        default=DEFAULT,
        help="the estimator; default: %(default)s",
    )
    add(
        "--n-boot",
        type=int,
        default=999,
        metavar="B",
        help="the number of bootstrap draws (default: 999; 0 gives no standard errors)",
    )
    add(
        "--seed",
        type=int,
        metavar="S",
        help="the bootstrap's seed (default: a random one, which is printed)",
    )
    add(
        "--format",
        choices=["text", "csv", "json", "latex"],
        default="text",
        help="the output's format (default: text)",
    )
    add(
        "--ties",
        choices=TIES,
        default=TIES[0],
        help="the rank of tied values; default: %(default)s",
    )
    add(
        "--cdf",
        choices=CDFS,
        default=CDFS[0],
        help="the estimate of the distribution function; default: %(default)s",
    )
    add("--threads", type=int, metavar="N", help="the number of threads (default: all cores)")

    add = fit.add_argument_group("extensions").add_argument
    add(
        "--first-stage",
        nargs="+",
        action="extend",
        metavar="STAGE",
        help=f"{', '.join(FIRST_STAGES)} (default: linear), or NAME=STAGE for each regressor",
    )
    add(
        "--family",
        choices=FAMILIES,
        default=FAMILIES[0],
        help="the model of the outcome; default: %(default)s",
    )
    add("--offset", metavar="TERM", help="for poisson, such as 'log(exposure)'")
    add(
        "--marginal-effects",
        action="store_true",
        help="add average marginal effects; in CSV they replace the coefficients",
    )
    add("--no-checks", action="store_true", help="skip the checks of the model")
    add(
        "--cov",
        choices=COVARIANCES,
        help="the kind of standard error (default: depends on the method); hac and block allow for "
        "serial correlation, and need --time",
    )
    add("--bandwidth", type=int, metavar="L", help="lags for hac, or the block length for block")
    add(
        "--cluster",
        nargs=clusters,
        action="extend",
        metavar="NAME",
        help="one column of cluster labels, or two",
    )
    add("--absorb", **names, help="columns whose levels get fixed effects; a^b combines two")
    add("--time", metavar="NAME", help="the periods or dates of a time series or a panel")
    add("--unit", metavar="NAME", help="the unit of a panel, within which lags follow --time")
    add("--weights", metavar="NAME", help="a column of sampling weights, or an expression")
    add("--instruments", **names, help="external instruments")
    add("--heteroscedastic", **names, help="the covariates that generate Lewbel's instruments")
    add(
        "--latent",
        metavar="NAME",
        help="the confounder's distribution from scipy.stats, with its shapes, as in t:5 or "
        "logistic",
    )
    add("--diagnose", action="store_true", help="add the diagnostics (text and json)")
    add("--checklist", action="store_true", help="add the published checklist (not in CSV)")
    add(
        "--report",
        metavar="FILE",
        help="also write an appendix for a paper, as .docx or .html",
    )
    add(
        "--repetitions",
        type=int,
        metavar="R",
        help="for the simulation of --report or --simulate (default: 200; with 0, the report has "
        "none)",
    )
    add(
        "--table",
        metavar="FILE",
        help="also write a publication table with OLS beside the correction, as .docx, .tex or "
        ".html; it needs the package maketables",
    )
    add(
        "--omitted-variable",
        action="store_true",
        help="add the omitted-variable analysis of OLS (text and json)",
    )
    add(
        "--strength",
        nargs="+",
        type=_share,
        metavar="K",
        help="for that analysis: the confounder's strength relative to a benchmark (default: 1)",
    )
    add(
        "--bounds",
        action="store_true",
        help="add bounds that allow the correction to have the wrong size (text and json)",
    )
    add(
        "--removed",
        nargs=2,
        type=_share,
        metavar=("LOW", "HIGH"),
        help="for the bounds: the shares of the bias that may be removed (default: 1/3 3)",
    )
    add("--benchmark", **names, help="covariates to compare the confounder with")
    add(
        "--sensitivity",
        action="store_true",
        help="vary the confounder's distribution (text and json)",
    )

    add(
        "--simulate",
        nargs="?",
        const=0.3,
        type=_share,
        metavar="CORRELATION",
        help="simulate data like these, with this correlation of the two errors (default: 0.3), to "
        "see what bias, precision and power to expect (text, json and latex)",
    )

    add = fit.add_argument_group("reading the file, where it is ambiguous").add_argument
    add("--sheet", help="a workbook's sheet, or an object in an R file")
    add("--encoding", help="the text encoding, such as cp1252")
    add("--delimiter", help="the separator of the fields, such as ';'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    add(
        "--text", **names, help="columns to keep as text, such as codes where 1.1 differs from 1.10"
    )
    add("--max-gb", type=float, metavar="GB", help="the limit on the unpacked size")
    return parser


def _share(text: str) -> float:
    try:
        return float(Fraction(text))
    except (ValueError, ArithmeticError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.5 or 1/3") from None


def _bounds_options(args: argparse.Namespace) -> dict[str, Any]:
    return {key: value for key in ("removed", "benchmark") if (value := getattr(args, key))}


def _bounds(result: "endocf.Result", args: argparse.Namespace) -> list["Bounds"]:
    return [result.bounds(endogenous=name, **_bounds_options(args)) for name in result.endogenous]


def _omitted(result: "endocf.Result", args: argparse.Namespace) -> list["endocf.OmittedVariable"]:
    names = result.endogenous or args.endogenous or [None]
    options = {"benchmark": args.benchmark, "strength": args.strength or 1}
    return [result.omitted_variable(endogenous=name, **options) for name in names]


def _omitted_json(found: "endocf.OmittedVariable") -> dict[str, Any]:
    values = {key: value for key, value in vars(found).items() if not key.startswith("_")}
    return values | {"verdict": found.verdict} | _tables_json(found)


def _tables_json(found: Any) -> dict[str, Any]:
    return {key: getattr(found, key).to_dict("records") for key in ("table", "benchmarks")}


def _bounds_json(bounds: "Bounds") -> dict[str, Any]:
    keys = "term measure estimate uncorrected conf_low conf_high removed breakdown bend verdict"
    return {key: getattr(bounds, key) for key in [*keys.split(), "warnings"]} | _tables_json(bounds)


def _with_ols(result: "endocf.Result") -> list["endocf.Result"]:
    """The fit, after the same sample's fit without a correction."""
    from endocf.diagnostics.checks import concerns

    if not METHODS[result.method].corrects:
        return [result]
    uncorrected = result._fitted.uncorrected
    return [endocf.Result(uncorrected, concerns(uncorrected)), result]


def _repetitions(args: argparse.Namespace) -> dict[str, Any]:
    return {} if args.repetitions is None else {"repetitions": args.repetitions}


def _simulation(result: "endocf.Result", args: argparse.Namespace) -> "endocf.Simulation":
    return result.simulate(args.simulate, seed=result.seed, **_repetitions(args))


def _latent(text: str) -> Any:
    from scipy import stats

    name, _, shapes = text.partition(":")
    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        raise endocf.InputError(
            f"--latent: {name!r} is not a continuous distribution in scipy.stats."
        )
    try:
        return family(*(float(shape) for shape in shapes.split(",") if shape))
    except (TypeError, ValueError):
        example = f"{name}:{family.shapes.replace(' ', '')}" if family.shapes else name
        raise endocf.InputError(f"--latent: write {example}, with numbers for shapes.") from None


def _first_stage(given: list[str]) -> str | dict[str, str]:
    if len(given) == 1 and "=" not in given[0]:
        return given[0]
    stages = {name: stage for name, _, stage in (text.rpartition("=") for text in given)}
    if "" in stages or len(stages) < len(given):
        raise endocf.InputError("--first-stage takes one stage, or NAME=STAGE once for each name.")
    return stages


def _finite(value: Any) -> Any:
    """Replace NaN and infinity by None, as JSON has neither."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _json(result: "endocf.Result", args: argparse.Namespace) -> str:
    facts = "formula method endogenous cov_type nobs n_dropped n_clusters n_boot n_singular seed"
    facts += " absorb cluster weights n_singletons n_zero_weight family event bandwidth"
    out = {name: getattr(result, name) for name in [*facts.split(), "rsquared", "warnings"]}
    out["findings"] = [vars(finding) for finding in result.findings]
    out["coefficients"] = result.tidy().to_dict("records")
    if args.marginal_effects:
        out["marginal_effects"] = result.marginal_effects().to_dict("records")
    out["first_stage"] = {
        name: {key: getattr(stage, key) for key in ("kind", "rsquared", "strength", "instrument_f")}
        for name, stage in result.first_stage.items()
    }
    if METHODS[result.method].corrects:
        out["exogeneity_test"] = vars(result._fitted.exogeneity)
    if METHODS[result.method].scored and not args.no_checks:
        test = result.specification_test()
        out["specification_test"] = vars(test) | {"directions": test.directions.to_dict("records")}
    if not args.no_checks and (other := result._fitted.under_other_model):
        effects = zip(result.endogenous, result._fitted.effects, strict=True)
        estimates = {name: effect.value(other.params) for name, effect in effects}
        out["other_story"] = {"label": other.label, "estimates": estimates}
    if result._fitted.overidentified:
        out["overidentification_test"] = vars(result.overidentification_test())
    if args.diagnose:
        found = result.diagnose()
        out["diagnostics"] = {
            "verdict": found.verdict,
            "table": found.table.reset_index().to_dict("records"),
            "findings": found.findings.to_dict("records"),
        }
    if args.checklist:
        criteria = result.checklist()
        out["checklist"] = vars(criteria) | {"table": criteria.table.to_dict("records")}
    if args.sensitivity:
        traced = [result.sensitivity(name) for name in result.endogenous]
        out["sensitivity"] = {each.term: each.table.to_dict("records") for each in traced}
    if args.omitted_variable:
        out["omitted_variable"] = {
            each.term: _omitted_json(each) for each in _omitted(result, args)
        }
    if args.bounds:
        found_bounds = map(_bounds_json, _bounds(result, args))
        out["bounds"] = dict(zip(result.endogenous, found_bounds, strict=True))
    if args.simulate is not None:
        simulation = _simulation(result, args)
        out["simulation"] = {
            "correlation": args.simulate,
            "verdict": simulation.verdict,
            "table": simulation.table.to_dict("records"),
        }
    return json.dumps(_finite(out), indent=2) + "\n"


def _fit(args: argparse.Namespace) -> "endocf.Result":
    from endocf.formula.parsing import MissingColumnError
    from endocf.readers import read_columns
    from endocf.readers.column_names import match_case, mentioned_in

    given, terms = vars(args), f"{args.formula} {args.offset or ''}"
    reading = {key: given[key] for key in _READING.split()}
    options: dict[str, Any] = {key: given[key] for key in _OPTIONS.split()} | {
        "first_stage": _first_stage(args.first_stage or [FIRST_STAGES[0]]),
        "checks": not args.no_checks,
        "latent": None if args.latent is None else _latent(args.latent),
    }
    listed = args.endogenous, args.instruments, args.heteroscedastic, args.cluster, args.absorb
    names = [
        name for option in (*listed, [args.time, args.unit, args.weights]) for name in option or []
    ]
    data = read_columns(args.file, mentioned_in([terms, *names, *(args.text or [])]), **reading)
    try:
        return endocf.fit(args.formula, match_case(data, terms, names), **options)
    except MissingColumnError:  # the advice needs the columns that were skipped
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = match_case(read_columns(args.file, None, **reading), terms, names)
        return endocf.fit(args.formula, data, **options)


def _run(args: argparse.Namespace) -> str:
    from endocf.methods.rules import require_option, unsupported

    if (args.diagnose or args.sensitivity) and args.format not in ("text", "json"):
        raise endocf.InputError("--diagnose and --sensitivity need --format text or json.")
    if args.bounds and args.format not in ("text", "json"):
        raise endocf.InputError("--bounds needs --format text or json.")
    if args.checklist and args.format == "csv":
        raise endocf.InputError("--checklist needs --format text, json or latex.")
    if args.checklist and not METHODS[args.method].normal_scores:
        raise unsupported(args.method, "--checklist", lambda method: method.normal_scores)
    if args.omitted_variable and args.format not in ("text", "json"):
        raise endocf.InputError("--omitted-variable needs --format text or json.")
    if args.simulate is not None and args.format == "csv":
        raise endocf.InputError("--simulate needs --format text, json or latex.")
    if args.repetitions is not None and args.report is None and args.simulate is None:
        raise endocf.InputError("--repetitions needs --report or --simulate.")
    if args.strength and not args.omitted_variable:
        raise endocf.InputError("--strength needs --omitted-variable.")
    unused = args.removed or (args.benchmark and not args.omitted_variable)
    if unused and not args.bounds and args.report is None:
        raise endocf.InputError(
            "--removed and --benchmark need --bounds or --report. --benchmark also works with "
            "--omitted-variable."
        )
    corrects = METHODS[args.method].corrects
    extras = {
        "--bounds": args.bounds,
        "--report": args.report,
        "--simulate": args.simulate is not None,
    }
    for flag, asked in extras.items():
        if asked and not corrects:
            raise unsupported(args.method, flag, lambda method: method.corrects)
    if args.report is not None:
        from endocf.results.report.report_file import checked_report_path

        if checked_report_path(args.report).resolve() == Path(args.file).expanduser().resolve():
            raise endocf.InputError("--report would overwrite the data file.")
    if args.table is not None:
        from endocf.results.manuscript_table import checked_table_path

        others = [Path(path).expanduser().resolve() for path in (args.file, args.report) if path]
        if checked_table_path(args.table).resolve() in others:
            raise endocf.InputError("--table would overwrite the data file or the report.")
    if args.sensitivity:
        require_option(args.method, "latent", "--sensitivity")
    if not args.endogenous and corrects:
        raise endocf.InputError("Name the endogenous regressor, as in --endogenous educ.")
    result = _fit(args)
    if args.report is not None:
        page = result.report(args.report, **_bounds_options(args), **_repetitions(args))
        print(f"endocf: wrote {page}", file=sys.stderr)
    if args.table is not None:
        print(f"endocf: wrote {endocf.save_table(_with_ols(result), args.table)}", file=sys.stderr)
    if args.format == "csv":
        from endocf.display.escaping import spreadsheet_csv

        if args.seed is None and result.n_boot:
            print(f"endocf: the seed is {result.seed}", file=sys.stderr)
        return spreadsheet_csv(
            result.marginal_effects() if args.marginal_effects else result.tidy()
        )
    if args.format == "json":
        return _json(result, args)
    tables = [result.summary()]
    if args.marginal_effects:
        from endocf.display.summaries import coefficient_table

        tables.append(coefficient_table("Average marginal effects", result.marginal_effects()))
    if args.checklist:
        tables.append(result.checklist()._as_table())
    if args.format == "latex":
        if args.simulate is not None:
            tables.append(_simulation(result, args).summary())
        return "\n".join(table.as_latex() for table in tables)
    parts: list[object] = [*tables]
    if args.omitted_variable:
        parts += _omitted(result, args)
    if args.bounds:
        parts += _bounds(result, args)
    if args.diagnose:
        parts.append(result.diagnose())
    if args.sensitivity:
        parts += [result.sensitivity(name) for name in result.endogenous]
    if args.simulate is not None:
        parts.append(_simulation(result, args))
    return "\n\n".join(map(str, parts)) + "\n"


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    print(f"endocf: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    args, left = _parser(1).parse_known_args(argv)  # `--cluster state FILE FORMULA` takes one name
    if left:
        args = _parser("+").parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", endocf.EndocfWarning)
            warnings.showwarning = _show_warning
            output = _run(args)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        sys.stdout.write(output)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader of the pipe, such as `head`, has closed it
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (endocf.InputError, OSError, MemoryError) as exception:
        print(f"endocf: error: {str(exception) or 'out of memory'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
