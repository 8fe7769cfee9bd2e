"""One fit, or several side by side, as a table."""

from collections.abc import Mapping, Sequence

from endocf.core.estimate import METHODS
from endocf.core.scores import LatentQuantile
from endocf.display.table import Table, fixed, number, p_value
from endocf.errors import InputError
from endocf.results import Result


def summarise(result: Result, alpha: float) -> Table:
    rows = [
        [term, number(estimate), number(error), fixed(t, 2), p_value(p), number(low), number(high)]
        for term, estimate, error, t, p, low, high in result.tidy(alpha).itertuples(index=False)
    ]
    notes = [
        f"Rows: {result.nobs:,} used, {result.n_dropped:,} dropped for missing values. "
        f"R-squared: {result.rsquared:.4f}.",
        f"Standard errors: {standard_errors(result)}.",
    ]
    if result.method != "ols":
        scoring = result._estimate.scoring
        latent = scoring.quantile.name if isinstance(scoring.quantile, LatentQuantile) else "normal"
        notes.append(f"Scores: {latent}, from {scoring.cdf} with ties={scoring.ties}.")
        for name, strength in zip(result.endogenous, result._estimate.strength, strict=True):
            notes.append(f"Identification of {name}: F = {strength:.1f}.")
        notes.append(f"{result.exogeneity_test(robust=result.n_clusters is not None)}.")
    if result._design.sample.layout.n_instruments:
        for name, stage in result.first_stage.items():
            f = fixed(stage.instrument_f, 1) or "undefined, as single rows or clusters decide it"
            notes.append(f"External instruments for {name}: F = {f}.")
        if not result._inference.estimates_only:
            try:
                notes.append(f"{result.overidentification_test()}.")
            except InputError as error:
                notes.append(f"No over-identification test: {error}")
    bounds = f"{100 * alpha / 2:g}%", f"{100 - 100 * alpha / 2:g}%"
    return Table(
        f"{METHODS[result.method]}: {result.formula}",
        [["term", "estimate", "std. error", "t", "p", *bounds]],
        [rows],
        [*notes, *(f"Warning: {text}" for text in result.warnings)],
    )


def standard_errors(result: Result) -> str:
    if result._inference.estimates_only:
        return "none (n_boot=0)"
    text = {
        "classical": "classical",
        "analytic": "analytic, robust",
        "bootstrap": f"bootstrap, {result.n_boot:,} draws ({result.n_singular:,} singular), "
        f"seed {result.seed}",
    }[result.cov_type]
    if result.n_clusters is not None:
        text += f", {result.n_clusters:,} clusters of {result._cluster}"
    return text


def compare(*results: Result | Sequence[Result] | Mapping[str, Result]) -> Table:
    """Set fits side by side, with standard errors in parentheses.

    Parameters
    ----------
    *results
        The fits, a list of them, or a dict whose keys become the column heads.

    Returns
    -------
    Table
        Print it, or call ``as_text()``, ``as_html()`` or ``as_latex()``.
    """
    given = results[0] if len(results) == 1 and not isinstance(results[0], Result) else results
    listed = list(given.values() if isinstance(given, Mapping) else given)
    fits = [fit for fit in listed if isinstance(fit, Result)]
    if not fits or len(fits) < len(listed):
        raise InputError("compare takes results of endocf.fit, or one list or dict of them.")
    heads = [METHODS[fit.method] for fit in fits]
    if isinstance(given, Mapping):
        heads = [str(key) for key in given]
    elif len(set(heads)) < len(heads):
        heads = [f"({i}) {head}" for i, head in enumerate(heads, 1)]

    terms = dict.fromkeys(term for fit in fits for term in fit.params.index)
    rows = []
    for term in sorted(terms, key=lambda term: term.startswith("rho[")):
        rows.append([term, *(number(fit.params.get(term, float("nan"))) for fit in fits)])
        errors = [number(fit.bse.get(term, float("nan"))) for fit in fits]
        if any(errors):
            rows.append(["", *(f"({error})" if error else "" for error in errors)])
    facts = [
        ["Outcome", *(fit._design.outcome for fit in fits)],
        ["Rows", *(f"{fit.nobs:,}" for fit in fits)],
        ["R-squared", *(fixed(fit.rsquared, 4) for fit in fits)],
    ]
    notes = [
        " ".join([f"{head}: standard errors {standard_errors(fit)}.", *fit.warnings])
        for head, fit in zip(heads, fits, strict=True)
    ]
    return Table("", [["", *heads]], [rows, facts], notes)
