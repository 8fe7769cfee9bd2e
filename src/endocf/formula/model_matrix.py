"""Evaluate terms with formulaic, after checking that the result will fit in memory."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from formulaic.materializers import PandasMaterializer

from endocf.engine.layout import MAX_COLUMNS, MAX_ENTRIES
from endocf.errors import InputError, filtered_warnings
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

    def _evaluate_factor(self, factor: Any, spec: Any, drop_rows: set[int]) -> Any:
        if factor.eval_method.value == "python":
            check_width(factor.expr, self.nrows, self.aliases.restore(factor.expr))
        return super()._evaluate_factor(factor, spec, drop_rows)

    def _build_model_matrix(self, spec: Any, drop_rows: Sequence[int]) -> Any:
        levels = {}
        for expr, factor in self.factor_cache.items():
            if factor.metadata.kind.value == "categorical":
                levels[expr] = self._levels(expr, factor.values.__wrapped__, spec)
            elif isinstance(values := factor.values.__wrapped__, dict) or np.ndim(values) == 2:
                levels[expr] = len(values) if isinstance(values, dict) else values.shape[1]
        widths = {
            str(term): math.prod(levels.get(factor.expr, 1) for factor in term.factors)
            for term in spec.formula
        }
        width = sum(widths.values())
        if not spec.structure and (width > MAX_COLUMNS or width * self.nrows > MAX_ENTRIES):
            widest = max(widths, key=lambda term: widths[term])
            cause = f" {self.aliases.restore(widest)!r} alone has {widths[widest]:,}; is it an id?"
            cause += " For fixed effects, take it out of the formula and name it in absorb=."
            raise InputError(
                f"The design would have {self.nrows:,} rows and about {width:,} columns, over the "
                f"limit of {MAX_COLUMNS:,} columns or {MAX_ENTRIES:,} entries."
                + (cause if widths[widest] > 1 else "")
            )
        return super()._build_model_matrix(spec, drop_rows)

    def _is_categorical(self, values: Any) -> bool:
        text = isinstance(values, np.ndarray) and values.dtype.kind == "U"
        return text or super()._is_categorical(values)

    def _levels(self, expr: str, values: Any, spec: Any) -> int:
        found, name = pd.Series(values).unique(), self.aliases.restore(expr)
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


def _plain_columns(terms: list[Any], rows: Rows) -> tuple[str, ...] | None:
    """The terms' names if all are float columns, apart from a leading intercept; else None."""
    names = tuple(map(str, terms))
    floats = {name for name, column in rows.columns.items() if column.dtype == np.float64}
    plain = all(name in floats for name in names[names[:1] == ("1",) :])
    small = 0 < len(names) <= MAX_COLUMNS and 0 < len(names) * len(rows.labels) <= MAX_ENTRIES
    return names if plain and small and not rows.precomputed.rewritten else None


@lru_cache(maxsize=64)
def _plain_spec(terms: tuple[Any, ...]) -> Any:
    """The spec of terms that are plain float columns.

    It does not depend on the data. It is cached, since making it takes a fifth of a small fit.
    """
    row = pd.DataFrame({name: [1.0] for name in map(str, terms) if name != "1"}, index=[0])
    return _evaluated(joined(terms), _Materializer(row, context=FUNCTIONS)).model_spec


def _evaluated(spec: Any, materializer: _Materializer) -> Any:
    return materializer.get_model_matrix(spec, output="numpy", na_action="ignore")


def evaluate_terms(rows: Rows, *blocks: Sequence[Any]) -> tuple[Array, Any]:
    """Evaluate blocks of terms in the order given, as (variables, rows), with their spec.

    Dummies are chosen block by block, and in each for the main effects first.
    """
    given = [*dict.fromkeys(term for block in blocks for term in block)]
    if (names := _plain_columns(given, rows)) is not None:
        values = np.ones((len(names), len(rows.labels)))
        for name, column in zip(names, values, strict=True):
            if name != "1":
                np.add(rows.columns[name], 0.0, out=column)  # makes -0.0 into 0.0
        spec = _plain_spec(tuple(given))
        check_sizes(spec.column_names, values, rows)
        return values, spec
    coded = joined(*(sorted(block, key=lambda term: term.degree) for block in blocks))
    values, spec = evaluate(coded, rows)
    if given == [*coded]:
        return values, spec
    order = [j for term in given for j in spec.term_indices[term]]
    return values[order], spec.subset(given, ordering="none")


def evaluate(spec: Any, rows: Rows, *, strict: bool = True) -> tuple[Array, Any]:
    """Evaluate a formula or a fitted spec, as (variables, rows), with the spec.

    A value that is not finite is an error if `strict`, and otherwise becomes NaN.
    """
    frame, aliases, precomputed = rows.frame, rows.aliases, rows.precomputed
    materializer = _Materializer(frame, context=FUNCTIONS)
    materializer.aliases, materializer.precomputed = aliases, precomputed
    try:
        with np.errstate(all="ignore"), filtered_warnings("error", DataMismatchWarning):
            matrix = _evaluated(spec, materializer)
    except (InputError, MemoryError):
        raise
    except Exception as exception:  # a term is code, which can fail in any way
        if isinstance(exception.__cause__, InputError):
            raise exception.__cause__ from None
        text = sorted(
            name
            for name in aliases.columns_in(str(exception))
            if isinstance(frame.dtypes.get(aliases.of[name]), pd.CategoricalDtype)
        )
        hint = f" Column {text[0]!r} contains text or categories, not numbers." if text else ""
        if re.search("invert|bitwise|rand_|for [&|]|unary ~", str(exception)):
            hint = " Columns of truth values are 0 and 1 here: write (name == 1)."
        cause = aliases.restore(str(exception).splitlines()[0])
        raise InputError(f"Cannot evaluate the formula: {cause}{hint}") from None
    values, spec = matrix.__wrapped__.T, matrix.model_spec
    if not strict:
        return np.where(np.isfinite(values), values, np.nan), spec
    check_sizes(spec.column_names, values, rows)
    return values, spec


def check_sizes(names: Sequence[str], values: Array, rows: Rows) -> None:
    aliases, index = rows.aliases, rows.labels
    for name, row in zip(names, values, strict=True):
        size = max(row.max(), -row.min())
        if not np.isfinite(size):
            bad = np.flatnonzero(~np.isfinite(row))
            cause = " A logarithm needs values above zero." if "log" in name else ""
            raise InputError(
                f"{aliases.restore(name)} is infinite or undefined in {len(bad):,} row(s), first "
                f"at index {index[bad[0]]} (a file's data rows count from 0).{cause}"
                " Remove those rows or set them to missing."
            )
        if size and not SIZES[0] < size < SIZES[1]:
            raise InputError(f"{aliases.restore(name)} is of size {size:.0e}. Rescale it.")
