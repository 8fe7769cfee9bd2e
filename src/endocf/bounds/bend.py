"""The curvature of the effect that would produce the whole correction with no endogeneity.

Suppose that z is exogenous and the outcome holds a term c·q, with q = (z - mean z)², that the model
lacks. The control functions C then get the coefficients c·ρ(q), where ρ(q) are theirs in the
regression of q on the regressors X and C. A correction moves the slope by -b'ρ, where b is the
slope of C on z given the other regressors. So the fit's own ρ is explained by

    c = b'ρ / b'ρ(q).

That is exact for a linear outcome. For the others it holds to first order on the scale of the
index, with each row weighted by its information. The derivation is ours.
"""

from typing import NamedTuple

import numpy as np

from endocf.core.estimate import Estimate
from endocf.diagnostics.measures import quantiles
from endocf.effects.focal import FocalEffect
from endocf.kernels.arrays import Array

_SPANNED = 1e-10  # the share of q's variance below which the model holds it already


class Bend(NamedTuple):
    """The line `straight`·(z - centre) beside the curve `slope`·(z - centre) + c·(z - centre)²."""

    curvature: float  # c
    slope: float
    straight: float  # the uncorrected slope
    corrected: float
    centre: float
    variance: float  # of z
    quantiles: Array  # of z, at 1, 10, 90 and 99%

    def slope_at(self, z: Array) -> Array:
        return self.slope + 2 * self.curvature * (z - self.centre)

    def curve(self, z: Array) -> Array:
        """The curve at z. Its mean over the sample is zero, as the line's is."""
        gap = z - self.centre
        return self.slope * gap + self.curvature * (gap**2 - self.variance)


def explaining_bend(estimate: Estimate, effect: FocalEffect) -> Bend | None:
    """Find the bend; None if the model has that square already, or the regressor has two values."""
    basis, p = estimate.sample.basis, estimate.sample.layout.n_regressors
    z = basis.raw[effect.column]
    centre = float(basis.mean(z))
    square = (z - centre) ** 2
    variance = float(basis.mean(square))
    if basis.panel is not None:
        square = basis.panel.demean(square, basis.weight * estimate.curvature)
    vectors = estimate.regressors
    weighted = vectors * (basis.share * estimate.curvature)
    gram, products = weighted @ vectors.T, weighted @ square
    on_regressors = np.linalg.solve(gram[:p, :p], np.column_stack([gram[:p, p:], products[:p]]))
    if basis.mean((square - on_regressors[:, -1] @ vectors[:p]) ** 2) < _SPANNED * variance**2:
        return None
    direction = _mean_derivative(estimate, effect)
    slopes = direction @ basis.to_regressors @ on_regressors
    of_controls, of_square = slopes[:-1], slopes[-1]
    correction = -float(of_controls @ estimate.rho)
    curvature = -correction / float(of_controls @ np.linalg.solve(gram, products)[p:])
    corrected = float(direction @ estimate.params[:p])
    straight = corrected - correction
    points = quantiles(z, basis.weight, np.array([0.01, 0.1, 0.9, 0.99]))
    slope = straight - curvature * of_square
    return Bend(curvature, slope, straight, corrected, centre, variance, points)


def _mean_derivative(estimate: Estimate, effect: FocalEffect) -> Array:
    """The mean derivative of each regressor in the endogenous one."""
    cells, slope = estimate.sample.cells, effect.change.slope
    found = np.eye(1, estimate.sample.layout.n_regressors + 1, effect.column)[0]
    if slope is not None:
        values = np.broadcast_to(slope.values, (len(slope.columns), cells.n))
        found[slope.columns] = cells.weighted(values).mean(axis=1)
    return found[:-1] / found[effect.column]  # the last is an offset's
