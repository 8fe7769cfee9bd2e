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
_CONSULTED = 5  # the number of probits that choose the added terms
_FAR = 6.0  # their indices are clipped to this size
_SETTLED = 1e-7  # in a draw, the Hessian is not recomputed after a step that gains less


def _shifts(index: Array, share: Array, declines: Array) -> tuple[Array, Array]:
    """Find the shifts of a probit's index that lower Φ⁻¹(mean probability) by `declines`.

    The second result contains the derivatives of the shifts with respect to the declines.
    """

    def score(shift: float) -> float:
        return float(ndtri(np.clip(ndtr(index + shift) @ share, 1e-300, 1 - 1e-15)))

    # Tabulate the score for ever larger shifts, and interpolate the inverse of that function.
    shifts = [0.0]
    scores = [score(0)]
    while scores[-1] - scores[0] >= declines.min():
        shifts.append(1.3 * shifts[-1] - 0.25)
        scores.append(score(shifts[-1]))
    grid = np.array(scores[::-1]) - scores[0]
    slopes = np.diff(shifts[::-1]) / np.maximum(np.diff(grid), 1e-9)
    segment = np.minimum(grid.searchsorted(declines), len(slopes)) - 1
    return np.interp(declines, grid, shifts[::-1]), slopes[segment]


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
        self.level = levels.codes.astype(np.intp)
        self.n_levels = levels.size
        columns = basis.layout.exogenous + basis.layout.instruments
        merged = merge_rows(np.zeros(len(self.level)), basis.values.take(columns, axis=0))
        #: Cells with equal covariates share a place, and so their probits' indices.
        self.place = merged.unsort(merged.expand(np.arange(len(merged.sizes))))
        self._examples = merged.rows[merged.bounds[:-1]]  # one cell of each place
        self.terms = self._choose_terms() if chosen is None else chosen[0]
        self.curves = self._use(self.terms)[len(basis.first_stage) :]
        self.knots = self._choose_knots(MOST_PROBITS) if chosen is None else chosen[1]
        self.thetas = np.array([self._fit_sample(knot) for knot in self.knots])
        self.note = (
            f"First stage of {self.name}: discrete, with {len(self.knots)} probit(s) for "
            f"{self.n_levels:,} values. They add {listed(self.terms)} to the covariates."
        )

    def _marginal(self, weight: Array) -> Array:
        """The normal score of the share of observations at or below each threshold."""
        cumulative = np.bincount(self.level, weight, self.n_levels).cumsum()
        n = cumulative[-1]
        return ndtri(np.clip(cumulative[:-1], 0.5, n - 0.5) / n)

    def _use(self, terms: Terms) -> Array:
        """Store the probits' regressors for each combination of covariates; give them by cell."""
        vectors = extend(self.basis, self.basis.first_stage_vectors, terms)
        self.vectors = vectors.take(self._examples, axis=1)
        return vectors

    def _fit_sample(self, knot: int) -> Array:
        """The coefficients of the probit at one threshold, in the sample."""
        start = np.zeros((1, len(self.vectors)))
        thetas = self._probits(self.basis.weight, np.array([knot]), start)
        if thetas is None:
            raise InputError(f"A probit in the first stage of {self.name!r} does not converge.")
        return thetas[0]

    def _choose_terms(self) -> Terms:
        """Choose the terms that any of a few probits lacks, by regressing its working residuals."""
        basis = self.basis
        candidates = Candidates(basis, self.which)
        terms: Terms = {}
        vectors = self._use(terms)
        distance_from_median = np.abs(self._marginal(basis.weight))
        for knot in sorted(self._choose_knots(_CONSULTED), key=lambda t: distance_from_median[t]):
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
        scores = self._marginal(self.basis.weight)
        enough = max(20, 5 * len(self.vectors))
        on_smaller_side = self.basis.n * ndtr(-np.abs(scores))
        knots = np.flatnonzero(on_smaller_side > enough - 0.5)
        if not len(knots):
            return np.array([np.abs(scores).argmin()])
        if len(knots) > most:
            wanted = np.linspace(scores[knots[0]], scores[knots[-1]], most)
            nearest = [np.abs(scores[knots] - score).argmin() for score in wanted]
            knots = np.unique(knots[nearest])
        return knots

    def _probits(
        self, weight: Array, knots: Array, starts: Array, settled: float = 0.0
    ) -> Array | None:
        """The coefficients at each knot, as (knots, terms); None if a probit does not converge."""
        # The knots divide the levels into segments. Total the weights by segment and place.
        n_places = self.vectors.shape[1]
        segment = knots.searchsorted(np.arange(self.n_levels))[self.level]
        totals = np.bincount(segment * n_places + self.place, weight, (len(knots) + 1) * n_places)
        totals = totals.reshape(-1, n_places)
        present = np.flatnonzero(totals.any(axis=0))
        totals = totals.take(present, axis=1)
        vectors = self.vectors.take(present, axis=1)
        thetas = starts.copy()
        space = probit_space(*vectors.shape)
        converged = fit_probits(_table(), vectors, totals, settled, thetas, space)
        return thetas if converged else None

    def _thresholds(self, weight: Array, indices: Array) -> _Thresholds:
        """Place each threshold among the probits' `indices`, (knots, places), which are in order.

        Between knots, an index is linear in the marginal score. Beyond them, it is the index of the
        outermost probit, shifted so that it predicts the right number of observations.
        """
        marginal = self._marginal(weight)
        thresholds = np.arange(self.n_levels - 1)
        left = np.maximum(self.knots.searchsorted(thresholds, "right") - 1, 0)
        right = np.minimum(self.knots.searchsorted(thresholds), len(self.knots) - 1)
        width = marginal[self.knots[right]] - marginal[self.knots[left]]
        from_left = marginal - marginal[self.knots[left]]
        between = np.divide(from_left, width, out=np.zeros_like(from_left), where=width > 0)

        share = np.bincount(self.place, weight) / weight.sum()
        shift, shift_slope = np.zeros((2, len(thresholds)))
        below = thresholds < self.knots[0]
        if below.any():
            shift[below], shift_slope[below] = _shifts(indices[0], share, from_left[below])
        above = thresholds > self.knots[-1]
        if above.any():  # the mirror image of the case below
            mirrored_shift, shift_slope[above] = _shifts(-indices[-1], share, -from_left[above])
            shift[above] = -mirrored_shift
        probits = np.column_stack([left, right])
        return _Thresholds(probits, between, np.where(width > 0, width, np.inf), shift, shift_slope)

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
            thetas = self._probits(weight, self.knots, self.thetas, _SETTLED)
            if thetas is None:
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
        low = np.zeros(len(cells), np.intp)
        high = np.full(len(cells), self.n_levels - 1)
        while (low < high).any():
            middle = np.minimum((low + high) // 2, self.n_levels - 2)
            left, right = indices[thresholds.probits[middle].T, place]
            threshold = (
                left + (right - left) * thresholds.between[middle] + thresholds.shift[middle]
            )
            is_above = eta > threshold
            low = np.where(is_above, middle + 1, low)
            high = np.where(is_above, high, middle)
        return np.unique(self.basis.endogenous[self.which])[np.minimum(low, high)]

    def first_stage_influence(self, control: Array, regressors: Array) -> Array:
        """By cell, an observation's influence on W'η̂ through the probits and marginal scores."""
        basis = self.basis
        by_index, by_score = self._derivatives(control, regressors)

        # An observation raises the share at or below every threshold from its own value upwards.
        by_score[:, :-1] /= density(self._marginal(basis.weight)) * basis.n
        total = by_score[:, ::-1].cumsum(axis=1)[:, ::-1].take(self.level, axis=1)

        # It changes a probit's coefficients by the inverse Hessian times its own gradient.
        vectors = self.vectors.take(self.place, axis=1)
        for knot, theta, derivative in zip(self.knots, self.thetas, by_index, strict=True):
            below = (self.level <= knot).astype(float)
            slope, curvature = np.empty((2, len(control)))
            derivatives(_table(), theta @ vectors, below, 1 - below, slope, curvature)
            hessian = (vectors * (curvature * basis.weight)) @ vectors.T
            hessian += RIDGE * np.eye(len(vectors))
            by_coefficient = (vectors * derivative) @ regressors.T
            total += np.linalg.solve(hessian, by_coefficient).T @ vectors * slope
        return total - basis.mean(total)[:, None]

    def _derivatives(self, control: Array, regressors: Array) -> tuple[Array, Array]:
        """How the control function depends on the probits and on the marginal scores.

        The first result is the derivative of η̂ in each probit's index, times the cell's weight, as
        (knots, cells). The second is that of W'η̂ in each marginal score, as (variables, levels).
        """
        weight = self.basis.weight
        indices = self.thetas @ self.vectors
        order = indices.argsort(axis=0)
        indices = np.take_along_axis(indices, order, 0)
        thresholds = self._thresholds(weight, indices)

        # The derivatives of η̂ in the two ends of its interval.
        low, high = self._ends(thresholds, indices)
        step = 1e-4  # outwards, so that the ends of a narrow interval do not cross
        by_low = (control - self._control(low - step, high)) / step * weight
        by_high = (self._control(low, high + step) - control) / step * weight

        # Each end depends on two probits, on their marginal scores, and on its own marginal score.
        cells = np.arange(len(control))
        by_index = np.zeros((len(self.knots), len(control)))
        by_score = np.zeros((len(regressors), self.n_levels))
        for level, by_end in ((self.level - 1, by_low), (self.level, by_high)):
            end = np.clip(level, 0, self.n_levels - 2)
            left, right = thresholds.probits[end].T
            between = thresholds.between[end]
            gap = indices[right, self.place] - indices[left, self.place]
            end_slope = thresholds.shift_slope[end] + gap / thresholds.width[end]
            scores = [(end, np.ones(1))]
            for probit, share in ((left, 1 - between), (right, between)):
                by_index[order[probit, self.place], cells] += by_end * share
                scores.append((self.knots[probit], -share))
            for threshold, share in scores:
                derivative = by_end * end_slope * share
                for sums, vector in zip(by_score, regressors, strict=True):
                    sums += np.bincount(threshold, vector * derivative, self.n_levels)
        return by_index, by_score
