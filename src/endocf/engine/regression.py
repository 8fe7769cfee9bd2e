"""The two least-squares steps of a control function estimator, for a batch of draws.

A draw is a weighting of the cells, and the estimate itself is a batch of one draw. Both steps solve
the normal equations, with the loops in kernels/least_squares.py.
"""

import numpy as np

from endocf.engine.draws import Draws
from endocf.kernels.arrays import Array
from endocf.kernels.least_squares import add_controls, fit_slopes, solve_draws, take_residuals


class FirstStageRegression:
    """The regression of some variables z on others x, in up to `size` draws at a time.

    `vectors` is (variables, cells), and each draw has the cross products of its rows. `targets` and
    `regressors` are the positions of z and x among those rows. Each thread needs its own instance.
    """

    def __init__(self, vectors: Array, targets: Array, regressors: Array, size: int) -> None:
        if targets.max(initial=0) >= len(vectors):  # the kernels would read beyond the array
            raise IndexError(
                "The method's `vectors` lack the residuals: use `vectors_and_residuals`."
            )
        self._vectors = vectors
        self._targets = targets
        self._regressors = regressors
        self._factor = np.empty((len(regressors), len(regressors)))
        self._slopes = np.empty((size, len(targets), len(regressors)))

    def residuals(self, draws: Draws, out: Array, first: int = 0) -> None:
        """Write ê = z - δ̂'x to `out[:, first:]`, where `out` is (draws, variables, cells)."""
        x, z, slopes = self._regressors, self._targets, self._slopes
        # δ̂ = (X'X)⁻¹X'z
        fit_slopes(
            draws.products,
            x,
            z,
            draws.n,
            draws.undrawn_dimensions,
            self._factor,
            slopes,
            draws.status,
        )
        # ê = z - Xδ̂
        take_residuals(self._vectors, x, z, slopes, out, first)


def second_step(regressors: Array, controls: Array, draws: Draws, coefficients: Array) -> None:
    """Write θ̂ = (W'W)⁻¹W'y to `coefficients`, (draws, terms), where W = (x, z, η̂).

    `regressors` is the basis of x and z, (regressors, cells). `controls` is η̂, (draws, control
    functions, cells). `draws.y_sum` has the OLS residuals as y, so the result is the
    difference from OLS, which `Regression.terms` adds back. A draw that cannot be solved is marked
    in `draws.status`.
    """
    # Complete W'W in `draws.products`, and put W'y into `coefficients`.
    add_controls(regressors, controls, draws.weight, draws.y_sum, draws.products, coefficients)
    # Solve the normal equations in place, by Cholesky's method.
    solve_draws(
        draws.products,
        len(regressors),
        draws.n,
        draws.undrawn_dimensions,
        draws.zero_controls,
        coefficients,
        draws.status,
    )
