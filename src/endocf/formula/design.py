"""Build a checked design from a formula and the data.

This includes reading the outcome and the offset in the form that the family needs.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from endocf.engine.families import Family
from endocf.engine.layout import Layout
from endocf.engine.sample import Sample, assemble
from endocf.engine.timeline import Timeline
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.fixed_effects.panel import Grouping, Panel
from endocf.formula import frame, mixed_lags, roles
from endocf.formula.groups import Dropped, Roles
from endocf.formula.labels import label_notes
from endocf.formula.model_matrix import Rows, check_sizes, evaluate, evaluate_terms
from endocf.formula.new_data import Coding
from endocf.formula.parsing import Aliases, joined, parse, typed_terms
from endocf.formula.redundancy import absorbed, origins, redundant_columns
from endocf.formula.selection import Selection
from endocf.kernels.arrays import Array


@dataclass(frozen=True)
class Design:
    """A sample, with the information needed to label its rows and to code new ones."""

    sample: Sample
    event: str | None
    index: pd.Index
    dropped: Dropped
    clusters: list[Grouping]
    weights: str | None
    coding: Coding
    findings: list[Finding]  # on its labels and the order of its rows
    sources: list[set[str]]  # for each variable of the layout, the data's columns behind it
    unused_levels: dict[str, pd.Index]  # by effect, the labels of rows that were dropped
    redundant: list[str]  # the generated columns that were dropped
    timeline: Timeline | None  # if `time` is given
    lags: roles.Lags
    missing_lags: list[mixed_lags.MissingLag]
    numeric_data: dict[str, Array]  # the data's own columns that the model uses as numbers
    #: formula/focal_effect.py keeps its results here, because they can be slow to compute.
    average_changes: dict[Any, Any] = field(default_factory=dict, compare=False)

    @property
    def outcome(self) -> str:
        return self.sample.layout.outcome

    @property
    def n_dropped(self) -> int:
        return sum(self.dropped)

    def columns_named(self, option: str, name: str) -> list[int]:
        """The regressors' columns that `name` means, as a column, a term or a variable."""
        layout, spec, aliases = self.sample.layout, self.coding.spec, self.coding.aliases
        names = layout.names[: layout.n_regressors]
        if name in names:
            return [names.index(name)]
        term = roles.find_term(name, spec, aliases, aliases.of, option)
        coded = {aliases.restore(spec.column_names[j]) for j in spec.term_indices[term]}
        written = layout.written_names[: layout.n_regressors]
        return [j for j, column in enumerate(written) if column in coded]

    def names_covariates(self, name: str, columns: Sequence[int]) -> bool:
        """Whether the `columns` of a `name` are exogenous.

        diff(z) is not, although the covariate lag(z) may have taken its column.
        """
        layout = self.sample.layout
        replaced = any(layout.names[j] not in (name, layout.written_names[j]) for j in columns)
        return not replaced and set(columns) <= set(layout.exogenous)

    def covariates_named(self, option: str, names: Sequence[str]) -> list[int]:
        """The columns of the covariates that `names` mean."""
        found: set[int] = set()
        for name in names:
            found.update(columns := self.columns_named(option, name))
            if not self.names_covariates(name, columns):
                raise InputError(f"{option} must name exogenous regressors; {name!r} is not one.")
        return sorted(found)


