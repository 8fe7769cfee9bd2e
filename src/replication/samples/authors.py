"""The user's copy of the extract that the paper analyses.

Its file and column names are not confirmed, so all of them are settings. Where a file lacks
a column under its default name, the names in other published layouts are tried, with a note.
"""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from endocf.errors import EndocfWarning, InputError
from replication.samples.base import (
    DUMMIES,
    Cleaning,
    Settings,
    Source,
    WageSample,
    found_columns,
    numeric_columns,
    verified_checksum,
    wage_formula,
)

if TYPE_CHECKING:
    import pandas as pd

PAPER_ROWS = 144_750
VARIABLES = ("wage", "educ", "exper", *DUMMIES)
_SECTION = "samples.authors"
#: For a default name, the names to try if a file lacks it.
_OTHER_NAMES = {"wage": ["waget"], "partt": ["parttime"], "parttime": ["partt"]}
_DEFAULT_FILTER = "year88 == 1"
_WHERE_TO_GET_IT = (
    "The extract comes with the supplement to Chernozhukov, Fernández-Val and Melly (2013), "
    f"doi 10.3982/ECTA10582. Put its files there and list them under {_SECTION}.files."
)


def input_files(settings: Settings, raw_dir: Path) -> list[Path]:
    return [raw_dir / Path(name).expanduser() for name in settings.get("files", ())]


def check_settings(settings: Settings, raw_dir: Path) -> None:
    paths = input_files(settings, raw_dir)
    if not paths:
        raise InputError(f"{_SECTION}.files lists no file in {raw_dir}. {_WHERE_TO_GET_IT}")
    absent = [str(path) for path in paths if not path.is_file()]
    if absent:
        sentences = [f"There is no file {' or '.join(absent)}."]
        present = sorted(path.name for path in raw_dir.glob("[!.]*") if path.is_file())
        if present:
            sentences.append(f"The folder {raw_dir} contains {', '.join(present)}.")
        raise InputError(" ".join([*sentences, _WHERE_TO_GET_IT]))
    names = [path.name for path in paths]
    if len(set(names)) < len(names):
        raise InputError(f"{_SECTION}.files lists a name twice. Give each file a name of its own.")
    unknown = sorted(set(settings.get("sha256") or {}) - set(names))
    if unknown:
        raise InputError(f"{_SECTION}.sha256 names {unknown[0]}, which is not one of {names}.")


def load(settings: Settings, raw_dir: Path) -> WageSample:
    """Stack the listed files, filter the rows and rename the columns."""
    import numpy as np

    columns = _column_names(settings)
    raw, checksums, conditions, notes = _read(settings, raw_dir, list(columns.values()))
    cleaning = Cleaning(raw, "Rows in the files supplied")
    if conditions:
        cleaning.keep(f"Rows with {' or '.join(conditions)}", cleaning.frame["selected"])
    rows = cleaning.frame
    rows = cleaning.keep("No missing value", np.isfinite(rows[[*VARIABLES]]).all(axis=1))
    for name in DUMMIES:
        wrong = rows.loc[~rows[name].isin([0, 1]), name]
        if not wrong.empty:
            raise InputError(
                f"Column {columns[name]!r} should be 0 or 1 for {name}, but has "
                f"{wrong.iloc[0]:g}. Recode it, or correct {_SECTION}.columns.{name}."
            )
    in_logs = settings.get("wage_is_log", False)
    _check_wage_scale(rows["wage"], columns["wage"], in_logs)
    if not in_logs:
        rows = cleaning.keep("Positive wage", rows["wage"] > 0)
    if len(rows) != PAPER_ROWS:
        notes.append(
            f"The files give {len(rows):,} rows where the paper has {PAPER_ROWS:,}, "
            "so this is not exactly the paper's sample."
        )
    for note in notes:
        warnings.warn(note, EndocfWarning, stacklevel=3)
    variables = {name: rows[name] for name in VARIABLES if name != "wage"}
    lwage = rows["wage"] if in_logs else np.log(rows["wage"])
    return cleaning.finish({"lwage": lwage, **variables}, checksums, tuple(notes))


def _column_names(settings: Settings) -> dict[str, str]:
    given = settings.get("columns") or {}
    unknown = sorted(set(given) - set(VARIABLES))
    if unknown:
        raise InputError(
            f"{_SECTION}.columns has no entry {', '.join(unknown)}. Its entries are "
            f"{', '.join(VARIABLES)}."
        )
    return {name: given.get(name, name) for name in VARIABLES}


