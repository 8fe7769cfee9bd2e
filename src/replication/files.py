"""Result files. Each is written in full or not at all."""

import json
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from endocf.display.escaping import read_spreadsheet_csv, spreadsheet_csv
from endocf.display.files import replacing


def write(path: str | Path, content: Any) -> None:
    """Write text as it is, and anything else in the format of the file's suffix."""
    with replacing(path) as partial:
        if partial.suffix == ".parquet":
            content.to_parquet(partial, index=False)
            return
        if partial.suffix == ".csv":
            content = spreadsheet_csv(content)
        elif partial.suffix == ".json":
            content = json.dumps(content, indent=2, ensure_ascii=False) + "\n"
        partial.write_text(content, encoding="utf-8", newline="\n")


def read(path: str | PathLike[str]) -> Any:
    """Read a file in the format of its suffix. A file with any other suffix is text."""
    path = Path(path)
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    if path.suffix == ".csv":
        return read_spreadsheet_csv(path)
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".json":
        return json.loads(text)
    return text


def write_all(paths: Mapping[str, Any], contents: Mapping[str, Any]) -> None:
    """Write each content to the path that has the same name."""
    for name, path in paths.items():
        write(path, contents[name])


def pick(frame: pd.DataFrame, **values: Any) -> pd.DataFrame:
    """The rows whose columns have these values."""
    for column, value in values.items():
        frame = frame[frame[column] == value]
    return frame


def one(frame: pd.DataFrame, **values: Any) -> pd.Series:
    """The only row whose columns have these values."""
    rows = pick(frame, **values)
    if len(rows) != 1:
        raise LookupError(f"{len(rows)} rows have {values}, where one was expected.")
    return rows.iloc[0]


def write_figure(path: str | Path, draw: Callable[[Any], Any], results: Mapping[str, Any]) -> None:
    """Draw a figure with matplotlib's defaults, so that the user's matplotlibrc changes nothing."""
    import matplotlib.style

    from endocf.display.figures import as_bytes

    with matplotlib.style.context("default"), replacing(path) as partial:
        file_format = partial.suffix.removeprefix(".")
        partial.write_bytes(as_bytes(draw(results), file_format))
