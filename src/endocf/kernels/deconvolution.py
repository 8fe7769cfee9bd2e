"""Smoothed EM for the density of an error that is observed only up to a shift in each unit.

The posterior of each unit's unknown shift is computed on a grid. A "place" is a value measured in
steps of that grid.
"""

from typing import Any, NamedTuple

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel
from endocf.kernels.linalg import copy, dot, subtract

_NEGLIGIBLE = 1e-5  # relative to the posterior's value at its mode
SHORT = 24  # a product of so few densities cannot underflow, and it needs no logarithms
#: The loops over a histogram handle this many shifts in one pass, and need as many zeros after it.
SHIFTS_PER_PASS = 8


class Histograms(NamedTuple):
    """Each unit's observations, binned on the grid. They are empty if the units are not binned.

    An observation is divided between the two points of the grid around it. A sum over a long unit's
    histogram equals the sum over its observations, and is faster because it reads memory in order.
    """

    counts: Array  # (bins of all units,)
    weights: Array  # (units,): the weight of each of a unit's observations
    bounds: Array  # (units + 1,): each unit's part of `counts`, with zeros at both ends
    origins: Array  # (units,): the point of the grid that each unit's first bin stands for


@kernel()
def _largest(values: Array) -> float:
    """The maximum, computed in four independent chains that the processor can overlap."""
    a = b = c = d = values[0]
    for j in range(np.uint64(len(values) // 4)):
        four = np.uint64(4) * np.uint64(j)
        a, b = max(a, values[four]), max(b, values[four + np.uint64(1)])
        c, d = max(c, values[four + np.uint64(2)]), max(d, values[four + np.uint64(3)])
    for j in range(len(values) // 4 * 4, len(values)):
        a = max(a, values[j])
    return max(a, b, c, d)


@kernel(sums=True)
def _add_four(places: Array, reach: int, table: Array, found: Array) -> None:
    """Add the log densities of four observations at each shift, in one pass over `found`."""
    n0, n1, n2, n3 = int(places[0]), int(places[1]), int(places[2]), int(places[3])
    p0, p1, p2, p3 = places[0] - n0, places[1] - n1, places[2] - n2, places[3] - n3
    a, b = np.uint64(n0 - reach), np.uint64(n1 - reach)
    c, d = np.uint64(n2 - reach), np.uint64(n3 - reach)
    for j in range(np.uint64(len(found))):
        k = j + np.uint64(1)
        found[j] += (
            ((1 - p0) * table[a + j] + p0 * table[a + k])
            + ((1 - p1) * table[b + j] + p1 * table[b + k])
            + ((1 - p2) * table[c + j] + p2 * table[c + k])
            + ((1 - p3) * table[d + j] + p3 * table[d + k])
        )


@kernel(sums=True)
def _posterior(places: Array, reach: int, density: Array, room: Array) -> tuple[int, int]:
    """Write the posterior of a unit's shifts within `reach` to `room[1:]`.

    `density` has the density in its first row, and its logarithm in the second. Gives the
    posterior's support, with a zero at each end.
    """
    found = room[1 : 2 * reach + 2]
    short = len(places) <= SHORT
    table = density[0] if short else density[1]
    for j in range(len(found)):
        found[j] = 1.0
    fused = 0 if short else len(places) - len(places) % 4
    for i in range(0, fused, 4):
        _add_four(places[i : i + 4], reach, table, found)
    for place in places[fused:]:
        node = int(place)
        part = place - node
        lower = table[node - reach :]
        upper = table[node - reach + 1 :]
        if short:
            for j in range(len(found)):
                found[j] *= lower[j] + part * (upper[j] - lower[j])
        else:
            for j in range(len(found)):
                found[j] += lower[j] + part * (upper[j] - lower[j])
    return _normalise(room, reach, short)


@kernel(sums=True, inline=True)
def _normalise(room: Array, reach: int, short: bool) -> tuple[int, int]:
    """Turn the likelihood in `room[1:]` into the posterior. For a long unit it is a logarithm."""
    found = room[1 : 2 * reach + 2]
    top = _largest(found)
    first = 1
    last = len(found)
    total = 0.0
    least = top * _NEGLIGIBLE if short else top + np.log(_NEGLIGIBLE)
    while room[first] < least:
        first += 1
    while room[last] < least:
        last -= 1
    support = room[first : last + 1]
    if not short:
        for j in range(len(support)):
            support[j] = np.exp(support[j] - top)
    for j in range(len(support)):
        total += support[j]
    scale = 1 / total
    for j in range(len(support)):
        support[j] *= scale
    room[first - 1] = room[last + 1] = 0.0
    return first - 1, last + 2


@kernel(sums=True)
def spread_mass(
    places: Array,
    weight: Array,
    bounds: Array,
    reach: Array,
    density: Array,
    room: Array,
    mass: Array,
) -> float:
    """Add each observation's weight to `mass` at its shifted places. Return the total shift."""
    moved = 0.0
    for u in range(len(reach)):
        own, weights = places[bounds[u] : bounds[u + 1]], weight[bounds[u] : bounds[u + 1]]
        if dot(weights, weights) == 0:
            continue
        lo, hi = _posterior(own, reach[u], density, room)
        lower = room[lo + 1 : hi]
        upper = room[lo : hi - 1]
        mean = 0.0
        for j in range(len(lower)):
            mean += lower[j] * (lo + j - reach[u])
        for i in range(len(own)):
            node = int(own[i])
            part = weights[i] * (own[i] - node)
            start = np.uint64(node - reach[u] + lo)
            rest = weights[i] - part
            for k in range(np.uint64(len(lower))):
                mass[start + k] += rest * lower[k] + part * upper[k]
            moved += weights[i] * mean
    return moved


@kernel()
def fill_histograms(places: Array, bounds: Array, histograms: Histograms) -> None:
    """Add the observations to the histograms, which must be zero."""
    counts = histograms.counts
    for u in range(len(histograms.origins)):
        if histograms.weights[u] == 0:
            continue
        offset = histograms.bounds[u] - histograms.origins[u]
        for i in range(bounds[u], bounds[u + 1]):
            node = int(places[i])
            part = places[i] - node
            counts[offset + node] += 1 - part
            counts[offset + node + 1] += part


@kernel(sums=True)
def _correlate(counts: Array, table: Array, out: Array) -> None:
    """out[j] = Σ_g counts[g]·table[g + j]. The length of `out` is a multiple of eight."""
    for j in range(0, len(out), SHIFTS_PER_PASS):
        shifted = table[j:]
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
        for g in range(len(counts)):
            count = counts[g]
            s0 += count * shifted[g]
            s1 += count * shifted[g + 1]
            s2 += count * shifted[g + 2]
            s3 += count * shifted[g + 3]
            s4 += count * shifted[g + 4]
            s5 += count * shifted[g + 5]
            s6 += count * shifted[g + 6]
            s7 += count * shifted[g + 7]
        out[j], out[j + 1], out[j + 2], out[j + 3] = s0, s1, s2, s3
        out[j + 4], out[j + 5], out[j + 6], out[j + 7] = s4, s5, s6, s7


@kernel(sums=True)
def _convolve(counts: Array, shares: Array, out: Array) -> None:
    """Add shares[j]·counts[g + 7] to out[g + j]. The length of `shares` is a multiple of eight."""
    for j in range(0, len(shares), SHIFTS_PER_PASS):
        p0, p1, p2, p3 = shares[j], shares[j + 1], shares[j + 2], shares[j + 3]
        p4, p5, p6, p7 = shares[j + 4], shares[j + 5], shares[j + 6], shares[j + 7]
        target = out[j : j + len(counts) - SHIFTS_PER_PASS]
        for g in range(len(target)):
            early = p7 * counts[g] + p6 * counts[g + 1] + p5 * counts[g + 2]
            middle = p4 * counts[g + 3] + p3 * counts[g + 4] + p2 * counts[g + 5]
            target[g] += early + middle + p1 * counts[g + 6] + p0 * counts[g + 7]


@kernel()
def _whole_passes(count: int) -> int:
    return (count + SHIFTS_PER_PASS - 1) // SHIFTS_PER_PASS * SHIFTS_PER_PASS


@kernel(sums=True)
def _spread_histograms(
    histograms: Histograms,
    bounds: Array,
    reach: Array,
    log_density: Array,
    room: Array,
    mass: Array,
) -> float:
    """`spread_mass` for units that are binned."""
    moved = 0.0
    for u in range(len(reach)):
        weight = histograms.weights[u]
        if weight == 0:
            continue
        counts = histograms.counts[histograms.bounds[u] : histograms.bounds[u + 1]]
        # The point of the grid that the first bin with observations reaches at the lowest shift.
        lowest = histograms.origins[u] + SHIFTS_PER_PASS - 1 - reach[u]
        log_likelihood = room[1 : 1 + _whole_passes(2 * reach[u] + 1)]
        _correlate(counts[SHIFTS_PER_PASS - 1 : -1], log_density[lowest:], log_likelihood)
        lo, hi = _normalise(room, reach[u], False)
        shares = room[lo + 1 : lo + 1 + _whole_passes(hi - lo - 2)]
        for j in range(hi - lo - 2, len(shares)):
            shares[j] = 0.0
        for j in range(len(shares)):
            shares[j] *= weight
            moved += (bounds[u + 1] - bounds[u]) * shares[j] * (lo + j - reach[u])
        _convolve(counts, shares, mass[lowest + lo :])
    return moved


@kernel(sums=True)
def expect(
    places: Array,
    weight: Array,
    bounds: Array,
    reach: Array,
    density: Array,
    room: Array,
    table: Array,
    out: Array,
) -> None:
    """The posterior mean of `table` at each observation's shifted place.

    A unit without weight, which a draw has left out, is skipped.
    """
    for u in range(len(reach)):
        weights = weight[bounds[u] : bounds[u + 1]]
        if dot(weights, weights) == 0:
            continue
        lo, hi = _posterior(places[bounds[u] : bounds[u + 1]], reach[u], density, room)
        lower, upper = room[lo + 1 : hi], room[lo : hi - 1]
        for i in range(bounds[u], bounds[u + 1]):
            node = int(places[i])
            part = places[i] - node
            start = np.uint64(node - reach[u] + lo)
            mean = 0.0
            for k in range(np.uint64(len(lower))):
                mean += ((1 - part) * lower[k] + part * upper[k]) * table[start + k]
            out[i] = mean


#: The arrays on the grid that `fixed_point` works in. The first two are a density and its log.
MASS, SCRATCH, ROOT, ONCE, TWICE, CHANGE, ARRAYS = range(2, 9)
_PATIENCE = 50
_CYCLES = 110


@kernel(sums=True)
def smooth(mass: Array, shift: float, width: float, scratch: Array, out: Array) -> None:
    """Write the density of `mass`, moved back by `shift` and blurred by a normal kernel."""
    size = len(mass)
    half = min(int(5 * width + abs(shift)) + 1, size // 2)
    for i in range(size):
        scratch[i] = 0.0
    first, stop = 0, size  # the part of the grid that has mass
    while first < stop and mass[first] == 0:
        first += 1
    while first < stop and mass[stop - 1] == 0:
        stop -= 1
    for j in range(-half, half + 1):
        height = np.exp(-0.5 * ((j + shift) / width) ** 2)
        low, high = max(first + j, 0), min(stop + j, size)
        if low < high:
            subtract(scratch[low:high], -height, mass[low - j :])
    total = 0.0
    for i in range(size):
        total += scratch[i]
    for i in range(size):
        out[i] = scratch[i] / total


@kernel()
def _advance(root: Array, out: Array, data: Any, width: float, work: Array, room: Array) -> None:
    """One round of EM, from the square root of a density to that of the next."""
    places, weight, bounds, reach, floor, histograms, logarithms = data
    mass = work[MASS]
    for i in range(len(root)):
        work[0, i] = root[i] * root[i] + floor[i]
        mass[i] = 0.0
    for i in range(logarithms[0], logarithms[1]):
        work[1, i] = np.log(work[0, i])
    if len(histograms.origins):
        moved = _spread_histograms(histograms, bounds, reach, work[1], room, mass)
    else:
        moved = spread_mass(places, weight, bounds, reach, work, room, mass)
    total = 0.0
    for i in range(len(mass)):
        total += mass[i]
    # The location of the distribution is not identified, so it is recentred to prevent drift.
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
    histograms: Histograms,
    work: Array,
    room: Array,
) -> bool:
    """Find the fixed point of the EM update, by Varadhan and Roland's SQUAREM; say if it was found.

    `work` is (ARRAYS, grid). On entry, `work[ROOT]` contains the square root of the starting
    density, and the rest is zero. On exit, `work[ONCE]` contains the square root of the solution,
    and `work[MASS]` its mass before smoothing.
    """
    # Only long units need the log density, and only where their shifted places can lie.
    first, stop = len(floor), 0
    for u in range(len(reach)):
        if bounds[u + 1] - bounds[u] > SHORT:
            for i in range(bounds[u], bounds[u + 1]):
                first = min(first, int(places[i]) - reach[u])
                stop = max(stop, int(places[i]) + reach[u] + 2)
    data = places, weight, bounds, reach, floor, histograms, (first, stop)
    root, once, twice, change = work[ROOT], work[ONCE], work[TWICE], work[CHANGE]
    longest = 4.0
    before = np.inf
    for cycle in range(_CYCLES):
        _advance(root, once, data, width, work, room)
        copy(change, once)
        subtract(change, 1.0, root)
        size = np.sqrt(dot(change, change))
        # If the iterations move slowly along a ridge, it matters little where on it they stop.
        if size < tolerance * 1.1 ** max(cycle - _PATIENCE, 0):
            return True
        _advance(once, twice, data, width, work, room)
        subtract(twice, 1.0, once)
        subtract(twice, 1.0, change)  # which leaves the second difference
        norm = np.sqrt(dot(twice, twice))
        stride = 1.0
        if norm != 0:
            stride = min(max(size / norm, 1.0), longest)
        if size > 2 * before:  # the last stride overshot
            stride = longest = max(1.0, min(stride, longest) / 2)
        if stride == longest and size <= before:
            longest = min(2 * longest, 64.0)
        before = size
        subtract(root, -2 * stride, change)
        subtract(root, -stride * stride, twice)
        _advance(root, root, data, width, work, room)
    return False
