"""Convert the user's columns to the two types that formulaic codes reliably: float and category."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
from pandas.api import types

from endocf.errors import InputError
from endocf.formula.parsing import Aliases
from endocf.time import dates

_NUMBER = r"\s*[-+]?[$€£]?\s*[\d.,]*\d[\d.,]*([eE][-+]?\d+)?\s*[%$€£]?\s*"
R_MISSING = -(2**31)  # how reticulate passes an NA in an integer column
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def as_frame(data: Any) -> pd.DataFrame:
    """Convert the user's data to a pandas frame. Named index levels serve as columns too.

    R's missing integers become missing values, and `attrs["from_r"]` lists their columns.
    """
    frame = _as_frame(data)
    with_missing = []
    for j, dtype in enumerate(frame.dtypes.array):
        if dtype == np.int32 and len(frame) > 0 and frame.iloc[:, j].min() == R_MISSING:
            with_missing.append(j)
    if with_missing:
        frame = frame.copy(deep=False)
        for j in with_missing:
            values = frame.iloc[:, j].to_numpy()
            frame.isetitem(j, pd.arrays.IntegerArray(values, values == R_MISSING))
        frame.attrs["from_r"] = [str(frame.columns[j]) for j in with_missing]
    return frame


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return _with_index_as_columns(data)
    if hasattr(data, "to_pandas") and hasattr(data, "columns"):
        from endocf.readers.typed_formats import from_arrow

        table = data.to_arrow() if hasattr(data, "to_arrow") else data  # polars, or Arrow itself
        if isinstance(table, pyarrow.Table | pyarrow.RecordBatch):
            return as_frame(from_arrow(pyarrow.table(table)))
        return data.to_pandas()
    if isinstance(data, Mapping | pd.Series):
        try:
            is_one_row = all(np.ndim(value) == 0 for value in dict(data).values())
            if is_one_row:
                return pd.DataFrame([dict(data)])
            return pd.DataFrame({name: _keep_integers(values) for name, values in data.items()})
        except ValueError as exception:
            raise InputError(f"The columns in data do not form a table: {exception}.") from None
    raise InputError(
        f"data must be a pandas or polars DataFrame, not {type(data).__name__}. "
        "For a file, use endocf.read_data(path)."
    )


def _with_index_as_columns(data: pd.DataFrame) -> pd.DataFrame:
    """Add a column for each level of the index whose name no column or other level has."""
    levels = [name for name in data.index.names if isinstance(name, str) and name not in data]
    added = [name for name in levels if levels.count(name) == 1]
    if not added:
        return data
    data = data.copy(deep=False)
    for name in added:
        data[name] = data.index.get_level_values(name)
    return data


def _keep_integers(values: Any) -> Any:
    """Keep integers with missing values as integers, since floats would merge long ids."""
    if isinstance(values, pd.Series):
        objects = values
    elif isinstance(values, list | tuple):
        objects = pd.Series(values, dtype=object)
    else:
        return values
    if objects.dtype != object:
        return values
    present = objects.dropna()
    if types.infer_dtype(present) != "integer":
        return values
    if present.min() < -(2**63) or present.max() >= 2**63:
        return objects
    filled = objects.where(objects.notna(), 0).to_numpy(np.int64)
    integers = pd.arrays.IntegerArray(filled, objects.isna().to_numpy())
    if isinstance(values, pd.Series):
        return pd.Series(integers, objects.index)
    return integers


def column_positions(data: pd.DataFrame) -> dict[str, list[int]]:
    """The positions of the columns that have each name."""
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(data.columns.tolist()):
        positions.setdefault(str(name), []).append(position)
    return positions


def column(data: pd.DataFrame, positions: Mapping[str, list[int]], name: str) -> pd.Series:
    if len(positions[name]) > 1:
        raise InputError(f"The data have {len(positions[name])} columns named {name!r}.")
    names = data.columns
    if names.is_unique and names.nlevels == 1 and name in names:
        return data[name]  # which is quicker
    return data.iloc[:, positions[name][0]]


def plain_columns(
    data: pd.DataFrame,
    positions: Mapping[str, list[int]],
    aliases: Aliases,
    names: list[str],
    categories: Collection[str] | None = None,
) -> dict[str, Any]:
    """The named columns under their aliases, missing values still in place.

    For new rows, `categories` lists the columns that the fit treated as categories.
    """
    columns = {}
    for name in names:
        alias = aliases.of[name]
        values = column(data, positions, name)
        outside_c = name in aliases.numeric
        if categories is not None and name in categories:
            columns[alias] = pd.Categorical(plain(values, name, outside_c=False))
            continue
        if outside_c and data.attrs:  # the notes of the file's reader
            _refuse_unreadable(values, data.attrs.get("unreadable", {}).get(name))
            stata_format = data.attrs.get("stata_dates", {}).get(name)
            if stata_format and values.dtype.kind == "M":
                values = pd.Series(dates.stata_numbers(values, stata_format))
        columns[alias] = plain(values, name, outside_c)
        if categories is not None and outside_c and isinstance(columns[alias], pd.Categorical):
            raise InputError(f"Column {name!r} had numbers in the fit, but has categories here.")
    return columns


def _refuse_unreadable(values: pd.Series, reason: str | None) -> None:
    """Raise the reader's error, if the column is still text and contains the value it quotes."""
    if not reason or types.infer_dtype(values, skipna=True) != "string":
        return
    if any(f" {label[:60]!r}" in reason for label in values.dropna().unique()):
        raise InputError(reason)


