"""The second step: least squares on the regressors and a method's controls."""

from functools import cached_property

import numpy as np

from endocf.core.basis import CollinearError
from endocf.core.draws import Draws
from endocf.core.method import Controls
from endocf.kernels.arrays import Array
from endocf.kernels.regression import SOLVED, add_controls, cross_products, solve_draws


class Regression:
    """One method on one basis."""

    def __init__(self, controls: Controls) -> None:
        self.controls, self.basis = controls, controls.basis
        self.n_regressors = self.basis.layout.n_regressors
        self.size = self.n_regressors + len(controls.names)

    @cached_property
    def to_terms(self) -> Array:
        """Maps coefficients of the basis and the controls to those of the terms."""
        p = self.n_regressors
        matrix = np.eye(self.size)
        matrix[:p, :p] = self.basis.to_regressors
        return matrix

    def terms(self, steps: Array, *, from_ols: bool = True) -> Array:
        """Coefficients of the terms. Least squares gives departures from full-sample OLS."""
        start = np.concatenate([self.basis.ols * from_ols, np.zeros(len(self.controls.names))])
        unknown = np.isnan(steps)
        found = np.einsum("ij,...j->...i", self.to_terms, np.where(unknown, 0, steps) + start)
        return np.where(unknown, np.nan, found)

    def solve(self) -> tuple[Array, Array, Array]:
        """Fit the basis's own weights. Gives the steps, the controls and a Cholesky factor."""
        basis, solver, steps = self.basis, Solver(self, 1), np.empty((1, self.size))
        draws = solver.draws
        draws.weight[0], draws.y_sum[0], draws.n[0] = basis.weight, basis.residual_sum, basis.n
        solver.solve(draws, steps)
        if draws.status[0] != SOLVED:
            raise CollinearError(
                f"The control for {', '.join(map(repr, basis.layout.endogenous_names))} is "
                "collinear with the other terms, so the model is not identified. This happens "
                "when a regressor has few distinct values or shares its ranks with another."
            )
        return steps[0], solver.values[0], draws.products[0, : self.size, : self.size]


class Solver:
    """Fits batches of up to `size` draws. Each thread needs its own."""

    def __init__(self, regression: Regression, size: int) -> None:
        controls = regression.controls
        variables, cells = controls.rows.shape
        self.draws = Draws.empty(size, cells, variables, len(controls.names))
        self.values = np.zeros((size, len(controls.names), cells))
        self._rows, self._p = controls.rows, regression.n_regressors
        self._build = controls.builder(size)

    def solve(self, draws: Draws, steps: Array) -> None:
        """`draws` are the first of `self.draws`, with their totals filled in."""
        values, p = self.values[: len(steps)], self._p
        draws.status[:] = SOLVED
        cross_products(self._rows, draws.weight, draws.products)
        self._build(draws, values)
        add_controls(self._rows[:p], values, draws.weight, draws.y_sum, draws.products, steps)
        idle = draws.idle.sum(axis=1)
        solve_draws(draws.products, p, draws.n, draws.absent, idle, steps, draws.status)
        steps[:, p:][draws.idle] = np.nan
