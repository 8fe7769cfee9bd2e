"""Decide which columns are endogenous, which are built from those, and which are exogenous.

A term is built from an endogenous regressor if it uses the same variables in the same period, or in
a later one. A lag is predetermined, so it is a covariate or a valid instrument.
"""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

from endocf.engine.layout import GroupSlopes
from endocf.errors import InputError
from endocf.formula.lag_pieces import uses_other_periods
from endocf.formula.parsing import Aliases, missing_column, parse
from endocf.formula.term_variables import Use, variables_in, variables_of
from endocf.kernels.arrays import Array


class Roles(NamedTuple):
    """The columns that have a role outside the formula."""

    clusters: tuple[str, ...] | None = None  # None means the units of `absorb`
    absorb: tuple[str, ...] = ()
    weights: str | None = None
    time: str | None = None
    unit: str | None = None


class Source(NamedTuple):
    """An endogenous regressor or the outcome, with the variables that make it endogenous."""

    term: Any
    name: str
    variables: dict[str, Use]
    named_by_column: bool = False  # the user named a column of the data, and not the term

    def shared_with(self, other: Mapping[str, Use]) -> set[str]:
        """The variables that the `other` term uses too, and not only in earlier periods."""
        return {c for c, use in self.variables.items() if c in other and other[c].lag <= use.lag}

    def is_current_in(self, other: Mapping[str, Use]) -> bool:
        """Whether the `other` term shares a variable that is not a deflator."""
        return any(not self.variables[c].deflator for c in self.shared_with(other))

    def lagged_in(self, other: Mapping[str, Use]) -> set[str]:
        """The variables, apart from deflators, that the `other` term uses in earlier periods."""
        own = {c for c, use in self.variables.items() if not use.deflator}
        return (own & set(other)) - self.shared_with(other)


def outcome_source(lhs: Sequence[Any], aliases: Aliases) -> Source:
    variables = variables_in((factor for term in lhs for factor in term.factors), aliases)
    return Source(lhs[0], aliases.restore(str(lhs[0])), variables)


def endogenous_source(name: str, spec: Any, aliases: Aliases, columns: Mapping[str, Any]) -> Source:
    """The endogenous regressor that the user calls `name`.

    If `name` is a column, the term's other variables are exogenous, such as cpi in I(p/cpi).
    """
    term = find_term(name, spec, aliases, columns)
    variables = variables_in(_numeric(term, spec) or term.factors, aliases)
    if name in variables:
        variables = {name: variables[name]._replace(deflator=False)}
        return Source(term, aliases.restore(str(term)), variables, named_by_column=True)
    return Source(term, aliases.restore(str(term)), variables)


def find_term(
    name: str, spec: Any, aliases: Aliases, columns: Mapping[str, Any], role: str = "endogenous"
) -> Any:
    """The term that `name` spells, or else the main term of the column `name`."""
    terms = [term for term in spec.terms if aliases.columns_in(str(term))]
    for term in terms:
        if aliases.restore(str(term)) == name:
            return term
    if name not in columns:
        return _spelt_term(name, terms, spec, aliases, columns, role)
    using = [term for term in terms if name in aliases.columns_in(str(term))]
    if not using:
        raise InputError(f"The {role} variable {name!r} is not a regressor in the formula.")
    found = _main_terms(name, using, spec, aliases)
    if len(found) != 1:
        listed = ", ".join(repr(aliases.restore(str(term))) for term in found or using)
        raise InputError(
            f"{name!r} is not a term of its own in the formula, which has {listed}. Add it, or set "
            f"{role} to the term that you mean."
        )
    return found[0]


