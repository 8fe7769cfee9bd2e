"""Recompute the lags of the regressor and of the outcome when both are drawn anew.

Let Δz and Δy be the differences between the simulated and the observed values. A covariate that is
a weighted sum of lags then changes by the same sum of earlier Δz and Δy. A lag that lies before the
sample does not change. The two equations of the model make this a triangular linear system.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from endocf.engine.timeline import Timeline
from endocf.kernels.arrays import Array

_LONGEST_LAGS = 1, 2, 4, 13, 53  # they are tried in turn
_EXACT = 1e-8  # the relative error below which a weighted sum of lags counts as exact


def lag_matrix(column: Array, variables: Array, timeline: Timeline) -> sparse.csr_array | None:
    """The matrix that gives a `column` from the lags of some `variables`, or None if none does.

    `variables` is (variables, rows). The result is (rows, variables · rows).
    """
    n = len(column)
    earlier = np.empty((0, n), np.intp)  # for each lag the row that it refers to, or -1
    for longest in _LONGEST_LAGS:
        for lag in range(len(earlier) + 1, longest + 1):
            later, before = timeline.pairs(lag)
            earlier = np.vstack([earlier, np.full(n, -1)])
            earlier[-1, later] = before
        complete = (earlier >= 0).all(axis=0)
        n_complete = complete.sum()
        n_coefficients = len(variables) * longest + 1
        if n_complete < 2 * n_coefficients:
            return None
        lagged = variables[:, earlier[:, complete]].reshape(-1, n_complete)
        weights = _exact_weights(column[complete], lagged)
        if weights is not None:
            return _matrix(weights.reshape(len(variables), longest), earlier)
    return None


def _exact_weights(target: Array, variables: Array) -> Array | None:
    """The weights that make the target out of the variables and a constant, if there are any."""
    target = target - target.mean()
    variables = variables - variables.mean(axis=1, keepdims=True)
    sizes = np.linalg.norm(variables, axis=1) + 1e-300
    weights = np.linalg.lstsq((variables / sizes[:, None]).T, target)[0]
    negligible = _EXACT * np.linalg.norm(target)
    weights = np.where(np.abs(weights) > negligible, weights, 0) / sizes
    if np.linalg.norm(target - weights @ variables) > 10 * negligible:
        return None
    return weights


def _matrix(weights: Array, earlier: Array) -> sparse.csr_array:
    """The result of `lag_matrix`. `weights` is (variables, lags), and `earlier` is (lags, rows)."""
    n = earlier.shape[1]
    shape = n, len(weights) * n
    total = sparse.csr_array(shape)
    for variable, lag in zip(*np.nonzero(weights), strict=True):
        rows = np.flatnonzero(earlier[lag] >= 0)
        entries = np.full(len(rows), weights[variable, lag])
        columns = variable * n + earlier[lag, rows]
        total += sparse.csr_array((entries, (rows, columns)), shape)
    return total


class Dynamics(NamedTuple):
    """The system for the stacked (Δz, Δy), with its unknowns in the order of time."""

    lags: dict[int, sparse.csr_array]  # by column: its change, given the stacked differences
    system: sparse.csr_array
    order: Array

    @classmethod
    def of(
        cls,
        lags: dict[int, sparse.csr_array],
        first_stage: dict[int, float],
        outcome: Array,
        slopes: Array,
        period: Array,
    ) -> "Dynamics":
        """`first_stage` and `outcome` are coefficients by column. `slopes` is ∂y/∂z by row."""
        n = len(period)
        of_regressor = sparse.csr_array((n, 2 * n))
        of_outcome = sparse.diags_array(slopes, shape=(n, 2 * n))
        for column, matrix in lags.items():
            of_regressor = of_regressor + first_stage[column] * matrix
            of_outcome = of_outcome + outcome[column] * matrix
        system = sparse.csr_array(
            sparse.eye_array(2 * n) - sparse.vstack([of_regressor, of_outcome])
        )
        order = np.argsort(np.tile(period, 2), kind="stable")  # in a period, z comes before y
        system = system[order][:, order]
        # SciPy's triangular solver needs 32-bit indices.
        indices = system.indices.astype(np.int32)
        starts = system.indptr.astype(np.int32)
        return cls(lags, sparse.csr_array((system.data, indices, starts), system.shape), order)

    def differences(self, of_regressor: Array, of_outcome: Array) -> Array:
        """The stacked (Δz, Δy) that these changes in the two equations' errors cause."""
        shocks = np.concatenate([of_regressor, of_outcome])
        differences = np.empty(len(shocks))
        differences[self.order] = spsolve_triangular(self.system, shocks[self.order])
        return differences
