"""Refuse flags that do not work together, before the data are read."""

from argparse import Namespace
from pathlib import Path

from endocf.errors import InputError
from endocf.methods import METHODS
from endocf.methods.rules import require_option, unsupported


def check_flags(args: Namespace) -> None:
    """Raise an InputError for the first flag that cannot be used."""
    _check_added_output(args)
    _check_dependent_flags(args)
    _check_correction(args)
    _check_output_files(args)
    if args.sensitivity:
        require_option(args.method, "latent", "--sensitivity")
    if not args.endogenous and METHODS[args.method].corrects:
        raise InputError("Name the endogenous regressor, as in --endogenous educ.")


def _check_added_output(args: Namespace) -> None:
    """Refuse an analysis that the output cannot show."""
    is_text_or_json = args.format in ("text", "json")
    if (args.diagnose or args.sensitivity) and not is_text_or_json:
        raise InputError("--diagnose and --sensitivity need --format text or json.")
    if args.bounds and not is_text_or_json:
        raise InputError("--bounds needs --format text or json.")
    if args.checklist and args.format == "csv":
        raise InputError("--checklist needs --format text, json or latex.")
    if args.checklist and not METHODS[args.method].normal_scores:
        raise unsupported(args.method, "--checklist", lambda method: method.normal_scores)
    if args.omitted_variable and not is_text_or_json:
        raise InputError("--omitted-variable needs --format text or json.")
    if args.simulate is not None and args.format == "csv":
        raise InputError("--simulate needs --format text, json or latex.")


def _check_dependent_flags(args: Namespace) -> None:
    """Refuse an option of an analysis that was not asked for."""
    if args.repetitions is not None and args.report is None and args.simulate is None:
        raise InputError("--repetitions needs --report or --simulate.")
    if args.strength and not args.omitted_variable:
        raise InputError("--strength needs --omitted-variable.")
    needs_bounds = args.removed or (args.benchmark and not args.omitted_variable)
    has_bounds = args.bounds or args.report is not None
    if needs_bounds and not has_bounds:
        raise InputError(
            "--removed and --benchmark need --bounds or --report. --benchmark also works with "
            "--omitted-variable."
        )


def _check_correction(args: Namespace) -> None:
    """Refuse an analysis of the correction if the method makes none."""
    need_a_correction = {
        "--bounds": args.bounds,
        "--report": args.report,
        "--simulate": args.simulate is not None,
    }
    for flag, is_given in need_a_correction.items():
        if is_given and not METHODS[args.method].corrects:
            raise unsupported(args.method, flag, lambda method: method.corrects)


def _check_output_files(args: Namespace) -> None:
    """Refuse a file that cannot be written, or that would replace another file of this command."""
    if args.report is not None:
        from endocf.results.report.report_file import checked_report_path

        if checked_report_path(args.report).resolve() == _absolute(args.file):
            raise InputError("--report would overwrite the data file.")
    if args.table is not None:
        from endocf.results.manuscript_table import checked_table_path

        other_files = [_absolute(path) for path in (args.file, args.report) if path]
        if checked_table_path(args.table).resolve() in other_files:
            raise InputError("--table would overwrite the data file or the report.")


def _absolute(path: str) -> Path:
    return Path(path).expanduser().resolve()
