"""The summary table of one fit, and the table of several fits side by side."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from endocf.display.table import Table, fixed, in_a_list, number, p_value, rounded
from endocf.errors import InputError
from endocf.findings import TOPICS, Finding
from endocf.inference.confounder_tests import METHOD_OF, other_model
from endocf.inference.copula_correlation import correlations, has_correlation
from endocf.inference.fitted import FittedModel
from endocf.inference.hypotheses import exogeneity_test, weak_below
from endocf.inference.wald import sample_degrees
from endocf.methods import METHODS


def coefficient_table(
    title: str, tidy: pd.DataFrame, alpha: float = 0.05, notes: Sequence[str] = ()
) -> Table:
    rows = [
        [
            term,
            number(estimate),
            number(std_error),
            fixed(t, 2),
            p_value(p),
            number(low),
            number(high),
        ]
        for term, estimate, std_error, t, p, low, high in tidy.itertuples(index=False)
    ]
    bounds = f"{100 * alpha / 2:g}%", f"{100 - 100 * alpha / 2:g}%"
    return Table(title, [["term", "estimate", "std. error", "t", "p", *bounds]], [rows], notes)


def summarise(
    fitted: FittedModel, tidy: pd.DataFrame, alpha: float, warnings: Sequence[str]
) -> Table:
    notes = fit_notes(fitted)
    if fitted.checked:
        notes += other_model_notes(fitted)
    notes += _assumption_notes(fitted)
    notes += [f"Warning: {text}" for text in warnings]
    return coefficient_table(f"{fitted.estimate.label}: {fitted.formula}", tidy, alpha, notes)


def fit_notes(fitted: FittedModel) -> list[str]:
    """Notes on the sample, the standard errors and the tests."""
    notes = [
        f"Observations: {_observations(fitted)}. R-squared: {fitted.rsquared:.4f}.",
        *_outcome(fitted),
        *sample_notes(fitted),
        *time_notes(fitted),
        *lag_notes(fitted),
        f"Standard errors: {standard_errors(fitted)}.",
    ]
    if fitted.estimate.method.corrects:
        notes += _correction(fitted)
    if fitted.instrumented:
        notes += _instruments(fitted)
    return notes


def _observations(fitted: FittedModel) -> str:
    dropped = fitted.design.dropped
    text = f"{fitted.design.sample.cells.n:,} used, {dropped.missing:,} dropped for missing values"
    if dropped.weightless:
        text += f", {dropped.weightless:,} for a weight of zero"
    if dropped.singletons:
        text += f", {dropped.singletons:,} as singletons"
    if dropped.all_zero:
        text += f", {dropped.all_zero:,} in levels with only zeros"
    return text


def _assumption_notes(fitted: FittedModel) -> list[str]:
    """A note for a method that relies on the shape of a distribution."""
    method = fitted.estimate.method
    if fitted.inference.estimates_only or not (method.scored or method.confounder_model):
        return []
    analyses = "bounds() relaxes"
    if fitted.estimate.family.linear:
        analyses = "omitted_variable() and bounds() relax"
    return [f"These intervals assume that the method's model is exact. {analyses} that assumption."]


def _outcome(fitted: FittedModel) -> list[str]:
    design, family, corrects = (
        fitted.design,
        fitted.estimate.family,
        fitted.estimate.method.corrects,
    )
    if family.linear:
        return []
    text, scale = f"Outcome: the logarithm of the mean of {design.outcome}", "proportional"
    if design.coding.offset is not None:
        text += (
            f", with the offset {design.coding.aliases.restore(str(design.coding.offset.terms[0]))}"
        )
    text += ", by quasi-likelihood."
    if family.binary:
        share = design.sample.totals[1].sum() / design.sample.cells.n
        text = (
            f"Outcome: the event is {design.outcome} = {design.event} ({share:.1%} of "
            "observations)."
        )
        if design.event is None:
            text = f"Outcome: the mean of the share {design.outcome}, by quasi-likelihood."
        scale = "on a scale that the control function changes" if corrects else "on a latent scale"
    text += f" Coefficients are {scale}; marginal_effects() gives effects on the outcome."
    if (few := fitted.term_degrees.min()) < sample_degrees(design.sample.cells):
        text += (
            " A few observations dominate some standard errors, so tests use t with as few as "
            f"{few:.0f} degrees of freedom."
        )
    if corrects and design.sample.panel is not None:
        text += " With absorbed effects the intervals can be too short, more so for a large rho."
    if corrects and family.binary:
        text += " Mayer and Wied (2024) extend the paper's correction to binary outcomes."
    elif corrects:
        text += " The correction of this family is our extension, not the paper's."
    return [text]


def sample_notes(fitted: FittedModel) -> list[str]:
    sample, notes = fitted.design.sample, []
    if (panel := sample.panel) is not None:
        listed = ", ".join(f"{e.name} ({len(e.labels):,} levels)" for e in panel.effects)
        notes.append(f"Absorbed effects: {listed}.")
        if panel.time is None and len(panel.effects) > 1:
            notes[-1] += (
                f" The unit is assumed to be {panel.units.name}; if those are periods, say so in "
                "time=."
            )
    if fitted.design.weights is not None:
        worth = f"as precise as {sample.basis.effective_n:,.0f} equally weighted observations"
        notes.append(f"Sampling weights: {fitted.design.weights}, {worth}.")
    return notes


def time_notes(fitted: FittedModel) -> list[str]:
    if (timeline := fitted.design.timeline) is None:
        return []
    unit = "" if timeline.unit_name is None else f", within each {timeline.unit_name}"
    gaps = f"{timeline.n_gaps:,} gap" if timeline.n_gaps == 1 else f"{timeline.n_gaps:,} gaps"
    return [
        f"Time: {timeline.name}{unit}. A period is {timeline.length}, with {gaps} in the sample."
    ]


def lag_notes(fitted: FittedModel) -> list[str]:
    lags = fitted.design.lags
    if not lags.names:
        return []
    errors = "the confounder and the error are" if lags.of_outcome else "the confounder is"
    if not fitted.estimate.method.corrects:
        errors = "the error is"
    return [
        f"Predetermined lags: {', '.join(lags.names)}. They are treated as exogenous, which "
        f"assumes that {errors} not serially correlated."
    ]


def _correction(fitted: FittedModel) -> list[str]:
    estimate = fitted.estimate
    notes = []
    if "cdf" in estimate.method.options:
        ranked = any(
            map(estimate.takes_exact_values, range(len(estimate.sample.layout.endogenous)))
        )
        scores = (
            estimate.rank_rule
            if ranked
            else f"{estimate.rank_rule.distribution}, averaged over intervals"
        )
        if (panel := estimate.sample.panel) is not None and estimate.method.deconvolves:
            scores = (
                f"{estimate.rank_rule.distribution}, expected given the residuals of each "
                f"{panel.units.name}"
            )
            if panel.time is None:
                scores += ". They assume no serial correlation, which time= would check"
        notes.append(f"Assumed distribution of the confounder: {scores}.")
    notes += estimate.control_functions.notes
    for name, strength in fitted.strength.items():
        subject = f"the average effect of {name}" if fitted.is_average(name) else name
        notes.append(f"Identification of {subject}: F = {_f(strength)}.")
    if has_correlation(estimate):
        names = estimate.sample.layout.endogenous_names
        found = zip(names, correlations(estimate), strict=True)
        score = "control function" if estimate.first_stages else "normal score"
        notes.append(
            f"Correlation of the structural residual with the {score} of "
            f"{', '.join(f'{name}: {fixed(value, 4)}' for name, value in found)}. Other programs "
            "call this rho; here rho is a coefficient. checklist() gives the correlation's "
            "standard error."
        )
    # The classical test rejects too often under heteroscedasticity (docs/replication.md).
    exogeneity = f"{exogeneity_test(estimate, robust=True)}."
    if fitted.draws_blocks:
        exogeneity += (
            " If this test disagrees with the bootstrap's test of rho, report the bootstrap's."
        )
    return [*notes, exogeneity]


def other_model_notes(fitted: FittedModel) -> list[str]:
    """A note with the estimates of OLS and the other confounder model, and their assumptions."""
    estimate, other = fitted.estimate, fitted.under_other_model
    if (confounder_model := other_model(estimate)) is None:
        return []
    name, ols, parts = METHOD_OF[confounder_model], estimate.without_correction, []
    label = METHODS[name].label
    label = label[0].lower() + label[1:]
    for which, effect in enumerate(fitted.effects):
        value, std_error = "not available", effect.std_error(fitted.covariance)
        if other is not None:
            weak = not fitted.strength_of(other)[which] >= weak_below(other.method)
            value = rounded(effect.value(other.params), std_error)
            if weak:
                value += " (weakly identified)"
        plain = rounded(effect.value(ols.params), std_error)
        parts.append(
            f"the {effect.measure} of {effect.term} is {plain} by OLS and {value} by the {label} "
            "method"
        )
    return [
        f"For comparison, {'; '.join(parts)}. OLS assumes no confounder. The {label} method "
        f"assumes that the first-stage error is {confounder_model.in_words()}, and this fit "
        f"assumes that it is {estimate.assumption}. The data often cannot tell which is true."
    ]


def _f(value: float) -> str:
    return fixed(value, 1) or "undefined, because single observations or clusters determine it"


def _instruments(fitted: FittedModel) -> list[str]:
    instrumental, notes = fitted.estimate.method.instrumental, []
    if not instrumental:
        for which, name in enumerate(fitted.design.sample.layout.endogenous_names):
            notes.append(f"External instruments for {name}: F = {_f(fitted.instrument_f(which))}.")
    if instrumental or not fitted.inference.estimates_only:
        try:
            notes.append(f"{fitted.overidentification}.")
        except InputError as exception:
            notes.append(f"No over-identification test: {exception}")
    return notes


def standard_errors(fitted: FittedModel) -> str:
    inference = fitted.inference
    if inference.estimates_only:
        return "none (n_boot=0)"
    draws = f"{len(fitted.draws):,} draws ({fitted.n_singular:,} failed), seed {inference.seed}"
    windows = fitted.design.sample.cells.windows
    text = {
        "classical": "classical",
        "analytic": "analytic, robust",
        "bootstrap": f"bootstrap, {draws}",
        "hac": f"{windows and windows.estimator} (HAC), bandwidth {fitted.bandwidth} lags",
        "block": f"moving-block bootstrap, block length {fitted.bandwidth} periods, {draws}",
    }[fitted.cov_type]
    if ways := [f"{len(g.labels):,} clusters of {g.name}" for g in fitted.design.clusters]:
        text += f", {' and '.join(ways)}"
    if fitted.design.sample.cells.dependent:
        text += f"; tests use t({sample_degrees(fitted.design.sample.cells):,.0f})"
    return text


def concerns_in_words(
    fitted: FittedModel, findings: Sequence[Finding], labels: Mapping[str, str] | None = None
) -> list[str]:
    """A fit's findings as sentences that a journal could print, without the advice."""
    sentences: list[str] = []
    for finding in findings:
        meaning = TOPICS[finding.code].meaning
        if finding.code == "dropped_rows":
            sentences += fitted.design.dropped.in_words(fitted.design.sample.cells.n).values()
        elif finding.code == "ignored_option":
            continue
        elif finding.term:
            sentences.append(f"{meaning} ({(labels or {}).get(finding.term, finding.term)}).")
        else:
            sentences.append(f"{meaning}.")
    return list(dict.fromkeys(sentences))


