"""Find the variables that a term uses: in which period, and whether only as a deflator."""

import ast
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from formulaic.parser.types import Factor

from endocf.errors import InputError
from endocf.formula.expressions import called_name, plain_name, syntax_tree
from endocf.formula.parsing import Aliases
from endocf.time.lags import whole_periods

_CONSTANTS = {"mean", "median", "std", "var", "min", "max"}  # of a whole column
_LOOK_AHEAD = {"bfill", "interpolate", "gradient", "convolve", "roll", "transform"}


class Use(NamedTuple):
    """How a term uses one column of the data."""

    lag: int  # of the most recent value: 0 for p and diff(p), 1 for lag(p), and -1 for lead(p)
    deflator: bool  # it is only divided by or subtracted, as cpi is in p/cpi and lp - log(cpi)


_CURRENT = Use(lag=0, deflator=False)


def variables_in(factors: Iterable[Factor], aliases: Aliases) -> dict[str, Use]:
    """The use of each column in these factors of formulaic terms, by the column's name."""
    return variables_of((factor.expr for factor in factors), aliases)


def variables_of(codes: Iterable[str], aliases: Aliases) -> dict[str, Use]:
    """The use of each column in these expressions, by the column's name."""
    column_of = {alias: column for column, alias in aliases.of.items()}
    found: dict[str, Use] = {}
    for code in codes:
        for name, use in _uses_in(code):
            column = column_of.get(name)
            if column is None:  # the name of a function
                continue
            if column in found:
                other = found[column]
                use = Use(min(use.lag, other.lag), use.deflator and other.deflator)
            found[column] = use
    if all(use.deflator for use in found.values()):  # as in 1/p, where nothing is deflated
        return {column: use._replace(deflator=False) for column, use in found.items()}
    return found


def _uses_in(code: str) -> Iterable[tuple[str, Use]]:
    """Each name in an expression, with its use."""
    if code.isdecimal():  # the intercept
        return []
    if code.isidentifier():
        return [(code, _CURRENT)]
    return _walk(syntax_tree(code), _CURRENT)


def _walk(node: ast.AST, use: Use) -> Iterator[tuple[str, Use]]:
    """Yield each name in an expression with its use, given the use of the whole expression."""
    if isinstance(node, ast.Name):
        yield node.id, use
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div | ast.Sub):
        yield from _walk(node.left, use)
        deflates = not isinstance(node.left, ast.Constant)
        yield from _walk(node.right, use._replace(deflator=use.deflator or deflates))
    elif isinstance(node, ast.Call):
        yield from _walk_call(node, use)
    else:
        for child in ast.iter_child_nodes(node):
            yield from _walk(child, use)


def _walk_call(call: ast.Call, use: Use) -> Iterator[tuple[str, Use]]:
    name = called_name(call)
    inputs: list[ast.expr] = [*call.args, *(keyword.value for keyword in call.keywords)]
    if isinstance(call.func, ast.Attribute) and plain_name(call.func.value) != "np":
        inputs.insert(0, call.func.value)  # x.shift(1) is read as shift(x, 1)
    if name in _CONSTANTS and len(inputs) == 1 and isinstance(inputs[0], ast.Name):
        return
    if name in ("lag", "shift"):
        use = use._replace(lag=use.lag + _periods(call, inputs))
    elif name == "lead":
        use = use._replace(lag=use.lag - _periods(call, inputs))
    elif name in ("diff", "pct_change"):  # with a negative number, they use a later period
        use = use._replace(lag=use.lag + min(_periods(call, inputs), 0))
    looks_ahead = name in _LOOK_AHEAD or any(keyword.arg == "center" for keyword in call.keywords)
    for each in inputs:
        for variable, found in _walk(each, use):
            if looks_ahead:
                found = found._replace(lag=min(found.lag, 0))
            yield variable, found


def _periods(call: ast.Call, inputs: list[ast.expr]) -> int:
    """The number of periods in a call such as lag(p, 2) or lag(p, 4 * 3)."""
    given = [keyword.value for keyword in call.keywords if keyword.arg in ("k", "periods")]
    n_positional = len(inputs) - len(call.keywords)
    given += inputs[1:n_positional]
    if not given:
        return 1
    try:
        count = eval(ast.unparse(given[0]), {"np": np})  # a formula is code
    except Exception:  # such as the name of a column
        raise InputError(
            "The number of periods in a lag, lead or difference must be a fixed whole number."
        ) from None
    return whole_periods(count)
