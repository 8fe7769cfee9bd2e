"""Treat a term such as log(price) as if it were a column of the data.

The effect of that term is then an elasticity, and not a slope per unit of the price. Wherever the
formula uses the term, as in log(price):feature or I(log(price)**2), it reads the new column. A lag
of the term is a column of its own already, so it stays fixed.
"""

import ast
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from formulaic.parser.types import Factor, Term

from endocf.errors import InputError
from endocf.formula.expressions import is_code, syntax_tree
from endocf.formula.model_matrix import evaluate
from endocf.formula.new_data import Coding
from endocf.formula.parsing import Aliases, joined, missing_column, parse
from endocf.formula.precomputed import Precomputed
from endocf.formula.roles import is_category
from endocf.kernels.arrays import Array


class SharedVariableError(InputError):
    """The variables of a term also enter the formula in another form, as in log(p) + p."""


def factor_named(coding: Coding, name: str) -> Factor:
    """The numeric factor of the formula that `name` spells, whatever its spaces."""
    factors = {}
    for term in coding.spec.terms:
        for factor in term.factors:
            if is_code(factor) and not is_category(factor, coding.spec):
                factors[factor.expr] = factor
    names = {coding.aliases.restore(code): factor for code, factor in factors.items()}
    if name in names:
        return names[name]
    if isinstance(name, str) and "(" in name:
        scratch = Aliases(dict(coding.aliases.of))
        terms = parse(f"0 + {scratch.substitute(name, coding.aliases.of)}", scratch)
        if len(terms) == 1 and str(terms[0]) in factors:
            return factors[str(terms[0])]
    raise missing_column(str(name), [*coding.variables, *names], "the formula's regressors")


def spelling_of(coding: Coding, name: str) -> str:
    """The name of a variable, or the name that the results give to a term."""
    if name in coding.variables:
        return name
    return coding.aliases.restore(factor_named(coding, name).expr)


def with_terms_as_columns(coding: Coding, names: Iterable[str]) -> Coding:
    """A coding in which each of these names is a variable. Those that are one already stay."""
    for name in names:
        if name not in coding.variables:
            coding = _with_column(coding, factor_named(coding, name))
    return coding


def _values(coding: Coding, factor: Factor) -> Array:
    values = evaluate(joined([Term([factor])]), coding.rows)[0]
    if len(values) != 1:
        name = coding.aliases.restore(factor.expr)
        raise InputError(f"{name!r} has several columns, so it has no single effect.")
    return values[0]


def _with_column(coding: Coding, factor: Factor) -> Coding:
    """A coding in which the terms read a new column in place of this factor."""
    rows = coding.rows
    name = coding.aliases.restore(factor.expr)
    aliases = Aliases(dict(coding.aliases.of), set(coding.aliases.numeric))
    alias = aliases.alias_for(name)
    substitution = _Substitution(rows.precomputed, factor.expr, alias)

    rewritten = dict(rows.precomputed.rewritten)
    for term in coding.terms:
        for each in filter(is_code, term.factors):
            code = rows.precomputed.rewritten.get(each.expr, each.expr)
            rewritten[each.expr] = substitution.applied_to(code)
    precomputed = replace(rows.precomputed, rewritten=rewritten)
    for term in coding.terms:
        if substitution.shares_all_columns(precomputed.remaining([term])):
            other = coding.aliases.restore(str(term))
            raise SharedVariableError(f"{name!r} cannot change while {other!r} stays fixed.")

    def with_renamed_state(spec: Any) -> Any:
        """formulaic finds the state of a transform such as center() by the code of its call."""
        state = spec.transform_state
        renamed = {substitution.applied_to(code): state[code] for code in state if "\\" not in code}
        return spec.update(transform_state=state | renamed)

    columns = rows.frame.assign(**{alias: _values(coding, factor)})
    return replace(
        coding,
        spec=with_renamed_state(coding.spec),
        offset=None if coding.offset is None else with_renamed_state(coding.offset),
        rows=replace(rows, columns=columns, aliases=aliases, precomputed=precomputed),
    )


class _Substitution(ast.NodeTransformer):
    """Replaces the code of one factor by the `alias` of its column."""

    def __init__(self, precomputed: Precomputed, factor: str, alias: str) -> None:
        self._precomputed = precomputed
        self._alias = alias
        tree = syntax_tree(precomputed.rewritten.get(factor, factor))
        if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "I" and len(tree.args) == 1:
            tree = tree.args[0]
        self._target = self._in_full(ast.unparse(tree))
        names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        self._columns = {name for name in names if name.startswith("_")}  # and not the functions

    def _in_full(self, code: str) -> str:
        """The code with each precomputed column written out, because equal ones differ in name."""
        for column, definition in self._precomputed.code.items():
            code = code.replace(column, definition)
        return code

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.expr) and self._in_full(ast.unparse(node)) == self._target:
            return ast.Name(self._alias)
        return self.generic_visit(node)

    def applied_to(self, code: str) -> str:
        changed = ast.unparse(self.visit(syntax_tree(code)))
        if changed == f"I({self._alias})":
            return self._alias
        return changed if self._alias in changed else code

    def shares_all_columns(self, code: str) -> bool:
        """Whether some code uses every column that the factor is made of."""
        return all(column in code for column in self._columns)
