"""Weighted ranks, looked up in a table of scores."""

from typing import NamedTuple

import numpy as np

from endocf.arrays import Array
from endocf.kernels.jit import kernel

_CROWDED = 48  # a fuller bucket is heap-sorted, so insertion never moves a value further than this


class SortSpace(NamedTuple):
    """Scratch arrays for `score_values`."""

    present: Array
    bucket: Array
    position: Array
    keys: Array
    cells: Array


def sort_space(size: int) -> SortSpace:
    return SortSpace(
        present=np.empty(size + 1, np.uint32),
        bucket=np.empty(size, np.uint32),
        position=np.empty(2 * size + 2, np.uint32),
        keys=np.empty(size),
        cells=np.empty(size, np.uint32),
    )


@kernel()
def _heapsort(keys: Array, cells: Array) -> None:
    end = len(keys)
    start = end // 2
    while end > 1:
        if start > 0:
            start -= 1
        else:
            end -= 1
            keys[0], keys[end] = keys[end], keys[0]
            cells[0], cells[end] = cells[end], cells[0]
        parent = start
        while 2 * parent + 1 < end:
            child = 2 * parent + 1
            if child + 1 < end and keys[child] < keys[child + 1]:
                child += 1
            if keys[parent] >= keys[child]:
                break
            keys[parent], keys[child] = keys[child], keys[parent]
            cells[parent], cells[child] = cells[child], cells[parent]
            parent = child


@kernel()
def _sort_present(values: Array, weight: Array, spread: float, space: SortSpace) -> int:
    """Sort the cells of positive weight into `space.keys` and `space.cells`; return their number.

    A bucket sort: linear for values around zero of about this `spread`, n log n at worst.
    """
    present, bucket, position, keys, cells = space
    size = 0
    for c in range(len(values)):
        present[np.uint64(size)] = c
        size += weight[c] > 0
    for c in range(len(values)):
        # Each operation is monotone in floating point, so the buckets are in order.
        tail = spread / (spread + abs(values[c]))
        bucket[c] = np.int32((tail if values[c] < 0 else 2.0 - tail) * size)

    buckets = 2 * size + 1
    for b in range(buckets):
        position[b] = 0
    for i in range(size):
        position[bucket[present[i]]] += 1
    filled = fullest = 0
    for b in range(buckets):
        count = np.int64(position[b])
        position[b] = filled
        filled += count
        fullest = max(fullest, count)
    for i in range(size):
        cell = present[i]
        slot = position[bucket[cell]]
        position[bucket[cell]] = slot + 1
        keys[slot] = values[cell]
        cells[slot] = cell

    if fullest > _CROWDED:
        lo = 0
        for b in range(buckets):
            hi = np.int64(position[b])
            if hi - lo > _CROWDED:
                _heapsort(keys[lo:hi], cells[lo:hi])
            lo = hi
    for i in range(1, size):
        key = keys[i]
        if key < keys[i - 1]:
            cell, j = cells[i], i
            while j > 0 and key < keys[j - 1]:
                keys[j], cells[j] = keys[j - 1], cells[j - 1]
                j -= 1
            keys[j], cells[j] = key, cell
    return size


@kernel()
def _score(table: Array, average: bool, below: float, through: float) -> float:
    """The score shared by the ranks from `below + 1` to `through`."""
    return table[np.uint64(np.int64(below + through + 1 if average else through))]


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
    size = _sort_present(values, weight, spread, space)
    keys, cells = space.keys, space.cells
    below = through = 0.0
    start = 0
    for i in range(size):
        through += weight[cells[i]]
        if i + 1 == size or keys[i + 1] - keys[i] > tolerance:
            score = _score(table, average, below, through)
            values[cells[i]] = score
            while start < i:
                values[cells[start]] = score
                start += 1
            below, start = through, i + 1


@kernel()
def score_levels(
    codes: Array, weight: Array, table: Array, average: bool, levels: Array, out: Array
) -> None:
    """Scores of a variable whose order is known: `codes` index the scratch array `levels`."""
    for level in range(len(levels)):
        levels[level] = 0.0
    for c in range(len(codes)):
        levels[codes[c]] += weight[c]
    below = 0.0
    for level in range(len(levels)):
        through = below + levels[level]
        levels[level] = _score(table, average, below, through)
        below = through
    for c in range(len(codes)):
        out[c] = levels[codes[c]]
