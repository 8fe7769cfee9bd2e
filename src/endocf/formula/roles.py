"""Decide which columns are endogenous, which are built from those, and which are exogenous.

A term is built from an endogenous regressor if it uses the same variables in the same period, or in
a later one. A lag is predetermined, so it is a covariate or a valid instrument.
"""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

from formulaic.parser.types import Factor, Term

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

    term: Term
    name: str
    variables: dict[str, Use]
    named_by_column: bool = False  # the user named a column of the data, and not the term

    def shared_with(self, other: Mapping[str, Use]) -> set[str]:
        """The variables that the `other` term uses too, and not only in earlier periods."""
        shared = set()
        for column, use in self.variables.items():
            if column in other and other[column].lag <= use.lag:
                shared.add(column)
        return shared

    def is_current_in(self, other: Mapping[str, Use]) -> bool:
        """Whether the `other` term shares a variable that is not a deflator."""
        return any(not self.variables[column].deflator for column in self.shared_with(other))

    def lagged_in(self, other: Mapping[str, Use]) -> set[str]:
        """The variables, apart from deflators, that the `other` term uses in earlier periods."""
        lagged = set()
        for column, use in self.variables.items():
            if column in other and other[column].lag > use.lag and not use.deflator:
                lagged.add(column)
        return lagged


def outcome_source(lhs: Sequence[Term], aliases: Aliases) -> Source:
    variables = variables_in((factor for term in lhs for factor in term.factors), aliases)
    return Source(lhs[0], aliases.restore(str(lhs[0])), variables)


def endogenous_source(name: str, spec: Any, aliases: Aliases, columns: Mapping[str, Any]) -> Source:
    """The endogenous regressor that the user calls `name`.

    If `name` is a column, the term's other variables are exogenous, such as cpi in I(p/cpi).
    """
    term = find_term(name, spec, aliases, columns)
    factors = _numeric_factors(term, spec) or term.factors
    variables = variables_in(factors, aliases)
    if name in variables:
        variables = {name: variables[name]._replace(deflator=False)}
        return Source(term, aliases.restore(str(term)), variables, named_by_column=True)
    return Source(term, aliases.restore(str(term)), variables)


def find_term(
    name: str, spec: Any, aliases: Aliases, columns: Mapping[str, Any], role: str = "endogenous"
) -> Term:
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
    name: str, terms: list[Term], spec: Any, aliases: Aliases, columns: Mapping[str, Any], role: str
) -> Term:
    """The term that `name` spells with other spaces, or that gives it a slope for each group."""
    if "," in name and "(" not in name:
        raise InputError(f"Give several {role} regressors as a list, not as {name!r}.")
    if not name.isidentifier():
        scratch = Aliases(dict(aliases.of))
        spelt = parse(f"0 + {scratch.substitute(name, columns)}", scratch)
        if len(spelt) > 1:
            raise InputError(f"Give several {role} regressors as a list, not as {name!r}.")
        if len(spelt) == 1:
            wanted = spelt[0]
            if wanted in terms:
                return terms[terms.index(wanted)]
            wanted_factors = list(wanted.factors)
            for term in terms:
                if _has_group_slopes(term, spec) and _numeric_factors(term, spec) == wanted_factors:
                    return term
    names = [aliases.restore(str(term)) for term in terms]
    raise missing_column(name, names, "the formula")


def _main_terms(column: str, using: list[Term], spec: Any, aliases: Aliases) -> list[Term]:
    """The best candidates for the term that stands for a column, among the terms `using` it.

    The current period comes before lags. Then log(p) comes before I(p/cpi), and that before
    brand:p. A product of two numbers, such as x:p, is not a candidate. Among equal candidates,
    log(p) comes before diff(log(p)).
    """
    use_in = {term: variables_in(term.factors, aliases).get(column) for term in using}
    current = [term for term, use in use_in.items() if use is not None and use.lag == 0]

    alone = []  # such as log(p)
    undeflated = []  # such as I(p/cpi) for p
    by_group = []  # such as brand:p
    single_factor = []  # such as I(p/cpi) for cpi
    for term in current or using:
        if aliases.columns_in(str(term)) == {column}:
            alone.append(term)
        if len(term.factors) == 1:
            single_factor.append(term)
            use = use_in[term]
            if use is not None and not use.deflator:
                undeflated.append(term)
        if _has_group_slopes(term, spec):
            if column in variables_in(_numeric_factors(term, spec), aliases):
                by_group.append(term)
    best = alone or undeflated or by_group or single_factor
    in_one_period = [term for term in best if not _uses_other_periods(term)]
    return in_one_period or best


def _uses_other_periods(term: Term) -> bool:
    return any(uses_other_periods(factor.expr) for factor in term.factors)


def _numeric_factors(term: Term, spec: Any) -> list[Factor]:
    return [factor for factor in term.factors if not is_category(factor, spec)]


