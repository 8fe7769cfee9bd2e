"""What every sample source gives, and the tools that the sources share."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from endocf.errors import InputError
from replication.fingerprints import file_checksum

if TYPE_CHECKING:
    import pandas as pd

Settings = Mapping[str, Any]

RAW = Path("data/raw")  # for downloads and the user's files, in the folder of the run
DUMMIES = ("married", "parttime", "union", "smsa", "nonwhite")


def wage_formula(without: tuple[str, ...] = ()) -> str:
    """The paper's wage equation, less the dummies that a source lacks."""
    dummies = [name for name in DUMMIES if name not in without]
    return " + ".join(["lwage ~ educ", "exper", "I(exper**2)", *dummies])


@dataclass(frozen=True)
class WageSample:
    """A cleaned sample and the record of how it was made.

    Attributes
    ----------
    frame : pandas.DataFrame
        The variables of the source's formula, with no missing value.
    steps : pandas.DataFrame
        Columns ``step``, ``rows`` and ``lost``. The first row is the raw data.
    checksums : dict
        SHA-256 of each input, by name.
    notes : tuple of str
        Plain-text remarks on this run, such as an unexpected number of rows.
    facts : dict
        Further entries for the sample's about.json.
    """

    frame: pd.DataFrame
    steps: pd.DataFrame
    checksums: dict[str, str]
    notes: tuple[str, ...] = ()
    facts: dict[str, Any] = field(default_factory=dict)


def no_files(settings: Settings, raw_dir: Path) -> list[Path]:
    """An empty list, for a source that reads none of the user's files."""
    return []


@dataclass(frozen=True)
class Source:
    """Where a sample comes from.

    Attributes
    ----------
    name : str
        A few words, for a table's header and in a phrase such as "the NAME sample".
    label : str
        Short plain-text name, for captions.
    description : str
        A few plain-text sentences, for the paper.
    formula : str
        The wage equation that the sample can support.
    load : callable
        ``load(settings, raw_dir)`` gives the `WageSample`.
    input_files : callable
        ``input_files(settings, raw_dir)`` lists the files that `load` reads or downloads.
    check_settings : callable
        ``check_settings(settings, raw_dir)`` raises `InputError` for a fault that shows without
        reading a file.
    """

    name: str
    label: str
    description: str
    formula: str
    load: Callable[[Settings, Path], WageSample]
    input_files: Callable[[Settings, Path], list[Path]] = no_files
    check_settings: Callable[[Settings, Path], object] = no_files


class Cleaning:
    """A frame that loses rows step by step, and the count after each step."""

    def __init__(self, frame: pd.DataFrame, origin: str) -> None:
        self.frame = frame
        self._steps = [(origin, len(frame), 0)]

    def keep(self, step: str, mask: pd.Series) -> pd.DataFrame:
        """Keep the rows where `mask` is true, and return them."""
        before = len(self.frame)
        self.frame = self.frame[mask]
        if self.frame.empty:
            raise InputError(f"None of {before:,} rows is left after the step '{step}'.")
        self._steps.append((step, len(self.frame), before - len(self.frame)))
        return self.frame

    def finish(
        self, variables: Mapping[str, Any], checksums: dict[str, str], notes: tuple[str, ...] = ()
    ) -> WageSample:
        """Make the sample from `variables`, which were computed on the rows that are left."""
        import pandas as pd

        frame = pd.DataFrame(dict(variables)).astype(float).reset_index(drop=True)
        steps = pd.DataFrame(self._steps, columns=["step", "rows", "lost"])
        return WageSample(frame, steps, checksums, notes)


def verified_checksum(path: Path, expected: str | None, setting: str) -> str:
    """SHA-256 of a file, which must equal `expected` if the config gives one."""
    found = file_checksum(path)
    if expected and found != expected.lower():
        raise InputError(
            f"{path} has the checksum {found}, but {setting} is {expected}. "
            "Replace the file, or change the setting if this is the file you mean."
        )
    return found


def found_columns(frame: pd.DataFrame) -> str:
    return f"Its columns are {', '.join(frame.columns)}."


def require_columns(frame: pd.DataFrame, names: list[str], source: str, fix: str) -> None:
    absent = [name for name in names if name not in frame.columns]
    if absent:
        raise InputError(
            f"{source} has no column {', '.join(absent)}. {found_columns(frame)} {fix}"
        )


def numeric_columns(frame: pd.DataFrame, names: list[str], source: str, fix: str) -> pd.DataFrame:
    """The named columns as floats. `fix` tells the user what to do if one is absent."""
    import pandas as pd

    require_columns(frame, names, source, fix)
    for name in names:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            general = f"Column {name!r} of {source} contains text, where numeric codes are needed."
            raise InputError(frame.attrs.get("unreadable", {}).get(name, general))
    return frame[list(dict.fromkeys(names))].astype(float)
