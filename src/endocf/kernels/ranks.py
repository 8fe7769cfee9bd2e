"""Empirical distribution functions: from weighted ranks, or from a kernel density.

Weighted ranks are looked up in a table of scores. The distribution function of an Epanechnikov
kernel density is computed in time that is linear in the number of values.
"""

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel
from endocf.kernels.sort import SortSpace, sort_more, sort_present, start_sort


@kernel()
def _score(table: Array, average: bool, below: float, through: float) -> float:
    """The score shared by the ranks from `below + 1` to `through`; without a table, their rank."""
    if len(table) == 0:
        return (below + through + 1) / 2 if average else through
    # If ties are averaged, the index of the table is twice the mean rank, below + 1 + through.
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
        end = size
        if so_far[0] < len(values):  # the last value so far may be tied with the next
            end = max(size, one) - one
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
                below = through
                start = i + one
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
    """Write the total weight of each level to `levels`."""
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


@kernel()
def _quantile(keys: Array, mass: Array, position: float) -> float:
    """Interpolate between the observations on either side of `position`, counted from zero."""
    whole = np.floor(position)
    i = 0
    through = mass[0]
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
    # Residuals that are equal in theory can differ by rounding error. Such an interquartile range
    # counts as zero.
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
            anchor = keys[i]
            hi = lo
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
