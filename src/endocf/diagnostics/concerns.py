"""What `fit` warns of."""

import numpy as np

from endocf.diagnostics.checks import model_warnings
from endocf.diagnostics.derived import derived_controls
from endocf.diagnostics.levels import short_levels
from endocf.diagnostics.thresholds import FEW_CLUSTERS
from endocf.errors import EndocfWarning, WeakIdentificationWarning
from endocf.inference.analytic import fitted_exactly
from endocf.inference.bootstrap import failure, usable
from endocf.inference.fitted import Fitted
from endocf.inference.strength import weak_below


def about_the_model(fitted: Fitted, *, checks: bool = True) -> list[Warning]:
    """Those that put the estimate itself in doubt, the likeliest cause first."""
    return [
        *derived_controls(fitted.estimate),
        *(model_warnings(fitted) if checks else []),
        *fitted.estimate.regression.controls.concerns,
        *short_levels(fitted.estimate),
        *_weak_identification(fitted),
    ]


def concerns(fitted: Fitted, *, checks: bool) -> list[Warning]:
    return [*about_the_model(fitted, checks=checks), *map(EndocfWarning, _notes(fitted))]


def _weak_identification(fitted: Fitted) -> list[Warning]:
    threshold, cause = weak_below(fitted.estimate.method), "it is nearly collinear with its control"
    if fitted.estimate.method.instrumental:
        cause = "the instruments explain little of it"
    units = "clusters" if fitted.design.clusters else "rows in some categories"
    return [
        WeakIdentificationWarning(
            f"The effect of {name!r} is weakly identified (F = {strength:.1f}, below "
            f"{threshold}): {cause}, so the estimate leans towards "
            f"{fitted.estimate.uncorrected} and its interval may not cover."
            if not np.isnan(strength)
            else f"There are too few {units} to tell how well {name!r} is instrumented."
        )
        for name, strength in fitted.strength.items()
        if not strength >= threshold
    ]


def _notes(fitted: Fitted) -> list[str]:
    design, estimate = fitted.design, fitted.estimate
    cells, notes = design.sample.cells, list(design.notes)
    total = cells.n + design.n_dropped
    for reason, count in design.dropped.reasons().items():
        notes.append(f"{count:,} of {total:,} rows {reason} and were dropped.")
    if dropped := design.redundant:
        listed = ", ".join(map(repr, dropped[:20])) + f" and {len(dropped) - 20:,} more" * (
            len(dropped) > 20
        )
        notes.append(
            f"Dropped {len(dropped):,} redundant column(s) that the formula generated: {listed}. "
            "Each is empty, or spanned by the other columns or the absorbed effects, so the "
            "coefficients beside it are relative to it."
        )
    if fitted.repaired:
        notes.append(
            "The two-way clustered covariance is not positive definite. In the directions where "
            "it fails, it takes the larger of the two one-way variances."
        )
    if fitted.n_singular:
        notes.append(
            f"{fitted.n_singular:,} of {len(fitted.draws):,} bootstrap draws {failure(estimate)} "
            "and are left out of the standard errors. A rare category is the usual cause."
        )
    if cells.n_clusters is not None and cells.n_clusters < FEW_CLUSTERS:
        notes.append(
            f"There are only {cells.n_clusters} clusters. With fewer than {FEW_CLUSTERS}, "
            "standard errors tend to be too small."
        )
    if (nesting := estimate.sample.nesting) is not None:
        notes.append(
            f"{len(nesting.terms):,} term(s), such as {estimate.names[nesting.terms[-1]]!r}, "
            "are estimated from single clusters and so have no clustered standard error."
        )
    p = design.sample.layout.n_regressors
    if idle := np.isnan(fitted.draws[usable(fitted.draws), p:]).any(axis=0).sum():
        notes.append(
            f"{idle:,} control(s) belong to groups of rows that some draws all but miss, and so "
            "have no standard error. The other terms' errors use every draw."
        )
    if fitted.inference.cov == "analytic" and (alone := fitted_exactly(estimate).sum()):
        notes.append(
            f"{alone:,} row(s) are fitted exactly, as the only row of a category is. The standard "
            "errors of those categories' dummies are too small."
        )
    return notes
