"""Poisson's quasi-likelihood with absorbed effects, by iteratively reweighted least squares.

Each step regresses the working residual (y - μ)/μ on the regressors and the effects, with weights
μ. The effects are taken out by weighted demeaning, as in Correia, Guimarães and Zylkin (2020).
"""

from typing import NamedTuple

import numpy as np

from endocf.engine.basis import Basis
from endocf.engine.method import ControlFunctions, HasFirstStages
from endocf.errors import InputError
from endocf.fixed_effects.panel import Panel
from endocf.kernels.arrays import Array

_STEPS = 60
_HALVINGS = 30
_CONVERGED = 1e-6  # how far an index may move in the last step; the error is about its square
_IN_A_DRAW = 1e-3  # how far ρ may move in a draw's last round
_ROUGH = 1e-6  # the tolerance of the demeaning far from the maximum
_FINE = 1e-13  # the same near it
_NEVER = -100.0  # the index of a level whose outcome is always zero, relative to log(mean y)


class CountFit(NamedTuple):
    """The maximum of Poisson's quasi-likelihood with absorbed effects."""

    theta: Array  # the coefficients of the basis and the control functions
    indices: Array  # by row, with the effects and any offset
    within: Array  # the basis and the control functions, less their effects under the weights μ
    gap: Array | float = 0.0  # what `HasFirstStages.convexity` added to the index


def fit_counts(
    controls: ControlFunctions, values: Array, offset: Array | None, start: Array | None = None
) -> CountFit:
    """Fit a count model with absorbed effects. `values` is (control functions, rows).

    If the control functions are means of a latent error η, the mean of the count needs E[exp(ρη)]
    and not exp(ρE[η]). The gap between their logarithms is added to the offset, and is updated
    until ρ converges. A draw may `start` from an index that is a sum of its regressors, `values`,
    effects and offset.
    """
    basis = controls.basis
    n_regressors = basis.layout.n_regressors
    if offset is None:
        offset = np.zeros(len(basis.weight))
    fit = _maximise(basis, values, offset, start)
    if not isinstance(controls, HasFirstStages):
        return fit
    tolerance = _CONVERGED if start is None else _IN_A_DRAW
    for _ in range(_STEPS):
        rho = fit.theta[n_regressors:]
        gap = controls.convexity(rho)
        if gap is None:
            return fit
        fit = _maximise(basis, values, offset + gap, start=fit.indices - fit.gap + gap)
        fit = fit._replace(gap=gap)
        if np.abs(fit.theta[n_regressors:] - rho).max() < tolerance:
            return fit
    raise InputError(
        f"The correction of {basis.layout.outcome!r} does not converge. The endogeneity is too "
        "strong, or too weakly identified, for so few observations per unit."
    )


# A draw without a maximum can overflow. It then fails to converge, and is counted as failed.
@np.errstate(over="ignore", invalid="ignore")
def _maximise(basis: Basis, controls: Array, offset: Array, start: Array | None) -> CountFit:
    """Maximise Σ weight·(y·index - exp(index)) over the coefficients and the effects."""
    panel = basis.panel
    assert panel is not None
    y = panel.y
    weight = _without_zero_levels(panel, basis.weight)
    used = weight > 0
    vectors = np.vstack([basis.vectors[: basis.layout.n_regressors], controls])
    log_mean = np.log(np.average(y, weights=basis.weight))
    lowest_index = log_mean + _NEVER
    if start is None:  # one step from a mean halfway between y and its average
        guess = (y + np.exp(log_mean)) / 2
        target = np.log(guess) + y / guess - 1 - offset
        _, fitted, _ = _step(panel, vectors, target, weight * guess, _ROUGH)
        index = offset + fitted
    else:
        # A row outside the draw has an arbitrary control function, which must not overflow.
        bounded = start.clip(lowest_index, log_mean - _NEVER)
        index = np.where(basis.weight > 0, start, bounded)

    within = vectors
    largest_change = 1.0
    for _ in range(_STEPS):
        mean = np.exp(index)
        working_residual = (y / mean - 1) * used
        tolerance = _ROUGH if largest_change > 1e-2 else _FINE
        within, change, step = _step(panel, within, working_residual, weight * mean, tolerance)
        # The effects alone may drive the fitted mean of some zero outcomes to zero. This does not
        # affect the coefficients.
        largest_change = max(np.abs(change[used & (y > 0)]).max(), np.abs(step).max())
        index = index + _step_length(index, change, y, weight) * change * used
        index = index.clip(lowest_index)
        if largest_change < _CONVERGED and tolerance == _FINE:
            in_zero_level = ~used & (basis.weight != 0)
            index[in_zero_level] = lowest_index
            return _finished(panel, within, index, index - offset, weight)
    raise _no_maximum(basis, step)


def _without_zero_levels(panel: Panel, weight: Array) -> Array:
    """The weights, set to zero in each level whose drawn outcomes are all zero."""
    kept = np.ones(len(weight), bool)
    for effect in panel.distinct:
        has_events = np.bincount(effect.codes, weight * panel.y) > 0
        kept &= has_events[effect.codes]
    return weight * kept


def _step(
    panel: Panel, vectors: Array, target: Array, weight: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Regress `target` on `vectors` and the effects, by weighted least squares.

    Gives the demeaned vectors, the whole fit, and the vectors' slopes.
    """
    within = panel.demean(vectors, weight, tolerance)
    target_within = panel.demean(target, weight, tolerance)
    weighted = within * weight
    try:
        slopes = np.linalg.solve(weighted @ within.T, weighted @ target_within)
    except np.linalg.LinAlgError:
        raise InputError("The poisson model has no maximum: its terms are collinear.") from None
    return within, target - target_within + slopes @ within, slopes


def _step_length(index: Array, change: Array, y: Array, weight: Array) -> float:
    """The share of a step to take, halved until the likelihood does not fall."""
    length = 1.0
    if not np.abs(change).max() > 0.5:  # a short step is always taken in full
        return length
    mean = np.exp(index)
    for _ in range(_HALVINGS):
        with np.errstate(over="ignore", invalid="ignore"):
            moved = length * change * (weight > 0)
            if weight @ (y * moved - mean * np.expm1(moved)) >= 0:
                break
        length /= 2
    return length


def _finished(panel: Panel, within: Array, index: Array, free: Array, weight: Array) -> CountFit:
    """Recover the coefficients from `free`, the index without its offset."""
    information = weight * np.exp(index)
    within = panel.demean(within, information)
    weighted = within * information
    return CountFit(np.linalg.solve(weighted @ within.T, weighted @ free), index, within)


def _no_maximum(basis: Basis, step: Array) -> InputError:
    """The error that names the regressors whose coefficients still moved in the last `step`."""
    layout = basis.layout
    changes = basis.to_regressors @ step[: layout.n_regressors]
    moves = np.abs(changes) * basis.values[: layout.n_regressors].std(axis=1)
    names = [repr(layout.names[j]) for j in np.flatnonzero(moves > 0.01 * moves.max())[:5]]
    return InputError(
        f"The poisson model of {layout.outcome!r} has no maximum, most likely because of "
        f"separation: with the effects, {', '.join(names)} predict(s) a zero perfectly in some "
        "rows. Merge rare categories, or remove such terms or those rows."
    )
