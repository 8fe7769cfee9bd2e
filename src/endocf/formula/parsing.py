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
from itertools import chain
from math import comb
from typing import Any

import numpy as np
from formulaic import Formula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Term, Token
from formulaic.transforms import TRANSFORMS

from endocf.engine.layout import MAX_COLUMNS, MAX_ENTRIES
from endocf.errors import InputError
from endocf.formula.expressions import calls_in, plain_name, syntax_tree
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
    r"""Q\(\s*(?P<quote>["'])(?P<called>.*?)(?P=quote)\s*\)  # a column, as Q("unit price")
      | `(?P<ticked>[^`]*)`  # a column, as `unit price`
      | "[^"]*" | '[^']*'  # a string
      | (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?  # a number
      | \.\w+  # an attribute after a bracket
      | (?P<name>[^\W\d][\w.\u0300-\u036f]*)  # a column or a function, with any attributes
      | \*\* | \S  # an operator or a bracket
    """,
    re.VERBOSE,
)
_ALIAS = re.compile(r"_v\d+v_")
_ASSIGNMENT = re.compile(r"=(?!=)")  # as after the name of a keyword argument


class MissingColumnError(InputError):
    """A name is not among the data's columns."""


def missing_column(name: str, columns: Iterable[Any], where: str = "the data") -> InputError:
    """The error for a name that is not among the `columns`, with a guess at what was meant."""
    known = [str(column) for column in columns]
    lowered = {column.lower(): column for column in known}
    near = get_close_matches(name.lower(), lowered, n=1)
    spaced = [column for column in known if name in re.split(r"\W+", column) and column != name]
    if spaced:
        hint = f"Did you mean `{spaced[0]}`? Put such a name in backticks."
    elif near:
        hint = f"Did you mean {lowered[near[0]]!r}?"
    else:
        listed = ", ".join(known[:12])
        if len(known) > 12:
            listed += ", ..."
        hint = f"There are: {listed}."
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
        """The columns whose aliases occur in a text."""
        found = set(_ALIAS.findall(text))
        return {column for column, alias in self.of.items() if alias in found}

    def restore(self, text: str) -> str:
        """Restore the user's column names, with backticks only inside an expression."""
        columns = {alias: column for column, alias in self.of.items()}

        def name(match: re.Match[str]) -> str:
            column = columns.get(match[0], match[0])
            if column.isidentifier():
                return column
            before = text[: match.start()]
            in_brackets = before.count("(") > before.count(")")
            return f"`{column}`" if in_brackets else column

        return _ALIAS.sub(name, text)

    def substitute(self, text: str, columns: Mapping[str, Any]) -> str:
        """Put aliases in place of columns, and `**` in place of `^` inside function calls."""
        tokens = list(_TOKEN.finditer(text))
        # The tokens before the tilde are those of the outcome.
        tilde = next((i for i, token in enumerate(tokens) if token[0] == "~"), 0)
        pieces: list[str] = []  # the new text of each token, with the space before it
        calls: list[str | None] = []  # for each open bracket, the function that it belongs to
        previous_end = 0
        follows_name = False
        for i, token in enumerate(tokens):
            piece = token[0]
            space = text[previous_end : token.start()]
            after = text[token.end() :].lstrip()
            in_code = calls.count(None) < len(calls)  # and not between the formula's terms
            column, attributes = _column_named(token, after, columns, in_code)
            if column is not None:
                piece = self.alias_for(column) + attributes
                if "C" not in calls and "days" not in calls and calls[-1:] != ["groupby"]:
                    self.numeric.add(column)
            elif piece == "(" and follows_name:
                function = pieces[-1].strip().rpartition(".")[2]
                calls.append(function)
                if not in_code:
                    space = ""  # formulaic would not read "log (x)" as a call
            elif piece == "{":  # formulaic's short form of I()
                calls.append("I")
            elif piece in ("(", "["):
                calls.append(None)
            elif piece in (")", "}", "]") and calls:
                calls.pop()
            elif in_code:
                if piece == "^":
                    piece = "**"
            elif piece in ("^", "**"):
                _check_power(pieces, after, self)
            else:
                _check_operator(text, token, in_outcome=i < tilde)
            pieces.append(space + piece)
            previous_end = token.end()
            follows_name = token["name"] is not None
        return "".join(pieces).strip()


