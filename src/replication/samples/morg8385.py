"""Men in the outgoing rotation groups of the CPS, 1983 to 1985, as prepared by Fortin and Lemieux.

This is the survey behind the paper's data, in earlier years. The file comes from the R package
ddecompose. Its address names a commit, because later commits have another file under that name.
"""

from __future__ import annotations

from pathlib import Path

from endocf.errors import InputError
from replication.samples.base import (
    Cleaning,
    Settings,
    Source,
    WageSample,
    numeric_columns,
    require_columns,
    wage_formula,
)
from replication.samples.download import fetched

_COMMIT = "59f8f5f35b786c3d3bf9b5b5591655a66a553cf2"
DEFAULTS = {
    "url": f"https://raw.githubusercontent.com/samumei/ddecompose/{_COMMIT}/data/men8305.rda",
    "file": "men8305.rda",
    "sha256": "861a71145c87254a871a4af0ea6c73299cdcdec121519b4b4b56619a6b376daa",
    "timeout": 60,
    "retries": 3,
}
_NUMBERS = ["wage", "age", "education_in_years", "weights"]
_DUMMIES = ["married", "union", "nonwhite"]


def input_files(settings: Settings, raw_dir: Path) -> list[Path]:
    return [raw_dir / settings.get("file", DEFAULTS["file"])]


def load(settings: Settings, raw_dir: Path) -> WageSample:
    """Download the file unless it is there, then check and clean it."""
    import numpy as np

    from endocf.readers import read_data

    path, checksum = fetched({**DEFAULTS, **settings}, raw_dir, "samples.morg8385")
    raw = read_data(path)
    fix = "It should be men8305.rda from the R package ddecompose."
    require_columns(raw, ["year", *_NUMBERS, *_DUMMIES], path.name, fix)
    for name in _DUMMIES:
        other = sorted(set(raw[name].dropna().astype(str)) - {"yes", "no"})
        if other:
            raise InputError(f"{path.name} has {other[0]!r} in {name}, not yes or no. {fix}")
    values = numeric_columns(raw, _NUMBERS, path.name, fix).join(raw[_DUMMIES])
    cleaning = Cleaning(values, "Men in the outgoing rotation groups (ddecompose, men8305)")
    rows = cleaning.keep("Surveyed in 1983 to 1985", raw["year"] == "1983-1985")
    rows = cleaning.keep("No missing value", rows.notna().all(axis=1))
    rows = cleaning.keep("Positive hourly wage", rows["wage"] > 0)
    variables = {
        "lwage": np.log(rows["wage"]),
        "educ": rows["education_in_years"],
        "exper": (rows["age"] - rows["education_in_years"] - 6).clip(lower=0),
        **{name: rows[name] == "yes" for name in _DUMMIES},
        "weights": rows["weights"],
    }
    return cleaning.finish(variables, {path.name: checksum})


SOURCE = Source(
    name="1983–85",
    label="1983-85 CPS outgoing rotation groups, men (not the paper's extract)",
    description=(
        "The sample consists of the men in the outgoing rotation groups of the Current Population "
        "Survey from 1983 to 1985, as prepared by Fortin and Lemieux. This is the survey behind "
        "the paper's data, but not the paper's extract: the years are earlier, there are no women, "
        "and part-time work and metropolitan status are missing."
    ),
    formula=wage_formula(without=("parttime", "smsa")),
    load=load,
    input_files=input_files,
)
