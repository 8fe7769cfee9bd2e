"""What a first stage is, and what those that rank a residual share."""

from typing import Self

import numpy as np

from endocf.core.abilities import StageError
from endocf.core.basis import Basis
from endocf.core.method import Builder
from endocf.core.ranking import Scorer
from endocf.kernels.arrays import Array
from endocf.kernels.linalg import cholesky, gram, solve
from endocf.kernels.regression import INDEPENDENT
from endocf.kernels.sort import dense_ranks


class FirstStage:
    """The first stage of the endogenous regressor number `z`."""

    #: What the summary says of it, if anything.
    note = ""

    def __init__(self, basis: Basis, z: int, scorer: Scorer) -> None:
        self.basis, self.z, self.scorer = basis, z, scorer
        self.name = basis.layout.endogenous_names[z]
        self.curves = basis.rows[:0]

    def builder(self, rows: Array, size: int) -> Builder:
        """Fills in control `z` alone. `rows` are those whose cross products the draws have."""
        raise NotImplementedError

    def on(self, basis: Basis) -> Self:
        """The same first stage on the basis of a single draw."""
        raise NotImplementedError

    def generated_error(self, control: Array, regressors: Array) -> Array:
        raise NotImplementedError

    @property
    def error(self) -> StageError | None:
        return None

    def rank_error(self, control: Array, regressors: Array) -> Array:
        """How a row moves W'η̂ by lifting the rank of every residual at or above its own."""
        basis, average = self.basis, self.scorer.scoring.average
        level = dense_ranks(control).astype(np.intp)
        count = np.bincount(level, basis.weight)
        step = 2 if average else 1
        rank = count.cumsum() - (count - 1) / 2 * average
        slope = np.gradient(self.scorer.table(basis.n)[step : step * basis.n + 1], 1 / step)
        moved = np.array([np.bincount(level, row * basis.weight) for row in regressors])
        moved *= slope.take(np.rint(step * (rank - 1)).astype(np.int64), mode="clip")
        effect = moved[:, ::-1].cumsum(axis=1)[:, ::-1]
        if average:
            effect -= moved / 2
        effect = effect.take(level, axis=1)
        effect -= basis.mean(effect)[:, None]
        return effect


def newton_step(rows: Array, curvature: Array, gradient: Array, ridge: float = 0.0) -> Array:
    """Solve (rows·diag(curvature)·rows' + ridge) step = gradient; rows without weight get zero."""
    size = len(rows)
    matrix = np.empty((size + 3, size + 3))
    gram(rows, curvature, matrix)
    matrix.flat[:: size + 4] += ridge
    cholesky(matrix, 0, size, 0.0 if ridge else INDEPENDENT * matrix[0, 0])
    solve(matrix, size, gradient)
    return gradient
