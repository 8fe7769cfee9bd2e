"""Inspect the Python code in a formula's factors, such as log(p) or x.shift(1)."""

import ast

from formulaic.parser.types import Factor


def is_code(factor: Factor) -> bool:
    """Whether a factor is Python code, and not a plain column or a number."""
    return factor.eval_method is Factor.EvalMethod.PYTHON


def syntax_tree(code: str) -> ast.expr:
    return ast.parse(code.strip(), mode="eval").body


def calls_in(node: ast.AST) -> list[ast.Call]:
    """All calls in an expression, the outermost first."""
    return [each for each in ast.walk(node) if isinstance(each, ast.Call)]


def called_name(call: ast.Call) -> str:
    """The name of the function or method: "log" for log(p), and "shift" for x.shift(1)."""
    if isinstance(call.func, ast.Attribute):
        return call.func.attr
    return plain_name(call.func)


def plain_name(node: ast.AST) -> str:
    """The name that makes up a whole expression; empty if the expression is anything else."""
    return node.id if isinstance(node, ast.Name) else ""
