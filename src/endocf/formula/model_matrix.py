"""Evaluate terms with formulaic, after checking that the result will fit in memory."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor, Term

from endocf.engine.layout import MAX_COLUMNS, MAX_ENTRIES
from endocf.errors import InputError, filtered_warnings
from endocf.formula.expressions import is_code
from endocf.formula.parsing import FUNCTIONS, Aliases, check_width, joined
from endocf.formula.precomputed import Precomputed
from endocf.kernels.arrays import Array

SIZES = 1e-50, 1e50  # of a usable variable, whose fourth power must fit in a float


class _Materializer(PandasMaterializer):
    """formulaic's materializer, which checks the factors before it expands any into dummies."""

    INTERFACE_EXPLICIT_OVERRIDES = False
    aliases: Aliases
    precomputed: Precomputed

    def _evaluate(self, expr: str, metadata: Any, spec: Any) -> Any:
        return super()._evaluate(self.precomputed.rewritten.get(expr, expr), metadata, spec)

    def _evaluate_factor(self, factor: Factor, spec: Any, drop_rows: set[int]) -> Any:
        if is_code(factor):
            check_width(factor.expr, self.nrows, self.aliases.restore(factor.expr))
        return super()._evaluate_factor(factor, spec, drop_rows)

    def _build_model_matrix(self, spec: Any, drop_rows: Sequence[int]) -> Any:
        n_columns = {}  # of each factor that has several
        for expr, factor in self.factor_cache.items():
            values = factor.values.__wrapped__
            if factor.metadata.kind.value == "categorical":
                n_columns[expr] = self._levels(expr, values, spec)
            elif isinstance(values, dict):
                n_columns[expr] = len(values)
            elif np.ndim(values) == 2:
                n_columns[expr] = values.shape[1]
        if not spec.structure:  # a fitted spec has been checked already
            widths = {}
            for term in spec.formula:
                widths[str(term)] = math.prod(n_columns.get(each.expr, 1) for each in term.factors)
            self._check_widths(widths)
        return super()._build_model_matrix(spec, drop_rows)

    def _check_widths(self, widths: dict[str, int]) -> None:
        """Refuse a design that is too large. `widths` has the number of columns of each term."""
        width = sum(widths.values())
        if width <= MAX_COLUMNS and width * self.nrows <= MAX_ENTRIES:
            return
        message = (
            f"The design would have {self.nrows:,} rows and about {width:,} columns, over the "
            f"limit of {MAX_COLUMNS:,} columns or {MAX_ENTRIES:,} entries."
        )
        widest = max(widths, key=lambda term: widths[term])
        if widths[widest] > 1:
            message += (
                f" {self.aliases.restore(widest)!r} alone has {widths[widest]:,}; is it an id?"
                " For fixed effects, take it out of the formula and name it in absorb=."
            )
        raise InputError(message)

    def _is_categorical(self, values: Any) -> bool:
        is_text = isinstance(values, np.ndarray) and values.dtype.kind == "U"
        return is_text or super()._is_categorical(values)

    def _levels(self, expr: str, values: Any, spec: Any) -> int:
        """Count the levels of a category, and refuse one that cannot be coded."""
        found = pd.Series(values).unique()
        name = self.aliases.restore(expr)
        if pd.isna(found).any():
            raise InputError(f"{name} has no level for some rows.")
        if spec.structure:  # new rows, to be coded as the fit's were
            known = spec.encoder_state[expr][1]["categories"]
            unseen = [level for level in found.tolist() if level not in known]
            if unseen:
                raise InputError(f"{name} has the level {unseen[0]!r}, which the fit did not see.")
        elif len(found) == 1:  # formulaic would drop the term silently
            raise InputError(f"{name} is constant: it is {found.tolist()[0]!r} in every row used.")
        return len(found)

    def _combine_columns(
        self, cols: Sequence[tuple[str, Any]], spec: Any, drop_rows: Sequence[int]
    ) -> Any:
        out = np.empty((len(cols), self.nrows))
        for row, (_, values) in zip(out, cols, strict=True):
            np.add(np.asarray(values), 0.0, out=row, casting="unsafe")  # also makes -0.0 into 0.0
        return out.T


@dataclass(frozen=True)
class Rows:
    """The rows that terms are evaluated on, by alias and with the columns that were precomputed."""

    columns: Mapping[str, Any] | pd.DataFrame  # of arrays and categoricals
    aliases: Aliases
    precomputed: Precomputed
    labels: pd.Index

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The columns as a frame, for formulaic. A formula of plain columns needs none."""
        if isinstance(self.columns, pd.DataFrame):
            return self.columns
        return pd.DataFrame(self.columns, index=pd.RangeIndex(len(self.labels)), copy=False)


def _plain_columns(terms: list[Term], rows: Rows) -> tuple[str, ...] | None:
    """The terms' names if all are float columns, apart from a leading intercept; else None."""
    names = tuple(map(str, terms))
    n_entries = len(names) * len(rows.labels)
    if n_entries == 0 or n_entries > MAX_ENTRIES or len(names) > MAX_COLUMNS:
        return None
    if rows.precomputed.rewritten:
        return None
    variables = names[1:] if names[0] == "1" else names
    for name in variables:
        if name not in rows.columns or rows.columns[name].dtype != np.float64:
            return None
    return names


