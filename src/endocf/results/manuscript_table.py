"""`save_table`: a publication table for Word, LaTeX or HTML, made with maketables."""

import inspect
import os
from collections.abc import Mapping, Sequence, ValuesView
from copy import copy
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from endocf.arguments.values import whole_number
from endocf.display.escaping import latex
from endocf.display.files import replacing
from endocf.display.summaries import concerns_in_words, notes_by_columns
from endocf.errors import InputError
from endocf.results.publication import OWN_STATISTICS, TableMethods
from endocf.results.table_columns import PREFORMATTED, RowNames, TableColumn, format_by_row

_FORMATS = ".docx", ".tex", ".html"


def checked_table_path(path: str | os.PathLike[str]) -> Path:
    """The path of a table, if its format is known and maketables is installed."""
    target = Path(path).expanduser()
    if target.suffix.lower() not in _FORMATS:
        raise InputError(f"A table's file must end in {', '.join(_FORMATS)}; got {target.name!r}.")
    try:
        import maketables  # noqa: F401
    except ImportError:
        raise InputError(
            "Publication tables need the package maketables, which is endocf's extra `tables`. "
            "Install it with: pip install maketables"
        ) from None
    return target


def save_table(
    results: Sequence[Any] | Mapping[str, Any], path: str | os.PathLike[str], **options: Any
) -> Path:
    """Write a publication table of several fits, for Word, LaTeX or HTML.

    The table is a `maketables.ETable`, which needs the extra ``tables``. Each row has as many
    decimals as its standard errors justify. A note states each of the fits' warnings once. All text
    is escaped for LaTeX, which maketables does not do.

    Parameters
    ----------
    results : list or dict
        Results of `fit`, and of any package that maketables reads, such as pyfixest or statsmodels.
        The keys of a dict become the column heads.
    path : str or path
        A file that ends in ``.docx``, ``.tex`` or ``.html``. It is replaced if it exists.
    **options
        Those of ``ETable``, such as ``labels``, ``caption``, ``keep``, ``digits`` and ``notes``.
        Terms are named as in ``params``. Terms that have the same label share a row.

    Returns
    -------
    Path
    """
    target = checked_table_path(path)
    options = _checked_options(options)
    if isinstance(results, Mapping):
        options.setdefault("model_heads", [str(key) for key in results])
        results = list(results.values())
    fits = _single_models(results)
    table = _table([TableColumn(_for_maketables(fit)) for fit in fits], options)
    table.notes = _with_our_notes(table.notes, fits, options.get("labels"))
    try:
        with replacing(target) as partial:
            _write(table, partial)
    except OSError as exception:
        raise InputError(f"Cannot write {target}: {exception.strerror}.") from None
    except ValueError as exception:  # such as a control character, which Word cannot store
        raise InputError(f"Cannot write {target}: {exception}") from None
    return target


def _unknown(kind: str, name: str, known: Sequence[str]) -> InputError:
    similar = get_close_matches(name, known, n=1)
    if similar:
        return InputError(f"{name!r} is not {kind}. Did you mean {similar[0]!r}?")
    return InputError(f"{name!r} is not {kind}. There are: {', '.join(known)}.")