def _check_operator(text: str, token: re.Match[str], *, in_outcome: bool) -> None:
    """Refuse a symbol outside a function call that would not mean what it appears to mean."""
    symbol = token[0]
    if symbol == "|":
        raise _foreign_syntax(text, token.start())
    if symbol == ".":
        raise InputError("A '.' for all other columns is not supported: list the terms.")
    if in_outcome and symbol in ("+", "-", "*", "/", ":"):
        outcome = text.partition("~")[0].strip()
        raise InputError(f"An outcome that is computed needs I(). Write I({outcome}).")
    if symbol in ("<", ">", "=", "!", "%", "&"):
        raise InputError(f"{symbol!r} is not an operator between terms. Put it inside I().")


def _column_named(
    token: re.Match[str], after: str, columns: Mapping[str, Any], in_code: bool
) -> tuple[str | None, str]:
    """The column that this token names, if any, and the attributes that follow it."""
    quoted = token["called"]
    if quoted is None:
        quoted = token["ticked"]
    if quoted is not None:
        if quoted not in columns:
            raise missing_column(quoted, columns)
        return quoted, ""
    name = token["name"]
    if name is None or _ASSIGNMENT.match(after):
        return None, ""
    is_called = after.startswith("(")
    if name in columns and not is_called:
        return name, ""
    head, dot, attributes = name.partition(".")
    if dot and head in columns and head != "np" and (in_code or is_called):
        return head, dot + attributes
    if in_code and (head in _NOT_COLUMNS or keyword.iskeyword(name)):
        return None, ""
    if is_called:
        if head in _CALLABLE:
            return None, ""
        # It may be the start of a column's name, such as "price (EUR)".
        spaced = [column for column in columns if re.match(rf"{re.escape(name)}\s*\(", column)]
        if not spaced:
            raise InputError(
                f"The formula calls {name}(), which is not known. It has log, exp, sqrt, I(), C() "
                "for categories and NumPy as np; compute anything else as a column first."
            )
    raise missing_column(name, columns)


def _check_power(before: list[str], after: str, aliases: Aliases) -> None:
    """Refuse the power of a single term outside I(), where a power only crosses terms.

    `before` has the tokens before the power's symbol, and `after` is the text after it.
    """
    tokens = [token.strip() for token in before]
    # The base is the last token, or everything since the bracket that this token closes.
    start = len(tokens)
    depth = 0
    while start > 0:
        start -= 1
        if tokens[start] == ")":
            depth += 1
        elif tokens[start] == "(":
            depth -= 1
        if depth <= 0:
            break
    if tokens and tokens[start] == "(":
        is_call = start > 0 and re.fullmatch(r"[\w.]+", tokens[start - 1])
        if is_call:
            start -= 1  # the function's name is part of the base
        elif "+" in tokens[start:]:
            return  # (a + b)**2 crosses terms, as intended
    base = "".join(before[start:]).strip()
    exponent = re.match(r"[\w.]+", after)
    power = exponent[0] if exponent else "2"
    spelling = aliases.restore(f"I({base}**{power})")
    raise InputError(f"A bare power in a formula is not arithmetic. Write {spelling}.")


def _terms_in(text: str) -> set[str]:
    """The terms and their factors in a part of a formula, without spaces."""
    return set(re.split(r"[+*:]", "".join(text.split())))


def _as_argument(names: list[str]) -> str:
    """The code that passes these names to an option: one string, or a list of several."""
    if len(names) == 1:
        return repr(names[0])
    return repr(names)


def _foreign_syntax(text: str, bar: int) -> InputError:
    """The error for a "|" at position `bar`, with our call for each of its two usual meanings."""
    outcome, _, left = text[:bar].partition("~")
    right = text[bar + 1 :]
    effects = [name.strip() for name in right.partition("|")[0].split("+")]
    if not all(name.isidentifier() for name in effects):
        effects = ["firm"]
    absorbing = (
        f'endocf.fit("{text[:bar].strip()}", data, endogenous=..., absorb={_as_argument(effects)})'
    )
    terms = left.strip()
    marked = re.findall(r"(?:continuous|discrete)\(([^()]*)\)", right)
    if marked:  # REndo lists all regressors, then marks the endogenous ones
        endogenous = re.split(r"[,+]", ",".join(marked))
    elif _terms_in(right) <= _terms_in(left):  # REndo's other form lists them again
        endogenous = right.split("+")
    elif "~" not in right and "|" not in right:  # endogenous | exogenous
        terms += f" + {right.strip()}"
        endogenous = left.split("+")
    else:  # give a general example
        outcome = "y"
        terms = "z + x"
        endogenous = ["z"]
    names = [name.strip() for name in endogenous]
    listing = f'endocf.fit("{outcome.strip()} ~ {terms}", data, endogenous={_as_argument(names)})'
    return InputError(
        "'|' is not part of endocf's formulas, as packages read it in two ways. If fixed effects "
        f"follow it, write {absorbing}. If it sets the endogenous regressors apart from the "
        f"exogenous ones, write {listing}. Instruments go in instruments=[...]."
    )


