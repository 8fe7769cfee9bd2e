"""Several fits side by side."""

from collections.abc import Iterable, Mapping, Sequence

from endocf.display.summaries import side_by_side
from endocf.display.table import Table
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
        Print it, or call ``as_text()``, ``as_html()``, ``as_latex()`` or ``as_frame()``.
        For stars and labels, see `save_table`.
    """
    given: Iterable[object] = results
    if len(results) == 1 and isinstance(results[0], Iterable):
        given = results[0]
    if isinstance(given, Mapping):
        fits = _checked_results(given.values())
        heads = [str(key) for key in given]
    else:
        fits = _checked_results(given)
        heads = [fit._estimate.label for fit in fits]
        if len(set(heads)) < len(heads):
            heads = [f"({number}) {head}" for number, head in enumerate(heads, 1)]
    columns = [(head, fit._fitted, fit.findings) for head, fit in zip(heads, fits, strict=True)]
    return side_by_side(columns)


def _checked_results(given: Iterable[object]) -> list[Result]:
    items = list(given)
    fits = [item for item in items if isinstance(item, Result)]
    if not fits or len(fits) < len(items):
        raise InputError("compare takes results of endocf.fit, or one list or dict of them.")
    return fits