def _checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options without those that are None. maketables itself ignores an unknown one."""
    from maketables import ETable, MTable

    parameters = {**inspect.signature(ETable).parameters, **inspect.signature(MTable).parameters}
    known = [name for name in parameters if name not in ("models", "df", "kwargs")]
    options = {}
    for name, value in given.items():
        if name not in known:
            raise _unknown("an option of save_table", name, known)
        if value is not None:
            options[name] = value
    for name in ("labels", "felabels", "model_stats_labels"):
        if not hasattr(options.get(name, {}), "items"):
            raise InputError(f"{name} must be a dict, such as {{'educ': 'Years of schooling'}}.")
    for name in ("notes", "caption"):
        if not isinstance(options.get(name, ""), str):
            raise InputError(f"{name} must be one text.")
    return options


def _single_models(results: Any) -> list[Any]:
    """One model for each column. A result of pyfixest may contain several."""
    if not isinstance(results, list | tuple | ValuesView):
        results = [results]
    models = []
    for result in results:
        if hasattr(result, "to_list") and not isinstance(result, TableMethods):
            models += result.to_list()
        else:
            models.append(result)
    if not models:
        raise InputError("save_table needs at least one result.")
    return models


def _for_maketables(fit: Any) -> Any:
    return fit.to_list()[0] if isinstance(fit, TableMethods) else fit


def _table(columns: list[TableColumn], options: Mapping[str, Any]) -> Any:
    from maketables import ETable

    options = dict(options)
    _check_statistics(columns, options.get("model_stats", ()))
    if any(column.sample_split for column in columns):
        options.setdefault("model_heads", [column.sample_split for column in columns])
    _check_heads(options.get("model_heads"), len(columns))
    _name_rows(columns, options)
    _format_cells(columns, options)
    try:
        return ETable(columns, **options)
    except (AssertionError, KeyError, TypeError, ValueError) as exception:
        raise InputError(f"maketables cannot make this table: {exception}") from None


def _check_statistics(columns: Sequence[TableColumn], keys: Any) -> None:
    from maketables import ETable

    if isinstance(keys, str):
        raise InputError(f"model_stats must be a list, such as [{keys!r}].")
    known = [*OWN_STATISTICS, *ETable.DEFAULT_STAT_LABELS]
    for key in map(str, keys):
        if key not in known and all(column.__maketables_stat__(key) is None for column in columns):
            raise _unknown("a statistic of model_stats", key, known)


def _check_heads(heads: Any, n_columns: int) -> None:
    if heads is None:
        return
    message = f"model_heads must be a list with one head for each of {n_columns} fits."
    if not isinstance(heads, list | tuple):
        raise InputError(message)
    has_several_rows = any(isinstance(each, list | tuple) for each in heads)
    rows = heads if has_several_rows else [heads]
    if any(len(row) != n_columns for row in rows):
        raise InputError(message)


def _name_rows(columns: Sequence[TableColumn], options: dict[str, Any]) -> None:
    """Rename the rows, and translate the options that refer to them."""
    from maketables import MTable

    labels = options.get("labels")
    if labels is None:  # the data may have labels, as those from a Stata file do
        labels = dict(MTable.DEFAULT_LABELS)
        for column in reversed(columns):
            labels |= column.__maketables_var_labels__ or {}
    names = RowNames(columns, {name: str(text) for name, text in labels.items() if text})
    exact = bool(options.get("exact_match"))
    for option in ("keep", "drop", "order"):
        if options.get(option):
            rows = names.matching(option, options[option], exact=exact or option == "order")
            if option == "keep" and not rows:
                raise InputError("keep matches no term, so the table would have no coefficients.")
            options[option] = rows
    options |= {"labels": names.labels, "exact_match": True}
    for column in columns:
        names.rename(column)


def _format_cells(columns: Sequence[TableColumn], options: dict[str, Any]) -> None:
    """Set the format of the cells: the user's own, fixed `digits`, or decimals for each row."""
    if "digits" in options:
        options["digits"] = whole_number("digits", options["digits"], 0)
    if "coef_fmt" in options:
        return
    if "digits" in options:
        digits = options.pop("digits")
        options["coef_fmt"] = f"b:.{digits}f* \n (se:.{digits}f)"
    else:
        format_by_row(columns)
        options["coef_fmt"] = PREFORMATTED


def _with_our_notes(notes: str, fits: Sequence[Any], labels: Mapping[str, str] | None) -> str:
    concerns = {}
    for number, fit in enumerate(fits, 1):
        if isinstance(fit, TableMethods):
            concerns[f"({number})"] = concerns_in_words(fit._fitted, fit.findings, labels)
    added = notes_by_columns(concerns, len(fits))
    if not added:
        return notes
    return " ".join([f"{notes.rstrip('. ')}.", *added])


def _write(table: Any, path: Path) -> None:
    kind = path.suffix.lower()
    if kind == ".docx":
        table.make("docx").save(str(path))
    elif kind == ".tex":
        path.write_text(_escaped(table).make("tex") + "\n", "utf-8")
    else:
        body = table.make("gt").as_raw_html()
        path.write_text(f'<!DOCTYPE html>\n<meta charset="utf-8">\n{body}', "utf-8")


def _escaped(table: Any) -> Any:
    """A copy of an ETable in which LaTeX reads every entry as text."""

    def escape(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return "\n".join(latex(line) for line in value.split("\n"))

    table = copy(table)
    table.df = table.df.astype(object).map(escape).rename(index=escape, columns=escape)
    table.notes = escape(table.notes)
    table.caption = escape(table.caption)
    return table
