"""The four estimators. A method is the way it builds its control; the rest is least squares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from endocf.core.basis import Basis, CollinearError
from endocf.core.cells import Cells, Layout
from endocf.core.nesting import Nesting, find_nesting
from endocf.core.scores import Scoring
from endocf.kernels.arrays import Array
from endocf.kernels.regression import SOLVED, Problem, Space, fit_weights
from endocf.kernels.sort import dense_ranks, sort_space

METHODS = {"npcf": "npCF", "2scope": "2sCOPE", "gp": "GP", "ols": "OLS"}

# Residuals that are equal on paper (of two singleton dummies, say) differ by rounding. Gaps below
# this share of the regressor's mean absolute deviation are ties.
_TIE = 1e-12


@dataclass(frozen=True)
class Sample:
    """Data ready for any of the estimators."""

    layout: Layout
    cells: Cells

    @cached_property
    def basis(self) -> Basis:
        totals = self.cells.totals(np.ones(self.cells.n, np.uint8), self.cells.y)
        return Basis(self.layout, self.cells.values, *totals)

    @cached_property
    def nesting(self) -> Nesting | None:
        return find_nesting(self.basis, self.cells)

    @cached_property
    def ols_residuals(self) -> Array:
        return self.cells.y - self.cells.expand(self.basis.ols_fit)


class Regression:
    """One method on one basis, in the form that the kernels take."""

    def __init__(self, basis: Basis, method: str, scoring: Scoring) -> None:
        self.basis = basis
        self.n_controls = 0 if method == "ols" else len(basis.layout.endogenous)
        self.size = basis.layout.n_regressors + self.n_controls
        self.problem = _problem(basis, method, scoring.average)

    def space(self) -> Space:
        problem = self.problem
        variables, cells = problem.rows.shape
        n_scored = len(problem.first_stage) if len(problem.unscored) else 0
        scored = np.empty((n_scored, cells))
        scored[: len(problem.unscored)] = problem.unscored
        side = variables + self.n_controls + 4
        return Space(
            controls=np.empty((self.n_controls, cells)),
            scored=scored,
            normal=np.empty((side, side)),
            small=np.empty((side, side)),
            vector=np.empty(side),
            levels=np.empty(cells if len(problem.codes) else 0),
            sort=sort_space(cells if len(problem.spreads) else 0),
        )

    @cached_property
    def to_terms(self) -> Array:
        """Maps coefficients of the basis and the controls to those of the terms."""
        p = self.basis.layout.n_regressors
        matrix = np.eye(self.size)
        matrix[:p, :p] = self.basis.to_regressors
        return matrix

    def terms(self, steps: Array) -> Array:
        """Coefficients of the terms, from the kernels' departures from full-sample OLS."""
        start = np.concatenate([self.basis.ols, np.zeros(self.n_controls)])
        return np.einsum("ij,...j->...i", self.to_terms, steps + start)

    def solve(self, table: Array) -> tuple[Array, Space]:
        """Fit the basis's own weights."""
        basis, space, steps = self.basis, self.space(), np.empty(self.size)
        weight, y_sum, n = basis.weight, basis.residual_sum, float(basis.n)
        if fit_weights(self.problem, weight, y_sum, n, 0, table, space, steps) != SOLVED:
            raise CollinearError(
                f"The control for {', '.join(map(repr, basis.layout.endogenous_names))} is "
                "collinear with the other terms, so the model is not identified. This happens "
                "when a regressor has few distinct values or shares its ranks with another."
            )
        return steps, space


def _problem(basis: Basis, method: str, average: bool) -> Problem:
    layout = basis.layout
    nothing = np.empty((0, len(basis.weight)))
    rows, spreads, tolerances, unscored = basis.rows, np.empty(0), np.empty(0), nothing
    first_stage = basis.first_stage
    ranked: list[Array] = []
    if method == "npcf" and len(first_stage) > 1:
        rows, spreads = basis.rows_and_residuals, basis.mean(np.abs(basis.residuals))
        centred = basis.endogenous - basis.mean(basis.endogenous)[:, None]
        tolerances = _TIE * basis.mean(np.abs(centred))
    elif method != "ols":  # with a constant alone, npCF's residual has the ranks of z
        if method == "2scope":
            fixed = [np.ones(len(basis.weight))]
            for j in layout.exogenous:
                values = basis.values[j]
                high = values > values.min()
                if (values[high] < values.max()).any():
                    ranked.append(values)
                elif high.any():
                    fixed.append(high)
            unscored = np.array(fixed, dtype=float)
            first_stage = np.arange(len(fixed) + len(ranked))
        ranked.extend(basis.endogenous)
    codes = np.empty((len(ranked), len(basis.weight)), np.uint32)
    for code, values in zip(codes, ranked, strict=True):
        code[:] = dense_ranks(values)
    return Problem(
        rows=rows,
        n_regressors=layout.n_regressors,
        first_stage=first_stage,
        spreads=spreads,
        tolerances=tolerances,
        codes=codes,
        n_levels=codes.max(axis=1).astype(np.int64) + 1,
        unscored=unscored,
        average=average,
    )


class Estimate:
    """The point estimate of one method, and what inference on it needs."""

    def __init__(self, sample: Sample, method: str, scoring: Scoring) -> None:
        self.sample, self.method, self.scoring = sample, method, scoring
        self.regression = Regression(sample.basis, method, scoring)
        self.table = np.empty(0) if method == "ols" else scoring.table(sample.cells.n)
        self._steps, space = self.regression.solve(self.table)
        self.params = self.regression.terms(self._steps)
        self.controls = space.controls
        self._factor = space.normal[: self.regression.size, : self.regression.size]

    @property
    def names(self) -> list[str]:
        layout = self.sample.layout
        controls = [f"rho[{name}]" for name in layout.endogenous_names[: len(self.controls)]]
        return [*layout.names[: layout.n_regressors], *controls]

    @property
    def rho(self) -> Array:
        return self.params[self.sample.layout.n_regressors :]

    @property
    def df_resid(self) -> int:
        return self.sample.cells.n - len(self.params)

    @property
    def regressors(self) -> Array:
        """The basis and the controls, by cell."""
        return np.vstack([self.sample.basis.rows[: self.sample.layout.n_regressors], self.controls])

    @cached_property
    def bread(self) -> Array:
        """The inverse Gram matrix of `regressors`."""
        root = np.linalg.inv(np.tril(self._factor))
        return root.T @ root

    @cached_property
    def residuals(self) -> Array:
        """Residuals of the regression with its controls, by sorted row."""
        shift = np.einsum("j,jc->c", self._steps, self.regressors)
        return self.sample.ols_residuals - self.sample.cells.expand(shift)

    @cached_property
    def strength(self) -> Array:
        """F statistic of what identifies each endogenous regressor's coefficient.

        By Remark 2 the estimator is IV, with the part of z that the control leaves as instrument.
        This is that instrument's first-stage F: (n - p) R²/(1 - R²), with R² the share of z's own
        variation that survives the controls.
        """
        rows = self.regression.to_terms[list(self.sample.layout.endogenous)]
        with_controls = np.einsum("ij,jk,ik->i", rows, self.bread, rows)
        without = (rows**2).sum(axis=1) / self.sample.cells.n
        with np.errstate(divide="ignore"):
            return self.df_resid * without / np.maximum(with_controls - without, 0)
