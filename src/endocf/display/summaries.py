"""The summary table of one fit, and the table of several fits side by side."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from endocf.display.table import Table, fixed, in_a_list, interval_heads, number, p_value, rounded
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
    header = ["term", "estimate", "std. error", "t", "p", *interval_heads(alpha)]
    return Table(title, [header], [rows], notes)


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
        *_outcome_notes(fitted),
        *sample_notes(fitted),
        *time_notes(fitted),
        *lag_notes(fitted),
        f"Standard errors: {standard_errors(fitted)}.",
    ]
    if fitted.estimate.method.corrects:
        notes += _correction_notes(fitted)
    if fitted.instrumented:
        notes += _instrument_notes(fitted)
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


def _outcome_in_words(fitted: FittedModel) -> str:
    """What a binary or count model explains."""
    design = fitted.design
    if not fitted.estimate.family.binary:
        text = f"the logarithm of the mean of {design.outcome}"
        if design.coding.offset is not None:
            offset = design.coding.aliases.restore(str(design.coding.offset.terms[0]))
            text += f", with the offset {offset}"
        return f"{text}, by quasi-likelihood"
    if design.event is None:
        return f"the mean of the share {design.outcome}, by quasi-likelihood"
    share = design.sample.totals[1].sum() / design.sample.cells.n
    return f"the event is {design.outcome} = {design.event} ({share:.1%} of observations)"


def _outcome_notes(fitted: FittedModel) -> list[str]:
    """A note on how to read a model that is not linear."""
    design = fitted.design
    family = fitted.estimate.family
    corrects = fitted.estimate.method.corrects
    if family.linear:
        return []
    if not family.binary:
        scale = "proportional"
    elif corrects:
        scale = "on a scale that the control function changes"
    else:
        scale = "on a latent scale"
    text = (
        f"Outcome: {_outcome_in_words(fitted)}. Coefficients are {scale}; marginal_effects() gives "
        "effects on the outcome."
    )
    fewest_degrees = fitted.term_degrees.min()
    if fewest_degrees < sample_degrees(design.sample.cells):
        text += (
            " A few observations dominate some standard errors, so tests use t with as few as "
            f"{fewest_degrees:.0f} degrees of freedom."
        )
    if corrects and design.sample.panel is not None:
        text += " With absorbed effects the intervals can be too short, more so for a large rho."
    if corrects and family.binary:
        text += " Mayer and Wied (2024) extend the paper's correction to binary outcomes."
    elif corrects:
        text += " The correction of this family is our extension, not the paper's."
    return [text]


def sample_notes(fitted: FittedModel) -> list[str]:
    sample = fitted.design.sample
    panel = sample.panel
    notes = []
    if panel is not None:
        listed = ", ".join(f"{each.name} ({len(each.labels):,} levels)" for each in panel.effects)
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
    timeline = fitted.design.timeline
    if timeline is None:
        return []
    unit = "" if timeline.unit_name is None else f", within each {timeline.unit_name}"
    gaps = "1 gap" if timeline.n_gaps == 1 else f"{timeline.n_gaps:,} gaps"
    return [
        f"Time: {timeline.name}{unit}. A period is {timeline.length}, with {gaps} in the sample."
    ]


def lag_notes(fitted: FittedModel) -> list[str]:
    lags = fitted.design.lags
    if not lags.names:
        return []
    if not fitted.estimate.method.corrects:
        errors = "the error is"
    elif lags.of_outcome:
        errors = "the confounder and the error are"
    else:
        errors = "the confounder is"
    return [
        f"Predetermined lags: {', '.join(lags.names)}. They are treated as exogenous, which "
        f"assumes that {errors} not serially correlated."
    ]


def _assumed_distribution(fitted: FittedModel) -> str:
    """The confounder's distribution, and how the control function is computed from it."""
    estimate = fitted.estimate
    distribution = estimate.rank_rule.distribution
    panel = estimate.sample.panel
    if panel is not None and estimate.method.deconvolves:
        text = f"{distribution}, expected given the residuals of each {panel.units.name}"
        if panel.time is None:
            text += ". They assume no serial correlation, which time= would check"
        return text
    n_endogenous = len(estimate.sample.layout.endogenous)
    if any(estimate.takes_exact_values(which) for which in range(n_endogenous)):
        return str(estimate.rank_rule)
    return f"{distribution}, averaged over intervals"


