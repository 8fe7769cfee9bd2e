"""Several fits side by side."""

from collections.abc import Mapping, Sequence

from endocf.display.summaries import standard_errors
from endocf.display.table import Table, fixed, number
from endocf.errors import InputError
from endocf.results import Result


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
    heads = [fit._estimate.label for fit in fits]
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
        ["Outcome", *(fit._fitted.design.outcome for fit in fits)],
        ["Rows", *(f"{fit.nobs:,}" for fit in fits)],
        ["R-squared", *(fixed(fit.rsquared, 4) for fit in fits)],
    ]
    if any(fit.absorb for fit in fits):
        facts.append(["Absorbed", *(", ".join(fit.absorb) for fit in fits)])
    if any(fit.weights for fit in fits):
        facts.append(["Weights", *(fit.weights or "" for fit in fits)])
    notes = [
        " ".join([f"{head}: standard errors {standard_errors(fit._fitted)}.", *fit.warnings])
        for head, fit in zip(heads, fits, strict=True)
    ]
    if any(fit.event for fit in fits):
        notes.append("Each binary model has its own scale: compare their marginal_effects().")
    return Table("", [["", *heads]], [rows, facts], notes)
