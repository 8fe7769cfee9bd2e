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
from formulaic.transforms import TRANSFORMS

from endocf.errors import InputError
from endocf.formula import frame
from endocf.formula.parsing import FUNCTIONS, Aliases
from endocf.time.calendar import Calendar
from endocf.time.lags import time_functions

_POSITIONAL = {
    *("lag", "shift", "diff", "pct_change", "rolling", "expanding", "ewm", "ffill", "bfill"),
    *("interpolate", "cumsum", "cumprod", "cummax", "cummin", "cumcount", "nancumsum", "roll"),
    *("gradient", "convolve", "accumulate", "lead"),
}
_BY_TIME = {"lag", "lead", "diff"}  # as functions, and not as methods, they follow `time`
_SHIFTS = {"lag", "lead", "shift"}
_FILLING = {"fillna", "nan_to_num", "combine_first", "fmax", "fmin"}
_ASKING = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
_SUMMARIES = {"mean", "median", "mode", "min", "max", "std", "var", "sum", "quantile", "transform"}
_SUMMARIES |= {"rank", *(f"nan{name}" for name in _SUMMARIES)}
_STATEFUL = {"C"} | {n for n, f in TRANSFORMS.items() if hasattr(f, "__is_stateful_transform__")}


def _name(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def _calls(node: ast.AST) -> set[str]:
    return {_name(each) for each in ast.walk(node) if isinstance(each, ast.Call)}


def _chain(node: ast.AST) -> set[str]:
    """The calls in x.a().b(), without those in their arguments."""
    found = set()
    while isinstance(node, ast.Call | ast.Attribute):
        if isinstance(node, ast.Call):
            found.add(_name(node))
        node = node.func if isinstance(node, ast.Call) else node.value
    return found


def _shifted_value(node: ast.AST) -> ast.AST:
    """The x in lag(x), lead(lag(x, 2)) or x.shift(1); otherwise the node itself."""
    if not (isinstance(node, ast.Call) and _name(node) in _SHIFTS):
        return node
    if isinstance(node.func, ast.Attribute):
        inner: ast.AST = node.func.value
        if isinstance(inner, ast.Call) and _name(inner) == "groupby":
            inner = getattr(inner.func, "value", inner)
        return _shifted_value(inner)
    return _shifted_value(node.args[0]) if node.args else node


def _category_outside(call: ast.Call) -> ast.Call | None:
    """Rewrite lag(C(x)) as C(lag(x)); None for any other call."""
    if not (_follows_time(call) and _name(call) in _SHIFTS and call.args):
        return None
    inner = call.args[0]
    if isinstance(inner, ast.Call):
        inner = _category_outside(inner) or inner
    if not (isinstance(inner, ast.Call) and _name(inner) == "C" and inner.args):
        return None
    shifted = ast.Call(call.func, [inner.args[0], *call.args[1:]], call.keywords)
    return ast.Call(inner.func, [shifted, *inner.args[1:]], inner.keywords)


@dataclass
class Precomputed(ast.NodeTransformer):
    """The parts of a formula that are computed on all rows, each as a column of its own."""

    code: dict[str, str] = field(default_factory=dict)  # by new column
    rewritten: dict[str, str] = field(default_factory=dict)  # by factor

    @classmethod
    def of(cls, terms: Iterable[Any]) -> "Precomputed":
        precomputed = cls()
        for factor in (factor for term in terms for factor in term.factors):
            if factor.eval_method.value == "python":
                tree = ast.parse(factor.expr.strip(), mode="eval").body
                if _calls(tree) & (_POSITIONAL | _FILLING | _ASKING):
                    precomputed.rewritten[factor.expr] = ast.unparse(precomputed.visit(tree))
        return precomputed

    def visit(self, node: ast.AST) -> ast.AST:
        """Replace a part that needs all rows by a new column.

        The replaced part is as small as possible, since a comparison inside it would turn a missing
        value into False.
        """
        if isinstance(node, ast.Call) and (outside := _category_outside(node)) is not None:
            return self.visit(outside)
        calls = _calls(node)
        asks = isinstance(node, ast.expr) and calls & _ASKING and not calls & _STATEFUL
        if not (asks or (isinstance(node, ast.Call) and _chain(node) & (_POSITIONAL | _FILLING))):
            return self.generic_visit(node)
        self.code[column := f"_early{len(self.code)}_"] = ast.unparse(node)
        return ast.Name(column)

    def remaining(self, terms: Iterable[Any]) -> str:
        """The text of what is left to evaluate."""
        return " ".join(self.rewritten.get(f.expr, f.expr) for term in terms for f in term.factors)

    def calling(self, names: set[str], term: Any) -> list[str]:
        text = self.remaining([term])
        return [c for k, c in self.code.items() if k in text and _calls(ast.parse(c)) & names]

    def looks_around(self, term: Any) -> bool:
        return bool(self.calling(_POSITIONAL | _SUMMARIES, term))

    def needs_the_fits_rows(self, term: Any) -> bool:
        """Whether a term would mean something else in other rows. A lag would not."""
        return bool(self.calling((_POSITIONAL | _SUMMARIES) - _BY_TIME - _SHIFTS, term))

    @property
    def follows_time(self) -> bool:
        """Whether any part calls lag(), lead() or diff()."""
        return any(map(_follows_time, self._positional_calls()))

    def _positional_calls(self) -> list[ast.Call]:
        nodes = (node for code in self.code.values() for node in ast.walk(ast.parse(code)))
        return [node for node in nodes if isinstance(node, ast.Call) and _name(node) in _POSITIONAL]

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
        advice += "." if calendar is not None else ", if time= names them."
        return [f"{note} {advice}" for note in dict.fromkeys(notes)]

    def columns(
        self,
        columns: Mapping[str, Any],
        remaining: str,
        aliases: Aliases,
        calendar: Calendar | None = None,
    ) -> dict[str, Any]:
        """Compute the columns that the `remaining` text needs, from the user's columns by alias."""
        found = {alias: values for alias, values in columns.items() if alias in remaining}
        wanted = {column: code for column, code in self.code.items() if column in remaining}
        return found | {k: computed(code, columns, aliases, calendar) for k, code in wanted.items()}


def _follows_time(call: ast.Call) -> bool:
    return isinstance(call.func, ast.Name) and call.func.id in _BY_TIME


def computed(
    code: str, columns: Mapping[str, Any], aliases: Aliases, calendar: Calendar | None = None
) -> Any:
    """Evaluate an expression on all rows of the `columns`, which are by alias."""
    series = {alias: pd.Series(values) for alias, values in columns.items()}
    names = {k: v.astype(object) if v.dtype == "category" else v for k, v in series.items()}
    functions = {**TRANSFORMS, **FUNCTIONS, **time_functions(calendar)}
    text, index = aliases.restore(code), next(iter(names.values())).index
    tree = ast.parse(code.strip(), mode="eval").body
    _refuse_differences_of_categories(tree, series, aliases)
    try:
        with np.errstate(all="ignore", invalid="raise"):
            values = eval(code, functions | names)  # a formula is code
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
    source = series.get(getattr(_shifted_value(tree), "id", ""))
    if source is not None and source.dtype == "category":  # a lag of a category is a category
        return pd.Categorical(values, dtype=source.dtype)
    return frame.plain(values, text, outside_c=True)


def _refuse_differences_of_categories(
    tree: ast.AST, series: Mapping[str, pd.Series], aliases: Aliases
) -> None:
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        if _name(call) == "diff" and _follows_time(call) and call.args:
            value = _shifted_value(call.args[0])
            coded = isinstance(value, ast.Call) and _name(value) == "C"
            if coded or getattr(series.get(getattr(value, "id", "")), "dtype", None) == "category":
                name = aliases.restore(ast.unparse(value))
                raise InputError(f"diff() needs numbers, but {name} has categories.")
