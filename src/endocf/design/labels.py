"""Notes on categories that may not be what the user meant."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from endocf.core.panel import Grouping
from endocf.design import dates, frame
from endocf.design.keys import parts_of
from endocf.design.matrix import Rows


def label_notes(
    data: pd.DataFrame, rows: Rows, effects: list[Grouping], groups: list[Grouping], bare: set[str]
) -> list[str]:
    """Notes on labels that may have merged, or may not be what was meant.

    `groups` has the clusters and the `effects`, and `bare` the formula's factors.
    """
    aliases, columns = rows.aliases, rows.columns
    levels = {
        name: getattr(columns.get(alias), "categories", ()) for name, alias in aliases.of.items()
    }
    notes = [
        f"{name!r} holds dates, and gets a dummy for each of its {len(labels):,}. "
        f"{dates.advice(name)}"
        for name, labels in levels.items()
        if aliases.of[name] in bare and dates.are_dates(labels)
    ]
    for effect in effects:
        if effect.labels.nlevels == 1 and effect.labels.dtype.kind == "O":
            levels[effect.name] = effect.labels
    coded = [name for name in aliases.of if name not in aliases.numeric]
    if groups or coded:
        positions = frame.column_positions(data)
        coded = [*(part for g in groups for part in parts_of(g.name, positions)), *coded]
        notes += [
            f"{name!r} holds labels as floats too large to keep every digit, so some may have "
            "merged. Load it as integers or as text."
            for name in dict.fromkeys(coded)
            if _rounded(frame.column(data, positions, name))
        ]
    merged = data.attrs.get("merged", {})
    notes += [
        f"{merged[name]} To keep such codes apart, read the file with text=[{name!r}] (--text)."
        for name in dict.fromkeys(coded)
        if name in merged and pd.api.types.is_numeric_dtype(data[name])
    ]
    return notes + _look_alike(levels)


def _rounded(column: pd.Series) -> bool:
    """Whether floats reach the size at which neighbouring integers coincide."""
    if column.dtype.kind != "f":
        return False
    return bool(column.abs().max() >= 2.0 ** (np.finfo(f"f{column.dtype.itemsize}").nmant + 1))


def _look_alike(levels: Mapping[str, Iterable[Any]]) -> list[str]:
    """A note for each column with labels that differ only as slips of typing do."""
    notes = []
    for name, labels in levels.items():
        seen: dict[str, str] = {}
        for label in labels:
            folded = unicodedata.normalize("NFKC", str(label)).casefold().strip().rstrip(".")
            if (first := seen.setdefault(folded, str(label))) != str(label):
                notes.append(f"In {name!r}, {first!r} and {label!r} count as different categories.")
                break
    return notes
