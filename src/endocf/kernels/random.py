"""Resampling with one stream per draw, so that threads and batches cannot change a draw."""

import numpy as np

from endocf.kernels.arrays import Array
from endocf.kernels.jit import kernel

_STEP = np.uint64(0x9E3779B97F4A7C15)
_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)


@kernel()
def mix(bits: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel()
def draw_counts(key: np.uint64, draw: int, counts: Array) -> None:
    """Count how often each PSU occurs in one draw. A byte is enough: 256 has odds of 1 in 256!."""
    psus = np.uint64(len(counts))
    # Lemire's method: rejecting the few low products makes every PSU exactly as likely.
    rejected = (_LOW + np.uint64(1)) % psus
    state = mix(key + np.uint64(draw) * _STEP)
    left = len(counts)
    for i in range(left):
        counts[i] = 0
    while left > 0:
        state += _STEP
        bits = mix(state)
        product = (bits >> _HALF) * psus
        if (product & _LOW) >= rejected:
            counts[product >> _HALF] += 1
            left -= 1
        product = (bits & _LOW) * psus
        if left > 0 and (product & _LOW) >= rejected:
            counts[product >> _HALF] += 1
            left -= 1
