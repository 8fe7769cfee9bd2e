"""Smoothed EM for the density of an error that is seen only up to a shift in each unit."""

from typing import Any

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel
from endocf.kernels.linalg import copy, dot, subtract
from endocf.kernels.shifts import SHORT, spread_mass

#: The arrays on the grid that `fixed_point` works in. The first two are a density and its log.
MASS, SCRATCH, ROOT, ONCE, TWICE, CHANGE, ARRAYS = range(2, 9)
_PATIENCE, _CYCLES = 50, 110


@kernel(sums=True)
def smooth(mass: Array, shift: float, width: float, scratch: Array, out: Array) -> None:
    """Write the density of `mass`, moved back by `shift` and blurred by a normal kernel."""
    size = len(mass)
    half = min(int(5 * width + abs(shift)) + 1, size // 2)
    for i in range(size):
        scratch[i] = 0.0
    for j in range(-half, half + 1):
        height = np.exp(-0.5 * ((j + shift) / width) ** 2)
        subtract(scratch[max(j, 0) : size + min(j, 0)], -height, mass[max(-j, 0) :])
    total = 0.0
    for i in range(size):
        total += scratch[i]
    for i in range(size):
        out[i] = scratch[i] / total


@kernel()
def _advance(root: Array, out: Array, data: Any, width: float, work: Array, room: Array) -> None:
    """One round of EM, from the square root of a density to that of the next."""
    places, weight, bounds, reach, floor, logarithms = data
    mass = work[MASS]
    for i in range(len(root)):
        work[0, i], mass[i] = root[i] * root[i] + floor[i], 0.0
    for i in range(len(root) if logarithms else 0):
        work[1, i] = np.log(work[0, i])
    moved, total = spread_mass(places, weight, bounds, reach, work, room, mass), 0.0
    for i in range(len(mass)):
        total += mass[i]
    # The data cannot tell where the law lies, so it would drift if it were not put back.
    smooth(mass, moved / total, width, work[SCRATCH], out)
    for i in range(len(out)):
        out[i] = np.sqrt(out[i])


@kernel()
def fixed_point(
    places: Array,
    weight: Array,
    bounds: Array,
    reach: Array,
    floor: Array,
    width: float,
    tolerance: float,
    work: Array,
    room: Array,
) -> bool:
    """Find the fixed point of the EM update, by Varadhan and Roland's SQUAREM; say if it was found.

    `work` is (ARRAYS, grid). It starts from the square root of a density in `work[ROOT]`, and
    leaves that of the answer in `work[ONCE]`, and its mass before smoothing in `work[MASS]`.
    """
    logarithms = False
    for u in range(len(reach)):
        logarithms |= bounds[u + 1] - bounds[u] > SHORT
    data = places, weight, bounds, reach, floor, logarithms
    root, once, twice, change = work[ROOT], work[ONCE], work[TWICE], work[CHANGE]
    longest, before = 4.0, np.inf
    for cycle in range(_CYCLES):
        _advance(root, once, data, width, work, room)
        copy(change, once)
        subtract(change, 1.0, root)
        size = np.sqrt(dot(change, change))
        # Where the rounds crawl along a ridge, where on it they stop matters little.
        if size < tolerance * 1.1 ** max(cycle - _PATIENCE, 0):
            return True
        _advance(once, twice, data, width, work, room)
        subtract(twice, 1.0, once)
        subtract(twice, 1.0, change)  # which leaves the second difference
        norm = np.sqrt(dot(twice, twice))
        stride = min(max(size / norm, 1.0), longest) if norm else 1.0
        if size > 2 * before:  # the last stride overshot
            stride = longest = max(1.0, min(stride, longest) / 2)
        if stride == longest and size <= before:
            longest = min(2 * longest, 64.0)
        before = size
        subtract(root, -2 * stride, change)
        subtract(root, -stride * stride, twice)
        _advance(root, root, data, width, work, room)
    return False
