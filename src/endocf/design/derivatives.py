"""The slopes and the jumps of regressors along one variable, found from their values alone.

A `Curve` gives the regressors, as (columns, rows), of the chosen rows with the variable set to the
given values. Where they are undefined it gives NaN.
"""

from collections.abc import Callable

import numpy as np

from endocf.kernels.arrays import Array

Curve = Callable[[Array, Array], Array]

_EPSILON = np.finfo(float).eps
_STEPS, _AGREE = 45, 1e-7
_SEARCHED, _JUMP = 2_000, 1e-6  # rows; and the least jump, as a share of a regressor's range


def slopes(
    curve: Curve, x: Array, sample: Array, ends: tuple[float, float] = (-np.inf, np.inf)
) -> Array:
    """The derivative at each row's `x`, as (columns, rows); NaN where none is finite.

    Central differences over steps h and h/4 are combined by Richardson's extrapolation, which is
    exact up to a quartic. Each row starts with a long step, which rounding cannot spoil, and
    shortens it until two extrapolations agree. So no scale need be known. The `sample` of the
    variable sets the first step, and no step goes beyond the `ends`.
    """
    todo, spread = np.arange(len(x)), sample.std()
    level = curve(todo, x)
    typical = np.ptp(level if x is sample else curve(todo, sample), axis=1)[:, None] / np.ptp(
        sample
    )
    step = np.where(x == 0, spread, np.minimum(np.abs(x), spread)).clip(1e-3 * spread) / 7
    found = np.full(level.shape, np.nan)
    coarse, before = _difference(curve, todo, x, level, step, ends), found.copy()
    for _ in range(_STEPS):
        step, own, at = step / 4, level[:, todo], x[todo]
        fine = _difference(curve, todo, at, own, step, ends)
        now = (16 * fine - coarse) / 15
        gap, rounding = np.abs(now - before), 8 * _EPSILON * np.abs(own) / step
        best = np.where(gap <= rounding, before, now)
        agrees = gap <= _AGREE * (np.abs(now) + 0.01 * typical) + rounding
        found[:, todo] = np.where(np.isnan(found[:, todo]) & agrees, best, found[:, todo])
        left = np.isnan(found[:, todo]).any(axis=0) & (step > 256 * _EPSILON * np.abs(at))
        if not left.any():
            break
        todo, step, coarse, before = todo[left], step[left], fine[:, left], now[:, left]
    return found


def _difference(
    curve: Curve, rows: Array, x: Array, level: Array, step: Array, ends: tuple[float, float]
) -> Array:
    """The central difference, or a one-sided one at the edge of a function's domain."""
    low, high = (x - step).clip(*ends), (x + step).clip(*ends)
    below, above = curve(rows, low), curve(rows, high)
    start, stop = np.where(np.isnan(below), x, low), np.where(np.isnan(above), x, high)
    change = np.where(np.isnan(above), level, above) - np.where(np.isnan(below), level, below)
    with np.errstate(invalid="ignore", divide="ignore"):
        return change / (stop - start)


def jumping(curve: Curve, x: Array) -> Array:
    """Which regressors jump somewhere in the range of `x`.

    Rows spread over that range each search the way to the next one's value, and to a distant one's.
    An interval is cut in three, and the part whose change is most unlike the others' is cut again.
    The unlikeness of a continuous function fades, and that of a jump stays.
    """
    order = x.argsort(kind="stable")
    rows = order[np.linspace(0, len(x) - 1, min(len(x), _SEARCHED)).astype(np.intp)]
    found = [_search(curve, rows, x[rows], np.roll(x[rows], k)) for k in (1, len(rows) // 2)]
    return np.logical_or(*found)


def _search(curve: Curve, rows: Array, start: Array, stop: Array) -> Array:
    first, last = curve(rows, start), curve(rows, stop)
    sizes = np.fmax.reduce(first, axis=1) - np.fmin.reduce(first, axis=1)
    sizes = np.where(sizes > 0, sizes, 1)[:, None]
    for _ in range(_STEPS):
        points = np.array([start, start + (stop - start) / 3, stop - (stop - start) / 3, stop])
        levels = np.array([first, curve(rows, points[1]), curve(rows, points[2]), last])
        changes = np.diff(levels, axis=0)
        noise = 8 * _EPSILON * np.abs(levels).max(axis=0)
        unlike = np.nan_to_num((np.abs(changes - np.median(changes, axis=0)) - noise) / sizes)
        if not len(left := np.flatnonzero(unlike.max(axis=(0, 1)) > _JUMP)):
            break
        rows, part = rows[left], unlike.max(axis=1).argmax(axis=0)[left]
        start, stop = points[part, left], points[part + 1, left]
        first, last = levels[part, :, left].T, levels[part + 1, :, left].T
    return unlike.max(axis=(0, 2)) > _JUMP
