"""Invented people, coded and labelled like NBER's morg88.dta. None of this is survey data."""

from pathlib import Path

import numpy as np
import pandas as pd
import rdata

LABELS = {
    "eligible": {1: "Eligible", 2: "Not eligible"},
    "classer": {1: "Private", 2: "Government", 3: "Self-employed", 4: "Without pay"},
    "gradeat": {0: "None", 18: "18 or more"},
    "gradecp": {1: "Yes", 2: "No"},
    "marital": {1: "Married, spouse present", 4: "Widowed", 7: "Never married"},
    "unionmme": {1: "Yes", 2: "No"},
    "smsastat": {1: "Metropolitan", 2: "Nonmetropolitan"},
    "race": {1: "White", 2: "Black", 3: "Other"},
}


def write_stata(codes: pd.DataFrame, path: Path) -> Path:
    """Write the codes with value labels, in one byte where they fit, as the real file does."""
    small = [name for name in codes if name not in ("earnwke", "uearnwke", "year", "earnwt")]
    path.parent.mkdir(parents=True, exist_ok=True)
    codes = codes.astype(dict.fromkeys(small, "Int8"))
    codes.to_stata(
        path,
        write_index=False,
        value_labels={name: labels for name, labels in LABELS.items() if name in codes},
        version=117,
    )
    return path


def write_made_up_morg(path: Path, rows: int = 4000, seed: int = 0) -> Path:
    """Write plausible rows, some of which fail each cleaning rule."""
    rng = np.random.default_rng(seed)

    def pick(shares):
        return rng.choice(list(shares), rows, p=list(shares.values()))

    age = rng.integers(16, 70, rows)
    grade = np.clip(np.round(19 - rng.gamma(5, 1.2, rows)), 0, 18)
    exper = np.maximum(age - grade - 6, 0)
    status = pick({1: 0.78, 2: 0.03, 4: 0.19})
    union = pick({1: 0.17, 2: 0.83})
    lwage = 0.6 + 0.08 * grade + 0.035 * exper - 0.0005 * exper**2 + 0.15 * (union == 1)
    lwage += -0.25 * (status != 1) + rng.normal(0, 0.45, rows)
    hours = np.where(status == 1, 40, rng.integers(0, 35, rows))
    codes = {
        "year": 1988,
        "age": age,
        "eligible": pick({1: 0.9, 2: 0.1}),
        "classer": pick({1: 0.77, 2: 0.18, 3: 0.05}),
        "uhourse": hours,
        "earnwke": np.minimum(np.round(np.exp(lwage) * hours), 999) * pick({0: 0.01, 1: 0.99}),
        "gradeat": grade,
        "gradecp": pick({1: 0.85, 2: 0.15}),
        "marital": pick({1: 0.58, 3: 0.02, 5: 0.12, 7: 0.28}),
        "ftpt79": status,
        "unionmme": np.where(rng.random(rows) < 0.01, np.nan, union),
        "smsastat": pick({1: 0.73, 2: 0.25, np.nan: 0.02}),
        "race": pick({1: 0.86, 2: 0.1, 3: 0.04}),
        **{flag: pick({0: 0.95, 1: 0.05}) for flag in ("I25a", "I25c", "I25d")},
        "earnwt": rng.uniform(500, 3000, rows),
    }
    return write_stata(pd.DataFrame(codes), path)


def write_made_up_men8305(path: Path, rows: int = 1500) -> Path:
    """Write invented men, with the columns of men8305.rda."""
    rng = np.random.default_rng(1)
    education = np.clip(np.round(19 - rng.gamma(5, 1.2, rows)), 0, 18)
    columns = {
        "wage": np.exp(1 + 0.08 * education + rng.normal(0, 0.4, rows)),
        "age": rng.integers(25, 65, rows).astype(float),
        "education_in_years": education,
        "weights": 1.0,
        "year": pd.Categorical(["1983-1985"] * rows),
    }
    for name in ("union", "married", "nonwhite"):
        columns[name] = pd.Categorical(rng.choice(["yes", "no"], rows))
    rdata.write_rda(path, {"men8305": pd.DataFrame(columns)})
    return path
