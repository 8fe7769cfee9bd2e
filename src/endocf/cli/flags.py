"""The flags of the `endocf` command, and their help."""

import argparse
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import endocf
from endocf.choices import CDFS, COVARIANCES, FAMILIES, FIRST_STAGES, TIES
from endocf.methods import DEFAULT, METHODS

#: The settings of a flag that takes one or more names, and that may be repeated.
_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}


def parse_flags(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse the command line. For --help, --version or a wrong flag, print a message and exit."""
    # In `--cluster state FILE FORMULA`, the flag must not take the file as a second name. So it
    # takes one name at first, and several only if that leaves some arguments unused.
    args, unused = _parser(cluster_nargs=1).parse_known_args(argv)
    if unused:
        args = _parser(cluster_nargs="+").parse_args(argv)
    return args


def _parser(cluster_nargs: int | str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="endocf", description="Correct a regression for endogeneity without instruments."
    )
    parser.add_argument("--version", action="version", version=endocf.__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser(
        "fit",
        help="fit a model to a data file",
        epilog='example: endocf fit wages.csv "log(wage) ~ educ + exper" --endogenous educ',
        allow_abbrev=False,
    )
    _add_main_flags(fit)
    extensions = fit.add_argument_group("extensions")
    _add_model_flags(extensions, cluster_nargs)
    _add_analysis_flags(extensions)
    _add_reader_flags(fit.add_argument_group("reading the file, where it is ambiguous"))
    return parser


def _add_main_flags(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument
    add("file", help="CSV or TSV (also gzipped), Excel, Stata, SPSS, SAS, Parquet or R data")
    add(
        "formula",
        help="such as 'y ~ z + x + I(x**2) + C(g)'; it is run as Python code, so use only a "
        "formula that you trust",
    )
    add("--endogenous", **_NAMES, help="the endogenous regressors")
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


def _add_model_flags(group: argparse._ArgumentGroup, cluster_nargs: int | str) -> None:
    add = group.add_argument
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
        nargs=cluster_nargs,
        action="extend",
        metavar="NAME",
        help="one column of cluster labels, or two",
    )
    add("--absorb", **_NAMES, help="columns whose levels get fixed effects; a^b combines two")
    add("--time", metavar="NAME", help="the periods or dates of a time series or a panel")
    add("--unit", metavar="NAME", help="the unit of a panel, within which lags follow --time")
    add("--weights", metavar="NAME", help="a column of sampling weights, or an expression")
    add("--instruments", **_NAMES, help="external instruments")
    add("--heteroscedastic", **_NAMES, help="the covariates that generate Lewbel's instruments")
    add(
        "--latent",
        metavar="NAME",
        help="the confounder's distribution from scipy.stats, with its shapes, as in t:5 or "
        "logistic",
    )


def _add_analysis_flags(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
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
        type=_number,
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
        type=_number,
        metavar=("LOW", "HIGH"),
        help="for the bounds: the shares of the bias that may be removed (default: 1/3 3)",
    )
    add("--benchmark", **_NAMES, help="covariates to compare the confounder with")
    add(
        "--sensitivity",
        action="store_true",
        help="vary the confounder's distribution (text and json)",
    )

    add(
        "--simulate",
        nargs="?",
        const=0.3,
        type=_number,
        metavar="CORRELATION",
        help="simulate data like these, with this correlation of the two errors (default: 0.3), to "
        "see what bias, precision and power to expect (text, json and latex)",
    )


def _add_reader_flags(group: argparse._ArgumentGroup) -> None:
    add = group.add_argument
    add("--sheet", help="a workbook's sheet, or an object in an R file")
    add("--encoding", help="the text encoding, such as cp1252")
    add("--delimiter", help="the separator of the fields, such as ';'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, '.' or ','")
    add(
        "--text",
        **_NAMES,
        help="columns to keep as text, such as codes where 1.1 differs from 1.10",
    )
    add("--max-gb", type=float, metavar="GB", help="the limit on the unpacked size")


def _number(text: str) -> float:
    """A decimal number or a fraction."""
    try:
        return float(Fraction(text))
    except (ValueError, ArithmeticError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.5 or 1/3") from None
