"""The average structural function of Blundell and Powell (2003).

It is the expected outcome at set regressors, averaged over the law of the control functions.
"""

from typing import Any

import numpy as np
import pandas as pd

from endocf.core.estimate import Estimate
from endocf.core.family import Function
from endocf.design.variables import Variable
from endocf.effects.marginal import raw_regressors
from endocf.inference.degrees import critical_value, sample_degrees
from endocf.kernels.arrays import Array

_BIN, _MOST_BINS = 0.02, 2_000  # on the scale of the index
_AT_ONCE = 2**20


class _BinnedLaw:
    """Many weighted values as a few: two for each narrow bin, with its mean and its variance."""

    def __init__(self, values: Array, share: Array) -> None:
        width = max(_BIN, np.ptp(values) / _MOST_BINS)
        bins = pd.factorize(((values - values.min()) / width).astype(np.int64), sort=True)[0]
        mass = np.bincount(bins, share)
        mean = np.bincount(bins, share * values) / mass
        spread = np.sqrt(np.bincount(bins, share * (values - mean[bins]) ** 2) / mass)
        self.nodes = np.sort([mean - spread, mean + spread], axis=0).T.ravel()
        self.shares = np.repeat(mass / 2, 2)

    def average(self, function: Function, at: Array) -> Array:
        """The mean of function(a + value) for each a."""
        distinct, where = np.unique(at, return_inverse=True)
        parts = np.array_split(distinct, 1 + len(distinct) * len(self.nodes) // _AT_ONCE)
        return np.concatenate([function(a[:, None] + self.nodes) @ self.shares for a in parts])[
            where
        ]

    def roughly(self, function: Function, at: Array) -> Array:
        """Interpolate `average` from a grid, which is enough for a gradient."""
        grid = np.linspace(at.min(), at.max(), int(min(np.ptp(at) / _BIN, _MOST_BINS)) + 2)
        return np.interp(at, grid, self.average(function, grid))


def law_of_controls(estimate: Estimate) -> _BinnedLaw:
    return _BinnedLaw(estimate.latent_part, estimate.sample.basis.share)


def structural_index(estimate: Estimate) -> Array:
    """The index of each sorted row, with any effects and offset and without ρ'η̂."""
    sample, p = estimate.sample, estimate.sample.layout.n_regressors
    if estimate.counts is not None:
        return estimate.index - estimate.latent_part
    own = sample.cells.expand(np.append(estimate.params[:p], 1) @ raw_regressors(estimate))
    if (panel := sample.panel) is None:
        return own
    return panel.y - panel.demean(panel.y - own, sample.basis.weight)


def curve(
    estimate: Estimate, covariance: Array, variable: Variable, grid: list[Any]
) -> pd.DataFrame:
    """The mean prediction with `variable` at each value, and its 95% band by the delta method."""
    sample, family, p = estimate.sample, estimate.family, estimate.sample.layout.n_regressors
    cells, beta, raw = sample.cells, np.append(estimate.params[:p], 1), raw_regressors(estimate)
    share, level = cells.weighted(np.ones(cells.n)) / cells.n, np.zeros(p)
    if sample.panel is not None and family.linear:  # the mean prediction is the mean outcome
        level = sample.basis.mean(raw[:p])
    whole, own = np.vstack([raw[:p], estimate.controls]), variable.columns
    rest, rows = structural_index(estimate) - cells.expand(beta[own] @ raw[own]), []
    raw[own], controls = 0, law_of_controls(estimate)
    for value in grid:
        setting = variable.at(value)
        index, gradient = rest + setting.times(beta), np.zeros(p + 1)
        mean, pull, of_rho = share @ index, share, np.zeros(len(covariance) - p)
        if not family.linear:
            indices = _BinnedLaw(index, share)
            mean = controls.average(family.mean, indices.nodes) @ indices.shares
            pull = share * controls.roughly(family.slope, index)
            slopes = indices.roughly(family.slope, estimate.latent_part)
            of_rho = sample.basis.mean(estimate.controls * slopes)
        gradient += raw @ np.add.reduceat(pull, cells.bounds[:-1])
        gradient[setting.columns] = (setting.values * pull).sum(axis=1)
        gradient = np.concatenate([gradient[:p] - level, of_rho])
        if estimate.counts is not None:  # the effects follow the coefficients
            information = sample.basis.weight * estimate.curvature
            gradient -= whole @ (information * estimate.effects_response(pull))
        used = np.flatnonzero(gradient)
        variance = gradient[used] @ covariance[np.ix_(used, used)] @ gradient[used]
        rows.append((value, mean, np.sqrt(variance)))
    found = pd.DataFrame(rows, columns=["value", "estimate", "std_error"])
    half = critical_value(0.05, np.array(sample_degrees(cells))) * found["std_error"]
    bounds = {"conf_low": found["estimate"] - half, "conf_high": found["estimate"] + half}
    return found.assign(**{name: bound.clip(*family.bounds) for name, bound in bounds.items()})
