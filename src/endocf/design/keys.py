"""Columns of labels: those of clusters and effects, and their combinations such as "state^year"."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from endocf.core.panel import Grouping
from endocf.design import frame
from endocf.design.formula import missing_column
from endocf.kernels.arrays import Array

Positions = Mapping[str, list[int]]


def parts_of(name: str, positions: Positions) -> list[str]:
    """The columns that a name combines with ^; or itself, if it is a column."""
    return [name] if name in positions else [part.strip() for part in name.split("^")]


def key_columns(
    data: pd.DataFrame, positions: Positions, name: str, where: str = "the data"
) -> list[pd.Series]:
    parts = parts_of(name, positions)
    for part in parts:
        if part not in positions:
            raise missing_column(part, positions, where)
    return [frame.column(data, positions, part) for part in parts]


def known(columns: list[pd.Series]) -> Array:
    """The rows that have a label."""
    return np.logical_and.reduce([column.notna().to_numpy() for column in columns])


def as_labels(column: pd.Series) -> pd.Series:
    """Make a column sortable, by turning objects of mixed types into text."""
    return column.map(str) if column.dtype == object else column


def grouping(name: str, columns: list[pd.Series]) -> Grouping:
    """Number the labels of rows that all have one. Those of a combination are tuples."""
    coded = [pd.factorize(as_labels(column), sort=True) for column in columns]
    if len(coded) == 1:
        return Grouping(name, *coded[0])
    codes = np.zeros(len(columns[0]), np.int64)
    for own, labels in coded:
        codes = pd.factorize(codes * len(labels) + own, sort=True)[0]
    example = np.empty(codes.max(initial=-1) + 1, np.intp)
    example[codes] = np.arange(len(codes))
    combined = pd.MultiIndex.from_arrays([labels[own[example]] for own, labels in coded])
    return Grouping(name, codes, combined)


def positions_in(labels: pd.Index, columns: list[pd.Series]) -> Array:
    """Where the label of each row stands among `labels`; -1 if it is not there."""

    def index(arrays: list[Array]) -> pd.Index:
        return pd.Index(arrays[0]) if len(arrays) == 1 else pd.MultiIndex.from_arrays(arrays)

    levels = index([np.asarray(labels.get_level_values(j)) for j in range(labels.nlevels)])
    found = levels.get_indexer(index([np.asarray(column) for column in columns]))
    if (found < 0).any():
        as_text = index([np.asarray(as_labels(column)) for column in columns])
        found = np.maximum(found, levels.get_indexer(as_text))
    return found
