"""Smooth functions of the first-stage errors, and least squares on them in each draw.

Let the error e be the sum of a normal confounder and an independent exogenous component with any
distribution. Let the outcome's error u depend on e only through the confounder. By Stein's lemma,
for every smooth g,

    E[g(e) u] = Cov(e, u) E[g'(e)].

Residuals have less variance than errors. So in a sample, the g' of each observation is weighted by
the share of the variance that its residual retains.

`Generated` does least squares on variables that each draw computes again, together with the
regressors of the first stage.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from endocf.engine.basis import Basis
from endocf.engine.draws import Draws, part_size
from endocf.kernels.arrays import Array
from endocf.kernels.hinge_regression import subtract_fit

#: The knots of the estimator, which kernels/hinge_regression.py evaluates in the draws. Each
#: further hinge would act as one more weak instrument, and pull the estimate towards OLS.
KNOTS = (-1.0, 0.0, 1.0)
#: The knots of the tests. If the distribution is symmetric, two odd functions are needed to
#: distinguish the two models of the confounder.
FINE_KNOTS = (-1.2, -0.4, 0.4, 1.2)


class _Functions(NamedTuple):
    values: Array  # (functions, cells), net of the first stage's regressors and any effects
    inverse: Array  # of their mean cross products
    slopes: Array  # (endogenous regressors, functions of each, cells)


class Hinges:
    """The functions G of each first-stage error: s = e/scale, and √(1 + (s - k)²) for each knot k.

    The scale is √(π/2) times the mean absolute residual, which for a normal error is its standard
    deviation. The lemma is true for any g, so the draws may keep the sample's scales.
    """

    def __init__(self, basis: Basis, knots: tuple[float, ...] = KNOTS) -> None:
        self.basis = basis
        self._knots = np.array(knots)
        self.scales = np.sqrt(np.pi / 2) * (np.abs(basis.residuals) @ basis.share)
        self.retained = retained_variance(basis)

    @cached_property
    def _functions(self) -> _Functions:
        basis = self.basis
        n_cells = len(basis.weight)
        # Each error has the function s, with the slope 1, and then one function for each knot.
        values, slopes = np.ones((2, len(self.scales), 1 + len(self._knots), n_cells))
        values[:, 0] = basis.residuals / self.scales[:, None]
        from_knots = values[:, :1] - self._knots[:, None]
        values[:, 1:] = np.sqrt(1 + from_knots**2)
        slopes[:, 1:] = from_knots / values[:, 1:]

        values = values.reshape(-1, n_cells)
        if basis.panel is not None:
            values = basis.panel.demean(values, basis.weight)
        values -= self._linear_fit(values)
        sizes, axes = np.linalg.eigh((values * basis.share) @ values.T)
        kept = sizes > 1e-12 * sizes[-1]
        pseudo_inverse = (axes[:, kept] / sizes[kept]) @ axes[:, kept].T
        return _Functions(values, pseudo_inverse, slopes)

    def control_functions(self) -> Array:
        """The fit of -f'/f, as (endogenous regressors, cells); see methods/additive.py."""
        values, inverse, slopes = self._functions
        mean_slopes = slopes @ (self.basis.share * self.retained)
        inverse_by_regressor = inverse.reshape(*mean_slopes.shape, -1)
        return np.einsum("zj,zjk->zk", mean_slopes, inverse_by_regressor) @ values

    def project(self, variables: Array) -> Array:
        """The fit of (variables, cells) on the functions and the first stage's regressors."""
        return self._linear_fit(variables) + self._coefficients(variables) @ self._functions.values

    def slopes(self, variables: Array, which: int) -> Array:
        """The derivative of `project(variables)` in the s of one regressor, by cell."""
        slopes = self._functions.slopes[which]
        own_functions = slice(len(slopes) * which, len(slopes) * (which + 1))
        return self._coefficients(variables)[..., own_functions] @ slopes

    def _linear_fit(self, variables: Array) -> Array:
        """The fit of (variables, cells) on the first stage's regressors."""
        vectors = self.basis.first_stage_vectors
        return ((variables * self.basis.share) @ vectors.T) @ vectors

    def _coefficients(self, variables: Array) -> Array:
        """The coefficients of (variables, cells) on the functions."""
        values, inverse, _ = self._functions
        return (variables * self.basis.share) @ values.T @ inverse


def retained_variance(basis: Basis) -> Array:
    """The variance of each cell's first-stage residual, for independent errors of variance 1.

    This is the diagonal of MM', where M is the residual maker. Without weights it is 1 minus the
    leverage. With several absorbed effects, the shares that each retains are multiplied, which is
    exact in a balanced panel.
    """
    vectors = basis.first_stage_vectors
    row_weight = basis.weight / basis.counts
    leverage = np.einsum("jc,jc->c", vectors, vectors) / basis.n
    if basis.effective_n == basis.n:  # there are no weights
        variance_of_fit = leverage
    else:
        products = (vectors * basis.share * row_weight) @ vectors.T
        variance_of_fit = np.einsum("jc,jc->c", products @ vectors, vectors) / basis.n

    after_effects = np.ones_like(leverage)
    if basis.panel is not None:
        for effect in basis.panel.distinct:
            total = np.bincount(effect.codes, row_weight)
            variance_of_mean = np.bincount(effect.codes, row_weight**2) / total**2
            own_share = row_weight / total[effect.codes]
            after_effects *= 1 - 2 * own_share + variance_of_mean[effect.codes]
    return np.maximum(after_effects - 2 * row_weight * leverage + variance_of_fit, 0)


class Generated:
    """One thread's scratch arrays, for variables that each draw computes again.

    `vectors` are those whose cross products the draws have, and start with the basis's.
    """

    def __init__(self, basis: Basis, vectors: Array, variables: int, size: int) -> None:
        self._basis = basis
        self._vectors = vectors
        n_cells = vectors.shape[1]
        self._values = np.empty((part_size(size, n_cells), variables, n_cells))
        side = len(basis.first_stage) + variables
        self._factor = np.empty((side + 1, side))

    def parts(self, draws: Draws) -> Iterator[tuple[slice, Array]]:
        """Split the draws into runs, each with an array of (draws, variables, cells) to fill."""
        step = len(self._values)
        for start in range(0, len(draws.n), step):
            part = slice(start, min(start + step, len(draws.n)))
            yield part, self._values[: part.stop - start]

    def subtract_fit(self, draws: Draws, part: slice, moments: Array, out: Array) -> None:
        """Subtract G̃ (G̃'WG̃)⁻¹ m from `out`, (draws, targets, cells), in one run of draws.

        G̃ is the residual of the generated variables on the first stage's regressors and any
        absorbed effects. W contains the draw's weights, and `moments` has an m for each draw and
        target.
        """
        basis = self._basis
        values = self._values[: len(out)]
        weight = draws.weight[part]
        if basis.panel is not None:
            for values_of_draw, weight_of_draw in zip(values, weight, strict=True):
                basis.panel.demean_in_place(values_of_draw, weight_of_draw)
        subtract_fit(
            self._vectors,
            basis.first_stage,
            draws.products[part],
            values,
            weight,
            draws.n[part],
            moments,
            self._factor,
            out,
        )


class UsesSteinsLemma:
    """The control functions are fitted on `hinges`, and are tested by Stein's lemma."""

    hinges: Hinges
