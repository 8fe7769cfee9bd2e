"""From an Arrow table, as polars and Parquet give one, to a data frame with the same labels."""

import pandas as pd
import pyarrow as pa


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """Convert a table, keeping integers with gaps exact and sorting unordered categories.

    Arrow's own conversion makes such integers floats, which merges long ids, and lists categories
    as they first appear, which makes the base level depend on the order of the rows.
    """
    frame = table.to_pandas()
    described = (table.schema.pandas_metadata or {}).get("columns", ())
    by_pandas = {column["field_name"] for column in described}  # there the user chose the order
    for name, column in zip(table.column_names, table.columns, strict=True):
        if [*frame.columns].count(name) != 1:
            continue
        if pa.types.is_integer(column.type) and column.null_count:
            whole = column.fill_null(0).to_numpy()
            frame[name] = pd.arrays.IntegerArray(whole, column.is_null().to_numpy())
        elif pa.types.is_dictionary(column.type) and not (column.type.ordered or name in by_pandas):
            frame[name] = frame[name].cat.reorder_categories(
                frame[name].cat.categories.sort_values()
            )
    return frame
