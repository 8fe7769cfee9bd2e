"""Resampling with one stream per draw, so that threads and batches cannot change a draw.

Observations with equal regressors form a cell. A sample is then a weight and a sum of y for each
cell. A PSU is a primary sampling unit: a cluster, or a single observation.
"""

from typing import NamedTuple

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel

_STEP = np.uint64(0x9E3779B97F4A7C15)
_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_BLOCK = 128  # random words that are made together, each of which picks two PSUs


@kernel()
def mix(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def pick_space() -> Array:
    """The scratch array for `draw_counts`."""
    return np.empty(_BLOCK, np.uint64)


@kernel()
def _pick_pairs(state: np.uint64, psus: np.uint64, rejected: np.uint64, picks: Array) -> bool:
    """Write the two picks of each of the next words, in a loop that vectorises.

    Gives False if one of them must be rejected.
    """
    lowest = _LOW
    for j in range(len(picks)):
        bits = mix(state + np.uint64(j + 1) * _STEP)
        first, second = (bits >> _HALF) * (psus & _LOW), (bits & _LOW) * (psus & _LOW)
        picks[j] = (first >> _HALF) | (second & ~_LOW)
        lowest = min(lowest, first & _LOW, second & _LOW)
    return lowest >= rejected  # type: ignore[return-value]


@kernel()
def draw_counts(key: np.uint64, draw: int, counts: Array, space: Array) -> None:
    """Count how often each PSU occurs in one draw.

    A byte is enough, since a count of 256 has a probability of about 1/256! (factorial).
    """
    psus = np.uint64(len(counts))
    # Lemire's method: rejecting the few low products makes every PSU exactly as likely.
    rejected = (_LOW + np.uint64(1)) % psus
    state = mix(key + np.uint64(draw) * _STEP)
    left = len(counts)
    for i in range(left):
        counts[i] = 0
    while left > 0:
        picks = space[: left // 2]
        if len(picks) and _pick_pairs(state, psus, rejected, picks):
            for j in range(len(picks)):
                counts[picks[j] & _LOW] += 1
                counts[picks[j] >> _HALF] += 1
            state += np.uint64(len(picks)) * _STEP
            left -= 2 * len(picks)
            continue
        for _ in range(max(len(picks), 1)):  # the same words, one by one
            state += _STEP
            bits = mix(state)
            for product in ((bits >> _HALF) * psus, (bits & _LOW) * psus):
                if left > 0 and (product & _LOW) >= rejected:
                    counts[product >> _HALF] += 1
                    left -= 1


@kernel()
def draw_block_counts(key: np.uint64, draw: int, circle: Array, length: int, counts: Array) -> None:
    """Count how often each observation of a time series occurs in one draw of the block bootstrap.

    `circle` has the observations' positions in increasing order, and last the circumference. Each
    block covers `length` positions from a random start. The last is cut to give n observations.
    """
    n = len(counts)
    state = mix(key + np.uint64(draw) * _STEP)
    for i in range(n):
        counts[i] = 0
    left = n
    while left > 0:
        state += _STEP
        start = int((mix(state) >> np.uint64(11)) * 2.0**-53 * circle[n])
        i, above = 0, n  # find the first observation at or after the start
        while i < above:
            middle = (i + above) // 2
            if circle[middle] < start:
                i = middle + 1
            else:
                above = middle
        end = start + length
        while left > 0 and circle[i] < end:
            if i == n:
                i = 0
                end = end - circle[n]
            counts[i] += 1
            i = i + 1
            left = left - 1


@kernel()
def find_cells(bits: Array, hashes: Array, slots: Array, cell: Array, example: Array) -> int:
    """Number the distinct columns of `bits`. `slots` is a hash table of -1s, of size 2^k > n."""
    variables, rows = bits.shape
    for v in range(variables):
        values = bits[v]
        for i in range(rows):
            hashes[i] = mix(hashes[i] ^ values[i])
    mask = np.uint64(len(slots) - 1)
    found = 0
    for i in range(rows):
        slot = hashes[i] & mask
        while True:
            if slots[slot] < 0:
                slots[slot] = found
                example[found] = i
                found += 1
                break
            other = example[slots[slot]]
            difference = np.uint64(0)
            for v in range(variables):
                difference |= bits[v, i] ^ bits[v, other]
            if difference == 0:
                break
            slot = (slot + np.uint64(1)) & mask
        cell[i] = slots[slot]
    return found


@kernel()
def group_rows(rows: Array, cell: Array, position: Array, out: Array) -> None:
    """Stable counting sort of `rows` by cell; `position` starts as each cell's first slot."""
    for row in rows:
        out[position[cell[row]]] = row
        position[cell[row]] += 1


@kernel(sums=True)
def total_by_cell(counts: Array, y: Array, bounds: Array, weight: Array, y_sum: Array) -> None:
    """Write each cell's weight and sum of y, if each sorted row occurs `counts` times."""
    if len(weight) == len(y):  # each cell is one row
        for c in range(len(y)):
            weight[c] = counts[c]
            y_sum[c] = counts[c] * y[c]
        return
    for c in range(len(weight)):
        count = total = 0.0
        for i in range(np.uint64(bounds[c]), np.uint64(bounds[c + 1])):
            count += counts[i]
            total += counts[i] * y[i]
        weight[c] = count
        y_sum[c] = total


class DrawnRows(NamedTuple):
    """The rows, cell by cell, as the draws see them."""

    y: Array
    bounds: Array
    psus: Array  # the PSU of each row; empty if each row is its own PSU
    nested: Array  # for each PSU, the number of dimensions nested in it; or empty
    circle: Array  # for the block bootstrap, as in `draw_block_counts`; otherwise empty
    block_length: int


@kernel()
def draw_totals(
    key: np.uint64,
    first: int,
    rows: DrawnRows,
    drawn: Array,
    counts: Array,
    picks: Array,
    weight: Array,
    y_sum: Array,
    undrawn_dimensions: Array,
) -> None:
    """Redraw the PSUs for each row of `weight`. `drawn`, `counts` and `picks` are scratch."""
    y, bounds, psus, nested, circle, block_length = rows
    for b in range(len(weight)):
        if len(circle):
            draw_block_counts(key, first + b, circle, block_length, drawn)
        else:
            draw_counts(key, first + b, drawn, picks)
        for i in range(len(psus)):
            counts[i] = drawn[psus[i]]
        row_counts = counts if len(psus) else drawn
        total_by_cell(row_counts, y, bounds, weight[b], y_sum[b])
        undrawn_dimensions[b] = 0
        for psu in range(len(nested)):
            undrawn_dimensions[b] += nested[psu] * (drawn[psu] == 0)