def build_design(
    formula: str,
    data: Any,
    endogenous: Sequence[str],
    instruments: Sequence[str],
    others: Roles,
    *,
    corrected: bool,
    family: Family,
    offset: str | None,
) -> Design:
    """Evaluate a formula on the data, and check that the result can be fitted.

    `corrected` is false for OLS, which puts no conditions on the endogenous regressors.
    """
    data = frame.as_frame(data)
    positions, aliases = frame.column_positions(data), Aliases()
    parsed = parse(text := aliases.substitute(formula, positions), aliases)
    if not hasattr(parsed, "lhs"):
        raise InputError("The formula needs an outcome, as in 'y ~ z + x'.")
    external = [term for name in instruments for term in _terms(name, positions, aliases)]
    shift = [] if offset is None else _terms(offset, positions, aliases, "offset")

    selection = Selection(data, aliases, [*parsed.lhs, *parsed.rhs, *external, *shift], others)
    groups, rows = selection.groups, selection.rows()
    outcome = read_outcome(parsed.lhs, rows, family)
    if others.absorb and not family.linear and groups.drop_zero_levels(outcome.y):
        outcome = read_outcome(parsed.lhs, rows := selection.rows(), family)
    offsets, offset_spec = read_offset(joined(shift), rows) if shift else (None,) * 2
    values, spec, longer, layout, named = _columns(
        parsed, external, endogenous, selection, rows, positions, corrected
    )
    sources = named if corrected else []
    layout, generated = replace(layout, outcome=outcome.name), len(endogenous) * corrected
    clusters, effects = groups.clusters(), groups.effects()
    origin = origins(longer, [*typed_terms(text, parsed), *external])

    def sample_of(layout: Layout, values: Array) -> Sample:
        design = [g.codes for g in clusters], groups.weights, effects, groups.time()
        return assemble(layout, outcome.y, values, *design, outcome.family, offsets)

    def assembled(kept: list[int]) -> Sample:
        return sample_of(layout.keeping(kept), values if len(kept) == len(values) else values[kept])

    kept = [j for j, each in enumerate(origin) if not (effects and each.term == "1")]
    if effects and not (kept and kept[0] < layout.n_regressors):
        raise InputError(
            "The formula has no regressors but the intercept, which the effects absorb."
        )
    sample = assembled(kept)
    redundant = {
        kept[j]: np.bincount(kept, combination, len(values))
        for j, combination in redundant_columns(sample, [origin[j] for j in kept]).items()
    }
    if redundant:
        sample = assembled(kept := [j for j in kept if j not in redundant])
    if sample.panel is not None:
        selection.check_size(len(outcome.y), sample.absorbed + len(kept) + generated)
        _check_effects(sample, sample.panel)

    terms = [origin[j].term for j in kept]
    of_outcome = roles.outcome_source(parsed.lhs, aliases)
    lags: dict[int, mixed_lags.Piece] = {}
    periods = mixed_lags.PeriodReader(named, of_outcome, rows)
    if rows.precomputed.code and any(map(periods.mixed_factor, spec.terms)):
        # Making the basis refuses collinear regressors, under the names that the user wrote.
        written = sample.basis.layout
        evaluator = mixed_lags.PieceEvaluator(selection, rows, spec, written.names)
        separated = mixed_lags.separate_lags(
            written, values[kept], terms, periods, evaluator, absorbs=bool(effects)
        )
        if separated is not None:
            sample, lags = sample_of(separated.layout, separated.values), separated.lags

    coding = Coding(
        spec,
        offset_spec,
        frozenset(
            c for c, a in aliases.of.items() if isinstance(selection.given.get(a), pd.Categorical)
        ),
        rows,
        *_mapping(layout.n_regressors, kept, redundant, bool(shift)),
        selection.unused_levels(spec),
        selection.calendar_of,
    )
    bare = {factor.expr for term in parsed.rhs for factor in term.factors}
    notes = label_notes(data, rows, effects, [*clusters, *effects], bare)
    given = _first_stage_terms(sample.layout, terms, lags, aliases)
    of_term = {term: roles.data_behind(term, sources, aliases) for term in longer.terms}
    behind = [of_term[term] for term in terms]
    for j, piece in lags.items():
        behind[j] = roles.data_in(piece.factors, sources, aliases)
    missing_lags = []
    if rows.precomputed.code:
        outside = [terms[j] for j in sample.layout.regressors[len(sample.layout.exogenous) :]]
        missing_lags = [*mixed_lags.missing_lags(sources, outside, [*given.values()], rows)]
    return Design(
        sample=sample,
        event=outcome.event,
        index=rows.labels,
        dropped=groups.dropped,
        clusters=clusters,
        weights=others.weights,
        coding=coding,
        findings=[
            *(Finding("labels", note) for note in notes),
            *_from_r(data, {*aliases.of, *(str(column.name) for column in groups.columns)}),
            *selection.findings,
        ],
        sources=behind,
        unused_levels=groups.unused_levels(),
        numeric_data=selection.numeric_data(rows),
        redundant=[layout.names[j] for j in sorted(redundant)],
        timeline=groups.timeline(sample.cells.rows),
        lags=roles.predetermined(given, of_outcome, sources, aliases),
        missing_lags=missing_lags,
    )


