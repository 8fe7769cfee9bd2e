"""A first stage whose mean and spread are smooth functions of the covariates.

It is original to endocf.
"""

from typing import NamedTuple, Self

import numpy as np

from endocf.engine.basis import Basis
from endocf.engine.draws import Draws
from endocf.engine.method import StageError, StageGenerator, require_many_values
from endocf.engine.scores import ScoreCalculator
from endocf.errors import InputError
from endocf.kernels.arrays import Array
from endocf.kernels.least_squares import SINGULAR
from endocf.kernels.sort import SortSpace, sort_space
from endocf.methods.first_stages.added_terms import Candidates, Terms, extend, listed
from endocf.methods.first_stages.stage_model import StageModel, newton_step

# In multiples of the linear residual's mean absolute value. Without a floor under the absolute
# residuals and a ridge on b, the spread could shrink to zero around an observation that is fitted
# exactly.
FLOOR, RIDGE = 1e-3, 1.0
_TIE = 1e-10
_ROUNDS, _STEPS, _CONVERGED = 4, 200, 1e-7


class _Fit(NamedTuple):
    b: Array
    spread: Array
    v: Array


def _fit(z: Array, mean: Array, scale: Array, weight: Array, b: Array) -> _Fit | None:
    """Alternate weighted least squares for a with a Newton step towards E[|v| | C] = 1."""
    ridge, pace, before = RIDGE * (np.arange(len(b)) > 0), 1.0, np.zeros_like(b)
    for _ in range(_STEPS):
        spread = np.exp(np.clip(b @ scale, -12, 12))
        precision = weight / (spread * spread)
        residual = z - newton_step(mean, precision, mean @ (precision * z)) @ mean
        size = weight * (np.abs(residual) + FLOOR) / spread
        step = newton_step(scale, size, scale @ (size - weight) - ridge * b, RIDGE)
        largest = np.abs(step @ scale).max()
        if largest < _CONVERGED:
            return _Fit(b, spread, residual / spread)
        # The kink of |v| can make the steps oscillate.
        pace = pace / 2 if step @ before < -0.8 * before @ before else min(1.0, 1.2 * pace)
        b, before = b + pace * step / max(1, largest), step
    return None


