"""Run an experiment in chunks of repetitions, and summarise the chunks.

An experiment is a module of `endocf.study.experiments` with three functions: `designs(settings)`,
`trial(design, data, settings)`, which gives the numbers of one repetition, and
`summarise(design, runs)`, which gives the rows of the result file. It may have its own `draw`.
"""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

import pandas as pd

from endocf.study.designs import draw

Settings = Mapping[str, Any]


def _experiment(name: str) -> Any:
    return import_module(f"endocf.study.experiments.{name}")


def run_chunk(name: str, settings: Settings, seed: int, start: int, stop: int) -> pd.DataFrame:
    """Repetitions `start` to `stop - 1` of every design."""
    experiment = _experiment(name)
    frames, make = [], getattr(experiment, "draw", draw)
    for number, design in enumerate(experiment.designs(settings)):
        runs = [
            experiment.trial(design, make(design, seed, repetition), settings)
            for repetition in range(start, stop)
        ]
        frames.append(
            pd.DataFrame(runs, dtype=float).assign(design=number, repetition=range(start, stop))
        )
    return pd.concat(frames, ignore_index=True)


def summarise(name: str, settings: Settings, chunks: Iterable[pd.DataFrame]) -> pd.DataFrame:
    experiment = _experiment(name)
    by_design = pd.concat(chunks, ignore_index=True).groupby("design")
    rows = []
    for number, design in enumerate(experiment.designs(settings)):
        runs = by_design.get_group(number).sort_values("repetition", ignore_index=True)
        rows += experiment.summarise(design, runs)
    return pd.DataFrame(rows)