def notes_by_columns(sentences: Mapping[str, Sequence[str]], n_columns: int) -> list[str]:
    """State each sentence once, after the columns that it applies to.

    `sentences` is keyed by the name of a column, such as "(2)".
    """
    columns_of: dict[str, list[str]] = {}
    for column, own in sentences.items():
        for sentence in own:
            columns_of.setdefault(sentence, []).append(column)
    groups: dict[tuple[str, ...], list[str]] = {}
    for sentence, columns in columns_of.items():
        groups.setdefault(tuple(columns), []).append(sentence)
    notes = []
    for names in sorted(groups, key=len, reverse=True):
        text = " ".join(groups[names])
        if n_columns == 1:
            notes.append(text)
        elif len(names) == n_columns:
            notes.append(f"All columns: {text}")
        elif len(names) == 1:
            notes.append(f"Column {names[0]}: {text}")
        else:
            notes.append(f"Columns {in_a_list(names)}: {text}")
    return notes


def factors_of(term: str) -> list[str]:
    """The factors of an interaction. A colon in brackets separates none."""
    factors, depth = [""], 0
    for character in term:
        depth += (character in "([{") - (character in ")]}")
        if character == ":" and not depth:
            factors.append("")
        else:
            factors[-1] += character
    return factors


def first_spellings(terms: Iterable[str]) -> dict[str, str]:
    """For each term, the first one that has the same factors. So x:z and z:x get one name."""
    first: dict[tuple[str, ...], str] = {}
    return {term: first.setdefault(tuple(sorted(factors_of(term))), term) for term in terms}


