"""Data frames that other programs can read."""

import pandas as pd


def with_object_text(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its text in columns of Python objects.

    pandas 3 stores text in Arrow arrays, which reticulate cannot convert to an R data frame.
    """
    frame = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.StringDtype):
            frame.isetitem(position, frame.iloc[:, position].astype(object))
    if isinstance(frame.index.dtype, pd.StringDtype):
        frame.index = frame.index.astype(object)
    return frame
