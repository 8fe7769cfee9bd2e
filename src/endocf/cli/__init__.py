"""The `endocf` command. Results go to stdout; warnings and errors go to stderr.

`endocf --help` should not wait for NumPy and pandas. So this module and flags.py import neither,
and the other modules are imported only after the flags have been parsed.
"""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence

from endocf.cli.flags import parse_flags
from endocf.errors import EndocfWarning, InputError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    args = parse_flags(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", EndocfWarning)
            warnings.showwarning = _show_warning
            output = _run(args)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        sys.stdout.write(output)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader of the pipe, such as `head`, has closed it
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError, MemoryError) as exception:
        message = str(exception) or "out of memory"
        print(f"endocf: error: {message}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


def _run(args: argparse.Namespace) -> str:
    """Check the flags, fit the model, write any files, and return the text for stdout."""
    from endocf.cli.flag_checks import check_flags

    check_flags(args)

    from endocf.cli import json_output, run_fit, text_output

    result = run_fit.fit_file(args)
    run_fit.write_files(result, args)
    if args.format == "json":
        return json_output.as_json(result, args)
    if args.format == "latex":
        return text_output.as_latex(result, args)
    if args.format == "csv":
        if args.seed is None and result.n_boot:  # a CSV table has no place for the seed
            print(f"endocf: the seed is {result.seed}", file=sys.stderr)
        return text_output.as_csv(result, args)
    return text_output.as_text(result, args)


def _show_warning(message: Warning | str, *location: object, **options: object) -> None:
    print(f"endocf: warning: {message}", file=sys.stderr)
