"""Refuse a formula that would expand to too many terms, before it does."""

import ast
from math import comb
from typing import Any

from formulaic.parser import DefaultFormulaParser

from endocf.core.layout import MAX_COLUMNS, MAX_ENTRIES
from endocf.errors import InputError

MAX_PRODUCTS = 2_000_000  # that formulaic tries for a power of a sum
_WIDE = {"poly", "bs", "cr", "cs", "cc"}


def check_terms(text: str) -> None:
    """Refuse a formula that would expand to too many terms.

    The count is exact unless a factor is repeated, when it allows for duplicates.
    """
    if not set(text) & set("*^:"):
        return
    todo, nodes = [DefaultFormulaParser().get_ast(text)], []
    while todo:
        nodes.append(node := todo.pop())
        todo += getattr(node, "args", ())
    factors = [n.token for n in nodes if hasattr(n, "token") and n.kind.value != "value"]
    limit, sizes = MAX_COLUMNS * (1 if len(set(factors)) == len(factors) else 4), dict[int, int]()
    for node in reversed(nodes):
        parts = [sizes[id(part)] for part in getattr(node, "args", ())]
        sizes[id(node)] = size = _size(node, parts) if parts else 1
        if size > limit + 3:  # the outcome and the intercept count too
            raise InputError(
                f"The formula would expand to {size:,} terms or more, over the limit of "
                f"{MAX_COLUMNS:,} columns. Lower the power, or cross fewer variables."
            )


def _size(node: Any, parts: list[int]) -> int:
    symbol, left, right = node.operator.symbol, parts[0], parts[-1]
    if symbol in ("**", "^"):
        text = getattr(node.args[1], "token", "")
        power = int(text) if text.isdigit() else 1
        terms = sum(comb(left, k) for k in range(1, min(power, left) + 1))
        if terms <= MAX_COLUMNS and max(left, 2) ** min(power, 64) > MAX_PRODUCTS:
            raise InputError(
                f"The power {power:,} of a sum of {left} terms would take {left}^{power} products, "
                f"over the limit of {MAX_PRODUCTS:,}. Lower it, or write a*b*c for all crossings."
            )
        return terms
    if symbol == "-":
        return left
    return {":": left * right, "*": left * right + left + right}.get(symbol, sum(parts))


def check_width(code: str, rows: int, name: str) -> None:
    """Refuse a polynomial or a spline whose degree would give too many columns."""
    for call in ast.walk(ast.parse(code.strip(), mode="eval")):
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") in _WIDE:
            given = [
                *call.args[1:2],
                *(k.value for k in call.keywords if k.arg in ("df", "degree")),
            ]
            for node in given:
                if not any(isinstance(part, ast.Name) for part in ast.walk(node)):
                    width = eval(ast.unparse(node), {}) or 0  # a number, perhaps as 10**9
                    if width > MAX_COLUMNS or width * rows > MAX_ENTRIES:
                        raise InputError(
                            f"{name} would have {width:,} columns, over the limit of "
                            f"{MAX_COLUMNS:,} columns or {MAX_ENTRIES:,} entries."
                        )
