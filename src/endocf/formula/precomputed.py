"""The parts of a formula that must be computed on all rows, before incomplete ones are dropped.

These are the functions that use neighbouring rows, and those that handle missing values themselves.
Summaries of a column, such as its mean, and transforms with a state, such as scale(), are computed
only on the rows that the fit uses.
"""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Term
from formulaic.transforms import TRANSFORMS

from endocf.errors import InputError
from endocf.formula import frame
from endocf.formula.expressions import called_name, calls_in, is_code, plain_name, syntax_tree
from endocf.formula.parsing import FUNCTIONS, Aliases
from endocf.time.calendar import Calendar
from endocf.time.lags import time_functions

#: The functions whose result depends on the order of the rows.
_POSITIONAL = {
    "accumulate",
    "bfill",
    "convolve",
    "cumcount",
    "cummax",
    "cummin",
    "cumprod",
    "cumsum",
    "diff",
    "ewm",
    "expanding",
    "ffill",
    "gradient",
    "interpolate",
    "lag",
    "lead",
    "nancumsum",
    "pct_change",
    "roll",
    "rolling",
    "shift",
}
_BY_TIME = {"lag", "lead", "diff"}  # as functions, and not as methods, they follow `time`
_SHIFTS = {"lag", "lead", "shift"}
_FILLING_MISSING = {"fillna", "nan_to_num", "combine_first", "fmax", "fmin"}
_TESTING_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_SUMMARIES = {"mean", "median", "mode", "min", "max", "std", "var", "sum", "quantile", "transform"}
_SUMMARIES |= {"rank", *(f"nan{name}" for name in _SUMMARIES)}
#: The functions that remember something about the fit's rows, such as their mean or their levels.
_STATEFUL = {"C"} | {
    name for name, function in TRANSFORMS.items() if hasattr(function, "__is_stateful_transform__")
}


def _names_called(node: ast.AST) -> set[str]:
    return {called_name(call) for call in calls_in(node)}


def _names_in_chain(node: ast.AST) -> set[str]:
    """The calls in x.a().b(), without those in their arguments."""
    found = set()
    while isinstance(node, ast.Call | ast.Attribute):
        if isinstance(node, ast.Call):
            found.add(called_name(node))
            node = node.func
        else:
            node = node.value
    return found


def _needs_all_rows(node: ast.AST) -> bool:
    """Whether this part of a factor must be computed before incomplete rows are dropped."""
    if not isinstance(node, ast.expr):
        return False
    names = _names_called(node)
    if names & _TESTING_MISSING and not names & _STATEFUL:
        return True
    if not isinstance(node, ast.Call):
        return False
    return bool(_names_in_chain(node) & (_POSITIONAL | _FILLING_MISSING))


def _shifted_value(node: ast.AST) -> ast.AST:
    """The x in lag(x), lead(lag(x, 2)) or x.shift(1); otherwise the node itself."""
    if not (isinstance(node, ast.Call) and called_name(node) in _SHIFTS):
        return node
    if isinstance(node.func, ast.Attribute):
        inner: ast.AST = node.func.value
        if isinstance(inner, ast.Call) and called_name(inner) == "groupby":
            inner = getattr(inner.func, "value", inner)
        return _shifted_value(inner)
    return _shifted_value(node.args[0]) if node.args else node


def _category_outside(call: ast.Call) -> ast.Call | None:
    """Rewrite lag(C(x)) as C(lag(x)); None for any other call."""
    if not (_follows_time(call) and called_name(call) in _SHIFTS and call.args):
        return None
    inner = call.args[0]
    if isinstance(inner, ast.Call):
        inner = _category_outside(inner) or inner
    if not (isinstance(inner, ast.Call) and called_name(inner) == "C" and inner.args):
        return None
    shifted = ast.Call(call.func, [inner.args[0], *call.args[1:]], call.keywords)
    return ast.Call(inner.func, [shifted, *inner.args[1:]], inner.keywords)


