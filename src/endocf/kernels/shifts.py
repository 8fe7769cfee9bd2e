"""The posterior of a unit's unknown shift, on a grid. A place is a value in steps of that grid."""

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel
from endocf.kernels.linalg import dot

_NEGLIGIBLE = 1e-5  # beside the posterior's mode
SHORT = 24  # a product of so few densities cannot underflow, and it needs no logarithms


@kernel()
def _largest(values: Array) -> float:
    """The maximum, in four chains that do not wait for each other."""
    a = b = c = d = values[0]
    for j in range(np.uint64(len(values) // 4)):
        four = np.uint64(4) * np.uint64(j)
        a, b = max(a, values[four]), max(b, values[four + np.uint64(1)])
        c, d = max(c, values[four + np.uint64(2)]), max(d, values[four + np.uint64(3)])
    for j in range(len(values) // 4 * 4, len(values)):
        a = max(a, values[j])
    return max(a, b, c, d)


@kernel(sums=True)
def _posterior(places: Array, reach: int, density: Array, room: Array) -> tuple[int, int]:
    """Write the posterior of a unit's shifts within `reach` to `room[1:]`.

    Gives its support, with a zero at each end.
    """
    found, short = room[1 : 2 * reach + 2], len(places) <= SHORT
    table = density[0] if short else density[1]
    for j in range(len(found)):
        found[j] = 1.0
    for place in places:
        node = int(place)
        part, lower, upper = place - node, table[node - reach :], table[node - reach + 1 :]
        if short:
            for j in range(len(found)):
                found[j] *= lower[j] + part * (upper[j] - lower[j])
        else:
            for j in range(len(found)):
                found[j] += lower[j] + part * (upper[j] - lower[j])
    top = _largest(found)
    first, last, total = 1, len(found), 0.0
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
    """Add each row's weight to `mass` at all its shifted places. Gives the total shift."""
    moved = 0.0
    for u in range(len(reach)):
        own, weights = places[bounds[u] : bounds[u + 1]], weight[bounds[u] : bounds[u + 1]]
        if dot(weights, weights) == 0:
            continue
        lo, hi = _posterior(own, reach[u], density, room)
        lower, upper, mean = room[lo + 1 : hi], room[lo : hi - 1], 0.0
        for j in range(len(lower)):
            mean += lower[j] * (lo + j - reach[u])
        for i in range(len(own)):
            node = int(own[i])
            part, target = weights[i] * (own[i] - node), mass[node - reach[u] + lo :]
            rest = weights[i] - part
            for j in range(len(lower)):
                target[j] += rest * lower[j] + part * upper[j]
            moved += weights[i] * mean
    return moved


@kernel()
def expect(
    places: Array,
    bounds: Array,
    reach: Array,
    density: Array,
    room: Array,
    table: Array,
    out: Array,
) -> None:
    """The posterior mean of `table` at each row's shifted place."""
    for u in range(len(reach)):
        lo, hi = _posterior(places[bounds[u] : bounds[u + 1]], reach[u], density, room)
        lower, upper = room[lo + 1 : hi], room[lo : hi - 1]
        for i in range(bounds[u], bounds[u + 1]):
            node = int(places[i])
            part, values = places[i] - node, table[node - reach[u] + lo :]
            out[i] = (1 - part) * dot(lower, values) + part * dot(upper, values)
