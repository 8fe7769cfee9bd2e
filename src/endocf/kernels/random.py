"""Resampling with one stream per draw, so that threads and batches cannot change a draw."""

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
    """Count how often each PSU occurs in one draw. A byte is enough: 256 has odds of 1 in 256!."""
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