def _spelt_term(
    name: str, terms: list[Any], spec: Any, aliases: Aliases, columns: Mapping[str, Any], role: str
) -> Any:
    """The term that `name` spells with other spaces, or that gives it a slope for each group."""
    if "," in name and "(" not in name:
        raise InputError(f"Give several {role} regressors as a list, not as {name!r}.")
    if not name.isidentifier():
        scratch = Aliases(dict(aliases.of))
        spelt = parse(f"0 + {scratch.substitute(name, columns)}", scratch)
        if len(spelt) > 1:
            raise InputError(f"Give several {role} regressors as a list, not as {name!r}.")
        if len(spelt) == 1 and spelt[0] in terms:
            return terms[terms.index(spelt[0])]
        for term in terms if len(spelt) == 1 else ():
            if _has_group_slopes(term, spec) and _numeric(term, spec) == [*spelt[0].factors]:
                return term
    raise missing_column(name, [aliases.restore(str(t)) for t in terms], "the formula")


def _main_terms(column: str, using: list[Any], spec: Any, aliases: Aliases) -> list[Any]:
    """The best candidates for the term that stands for a column, among the terms `using` it.

    The current period comes before lags. Then log(p) comes before I(p/cpi), and that before
    brand:p. A product of two numbers, such as x:p, is not a candidate. Among equal candidates,
    log(p) comes before diff(log(p)).
    """
    uses = {term: variables_in(term.factors, aliases) for term in using}
    current = [t for t in using if column in uses[t] and uses[t][column].lag == 0] or using
    single = [term for term in current if len(term.factors) == 1]
    by_group = [
        term
        for term in current
        if _has_group_slopes(term, spec) and column in variables_in(_numeric(term, spec), aliases)
    ]
    alone = [term for term in current if aliases.columns_in(str(term)) == {column}]
    undeflated = [t for t in single if column in uses[t] and not uses[t][column].deflator]
    best = alone or undeflated or by_group or single
    unmixed = [t for t in best if not any(uses_other_periods(f.expr) for f in t.factors)]
    return unmixed or best


def _numeric(term: Any, spec: Any) -> list[Any]:
    return [factor for factor in term.factors if not is_category(factor, spec)]


def _has_group_slopes(term: Any, spec: Any) -> bool:
    """Whether a term has one column for each group, and these add up to its numeric factor."""
    coded = [factor for factor in term.factors if is_category(factor, spec)]
    levels = prod(len(spec.encoder_state[factor.expr][1]["categories"]) for factor in coded)
    return len(term.factors) - 1 == len(coded) > 0 and len(spec.term_indices[term]) == levels


def built_from(spec: Any, endogenous: Sequence[Source], aliases: Aliases) -> set[int]:
    """The columns of the endogenous terms, and of every term that is built from one of them."""
    found: set[int] = set()
    named = [source.term for source in endogenous]
    for term, indices in spec.term_indices.items():
        used = variables_in(term.factors, aliases)
        shared = [source.shared_with(used) for source in endogenous]
        pairs = [*zip(endogenous, shared, strict=True)]
        if term in named or any(common == set(source.variables) for source, common in pairs):
            found.update(indices)
            continue
        for source, common in pairs:
            if not all(source.variables[c].deflator and used[c].deflator for c in common):
                raise _unclear(term, source, used, spec, aliases)
    return found


def _unclear(
    term: Any, source: Source, used: Mapping[str, Use], spec: Any, aliases: Aliases
) -> InputError:
    """The error for a term that has some of the variables of an endogenous regressor."""
    advice = "Compute the endogenous regressor as a column of its own."
    for column in source.variables.keys() - used.keys():
        using = [each for each in spec.terms if column in aliases.columns_in(str(each))]
        if _main_terms(column, using, spec, aliases) == [source.term]:
            advice = f"If it is exogenous, write endogenous={column!r}. If not, name both terms."
    return InputError(
        f"{aliases.restore(str(term))!r} shares a variable with the endogenous {source.name!r}, so "
        f"it is unclear whether it is exogenous. {advice}"
    )


def check_instrument(term: Any, sources: Sequence[Source], aliases: Aliases) -> None:
    """Refuse an instrument that uses the current outcome or endogenous variables."""
    used = variables_in(term.factors, aliases)
    for source in sources:
        if tainted := [c for c in source.shared_with(used) if not source.variables[c].deflator]:
            raise InputError(
                f"The instrument {aliases.restore(str(term))!r} is built from an endogenous "
                f"variable or the outcome: it shares {min(tainted)!r} with {source.name!r}. Only "
                "lags and deflators may be shared. If it is valid, compute it as a column."
            )


