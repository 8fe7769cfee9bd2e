"""A first stage for a regressor with few values. It is original to endocf."""

from functools import cache, partial
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from endocf.engine.basis import Basis
from endocf.engine.cells import merge_rows
from endocf.engine.draws import Draws
from endocf.engine.families import cubics, mirrored
from endocf.engine.intervals import density, latent_mean, mills, mills_with_slope
from endocf.engine.method import StageGenerator
from endocf.engine.scores import Levels, ScoreCalculator
from endocf.errors import InputError
from endocf.kernels.arrays import Array
from endocf.kernels.least_squares import SINGULAR
from endocf.kernels.newton import RIDGE, derivatives, fit_probits, interval_ends, probit_space
from endocf.methods.first_stages.added_terms import Candidates, Terms, extend, listed
from endocf.methods.first_stages.stage_model import StageModel

MOST_PROBITS = 24
_QUANTILES = 2000  # of the latent error, for a simulation
_CONSULTED, _FAR = 5, 6.0
_SETTLED = 1e-7  # in a draw, the Hessian is not recomputed after a step that gains less


def _shifts(index: Array, share: Array, declines: Array) -> tuple[Array, Array]:
    """Find the shifts of a probit's index that lower Φ⁻¹(mean probability) by `declines`.

    The second result contains the derivatives of the shifts with respect to the declines.
    """

    def score(shift: float) -> float:
        return float(ndtri(np.clip(ndtr(index + shift) @ share, 1e-300, 1 - 1e-15)))

    shifts, scores = [0.0], [score(0)]
    while scores[-1] - scores[0] >= declines.min():
        shifts.append(1.3 * shifts[-1] - 0.25)
        scores.append(score(shifts[-1]))
    grid = np.array(scores[::-1]) - scores[0]
    slopes = np.diff(shifts[::-1]) / np.maximum(np.diff(grid), 1e-9)
    stretch = np.minimum(grid.searchsorted(declines), len(slopes)) - 1
    return np.interp(declines, grid, shifts[::-1]), slopes[stretch]


@cache
def _table() -> Array:
    return cubics(mills_with_slope, partial(mirrored, mills_with_slope))


class _Thresholds(NamedTuple):
    """How each threshold's index follows from the probits on either side of it."""

    probits: Array  # (thresholds, 2): the one below and the one above
    between: Array  # its share of the way from the one to the other
    width: Array  # the gap between their marginal scores; infinite if they are the same probit
    shift: Array  # what is added beyond the outermost probits
    shift_slope: Array  # the slope of that in the threshold's marginal score


