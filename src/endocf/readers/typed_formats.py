"""Parquet and Arrow, and the last step for every format that stores the type of each column."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd
import pyarrow as pa

from endocf.errors import InputError
from endocf.readers.columns import Column, why_not_numbers
from endocf.readers.fields import clean, clean_column
from endocf.readers.header import distinct_names
from endocf.readers.unpacking import Limit

_EXACT_IN_A_FLOAT = 2**53  # a float cannot represent every integer above this


def read_parquet(data: bytes, limit: Limit, wanted: Callable[[str], bool] | None) -> pd.DataFrame:
    """Read a Parquet file, or its `wanted` columns. A named index becomes a column."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    metadata = file.metadata
    size = sum(metadata.row_group(j).total_byte_size for j in range(metadata.num_row_groups))
    limit.check(max(size, metadata.num_rows * metadata.num_columns))

    names = file.schema_arrow.names
    names_are_distinct = len(set(map(clean, names))) == len(names)
    selected = None  # all columns
    if wanted is not None and names_are_distinct:
        selected = [name for name in names if wanted(clean(name))] or None
    frame = from_arrow(file.read(selected, use_pandas_metadata=True))
    levels = [level for level in frame.index.names if level and level not in frame.columns]
    if levels:
        frame = frame.reset_index(level=levels)
    return finish(frame, limit.name)


def finish(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Clean the names and the text, and give the numbers 64 bits.

    Numbers that are stored as text are noted in `attrs["unreadable"]`, because a formula would
    make a dummy variable for each of them.
    """
    if frame.empty:
        raise InputError(f"{name} has no rows of data.")
    names = distinct_names([clean(str(label)) for label in frame.columns], name)
    series = {}
    unreadable = {}
    for label, (_, values) in zip(names, frame.reset_index(drop=True).items(), strict=True):
        kind = pd.api.types.infer_dtype(values)
        if kind in ("integer", "floating", "decimal"):
            values = _widened(values, kind)
        elif kind == "string":
            fields = clean_column(pa.array(values.fillna("").tolist(), pa.large_string()))
            values = fields.to_pandas().replace("", None)
            column = Column(label, fields, lambda index: f"{name}, row {index + 1}")
            if column.looks_numeric():
                unreadable[label] = _stored_as_text(column, name)
        series[label] = values
    result = pd.DataFrame(series)
    result.attrs["unreadable"] = unreadable
    return result


def _widened(values: pd.Series, kind: str) -> pd.Series:
    """Convert numbers to 64 bits, unless that would merge long identifiers.

    Stata may store years of experience in one byte, so that their square would overflow.
    """
    if kind == "integer":
        if values.abs().gt(_EXACT_IN_A_FLOAT).any():
            return values
        if not values.hasnans:
            return values.astype("int64")
    if kind == "decimal" and _are_long_integers(values.dropna()):  # identifiers from a database
        integers = [None if pd.isna(value) else int(value) for value in values]
        return pd.Series(integers, dtype=object)
    return values.astype("float64")


def _are_long_integers(decimals: pd.Series) -> bool:
    """Whether all are whole numbers, and some have more digits than a float keeps."""
    some_are_long = any(abs(value) > _EXACT_IN_A_FLOAT for value in decimals)
    return some_are_long and all(value == int(value) for value in decimals)


def _stored_as_text(column: Column, name: str) -> str:
    if not column.marks:
        return why_not_numbers(column)
    return (
        f"{name} stores column {column.name!r} as text, though it contains numbers such as "
        f"{column.written.drop_null()[0].as_py()!r}. Convert it (destring in Stata, as.numeric in "
        "R). If the values are categories, put the column in C()."
    )


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """Convert a table, and correct two habits of Arrow's own conversion.

    It turns integers with missing values into floats, which merges long identifiers. It also lists
    categories as they first appear, which makes the base level depend on the order of the rows.
    """
    frame = table.to_pandas()
    metadata = table.schema.pandas_metadata or {}
    index_names = metadata.get("index_columns", [])
    written_by_pandas = {column["field_name"] for column in metadata.get("columns", ())}
    for name, column in zip(table.column_names, table.columns, strict=True):
        is_integer_with_missing = pa.types.is_integer(column.type) and column.null_count > 0
        if name in index_names:
            if is_integer_with_missing:
                index = [frame.index.get_level_values(j) for j in range(frame.index.nlevels)]
                level = index_names.index(name)
                index[level] = pd.Index(_exact_integers(column), name=index[level].name)
                frame = frame.set_index(index)
            continue
        if list(frame.columns).count(name) != 1:
            continue
        if is_integer_with_missing:
            frame[name] = _exact_integers(column)
        elif pa.types.is_dictionary(column.type):
            user_chose_the_order = column.type.ordered or name in written_by_pandas
            if not user_chose_the_order:
                categories = frame[name].cat.categories.sort_values()
                frame[name] = frame[name].cat.reorder_categories(categories)
    return frame


def _exact_integers(column: pa.ChunkedArray) -> pd.arrays.IntegerArray:
    return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
