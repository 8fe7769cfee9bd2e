"""The result tables that the manual quotes, which are kept in docs/measured.

Run as a script, it takes them from results/, where `make` and the target `precise` write them.
"""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from endocf.display.table import fixed
from replication.files import pick

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "docs/measured"
#: For each simulation, one repetition of a few designs, which a test repeats with today's code.
TRACES = FOLDER / "traces.json"
CONFIG = yaml.safe_load((ROOT / "workflow/config.yaml").read_text("utf-8"))
DEFAULT = [
    *(
        "stories",
        "hidden_confounders",
        "randomised_regressors",
        "instrument_benchmarks",
        "baseline",
        "advice",
    ),
    *("application/first_stages", "application/estimates", "verdicts", "claims"),
    "wage_findings",
]
PRECISE = [
    *("analytic", "clusters", "latent", "instruments", "identification", "trust", "alarms"),
    *("alarms_large", "calibration", "panels", "panel_coverage", "surveys", "outcomes", "sizes"),
    *(
        "count_panels",
        "story_power",
        "story_alarms",
        "story_options",
        "additive_strength",
        "bounds",
    ),
    *("time_series", "lagged_regressors", "checklist_rates", "omitted_coverage"),
    *("claim_simulations", "dependent_identification", "own_data_simulation"),
    *("common_shocks", "long_panels", "copula_panels", "carry_over", "long_run_effects"),
    *("layouts", "tied_regressors", "applied_simulation", "group_endogeneity"),
]


def _path(name: str) -> Path:
    """The workflow itself reads the long run for the claims, so that table is in data/kept."""
    folder = ROOT / "data/kept" if name == "claim_simulations" else FOLDER
    return folder / f"{name}.csv"


@cache
def table(name: str) -> pd.DataFrame:
    return pd.read_csv(_path(name))


def rows(name: str, **values: Any) -> pd.DataFrame:
    return pick(table(name), **values)


def number(value: float, decimals: int = 3) -> str:
    return fixed(value, decimals).replace("-", "−")


def percent(share: float, decimals: int = 1) -> str:
    return number(100 * share, decimals)


def count(value: float) -> str:
    return f"{round(value):,}"


def extremes(values: Any, form: Callable[..., str] = percent, *options: int) -> tuple[str, str]:
    """The lowest and the highest value of a column or a frame, as text."""
    values = pd.DataFrame(values).stack().dropna()
    return form(values.min(), *options), form(values.max(), *options)


def span(values: Any, form: Callable[..., str] = percent, *options: int) -> str:
    """The range of a column or a frame, in words."""
    low, high = extremes(values, form, *options)
    return low if low == high else f"{low} to {high}"


def repetitions(name: str) -> str:
    return count(table(name)["repetitions"].max())


def _trace(run: str, config: dict[str, Any]) -> dict[str, Any]:
    name = Path(run).name
    given = (config["experiments"] | config["precise_only"])[name]
    settings = given | (given.get("precise", {}) if run != name else {})
    first = pd.read_parquet(next((ROOT / "results/chunks" / run).glob("0-*.parquet")))
    first = first[first["repetition"] == 0].drop(columns="repetition").set_index("design")
    chosen = first.iloc[[0, len(first) // 2, -1]]
    return {
        "settings": {
            key: settings[key] for key in ("n", "n_boot", "rivals", "layouts") if key in settings
        },
        "seed": config["seed"],
        "designs": {design: dict(row.dropna()) for design, row in chosen.iterrows()},
    }


def keep() -> None:
    """Copy the tables that results/ has, to six digits and without their long texts."""
    traces = json.loads(TRACES.read_text("utf-8")) if TRACES.exists() else {}
    for run in [*DEFAULT, *(f"precise/{name}" for name in PRECISE)]:
        if (source := ROOT / f"results/{run}.csv").exists():
            frame = pd.read_csv(source).drop(
                columns=["description", "warnings", "refused"], errors="ignore"
            )
            frame.to_csv(_path(source.stem), index=False, float_format="%.6g")
            if "repetitions" in frame and source.stem not in ("alarms_large", "verdicts"):
                traces[source.stem] = _trace(run, CONFIG)
    TRACES.write_text(json.dumps(traces, sort_keys=True) + "\n", "utf-8")


if __name__ == "__main__":
    keep()