def _correction_notes(fitted: FittedModel) -> list[str]:
    estimate = fitted.estimate
    notes = []
    if "cdf" in estimate.method.options:
        notes.append(f"Assumed distribution of the confounder: {_assumed_distribution(fitted)}.")
    notes += estimate.control_functions.notes
    for name, strength in fitted.strength.items():
        subject = f"the average effect of {name}" if fitted.is_average(name) else name
        notes.append(f"Identification of {subject}: F = {_f_statistic(strength)}.")
    if has_correlation(estimate):
        names = estimate.sample.layout.endogenous_names
        pairs = zip(names, correlations(estimate), strict=True)
        listed = ", ".join(f"{name}: {fixed(value, 4)}" for name, value in pairs)
        score = "control function" if estimate.first_stages else "normal score"
        notes.append(
            f"Correlation of the structural residual with the {score} of {listed}. Other programs "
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
    estimate = fitted.estimate
    other = fitted.under_other_model
    confounder_model = other_model(estimate)
    if confounder_model is None:
        return []
    label = METHODS[METHOD_OF[confounder_model]].label
    label = label[0].lower() + label[1:]
    ols = estimate.without_correction
    parts = []
    for which, effect in enumerate(fitted.effects):
        std_error = effect.std_error(fitted.covariance)
        if other is None:
            value = "not available"
        else:
            value = rounded(effect.value(other.params), std_error)
            is_identified = fitted.strength_of(other)[which] >= weak_below(other.method)
            if not is_identified:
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


def _f_statistic(value: float) -> str:
    if np.isnan(value):
        return "undefined, because single observations or clusters determine it"
    return fixed(value, 1)


def _instrument_notes(fitted: FittedModel) -> list[str]:
    instrumental = fitted.estimate.method.instrumental
    notes = []
    if not instrumental:
        for which, name in enumerate(fitted.design.sample.layout.endogenous_names):
            statistic = _f_statistic(fitted.instrument_f(which))
            notes.append(f"External instruments for {name}: F = {statistic}.")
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
    cells = fitted.design.sample.cells
    if fitted.cov_type == "classical":
        text = "classical"
    elif fitted.cov_type == "analytic":
        text = "analytic, robust"
    elif fitted.cov_type == "bootstrap":
        text = f"bootstrap, {draws}"
    elif fitted.cov_type == "block":
        text = f"moving-block bootstrap, block length {fitted.bandwidth} periods, {draws}"
    else:
        assert cells.windows is not None
        text = f"{cells.windows.estimator} (HAC), bandwidth {fitted.bandwidth} lags"
    clusters = [f"{len(way.labels):,} clusters of {way.name}" for way in fitted.design.clusters]
    if clusters:
        text += f", {' and '.join(clusters)}"
    if cells.dependent:
        text += f"; tests use t({sample_degrees(cells):,.0f})"
    return text


def concerns_in_words(
    fitted: FittedModel, findings: Sequence[Finding], labels: Mapping[str, str] | None = None
) -> list[str]:
    """A fit's findings as sentences that a journal could print, without the advice."""
    labels = labels or {}
    sentences: list[str] = []
    for finding in findings:
        meaning = TOPICS[finding.code].meaning
        if finding.code == "dropped_rows":
            sentences += fitted.design.dropped.in_words(fitted.design.sample.cells.n).values()
        elif finding.code == "ignored_option":
            continue
        elif finding.term:
            sentences.append(f"{meaning} ({labels.get(finding.term, finding.term)}).")
        else:
            sentences.append(f"{meaning}.")
    return list(dict.fromkeys(sentences))


def notes_by_columns(sentences: Mapping[str, Sequence[str]], n_columns: int) -> list[str]:
    """State each sentence once, after the columns that it applies to.

    `sentences` is keyed by the name of a column, such as "(2)".
    """
    columns_of: dict[str, list[str]] = {}
    for column, its_sentences in sentences.items():
        for sentence in its_sentences:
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
    """The factors of an interaction. A colon inside brackets does not separate factors."""
    factors = [""]
    depth = 0
    for character in term:
        if character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        if character == ":" and depth == 0:
            factors.append("")
        else:
            factors[-1] += character
    return factors


def first_spellings(terms: Iterable[str]) -> dict[str, str]:
    """For each term, the first one that has the same factors. So x:z and z:x get one name."""
    first_with_factors: dict[tuple[str, ...], str] = {}
    spellings = {}
    for term in terms:
        factors = tuple(sorted(factors_of(term)))
        spellings[term] = first_with_factors.setdefault(factors, term)
    return spellings


def side_by_side(columns: Sequence[tuple[str, FittedModel, Sequence[Finding]]]) -> Table:
    """A table of fits, each given as its column heading, the fit and its findings."""
    heads, fits, _ = zip(*columns, strict=True)
    notes = [f"{head}: standard errors {standard_errors(fit)}." for head, fit, _ in columns]
    concerns = {head: concerns_in_words(fit, findings) for head, fit, findings in columns}
    notes += notes_by_columns(concerns, len(columns))
    if any(fit.estimate.family.binary for fit in fits):
        notes.append(
            "Each binary model has its own scale, so only marginal effects are comparable."
        )
    return Table("", [["", *heads]], [_coefficient_rows(fits), _model_rows(fits)], notes)


def _coefficient_rows(fits: Sequence[FittedModel]) -> list[list[str]]:
    """For each term a row of estimates, and a row of standard errors if any fit has one."""
    all_names = [name for fit in fits for name in fit.estimate.names]
    spelling = first_spellings(all_names)
    terms = dict.fromkeys(spelling.values())
    control_functions_last = sorted(terms, key=lambda term: term.startswith("rho["))

    estimates = {term: [""] * len(fits) for term in terms}
    std_errors = {term: [""] * len(fits) for term in terms}
    for column, fit in enumerate(fits):
        numbers = zip(
            fit.estimate.names, fit.estimate.params, np.diag(fit.covariance) ** 0.5, strict=True
        )
        for name, value, std_error in numbers:
            term = spelling[name]
            estimates[term][column] = number(value)
            if not np.isnan(std_error):
                std_errors[term][column] = f"({number(std_error)})"

    rows = []
    for term in control_functions_last:
        rows.append([term, *estimates[term]])
        if any(std_errors[term]):
            rows.append(["", *std_errors[term]])
    return rows


def _model_rows(fits: Sequence[FittedModel]) -> list[list[str]]:
    """The rows below the coefficients, without those that are empty for all fits."""
    entries_by_name = {
        "Outcome": [fit.design.outcome for fit in fits],
        "Rows": [f"{fit.design.sample.cells.n:,}" for fit in fits],
        "R-squared": [fixed(fit.rsquared, 4) for fit in fits],
        "Absorbed": [_absorbed_effects(fit) for fit in fits],
        "Weights": [fit.design.weights or "" for fit in fits],
    }
    return [[name, *entries] for name, entries in entries_by_name.items() if any(entries)]


def _absorbed_effects(fitted: FittedModel) -> str:
    panel = fitted.design.sample.panel
    if panel is None:
        return ""
    return ", ".join(effect.name for effect in panel.effects)
