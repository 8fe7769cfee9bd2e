"""Columns of labels: numbering their values, and warning of doubtful ones.

Labels define the clusters and the effects, alone or in combinations such as "state^year".
`label_notes` reports categories that may not be what the user meant.
"""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from endocf.fixed_effects.panel import Grouping
from endocf.formula import frame
from endocf.formula.model_matrix import Rows
from endocf.formula.parsing import missing_column
from endocf.kernels.arrays import Array
from endocf.time import dates

Positions = Mapping[str, list[int]]


def parts_of(name: str, positions: Positions) -> list[str]:
    """The columns that a name combines with ^; or itself, if it is a column."""
    if name in positions:
        return [name]
    return [part.strip() for part in name.split("^")]


def key_columns(
    data: pd.DataFrame, positions: Positions, name: str, where: str = "the data"
) -> list[pd.Series]:
    """The columns whose labels define a cluster, an effect or a unit."""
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
    """Number the labels, none of which may be missing. A combination's labels are tuples."""
    coded = [pd.factorize(as_labels(column), sort=True) for column in columns]
    if len(coded) == 1:
        return Grouping(name, *coded[0])
    codes = np.zeros(len(columns[0]), np.int64)
    for own, labels in coded:
        codes = pd.factorize(codes * len(labels) + own, sort=True)[0]
    example = np.empty(codes.max(initial=-1) + 1, np.intp)  # one row of each combination
    example[codes] = np.arange(len(codes))
    combined = pd.MultiIndex.from_arrays([labels[own[example]] for own, labels in coded])
    return Grouping(name, codes, combined)


def positions_in(labels: pd.Index, columns: list[pd.Series]) -> Array:
    """The position of each row's label in `labels`; -1 if it is not there."""

    def index(arrays: list[Array]) -> pd.Index:
        if len(arrays) == 1:
            return pd.Index(arrays[0])
        return pd.MultiIndex.from_arrays(arrays)

    levels = index([np.asarray(labels.get_level_values(j)) for j in range(labels.nlevels)])
    found = levels.get_indexer(index([np.asarray(column) for column in columns]))
    if (found < 0).any():
        as_text = index([np.asarray(as_labels(column)) for column in columns])
        found = np.maximum(found, levels.get_indexer(as_text))
    return found


def label_notes(
    data: pd.DataFrame,
    rows: Rows,
    effects: list[Grouping],
    groups: list[Grouping],
    factors: set[str],
) -> list[str]:
    """Notes on labels that may have merged, or may not be what was meant.

    `groups` has the clusters and the `effects`. `factors` has the code of the formula's factors.
    """
    aliases = rows.aliases
    notes = []
    levels = {}
    for name, alias in aliases.of.items():
        labels = getattr(rows.columns.get(alias), "categories", None)
        levels[name] = () if labels is None else labels
        if labels is not None and alias in factors and dates.are_dates(labels):
            notes.append(
                f"{name!r} contains dates, and each of the {len(labels):,} dates gets its own "
                f"dummy. {dates.advice(name)}"
            )
    for effect in effects:
        if effect.labels.nlevels == 1 and effect.labels.dtype.kind == "O":
            levels[effect.name] = effect.labels
    categories = [name for name in aliases.of if name not in aliases.numeric]
    if groups or categories:
        notes += _notes_on_merged_labels(data, groups, categories)
    return notes + _look_alike(levels)


def _notes_on_merged_labels(
    data: pd.DataFrame, groups: list[Grouping], categories: list[str]
) -> list[str]:
    """Notes on columns whose labels may have become equal when they were read as numbers."""
    positions = frame.column_positions(data)
    names = []
    for group in groups:
        names += parts_of(group.name, positions)
    names = list(dict.fromkeys([*names, *categories]))

    notes = []
    for name in names:
        if _rounded(frame.column(data, positions, name)):
            notes.append(
                f"{name!r} contains labels as floats too large to keep every digit, so some may "
                "have merged. Load it as integers or as text."
            )
    merged = data.attrs.get("merged", {})  # the notes of the file's reader
    for name in names:
        if name in merged and pd.api.types.is_numeric_dtype(data[name]):
            advice = f"To keep such codes apart, read the file with text=[{name!r}] (--text)."
            notes.append(f"{merged[name]} {advice}")
    return notes


def _rounded(column: pd.Series) -> bool:
    """Whether floats reach the size at which neighbouring integers coincide."""
    if column.dtype.kind != "f":
        return False
    significant_bits = np.finfo(f"f{column.dtype.itemsize}").nmant + 1
    return bool(column.abs().max() >= 2.0**significant_bits)


def _look_alike(levels: Mapping[str, Iterable[Any]]) -> list[str]:
    """A note for each column with labels that differ only in case, spacing or the like."""
    notes = []
    for name, labels in levels.items():
        seen: dict[str, str] = {}
        for label in labels:
            folded = unicodedata.normalize("NFKC", str(label)).casefold().strip().rstrip(".")
            first = seen.setdefault(folded, str(label))
            if first != str(label):
                notes.append(f"In {name!r}, {first!r} and {label!r} count as different categories.")
                break
    return notes