class Flexible(StageModel):
    """The location-scale first stage z = B'a + exp(C'b) v, with η̂ = Φ⁻¹(rank(v̂) / (n + 1)).

    B and C contain the covariates and the terms of `added_terms.py` that BIC chooses. A draw keeps
    the sample's `terms`, and refits a and b.
    """

    def __init__(
        self,
        basis: Basis,
        which: int,
        calculator: ScoreCalculator,
        terms: tuple[Terms, Terms] | None = None,
    ) -> None:
        super().__init__(basis, which, calculator)
        require_many_values(basis, which)
        residual = basis.residuals[which]  # B contains the covariates, so this can replace z
        self.values = residual / basis.mean(np.abs(residual))
        self.terms = terms or self._choose()
        self.mean, self.scale, self.fit = self._fit_sample(*self.terms)
        self.curves = self.mean[len(basis.first_stage) :]
        self.note = (
            f"First stage of {self.name}: flexible. Its mean adds {listed(self.terms[0])} to the "
            f"covariates; its spread depends on {listed(self.terms[1])}."
        )

    def _fit_sample(self, mean_terms: Terms, scale_terms: Terms) -> tuple[Array, Array, _Fit]:
        basis = self.basis
        mean = extend(basis, basis.first_stage_vectors, mean_terms)
        scale = extend(basis, np.ones((1, len(self.values))), scale_terms)
        fit = _fit(self.values, mean, scale, basis.weight, np.zeros(len(scale)))
        if fit is None or basis.mean(np.abs(fit.v * fit.spread)) < 1e-6:
            raise InputError(
                f"The flexible first stage of {self.name!r} finds no spread in some or all of the "
                "rows: the covariates almost determine it there. Use first_stage='linear'."
            )
        return mean, scale, fit

    def _choose(self) -> tuple[Terms, Terms]:
        """Choose the terms of the mean and of the spread in turn, from the current residuals."""
        candidates, weight = Candidates(self.basis, self.which), self.basis.weight
        mean_terms: Terms = {}
        scale_terms: Terms = {}
        mean, scale, fit = self._fit_sample({}, {})
        for turn in range(_ROUNDS):
            offered = candidates.curves | candidates.powers
            more = candidates.choose(offered, mean, fit.v * fit.spread, weight / fit.spread**2)
            if more:
                mean, scale, fit = self._fit_sample(mean_terms := mean_terms | more, scale_terms)
            # Until the log spread has been fitted, a term that is linear in it looks like a curve.
            offered = candidates.linear | (candidates.curves if turn else {})
            wider = candidates.choose(offered, scale, np.abs(fit.v), weight)
            if wider:
                mean, scale, fit = self._fit_sample(mean_terms, scale_terms := scale_terms | wider)
            if turn and not more and not wider:
                break
        return mean_terms, scale_terms

    def workspace(self, vectors: Array, size: int) -> SortSpace:
        return sort_space(len(self.values))

    def fit_first_stage(self, draws: Draws, out: Array, workspace: SortSpace) -> None:
        out[:, self.which] = 0
        for b, weight in enumerate(draws.weight):
            drawn = np.flatnonzero(weight)
            columns = (a.take(drawn, axis=-1) for a in (self.values, self.mean, self.scale))
            z, mean, scale = columns
            if (fit := _fit(z, mean, scale, weight[drawn], self.fit.b)) is None:
                draws.status[b] = SINGULAR
            else:
                out[b, self.which, drawn] = fit.v

    def normal_scores(self, draws: Draws, out: Array, workspace: SortSpace) -> None:
        self.calculator.values(out, self.which, draws.weight, draws.n, 1.0, _TIE, workspace)

    def on(self, basis: Basis) -> Self:
        return type(self)(basis, self.which, self.calculator, self.terms)

    @property
    def error(self) -> StageError:
        return StageError(self.fit.v, self.mean / self.fit.spread, self.scale)

    def generator(self) -> StageGenerator:
        return StageGenerator(self.fit.v, regressor=self._regressor)

    def _regressor(self, cells: Array, errors: Array) -> Array:
        """z = B'a + exp(C'b) v, where v has the mean and the spread of its estimates."""
        basis, v = self.basis, self.fit.v
        mean = basis.mean(v)
        new_v = mean + np.sqrt(basis.mean((v - mean) ** 2)) * errors
        spread = self.fit.spread * basis.mean(np.abs(basis.residuals[self.which]))
        return basis.endogenous[self.which][cells] + spread[cells] * (new_v - v[cells])

    def first_stage_influence(self, control: Array, regressors: Array) -> Array:
        """The influence of one observation of each cell on W'η̂ through the ranks, a and b."""
        basis, (_, spread, v) = self.basis, self.fit
        mean, scale, share = self.mean / spread, self.scale, basis.share
        size = np.abs(v) + FLOOR / spread
        of_a = np.linalg.solve((mean * share) @ mean.T, mean * v)
        through_a = (scale * (share * np.sign(v))) @ mean.T @ of_a
        of_b = np.linalg.solve((scale * (share * size)) @ scale.T, scale * (size - 1) - through_a)

        weight, n, space = basis.weight[None], np.array([float(basis.n)]), sort_space(len(v))

        def scores(values: Array) -> Array:
            self.calculator.values(values[None, None], 0, weight, n, 1.0, _TIE, space)
            return values

        total = self.rank_influence(control, regressors)
        for directions, influence in ((mean, of_a), (scale[1:] * v, of_b[1:])):
            nudges = np.sqrt(basis.mean(influence**2) / basis.n)
            change = np.empty_like(directions)
            for j, (vector, nudge) in enumerate(zip(directions, nudges, strict=True)):
                change[j] = (scores(v - nudge * vector) - scores(v + nudge * vector)) / (2 * nudge)
            total += regressors @ (change * share).T @ influence
        return total
