"""Parse an aliased formula, and refuse terms that would not mean what they seem to."""

import ast
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from formulaic import Formula
from formulaic.parser.algos import tokenize

from endocf.design.expansion import check_terms
from endocf.design.formula import Aliases
from endocf.errors import InputError


@lru_cache(maxsize=64)
def _formula(text: str) -> Any:
    """Parse a text. Formulas are kept, as parsing takes a sixth of a small fit."""
    check_terms(text)
    return Formula(text, _ordering="none")


def parse(text: str, aliases: Aliases) -> Any:
    """Parse an aliased formula, keeping the order of its terms."""
    try:
        parsed = _formula(text)
    except InputError:
        raise
    except Exception as exception:  # formulaic lets Python's own SyntaxError through
        cause = aliases.restore(str(exception).splitlines()[0])
        cause += ". A chain of calls goes inside I()." * (")." in text)
        raise InputError(f"Cannot read the formula {aliases.restore(text)!r}: {cause}") from None
    tokens = list(tokenize(text)) if set(text) & set(":*({") else []
    for left, middle, right in zip(tokens, tokens[1:], tokens[2:], strict=False):
        if middle.token in (":", "*") and left.token == right.token:
            spelling = aliases.restore(f"I({left.token}**2)")
            raise InputError(f"A term crossed with itself is not its square. Write {spelling}.")
        if middle.token == ":" and "value" in (_kind(left), _kind(right)):
            raise InputError("A number cannot be crossed with a term. Multiply inside I().")
    for token in tokens:
        if _kind(token) == "python":
            _refuse_sum_of_conditions(token.token, aliases)
    return parsed


def typed_terms(text: str, parsed: Any) -> list[Any]:
    """The regressors' terms that stand in the text as such: all but the parts of a*b or a/b."""
    tokens = [token.token for token in tokenize(text)] if set(text) & set("*/") else []
    if not {"*", "/"} & set(tokens):
        return [*parsed.rhs]
    pieces, last = list[str](), 0
    for token in tokenize(text):
        if token.token in ("*", "/"):
            pieces, last = [*pieces, text[last : token.source_start], ":"], token.source_end + 1
    crossed: Any = Formula("".join([*pieces, text[last:]]), _ordering="none")
    return [term for term in parsed.rhs if term in crossed.rhs]


def _kind(token: Any) -> str:
    return str(token.kind.value)


def _refuse_sum_of_conditions(code: str, aliases: Aliases) -> None:
    """Refuse a sum of conditions, since in NumPy True + True is True."""

    def condition(node: ast.AST) -> bool:
        logical = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)
        return logical or isinstance(node, ast.Compare)

    for node in ast.walk(ast.parse(code.strip(), mode="eval")):
        adds = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
        if adds and condition(node.left) and condition(node.right):  # type: ignore[attr-defined]
            raise InputError(
                f"{aliases.restore(code)} adds or subtracts conditions, which Python does not "
                "count. Write each as 1 * (condition)."
            )


def joined(*formulas: Iterable[Any]) -> Any:
    """The terms of several formulas in order, each once."""
    return Formula(list(dict.fromkeys(t for terms in formulas for t in terms)), _ordering="none")