MAX_PRODUCTS = 2_000_000  # the most products that formulaic may try for a power of a sum
_WIDE = {"poly", "bs", "cr", "cs", "cc"}  # the functions that give many columns


def check_terms(text: str) -> None:
    """Refuse a formula that would expand to too many terms.

    The count is exact unless a factor is repeated, when it allows for duplicates.
    """
    if not set(text) & set("*^:"):
        return
    nodes = []  # of the formula's syntax tree, each before its operands
    pending = [DefaultFormulaParser().get_ast(text)]
    while pending:
        node = pending.pop()
        nodes.append(node)
        pending += getattr(node, "args", ())
    factors = [node.token for node in nodes if isinstance(node, Token) and _kind(node) != "value"]
    limit = MAX_COLUMNS
    if len(set(factors)) < len(factors):
        limit *= 4
    sizes: dict[int, int] = {}  # the number of terms of each node, by its id
    for node in reversed(nodes):
        operand_sizes = [sizes[id(operand)] for operand in getattr(node, "args", ())]
        size = _count_terms(node, operand_sizes) if operand_sizes else 1
        sizes[id(node)] = size
        if size > limit + 3:  # the outcome and the intercept count too
            raise InputError(
                f"The formula would expand to {size:,} terms or more, over the limit of "
                f"{MAX_COLUMNS:,} columns. Lower the power, or cross fewer variables."
            )


def _count_terms(node: Any, operand_sizes: list[int]) -> int:
    """The number of terms that an operator makes, from the number of terms of each operand."""
    symbol = node.operator.symbol
    left, right = operand_sizes[0], operand_sizes[-1]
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
    if symbol == ":":
        return left * right
    if symbol == "*":
        return left * right + left + right
    return sum(operand_sizes)


def check_width(code: str, rows: int, name: str) -> None:
    """Refuse a polynomial or a spline whose degree would give too many columns."""
    for call in calls_in(syntax_tree(code)):
        if plain_name(call.func) not in _WIDE:
            continue
        degrees = call.args[1:2]
        degrees += [each.value for each in call.keywords if each.arg in ("df", "degree")]
        for degree in degrees:
            if any(isinstance(part, ast.Name) for part in ast.walk(degree)):
                continue
            width = eval(ast.unparse(degree), {}) or 0  # a number, perhaps as 10**9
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
        if ")." in text:
            cause += ". A chain of calls goes inside I()."
        raise InputError(f"Cannot read the formula {aliases.restore(text)!r}: {cause}") from None
    if not set(text) & set(":*({"):  # a plain sum needs none of the checks below
        return parsed
    tokens = list(tokenize(text))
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


def typed_terms(text: str, parsed: Any) -> list[Term]:
    """The regressors' terms that the user wrote out: all except the parts of a*b or a/b."""
    operators = []
    if "*" in text or "/" in text:
        operators = [token for token in tokenize(text) if token.token in ("*", "/")]
    if not operators:
        return list(parsed.rhs)
    # With ":" in place of each of these operators, the formula has only the highest interactions.
    pieces = []
    start = 0
    for operator in operators:
        pieces.append(text[start : operator.source_start])
        start = operator.source_end + 1
    pieces.append(text[start:])
    crossed: Any = Formula(":".join(pieces), _ordering="none")
    return [term for term in parsed.rhs if term in crossed.rhs]


def _kind(token: Any) -> str:
    return str(token.kind.value)


def _refuse_sum_of_conditions(code: str, aliases: Aliases) -> None:
    """Refuse a sum of conditions, since in NumPy True + True is True."""

    def is_condition(node: ast.AST) -> bool:
        is_logical = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)
        return is_logical or isinstance(node, ast.Compare)

    for node in ast.walk(syntax_tree(code)):
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)):
            continue
        if is_condition(node.left) and is_condition(node.right):
            raise InputError(
                f"{aliases.restore(code)} adds or subtracts conditions, which Python does not "
                "count. Write each as 1 * (condition)."
            )


def joined(*formulas: Iterable[Term]) -> Any:
    """The terms of several formulas in order, each once."""
    return Formula(list(dict.fromkeys(chain(*formulas))), _ordering="none")
