"""The base class of npCF's first stages, with the code shared by those that rank a residual."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from endocf.engine.basis import Basis
from endocf.engine.draws import Draws
from endocf.engine.method import StageError, StageGenerator
from endocf.engine.rank_influence import rank_influence
from endocf.engine.scores import ScoreCalculator
from endocf.kernels.arrays import Array
from endocf.kernels.least_squares import INDEPENDENT
from endocf.kernels.linalg import cholesky, gram, solve
from endocf.kernels.sort import sort_space


class StageModel:
    """The first stage of the endogenous regressor that has the number `which`."""

    #: What the summary says of it, if anything.
    note = ""

    def __init__(self, basis: Basis, which: int, calculator: ScoreCalculator) -> None:
        self.basis = basis
        self.which = which
        self.calculator = calculator
        self.name = basis.layout.endogenous_names[which]
        #: What it adds to the covariates, as orthonormal (vectors, cells); by default nothing.
        self.curves = basis.vectors[:0]

    def workspace(self, vectors: Array, size: int) -> Any:
        """The scratch arrays for up to `size` draws. Each thread has its own.

        `vectors`, (vectors, cells), are those whose cross products the draws have.
        """
        return None

    def fit_first_stage(self, draws: Draws, out: Array, workspace: Any) -> None:
        """Step 1 of npCF. It leaves its result in `out[:, which]` or in the workspace."""
        raise NotImplementedError

    def normal_scores(self, draws: Draws, out: Array, workspace: Any) -> None:
        """Step 2 of npCF: write η̂ to `out[:, which]`.

        `out` is (draws, control functions, cells).
        """
        raise NotImplementedError

    def on(self, basis: Basis) -> Self:
        """Fit the same first stage on the basis of a single draw."""
        raise NotImplementedError

    def first_stage_influence(self, control: Array, regressors: Array) -> Array:
        """The influence of one observation of each cell on W'η̂ through this first stage.

        `control` is η̂, (cells,). `regressors` is W, and it and the result are (variables, cells).
        """
        raise NotImplementedError

    @property
    def error(self) -> StageError | None:
        """The first-stage error that is assumed independent of the covariates, if there is one."""
        return None

    def generator(self) -> StageGenerator:
        return StageGenerator(self.basis.residuals[self.which])

    def rank_influence(self, ranked: Array, regressors: Array) -> Array:
        return rank_influence(self.basis, self.calculator, ranked, regressors)

    def slope_influence(self, regressors: Array, spread: float, tolerance: float) -> Array:
        """An observation's influence on W'η̂ through δ̂, by cell, as (variables, cells).

        The derivative, which contains the paper's c1, is a central difference over one standard
        error of each coefficient. That needs no density and stays finite where c1 does not.
        """
        basis = self.basis
        derivative = regressors @ self._score_slopes(spread, tolerance).T
        return derivative @ (basis.first_stage_vectors * basis.residuals[self.which])

    def _score_slopes(self, spread: float, tolerance: float) -> Array:
        """The derivative of η̂ in each first-stage coefficient, times the cells' shares."""
        basis = self.basis
        residual = basis.residuals[self.which]
        step = np.sqrt(basis.mean(residual**2) / basis.n)
        scores = self.sample_scorer(spread, tolerance)
        changes = []
        for vector in basis.first_stage_vectors:
            changes.append(scores(residual - step * vector) - scores(residual + step * vector))
        return np.array(changes) * basis.share / (2 * step)

    def sample_scorer(self, spread: float, tolerance: float) -> Callable[[Array], Array]:
        """A function that replaces values by cell with their scores under the sample's weights.

        `ScoreCalculator.values` explains the arguments.
        """
        weight = self.basis.weight[None]
        n = np.array([float(self.basis.n)])
        space = sort_space(len(self.basis.weight))

        def scores(values: Array) -> Array:
            self.calculator.values(values[None, None], 0, weight, n, spread, tolerance, space)
            return values

        return scores


def newton_step(vectors: Array, curvature: Array, gradient: Array, ridge: float = 0.0) -> Array:
    """Solve (V diag(curvature) V' + ridge·I) step = gradient, where V is (vectors, cells).

    A vector without weight gets a step of zero.
    """
    size = len(vectors)
    matrix = np.empty((size + 3, size + 3))  # the kernel needs spare rows
    gram(vectors, curvature, matrix)
    matrix.flat[:: len(matrix) + 1] += ridge  # the diagonal
    smallest_pivot = 0.0 if ridge else INDEPENDENT * matrix[0, 0]
    cholesky(matrix, 0, size, smallest_pivot)
    solve(matrix, size, gradient)
    return gradient