class _Files(NamedTuple):
    """The contents of the user's files."""

    rows: pd.DataFrame  # under our names; the column "selected" marks those that pass the filter
    checksums: dict[str, str]
    conditions: list[str]  # the filters that were applied
    notes: list[str]


def _read(settings: Settings, raw_dir: Path, columns: list[str]) -> _Files:
    import pandas as pd

    from endocf.readers import read_data

    check_settings(settings, raw_dir)
    parts = []
    checksums = {}
    conditions = []
    notes: list[str] = []
    expected_checksums = settings.get("sha256") or {}
    for path in input_files(settings, raw_dir):
        name = path.name
        expected = expected_checksums.get(name)
        checksums[name] = verified_checksum(path, expected, f"its {_SECTION}.sha256")
        raw = read_data(path, **(settings.get("read") or {}))
        found = [_name_in_file(raw, column) for column in columns]
        notes += [
            f"{name} has no column {column}, so its column {other} is used."
            for column, other in zip(columns, found, strict=True)
            if other != column
        ]
        part = numeric_columns(raw, found, name, f"Correct the names in {_SECTION}.columns.")
        part = part[found].set_axis(VARIABLES, axis=1)
        condition = settings.get("filter")
        if condition == _DEFAULT_FILTER:
            condition = _filter_for_1988(raw)
            if condition != _DEFAULT_FILTER:
                notes.append(f"{name} has no column year88, so {condition} is taken to mean 1988.")
        if condition and condition not in conditions:
            conditions.append(condition)
        parts.append(part.assign(selected=_select(raw, condition, name)))
    return _Files(pd.concat(parts, ignore_index=True), checksums, conditions, notes)


def _name_in_file(raw: pd.DataFrame, name: str) -> str:
    """The column with this name, or else the only one with another case or a known other name."""
    if name in raw:
        return name
    for candidate in (name.lower(), *_OTHER_NAMES.get(name, ())):
        alike = [column for column in raw if column.lower() == candidate]
        if len(alike) == 1:
            return str(alike[0])
    return name


def _filter_for_1988(raw: pd.DataFrame) -> str:
    """The default filter, adapted to a file that numbers 1979 and 1988 as waves 1 and 2."""
    year = _name_in_file(raw, "year88")
    wave = _name_in_file(raw, "wave")
    if year not in raw and wave in raw and set(raw[wave].dropna()) <= {1, 2}:
        return f"{wave} == 2"
    return f"{year} == 1"


def _select(raw: pd.DataFrame, condition: str | None, name: str) -> pd.Series | bool:
    import pandas as pd

    if not condition:
        return True
    problem = f"{_SECTION}.filter, {condition!r},"
    for column, message in raw.attrs["unreadable"].items():
        # Text never equals a number, so the filter would quietly select the wrong rows.
        if re.search(rf"(?<!\w){re.escape(column)}(?!\w)", condition):
            raise InputError(f"{problem} uses a column that is not numeric. {message}")
    try:
        mask = raw.eval(condition, engine="python")
    except Exception as exception:  # the filter is the user's code, and can raise anything
        raise InputError(
            f"{problem} fails on {name}: {exception}. {found_columns(raw)} Write it like "
            "'year88 == 1', or set it to null to keep all rows."
        ) from exception
    if not isinstance(mask, pd.Series) or not pd.api.types.is_bool_dtype(mask):
        raise InputError(f"{problem} is not a comparison. Write it like 'year88 == 1'.")
    return mask.fillna(False).astype(bool)


def _check_wage_scale(wage: pd.Series, column: str, in_logs: bool) -> None:
    """Refuse a plain mix-up of wages and their logarithms."""
    if in_logs and wage.max() > 20:
        raise InputError(
            f"Column {column!r} reaches {wage.max():g}, too much for a log wage. "
            f"Set {_SECTION}.wage_is_log to false."
        )
    if not in_logs and wage.max() < 7:
        raise InputError(
            f"Column {column!r} never exceeds {wage.max():g}, so it looks like a log wage. "
            f"Set {_SECTION}.wage_is_log to true."
        )


SOURCE = Source(
    name="supplied 1988",
    label="Authors' extract (the user's copy)",
    description=(
        "The sample is read from files that the user supplied as the paper's extract: the 1988 "
        "outgoing rotation groups of the Current Population Survey, as prepared by DiNardo, "
        "Fortin and Lemieux (1996). The workflow records their checksums and counts their rows, "
        "but cannot confirm that they are that extract."
    ),
    formula=wage_formula(),
    load=load,
    input_files=input_files,
    check_settings=check_settings,
)
