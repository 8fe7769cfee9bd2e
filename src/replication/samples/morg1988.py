"""The 1988 outgoing rotation groups of the CPS, from NBER's extract.

Codes follow NBER's codebook. The limits on age and wage follow later work in the tradition of
DiNardo, Fortin and Lemieux (1996), so the result is close to the paper's extract but not equal.
"""

from __future__ import annotations

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from endocf.errors import InputError
from replication.samples.base import (
    Cleaning,
    Settings,
    Source,
    WageSample,
    numeric_columns,
    wage_formula,
)
from replication.samples.download import fetched

if TYPE_CHECKING:
    import pandas as pd

DEFAULTS = {
    "url": "https://data.nber.org/morg/annual/morg88.dta",
    "file": "morg88.dta",
    "sha256": None,
    "timeout": 60,
    "retries": 3,
    "keep_imputed": False,
    "imputation_flags": ("I25a", "I25c", "I25d"),
    "extend_top_code": False,
    "keep_unknown_smsa": False,
    "ages": (16, 64),
    "experience_offset": 6,
    "wages_1979": (1, 100),
}
#: The git blob id of the file in two public repositories, one of which got it from NBER in 2020.
KNOWN_COPY = "d9913678c33888b7365b5a8c89a11b24f4a1379e"
TOP_CODE = 999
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
#: With a larger share of unexpected codes in a column, the file is not NBER's extract for 1988.
_MOST_UNEXPECTED = 0.1


def input_files(settings: Settings, raw_dir: Path) -> list[Path]:
    return [raw_dir / settings.get("file", DEFAULTS["file"])]


def check_settings(settings: Settings, raw_dir: Path) -> None:
    options: Settings = {**DEFAULTS, **settings}
    for key in ("ages", "wages_1979"):
        if options[key][0] > options[key][1]:
            raise InputError(f"samples.morg1988.{key} must have its lower limit first.")
    if options["keep_imputed"] and _flags(options) != IMPUTED:
        raise InputError(
            "samples.morg1988.imputation_flags selects the imputed values to drop, but "
            "keep_imputed is true. Set only one of the two."
        )


def _flags(options: Settings) -> list[str]:
    return sorted(flag.lower() for flag in options["imputation_flags"])


def variants(settings: Settings) -> dict[str, Settings]:
    """The settings with one of the five open rules changed, by a description of the new rule."""
    options: Settings = {**DEFAULTS, **settings}
    youngest = options["ages"][0]
    every_flag = DEFAULTS["imputation_flags"]
    rules: dict[str, Settings] = {
        "Earnings top-coded at 999": {"extend_top_code": False},
        "Earnings above 999 taken from uearnwke": {"extend_top_code": True},
        "Imputed hours and earnings dropped": {
            "keep_imputed": False,
            "imputation_flags": every_flag,
        },
        "Only imputed weekly earnings dropped (I25d)": {
            "keep_imputed": False,
            "imputation_flags": ["I25d"],
        },
        "Imputed values kept": {"keep_imputed": True, "imputation_flags": every_flag},
        "Unknown metropolitan status dropped": {"keep_unknown_smsa": False},
        "Unknown metropolitan status kept": {"keep_unknown_smsa": True},
        "Oldest age 64": {"ages": [youngest, 64]},
        "Oldest age 65": {"ages": [youngest, 65]},
        "Experience is age − education − 6": {"experience_offset": 6},
        "Experience is age − education − 5": {"experience_offset": 5},
    }

    def choices(chosen: Settings) -> tuple[object, ...]:
        return (
            chosen["extend_top_code"],
            chosen["keep_imputed"],
            chosen["keep_unknown_smsa"],
            _flags(chosen),
            chosen["ages"][1],
            chosen["experience_offset"],
        )

    changed = {text: {**options, **rule} for text, rule in rules.items()}
    return {text: each for text, each in changed.items() if choices(each) != choices(options)}


def read_codes(settings: Settings, raw_dir: Path) -> tuple[pd.DataFrame, dict[str, str]]:
    """The survey's codes and the file's checksum. The file is downloaded unless it is there."""
    from endocf.readers import read_data

    path, checksum = fetched({**DEFAULTS, **settings}, raw_dir, "samples.morg1988")
    codes = _checked_codes(read_data(path).rename(columns=str.lower), path.name)
    return codes, {path.name: checksum}


def load(settings: Settings, raw_dir: Path) -> WageSample:
    """Clean the file, and record whether it is the known copy."""
    check_settings(settings, raw_dir)
    codes, checksums = read_codes(settings, raw_dir)
    sample = clean(codes, settings, checksums)
    blob = git_blob_id(input_files(settings, raw_dir)[0])
    match = "is identical to" if blob == KNOWN_COPY else "differs from"
    return replace(
        sample,
        notes=(*sample.notes, f"The file {match} the known copy of NBER's file."),
        facts={"git_blob_id": blob, "matches_known_copy": blob == KNOWN_COPY},
    )


