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

from endocf.display.frames import with_object_text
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
        pairs = product(self.designs, self.estimators)
        return [(*pair, *item) for pair in pairs for item in self.truth[pair].items()]

    def block(self, repetitions: range) -> Block:
        with serial_blas():
            records = np.array([*map(self._repetition, repetitions)], dtype=object)
        # Equal texts share their memory.
        texts = np.frompyfunc(sys.intern, 1, 1)(records[..., NUMBERS:])
        return Block(records[..., :NUMBERS].astype(float), texts)

    def _repetition(self, repetition: int) -> list[Record]:
        records = []
        for design in self.designs:
            sample, seed = self._draw(design, repetition)
            for method, estimator in self.estimators.items():
                records += estimator(sample, seed, [*self.truth[design, method]])
        return records

    def _draw(self, design: str, repetition: int) -> tuple[Any, int]:
        """A sample, and the seed of its bootstrap."""
        rng = np.random.default_rng([self.seed, repetition])
        before = _state(rng) if repetition == 0 else None
        try:
            sample = self.designs[design](rng)
        except Exception as exception:
            raise InputError(
                f"The design {design!r} failed in repetition {repetition}: "
                f"{type(exception).__name__}: {exception}"
            ) from exception
        if before is not None and before == _state(rng):
            message = (
                f"The design {design!r} does not use the generator that it is given. Its samples "
                "cannot be reproduced from the seed, and may all be the same."
            )
            warnings.warn(message, EndocfWarning, stacklevel=2)
        return sample, int(rng.integers(2**63))

    def frame(self, blocks: Sequence[Block], start: int) -> pd.DataFrame:
        """The records of consecutive blocks, with a row for each repetition and term."""
        numbers, texts = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        count, size = numbers.shape[:2]
        labels = pd.DataFrame(self.rows, columns=["design", "method", "term", "truth"])
        frame = labels.take(np.tile(np.arange(size), count)).reset_index(drop=True)
        frame.insert(3, "repetition", np.repeat(np.arange(start, start + count), size))
        columns = [*numbers.reshape(count * size, -1).T, *texts.reshape(count * size, -1).T]
        return with_object_text(frame.assign(**dict(zip(Record._fields, columns, strict=True))))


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
        blocks.append(block := experiment.block(range(repetition, repetition + 1)))
        for (design, _, term, _), failure in zip(
            experiment.rows, block.texts[0, :, -1], strict=True
        ):
            if not failure:
                lacking.pop((design, term), None)
        if not lacking:
            return blocks
    design, term = next(iter(lacking))
    reasons: dict[str, str] = {}
    for row, failure in zip(experiment.rows, blocks[0].texts[0, :, -1], strict=True):
        if (row[0], row[2]) == (design, term):
            reasons.setdefault(failure, row[1])
    listed = " ".join(f"{method}: {failure}" for failure, method in reasons.items())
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

    size = max(1, min(_BLOCK, len(repetitions) // (20 * effective_n_jobs(jobs))))
    spans = (repetitions[start : start + size] for start in range(0, len(repetitions), size))
    tasks = (delayed(experiment.block)(span) for span in spans)
    # Without max_nbytes=None, large arrays arrive read-only, and the kernels would compile again.
    try:
        parallel = Parallel(jobs, return_as="generator", max_nbytes=None)
    except ValueError:  # this backend gives all results at the end
        parallel = Parallel(jobs, max_nbytes=None)
    found: Iterable[Block] = parallel(tasks)
    return found
