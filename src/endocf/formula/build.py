"""Build a checked design from a model and the data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from endocf.engine.layout import Layout
from endocf.engine.sample import Sample, assemble
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.fixed_effects.panel import Panel
from endocf.formula import frame, mixed_lags, roles
from endocf.formula.design import Design
from endocf.formula.groups import Groups
from endocf.formula.labels import label_notes
from endocf.formula.model_matrix import Rows
from endocf.formula.new_data import Coding
from endocf.formula.outcome_column import Outcome, read_offset, read_outcome
from endocf.formula.parsing import Aliases, joined, typed_terms
from endocf.formula.redundancy import absorbed, origins, redundant_columns
from endocf.formula.regressors import (
    Model,
    ParsedModel,
    Regressors,
    evaluate_regressors,
    parse_model,
)
from endocf.formula.selection import Selection
from endocf.kernels.arrays import Array


class _Rest(NamedTuple):
    """What a sample has besides its regressors."""

    outcome: Outcome
    offset: Array | None
    groups: Groups

    def sample(self, layout: Layout, values: Array) -> Sample:
        """The sample with these regressors. `values` is (variables, rows)."""
        groups, outcome = self.groups, self.outcome
        clusters = [grouping.codes for grouping in groups.clusters()]
        return assemble(
            replace(layout, outcome=outcome.name),
            outcome.y,
            values,
            clusters,
            groups.weights,
            groups.effects(),
            groups.time(),
            outcome.family,
            self.offset,
        )


class _KeptColumns(NamedTuple):
    """The sample's columns, out of those that the formula gives."""

    sample: Sample
    positions: list[int]  # of the kept columns
    terms: list[Term]  # the term of each kept column
    #: For each column that was dropped as redundant, the combination of columns that is zero.
    redundant: dict[int, Array]
    #: The covariates that took the place of terms such as diff(z), by their column in the sample.
    lags: dict[int, mixed_lags.Piece]


def build_design(model: Model, data: Any) -> Design:
    """Evaluate a formula on the data, and check that the result can be fitted."""
    data = frame.as_frame(data)
    parsed = parse_model(model, data)
    aliases = parsed.aliases

    # Choose the rows, and evaluate the terms on them.
    selection = Selection(data, parsed.positions, aliases, parsed.all_terms, model.roles)
    groups = selection.groups
    rows, outcome = _rows_and_outcome(model, parsed, selection)
    offset = offset_spec = None
    if parsed.offset:
        offset, offset_spec = read_offset(joined(parsed.offset), rows)
    regressors = evaluate_regressors(model, parsed, selection, rows)

    # Make the sample.
    rest = _Rest(outcome, offset, groups)
    kept = _without_redundant_columns(parsed, regressors, rest)
    if kept.sample.panel is not None:
        n_terms = len(kept.positions) + len(regressors.layout.endogenous)
        selection.check_size(len(outcome.y), kept.sample.absorbed + n_terms)
        _check_effects(kept.sample, kept.sample.panel)
    outcome_source = roles.outcome_source(parsed.formula.lhs, aliases)
    periods = mixed_lags.PeriodReader(regressors.named_endogenous, outcome_source, rows)
    # Lags, and terms that fill missing values, were computed before rows were dropped.
    may_have_lags = bool(rows.precomputed.code)
    if may_have_lags and any(map(periods.mixed_factor, regressors.spec.terms)):
        kept = _with_separate_lags(kept, regressors, rest, periods, selection, rows)
    sample = kept.sample

    # Describe it, for the checks and for new rows.
    endogenous = regressors.named_endogenous if model.corrected else []
    first_stage_terms = _first_stage_terms(kept, aliases)
    missing_lags = []
    if may_have_lags:
        not_exogenous = sample.layout.regressors[len(sample.layout.exogenous) :]
        terms = [kept.terms[j] for j in not_exogenous]
        missing_lags = list(
            mixed_lags.missing_lags(endogenous, terms, list(first_stage_terms.values()), rows)
        )
    return Design(
        sample=sample,
        event=outcome.event,
        index=rows.labels,
        dropped=groups.dropped,
        clusters=groups.clusters(),
        weights=model.roles.weights,
        coding=_coding(regressors, kept, offset_spec, selection, rows),
        findings=_findings(data, parsed, selection, rows),
        sources=_data_behind(kept, endogenous, aliases),
        unused_levels=groups.unused_levels(),
        numeric_data=selection.numeric_data(rows),
        redundant=[regressors.layout.names[j] for j in sorted(kept.redundant)],
        timeline=groups.timeline(sample.cells.rows),
        lags=roles.predetermined(first_stage_terms, outcome_source, endogenous, aliases),
        missing_lags=missing_lags,
    )


def _rows_and_outcome(
    model: Model, parsed: ParsedModel, selection: Selection
) -> tuple[Rows, Outcome]:
    """A count model also drops the levels of an effect in which the outcome is always zero."""
    rows = selection.rows()
    outcome = read_outcome(parsed.formula.lhs, rows, model.family)
    if model.roles.absorb and not model.family.linear:
        dropped_any = selection.groups.drop_zero_levels(outcome.y)
        if dropped_any:
            rows = selection.rows()
            outcome = read_outcome(parsed.formula.lhs, rows, model.family)
    return rows, outcome