@lru_cache(maxsize=64)
def _plain_spec(terms: tuple[Term, ...]) -> Any:
    """The spec of terms that are plain float columns.

    It does not depend on the data. It is cached, since making it takes a fifth of a small fit.
    """
    row = pd.DataFrame({name: [1.0] for name in map(str, terms) if name != "1"}, index=[0])
    return _evaluated(joined(terms), _Materializer(row, context=FUNCTIONS)).model_spec


def _evaluated(spec: Any, materializer: _Materializer) -> Any:
    return materializer.get_model_matrix(spec, output="numpy", na_action="ignore")


def evaluate_terms(rows: Rows, *blocks: Sequence[Term]) -> tuple[Array, Any]:
    """Evaluate blocks of terms in the order given, as (variables, rows), with their spec.

    Dummies are chosen block by block, and in each for the main effects first.
    """
    given = list(dict.fromkeys(chain(*blocks)))
    names = _plain_columns(given, rows)
    if names is not None:
        values = np.ones((len(names), len(rows.labels)))
        for name, column in zip(names, values, strict=True):
            if name != "1":
                np.add(rows.columns[name], 0.0, out=column)  # makes -0.0 into 0.0
        spec = _plain_spec(tuple(given))
        check_sizes(spec.column_names, values, rows)
        return values, spec
    by_degree = [sorted(block, key=lambda term: term.degree) for block in blocks]
    coded = joined(*by_degree)
    values, spec = evaluate(coded, rows)
    if given == [*coded]:
        return values, spec
    order = [j for term in given for j in spec.term_indices[term]]
    return values[order], spec.subset(given, ordering="none")


def evaluate(spec: Any, rows: Rows, *, strict: bool = True) -> tuple[Array, Any]:
    """Evaluate a formula or a fitted spec, as (variables, rows), with the spec.

    A value that is not finite is an error if `strict`, and otherwise becomes NaN.
    """
    materializer = _Materializer(rows.frame, context=FUNCTIONS)
    materializer.aliases = rows.aliases
    materializer.precomputed = rows.precomputed
    try:
        with np.errstate(all="ignore"), filtered_warnings("error", DataMismatchWarning):
            matrix = _evaluated(spec, materializer)
    except (InputError, MemoryError):
        raise
    except Exception as exception:  # a term is code, which can fail in any way
        if isinstance(exception.__cause__, InputError):
            raise exception.__cause__ from None
        raise _evaluation_error(str(exception), rows) from None
    values = matrix.__wrapped__.T
    spec = matrix.model_spec
    if not strict:
        return np.where(np.isfinite(values), values, np.nan), spec
    check_sizes(spec.column_names, values, rows)
    return values, spec


def _evaluation_error(message: str, rows: Rows) -> InputError:
    """The error for a term that failed with this message, with a hint on the likely cause."""
    aliases = rows.aliases
    categories = []
    for name in aliases.columns_in(message):
        if isinstance(rows.frame.dtypes.get(aliases.of[name]), pd.CategoricalDtype):
            categories.append(name)
    hint = ""
    if re.search("invert|bitwise|rand_|for [&|]|unary ~", message):
        hint = " Columns of truth values are 0 and 1 here: write (name == 1)."
    elif categories:
        hint = f" Column {min(categories)!r} contains text or categories, not numbers."
    cause = aliases.restore(message.splitlines()[0])
    return InputError(f"Cannot evaluate the formula: {cause}{hint}")


def check_sizes(names: Sequence[str], values: Array, rows: Rows) -> None:
    """Refuse a variable that is not finite, or is too large or too small to compute with."""
    aliases = rows.aliases
    sizes = np.maximum(values.max(axis=1), -values.min(axis=1)).tolist()
    for name, row, size in zip(names, values, sizes, strict=True):
        if not math.isfinite(size):
            bad = np.flatnonzero(~np.isfinite(row))
            cause = " A logarithm needs values above zero." if "log" in name else ""
            raise InputError(
                f"{aliases.restore(name)} is infinite or undefined in {len(bad):,} row(s), first "
                f"at index {rows.labels[bad[0]]} (a file's data rows count from 0).{cause}"
                " Remove those rows or set them to missing."
            )
        if size > 0 and not SIZES[0] < size < SIZES[1]:
            raise InputError(f"{aliases.restore(name)} is of size {size:.0e}. Rescale it.")
