"""Parse a model, evaluate its regressors and instruments, and give each its role."""

from collections import Counter
from typing import Any, NamedTuple

import pandas as pd
from formulaic.parser.types import Term

from endocf.engine.families import Family
from endocf.engine.layout import Layout
from endocf.errors import InputError
from endocf.formula import frame, roles
from endocf.formula.model_matrix import Rows, evaluate_terms
from endocf.formula.parsing import Aliases, parse
from endocf.formula.roles import Roles
from endocf.formula.selection import Selection
from endocf.kernels.arrays import Array


class Model(NamedTuple):
    """Everything that a design depends on, apart from the data."""

    formula: str
    endogenous: tuple[str, ...]
    instruments: tuple[str, ...]
    roles: Roles
    corrected: bool  # false for OLS, which puts no conditions on the endogenous regressors
    family: Family
    offset: str | None


class ParsedModel(NamedTuple):
    """A model's terms, as formulaic gives them. Columns appear in them under their aliases."""

    text: str  # the formula with the aliases
    formula: Any
    instruments: list[Term]
    offset: list[Term]
    aliases: Aliases
    positions: dict[str, list[int]]  # of the data's columns, by name

    @property
    def all_terms(self) -> list[Term]:
        return [*self.formula.lhs, *self.formula.rhs, *self.instruments, *self.offset]


class Regressors(NamedTuple):
    """The evaluated regressors, followed by the instruments."""

    values: Array  # (variables, rows)
    spec: Any  # formulaic's description of the regressors
    spec_with_instruments: Any
    layout: Layout
    named_endogenous: list[roles.Source]  # those that the user named, even for OLS


def parse_model(model: Model, data: pd.DataFrame) -> ParsedModel:
    positions = frame.column_positions(data)
    aliases = Aliases()
    text = aliases.substitute(model.formula, positions)
    formula = parse(text, aliases)
    if not hasattr(formula, "lhs"):
        raise InputError("The formula needs an outcome, as in 'y ~ z + x'.")
    instruments = []
    for name in model.instruments:
        instruments += _terms_named(name, "instrument", positions, aliases)
    offset = []
    if model.offset is not None:
        offset = _terms_named(model.offset, "offset", positions, aliases)
    return ParsedModel(text, formula, instruments, offset, aliases, positions)


def _terms_named(
    name: str, role: str, positions: dict[str, list[int]], aliases: Aliases
) -> list[Term]:
    """The terms that an option names. `name` is a column of the data, or code for terms."""
    is_column = name in positions
    code = f"Q({name!r})" if is_column else name
    parsed = parse(aliases.substitute(code, positions), aliases)
    terms = []
    if is_column or "~" not in name:
        terms = [term for term in parsed if str(term) != "1"]
    if not terms:
        raise InputError(f"The {role} {name!r} is neither a column nor a term.")
    return terms


def evaluate_regressors(
    model: Model, parsed: ParsedModel, selection: Selection, rows: Rows
) -> Regressors:
    """Evaluate the regressors and the instruments on the `rows` that the `selection` keeps."""
    aliases, formula = parsed.aliases, parsed.formula
    values, spec = evaluate_terms(rows, formula.rhs)
    n_regressors = len(values)
    if not n_regressors:
        raise InputError("The formula has no regressors.")
    if any(term in spec.terms for term in formula.lhs):
        outcome = aliases.restore(str(formula.lhs[0]))
        raise InputError(f"The outcome {outcome!r} is also a regressor.")

    named = [
        roles.endogenous_source(name, spec, aliases, parsed.positions) for name in model.endogenous
    ]
    if len({source.term for source in named}) < len(named):
        raise InputError("endogenous names the same regressor twice.")
    corrected = named if model.corrected else []
    corrected_terms = [source.term for source in corrected]

    spec_with_instruments = spec
    if parsed.instruments:
        values, spec_with_instruments = _with_instruments(parsed, named, rows)
    selection.check_size(values.shape[1], len(values) + len(corrected))

    endogenous = [roles.endogenous_column(term, spec, values, aliases) for term in corrected_terms]
    not_exogenous = roles.built_from(spec, corrected, aliases)
    layout = Layout(
        names=tuple(map(aliases.restore, spec_with_instruments.column_names)),
        exogenous=tuple(j for j in range(n_regressors) if j not in not_exogenous),
        endogenous=tuple(endogenous),
        n_instruments=len(values) - n_regressors,
        categories=roles.coded_columns(spec, aliases),
        group_slopes=roles.group_slopes(corrected_terms, spec, aliases),
    )
    _check_names(layout)
    return Regressors(values, spec, spec_with_instruments, layout, named)


def _with_instruments(
    parsed: ParsedModel, endogenous: list[roles.Source], rows: Rows
) -> tuple[Array, Any]:
    """The values and the spec of the regressors and the instruments together.

    The instruments are coded after the regressors, so that no dummy of a regressor is repeated.
    """
    aliases, formula = parsed.aliases, parsed.formula
    sources = [roles.outcome_source(formula.lhs, aliases), *endogenous]
    for term in parsed.instruments:
        roles.check_instrument(term, sources, aliases)
        if term in formula.rhs:
            raise InputError(f"The instrument {aliases.restore(str(term))!r} is also a regressor.")
    values, spec = evaluate_terms(rows, formula.rhs, parsed.instruments)
    for term in parsed.instruments:
        if not spec.term_indices[term]:
            name = aliases.restore(str(term))
            raise InputError(f"The instrument {name!r} adds nothing to the regressors.")
    return values, spec


def _check_names(layout: Layout) -> None:
    names = Counter([*layout.names, *(f"rho[{name}]" for name in layout.endogenous_names)])
    name, count = names.most_common(1)[0]
    if count > 1:
        raise InputError(f"Two terms would be named {name!r}. Rename the column.")
