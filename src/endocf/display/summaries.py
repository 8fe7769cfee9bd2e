"""One fit as a table."""

from collections.abc import Sequence

import pandas as pd

from endocf.core.scores import LatentQuantile
from endocf.display.table import Table, fixed, number, p_value
from endocf.errors import InputError
from endocf.inference.fitted import Fitted
from endocf.inference.hypotheses import exogeneity_test, instrument_f


def summarise(fitted: Fitted, tidy: pd.DataFrame, alpha: float, warnings: Sequence[str]) -> Table:
    rows = [
        [term, number(estimate), number(error), fixed(t, 2), p_value(p), number(low), number(high)]
        for term, estimate, error, t, p, low, high in tidy.itertuples(index=False)
    ]
    design = fitted.design
    notes = [
        f"Rows: {design.sample.cells.n:,} used, {design.n_dropped:,} dropped for missing values. "
        f"R-squared: {fitted.rsquared:.4f}.",
        f"Standard errors: {standard_errors(fitted)}.",
        *(_correction(fitted) if fitted.estimate.method.corrects else []),
        *(_instruments(fitted) if design.sample.layout.n_instruments else []),
        *(f"Warning: {text}" for text in warnings),
    ]
    bounds = f"{100 * alpha / 2:g}%", f"{100 - 100 * alpha / 2:g}%"
    header = ["term", "estimate", "std. error", "t", "p", *bounds]
    return Table(f"{fitted.estimate.method.label}: {fitted.formula}", [header], [rows], notes)


def _correction(fitted: Fitted) -> list[str]:
    estimate = fitted.estimate
    scoring, names = estimate.scoring, estimate.sample.layout.endogenous_names
    latent = scoring.quantile.name if isinstance(scoring.quantile, LatentQuantile) else "normal"
    notes = [f"Scores: {latent}, from {scoring.cdf} with ties={scoring.ties}."]
    for name, strength in zip(names, estimate.strength, strict=True):
        notes.append(f"Identification of {name}: F = {strength:.1f}.")
    return [*notes, f"{exogeneity_test(estimate, robust=fitted.cluster is not None)}."]


def _instruments(fitted: Fitted) -> list[str]:
    sample, notes = fitted.design.sample, []
    for z, name in enumerate(sample.layout.endogenous_names):
        f = fixed(instrument_f(sample, z), 1) or "undefined, as single rows or clusters decide it"
        notes.append(f"External instruments for {name}: F = {f}.")
    if not fitted.inference.estimates_only:
        try:
            notes.append(f"{fitted.overidentification}.")
        except InputError as error:
            notes.append(f"No over-identification test: {error}")
    return notes


def standard_errors(fitted: Fitted) -> str:
    inference = fitted.inference
    if inference.estimates_only:
        return "none (n_boot=0)"
    text = {
        "classical": "classical",
        "analytic": "analytic, robust",
        "bootstrap": f"bootstrap, {len(fitted.draws):,} draws ({fitted.n_singular:,} singular), "
        f"seed {inference.seed}",
    }[inference.cov]
    if fitted.cluster is not None:
        text += f", {fitted.design.sample.cells.n_clusters:,} clusters of {fitted.cluster}"
    return text
