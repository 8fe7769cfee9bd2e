"""Match a model's names to headers, whose case a spreadsheet or an export may have changed."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence

import pandas as pd

from endocf.errors import EndocfWarning


def mentioned_in(texts: Sequence[str | None]) -> Callable[[str], bool]:
    """Return a function that says whether a model with these terms might use a given column."""
    text = unicodedata.normalize("NFKC", " ".join(filter(None, texts))).casefold()

    def mentioned(column: str) -> bool:
        if "\\" in text:  # an escape sequence could spell any name
            return True
        name = re.escape(unicodedata.normalize("NFKC", column).casefold())
        return re.search(rf"(?<!\w){name}(?!\w)", text) is not None

    return mentioned


#: A name in backticks, a quoted string, or a bare name that is not a function or a keyword.
_NAME_IN_FORMULA = re.compile(r"`([^`]*)`|\"[^\"]*\"|'[^']*'|([\w.]++)(?!\s*[(=][^=])")


def match_case(frame: pd.DataFrame, formula: str, names: Sequence[str | None]) -> pd.DataFrame:
    """Rename a column to the model's spelling, if it is the only one that differs just in case.

    `names` has the values of the other arguments that name columns, such as `cluster`.
    """
    wanted = {
        in_backticks or bare for in_backticks, bare in _NAME_IN_FORMULA.findall(formula + " ")
    }
    for name in filter(None, names):
        wanted.add(name)
        if name not in frame:  # it may be an expression that has several names
            wanted.update(re.findall(r"[\w.]+", name))

    new_names = {}
    for name in sorted(wanted.difference(frame.columns)):
        alike = [column for column in frame.columns if column.casefold() == name.casefold()]
        if len(alike) == 1 and alike[0] not in wanted and alike[0] not in new_names:
            new_names[alike[0]] = name
            warnings.warn(f"Taking the column {alike[0]!r} for {name!r}.", EndocfWarning, 2)

    renamed = frame.rename(columns=new_names)
    for kind, notes in frame.attrs.items():
        if isinstance(notes, dict):
            renamed.attrs[kind] = {new_names.get(old, old): note for old, note in notes.items()}
    return renamed
