"""How much the noise in estimated effects, such as those of periods, distorts npCF.

The first stage estimates an effect from the m observations of its level. Their residuals therefore
share an error with the standard deviation σ/√m, which blurs their ranks. That matters most where
the normal score is steep, as at the edge of an exponential distribution. The error in the control
function falls as m grows, but not as the number of levels grows. So in a large sample it biases the
estimate, and makes the tests of the model reject. npCF allows for this noise only in the first
absorbed effect. This measure is ours.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from endocf.engine.estimate import PointEstimate
from endocf.kernels.arrays import Array

_QUANTILES = 1000
_BINS = 50
_SHIFTS, _SHIFT_WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
#: With fewer levels than this, or than this multiple of √n, the noise is negligible.
_FEW_LEVELS = 10
_LEVELS_BY_ROOT_N = 0.1
#: A larger noncentrality makes the specification test reject too often, and can bias the estimate
#: by more than half a standard error.
_HARMFUL = 1.0


class EffectNoise(NamedTuple):
    """The harm from the effects whose noise stays in the first-stage residual."""

    name: str  # of the effect that has the most levels
    absorbed: bool
    observations_per_level: float  # counting the levels of all these effects
    #: The sum of squares of the error in ρη̂, over the variance of the residuals. It approximates
    #: the noncentrality of a test of the model, and its root the largest bias in standard errors.
    noncentrality: float


def harmful_effect_noise(estimate: PointEstimate) -> EffectNoise | None:
    """The noise of the estimated effects, if it is large enough to matter."""
    sample, basis = estimate.sample, estimate.sample.basis
    categories = sample.layout.categories
    has_effects = bool(categories) or sample.panel is not None
    if not estimate.method.deconvolves or not has_effects:
        return None

    # Count the parameters of each effect, whether it is written as dummies or absorbed.
    dummies = Counter(categories[j] for j in sample.layout.exogenous if j in categories)
    parameters = dict(dummies)
    if sample.panel is not None:
        for effect in sample.panel.distinct[1:]:
            parameters[effect.name] = len(effect.labels) - 1
    most_levels = max(parameters.values(), default=0) + 1
    if most_levels < max(_FEW_LEVELS, _LEVELS_BY_ROOT_N * basis.n**0.5):
        return None

    per_level = basis.effective_n / (1 + sum(parameters.values()))
    squared_error = 0.0
    for which, rho in enumerate(estimate.rho):
        if estimate.first_stages[which] != "discrete":
            squared_error += rho**2 * control_error(basis.residuals[which], basis.weight, per_level)
    residual_variance = sample.cells.weighted(estimate.residuals**2).mean()
    if estimate.family.linear:
        information = 1 / (residual_variance + 1e-300)
    else:
        curvature = float(basis.mean(np.asarray(estimate.curvature)))
        information = curvature**2 / residual_variance
    noncentrality = float(basis.effective_n * squared_error * information)
    if noncentrality <= _HARMFUL:
        return None
    name = max(parameters, key=lambda effect: parameters[effect])
    absorbed = name not in dummies
    return EffectNoise(name, absorbed, per_level, noncentrality)


def control_error(residual: Array, weight: Array, observations_per_level: float) -> float:
    """The mean square of the systematic error in the control function.

    We take the residuals as the true errors e, and add the noise s of an estimated effect. The
    control function is then the normal score of e + s, whereas it should be proportional to the
    mean of e's normal score, given e + s.
    """
    # Represent e by its quantiles, and s by the nodes of Gauss-Hermite quadrature.
    shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    order = residual.argsort()
    errors = np.interp(shares * weight.sum(), weight[order].cumsum(), residual[order])
    noise = errors.std() / np.sqrt(observations_per_level)

    # Sort all combinations of the two by e + s.
    order = (errors + noise * _SHIFTS[:, None]).argsort(axis=None)
    mass = np.repeat(_SHIFT_WEIGHTS / _SHIFT_WEIGHTS.sum() / _QUANTILES, _QUANTILES)[order]
    true_scores = np.tile(ndtri(shares), len(_SHIFTS))[order]
    cdf = mass.cumsum() - mass / 2

    # In bins of e + s, regress the control function that is wanted on the one that is used.
    bins = (cdf * _BINS).astype(np.intp)
    sizes = np.bincount(bins, mass)
    wanted = np.bincount(bins, mass * true_scores) / sizes
    used = np.bincount(bins, mass * ndtri(cdf)) / sizes
    slope = (sizes * wanted) @ used / (sizes @ used**2)
    return float(sizes @ (wanted - slope * used) ** 2)
