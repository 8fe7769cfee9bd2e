"""The design, orthonormalised once so that cross products of its draws are well conditioned."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from endocf.engine.layout import Layout
from endocf.errors import InputError
from endocf.fixed_effects.panel import Panel
from endocf.kernels.arrays import Array
from endocf.kernels.linalg import dot, orthonormalise, project_off, weighted_dot

_COLLINEAR = 1e-11  # a column is collinear if the others leave less than this share of its norm
_ITERATED = 1e-8  # the same after absorbing fixed effects, which is not exact
_DEPENDENT = 1e-7  # the same for a generated column, which has more rounding error


class CollinearError(InputError):
    """The coefficients are not defined in this sample or draw."""


def collinear_below(panel: Panel | None) -> float:
    """The share of its norm that the other columns must leave, or a column is collinear."""
    return _COLLINEAR if panel is None else _ITERATED


class Basis:
    """Orthonormal vectors that span the regressors, with the first-stage residuals and OLS's fit.

    `values` is (variables, cells), and `weight` and `y_sum` are (cells,). Orthonormal means under
    the cells' shares of the weight, so the Gram matrix of a draw is near n times the identity.

    Attributes
    ----------
    vectors : (variables, cells)
        The covariates first, then the other regressors, then any instruments.
    endogenous : (endogenous regressors, cells)
        The paper's z.
    residuals : (endogenous regressors, cells)
        The paper's ê = z - δ̂'x in the sample. Each draw regresses these on x again.
    to_columns : (regressors, regressors)
        Turns coefficients of the vectors into those of the regressors in `values`.
    to_regressors : (regressors, regressors)
        Turns them into the coefficients that are reported. It is `to_columns`, unless the layout
        has a `rewriting`.
    """

    def __init__(
        self,
        layout: Layout,
        values: Array,
        weight: Array,
        y_sum: Array,
        *,
        row_weight: Array | None = None,
        panel: Panel | None = None,
    ) -> None:
        self.layout = layout
        self.values = values
        self.weight = weight
        self.panel = panel
        self.n = round(weight.sum())
        self.share = weight / self.n
        #: The number of observations in each cell.
        self.counts = weight
        #: The number of equally weighted observations that would give the same precision.
        self.effective_n = float(self.n)
        if row_weight is not None:
            self.counts = np.rint(weight / row_weight)
            self.effective_n = self.n**2 / float(weight @ row_weight)
        #: The variables before any fixed effects were removed.
        self.raw = values if panel is None else panel.values
        n_covariates = len(layout.exogenous)
        n_regressors = layout.n_regressors

        # The vectors and the residuals start as copies of the variables, and are changed in place.
        # They share one array, so that one pass over memory gives a draw all its cross products.
        stacked = values.take(layout.regressors + layout.instruments + layout.endogenous, axis=0)
        self.vectors_and_residuals = stacked
        self.vectors = stacked[: len(values)]
        self.residuals = stacked[len(values) :]
        if layout.group_slopes:
            self.residuals[:] = layout.endogenous_values(values)
        self.endogenous = self.residuals.copy()

        # Orthonormalise the regressors. The instruments are made orthogonal to x alone.
        regressors = self.vectors[:n_regressors]
        loadings = self._orthonormalise(regressors, layout.regressors)
        self._first_loadings = loadings[:n_covariates, :n_covariates]
        if layout.n_instruments:
            columns = layout.exogenous + layout.instruments
            with_instruments = values.take(columns, axis=0)
            self._first_loadings = self._orthonormalise(with_instruments, columns)
            self.vectors[n_regressors:] = with_instruments[n_covariates:]
        #: The positions of the covariates and the instruments in `vectors`.
        self.first_stage = np.array([*range(n_covariates), *layout.instruments], dtype=np.int64)

        # The first stage: ê = z - δ̂'x.
        first_stage = self.first_stage_vectors
        self._slopes = np.zeros((len(self.residuals), len(first_stage)))
        for residual, slopes in zip(self.residuals, self._slopes, strict=True):
            project_off(residual, first_stage, len(first_stage), self.share, slopes)

        self.to_columns = np.empty((n_regressors, n_regressors))
        self.to_columns[list(layout.regressors)] = np.linalg.inv(loadings.T)
        self.to_regressors = layout.written_coefficients(self.to_columns)

        # OLS: its coefficients in the basis, and by cell its fit and the sum of its residuals.
        self.ols = np.einsum("jc,c->j", regressors, y_sum) / self.n
        self.ols_fit = np.einsum("j,jc->c", self.ols, regressors)
        self.residual_sum = y_sum - weight * self.ols_fit

    @cached_property
    def raw_endogenous(self) -> Array:
        """The endogenous regressors before any fixed effects were removed."""
        return self.endogenous if self.panel is None else self.layout.endogenous_values(self.raw)

    @property
    def first_stage_vectors(self) -> Array:
        """The vectors of the covariates and the instruments, as (vectors, cells)."""
        if self.layout.n_instruments:
            return self.vectors[self.first_stage]
        return self.vectors[: len(self.first_stage)]

    @property
    def first_stage_params(self) -> Array:
        """δ̂, as (endogenous regressors, covariates and instruments)."""
        return np.linalg.solve(self._first_loadings.T, self._slopes.T).T

    @cached_property
    def spans_constant(self) -> bool:
        """Whether the covariates contain an intercept, possibly as a full set of dummies."""
        if self.panel is not None:
            return True
        means = self.mean(self.vectors[: len(self.layout.exogenous)])
        return bool(abs(np.square(means).sum() - 1) < 1e-10)

    def first_stage_fit(self, which: int) -> Array:
        """δ̂'x: a regressor's fit on the covariates and instruments, without any fixed effects."""
        if self.panel is None:
            return self.endogenous[which] - self.residuals[which]
        columns = self.layout.exogenous + self.layout.instruments
        return self.first_stage_params[which] @ self.raw.take(columns, axis=0)

    def require_distinct_instruments(self) -> None:
        """Refuse instruments that the regressors explain, the endogenous ones included."""
        if self.layout.n_instruments:
            columns = self.layout.regressors + self.layout.instruments
            self._orthonormalise(self.values.take(columns, axis=0), columns)

    def independent(self, variables: Array, given: Array) -> tuple[Array, list[int]]:
        """Orthonormalise what `variables` add to the orthonormal `given`, as (vectors, cells).

        Also gives the numbers of the variables that add anything.
        """
        vectors = np.vstack([given, variables])
        n_vectors = len(given)
        kept = []
        for j, variable in enumerate(variables):
            vector = vectors[n_vectors]
            vector[:] = variable
            project_off(vector, vectors, n_vectors, self.share, np.zeros(n_vectors))
            remaining_norm = np.sqrt(self.mean(vector**2))
            if remaining_norm > _DEPENDENT * np.sqrt(self.mean(variable**2)):
                vector /= remaining_norm
                n_vectors += 1
                kept.append(j)
        return vectors[len(given) : n_vectors], kept

    def standardised(self, variable: Array, step: float = 0.0) -> Array:
        """Add `step` to a variable, and standardise it by its original mean and spread."""
        centred = variable - dot(variable, self.share)
        spread = weighted_dot(centred, centred, self.share) ** 0.5
        if step:
            centred += step
        if spread != 0:
            centred /= spread
        return centred

    def mean(self, variables: Array) -> Array:
        """The weighted mean over the last axis, which indexes the cells."""
        return np.einsum("...c,c->...", variables, self.share)

    def _orthonormalise(self, vectors: Array, columns: Sequence[int]) -> Array:
        """Orthonormalise these columns' `vectors` in place, and refuse collinear ones.

        Returns the lower triangular loadings L, with columns = L @ vectors.
        """
        loadings = np.zeros((len(columns), len(columns)))
        explained = orthonormalise(vectors, self.share, loadings, collinear_below(self.panel))
        if explained >= 0:
            names = [self.layout.names[j] for j in columns]
            raise CollinearError(_collinearity_message(names, loadings, explained))
        return loadings


def _collinearity_message(names: list[str], loadings: Array, explained: int) -> str:
    """Name the columns that add up to column `explained`."""
    size = np.linalg.norm(loadings[explained])
    if size == 0:
        return f"{names[explained]!r} is zero in every row used. Remove it."
    earlier = loadings[:explained, :explained]
    parts = np.linalg.solve(earlier.T, loadings[explained, :explained])
    involved = np.abs(parts) * np.linalg.norm(earlier, axis=1) > 1e-8 * size
    others = [repr(names[j]) for j in np.flatnonzero(involved)]
    if others == ["'Intercept'"]:
        return f"{names[explained]!r} is constant, so collinear with 'Intercept'. Remove it."
    listed = ", ".join(others[:8])
    if len(others) > 8:
        listed += f" and {len(others) - 8} more"
    return f"{names[explained]!r} is collinear with {listed}. Remove one of them."