@dataclass
class Precomputed(ast.NodeTransformer):
    """The parts of a formula that are computed on all rows, each as a column of its own."""

    code: dict[str, str] = field(default_factory=dict)  # by new column
    rewritten: dict[str, str] = field(default_factory=dict)  # by factor

    @classmethod
    def of(cls, terms: Iterable[Term]) -> "Precomputed":
        precomputed = cls()
        for term in terms:
            for factor in filter(is_code, term.factors):
                tree = syntax_tree(factor.expr)
                if _names_called(tree) & (_POSITIONAL | _FILLING_MISSING | _TESTING_MISSING):
                    precomputed.rewritten[factor.expr] = ast.unparse(precomputed.visit(tree))
        return precomputed

    def visit(self, node: ast.AST) -> ast.AST:
        """Replace a part that needs all rows by a new column.

        The replaced part is as small as possible, since a comparison inside it would turn a missing
        value into False.
        """
        if isinstance(node, ast.Call):
            rewritten = _category_outside(node)
            if rewritten is not None:
                return self.visit(rewritten)
        if not _needs_all_rows(node):
            return self.generic_visit(node)
        column = f"_early{len(self.code)}_"
        self.code[column] = ast.unparse(node)
        return ast.Name(column)

    def remaining(self, terms: Iterable[Term]) -> str:
        """The text of what is left to evaluate."""
        codes = []
        for term in terms:
            for factor in term.factors:
                codes.append(self.rewritten.get(factor.expr, factor.expr))
        return " ".join(codes)

    def _calls_any(self, names: set[str], term: Term) -> bool:
        """Whether a precomputed part of a term calls any of these functions."""
        remaining = self.remaining([term])
        for column, code in self.code.items():
            if column in remaining and _names_called(syntax_tree(code)) & names:
                return True
        return False

    def looks_around(self, term: Term) -> bool:
        """Whether a precomputed part of a term depends on other rows than its own."""
        return self._calls_any(_POSITIONAL | _SUMMARIES, term)

    def needs_the_fits_rows(self, term: Term) -> bool:
        """Whether a term would mean something else in other rows. A lag would not."""
        return self._calls_any((_POSITIONAL | _SUMMARIES) - _BY_TIME - _SHIFTS, term)

    @property
    def follows_time(self) -> bool:
        """Whether any part calls lag(), lead() or diff()."""
        return any(map(_follows_time, self._positional_calls()))

    def _positional_calls(self) -> list[ast.Call]:
        calls = []
        for code in self.code.values():
            calls += calls_in(syntax_tree(code))
        return [call for call in calls if called_name(call) in _POSITIONAL]

    def notes_on_order(self, unit: str, calendar: Calendar | None, aliases: Aliases) -> list[str]:
        """Notes on the terms of a panel that follow the order of the rows, and so may mislead."""
        notes = []
        for call in self._positional_calls():
            code = aliases.restore(ast.unparse(call))
            if calendar is not None and _follows_time(call):
                continue
            single_series = calendar is not None and calendar.unit_name is None
            if "groupby" not in code and not single_series:
                notes.append(f"{code} runs from the rows of one {unit!r} into the next.")
            elif calendar is not None and not calendar.follows_rows():
                notes.append(f"{code} follows the rows, which skip periods or are out of order.")
        advice = "lag(), lead() and diff() follow the periods within each unit"
        if calendar is None:
            advice += ", if time= names them"
        return [f"{note} {advice}." for note in dict.fromkeys(notes)]

    def columns(
        self,
        columns: Mapping[str, Any],
        remaining: str,
        aliases: Aliases,
        calendar: Calendar | None = None,
    ) -> dict[str, Any]:
        """Compute the columns that the `remaining` text needs, from the user's columns by alias."""
        found = {alias: values for alias, values in columns.items() if alias in remaining}
        for column, code in self.code.items():
            if column in remaining:
                found[column] = computed(code, columns, aliases, calendar)
        return found


def _follows_time(call: ast.Call) -> bool:
    return plain_name(call.func) in _BY_TIME


def computed(
    code: str, columns: Mapping[str, Any], aliases: Aliases, calendar: Calendar | None = None
) -> Any:
    """Evaluate an expression on all rows of the `columns`, which are by alias."""
    series = {alias: pd.Series(values) for alias, values in columns.items()}
    variables = {}
    for alias, column in series.items():
        variables[alias] = column.astype(object) if column.dtype == "category" else column
    functions = {**TRANSFORMS, **FUNCTIONS, **time_functions(calendar)}
    index = next(iter(variables.values())).index
    text = aliases.restore(code)
    tree = syntax_tree(code)
    _refuse_differences_of_categories(tree, series, aliases)
    try:
        with np.errstate(all="ignore", invalid="raise"):
            values = eval(code, functions | variables)  # a formula is code
        if isinstance(values, pd.Series) and values.index.nlevels > 1:  # from a window by group
            values = values.set_axis(values.index.get_level_values(-1))
        values = pd.Series(values, index)
    except InputError:
        raise
    except FloatingPointError:
        raise InputError(
            f"{text} is undefined in some rows. Remove them or set them to missing."
        ) from None
    except Exception as exception:  # a term is code, which can fail in any way
        cause = aliases.restore(str(exception).partition("\n")[0])
        raise InputError(f"Cannot evaluate {text}: {cause}") from None
    source = series.get(plain_name(_shifted_value(tree)))
    if source is not None and source.dtype == "category":  # a lag of a category is a category
        return pd.Categorical(values, dtype=source.dtype)
    return frame.plain(values, text, outside_c=True)


def _refuse_differences_of_categories(
    tree: ast.AST, series: Mapping[str, pd.Series], aliases: Aliases
) -> None:
    for call in calls_in(tree):
        if plain_name(call.func) != "diff" or not call.args:
            continue
        value = _shifted_value(call.args[0])
        column = series.get(plain_name(value))
        is_category = column is not None and column.dtype == "category"
        is_in_c = isinstance(value, ast.Call) and called_name(value) == "C"
        if is_category or is_in_c:
            name = aliases.restore(ast.unparse(value))
            raise InputError(f"diff() needs numbers, but {name} has categories.")
