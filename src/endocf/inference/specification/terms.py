"""The terms that the specification test adds, and the rows that it relies on."""

from typing import NamedTuple

import numpy as np

from endocf.core.abilities import HasFirstStages
from endocf.core.check_terms import even, leading_covariates, odd
from endocf.core.estimate import Estimate
from endocf.kernels.arrays import Array

DIRECTIONS = ("regressor", "controls", "interaction", "latent")
#: The direction of the other story's control function. It is no part of the joint test.
STORY = "story"
_LEADING = 3
_SHAKY = (
    0.08  # the error of a control function, in standard deviations, that halves its row's weight
)


class AddedTerm(NamedTuple):
    which: int
    direction: str
    variable: str


def added_terms(
    estimate: Estimate, which: int, latent: Array, step: float = 0.0
) -> list[tuple[AddedTerm, Array]]:
    """The added terms for one endogenous regressor, by cell. `latent` stands for its latent error.

    None grows faster than a line, or a few extreme rows would spoil the test's size. With a `step`,
    they are evaluated as if the regressor and `latent` were both higher by that much.
    """
    basis = estimate.sample.basis
    # In a panel this leaves out z's own effects, which would tell of the units' mean errors.
    fit, control = basis.first_stage_fit(which), basis.standardised(latent, step)
    own = basis.standardised(
        basis.endogenous[which] if basis.panel is None else fit + basis.residuals[which], step
    )
    fit = basis.standardised(fit)
    chosen, bounded = leading_covariates(basis, which, _LEADING + 1), odd(control)
    terms = [("regressor", "", even(own)), ("regressor", "", odd(own))]
    terms += [("controls", x.name, even(x.values)) for x in chosen[:_LEADING] if x.continuous]
    terms += [("interaction", x.name, odd(x.values) * bounded) for x in chosen[:_LEADING]]
    if len(chosen) > 1:
        terms.append(("controls", "", even(fit)))
    if len(chosen) > _LEADING:
        terms.append(("interaction", "", odd(fit) * bounded))
    method = estimate.control_functions
    if isinstance(method, HasFirstStages) and len(curves := method.curves(which)):
        terms.append(("controls", "", basis.mean(curves * own) @ curves))
    terms += [("latent", "", even(control)), ("latent", "", bounded)]
    return [
        (AddedTerm(which, direction, variable), values) for direction, variable, values in terms
    ]


def reliability(estimate: Estimate, which: int) -> Array:
    """Weights that leave out the cells whose control function the first stage's noise moves far.

    Near a sharp edge of the error's density it moves them by more than first-order terms allow.
    """
    basis, control = estimate.sample.basis, estimate.control(which)
    error = estimate.stage_error(which)
    if error is None or len(error.mean_vectors) < 2 or basis.panel is not None:
        return np.ones_like(control)
    noise = np.sqrt((len(error.mean_vectors) - 1) / basis.effective_n)
    scores = basis.standardised(control)
    band = (5 * (scores.clip(-6, 6) + 6.03)).astype(np.intp)
    counts = np.bincount(band, basis.weight)
    filled = np.flatnonzero(counts)
    errors, scores = (
        np.bincount(band, values * basis.weight)[filled] / counts[filled]
        for values in (basis.standardised(error.values), scores)
    )
    up, down = (np.interp(errors + step, errors, scores) - scores for step in (noise, -noise))
    counts[filled] = 1 / (1 + (np.maximum(up, -down) / _SHAKY) ** 4)
    return counts[band] / counts.max()
