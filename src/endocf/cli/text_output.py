"""The output of the command as plain text, as LaTeX and as CSV."""

from argparse import Namespace

from endocf.cli.run_fit import run_bounds, run_omitted_variable, run_simulation
from endocf.display.escaping import spreadsheet_csv
from endocf.display.summaries import coefficient_table
from endocf.display.table import Table
from endocf.results import Result


def as_text(result: Result, args: Namespace) -> str:
    parts: list[object] = list(_tables(result, args))
    if args.omitted_variable:
        parts += run_omitted_variable(result, args)
    if args.bounds:
        parts += run_bounds(result, args)
    if args.diagnose:
        parts.append(result.diagnose())
    if args.sensitivity:
        parts += [result.sensitivity(name) for name in result.endogenous]
    if args.simulate is not None:
        parts.append(run_simulation(result, args))
    return "\n\n".join(str(part) for part in parts) + "\n"


def as_latex(result: Result, args: Namespace) -> str:
    tables = _tables(result, args)
    if args.simulate is not None:
        tables.append(run_simulation(result, args).summary())
    return "\n".join(table.as_latex() for table in tables)


def as_csv(result: Result, args: Namespace) -> str:
    """CSV has room for one table, so marginal effects replace the coefficients."""
    if args.marginal_effects:
        return spreadsheet_csv(result.marginal_effects())
    return spreadsheet_csv(result.tidy())


def _tables(result: Result, args: Namespace) -> list[Table]:
    """The tables that both the plain text and LaTeX show."""
    tables = [result.summary()]
    if args.marginal_effects:
        tables.append(coefficient_table("Average marginal effects", result.marginal_effects()))
    if args.checklist:
        tables.append(result.checklist()._as_table())
    return tables
