"""Text stays text in a CSV file that a spreadsheet opens."""

import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

_RUNS = re.compile(r"'*(\s*[-=+@]|[\t\r])")


def spreadsheet_csv(frame: pd.DataFrame) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""

    def inert(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and _RUNS.match(value) else value

    return str(_map_text(frame, inert).to_csv(index=False, lineterminator="\n"))


def read_spreadsheet_csv(path: Path) -> pd.DataFrame:
    """The frame that `spreadsheet_csv` wrote. A term stays text even if it is named 2019 or NA."""

    def original(value: object) -> object:
        marked = isinstance(value, str) and value.startswith("'") and _RUNS.match(value)
        return str(value)[1:] if marked else value

    frame = pd.read_csv(
        path,
        dtype={"term": str},
        keep_default_na=False,
        na_values=[""],
    )
    return _map_text(frame, original)


def _map_text(frame: pd.DataFrame, change: Callable[[object], object]) -> pd.DataFrame:
    text = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    return frame.assign(**{name: frame[name].map(change) for name in text})
