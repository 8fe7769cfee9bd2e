"""Rows with equal regressors form a cell; a sample is then a weight and a sum of y per cell."""

from typing import NamedTuple

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel
from endocf.kernels.random import draw_counts, mix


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
    if len(weight) == len(y):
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
    psus: Array  # what each row is drawn with; empty if that is the row's own number
    nested: Array  # for each PSU, the dimensions that are absent without it; or empty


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
    y, bounds, psus, nested = rows
    for b in range(len(weight)):
        draw_counts(key, first + b, drawn, picks)
        for i in range(len(psus)):
            counts[i] = drawn[psus[i]]
        total_by_cell(counts if len(psus) else drawn, y, bounds, weight[b], y_sum[b])
        undrawn_dimensions[b] = 0
        for psu in range(len(nested)):
            undrawn_dimensions[b] += nested[psu] * (drawn[psu] == 0)
