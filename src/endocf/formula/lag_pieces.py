"""Take apart an expression that mixes periods, as diff(z) is made of z and lag(z).

The pieces are only proposals. formula/mixed_lags.py finds out from their values whether the
regressors span any of them, so a piece that is not needed does no harm.
"""

import ast

from endocf.formula.expressions import called_name, calls_in, syntax_tree

_DIFFERENCES = {"diff", "pct_change"}
_WINDOWS = {"rolling", "expanding", "ewm", "cumsum", "cumprod", "cummax", "cummin"}
_ACROSS_PERIODS = {"lag", "lead", "shift", *_DIFFERENCES, *_WINDOWS}
_LOGARITHMS = {"log", "log2", "log10"}
_LONGEST_WINDOW = 53  # a year of weeks


def pieces_of(code: str) -> tuple[str, ...]:
    """The code of each piece of an expression, the simplest first."""
    return tuple(dict.fromkeys(_as_term(piece) for piece in _pieces(syntax_tree(code))))


def uses_other_periods(code: str) -> bool:
    return _uses_other_periods(syntax_tree(code))


def _uses_other_periods(node: ast.expr) -> bool:
    return any(called_name(call) in _ACROSS_PERIODS for call in calls_in(node))


def _as_term(node: ast.expr) -> str:
    code = ast.unparse(node)
    if isinstance(node, ast.BinOp | ast.UnaryOp):
        return f"I({code})"
    return code


def _pieces(node: ast.expr) -> list[ast.expr]:
    if not _uses_other_periods(node):
        return [node]
    if isinstance(node, ast.BinOp):
        return [*_of_operation(node), node]
    if isinstance(node, ast.Call):
        return _of_call(node)
    return _of_children(node)


def _of_children(node: ast.expr) -> list[ast.expr]:
    pieces = []
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.expr):
            pieces += _pieces(child)
    return pieces


def _of_operation(node: ast.BinOp) -> list[ast.expr]:
    """The pieces of both sides. In diff(z) * w, these include z * w and lag(z) * w."""
    left, right = _pieces(node.left), _pieces(node.right)
    found = [*left, *right]
    if isinstance(node.op, ast.Mult | ast.Div):
        if not _uses_other_periods(node.right):
            found += [ast.BinOp(piece, node.op, node.right) for piece in left]
        if not _uses_other_periods(node.left):
            found += [ast.BinOp(node.left, node.op, piece) for piece in right]
    return found


def _of_call(call: ast.Call) -> list[ast.expr]:
    name = called_name(call)
    if isinstance(call.func, ast.Attribute) and name in _DIFFERENCES | _WINDOWS:
        return _of_method(call, call.func.value)
    if name in {"lag", "lead", "diff", *_LOGARITHMS} and call.args:
        inner = _pieces(call.args[0])
        function = ast.Name("lag") if name == "diff" else call.func
        outer = [ast.Call(function, [piece, *call.args[1:]], call.keywords) for piece in inner]
        if name in ("lag", "lead"):
            return [*outer, call]
        return [*inner, *outer, call]
    if name == "shift":
        return [call]
    if name == "groupby":  # it has no values of its own
        return _of_children(call)
    return [*_of_children(call), call]


def _of_method(call: ast.Call, series: ast.expr) -> list[ast.expr]:
    """The pieces of z.diff() or z.rolling(3), where the `series` z may be grouped."""
    shift = ast.Attribute(series, "shift")
    if isinstance(series, ast.Call) and called_name(series) == "groupby":
        series = getattr(series.func, "value", series)
    if called_name(call) in _DIFFERENCES:
        return [*_pieces(series), ast.Call(shift, call.args, call.keywords)]
    earlier = [ast.Call(shift, [ast.Constant(k)], []) for k in range(1, _window_length(call))]
    return [*_pieces(series), *earlier]


def _window_length(call: ast.Call) -> int:
    """The length of a rolling window. Any other window has at least the previous period."""
    given = [*call.args[:1], *(each.value for each in call.keywords if each.arg == "window")]
    if called_name(call) == "rolling" and given and isinstance(given[0], ast.Constant):
        length = given[0].value
        if isinstance(length, int) and length <= _LONGEST_WINDOW:
            return length
    return 2
