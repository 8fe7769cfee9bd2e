"""Loops that remove fixed effects.

The rows are sorted by the first effect, and `bounds` delimits its levels.
"""

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel


@kernel()
def remove_means(values: Array, weight: Array, bounds: Array) -> None:
    """Subtract each level's weighted mean in place. A level with no weight is left as it is."""
    for u in range(len(bounds) - 1):
        own, weights = values[bounds[u] : bounds[u + 1]], weight[bounds[u] : bounds[u + 1]]
        total = size = 0.0
        for i in range(len(own)):
            total += own[i] * weights[i]
            size += weights[i]
        if size > 0:
            mean = total / size
            for i in range(len(own)):
                own[i] -= mean


@kernel()
def add_levels(values: Array, codes: Array, effects: Array) -> None:
    """Add each row's effects to `values`. `codes`, (effects, rows), numbers all their levels."""
    for effect in codes:
        for i in range(len(values)):
            values[i] += effects[effect[i]]


@kernel()
def total_levels(values: Array, weight: Array, codes: Array, totals: Array) -> None:
    """Add the weighted sum of `values` in each level to `totals`."""
    for effect in codes:
        for i in range(len(values)):
            totals[effect[i]] += values[i] * weight[i]
