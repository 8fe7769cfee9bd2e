"""Parse and test linear restrictions on the coefficients, written as in statsmodels."""

import ast
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise, permutations
from numbers import Real
from typing import Any

import numpy as np

from endocf.errors import InputError
from endocf.formula.parsing import missing_column
from endocf.inference.bootstrap import usable
from endocf.inference.fitted import FittedModel
from endocf.inference.wald import HypothesisTest, as_f, fewest_independent, wald
from endocf.kernels.arrays import Array

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def restrictions_test(fitted: FittedModel, hypotheses: Any) -> HypothesisTest:
    """The Wald test (Rb - q)'(RVR')⁻¹(Rb - q) of linear restrictions, on the fit's covariance V."""
    estimate = fitted.estimate
    if fitted.inference.estimates_only:
        raise InputError("A Wald test needs standard errors, and this fit has n_boot=0.")
    matrix, values = _restrictions(hypotheses, estimate.names)
    if not matrix.any(axis=1).all():
        raise InputError("A hypothesis must involve a coefficient.")
    degrees = fitted.degrees(matrix).min()
    used = np.flatnonzero(matrix.any(axis=0))
    matrix = matrix[:, used]
    covariance = fitted.covariance[np.ix_(used, used)]
    for j, variance in zip(used, np.diag(covariance), strict=True):
        if np.isnan(variance):
            raise InputError(
                f"{estimate.names[j]!r} has no standard error, so it cannot be tested."
            )
    # Scale the columns and the rows, so that the rank does not depend on the units.
    scaled = matrix / np.abs(matrix).max(axis=0)
    scaled /= np.abs(scaled).max(axis=1)[:, None]
    if np.linalg.matrix_rank(scaled) < len(matrix):
        raise InputError("The hypotheses repeat or contradict each other. Leave one out.")
    n_draws = int(usable(fitted.draws).sum())
    independent = fewest_independent(n_draws, estimate.sample.cells.n_independent)
    gaps = matrix @ estimate.params[used] - values
    test = wald("Wald test", gaps, matrix @ covariance @ matrix.T, independent)
    return as_f(test, degrees)


