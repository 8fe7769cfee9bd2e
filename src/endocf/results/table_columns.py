"""The columns of a publication table, in the form that maketables reads.

maketables formats all coefficients alike, and matches rows by their spelling. So each model is
given to it as a `TableColumn`, whose rows are already named and formatted.
"""

import re
import warnings
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from endocf.display.summaries import factors_of, first_spellings
from endocf.display.table import fixed, rounded
from endocf.errors import EndocfWarning, InputError

#: maketables' format of a cell whose estimate and standard error are text.
PREFORMATTED = "b:s* \n (se:s)"
_CONTROL = re.compile(r"Control function \((.*)\)")
_SEVERAL_COLUMNS = re.compile(r"(poly|bs|cr|cs|cc)\((.+?)(?:,.*)?\)\[(\d+)\]")


def control_function_row(term: str) -> str:
    """The name of a row such as rho[z], which maketables would take for a level of a category."""
    inner = term.removeprefix("rho[").removesuffix("]").replace("[", "(").replace("]", ")")
    return f"Control function ({inner})"


class TableColumn:
    """A model of any package that maketables reads, in its format for plug-ins."""

    def __init__(self, model: Any) -> None:
        from maketables import get_extractor

        try:
            self._extractor = get_extractor(model)
        except TypeError:
            raise InputError(
                "save_table takes fitted models, such as the results of endocf.fit or of "
                f"statsmodels, but got {type(model).__name__}."
            ) from None
        self._model = model
        self.coefficients: pd.DataFrame = self._extractor.coef_table(model).copy()

    def _optional(self, name: str) -> Any:
        method = getattr(self._extractor, name, None)
        return None if method is None else method(self._model)

    @property
    def sample_split(self) -> str:
        return self._optional("sample_split") or ""

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self.coefficients

    @property
    def __maketables_depvar__(self) -> Any:
        return self._extractor.depvar(self._model)

    @property
    def __maketables_fixef_string__(self) -> Any:
        return self._extractor.fixef_string(self._model)

    @property
    def __maketables_vcov_info__(self) -> Any:
        return self._extractor.vcov_info(self._model)

    @property
    def __maketables_var_labels__(self) -> Any:
        return self._optional("var_labels")

    @property
    def __maketables_stat_labels__(self) -> Any:
        return self._optional("stat_labels")

    @property
    def __maketables_default_stat_keys__(self) -> Any:
        return self._optional("default_stat_keys")

    def __maketables_stat__(self, key: str) -> Any:
        value = self._extractor.stat(self._model, key)
        if "r2" in key and isinstance(value, float):  # maketables drops the trailing zeros
            return fixed(value) or None
        return value


class RowNames:
    """Gives each row one name in all columns.

    Attributes
    ----------
    labels : dict
        The user's labels, and those of the rows that maketables cannot label itself.
    """

    def __init__(self, columns: Sequence[TableColumn], labels: Mapping[str, str]) -> None:
        self.labels = dict(labels)
        self._terms_by_column = [list(column.coefficients.index) for column in columns]
        terms = list(dict.fromkeys(chain.from_iterable(self._terms_by_column)))
        spellings = first_spellings([*terms, *labels])
        by_spelling = {spellings[name]: text for name, text in labels.items()}
        self._row_of: dict[str, str] = {}
        for term in terms:
            self._row_of[term] = self._row(spellings[term], by_spelling)
        self._merge_equal_labels()

    def _row(self, term: str, labels: Mapping[str, str]) -> str:
        """The name of a term's row."""
        control = _CONTROL.fullmatch(term)
        if control and term not in labels:
            regressor = control[1]
            text = labels.get(f"rho[{regressor}]")
            if not text:
                text = f"Control function ({labels.get(regressor, regressor)})"
            return self._labelled(text)
        if term in labels:
            return self._labelled(labels[term])
        return ":".join(self._factor(factor, labels) for factor in factors_of(term))

    def _factor(self, factor: str, labels: Mapping[str, str]) -> str:
        """Label a column of a polynomial or a spline. maketables labels other factors itself."""
        match = _SEVERAL_COLUMNS.fullmatch(factor)
        if match is None:
            return factor
        function, variable, number = match.groups()
        kind = "polynomial" if function == "poly" else "spline"
        return self._labelled(f"{labels.get(variable, variable)}, {kind} term {number}")

    def _labelled(self, text: str) -> str:
        """A plain name for a row with this text, so that maketables does not parse the text."""
        name = f"row {len(self.labels)} of the table"
        self.labels[name] = text
        return name

    def _merge_equal_labels(self) -> None:
        """Terms with the same text share a row, unless one column has both."""
        rows_by_text: dict[tuple[str, ...], list[str]] = {}
        for term, row in self._row_of.items():
            text = tuple(sorted(self.labels.get(factor, factor) for factor in factors_of(row)))
            taken = self._rows_of_other_terms(term)
            rows_with_text = rows_by_text.setdefault(text, [])
            free = [each for each in rows_with_text if each not in taken]
            if free:
                self._row_of[term] = free[0]
            else:
                rows_with_text.append(row)

    def _rows_of_other_terms(self, term: str) -> set[str]:
        """The rows that other terms occupy in the columns that have this term."""
        rows: set[str] = set()
        for terms in self._terms_by_column:
            if term in terms:
                rows.update(self._row_of[other] for other in terms if other != term)
        return rows

    def rename(self, column: TableColumn) -> None:
        column.coefficients = column.coefficients.rename(index=self._row_of)

    def matching(self, option: str, patterns: Any, *, exact: bool) -> list[str]:
        """The rows whose terms match any of these names or regular expressions, in their order."""
        if isinstance(patterns, str):
            patterns = [patterns]
        is_list = isinstance(patterns, list | tuple)
        if not is_list or not all(isinstance(pattern, str) for pattern in patterns):
            raise InputError(f"{option} must be the name of one term, or a list of names.")
        rows = []
        for pattern in patterns:
            found = [row for term, row in self._row_of.items() if _matches(pattern, term, exact)]
            if not found:
                message = f"{option}: no term of the table matches {pattern!r}."
                warnings.warn(message, EndocfWarning, stacklevel=4)
            rows += found
        return list(dict.fromkeys(rows))


def _matches(pattern: str, term: str, exact: bool) -> bool:
    if pattern.startswith("rho[") and control_function_row(pattern) == term:
        return True
    if sorted(factors_of(pattern)) == sorted(factors_of(term)):
        return True
    if exact:
        return False
    try:
        return re.search(pattern, term) is not None
    except re.error:
        return False


def format_by_row(columns: Sequence[TableColumn]) -> None:
    """Turn the estimates and standard errors into text, with the decimals of their row.

    A row has enough decimals to show two digits of its smallest standard error.
    """
    std_errors = pd.concat([column.coefficients["se"] for column in columns], axis=1)
    smallest = std_errors.where(std_errors > 0).min(axis=1)
    for column in columns:
        frame = column.coefficients
        for key in ("b", "se"):
            texts = [rounded(value, smallest[row]) or "-" for row, value in frame[key].items()]
            frame[key] = np.array(texts, dtype=object)