def endogenous_column(term: Any, spec: Any, values: Array, aliases: Aliases) -> int:
    """The one numeric column of an endogenous term, or the first of its slopes by group."""
    name, indices = aliases.restore(str(term)), spec.term_indices[term]
    if not _has_group_slopes(term, spec):
        if not (numeric := _numeric(term, spec)):
            raise InputError(
                f"The endogenous {name!r} contains text or categories. It must be numeric."
            )
        if len(numeric) < len(term.factors):
            variable = aliases.restore(":".join(factor.expr for factor in numeric))
            raise InputError(
                f"The endogenous {name!r} is an interaction with categories. Make {variable!r} a "
                "term of the formula, and name that as endogenous: its interactions follow."
            )
        if len(indices) != 1:
            raise InputError(
                f"The endogenous {name!r} has {len(indices)} columns. Enter the variable as a term "
                "of its own, and its powers as I(z**2)."
            )
    z = values[indices].sum(axis=0)
    if z.min() == z.max():
        raise InputError(f"The endogenous {name!r} is constant.")
    return int(indices[0])


def group_slopes(terms: Sequence[Any], spec: Any, aliases: Aliases) -> tuple[GroupSlopes, ...]:
    """The endogenous `terms` that have a slope for each group, as in brand:p without p."""
    return tuple(
        GroupSlopes(aliases.restore(_numeric(term, spec)[0].expr), tuple(spec.term_indices[term]))
        for term in terms
        if _has_group_slopes(term, spec)
    )


class Lags(NamedTuple):
    """The names of the regressors and instruments that are taken to be predetermined."""

    of_outcome: list[str]
    of_endogenous: list[str]

    @property
    def names(self) -> list[str]:
        return [*dict.fromkeys([*self.of_endogenous, *self.of_outcome])]


def predetermined(
    terms: Mapping[str, Sequence[str]],
    outcome: Source,
    endogenous: Sequence[Source],
    aliases: Aliases,
) -> Lags:
    """Find the lags of the outcome and of the endogenous regressors among exogenous `terms`.

    `terms` has the code of each term's factors, by its name.
    """
    uses = {name: variables_of(factors, aliases) for name, factors in terms.items()}
    return Lags(
        [name for name, used in uses.items() if outcome.lagged_in(used)],
        [name for name, used in uses.items() if any(z.lagged_in(used) for z in endogenous)],
    )


def data_behind(term: Any, endogenous: Sequence[Source], aliases: Aliases) -> set[str]:
    """The data's columns behind a term. A lag of an endogenous one counts as another column.

    So does every lag if nothing is `endogenous`, as in OLS, where any regressor may be analysed.
    """
    for source in endogenous:
        if term == source.term and len(term.factors) > 1:
            return set(source.variables)
    return data_in([factor.expr for factor in term.factors], endogenous, aliases)


def data_in(factors: Sequence[str], endogenous: Sequence[Source], aliases: Aliases) -> set[str]:
    """The data's columns in the code of some factors, with lags as in `data_behind`."""
    used = variables_of(factors, aliases)
    lagged = {column for source in endogenous for column in source.lagged_in(used)}
    if not endogenous:
        lagged = {column for column, use in used.items() if use.lag > 0}
    return {f"lag({c})" if c in lagged else c for c in aliases.columns_in(":".join(factors))}


def coded_columns(spec: Any, aliases: Aliases) -> dict[int, str]:
    """The columns that code categories, whatever their contrasts, and the term of each."""
    return {
        j: aliases.restore(str(term))
        for term, indices in spec.term_indices.items()
        if all(is_category(factor, spec) for factor in term.factors)
        for j in indices
    }


def is_category(factor: Any, spec: Any) -> bool:
    state = spec.encoder_state.get(factor.expr)
    return state is not None and state[0].value == "categorical"