def plain(values: pd.Series, name: str, outside_c: bool) -> Any:
    """Convert a column to floats or to categories.

    `outside_c` says whether the formula uses it outside C(). If not, integers stay integers.
    """
    dtype = values.dtype
    if outside_c and isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        # Floats throughout: the square of an int8 overflows, and True + True is True.
        return values.to_numpy(dtype=np.float64)
    if isinstance(dtype, pd.CategoricalDtype):
        return values.array
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered"):  # a dictionary
        return as_frame(pyarrow.table({name: pyarrow.array(values.array)}))[name].array
    if outside_c and dtype.kind == "M":
        raise InputError(f"Column {name!r} contains dates. {dates.advice(name)}")
    if types.is_complex_dtype(dtype) or (outside_c and dtype.kind == "m"):
        raise InputError(f"Column {name!r} has type {dtype}. Convert it to real numbers first.")
    content = None  # what the objects of a column are, such as "string" or "integer"
    if types.is_object_dtype(dtype):
        content = types.infer_dtype(values, skipna=True)
    if types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype) or content in _NUMBERS:
        if not outside_c:
            return _levels(values)
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    if content not in (None, "string"):
        values = values.map(str, na_action="ignore")
    levels = pd.Categorical(values)
    if outside_c and not dates.are_dates(levels.categories):
        _refuse_numbers_as_text(levels, name)
    return levels


def _levels(values: pd.Series) -> pd.Categorical | Any:
    """Prepare numbers used only inside C(). Integers stay integers, so a level reads `T.2`."""
    numbers = _keep_integers(values)
    if numbers.dtype == object and types.infer_dtype(numbers) == "integer":
        return pd.Categorical(numbers)  # too long for 64 bits
    numbers = pd.to_numeric(numbers)
    if types.is_bool_dtype(numbers.dtype) or types.is_float_dtype(numbers.dtype):
        floats = numbers.to_numpy(dtype=np.float64, na_value=np.nan)
        present = floats[~np.isnan(floats)]
        is_whole = (present == np.round(present)) & (np.abs(present) < 2**53)
        if not is_whole.all():
            return floats
        return pd.array(floats, dtype="Int64")
    if numbers.max() >= 2**63:
        return pd.Categorical(numbers)
    return pd.array(numbers, dtype="Int64")


def _refuse_numbers_as_text(levels: pd.Categorical, name: str) -> None:
    """Refuse a numeric column with a stray word, which would become hundreds of dummies."""
    labels = pd.Series(levels.categories, dtype=object).astype(str)
    numeric = labels.str.fullmatch(_NUMBER).to_numpy(bool)
    if numeric.sum() <= (~numeric).sum():
        return
    words = ", ".join(map(repr, labels[~numeric][:3]))
    found = f"numbers and also text ({words})" if words else "numbers stored as text"
    raise InputError(
        f"Column {name!r} contains {found}. Convert it to numbers, or write C({name}) if its "
        f"{len(labels)} values are categories."
    )


def complete_rows(columns: Mapping[str, Any], n: int) -> np.ndarray:
    """Which of the `n` rows have no missing value."""
    complete = np.ones(n, bool)
    for values in columns.values():
        complete &= ~pd.isna(values)
    return complete


def select(columns: Mapping[str, Any], keep: np.ndarray) -> dict[str, Any]:
    """A copy of the kept rows, without the categories that none of them has."""
    selected = {}
    keeps_all = keep.all()
    for alias, values in columns.items():
        values = values.copy() if keeps_all else values[keep]
        if isinstance(values, pd.Categorical):
            values = values.remove_unused_categories()
        elif not isinstance(values, np.ndarray):
            values = values.to_numpy(dtype=np.int64)
        selected[alias] = values
    return selected
