"""Run a Monte Carlo experiment in chunks of repetitions, and summarise the chunks.

The module or class of an experiment defines three functions:

- `designs(settings)` returns its list of designs;
- `trial(design, data, settings)` returns the numbers of one repetition, by name;
- `summarise(design, runs)` turns a design's repetitions into rows of the result file.

`data` comes from the experiment's `draw(design, seed, repetition)`. The default is that of the
paper's designs, in `paper/designs.py`.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from replication.paper.designs import draw
from replication.registry import SIMULATIONS, load

Settings = Mapping[str, Any]

#: The experiments whose settings are not under `experiments` or `precise_only` in the config.
_OTHERS = {"simulations": "paper.simulations", "custom": "extensions.published_tables:OtherDesigns"}


def experiment_module(name: str) -> Any:
    """The module, or the instance of a class, that has the functions of an experiment."""
    if name in _OTHERS:
        return load(_OTHERS[name])
    return load(SIMULATIONS[name].code)


def run_chunk(name: str, settings: Settings, seed: int, start: int, stop: int) -> pd.DataFrame:
    """Repetitions `start` to `stop - 1` of every design."""
    experiment = experiment_module(name)
    draw_data = getattr(experiment, "draw", draw)
    frames = []
    for number, design in enumerate(experiment.designs(settings)):
        runs = []
        for repetition in range(start, stop):
            data = draw_data(design, seed, repetition)
            runs.append(experiment.trial(design, data, settings))
        frame = pd.DataFrame(runs, dtype=float)
        frames.append(frame.assign(design=number, repetition=range(start, stop)))
    chunk = pd.concat(frames, ignore_index=True)
    chunk.attrs = {**settings, "seed": seed}  # Parquet stores these with the numbers
    return chunk


def summarise(name: str, settings: Settings, chunks: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The result table of an experiment, from all its chunks."""
    experiment = experiment_module(name)
    repetitions = pd.concat(chunks, ignore_index=True)
    repetitions.attrs = {}  # pandas would copy them in every operation
    by_design = repetitions.groupby("design")
    rows = []
    for number, design in enumerate(experiment.designs(settings)):
        runs = by_design.get_group(number).sort_values("repetition", ignore_index=True)
        rows += experiment.summarise(design, runs)
    return pd.DataFrame(rows)


def describe(chunks: Sequence[pd.DataFrame]) -> dict[str, Any]:
    """The settings, seed and number of repetitions of these chunks, for the captions."""
    if any(chunk.attrs != chunks[0].attrs for chunk in chunks):
        raise ValueError("The chunks of this simulation were run with different settings.")
    repetitions = sum(chunk["repetition"].nunique() for chunk in chunks)
    return chunks[0].attrs | {"repetitions": repetitions}
