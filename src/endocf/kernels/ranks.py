"""Weighted ranks, looked up in a table of scores."""

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel
from endocf.kernels.sort import SortSpace, sort_more, start_sort


@kernel()
def _score(table: Array, average: bool, below: float, through: float) -> float:
    """The score shared by the ranks from `below + 1` to `through`; without a table, their rank."""
    if len(table) == 0:
        return (below + through + 1) / 2 if average else through
    return table[np.uint64(np.int64(through) + average * (np.int64(below) + 1))]


@kernel()
def _has_ties(keys: Array, tolerance: float) -> bool:
    ties = 0
    for i in range(len(keys) - 1):
        ties += keys[i + 1] - keys[i] <= tolerance
    return ties > 0


@kernel()
def _score_untied(values: Array, weight: Array, cells: Array, table: Array, below: float) -> float:
    """Score cells that are in order and have no ties, from the rank `below` on; give the last rank.

    This is the usual case. It counts in integers, which takes a third of the time.
    """
    rank = np.int64(below)
    for i in range(len(cells)):
        rank += np.int64(weight[cells[i]])
        values[cells[i]] = table[np.uint64(rank)]
    return float(rank)


@kernel()
def score_values(
    values: Array,
    weight: Array,
    spread: float,
    tolerance: float,
    table: Array,
    average: bool,
    space: SortSpace,
) -> None:
    """Replace each value of positive weight by its score. Gaps up to `tolerance` are ties."""
    keys, cells = space.keys, space.cells
    below = through = 0.0
    start = scored = np.uint64(0)
    one = np.uint64(1)
    so_far = start_sort(values, 0.0, spread, space)
    while so_far[0] < len(values):  # each part is scored while it is in the cache
        so_far = sort_more(values, weight, 0.0, spread, space, so_far)
        size = np.uint64(so_far[2])
        # The last value so far may be tied with the next.
        end = size if so_far[0] >= len(values) else max(size, one) - one
        usual = len(table) > 0 and not average and start == scored
        if usual and not _has_ties(keys[scored:size], tolerance):
            below = through = _score_untied(values, weight, cells[scored:end], table, below)
            start = scored = end
        for i in range(scored, end):
            through += weight[cells[i]]
            if i + one == size or keys[i + one] - keys[i] > tolerance:
                score = _score(table, average, below, through)
                values[cells[i]] = score
                while start < i:
                    values[cells[start]] = score
                    start += one
                below, start = through, i + one
        scored = end


@kernel()
def score_draws(
    values: Array,
    variable: int,
    weight: Array,
    spread: float,
    tolerance: float,
    table: Array,
    average: bool,
    space: SortSpace,
) -> None:
    """Apply `score_values` to one variable of each draw. `values` is (draws, variables, cells)."""
    for b in range(len(weight)):
        score_values(values[b, variable], weight[b], spread, tolerance, table, average, space)


@kernel()
def weigh_levels(codes: Array, weight: Array, levels: Array) -> None:
    for level in range(len(levels)):
        levels[level] = 0.0
    for c in range(len(codes)):
        levels[codes[c]] += weight[c]


@kernel()
def score_levels(
    codes: Array,
    weight: Array,
    table: Array,
    average: bool,
    levels: Array,
    out: Array,
    variable: int,
) -> None:
    """Write the scores of a variable whose order is known. `codes` index the scratch `levels`."""
    for b in range(len(weight)):
        weigh_levels(codes, weight[b], levels)
        below = 0.0
        for level in range(len(levels)):
            through = below + levels[level]
            levels[level] = _score(table, average, below, through)
            below = through
        scores = out[b, variable]
        for c in range(len(codes)):
            scores[c] = levels[codes[c]]