def side_by_side(columns: Sequence[tuple[str, FittedModel, Sequence[Finding]]]) -> Table:
    """A table of fits, each given as its column heading, the fit and its findings."""
    heads, fits, _ = zip(*columns, strict=True)
    spelling = first_spellings(name for fit in fits for name in fit.estimate.names)
    entries = []
    for fit in fits:
        pairs = zip(fit.estimate.params, np.diag(fit.covariance) ** 0.5, strict=True)
        entries.append(
            dict(zip([spelling[name] for name in fit.estimate.names], pairs, strict=True))
        )
    terms, rows = dict.fromkeys(term for own in entries for term in own), []
    for term in sorted(terms, key=lambda term: term.startswith("rho[")):
        values, std_errors = zip(*(own.get(term, (np.nan, np.nan)) for own in entries), strict=True)
        rows.append([term, *map(number, values)])
        if any(texts := [*map(number, std_errors)]):
            rows.append(["", *(f"({text})" if text else "" for text in texts)])
    panels = [fit.design.sample.panel for fit in fits]
    facts = [
        ["Outcome", *(fit.design.outcome for fit in fits)],
        ["Rows", *(f"{fit.design.sample.cells.n:,}" for fit in fits)],
        ["R-squared", *(fixed(fit.rsquared, 4) for fit in fits)],
        [
            "Absorbed",
            *(", ".join(e.name for e in panel.effects) if panel else "" for panel in panels),
        ],
        ["Weights", *(fit.design.weights or "" for fit in fits)],
    ]
    notes = [f"{head}: standard errors {standard_errors(fit)}." for head, fit, _ in columns]
    concerns = {head: concerns_in_words(fit, findings) for head, fit, findings in columns}
    notes += notes_by_columns(concerns, len(columns))
    if any(fit.estimate.family.binary for fit in fits):
        notes.append(
            "Each binary model has its own scale, so only marginal effects are comparable."
        )
    return Table("", [["", *heads]], [rows, [row for row in facts if any(row[1:])]], notes)
