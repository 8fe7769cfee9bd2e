"""Find the levels of the absorbed effects that new rows belong to."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from endocf.core.panel import Grouping
from endocf.design import frame, keys
from endocf.errors import InputError
from endocf.kernels.arrays import Array

MISSING, DROPPED = -1, -2


def levels_of(effects: Sequence[Grouping], unused: Mapping[str, pd.Index], data: Any) -> Array:
    """Each row's level, as (effects, rows).

    It is `MISSING` if the row has no label, and `DROPPED` if its label is among the `unused` ones,
    which only rows that the fit dropped had. Any other unknown label is refused.
    """
    data = frame.as_frame(data)
    positions, levels = frame.column_positions(data), np.full((len(effects), len(data)), MISSING)
    for effect, own in zip(effects, levels, strict=True):
        columns = keys.key_columns(data, positions, effect.name, "the new data")
        labelled = keys.known(columns)
        columns = [column[labelled] for column in columns]
        found = keys.positions_in(effect.labels, columns)
        if (found < 0).any() and effect.name in unused:
            found[(found < 0) & (keys.positions_in(unused[effect.name], columns) >= 0)] = DROPPED
        if len(unseen := np.flatnonzero(found == MISSING)):
            label = ", ".join(repr(column.iloc[unseen[:1]].tolist()[0]) for column in columns)
            raise InputError(f"{effect.name} has the level {label}, which the fit did not use.")
        own[labelled] = found
    return levels


def total_at(coefficients: Sequence[Array], levels: Array) -> Array:
    """The sum of each row's effects; NaN if it lacks a level."""
    total = np.sum(
        [np.asarray(c)[own.clip(0)] for c, own in zip(coefficients, levels, strict=True)], 0
    )
    return np.where((levels < 0).any(axis=0), np.nan, total)
