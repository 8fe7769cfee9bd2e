"""A simulation that the user defines in a Python file, for an entry of `custom_simulations`.

The file sets the arguments of `endocf.simulate` as variables; see docs/simulation.md.
"""

import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from endocf.errors import EndocfWarning, InputError
from endocf.simulation.experiments import DEFAULT_METHODS, make_experiment
from endocf.simulation.outcome import Simulation, warn_of_failures
from endocf.simulation.runner import Experiment, first_blocks

_REQUIRED = "formula", "draw", "truth"
_FROM_CONFIG = "repetitions", "seed", "jobs"
#: Variables that a user may expect to have an effect.
_LIKELY_OPTIONS = "n_boot", "cov", "checks", "cluster", "family", "first_stage"


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    """Make an error name the file, and show the lines of an exception in the user's code."""
    try:
        yield
    except InputError as error:
        message = f"{file}: {error}\n"
        if error.__cause__:
            message += "".join(traceback.format_exception(error.__cause__))
        raise InputError(message.rstrip()) from None


def _variables(file: Path) -> dict[str, Any]:
    """Run the file. It can import the modules in its own folder."""
    module = sys.modules["user_simulation"] = ModuleType("user_simulation")
    module.__file__ = str(file)
    sys.path.append(str(file.parent.resolve()))
    sys.dont_write_bytecode = True  # stored bytecode could hide an edit of such a module
    try:
        exec(compile(file.read_bytes(), file, "exec"), vars(module))
    except Exception as exception:
        raise InputError(f"{type(exception).__name__}: {exception}") from exception
    return vars(module)


def _experiment(file: Path, n_boot: int | None, seed: int) -> Experiment:
    """The experiment that the file defines. `n_boot` from the config comes before the file's."""
    given = _variables(file)
    missing = [name for name in _REQUIRED if name not in given]
    if missing:
        raise InputError(f"It must define {', '.join(missing)}. See docs/simulation.md.")
    options = given.get("options", {})
    if not isinstance(options, dict):
        raise InputError("options must be a dict of the options of fit.")
    for name in _FROM_CONFIG:
        if name in options:
            raise InputError(f"options cannot set {name}, which comes from the workflow.")
    for name in (*_FROM_CONFIG, *_LIKELY_OPTIONS):
        if name in given and name not in options:
            place = "the config" if name in _FROM_CONFIG else "the dict `options`"
            message = (
                f"The workflow does not read the variable {name} of {file}. Set it in {place}."
            )
            warnings.warn(message, EndocfWarning, stacklevel=2)
    if n_boot is not None:
        options = options | {"n_boot": n_boot}
    return make_experiment(
        given["formula"],
        given["draw"],
        given.get("endogenous"),
        given["truth"],
        given.get("methods", DEFAULT_METHODS),
        seed,
        options,
    )


def check(file: Path, n_boot: int | None, seed: int, repetitions: int) -> None:
    """Raise at once the error that `endocf.simulate` would raise for this file."""
    with _naming(file):
        first_blocks(_experiment(file, n_boot, seed), repetitions)


def run_chunk(file: Path, n_boot: int | None, seed: int, start: int, stop: int) -> pd.DataFrame:
    """The estimates of the repetitions `start` to `stop - 1`."""
    with _naming(file):
        experiment = _experiment(file, n_boot, seed)
        return experiment.frame([experiment.block(range(start, stop))], start)


def combine(chunks: Sequence[pd.DataFrame], seed: int) -> Simulation:
    estimates = pd.concat(chunks, ignore_index=True)
    warn_of_failures(estimates)
    return Simulation(estimates, seed)
