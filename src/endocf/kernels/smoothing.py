"""The distribution function of an Epanechnikov kernel density, in time linear in the values."""

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel
from endocf.kernels.ranks import weigh_levels
from endocf.kernels.sort import SortSpace, sort_present


@kernel()
def _quantile(keys: Array, mass: Array, position: float) -> float:
    """Interpolate between the two rows on either side of `position`, which counts from zero."""
    whole, i, through = np.floor(position), 0, mass[0]
    while through <= whole:
        i += 1
        through += mass[i]
    low = keys[i]
    while through <= whole + 1 and i + 1 < len(keys):
        i += 1
        through += mass[i]
    return low + (position - whole) * (keys[i] - low)


@kernel()
def _bandwidth(keys: Array, mass: Array, n: float) -> float:
    """Silverman's rule, as Park and Gupta use it."""
    first, third = _quantile(keys, mass, (n - 1) / 4), _quantile(keys, mass, 3 * (n - 1) / 4)
    mean = squares = 0.0
    for i in range(len(keys)):
        mean += mass[i] * (keys[i] - first) / n
    for i in range(len(keys)):
        squares += mass[i] * (keys[i] - first - mean) ** 2
    spread = np.sqrt(squares / (n - 1))
    # Residuals that are equal on paper can leave a range by rounding, which is no range.
    if third - first > 1e-12 * spread:
        spread = min(spread, (third - first) / 1.34)
    return 0.9 * n**-0.2 * spread


@kernel()
def _smooth(keys: Array, mass: Array, out: Array) -> None:
    """The distribution function at each of the rising `keys`; one half where there is no mass."""
    n = 0.0
    for i in range(len(keys)):
        n += mass[i]
        out[i] = 0.5
    width = _bandwidth(keys, mass, n) if n > 1 else 0.0
    if not width > 0:
        return
    lo = hi = 0
    below = s0 = s1 = s2 = s3 = 0.0  # the mass under the window, and the moments within it
    anchor = -np.inf
    for i in range(len(keys)):
        while (keys[i] - keys[lo]) / width >= 1:
            if lo < hi:
                u, m = (keys[lo] - anchor) / width, mass[lo]
                s0, s1, s2, s3 = s0 - m, s1 - m * u, s2 - m * u * u, s3 - m * u * u * u
            below += mass[lo]
            lo += 1
        if keys[i] - anchor > width:  # cubes about a distant point would lose their digits
            anchor, hi = keys[i], lo
            s0 = s1 = s2 = s3 = 0.0
        while hi < len(keys) and (keys[hi] - keys[i]) / width < 1:
            u, m = (keys[hi] - anchor) / width, mass[hi]
            s0, s1, s2, s3 = s0 + m, s1 + m * u, s2 + m * u * u, s3 + m * u * u * u
            hi += 1
        if mass[i] > 0:
            t = (keys[i] - anchor) / width
            cubes = ((t * s0 - 3 * s1) * t + 3 * s2) * t - s3
            out[i] = (below + 0.5 * s0 + 0.75 * (t * s0 - s1) - 0.25 * cubes) / n


@kernel()
def smooth_levels(codes: Array, keys: Array, weight: Array, scratch: Array, out: Array) -> None:
    """Write the smoothed distribution function of a variable whose order is known.

    `codes` index its distinct values, `keys`.
    """
    weigh_levels(codes, weight, scratch[0])
    _smooth(keys, scratch[0], scratch[1])
    for c in range(len(codes)):
        out[c] = scratch[1, codes[c]]


@kernel()
def smooth_values(
    values: Array, weight: Array, spread: float, space: SortSpace, scratch: Array
) -> None:
    """Replace each value by the distribution function there."""
    size = sort_present(values, weight, 0.0, spread, space)
    for i in range(size):
        scratch[0, i] = weight[space.cells[i]]
    _smooth(space.keys[:size], scratch[0, :size], scratch[1, :size])
    for c in range(len(values)):
        values[c] = 0.5
    for i in range(size):
        values[space.cells[i]] = scratch[1, i]
