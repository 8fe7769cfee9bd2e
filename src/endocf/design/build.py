"""Formula and data in, a checked design out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from endocf.core.family import Family
from endocf.core.layout import Layout
from endocf.core.panel import Grouping, Panel
from endocf.core.sample import Sample, assemble
from endocf.design import frame, roles
from endocf.design.coding import Coding
from endocf.design.early import Early
from endocf.design.formula import Aliases
from endocf.design.groups import Dropped, Groups, Roles
from endocf.design.labels import label_notes
from endocf.design.matrix import Rows, evaluate_terms
from endocf.design.outcome import read_offset, read_outcome
from endocf.design.terms import joined, parse
from endocf.errors import InputError

_ABSORBED = 1e-7  # the share of a column's range that single precision rounds away


@dataclass(frozen=True)
class Design:
    """A sample, with what it takes to label its rows and to code new ones."""

    sample: Sample
    outcome: str
    event: str | None
    index: pd.Index
    dropped: Dropped
    clusters: list[Grouping]
    weights: str | None
    coding: Coding
    notes: list[str]
    sources: list[set[str]]  # for each variable of the layout, the data's columns behind it

    @property
    def n_dropped(self) -> int:
        return sum(self.dropped)

    def covariates_named(self, option: str, names: Sequence[str]) -> list[int]:
        """The exogenous columns that `names` mean, as columns, terms or variables."""
        layout, spec, aliases = self.sample.layout, self.coding.spec, self.coding.aliases
        found: set[int] = set()
        for name in names:
            if name in layout.names:
                columns = [layout.names.index(name)]
            else:
                term = roles.find_term(name, spec, aliases, aliases.of, option)
                coded = {aliases.restore(spec.column_names[j]) for j in spec.term_indices[term]}
                columns = [j for j, column in enumerate(layout.names) if column in coded]
            if not set(columns) <= set(layout.exogenous):
                raise InputError(f"{option} must name exogenous regressors; {name!r} is not one.")
            found.update(columns)
        return sorted(found)


def build_design(
    formula: str,
    data: Any,
    endogenous: Sequence[str],
    instruments: Sequence[str],
    others: Roles,
    *,
    controls: bool,
    family: Family,
    offset: str | None,
) -> Design:
    """`controls` is false for OLS, which asks nothing of the endogenous regressors."""
    data = frame.as_frame(data)
    positions, aliases = frame.column_positions(data), Aliases()
    parsed = parse(aliases.substitute(formula, positions), aliases)
    if not hasattr(parsed, "lhs"):
        raise InputError("The formula needs an outcome, as in 'y ~ z + x'.")
    external = [term for name in instruments for term in _terms(name, positions, aliases)]
    shift = [] if offset is None else _terms(offset, positions, aliases, "offset")

    every = [*parsed.lhs, *parsed.rhs, *external, *shift]
    used, early = aliases.columns_in(" ".join(map(str, every))), Early.of(every)
    given = frame.plain_columns(data, positions, aliases, [c for c in aliases.of if c in used])
    columns = early.columns(given, early.late(every), aliases)
    groups = Groups(data, positions, others, frame.complete_rows(columns, len(data)))
    keep = groups.keep
    if not keep.any():
        if groups.dropped.missing < len(data):
            causes = " and ".join(f"{n:,} {why}" for why, n in groups.dropped.reasons().items())
            raise InputError(f"No row is left: of {len(data):,}, {causes}.")
        empty = [name for name in sorted(used) if pd.isna(given[aliases.of[name]]).all()]
        empty += groups.empty
        empty += [aliases.restore(c) for k, c in early.code.items() if pd.isna(columns[k]).all()]
        cause = f": {empty[0]!r} is missing throughout" if empty and len(data) else ""
        raise InputError(f"None of the {len(data):,} rows is complete{cause}.")
    index = data.index if keep.all() else data.index[keep]
    rows = Rows(frame.select(columns, keep), aliases, early, index)

    outcome, y, event = read_outcome(parsed.lhs, rows, family)
    offsets, offset_spec = read_offset(joined(shift), rows) if shift else (None,) * 2
    values, spec = evaluate_terms(rows, parsed.rhs)
    names, p, longer = spec.column_names, len(values), spec
    if not names:
        raise InputError("The formula has no regressors.")
    if any(term in spec.terms for term in parsed.lhs):
        raise InputError(f"The outcome {outcome!r} is also a regressor.")
    terms = [roles.find_term(name, spec, aliases, positions) for name in endogenous]
    if len(set(terms)) < len(terms):
        raise InputError("endogenous names the same regressor twice.")
    if external:  # coded after the regressors, so that they repeat none of their dummies
        _check_instruments(external, parsed, terms, aliases)
        values, longer = evaluate_terms(rows, parsed.rhs, external)
        if idle := [
            aliases.restore(str(term)) for term in external if not longer.term_indices[term]
        ]:
            raise InputError(f"The instrument {idle[0]!r} adds nothing to the regressors.")
        names = longer.column_names
    _check_size(len(y), len(names) + len(terms) * controls)

    controlled, derived = [], set()
    if controls:
        controlled = [roles.controlled_column(term, spec, values, aliases) for term in terms]
        derived = roles.built_from(spec, terms, aliases)
    layout = Layout(
        names=tuple(map(aliases.restore, names)),
        exogenous=tuple(j for j in range(p) if j not in derived),
        endogenous=tuple(controlled),
        n_instruments=len(names) - p,
        categories=roles.coded_columns(spec, aliases),
        outcome=outcome,
    )
    _check_names(layout)
    clusters, effects, used_values = groups.clusters(), groups.effects(), values
    sources = [aliases.columns_in(str(t)) for t, span in longer.term_indices.items() for _ in span]
    if effects:  # they absorb the intercept
        constant = [span[0] for term, span in spec.term_indices.items() if term == "1"]
        kept = [j for j in range(len(names)) if j not in constant]
        layout, used_values, sources = (
            layout.keeping(kept),
            values[kept],
            [sources[j] for j in kept],
        )
    codes = [grouping.codes for grouping in clusters]
    sample = assemble(
        layout, y, used_values, codes, groups.weights, effects, groups.time(), family, offsets
    )
    if sample.panel is not None:
        _check_size(len(y), sample.absorbed + len(used_values) + len(terms) * controls)
        _check_effects(sample, sample.panel, outcome)
    categories = {name for name in used if isinstance(given[aliases.of[name]], pd.Categorical)}
    coding = Coding(
        spec, offset_spec, frozenset(categories), rows._replace(frame=rows.frame.copy())
    )
    bare = {factor.expr for term in parsed.rhs for factor in term.factors}
    notes = label_notes(data, rows, effects, [g.name for g in [*clusters, *effects]], bare)
    if effects:
        notes += early.across_units(every, effects[0].name, aliases)
    return Design(
        sample,
        outcome,
        event,
        index,
        groups.dropped,
        clusters,
        others.weights,
        coding,
        notes,
        sources,
    )


def _terms(
    name: str, positions: dict[str, list[int]], aliases: Aliases, role: str = "instrument"
) -> list[Any]:
    parsed = parse(
        aliases.substitute(f"Q({name!r})" if name in positions else name, positions), aliases
    )
    terms = [] if "~" in name and name not in positions else [t for t in parsed if str(t) != "1"]
    if not terms:
        raise InputError(f"The {role} {name!r} is neither a column nor a term.")
    return terms


def _check_instruments(
    external: list[Any], parsed: Any, endogenous: list[Any], aliases: Aliases
) -> None:
    tainted = aliases.columns_in(" ".join(map(str, [*parsed.lhs, *endogenous])))
    for term in external:
        name = aliases.restore(str(term))
        if aliases.columns_in(str(term)) & tainted:
            raise InputError(
                f"The instrument {name!r} is built from an endogenous variable or the outcome."
            )
        if term in parsed.rhs:
            raise InputError(f"The instrument {name!r} is also a regressor.")


def _check_size(n: int, terms: int) -> None:
    if n <= terms:
        raise InputError(f"{n:,} complete rows are too few for {terms:,} terms, controls included.")


def _check_names(layout: Layout) -> None:
    names = Counter([*layout.names, *(f"rho[{name}]" for name in layout.endogenous_names)])
    name, count = names.most_common(1)[0]
    if count > 1:
        raise InputError(f"Two terms would be named {name!r}. Rename the column.")


def _check_effects(sample: Sample, panel: Panel, outcome: str) -> None:
    effects = " and ".join(repr(effect.name) for effect in panel.effects)
    if not sample.layout.n_regressors:
        raise InputError(
            "The formula has no regressors but the intercept, which the effects absorb."
        )
    names = [*map(repr, sample.layout.names), f"the outcome {outcome!r}"]
    pairs = zip([*panel.values, panel.y], [*sample.cells.values, sample.cells.y], strict=True)
    absorbed = [
        name
        for name, (raw, within) in zip(names, pairs, strict=True)
        if np.abs(within).max() <= _ABSORBED * np.ptp(raw) + 1e-15 * np.abs(raw).max()
    ]
    if absorbed:
        listed = ", ".join(absorbed[:5]) + f" and {len(absorbed) - 5} more" * (len(absorbed) > 5)
        raise InputError(
            f"The effects of {effects} absorb {listed}: nothing of it varies within them. Remove "
            "it, or absorb less."
        )