def _first_stage_terms(
    layout: Layout, terms: Sequence[Any], lags: dict[int, mixed_lags.Piece], aliases: Aliases
) -> dict[str, Sequence[str]]:
    """The code of the factors of each covariate and instrument, by its name."""
    found: dict[str, Sequence[str]] = {}
    seen = set()
    for j in layout.exogenous + layout.instruments:
        if j in lags:
            found[lags[j].name] = lags[j].factors
        elif terms[j] not in seen:
            seen.add(terms[j])
            found[aliases.restore(str(terms[j]))] = [factor.expr for factor in terms[j].factors]
    return found


def _from_r(data: pd.DataFrame, used: set[str]) -> list[Finding]:
    text = (
        f"has the value {frame.R_MISSING}, which is R's NA for integers. It is treated as missing."
    )
    names = (name for name in data.attrs.get("from_r", ()) if name in used)
    return [Finding("missing_code", f"{name!r} {text}", term=name) for name in names]


def _columns(
    parsed: Any,
    external: list[Any],
    endogenous: Sequence[str],
    selection: Selection,
    rows: Rows,
    positions: dict[str, list[int]],
    corrected: bool,
) -> tuple[Array, Any, Any, Layout, list[roles.Source]]:
    """Evaluate the regressors and the instruments, and give each its role.

    Returns their values as (variables, rows), the spec without the instruments, the spec with them,
    the layout, and the endogenous regressors that the user named.
    """
    aliases, (values, spec) = rows.aliases, evaluate_terms(rows, parsed.rhs)
    longer, p = spec, len(values)
    if not p:
        raise InputError("The formula has no regressors.")
    if any(term in spec.terms for term in parsed.lhs):
        outcome = aliases.restore(str(parsed.lhs[0]))
        raise InputError(f"The outcome {outcome!r} is also a regressor.")
    sources = [roles.endogenous_source(name, spec, aliases, positions) for name in endogenous]
    terms = [source.term for source in sources]
    if len(set(terms)) < len(terms):
        raise InputError("endogenous names the same regressor twice.")
    if external:  # coded after the regressors, so that no dummy of a regressor is repeated
        _check_instruments(external, parsed, sources, aliases)
        values, longer = evaluate_terms(rows, parsed.rhs, external)
        if useless := [term for term in external if not longer.term_indices[term]]:
            name = aliases.restore(str(useless[0]))
            raise InputError(f"The instrument {name!r} adds nothing to the regressors.")
    selection.check_size(values.shape[1], len(values) + len(terms) * corrected)
    named = sources
    if not corrected:
        sources, terms = [], []
    corrected_columns = [roles.endogenous_column(term, spec, values, aliases) for term in terms]
    derived = roles.built_from(spec, sources, aliases)
    layout = Layout(
        names=tuple(map(aliases.restore, longer.column_names)),
        exogenous=tuple(j for j in range(p) if j not in derived),
        endogenous=tuple(corrected_columns),
        n_instruments=len(values) - p,
        categories=roles.coded_columns(spec, aliases),
        group_slopes=roles.group_slopes(terms, spec, aliases),
    )
    _check_names(layout)
    return values, spec, longer, layout, named


def _mapping(
    coded: int, kept: list[int], redundant: dict[int, Array], offset: bool
) -> tuple[Array, Array]:
    """Make `Coding.position` and `Coding.null`, for a formula that gives `coded` columns."""
    used = [j for j in kept if j < coded] + [coded] * offset
    position = np.full(coded + offset, -1)
    position[used] = np.arange(len(used))
    combinations = [each[:coded] for j, each in redundant.items() if j < coded]
    null = np.zeros((len(combinations), coded + offset))
    for row, combination in zip(null, combinations, strict=True):
        row[:coded] = combination
    return position, null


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
    external: list[Any], parsed: Any, endogenous: list[roles.Source], aliases: Aliases
) -> None:
    sources = [roles.outcome_source(parsed.lhs, aliases), *endogenous]
    for term in external:
        roles.check_instrument(term, sources, aliases)
        if term in parsed.rhs:
            raise InputError(f"The instrument {aliases.restore(str(term))!r} is also a regressor.")


def _check_names(layout: Layout) -> None:
    names = Counter([*layout.names, *(f"rho[{name}]" for name in layout.endogenous_names)])
    name, count = names.most_common(1)[0]
    if count > 1:
        raise InputError(f"Two terms would be named {name!r}. Rename the column.")