def git_blob_id(path: Path) -> str:
    """What `git hash-object` prints for a file."""
    content = path.read_bytes()
    return hashlib.sha1(b"blob %d\0" % len(content) + content, usedforsecurity=False).hexdigest()


def _checked_codes(raw: pd.DataFrame, name: str) -> pd.DataFrame:
    fix = "It should be NBER's extract for 1988, morg88.dta."
    ranges = dict(CODES)
    if "class" in raw and "classer" not in raw:
        del ranges["classer"]
    else:
        del ranges["class"]
    optional = [column for column in [*IMPUTED, "earnwt", "uearnwke"] if column in raw]
    codes = numeric_columns(raw, [*ranges, *optional], name, fix).assign(unexpected=False)
    asked = codes[codes["eligible"] == 1]  # the answers of the others are never used
    for column, (low, high) in ranges.items():
        checked = codes if column == "eligible" else asked
        values = checked[column].dropna()
        wrong = values[~values.between(low, high)]
        codes.loc[wrong.index, "unexpected"] = True
        if len(wrong) > _MOST_UNEXPECTED * len(values):
            raise InputError(
                f"{name}, row {wrong.index[0] + 1}: {column} is {wrong.iloc[0]:g}, outside the "
                f"expected {low} to {high} ({len(wrong):,} of {len(codes):,} rows). {fix}"
            )
    # The files of neighbouring years have the same columns and codes.
    if "year" in raw and not raw["year"].dropna().isin([88, 1988]).all():
        raise InputError(f"{name} has years other than 1988. {fix}")
    return codes


def clean(codes: pd.DataFrame, settings: Settings, checksums: dict[str, str]) -> WageSample:
    import numpy as np

    options: Settings = {**DEFAULTS, **settings}
    if options["extend_top_code"]:
        if "uearnwke" not in codes:
            raise InputError("The file has no column uearnwke, which extend_top_code needs.")
        larger = (codes["earnwke"] == TOP_CODE) & (codes["uearnwke"] > TOP_CODE)
        codes = codes.assign(earnwke=codes["earnwke"].mask(larger, codes["uearnwke"]))
    youngest, oldest = options["ages"]
    lowest, highest = options["wages_1979"]
    cleaning = Cleaning(codes, "1988 outgoing rotation groups (NBER extract)")
    keep = cleaning.keep
    rows = codes
    if codes["unexpected"].any():
        rows = keep("No unexpected code", ~codes["unexpected"])
    rows = keep(f"Aged {youngest} to {oldest}", rows["age"].between(youngest, oldest))
    rows = keep("Eligible for the earnings questions", rows["eligible"] == 1)
    if "classer" in rows:
        employee = rows["classer"].isin([1, 2])
    else:
        employee = rows["class"].between(1, 4)
    rows = keep("Private or government employee", employee)
    rows = keep("Positive usual hours", rows["uhourse"] > 0)
    rows = keep("Positive weekly earnings", rows["earnwke"] > 0)
    flags = [flag for flag in _flags(options) if flag in rows]
    notes = []
    if not options["keep_imputed"]:
        if flags:
            step = "Hours and earnings not imputed"
            if _flags(options) != IMPUTED:
                step = f"Not imputed according to {', '.join(options['imputation_flags'])}"
            rows = keep(step, ~(rows[flags] > 0).any(axis=1))
        lacking = [flag for flag in _flags(options) if flag not in flags]
        if lacking:
            notes.append(f"The file has no {', '.join(lacking)}, so some imputed values remain.")
    rows = keep(
        f"Hourly wage of {lowest:g} to {highest:g} dollars of 1979",
        (rows["earnwke"] / rows["uhourse"] / PRICES_1979_TO_1988).between(lowest, highest),
    )
    needed = ["gradeat", "gradecp", "marital", "ftpt79", "unionmme", "race"]
    rows = keep("No missing regressor", rows[needed].notna().all(axis=1))
    if not options["keep_unknown_smsa"]:
        rows = keep("Metropolitan status identified", rows["smsastat"].isin([1, 2]))
    attended = rows["gradeat"]
    is_unfinished = rows["gradecp"] == 2  # the highest grade attended was not completed
    educ = attended.mask(is_unfinished, attended - 1).clip(lower=0)
    variables = {
        "lwage": np.log(rows["earnwke"] / rows["uhourse"]),
        "educ": educ,
        "exper": (rows["age"] - educ - options["experience_offset"]).clip(lower=0),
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
    name="NBER 1988",
    label="1988 CPS outgoing rotation groups (not the paper's extract)",
    description=(
        "The sample is drawn from NBER's extract of the 1988 outgoing rotation groups of the "
        "Current Population Survey, the survey behind the paper's data. The wage is usual weekly "
        "earnings, which are top-coded, divided by usual weekly hours. The cleaning rules "
        "are ours, so the rows are not exactly those of the paper's extract."
    ),
    formula=wage_formula(),
    load=load,
    input_files=input_files,
    check_settings=check_settings,
)
