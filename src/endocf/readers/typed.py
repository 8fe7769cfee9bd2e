"""Formats that record the type of each column: Stata, Parquet and R data."""

from __future__ import annotations

import io
import warnings

import pandas as pd
import pyarrow as pa

from endocf.errors import InputError
from endocf.readers.cells import clean, clean_column
from endocf.readers.columns import Column, why_not_numbers
from endocf.readers.layout import distinct_names


def read_stata(data: bytes, name: str) -> pd.DataFrame:
    """Read the codes of labelled columns, as Stata's own commands do."""
    return _finish(pd.read_stata(io.BytesIO(data), convert_categoricals=False), name)


def read_parquet(data: bytes, name: str) -> pd.DataFrame:
    """Read a Parquet file. A named index becomes a column."""
    import pyarrow.parquet

    frame = pyarrow.parquet.ParquetFile(pa.BufferReader(data)).read().to_pandas()
    levels = [level for level in frame.index.names if level and level not in frame.columns]
    return _finish(frame.reset_index(level=levels) if levels else frame, name)


def read_r(data: bytes, name: str, wanted: str | None, encoding: str | None) -> pd.DataFrame:
    """Read the data frame in an .rds file, or one of those in an .RData file."""
    import rdata

    workspace = data.startswith(b"RD")
    with warnings.catch_warnings():
        # Classes such as tibbles have no constructor of their own, and fall back to a data frame.
        warnings.filterwarnings("ignore", message="Missing constructor")
        parsed = rdata.parser.parse_data(data, extension=".rda" if workspace else ".rds")
        content = rdata.conversion.convert(parsed, default_encoding=encoding)
    objects = content if isinstance(content, dict) else {name: content}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    listed = ", ".join(map(repr, frames))
    if not frames:
        raise InputError(f"{name} holds no data frame. In R, save as.data.frame() of the data.")
    if wanted is None and len(frames) > 1:
        raise InputError(f"{name} holds several data frames: {listed}. Choose one with --sheet.")
    if wanted is not None and wanted not in frames:
        raise InputError(f"{name} has no data frame {wanted!r}. It has {listed}.")
    return _finish(frames[wanted or next(iter(frames))], name)


def _finish(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Widen the numbers, and flag text that would become a dummy for every number in it."""
    if frame.empty:
        raise InputError(f"{name} has no rows of data.")
    names = distinct_names([clean(str(label)) for label in frame.columns], name)
    series, unreadable = {}, {}
    for label, (_, values) in zip(names, frame.reset_index(drop=True).items(), strict=True):
        kind = pd.api.types.infer_dtype(values)
        if kind in ("integer", "floating", "decimal"):
            # Stata stores experience in one byte, and its square would overflow.
            whole = kind == "integer" and not values.hasnans
            if not (kind == "integer" and values.abs().gt(2**53).any()):
                values = values.astype("int64" if whole else "float64")
        elif kind == "string":
            cells = clean_column(pa.array(values.fillna("").tolist(), pa.large_string()))
            values = cells.to_pandas().replace("", None)
            column = Column(label, cells, lambda index: f"{name}, row {index + 1}")
            if column.looks_numeric():
                unreadable[label] = _stored_as_text(column, name)
        series[label] = values
    result = pd.DataFrame(series)
    result.attrs["unreadable"] = unreadable
    return result


def _stored_as_text(column: Column, name: str) -> str:
    if not column.marks:
        return why_not_numbers(column)
    return (
        f"{name} stores column {column.name!r} as text, though it holds numbers such as "
        f"{column.written.drop_null()[0].as_py()!r}. Convert it (destring in Stata, as.numeric "
        "in R). If the values are categories, put the column in C()."
    )