def _has_group_slopes(term: Term, spec: Any) -> bool:
    """Whether a term has one column for each group, and these add up to its numeric factor."""
    if len(term.factors) < 2:
        return False
    categories = [factor for factor in term.factors if is_category(factor, spec)]
    if len(term.factors) - len(categories) != 1:
        return False
    n_groups = prod(len(spec.encoder_state[factor.expr][1]["categories"]) for factor in categories)
    return len(spec.term_indices[term]) == n_groups


def built_from(spec: Any, endogenous: Sequence[Source], aliases: Aliases) -> set[int]:
    """The columns of the endogenous terms, and of every term that is built from one of them."""
    found: set[int] = set()
    named = [source.term for source in endogenous]
    for term, indices in spec.term_indices.items():
        used = variables_in(term.factors, aliases)
        shared = [(source, source.shared_with(used)) for source in endogenous]
        has_all_variables = any(common == set(source.variables) for source, common in shared)
        if term in named or has_all_variables:
            found.update(indices)
            continue
        for source, common in shared:
            for column in common:
                deflates_both = source.variables[column].deflator and used[column].deflator
                if not deflates_both:
                    raise _unclear(term, source, used, spec, aliases)
    return found


def _unclear(
    term: Term, source: Source, used: Mapping[str, Use], spec: Any, aliases: Aliases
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


def check_instrument(term: Term, sources: Sequence[Source], aliases: Aliases) -> None:
    """Refuse an instrument that uses the current outcome or endogenous variables."""
    used = variables_in(term.factors, aliases)
    for source in sources:
        shared = [name for name in source.shared_with(used) if not source.variables[name].deflator]
        if shared:
            raise InputError(
                f"The instrument {aliases.restore(str(term))!r} is built from an endogenous "
                f"variable or the outcome: it shares {min(shared)!r} with {source.name!r}. Only "
                "lags and deflators may be shared. If it is valid, compute it as a column."
            )


def endogenous_column(term: Term, spec: Any, values: Array, aliases: Aliases) -> int:
    """The one numeric column of an endogenous term, or the first of its slopes by group."""
    name = aliases.restore(str(term))
    indices = spec.term_indices[term]
    if not _has_group_slopes(term, spec):
        numeric = _numeric_factors(term, spec)
        if not numeric:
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


def group_slopes(terms: Sequence[Term], spec: Any, aliases: Aliases) -> tuple[GroupSlopes, ...]:
    """The endogenous `terms` that have a slope for each group, as in brand:p without p."""
    found = []
    for term in terms:
        if _has_group_slopes(term, spec):
            variable = aliases.restore(_numeric_factors(term, spec)[0].expr)
            found.append(GroupSlopes(variable, tuple(spec.term_indices[term])))
    return tuple(found)


class Lags(NamedTuple):
    """The names of the regressors and instruments that are taken to be predetermined."""

    of_outcome: list[str]
    of_endogenous: list[str]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.of_endogenous + self.of_outcome))


def predetermined(
    terms: Mapping[str, Sequence[str]],
    outcome: Source,
    endogenous: Sequence[Source],
    aliases: Aliases,
) -> Lags:
    """Find the lags of the outcome and of the endogenous regressors among exogenous `terms`.

    `terms` has the code of each term's factors, by its name.
    """
    lags = Lags(of_outcome=[], of_endogenous=[])
    for name, factors in terms.items():
        used = variables_of(factors, aliases)
        if outcome.lagged_in(used):
            lags.of_outcome.append(name)
        if any(source.lagged_in(used) for source in endogenous):
            lags.of_endogenous.append(name)
    return lags


def data_behind(term: Term, endogenous: Sequence[Source], aliases: Aliases) -> set[str]:
    """The data's columns behind a term. A lag of an endogenous one counts as another column.

    So does every lag if nothing is `endogenous`, as in OLS, where any regressor may be analysed.
    """
    for source in endogenous:
        if len(term.factors) > 1 and term == source.term:
            return set(source.variables)
    return data_in([factor.expr for factor in term.factors], endogenous, aliases)


def data_in(factors: Sequence[str], endogenous: Sequence[Source], aliases: Aliases) -> set[str]:
    """The data's columns in the code of some factors, with lags as in `data_behind`."""
    used = variables_of(factors, aliases)
    lagged: set[str] = set()
    if endogenous:
        for source in endogenous:
            lagged |= source.lagged_in(used)
    else:
        lagged = {column for column, use in used.items() if use.lag > 0}
    columns = aliases.columns_in(":".join(factors))
    return {f"lag({column})" if column in lagged else column for column in columns}


def coded_columns(spec: Any, aliases: Aliases) -> dict[int, str]:
    """The columns that code categories, whatever their contrasts, and the term of each."""
    found = {}
    for term, indices in spec.term_indices.items():
        if all(is_category(factor, spec) for factor in term.factors):
            found.update(dict.fromkeys(indices, aliases.restore(str(term))))
    return found


def is_category(factor: Factor, spec: Any) -> bool:
    state = spec.encoder_state.get(factor.expr)
    return state is not None and state[0].value == "categorical"
