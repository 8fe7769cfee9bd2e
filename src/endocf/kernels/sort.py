"""A sort that is linear on ordinary data and never worse than n log n."""

from typing import Any, NamedTuple

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel

_CROWDED = 48  # a fuller bucket is heap-sorted, so insertion never moves a value further than this
_SWEEPS = 4
_STRETCH = 16384  # cells that can be sorted within the processor's cache

# A tag has a value's rough place in the upper half of its bits, and its cell in the lower.
_HALF = np.uint64(32)
_LOW = np.uint64(0xFFFFFFFF)
_BEYOND = np.uint64(1 << 63)

Progress = tuple[Any, Any, Any]  # how many cells are read, waiting and sorted


class SortSpace(NamedTuple):
    """Scratch arrays for `sort_present`."""

    waiting: Array  # tags
    ready: Array
    floors: Array  # the lowest tag from each stretch on
    position: Array
    keys: Array
    cells: Array


def sort_space(size: int) -> SortSpace:
    return SortSpace(
        waiting=np.empty(2 * size + 1, np.uint64),
        ready=np.empty(size + 1, np.uint64),
        floors=np.empty(size // _STRETCH + 2, np.uint64),
        position=np.empty(2 * size + 2, np.uint32),
        keys=np.empty(size),
        cells=np.empty(size, np.uint32),
    )


@kernel()
def _place(value: float, centre: float, spread: float) -> np.uint64:
    """A value's bucket. Each operation is monotone in floating point, so buckets are in order."""
    tail = spread / (spread + abs(value - centre))
    share = tail if value < centre else 2.0 - tail
    return np.uint64(np.int32((share if share > 0 else 0.0) * (2.0**30 - 1))) << _HALF


@kernel()
def _exchange(tags: Array) -> None:
    """Order each pair. Unlike insertion, this has no branch to mispredict, and it vectorises."""
    for i in range(len(tags) // 2):
        first, second = tags[2 * i], tags[2 * i + 1]
        tags[2 * i], tags[2 * i + 1] = min(first, second), max(first, second)


@kernel()
def _heapsort(keys: Array, cells: Array) -> None:
    disorder = 0
    for i in range(1, len(keys)):
        disorder += keys[i] < keys[i - 1]
    if disorder == 0:  # a crowded bucket is usually one tied value
        return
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
def _bucket_sort(
    tags: Array, values: Array, ordered: Array, position: Array, keys: Array, cells: Array
) -> None:
    """Write the tagged values and their cells in order. `ordered` and `position` are scratch."""
    size = len(tags)
    lowest = _LOW
    highest = np.uint64(0)
    for i in range(size):
        lowest, highest = min(lowest, tags[i] >> _HALF), max(highest, tags[i] >> _HALF)
    buckets = 2 * size
    scale = (np.uint64(buckets) << _HALF) // (highest - lowest + np.uint64(1))
    for b in range(buckets):
        position[b] = 0
    for i in range(size):
        position[(((tags[i] >> _HALF) - lowest) * scale) >> _HALF] += 1
    fullest = filled = np.uint32(0)
    for b in range(buckets):
        count = position[b]
        position[b] = filled
        filled = np.uint32(filled + count)
        fullest = max(fullest, count)
    for i in range(size):
        bucket = (((tags[i] >> _HALF) - lowest) * scale) >> _HALF
        slot = position[bucket]
        position[bucket] = slot + 1
        ordered[slot] = tags[i]
    for _ in range(min(_SWEEPS, (int(fullest) + 1) // 2)):
        _exchange(ordered)
        _exchange(ordered[1:])
    for i in range(size):
        cell = ordered[i] & _LOW
        keys[i], cells[i] = values[cell], cell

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
            cell = cells[i]
            j = i
            while j > 0 and key < keys[j - 1]:
                keys[j], cells[j] = keys[j - 1], cells[j - 1]
                j -= 1
            keys[j], cells[j] = key, cell


@kernel()
def start_sort(values: Array, centre: float, spread: float, space: SortSpace) -> Progress:
    """Prepare for `sort_more`. Only speed depends on how well `centre` and `spread` fit."""
    stretches = (len(values) + _STRETCH - 1) // _STRETCH
    floors = space.floors
    floors[stretches] = _BEYOND
    for s in range(stretches - 1, 0, -1):
        stretch = values[s * _STRETCH : (s + 1) * _STRETCH]
        floor = floors[s + 1]
        for c in range(len(stretch)):
            floor = min(floor, _place(stretch[c], centre, spread))
        floors[s] = floor
    return np.int64(0), np.int64(0), np.int64(0)


@kernel()
def sort_more(
    values: Array, weight: Array, centre: float, spread: float, space: SortSpace, so_far: Progress
) -> Progress:
    """Read more cells, and sort those of positive weight that lie below all unread cells.

    In this way values that are nearly in order stay in the cache, however many there are. The
    values of sorted cells are not read again.
    """
    waiting, ready, floors, position, keys, cells = space
    lo, held, done = so_far
    # reading at least as many cells as are waiting keeps the work linear
    hi = lo + _STRETCH * (1 + held // _STRETCH)
    stretch = values[lo:hi]
    present = weight[lo:hi]
    fresh = waiting[held:]
    size = np.uint64(held)
    for c in range(len(stretch)):
        fresh[c] = _place(stretch[c], centre, spread) | np.uint64(lo + c)
    for c in range(len(stretch)):
        waiting[size] = fresh[c]
        size += np.uint64(present[c] > 0)

    tags = waiting[:size]
    left = np.uint64(0)
    if hi < len(values):
        floor = floors[hi // _STRETCH]
        taken = np.uint64(0)
        for i in range(len(tags)):
            ready[taken] = waiting[left] = tag = tags[i]
            taken += np.uint64(tag < floor)
            left += np.uint64(tag >= floor)
        tags = ready[:taken]
    end = done + len(tags)
    if len(tags):
        ordered = waiting[size:][: len(tags)]
        _bucket_sort(tags, values, ordered, position, keys[done:end], cells[done:end])
    return hi, np.int64(left), end


@kernel()
def sort_present(
    values: Array, weight: Array, centre: float, spread: float, space: SortSpace
) -> Any:
    """Sort the cells of positive weight into `space.keys` and `space.cells`, and count them."""
    so_far = start_sort(values, centre, spread, space)
    while so_far[0] < len(values):
        so_far = sort_more(values, weight, centre, spread, space, so_far)
    return so_far[2]


def argsort(values: Array) -> tuple[Array, Array]:
    """The order of finite values, and the sorted values. Several times faster than NumPy's."""
    values = np.ascontiguousarray(values, dtype=np.float64)
    space = sort_space(len(values))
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