def _check_effects(sample: Sample, panel: Panel) -> None:
    effects = " and ".join(repr(effect.name) for effect in panel.effects)
    names = [*map(repr, sample.layout.names), f"the outcome {sample.layout.outcome!r}"]
    pairs = zip([*panel.values, panel.y], [*sample.cells.values, sample.cells.y], strict=True)
    gone = [name for name, pair in zip(names, pairs, strict=True) if absorbed(*pair)]
    if gone or not sample.layout.n_regressors:
        listed = ", ".join(gone[:5]) + f" and {len(gone) - 5} more" * (len(gone) > 5)
        raise InputError(
            f"The effects of {effects} absorb {listed or 'every regressor'}: nothing of it varies "
            "within them. Remove it, or absorb less."
        )


_AFFIRMATIVE = {"yes", "y", "true", "t", "ja", "oui", "si", "sí"}
_NEGATIVE = {"no", "n", "false", "f", "nein", "non", "none"}


class Outcome(NamedTuple):
    name: str
    y: Array
    family: Family  # the one that was asked for, or its variant for shares
    event: str | None = None  # the value that counts as 1, if it is binary


def read_outcome(lhs: Any, rows: Rows, family: Family) -> Outcome:
    name, index = rows.aliases.restore(" + ".join(map(str, lhs))), rows.labels
    plain = rows.columns.get(str(lhs[0])) if len(lhs) == 1 else None
    if family.binary and plain is not None and isinstance(plain.dtype, pd.CategoricalDtype):
        return _binary(name, plain.codes, [*map(str, plain.categories)], family)
    # formulaic would add a tenth to the time of a small fit
    if plain is not None and plain.dtype == np.float64:
        values, spec = plain[None] + 0.0, None
        check_sizes([str(lhs[0])], values, rows)
    else:
        values, spec = evaluate(lhs, rows)
    if spec is not None and len(values) != 1:
        coded = [state.get("categories") for _, state in spec.encoder_state.values()]
        if family.binary and len(coded) == 1 and coded[0]:
            return _binary(name, values.argmax(axis=0), [*map(str, coded[0])], family)
        hint = " For two values, use family='probit' or 'logit'." * (len(values) == 2 > len(lhs))
        raise InputError(
            f"The outcome {name!r} must be one numeric column, not text or several.{hint}"
        )
    y = values[0]
    if y.min() == y.max() and len(index) > 1:
        raise InputError(f"The outcome {name!r} is constant.")
    if family.binary:
        found, codes = np.unique(y, return_inverse=True)
        if len(found) > 2 and found[0] >= 0 and found[-1] <= 1:
            return Outcome(name, y, replace(family, quasi=True))
        return _binary(name, codes, [f"{value:.15g}" for value in found], family)
    if len(bad := np.flatnonzero(y < family.bounds[0])):
        raise InputError(
            f"The outcome {name!r} is negative in {len(bad):,} row(s), first at index "
            f"{index[bad[0]]}, which family={family.name!r} does not allow. If that is a code for "
            "a missing value, set it to missing."
        )
    return Outcome(name, y, family)


def _binary(name: str, codes: Array, labels: list[str], family: Family) -> Outcome:
    """Code a binary outcome. The event is the second label, unless their words say otherwise."""
    if len(labels) == 1:
        raise InputError(
            f"The outcome {name!r} is constant: it is {labels[0]!r} in every row used."
        )
    if len(labels) > 2:
        listed = ", ".join(map(repr, labels[:5])) + ", ..." * (len(labels) > 5)
        raise InputError(
            f"The outcome {name!r} has {len(labels):,} values ({listed}), and "
            f"family={family.name!r} needs two, or shares from 0 to 1. Recode it, or write a "
            "condition in I()."
        )
    first, second = (label.strip().casefold() for label in labels)
    denied = second in _NEGATIVE or second.startswith(("not ", "no ", "non-"))
    event = 0 if first in _AFFIRMATIVE or (denied and first not in _NEGATIVE) else 1
    return Outcome(name, 1.0 * (codes == event), family, labels[event])


def read_offset(terms: Any, rows: Rows) -> tuple[Array, Any]:
    """Evaluate the offset, and give the spec that codes it for new rows too."""
    values, spec = evaluate(terms, rows)
    name = rows.aliases.restore(" + ".join(map(str, terms)))
    if len(values) != 1:
        raise InputError(f"The offset {name!r} must be one numeric column. Write a sum in I().")
    if np.ptp(values) > 100:
        raise InputError(
            f"The offset {name!r} has a range of {np.ptp(values):.3g}, but it is added to the "
            f"logarithm of the mean. For an exposure, write offset='log({name})'."
        )
    return values[0], spec
