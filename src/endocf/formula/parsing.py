"""Parse a formula, and refuse one that would be misread or would be too large.

`Aliases` finds the columns in the formula's text, and refuses spellings that formulaic would
misread. `check_terms` refuses a formula with too many terms before it is expanded. `parse` parses
the aliased formula, and refuses terms that do not mean what they appear to mean.
"""

import ast
import keyword
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import lru_cache
from math import comb
from typing import Any

import numpy as np
from formulaic import Formula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.transforms import TRANSFORMS

from endocf.engine.layout import MAX_COLUMNS, MAX_ENTRIES
from endocf.errors import InputError
from endocf.time.dates import days


def _log(values: Any, base: Any = np.e) -> Any:
    """The logarithm with an optional base, as in R. NumPy's second argument is its output."""
    return np.log(values) / np.log(base)


#: Functions that a formula may call besides formulaic's own.
FUNCTIONS = {"log": _log, "ln": np.log, "log1p": np.log1p, "sqrt": np.sqrt, "days": days}

_NOT_COLUMNS = {"True", "False", "None", "str", "int", "float", "bool", "np", "contr"}
_NOT_COLUMNS |= {name for name, value in TRANSFORMS.items() if isinstance(value, type)}
_CALLABLE = {*TRANSFORMS, *FUNCTIONS, *_NOT_COLUMNS, "abs", "lead", "diff"}
_TOKEN = re.compile(
    r"""Q\(\s*(?P<quote>["'])(?P<called>.*?)(?P=quote)\s*\)
      | `(?P<ticked>[^`]*)`
      | "[^"]*" | '[^']*'
      | (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?
      | \.\w+
      | (?P<name>[^\W\d][\w.\u0300-\u036f]*)
      | \*\* | \S""",
    re.VERBOSE,
)
_ALIAS = re.compile(r"_v\d+v_")


class MissingColumnError(InputError):
    """A name is not among the data's columns."""


def missing_column(name: str, columns: Iterable[Any], where: str = "the data") -> InputError:
    known = [str(column) for column in columns]
    lowered = {column.lower(): column for column in known}
    near = get_close_matches(name.lower(), lowered, n=1)
    spaced = [column for column in known if name in re.split(r"\W+", column) and column != name]
    if spaced:
        hint = f"Did you mean `{spaced[0]}`? Put such a name in backticks."
    elif near:
        hint = f"Did you mean {lowered[near[0]]!r}?"
    else:
        hint = f"There are: {', '.join(known[:12])}{', ...' if len(known) > 12 else ''}."
    return MissingColumnError(f"{name!r} is not in {where}. {hint}")


@dataclass
class Aliases:
    """Plain substitutes for column names, so that any name is safe and easy to find in a term."""

    of: dict[str, str] = field(default_factory=dict)
    # The columns that are used as numbers: outside C(), days() and groupby().
    numeric: set[str] = field(default_factory=set)

    def alias_for(self, column: str) -> str:
        """The alias of a column, which is new if the column had none."""
        return self.of.setdefault(column, f"_v{len(self.of)}v_")

    def columns_in(self, text: str) -> set[str]:
        found = set(_ALIAS.findall(text))
        return {column for column, alias in self.of.items() if alias in found}

    def restore(self, text: str) -> str:
        """Restore the user's column names, with backticks only inside an expression."""
        columns = {alias: column for column, alias in self.of.items()}

        def name(match: re.Match[str]) -> str:
            column = columns.get(match[0], match[0])
            inside = text.count("(", 0, match.start()) > text.count(")", 0, match.start())
            return f"`{column}`" if inside and not column.isidentifier() else column

        return _ALIAS.sub(name, text)

    def substitute(self, text: str, columns: Mapping[str, Any]) -> str:
        """Put aliases in place of columns, and `**` in place of `^` inside function calls."""
        tokens = list(_TOKEN.finditer(text))
        tilde = next((i for i, token in enumerate(tokens) if token[0] == "~"), 0)
        out: list[str] = []
        calls: list[str | None] = []  # for each open bracket, the function that it belongs to
        for i, token in enumerate(tokens):
            piece, before = token[0], tokens[i - 1] if i else None
            after = text[token.end() :].lstrip()
            gap = text[before.end() if before else 0 : token.start()]
            in_code = any(call is not None for call in calls)
            column, rest = _column_named(token, after, columns, in_code)
            if column is not None:
                piece = self.alias_for(column) + rest
                if "C" not in calls and "days" not in calls and calls[-1:] != ["groupby"]:
                    self.numeric.add(column)
            elif piece in "({[":
                called = before is not None and bool(before["name"]) and piece == "("
                gap = "" if called and not in_code else gap
                calls.append(
                    out[-1].strip().rpartition(".")[2] if called else "I" if piece == "{" else None
                )
            elif piece in ")}]" and calls:
                calls.pop()
            elif piece == "^" and in_code:
                piece = "**"
            elif piece == "|" and not in_code:
                raise _foreign_syntax(text, token.start())
            elif piece == "." and not in_code:
                raise InputError("A '.' for all other columns is not supported: list the terms.")
            elif piece in ("^", "**") and not in_code:
                _check_power(out, after, self)
            elif piece in "+-*/:" and not in_code and i < tilde:
                outcome = text.partition("~")[0].strip()
                raise InputError(f"An outcome that is computed needs I(). Write I({outcome}).")
            elif piece in "<>=!%&" and not in_code:
                raise InputError(f"{piece!r} is not an operator between terms. Put it inside I().")
            out.append(gap + piece)
        return "".join(out).strip()


