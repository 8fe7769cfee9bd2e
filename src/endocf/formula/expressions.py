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


def is_polynomial(node: ast.expr) -> bool:
    """Whether an expression only adds and multiplies names and numbers, as I(z**2 - z) does."""
    if isinstance(node, ast.Name):
        return True
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    if isinstance(node, ast.Call):
        is_identity = ast.unparse(node.func) == "I" and not node.keywords
        return is_identity and all(map(is_polynomial, node.args))
    if not isinstance(node, ast.BinOp) or not is_polynomial(node.left):
        return False
    if isinstance(node.op, ast.Pow):  # a negative number is not a constant in the syntax tree
        return isinstance(node.right, ast.Constant) and isinstance(node.right.value, int)
    return isinstance(node.op, ast.Add | ast.Sub | ast.Mult) and is_polynomial(node.right)