class Discrete(StageModel):
    """The mean of η over the interval that an observation's value of z implies.

    A probit of 1{z ≤ t} on the covariates gives the threshold c_t(x) of each value t. An
    observation with z = t has η between a = c_(t-1)(x) and b = c_t(x), so its control function is

        (φ(a) - φ(b)) / (Φ(b) - Φ(a)).

    Probits are fitted at the `knots`, and interpolated between them. A draw keeps the sample's
    terms and knots, which are passed as `chosen`.
    """

    def __init__(
        self,
        basis: Basis,
        which: int,
        calculator: ScoreCalculator,
        chosen: tuple[Terms, Array] | None = None,
    ) -> None:
        super().__init__(basis, which, calculator)
        levels = Levels(basis.endogenous[which])
        self.level, self.n_levels = levels.codes.astype(np.intp), levels.size
        columns = basis.layout.exogenous + basis.layout.instruments
        merged = merge_rows(np.zeros(len(self.level)), basis.values.take(columns, axis=0))
        #: Cells with equal covariates share a place, and so their probits' indices.
        self.place = merged.unsort(merged.expand(np.arange(len(merged.sizes))))
        self._examples = merged.rows[merged.bounds[:-1]]
        self.terms = chosen[0] if chosen else self._choose_terms()
        self.curves = self._use(self.terms)[len(basis.first_stage) :]
        self.knots = chosen[1] if chosen else self._choose_knots(MOST_PROBITS)
        self.thetas = np.array([self._fit_sample(knot) for knot in self.knots])
        self.note = (
            f"First stage of {self.name}: discrete, with {len(self.knots)} probit(s) for "
            f"{self.n_levels:,} values. They add {listed(self.terms)} to the covariates."
        )

    def _marginal(self, weight: Array) -> Array:
        """The normal score of the share of observations at or below each threshold."""
        through = np.bincount(self.level, weight, self.n_levels).cumsum()
        return ndtri(np.clip(through[:-1], 0.5, through[-1] - 0.5) / through[-1])

    def _use(self, terms: Terms) -> Array:
        """Store the probits' regressors for each combination of covariates; give them by cell."""
        vectors = extend(self.basis, self.basis.first_stage_vectors, terms)
        self.vectors = vectors.take(self._examples, axis=1)
        return vectors

    def _fit_sample(self, knot: int) -> Array:
        thetas = self._probits(
            self.basis.weight, np.array([knot]), np.zeros((1, len(self.vectors)))
        )
        if thetas is None:
            raise InputError(f"A probit in the first stage of {self.name!r} does not converge.")
        return thetas[0]

    def _choose_terms(self) -> Terms:
        """Choose the terms that any of a few probits lacks, by regressing its working residuals."""
        basis, candidates = self.basis, Candidates(self.basis, self.which)
        terms: Terms = {}
        vectors, scores = self._use(terms), np.abs(self._marginal(basis.weight))
        for knot in sorted(self._choose_knots(_CONSULTED), key=lambda knot: scores[knot]):
            index = np.clip(self._fit_sample(knot) @ vectors, -_FAR, _FAR)
            working = ((self.level <= knot) - ndtr(index)) / density(index)
            weight = basis.weight * mills(index) * mills(-index)
            offered = candidates.curves | candidates.powers
            terms |= candidates.choose(offered, vectors, working, weight, variance=1.0)
            vectors = self._use(terms)
        return terms

    def _choose_knots(self, most: int) -> Array:
        """The thresholds with enough observations on both sides.

        If there are more than `most`, some at evenly spaced scores are chosen.
        """
        basis, scores = self.basis, self._marginal(self.basis.weight)
        enough = max(20, 5 * len(self.vectors))
        knots = np.flatnonzero(basis.n * ndtr(-np.abs(scores)) > enough - 0.5)
        if not len(knots):
            return np.array([np.abs(scores).argmin()])
        if len(knots) > most:
            wanted = np.linspace(scores[knots[0]], scores[knots[-1]], most)
            knots = np.unique([knots[np.abs(scores[knots] - at).argmin()] for at in wanted])
        return knots

    def _probits(
        self, weight: Array, knots: Array, starts: Array, settled: float = 0.0
    ) -> Array | None:
        """The coefficients at each knot, as (knots, terms); None if a probit does not converge."""
        places, thetas = self.vectors.shape[1], starts.copy()
        stretch = knots.searchsorted(np.arange(self.n_levels))[self.level]
        totals = np.bincount(stretch * places + self.place, weight, (len(knots) + 1) * places)
        totals = totals.reshape(-1, places)
        present = np.flatnonzero(totals.any(axis=0))
        totals, vectors = totals.take(present, axis=1), self.vectors.take(present, axis=1)
        converged = fit_probits(
            _table(), vectors, totals, settled, thetas, probit_space(*vectors.shape)
        )
        return thetas if converged else None

    def _thresholds(self, weight: Array, indices: Array) -> _Thresholds:
        """Place each threshold among the probits' `indices`, (knots, places), which are in order.

        Between knots, an index is linear in the marginal score. Beyond them, it is the index of the
        outermost probit, shifted so that it predicts the right number of observations.
        """
        marginal, last = self._marginal(weight), len(self.knots) - 1
        share = np.bincount(self.place, weight) / weight.sum()
        thresholds = np.arange(self.n_levels - 1)
        left = np.maximum(self.knots.searchsorted(thresholds, "right") - 1, 0)
        right = np.minimum(self.knots.searchsorted(thresholds), last)
        width = marginal[self.knots[right]] - marginal[self.knots[left]]
        past = marginal - marginal[self.knots[left]]
        between = np.divide(past, width, out=np.zeros_like(past), where=width > 0)
        shift, beyond = np.zeros((2, len(thresholds)))
        for end, sign in ((0, 1), (-1, -1)):
            if (outside := sign * thresholds < sign * self.knots[end]).any():
                found, beyond[outside] = _shifts(sign * indices[end], share, sign * past[outside])
                shift[outside] = sign * found
        probits = np.column_stack([left, right])
        return _Thresholds(probits, between, np.where(width > 0, width, np.inf), shift, beyond)

    def _ends(self, thresholds: _Thresholds, indices: Array) -> Array:
        """The lower and the upper end of each cell's interval, as (2, cells)."""
        ends = np.empty((2, len(self.level)))
        terms = np.column_stack([thresholds.between, thresholds.shift])
        interval_ends(
            np.ascontiguousarray(indices), thresholds.probits, terms, self.level, self.place, ends
        )
        return ends

    def _control(self, low: Array, high: Array) -> Array:
        return latent_mean(low, high, self.calculator.rank_rule.quantile)

    def workspace(self, vectors: Array, size: int) -> dict[int, Array]:
        """For each draw, the probits' coefficients."""
        return {}

    def fit_first_stage(self, draws: Draws, out: Array, workspace: dict[int, Array]) -> None:
        workspace.clear()
        for b, weight in enumerate(draws.weight):
            if (thetas := self._probits(weight, self.knots, self.thetas, _SETTLED)) is None:
                draws.status[b] = SINGULAR
            else:
                workspace[b] = thetas

    def normal_scores(self, draws: Draws, out: Array, workspace: dict[int, Array]) -> None:
        for b, thetas in workspace.items():
            # Separate probits can cross; sorting makes them a distribution function.
            indices = np.sort(thetas @ self.vectors, axis=0)
            ends = self._ends(self._thresholds(draws.weight[b], indices), indices)
            out[b, self.which] = self._control(*ends)

    def on(self, basis: Basis) -> Self:
        return type(self)(basis, self.which, self.calculator, (self.terms, self.knots))

    def generator(self) -> StageGenerator:
        indices = np.sort(self.thetas @ self.vectors, axis=0)
        thresholds = self._thresholds(self.basis.weight, indices)
        return StageGenerator(
            errors=self._control(*self._ends(thresholds, indices)),
            distribution=ndtri((np.arange(_QUANTILES) + 0.625) / (_QUANTILES + 0.25)),
            regressor=partial(self._regressor, thresholds, indices),
            is_discrete=True,
        )

    def _regressor(
        self, thresholds: _Thresholds, indices: Array, cells: Array, eta: Array
    ) -> Array:
        """The lowest value whose threshold is not below η. It is found by bisection."""
        place = self.place[cells]
        low, high = np.zeros(len(cells), np.intp), np.full(len(cells), self.n_levels - 1)
        while (low < high).any():
            middle = np.minimum((low + high) // 2, self.n_levels - 2)
            left, right = indices[thresholds.probits[middle].T, place]
            threshold = (
                left + (right - left) * thresholds.between[middle] + thresholds.shift[middle]
            )
            is_above = eta > threshold
            low, high = np.where(is_above, middle + 1, low), np.where(is_above, high, middle)
        return np.unique(self.basis.endogenous[self.which])[np.minimum(low, high)]

    def first_stage_influence(self, control: Array, regressors: Array) -> Array:
        """By cell, an observation's influence on W'η̂ through the probits and marginal scores."""
        basis, indices = self.basis, self.thetas @ self.vectors
        order = indices.argsort(axis=0)
        indices = np.take_along_axis(indices, order, 0)
        found = self._thresholds(basis.weight, indices)
        low, high = self._ends(found, indices)
        step = 1e-4  # outwards, so that the ends of a narrow interval do not cross
        slopes = (
            (control - self._control(low - step, high)) / step * basis.weight,
            (self._control(low, high + step) - control) / step * basis.weight,
        )
        derivatives_by_probit = np.zeros(
            (len(self.knots), len(control))
        )  # of each probit's index on η̂
        moved = np.zeros((len(regressors), self.n_levels))  # of each marginal score on W'η̂
        for level, slope in zip((self.level - 1, self.level), slopes, strict=True):
            t = np.clip(level, 0, self.n_levels - 2)
            probits, scores = found.probits[t].T, [(t, np.ones(1))]
            gap = indices[probits[1], self.place] - indices[probits[0], self.place]
            end_slope = found.shift_slope[t] + gap / found.width[t]  # in its marginal score
            for probit, share in zip(
                probits, (1 - found.between[t], found.between[t]), strict=True
            ):
                derivatives_by_probit[order[probit, self.place], np.arange(len(control))] += (
                    slope * share
                )
                scores.append((self.knots[probit], -share))
            for threshold, share in scores:
                derivative = slope * end_slope * share
                moved += [
                    np.bincount(threshold, vector * derivative, self.n_levels)
                    for vector in regressors
                ]
        moved[:, :-1] /= density(self._marginal(basis.weight)) * basis.n
        total = moved[:, ::-1].cumsum(axis=1)[:, ::-1].take(self.level, axis=1)

        vectors = self.vectors.take(self.place, axis=1)
        for knot, theta, derivative in zip(
            self.knots, self.thetas, derivatives_by_probit, strict=True
        ):
            below, (slope, curvature) = 1.0 * (self.level <= knot), np.empty((2, len(control)))
            derivatives(_table(), theta @ vectors, below, 1 - below, slope, curvature)
            hessian = (vectors * (curvature * basis.weight)) @ vectors.T
            hessian += RIDGE * np.eye(len(vectors))
            total += (
                np.linalg.solve(hessian, (vectors * derivative) @ regressors.T).T @ vectors * slope
            )
        return total - basis.mean(total)[:, None]