def _column_named(
    token: re.Match[str], after: str, columns: Mapping[str, Any], in_code: bool
) -> tuple[str | None, str]:
    """The column that this token names, if any, and the attributes that follow it."""
    quoted = token["called"] if token["called"] is not None else token["ticked"]
    if quoted is not None:
        if quoted not in columns:
            raise missing_column(quoted, columns)
        return quoted, ""
    name = token["name"]
    if name is None or re.match(r"=(?!=)", after):
        return None, ""
    head, dot, attributes = name.partition(".")
    if name in columns and not after.startswith("("):
        return name, ""
    if dot and head in columns and head != "np" and (in_code or after.startswith("(")):
        return head, dot + attributes
    if in_code and (head in _NOT_COLUMNS or keyword.iskeyword(name)):
        return None, ""
    if after.startswith("("):
        if head in _CALLABLE:
            return None, ""
        spaced = [column for column in columns if re.match(rf"{re.escape(name)}\s*\(", column)]
        if not spaced:
            raise InputError(
                f"The formula calls {name}(), which is not known. It has log, exp, sqrt, I(), C() "
                "for categories and NumPy as np; compute anything else as a column first."
            )
    raise missing_column(name, columns)


def _check_power(out: list[str], after: str, aliases: Aliases) -> None:
    """Refuse the power of a single term outside I(), where a power only crosses terms."""
    start, depth = len(out), 0
    while start > 0:
        start -= 1
        depth += (out[start].strip() == ")") - (out[start].strip() == "(")
        if depth <= 0:
            break
    grouped = bool(out) and out[start].strip() == "("
    if grouped and start > 0 and re.fullmatch(r"[\w.]+", out[start - 1].strip()):
        start, grouped = start - 1, False
    if grouped and any(piece.strip() == "+" for piece in out[start:]):
        return
    base = "".join(out[start:]).strip()
    power = re.match(r"[\w.]*", after)
    spelling = aliases.restore(f"I({base}**{power[0] if power and power[0] else 2})")
    raise InputError(f"A bare power in a formula is not arithmetic. Write {spelling}.")


def _terms_in(text: str) -> set[str]:
    """The terms and their factors in a part of a formula, without spaces."""
    return set(re.split(r"[+*:]", "".join(text.split())))


def _foreign_syntax(text: str, bar: int) -> InputError:
    outcome, _, left = text[:bar].partition("~")
    right = text[bar + 1 :]
    effects = [name.strip() for name in right.partition("|")[0].split("+")]
    if not all(name.isidentifier() for name in effects):
        effects = ["firm"]
    absorbing = (
        f'endocf.fit("{text[:bar].strip()}", data, endogenous=..., '
        f"absorb={effects[0] if len(effects) == 1 else effects!r})"
    )
    marked = re.findall(r"(?:continuous|discrete)\(([^()]*)\)", right)
    if marked:  # REndo lists all regressors, then marks the endogenous ones
        terms, endogenous = left.strip(), re.split(r"[,+]", ",".join(marked))
    elif _terms_in(right) <= _terms_in(left):  # REndo's other form lists them again
        terms, endogenous = left.strip(), right.split("+")
    elif "~" not in right and "|" not in right:  # endogenous | exogenous
        terms, endogenous = f"{left.strip()} + {right.strip()}", left.split("+")
    else:
        outcome, terms, endogenous = "y", "z + x", ["z"]
    names = [name.strip() for name in endogenous]
    listing = (
        f'endocf.fit("{outcome.strip()} ~ {terms}", data, '
        f"endogenous={names[0] if len(names) == 1 else names!r})"
    )
    return InputError(
        "'|' is not part of endocf's formulas, as packages read it in two ways. If fixed effects "
        f"follow it, write {absorbing}. If it sets the endogenous regressors apart from the "
        f"exogenous ones, write {listing}. Instruments go in instruments=[...]."
    )


MAX_PRODUCTS = 2_000_000  # the most products that formulaic may try for a power of a sum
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


@lru_cache(maxsize=64)
def _formula(text: str) -> Any:
    """Parse a text. The result is cached, since parsing takes over a tenth of a small fit."""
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
    """The regressors' terms that the user wrote out: all except the parts of a*b or a/b."""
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