def _restrictions(hypotheses: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """Read the hypotheses as R and q of R·params = q."""
    texts = _as_texts(hypotheses)
    if texts:
        equations = []
        for text in texts:
            equations += _parse(text, names)
        rows = np.array(equations)
        matrix, values = rows[:, :-1], -rows[:, -1]
    else:
        matrix, values = _from_arrays(hypotheses, len(names))
    if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise InputError("The hypotheses contain a number that is not finite.")
    return matrix, values


def _as_texts(hypotheses: Any) -> list[str]:
    """Hypotheses that are given as text or as a dict. The list is empty for any other form."""
    if isinstance(hypotheses, str):
        return [hypotheses]
    if isinstance(hypotheses, Mapping):
        if not hypotheses or not all(isinstance(value, Real) for value in hypotheses.values()):
            raise InputError("A dict of hypotheses needs terms and numbers, as in {'educ': 0.1}.")
        return [f"{term} = {float(value)!r}" for term, value in hypotheses.items()]
    if isinstance(hypotheses, list | tuple) and all(isinstance(item, str) for item in hypotheses):
        return list(hypotheses)
    return []


def _from_arrays(hypotheses: Any, n_terms: int) -> tuple[Array, Array]:
    """Read a pair (R, q), or R alone with q = 0."""
    message = (
        "Give hypotheses as text, such as 'educ = 0.1, exper = 0', or as a matrix R with "
        f"{n_terms} columns, or as (R, q) with a value of q for each row."
    )
    is_pair = isinstance(hypotheses, tuple) and len(hypotheses) == 2 and np.ndim(hypotheses[0]) > 0
    if is_pair:
        left, right = hypotheses
    else:
        left, right = hypotheses, 0
    try:
        matrix = np.atleast_2d(np.asarray(left, dtype=float))
        values = np.broadcast_to(np.asarray(right, dtype=float).ravel(), len(matrix))
    except (TypeError, ValueError):
        raise InputError(message) from None
    if matrix.shape[1:] != (n_terms,) or not len(matrix):
        raise InputError(message)
    return matrix, values


def _parse(text: str, names: Sequence[str]) -> list[Array]:
    """Parse each equation into its coefficients followed by its constant. No code is executed."""
    try:
        tree = ast.parse(_with_aliases(text, names), mode="eval").body
        with np.errstate(all="ignore"):
            return _equations(tree, len(names))
    except (SyntaxError, RecursionError):
        raise InputError(
            f"Cannot read the hypothesis {text!r}. Write linear equations in the terms, with "
            "commas between them, as in 'educ = 0.1, 2 * a - b = 0'."
        ) from None


def _with_aliases(text: str, names: Sequence[str]) -> str:
    """Rewrite `text` as Python, with `b0`, `b1`, ... for the terms."""
    longest_first = sorted(range(len(names)), key=lambda j: -len(names[j]))
    terms = "|".join(f"(?P<b{j}>{_spellings(names[j])})" for j in longest_first)
    operator = r"==?|[-+*/(),]"
    other_word = r"([^\s=+*/,-]+)"
    pieces = []
    for token in re.finditer(f"{terms}|{_NUMBER}|{operator}|{other_word}", text):
        written = token[0].strip("`")
        if written in names:  # two names may differ in their spaces alone
            pieces.append(f"b{names.index(written)}")
        elif token.lastgroup:  # another spelling of a term, whose group is named by its alias
            pieces.append(token.lastgroup)
        elif token.lastindex:  # the only group without a name is `other_word`
            raise missing_column(written, names, "the terms of the fit")
        elif written == "=":
            pieces.append("==")
        else:
            pieces.append(written)
    return " ".join(pieces)


def _spellings(name: str) -> str:
    """A pattern for a term: in backticks, or with any spaces and its factors in any order."""
    factors = re.split(r":(?![^(\[]*[)\]])", name)  # at the colons that are outside brackets
    orders = permutations(factors) if len(factors) <= 4 else [factors]
    patterns = [f"`{re.escape(name)}`"]
    for order in orders:
        text = ":".join(order)
        characters = [re.escape(character) for character in text if not character.isspace()]
        pattern = r"\s*".join(characters)
        if re.search(r"\w$", text):  # it must not be the start of a longer name
            pattern += r"(?![\w.])"
        patterns.append(pattern)
    return "|".join(patterns)


def _equations(node: ast.expr, size: int) -> list[Array]:
    """The expressions that the equations set to zero, each in the form of `_linear`."""
    if isinstance(node, ast.Tuple) and node.elts:
        rows = []
        for item in node.elts:
            rows += _equations(item, size)
        return rows
    if isinstance(node, ast.Compare):
        sides = [_linear(side, size) for side in (node.left, *node.comparators)]
        return [left - right for left, right in pairwise(sides)]
    return [_linear(node, size)]


def _linear(node: ast.expr, size: int) -> Array:
    """A linear expression, as the coefficients of the `size` terms followed by its constant."""
    row = np.zeros(size + 1)
    match node:
        case ast.Name(name):
            row[int(name[1:])] = 1
            return row
        case ast.Constant(int() | float() as number):
            row[-1] = float(str(number))  # through text, a huge integer becomes infinite
            return row
        case ast.UnaryOp(sign, operand):
            value = _linear(operand, size)
            return -value if isinstance(sign, ast.USub) else value
        case ast.BinOp(first, operator, second):
            left, right = _linear(first, size), _linear(second, size)
            if isinstance(operator, ast.Add):
                return left + right
            if isinstance(operator, ast.Sub):
                return left - right
            left_is_number = not left[:-1].any()
            right_is_number = not right[:-1].any()
            is_product = isinstance(operator, ast.Mult)
            if right_is_number:
                return left * right[-1] if is_product else left / right[-1]
            if left_is_number and is_product:
                return right * left[-1]
    raise SyntaxError
