"""Look up the absorbed effects of new rows."""

from typing import Any

import numpy as np
import pandas as pd

from endocf.design import frame
from endocf.design.formula import missing_column
from endocf.design.groups import as_labels
from endocf.errors import InputError
from endocf.kernels.arrays import Array


def look_up(effects: list[pd.Series], data: Any) -> Array:
    """The sum of each row's effects; NaN if it has no label."""
    data = frame.as_frame(data)
    positions, total = frame.column_positions(data), np.zeros(len(data))
    for effect in effects:
        if effect.name not in positions:
            raise missing_column(effect.name, positions, "the new data")
        column = frame.column(data, positions, effect.name)
        known = column.notna().to_numpy()
        levels = pd.Index(np.asarray(effect.index))
        found = levels.get_indexer(np.asarray(column[known]))
        if (found < 0).any():
            found = np.maximum(found, levels.get_indexer(np.asarray(as_labels(column[known]))))
        if (found < 0).any():
            label = column[known].iloc[[found.argmin()]].tolist()[0]
            raise InputError(f"{effect.name} has the level {label!r}, which the fit did not use.")
        total[known] += effect.to_numpy()[found]
        total[~known] = np.nan
    return total
