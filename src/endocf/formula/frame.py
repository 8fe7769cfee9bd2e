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
    small = [j for j, dtype in enumerate(frame.dtypes.array) if dtype == np.int32]
    if coded := [j for j in small if len(frame) and frame.iloc[:, j].min() == R_MISSING]:
        frame = frame.copy(deep=False)
        for j in coded:
            values = frame.iloc[:, j].to_numpy()
            frame.isetitem(j, pd.arrays.IntegerArray(values, values == R_MISSING))
        frame.attrs["from_r"] = [str(frame.columns[j]) for j in coded]
    return frame


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        levels = [name for name in data.index.names if isinstance(name, str) and name not in data]
        once = (name for name in levels if levels.count(name) == 1)
        if added := {name: data.index.get_level_values(name) for name in once}:
            data = data.copy(deep=False)
            for name, values in added.items():
                data[name] = values
        return data
    if hasattr(data, "to_pandas") and hasattr(data, "columns"):
        from endocf.readers.typed_formats import from_arrow

        table = data.to_arrow() if hasattr(data, "to_arrow") else data  # polars, or Arrow itself
        if isinstance(table, pyarrow.Table | pyarrow.RecordBatch):
            return as_frame(from_arrow(pyarrow.table(table)))
        return data.to_pandas()
    if isinstance(data, Mapping | pd.Series):
        try:
            one_row = all(np.ndim(value) == 0 for value in dict(data).values())
            columns = {name: _whole(values) for name, values in data.items()}
            return pd.DataFrame([dict(data)] if one_row else columns)
        except ValueError as exception:
            raise InputError(f"The columns in data do not form a table: {exception}.") from None
    raise InputError(
        f"data must be a pandas or polars DataFrame, not {type(data).__name__}. "
        "For a file, use endocf.read_data(path)."
    )


def _whole(values: Any) -> Any:
    """Keep integers with missing values as integers, since floats would merge long ids."""
    if not isinstance(values, list | tuple | pd.Series):
        return values
    objects = pd.Series(values, dtype=object) if not isinstance(values, pd.Series) else values
    if objects.dtype != object or types.infer_dtype(present := objects.dropna()) != "integer":
        return values
    if not -(2**63) <= present.min() <= present.max() < 2**63:
        return objects
    whole = pd.arrays.IntegerArray(
        objects.where(objects.notna(), 0).to_numpy(np.int64), objects.isna().to_numpy()
    )
    return pd.Series(whole, objects.index) if isinstance(values, pd.Series) else whole


def column_positions(data: pd.DataFrame) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(data.columns.tolist()):
        positions.setdefault(str(name), []).append(position)
    return positions


def column(data: pd.DataFrame, positions: Mapping[str, list[int]], name: str) -> pd.Series:
    if len(positions[name]) > 1:
        raise InputError(f"The data have {len(positions[name])} columns named {name!r}.")
    if data.columns.is_unique and data.columns.nlevels == 1 and name in data.columns:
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
        values, outside_c = column(data, positions, name), name in aliases.numeric
        if categories is not None and name in categories:
            columns[aliases.of[name]] = pd.Categorical(plain(values, name, outside_c=False))
            continue
        if outside_c:
            _refuse_unreadable(values, data.attrs.get("unreadable", {}).get(name))
            if values.dtype.kind == "M" and (letter := data.attrs.get("stata_dates", {}).get(name)):
                values = pd.Series(dates.stata_numbers(values, letter))
        found = columns[aliases.of[name]] = plain(values, name, outside_c)
        if categories is not None and outside_c and isinstance(found, pd.Categorical):
            raise InputError(f"Column {name!r} had numbers in the fit, but has categories here.")
    return columns


def _refuse_unreadable(values: pd.Series, reason: str | None) -> None:
    """Raise the reader's error, if the column is still text and contains the value it quotes."""
    if not reason or types.infer_dtype(values, skipna=True) != "string":
        return
    if any(f" {label[:60]!r}" in reason for label in values.dropna().unique()):
        raise InputError(reason)


def plain(values: pd.Series, name: str, outside_c: bool) -> Any:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return values.array
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "ordered"):  # a dictionary
        return as_frame(pyarrow.table({name: pyarrow.array(values.array)}))[name].array
    if outside_c and dtype.kind == "M":
        raise InputError(f"Column {name!r} contains dates. {dates.advice(name)}")
    if types.is_complex_dtype(dtype) or (outside_c and dtype.kind == "m"):
        raise InputError(f"Column {name!r} has type {dtype}. Convert it to real numbers first.")
    kind = types.infer_dtype(values, skipna=True) if types.is_object_dtype(dtype) else None
    if types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype) or kind in _NUMBERS:
        if not outside_c:
            return _levels(values)
        # Floats throughout: the square of an int8 overflows, and True + True is True.
        if isinstance(dtype, np.dtype) and kind is None:
            return values.to_numpy(dtype=np.float64)
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind is not None and kind != "string":
        values = values.map(str, na_action="ignore")
    levels = pd.Categorical(values)
    if outside_c and not dates.are_dates(levels.categories):
        _refuse_numbers_as_text(levels, name)
    return levels


def _levels(values: pd.Series) -> pd.Categorical | Any:
    """Prepare numbers used only inside C(). Integers stay integers, so a level reads `T.2`."""
    if (numbers := _whole(values)).dtype == object and types.infer_dtype(numbers) == "integer":
        return pd.Categorical(numbers)  # too long for 64 bits
    numbers = pd.to_numeric(numbers)
    if types.is_bool_dtype(numbers.dtype) or types.is_float_dtype(numbers.dtype):
        floats = numbers.to_numpy(dtype=np.float64, na_value=np.nan)
        present = floats[~np.isnan(floats)]
        if not ((present == np.round(present)) & (np.abs(present) < 2**53)).all():
            return floats
        return pd.array(floats, dtype="Int64")
    return pd.Categorical(numbers) if numbers.max() >= 2**63 else pd.array(numbers, dtype="Int64")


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
    complete = np.ones(n, bool)
    for values in columns.values():
        complete &= ~pd.isna(values)
    return complete


def select(columns: Mapping[str, Any], keep: np.ndarray) -> dict[str, Any]:
    """A copy of the kept rows, without the categories that none of them has."""
    selected, everything = {}, keep.all()
    for alias, values in columns.items():
        values = values.copy() if everything else values[keep]
        if isinstance(values, pd.Categorical):
            values = values.remove_unused_categories()
        elif not isinstance(values, np.ndarray):
            values = values.to_numpy(dtype=np.int64)
        selected[alias] = values
    return selected
