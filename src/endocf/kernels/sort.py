"""A sort that is linear on ordinary data and never worse than n log n."""

from typing import NamedTuple

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel

_CROWDED = 48  # a fuller bucket is heap-sorted, so insertion never moves a value further than this


class SortSpace(NamedTuple):
    """Scratch arrays for `sort_present`."""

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
    disorder = 0
    for i in range(1, len(keys)):
        disorder += keys[i] < keys[i - 1]
    end = len(keys) if disorder else 0  # a crowded bucket is usually one tied value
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
def sort_present(
    values: Array, weight: Array, centre: float, spread: float, space: SortSpace
) -> int:
    """Sort the cells of positive weight into `space.keys` and `space.cells`; return their number.

    A bucket sort, whose speed alone depends on how well `centre` and `spread` describe the values.
    """
    present, bucket, position, keys, cells = space
    size = 0
    for c in range(len(values)):
        present[np.uint64(size)] = c
        size += weight[c] > 0
    for c in range(len(values)):
        # Each operation is monotone in floating point, so the buckets are in order.
        tail = spread / (spread + abs(values[c] - centre))
        bucket[c] = np.int32((tail if values[c] < centre else 2.0 - tail) * size)

    buckets = 2 * size + 1
    for b in range(buckets):
        position[b] = 0
    for i in range(size):
        position[bucket[present[i]]] += 1
    filled = fullest = np.int64(0)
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
        lo = np.int64(0)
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


def argsort(values: Array) -> tuple[Array, Array]:
    """The order of finite values, and the values in it. Several times quicker than NumPy's."""
    values, space = np.ascontiguousarray(values, dtype=np.float64), sort_space(len(values))
    sample = values[:: 1 + len(values) // 1000]
    centre = sample.sum() / len(sample)
    spread = np.abs(sample - centre).sum() / len(sample)
    if not 0 < spread < np.inf:
        centre, spread = 0.0, 1.0
    sort_present(values, np.ones(len(values)), centre, spread, space)
    return space.cells, space.keys


def dense_ranks(values: Array) -> Array:
    """Number the distinct values from zero, in rising order."""
    order, ordered = argsort(values)
    ranks = np.zeros(len(values), np.uint32)
    ranks[order[1:]] = np.cumsum(ordered[1:] > ordered[:-1])
    return ranks
