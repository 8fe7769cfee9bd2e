"""Fit one method to the sample or to a batch of draws."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from endocf.engine.basis import CollinearError
from endocf.engine.draws import Draws
from endocf.engine.dummies import SparseForm
from endocf.engine.method import ControlFunctions
from endocf.kernels.arrays import Array
from endocf.kernels.least_squares import SOLVED, cross_products


class Solution(NamedTuple):
    """The least-squares fit of the sample itself."""

    shifts: Array  # (coefficients,): the differences from OLS, in the basis
    controls: Array  # (control functions, cells)
    cholesky_factor: Array  # its lower triangle is L, where LL' = W'W


class Regression:
    """Fits one method on one basis: builds its control functions, and regresses y on (x, z, η̂).

    Coefficients are computed as differences ("shifts") from the OLS fit of the full sample, to
    reduce rounding error.
    """

    def __init__(self, control_functions: ControlFunctions) -> None:
        self.control_functions = control_functions
        self.basis = control_functions.basis
        self.n_regressors = self.basis.layout.n_regressors
        self.size = self.n_regressors + len(control_functions.names)

    @cached_property
    def to_terms(self) -> Array:
        """The matrix that turns coefficients of the basis into those of the formula's terms."""
        matrix = np.eye(self.size)
        matrix[: self.n_regressors, : self.n_regressors] = self.basis.to_regressors
        return matrix

    def terms(self, shifts: Array, *, from_ols: bool = True) -> Array:
        """Turn `shifts`, (..., coefficients), into coefficients of the terms.

        In least squares the shifts are differences from OLS, and `from_ols` is true. For a
        likelihood it is false.
        """
        start = np.zeros(self.size)
        if from_ols:
            start[: self.n_regressors] = self.basis.ols
        # A missing coefficient must not make the others missing in the matrix product.
        missing = np.isnan(shifts)
        on_basis = np.where(missing, 0, shifts) + start
        coefficients = np.einsum("ij,...j->...i", self.to_terms, on_basis)
        coefficients[missing] = np.nan
        return coefficients

    def solve(self) -> Solution:
        """Fit the sample itself, as a batch of one draw."""
        basis = self.basis
        solver = Solver(self, size=1)
        draws = solver.draws
        draws.weight[0] = basis.weight
        draws.y_sum[0] = basis.residual_sum  # so that the coefficients are differences from OLS
        draws.n[0] = basis.n
        shifts = np.empty((1, self.size))
        solver.solve(draws, shifts)
        if draws.status[0] != SOLVED:
            raise CollinearError(
                f"The control function for {', '.join(map(repr, basis.layout.endogenous_names))} "
                "is collinear with the other terms, so the model is not identified. This happens "
                "when a regressor has few distinct values or shares its ranks with another."
            )
        # The second step solves in place, and leaves the factor where W'W was.
        cholesky_factor = draws.products[0, : self.size, : self.size]
        return Solution(shifts[0], solver.values[0], cholesky_factor)


class Solver:
    """Fits batches of up to `size` draws. Each thread needs its own instance.

    `sparse` is a faster form of the method's vectors, if they have one.
    """

    def __init__(self, regression: Regression, size: int, sparse: SparseForm | None = None) -> None:
        control_functions = regression.control_functions
        n_vectors, n_cells = control_functions.vectors.shape
        n_controls = len(control_functions.names)
        self.draws = Draws.empty(size, n_cells, n_vectors, n_controls)
        #: The control functions of the latest batch, as (draws, control functions, cells).
        self.values = np.zeros((size, n_controls, n_cells))
        self._control_functions = control_functions
        self._sparse = sparse
        self._workspace = control_functions.workspace(size)

    def solve(self, draws: Draws, shifts: Array) -> None:
        """Build the control functions of a batch and fit it, into `shifts`, (draws, coefficients).

        `draws` are the first of `self.draws`, with their weights and sums of y filled in.
        """
        draws.status[:] = SOLVED
        if self._sparse is None:
            cross_products(self._control_functions.vectors, draws.weight, draws.products)
        else:
            self._sparse.cross_products(draws.weight, draws.products)
        controls = self.values[: len(shifts)]
        self._control_functions.fit_draws(draws, controls, self._workspace, shifts)
