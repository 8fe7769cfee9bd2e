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
FLOOR = 1e-3
RIDGE = 1.0
_TIE = 1e-10  # values of v that differ by less are tied
_ROUNDS = 4  # of choosing terms
_STEPS = 200
_CONVERGED = 1e-7  # the largest change in the log spread at which the steps stop


class _Fit(NamedTuple):
    """A fit of z = B'a + exp(C'b) v."""

    b: Array
    spread: Array  # exp(C'b), by cell
    v: Array


def _fit(z: Array, mean: Array, scale: Array, weight: Array, b: Array) -> _Fit | None:
    """Alternate weighted least squares for a with a Newton step towards E[|v| | C] = 1.

    `mean` is B and `scale` is C, both (vectors, cells). `b` is the starting value. The result is
    None if the steps do not converge.
    """
    ridge = np.full(len(b), RIDGE)
    ridge[0] = 0  # the constant is not penalised
    step_length = 1.0
    previous_step = np.zeros_like(b)
    for _ in range(_STEPS):
        spread = np.exp(np.clip(b @ scale, -12, 12))
        precision = weight / (spread * spread)
        a = newton_step(mean, precision, mean @ (precision * z))
        residual = z - a @ mean

        size = weight * (np.abs(residual) + FLOOR) / spread
        step = newton_step(scale, size, scale @ (size - weight) - ridge * b, RIDGE)
        largest_change = np.abs(step @ scale).max()
        if largest_change < _CONVERGED:
            return _Fit(b, spread, residual / spread)
        # The kink of |v| can make the steps oscillate.
        if step @ previous_step < -0.8 * previous_step @ previous_step:
            step_length /= 2
        else:
            step_length = min(1.0, 1.2 * step_length)
        b = b + step_length * step / max(1, largest_change)
        previous_step = step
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
        self.terms = self._choose() if terms is None else terms
        mean_terms, scale_terms = self.terms
        self.mean, self.scale, self.fit = self._fit_sample(mean_terms, scale_terms)
        self.curves = self.mean[len(basis.first_stage) :]
        self.note = (
            f"First stage of {self.name}: flexible. Its mean adds {listed(mean_terms)} to the "
            f"covariates; its spread depends on {listed(scale_terms)}."
        )

    def _fit_sample(self, mean_terms: Terms, scale_terms: Terms) -> tuple[Array, Array, _Fit]:
        """B, C and the fit, with these added terms."""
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
        candidates = Candidates(self.basis, self.which)
        weight = self.basis.weight
        mean_terms: Terms = {}
        scale_terms: Terms = {}
        mean, scale, fit = self._fit_sample({}, {})
        for turn in range(_ROUNDS):
            offered = candidates.curves | candidates.powers
            for_mean = candidates.choose(offered, mean, fit.v * fit.spread, weight / fit.spread**2)
            if for_mean:
                mean_terms |= for_mean
                mean, scale, fit = self._fit_sample(mean_terms, scale_terms)
            # Until the log spread has been fitted, a term that is linear in it looks like a curve.
            if turn == 0:
                offered = candidates.linear
            else:
                offered = candidates.linear | candidates.curves
            for_scale = candidates.choose(offered, scale, np.abs(fit.v), weight)
            if for_scale:
                scale_terms |= for_scale
                mean, scale, fit = self._fit_sample(mean_terms, scale_terms)
            if turn > 0 and not for_mean and not for_scale:
                break
        return mean_terms, scale_terms

    def workspace(self, vectors: Array, size: int) -> SortSpace:
        return sort_space(len(self.values))

    def fit_first_stage(self, draws: Draws, out: Array, workspace: SortSpace) -> None:
        out[:, self.which] = 0
        for b, weight in enumerate(draws.weight):
            drawn = np.flatnonzero(weight)
            mean = self.mean.take(drawn, axis=1)
            scale = self.scale.take(drawn, axis=1)
            fit = _fit(self.values[drawn], mean, scale, weight[drawn], self.fit.b)
            if fit is None:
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
        basis = self.basis
        share, scale = basis.share, self.scale
        spread, v = self.fit.spread, self.fit.v

        # Each observation's influence on a, and then on b.
        mean = self.mean / spread
        size = np.abs(v) + FLOOR / spread
        on_a = np.linalg.solve((mean * share) @ mean.T, mean * v)
        through_a = (scale * (share * np.sign(v))) @ mean.T @ on_a
        on_b = np.linalg.solve((scale * (share * size)) @ scale.T, scale * (size - 1) - through_a)

        # The derivatives of η̂ in a and b are central differences over one standard error. The
        # constant of b changes no rank.
        scores = self.sample_scorer(1.0, _TIE)
        total = self.rank_influence(control, regressors)
        for directions, influence in ((mean, on_a), (scale[1:] * v, on_b[1:])):
            std_errors = np.sqrt(basis.mean(influence**2) / basis.n)
            slopes = np.empty_like(directions)
            for j, (vector, step) in enumerate(zip(directions, std_errors, strict=True)):
                slopes[j] = (scores(v - step * vector) - scores(v + step * vector)) / (2 * step)
            total += regressors @ (slopes * share).T @ influence
        return total
