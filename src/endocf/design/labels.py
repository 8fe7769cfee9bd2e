"""Notes on categories that may not be what the user meant."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from endocf.design import dates
from endocf.design.matrix import Rows


def label_notes(
    data: pd.DataFrame, rows: Rows, effects: list[Any], groups: list[str], bare: set[str]
) -> list[str]:
    """`groups` names the clusters and the `effects`; `bare` has the formula's factors."""
    aliases, kinds = rows.aliases, dict(zip(rows.frame.columns, rows.frame.dtypes, strict=True))
    levels = {
        name: getattr(kinds.get(alias), "categories", ()) for name, alias in aliases.of.items()
    }
    notes = [
        f"{name!r} holds dates, and gets a dummy for each of its {len(labels):,}. "
        f"{dates.advice(name)}"
        for name, labels in levels.items()
        if aliases.of[name] in bare and dates.are_dates(labels)
    ]
    levels |= {effect.name: effect.labels for effect in effects if effect.labels.dtype.kind == "O"}
    coded = [*groups, *(name for name in aliases.of if name not in aliases.numeric)]
    merged = data.attrs.get("merged", {})
    notes += [
        f"{merged[name]} To keep such codes apart, read the file with text=[{name!r}] (--text)."
        for name in dict.fromkeys(coded)
        if name in merged and pd.api.types.is_numeric_dtype(data[name])
    ]
    return notes + _look_alike(levels)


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
