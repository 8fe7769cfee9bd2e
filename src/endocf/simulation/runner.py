"""Run the repetitions of an experiment, in one process or in several."""

import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from endocf.errors import EndocfWarning, InputError
from endocf.inference.threads import QUIET_SECONDS, serial_blas
from endocf.kernels.arrays import Array
from endocf.simulation.records import NUMBERS, Record

#: Takes a sample, a seed for its bootstrap and the names of some terms, and gives their records.
Estimator = Callable[[Any, int, Sequence[str]], list[Record]]

_TRIALS = 10  # a mistake must show in this many first repetitions to stop the run
_BLOCK = 50  # the most repetitions in one task of a parallel run


class Block(NamedTuple):
    """The records of consecutive repetitions, as (repetitions, `Experiment.rows`, fields)."""

    numbers: Array
    texts: Array

    @property
    def first_failures(self) -> Array:
        """The failure of each record in the block's first repetition; empty for a success."""
        return self.texts[0, :, -1]


@dataclass(frozen=True)
class Experiment:
    """Designs, estimators and true values.

    In repetition r every design draws from `numpy.random.default_rng([seed, r])`. So a result does
    not depend on the other repetitions, designs or methods, or on the process that computes it.
    """

    designs: Mapping[str, Callable[[np.random.Generator], Any]]
    estimators: Mapping[str, Estimator]
    truth: Mapping[tuple[str, str], Mapping[str, float]]  # by design and method, then by term
    seed: int

    @cached_property
    def rows(self) -> list[tuple[str, str, str, float]]:
        """The design, method, term and true value of each record of a repetition."""
        rows = []
        for design, method in product(self.designs, self.estimators):
            for term, value in self.truth[design, method].items():
                rows.append((design, method, term, value))
        return rows

    def block(self, repetitions: range) -> Block:
        with serial_blas():
            by_repetition = [self._repetition(repetition) for repetition in repetitions]
        records = np.array(by_repetition, dtype=object)
        # Equal texts share their memory.
        texts = np.frompyfunc(sys.intern, 1, 1)(records[..., NUMBERS:])
        return Block(records[..., :NUMBERS].astype(float), texts)

    def _repetition(self, repetition: int) -> list[Record]:
        records = []
        for design in self.designs:
            sample, seed = self._draw(design, repetition)
            for method, estimator in self.estimators.items():
                terms = list(self.truth[design, method])
                records += estimator(sample, seed, terms)
        return records

    def _draw(self, design: str, repetition: int) -> tuple[Any, int]:
        """A sample, and the seed of its bootstrap."""
        rng = np.random.default_rng([self.seed, repetition])
        # In the first repetition only, check that the design uses the generator.
        state_before = _state(rng) if repetition == 0 else None
        try:
            sample = self.designs[design](rng)
        except Exception as exception:
            raise InputError(
                f"The design {design!r} failed in repetition {repetition}: "
                f"{type(exception).__name__}: {exception}"
            ) from exception
        if state_before is not None and state_before == _state(rng):
            message = (
                f"The design {design!r} does not use the generator that it is given. Its samples "
                "cannot be reproduced from the seed, and may all be the same."
            )
            warnings.warn(message, EndocfWarning, stacklevel=2)
        return sample, int(rng.integers(2**63))

    def frame(self, blocks: Sequence[Block], start: int) -> pd.DataFrame:
        """The records of consecutive blocks, with a row for each repetition and term."""
        numbers = np.concatenate([block.numbers for block in blocks])
        texts = np.concatenate([block.texts for block in blocks])
        n_repetitions, n_rows = numbers.shape[:2]

        designs, methods, terms, true_values = zip(*self.rows, strict=True)
        columns: dict[str, Array | pd.Series] = {}
        for name, labels in (("design", designs), ("method", methods), ("term", terms)):
            columns[name] = _text_column(np.tile(np.array(labels, dtype=object), n_repetitions))
        columns["repetition"] = np.repeat(np.arange(start, start + n_repetitions), n_rows)
        columns["truth"] = np.tile(true_values, n_repetitions)
        for j, name in enumerate(Record._fields[:NUMBERS]):
            columns[name] = numbers[..., j].ravel()
        for j, name in enumerate(Record._fields[NUMBERS:]):
            columns[name] = _text_column(texts[..., j].ravel())
        return pd.DataFrame(columns)


def _text_column(values: Array) -> pd.Series:
    """Text as Python objects, for the reason that display/frames.py gives."""
    return pd.Series(values, dtype=object)


def _state(rng: np.random.Generator) -> tuple[Any, ...]:
    generator = rng.bit_generator
    return generator.state, getattr(generator.seed_seq, "n_children_spawned", 0)


def first_blocks(experiment: Experiment, repetitions: int) -> list[Block]:
    """Run the first repetitions, until each term of each design has an estimate by some method.

    A term that never gets one shows a mistake in the formula, the data or the true values. The
    error gives the reasons of the failed fits.
    """
    blocks: list[Block] = []
    lacking = dict.fromkeys((design, term) for design, _, term, _ in experiment.rows)
    for repetition in range(min(repetitions, _TRIALS)):
        block = experiment.block(range(repetition, repetition + 1))
        blocks.append(block)
        for (design, _, term, _), failure in zip(
            experiment.rows, block.first_failures, strict=True
        ):
            if not failure:
                lacking.pop((design, term), None)
        if not lacking:
            return blocks

    design, term = next(iter(lacking))
    first_method_with: dict[str, str] = {}  # by the reason of its failure
    for row, failure in zip(experiment.rows, blocks[0].first_failures, strict=True):
        row_design, method, row_term, _ = row
        if row_design == design and row_term == term:
            first_method_with.setdefault(failure, method)
    listed = " ".join(f"{method}: {failure}" for failure, method in first_method_with.items())
    raise InputError(
        f"No method gives an estimate of {term!r} in the first {len(blocks)} sample(s) of the "
        f"design {design!r}. {listed}"
    )


def run(experiment: Experiment, repetitions: int, jobs: int | None, progress: bool) -> pd.DataFrame:
    """The records of all repetitions."""
    from tqdm import tqdm

    options: dict[str, Any] = {"desc": "simulation", "leave": False, "delay": QUIET_SECONDS}
    with tqdm(total=repetitions, disable=not progress, **options) as bar:
        blocks = first_blocks(experiment, repetitions)
        bar.update(len(blocks))
        for block in _later_blocks(experiment, range(len(blocks), repetitions), jobs):
            blocks.append(block)
            bar.update(len(block.numbers))
    return experiment.frame(blocks, 0)


def _later_blocks(experiment: Experiment, repetitions: range, jobs: int | None) -> Iterable[Block]:
    from joblib import Parallel, delayed, effective_n_jobs

    # Each process gets at least 20 tasks, so that the processes finish at about the same time.
    n_tasks = 20 * effective_n_jobs(jobs)
    size = max(1, min(_BLOCK, len(repetitions) // n_tasks))
    spans = (repetitions[start : start + size] for start in range(0, len(repetitions), size))
    tasks = (delayed(experiment.block)(span) for span in spans)
    # Without max_nbytes=None, large arrays arrive read-only, and the kernels would compile again.
    try:
        parallel = Parallel(jobs, return_as="generator", max_nbytes=None)
    except ValueError:  # this backend gives all results at the end
        parallel = Parallel(jobs, max_nbytes=None)
    blocks: Iterable[Block] = parallel(tasks)
    return blocks