def _without_redundant_columns(
    parsed: ParsedModel, regressors: Regressors, rest: _Rest
) -> _KeptColumns:
    """Drop the intercept if effects are absorbed, and generated columns that others explain."""
    layout, values = regressors.layout, regressors.values
    written_terms = [*typed_terms(parsed.text, parsed.formula), *parsed.instruments]
    origin = origins(regressors.spec_with_instruments, written_terms)

    def sample_with(columns: list[int]) -> Sample:
        has_all = len(columns) == len(values)  # then the values need not be copied
        return rest.sample(layout.keeping(columns), values if has_all else values[columns])

    kept = list(range(len(origin)))
    if rest.groups.effects():
        kept = [j for j in kept if origin[j].term != "1"]
        if not kept or kept[0] >= layout.n_regressors:
            raise InputError(
                "The formula has no regressors but the intercept, which the effects absorb."
            )
    sample = sample_with(kept)
    redundant = {}
    for j, combination in redundant_columns(sample, [origin[j] for j in kept]).items():
        redundant[kept[j]] = np.bincount(kept, combination, len(values))
    if redundant:
        kept = [j for j in kept if j not in redundant]
        sample = sample_with(kept)
    return _KeptColumns(sample, kept, [origin[j].term for j in kept], redundant, lags={})


def _with_separate_lags(
    kept: _KeptColumns,
    regressors: Regressors,
    rest: _Rest,
    periods: mixed_lags.PeriodReader,
    selection: Selection,
    rows: Rows,
) -> _KeptColumns:
    """Replace terms such as diff(z), which mix an endogenous regressor with its past, by lags."""
    # Making the basis refuses collinear regressors, under the names that the user wrote.
    written = kept.sample.basis.layout
    separated = mixed_lags.separate_lags(
        written,
        regressors.values[kept.positions],
        kept.terms,
        periods,
        mixed_lags.PieceEvaluator(selection, rows, regressors.spec, written.names),
        absorbs=kept.sample.panel is not None,
    )
    if separated is None:
        return kept
    sample = rest.sample(separated.layout, separated.values)
    return kept._replace(sample=sample, lags=separated.lags)


def _check_effects(sample: Sample, panel: Panel) -> None:
    """Refuse a regressor or an outcome that does not vary within the absorbed effects."""
    names = [*map(repr, sample.layout.names), f"the outcome {sample.layout.outcome!r}"]
    demeaned = [*panel.values, panel.y]
    original = [*sample.cells.values, sample.cells.y]
    constant = []
    for name, after, before in zip(names, demeaned, original, strict=True):
        if absorbed(after, before):
            constant.append(name)
    if not constant and sample.layout.n_regressors:
        return
    listed = ", ".join(constant[:5]) or "every regressor"
    if len(constant) > 5:
        listed += f" and {len(constant) - 5} more"
    effects = " and ".join(repr(effect.name) for effect in panel.effects)
    raise InputError(
        f"The effects of {effects} absorb {listed}: nothing of it varies within them. Remove it, "
        "or absorb less."
    )


def _first_stage_terms(kept: _KeptColumns, aliases: Aliases) -> dict[str, Sequence[str]]:
    """The code of the factors of each covariate and instrument, by its name."""
    found: dict[str, Sequence[str]] = {}
    seen = set()
    layout = kept.sample.layout
    for j in layout.exogenous + layout.instruments:
        term = kept.terms[j]
        if j in kept.lags:
            found[kept.lags[j].name] = kept.lags[j].factors
        elif term not in seen:
            seen.add(term)
            found[aliases.restore(str(term))] = [factor.expr for factor in term.factors]
    return found


def _data_behind(
    kept: _KeptColumns, endogenous: list[roles.Source], aliases: Aliases
) -> list[set[str]]:
    """For each of the sample's columns, the columns of the data that it is made of."""
    distinct_terms = dict.fromkeys(kept.terms)
    of_term = {term: roles.data_behind(term, endogenous, aliases) for term in distinct_terms}
    found = [of_term[term] for term in kept.terms]
    for j, lag in kept.lags.items():
        found[j] = roles.data_in(lag.factors, endogenous, aliases)
    return found


def _coding(
    regressors: Regressors, kept: _KeptColumns, offset_spec: Any, selection: Selection, rows: Rows
) -> Coding:
    """What is needed to code new rows like those of the sample."""
    # New rows get all regressors of the formula, and then any offset.
    n_regressors = regressors.layout.n_regressors
    used = [j for j in kept.positions if j < n_regressors]
    n_coded = n_regressors
    if offset_spec is not None:
        used.append(n_regressors)
        n_coded += 1
    position = np.full(n_coded, -1)
    position[used] = np.arange(len(used))

    combinations = [each for j, each in kept.redundant.items() if j < n_regressors]
    null = np.zeros((len(combinations), n_coded))
    for row, combination in zip(null, combinations, strict=True):
        row[:n_regressors] = combination[:n_regressors]

    categories = frozenset(
        column
        for column, alias in rows.aliases.of.items()
        if isinstance(selection.given.get(alias), pd.Categorical)
    )
    return Coding(
        regressors.spec,
        offset_spec,
        categories,
        rows,
        position,
        null,
        selection.unused_levels(regressors.spec),
        selection.calendar_of,
    )


def _findings(
    data: pd.DataFrame, parsed: ParsedModel, selection: Selection, rows: Rows
) -> list[Finding]:
    """The findings on labels, on R's missing values, and on the order of the rows."""
    groups = selection.groups
    effects = groups.effects()
    factors = {factor.expr for term in parsed.formula.rhs for factor in term.factors}
    notes = label_notes(data, rows, effects, [*groups.clusters(), *effects], factors)
    findings = [Finding("labels", note) for note in notes]

    used_columns = {*parsed.aliases.of, *(str(column.name) for column in groups.columns)}
    for name in data.attrs.get("from_r", ()):
        if name in used_columns:
            text = (
                f"{name!r} has the value {frame.R_MISSING}, which is R's NA for integers. It is "
                "treated as missing."
            )
            findings.append(Finding("missing_code", text, term=name))
    return findings + selection.findings
