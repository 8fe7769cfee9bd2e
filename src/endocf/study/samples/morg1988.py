"""The 1988 outgoing rotation groups of the CPS, from NBER's extract.

Codes follow NBER's codebook. The limits on age and wage follow later work in the tradition of
DiNardo, Fortin and Lemieux (1996), so the result is close to the paper's extract but not equal.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from endocf.errors import InputError
from endocf.study.samples.base import (
    Cleaning,
    Settings,
    Source,
    WageSample,
    numeric_columns,
    verified_checksum,
    wage_formula,
)
from endocf.study.samples.download import download

if TYPE_CHECKING:
    import pandas as pd

DEFAULTS = {
    "url": "https://data.nber.org/morg/annual/morg88.dta",
    "file": "morg88.dta",
    "sha256": None,
    "timeout": 60,
    "retries": 3,
    "keep_imputed": False,
    "ages": (16, 64),
    "wages_1979": (1, 100),
}
PRICES_1979_TO_1988 = 104.3 / 65.8

# Lowest and highest value, wide where the rules name only some codes. Any may be missing.
CODES = {
    "age": (14, 99),
    "eligible": (0, 2),
    "classer": (1, 8),
    "class": (1, 8),  # only where classer is absent
    "uhourse": (0, 99),
    "earnwke": (0, 999),  # top-coded
    "gradeat": (0, 18),
    "gradecp": (0, 2),
    "marital": (1, 7),
    "ftpt79": (0, 5),
    "unionmme": (1, 2),
    "smsastat": (1, 3),
    "race": (1, 5),
}
IMPUTED = ["i25a", "i25c", "i25d"]  # hours, the hourly wage and weekly earnings
_STRAY = 0.1  # the share of unexpected codes beyond which this is another file


def local_files(settings: Settings, raw_dir: Path) -> list[Path]:
    """NBER's file, if it is there already."""
    path = raw_dir / settings.get("file", DEFAULTS["file"])
    return [path] if path.is_file() else []


def load(settings: Settings, raw_dir: Path) -> WageSample:
    """Download the file unless it is there, then check and clean it."""
    from endocf.readers import read_data

    options: Settings = {**DEFAULTS, **settings}
    path = raw_dir / options["file"]
    if not path.exists():
        download(
            options["url"],
            path,
            check=read_data,
            sha256=options["sha256"],
            timeout=options["timeout"],
            retries=options["retries"],
        )
    elif not path.is_file():
        raise InputError(f"{path} is a folder. samples.morg1988.file must name a file.")
    checksum = verified_checksum(path, options["sha256"], "samples.morg1988.sha256")
    return _clean(
        _checked_codes(read_data(path).rename(columns=str.lower), path.name),
        options,
        {path.name: checksum},
    )


def _checked_codes(raw: pd.DataFrame, name: str) -> pd.DataFrame:
    fix = "It should be NBER's extract for 1988, morg88.dta."
    unused = "classer" if "classer" not in raw and "class" in raw else "class"
    ranges = {column: span for column, span in CODES.items() if column != unused}
    optional = [column for column in [*IMPUTED, "earnwt"] if column in raw]
    codes = numeric_columns(raw, [*ranges, *optional], name, fix).assign(unexpected=False)
    asked = codes[codes["eligible"] == 1]  # the answers of the others are never used
    for column, (low, high) in ranges.items():
        values = (codes if column == "eligible" else asked)[column].dropna()
        wrong = values[~values.between(low, high)]
        codes.loc[wrong.index, "unexpected"] = True
        if len(wrong) > _STRAY * len(values):
            raise InputError(
                f"{name}, row {wrong.index[0] + 1}: {column} is {wrong.iloc[0]:g}, outside the "
                f"expected {low} to {high} ({len(wrong):,} of {len(codes):,} rows). {fix}"
            )
    # The files of neighbouring years have the same columns and codes.
    if "year" in raw and not raw["year"].dropna().isin([88, 1988]).all():
        raise InputError(f"{name} has years other than 1988. {fix}")
    return codes


def _clean(codes: pd.DataFrame, options: Settings, checksums: dict[str, str]) -> WageSample:
    import numpy as np

    youngest, oldest = options["ages"]
    lowest, highest = options["wages_1979"]
    cleaning = Cleaning(codes, "1988 outgoing rotation groups (NBER extract)")
    keep = cleaning.keep
    rows = keep("No unexpected code", ~codes["unexpected"]) if codes["unexpected"].any() else codes
    rows = keep(f"Aged {youngest} to {oldest}", rows["age"].between(youngest, oldest))
    rows = keep("Eligible for the earnings questions", rows["eligible"] == 1)
    employee = rows["classer"].isin([1, 2]) if "classer" in rows else rows["class"].between(1, 4)
    rows = keep("Private or government employee", employee)
    rows = keep("Positive usual hours", rows["uhourse"] > 0)
    rows = keep("Positive weekly earnings", rows["earnwke"] > 0)
    flags, notes = [flag for flag in IMPUTED if flag in rows], []
    if not options["keep_imputed"]:
        if flags:
            rows = keep("Hours and earnings not imputed", ~(rows[flags] > 0).any(axis=1))
        if lacking := [flag for flag in IMPUTED if flag not in flags]:
            notes.append(f"The file has no {', '.join(lacking)}, so some imputed values remain.")
    rows = keep(
        f"Hourly wage of {lowest:g} to {highest:g} dollars of 1979",
        (rows["earnwke"] / rows["uhourse"] / PRICES_1979_TO_1988).between(lowest, highest),
    )
    needed = ["gradeat", "gradecp", "marital", "ftpt79", "unionmme", "race"]
    rows = keep("No missing regressor", rows[needed].notna().all(axis=1))
    rows = keep("Metropolitan status identified", rows["smsastat"].isin([1, 2]))
    educ = (rows["gradeat"] - (rows["gradecp"] == 2)).clip(lower=0)
    variables = {
        "lwage": np.log(rows["earnwke"] / rows["uhourse"]),
        "educ": educ,
        "exper": (rows["age"] - educ - 6).clip(lower=0),
        "married": rows["marital"] < 4,
        "parttime": rows["ftpt79"].isin([2, 4]),
        "union": rows["unionmme"] == 1,
        "smsa": rows["smsastat"] == 1,
        "nonwhite": rows["race"] != 1,
    }
    if "earnwt" in rows:
        variables["earnwt"] = rows["earnwt"]
    return cleaning.finish(variables, checksums, tuple(notes))


SOURCE = Source(
    label="1988 CPS outgoing rotation groups (not the paper's extract)",
    description=(
        "The sample is drawn from NBER's extract of the 1988 outgoing rotation groups of the "
        "Current Population Survey, the survey behind the paper's data. The wage is usual weekly "
        "earnings, top-coded as in the source, divided by usual weekly hours. The cleaning rules "
        "are ours, so the rows are not exactly those of the paper's extract."
    ),
    formula=wage_formula(),
    load=load,
    local_files=local_files,
)
