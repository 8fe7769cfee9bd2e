"""Average marginal effects, with each row's own control function held fixed."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from endocf.core.estimate import Estimate
from endocf.design.variables import NotEstimableError, Setting, Variable
from endocf.inference.analytic import (
    by_psu,
    classical_covariance,
    influence,
    summed_squares,
    through_controls,
)
from endocf.inference.bootstrap import bootstrap, row_counts, stream_key, usable
from endocf.inference.covariance import Inference
from endocf.inference.instrumental import TwoStage
from endocf.kernels.arrays import Array


class Change(NamedTuple):
    """How one variable changes the regressors: their slope, or their values at each of its levels.

    The base level comes first.
    """

    terms: list[str]
    columns: Array
    slope: Setting | None
    levels: list[Setting]
    #: What fixing variables at chosen values adds to the regressors that the levels do not set.
    shift: Setting | None = None

    @classmethod
    def of(cls, variable: Variable, left_out: list[str] | None = None) -> "Change":
        """The change for a variable. A level that is not estimable is `left_out`, or refused."""
        variable.require_own_effect()
        if (levels := variable.levels) is None:
            return cls([variable.name], variable.columns, variable.slope(), [])
        base, *others = levels
        settings, reasons = {base: variable.at(levels[base])}, []
        for name in others:
            try:
                settings[name] = variable.at(levels[name])
            except NotEstimableError as exception:
                reasons.append(str(exception))
        if reasons and (left_out is None or len(settings) < 2):
            raise NotEstimableError(reasons[0])
        (left_out if left_out is not None else []).extend(reasons)
        return cls([*settings][1:], variable.columns, None, [*settings.values()])

    @classmethod
    def of_column(cls, name: str, column: int) -> "Change":
        """The change of one regressor, with all others fixed."""
        return cls([name], np.array([column]), Setting(np.array([column]), np.ones((1, 1))), [])

    def moved(self, index: Array, beta: Array) -> Array:
        """The index, by row, with the fixed values in place."""
        return index if self.shift is None else index + self.shift.times(beta)


class MarginalEffects:
    """The average effects of some changes on the mean G(β'x + ρ'η̂), with each row's η̂ fixed.

    A slope's effect is the mean over the rows of G'(index)·β'∂x. A level's is the mean of G at that
    level less G at the base (Wooldridge, 2010). Here β ends with the 1 of an offset.
    """

    def __init__(self, estimate: Estimate, changes: Sequence[Change]) -> None:
        self.estimate, self.changes, self.family = estimate, changes, estimate.family
        self.cells, self._p = estimate.sample.cells, estimate.sample.layout.n_regressors
        self.terms = [term for change in changes for term in change.terms]
        self._raw = raw_regressors(estimate)
        self._weight = self.cells.weighted(np.ones(self.cells.n))
        self.values = self._averages(estimate.params, estimate.index, self._weight)

    def std_errors(self, inference: Inference, covariance: Array, draws: Array) -> Array:
        """The effects' standard errors, from the covariance and the draws of `inference`."""
        estimate = self.estimate
        if inference.estimates_only:
            return np.full(len(self.terms), np.nan)
        if inference.cov == "bootstrap":
            variances = self.in_draws(inference, draws)[usable(draws)].var(axis=0, ddof=1)
        elif inference.cov == "analytic":
            variances = self._robust_variances(covariance)
        elif estimate.method.instrumental:
            variances = TwoStage(estimate, robust=False).classical_variances(self.gradient)
        else:
            variances = np.diag(classical_covariance(estimate, self.gradient))
        unknown = np.flatnonzero(np.isnan(np.diag(covariance)[: self._p]))
        blank = [np.isin(c.columns, unknown).any() for c in self.changes for _ in c.terms]
        return np.where(blank, np.nan, np.sqrt(variances))

    def _robust_variances(self, covariance: Array) -> Array:
        """The sandwich variance of each effect, the same whatever else is asked for.

        Two-way clusters may need a repair.

        So an effect that is a coefficient takes that one's variance, and any other is made alone.
        """
        sample, influence = self.estimate.sample, self.influence()
        if sample.cells.crossed is None:
            return np.square(influence).sum(axis=1)
        found = np.array([summed_squares(sample, vector[None])[0].item() for vector in influence])
        alone = (np.count_nonzero(self.gradient, axis=1) == 1) & self._alike_in_all_rows
        return np.where(alone, np.square(self.gradient) @ np.nan_to_num(np.diag(covariance)), found)

    @property
    def _alike_in_all_rows(self) -> Array:
        """Which effects are fixed combinations of the coefficients."""
        settings = ([c.slope] if c.slope else c.levels for c in self.changes for _ in c.terms)
        alike = [all(setting.values.shape[1] == 1 for setting in own) for own in settings]
        return np.array(alike) & self.family.linear

    def _indices(self, change: Change, beta: Array, index: Array) -> list[Array]:
        """Each row's index at each level. A linear model needs only the part that changes."""
        if self.family.linear:
            return [level.times(beta) for level in change.levels]
        rest = index - self.cells.expand(beta[change.columns] @ self._raw[change.columns])
        return [change.moved(rest, beta) + level.times(beta) for level in change.levels]

    def _by_row(self, params: Array, index: Array) -> Iterator[Array]:
        beta, family = np.append(params[: self._p], 1), self.family
        index = np.zeros(1) if family.linear else self.cells.expand(index)
        slope = family.slope(index)
        for change in self.changes:
            if change.slope is not None:
                own = slope if change.shift is None else family.slope(change.moved(index, beta))
                yield own * change.slope.times(beta)
            else:
                base, *others = map(family.mean, self._indices(change, beta, index))
                yield from (other - base for other in others)

    def _averages(self, params: Array, index: Array, weight: Array) -> Array:
        total = weight.sum()
        return np.array(
            [m[0] if len(m) == 1 else m @ weight / total for m in self._by_row(params, index)]
        )

    def in_draws(self, inference: Inference, draws: Array | None) -> Array:
        """The effects in each bootstrap draw, as (draws, effects); NaN where one failed.

        A linear model needs only the coefficients' `draws`. Any other makes the draws again.
        """
        found, key = (
            np.full((inference.n_boot, len(self.terms)), np.nan),
            stream_key(inference.seed),
        )

        def visit(b: int, params: Array, index: Array) -> None:
            weight = row_counts(self.cells, key, b) * self._weight
            if len(index):  # that of a cell which was not drawn can be anything
                index = index * (np.add.reduceat(weight, self.cells.bounds[:-1]) > 0)
            found[b] = self._averages(params, index, weight)

        how = inference.n_boot, inference.seed, inference.threads, inference.progress
        if not self.family.linear:
            bootstrap(self.estimate, *how, visit)
            return found
        draws = bootstrap(self.estimate, *how) if draws is None else draws
        if self._alike_in_all_rows.all():
            found[usable(draws)] = np.nan_to_num(draws[usable(draws)]) @ self.gradient.T
            return found
        for b in np.flatnonzero(usable(draws)).tolist():
            visit(b, draws[b], np.empty(0))
        return found

    @property
    def gradient(self) -> Array:
        return self._linearised[0][:, : len(self.estimate.params)]

    @cached_property
    def _linearised(self) -> tuple[Array, Array]:
        """The effects' gradient in the coefficients, and by cell their slopes in the index."""
        estimate, cells, family, p = self.estimate, self.cells, self.family, self._p
        beta, index = np.append(estimate.params[:p], 1), cells.expand(estimate.index)
        share, regressors = self._weight / cells.n, np.vstack([self._raw[:p], estimate.controls])
        gradients, slopes = [], []

        def add(change: Change, slope: Array, *own: tuple[Setting, Array]) -> None:
            fixed = change.columns if change.slope is None else change.columns[:0]
            by_cell = np.add.reduceat(slope * share, cells.bounds[:-1])
            gradient, direct = regressors @ by_cell, np.zeros(p + 1)
            gradient[fixed[fixed < p]] = 0
            for setting, factor in own + (((change.shift, slope),) if change.shift else ()):
                direct[setting.columns] += (setting.values * (factor * share)).sum(axis=1)
            gradient[:p] += direct[:p]
            if estimate.counts is not None:  # the effects follow the coefficients
                information = estimate.sample.basis.weight * estimate.curvature
                gradient -= regressors @ (information * estimate.effects_response(by_cell))
            gradients.append(gradient)
            slopes.append(by_cell / estimate.sample.basis.share)

        for change in self.changes:
            if (setting := change.slope) is not None:
                at = change.moved(index, beta)
                add(
                    change,
                    family.second_derivative(at) * setting.times(beta),
                    (setting, family.slope(at)),
                )
                continue
            base, *others = map(family.slope, self._indices(change, beta, index))
            for level, other in zip(change.levels[1:], others, strict=True):
                add(change, other - base, (level, other), (change.levels[0], -base))
        return np.array(gradients), np.array(slopes)

    def influence(self) -> Array:
        """The influence of each row or one-way cluster on each effect, as (effects, PSUs).

        It acts through the coefficients, any absorbed effects, the rows that are averaged over, and
        their control functions.
        """
        estimate, cells = self.estimate, self.cells
        if estimate.method.instrumental:
            return self.gradient @ TwoStage(estimate, robust=True).influence()
        gradient, slopes = self._linearised
        own = np.zeros((len(self.terms), cells.n)) - self.values[:, None]
        for vector, effect in zip(own, self._by_row(estimate.params, estimate.index), strict=True):
            vector += effect
        if not self.family.linear:
            for moved in through_controls(estimate, slopes):
                own += cells.expand(moved)
        if estimate.counts is not None:
            for vector, slope in zip(own, slopes, strict=True):
                vector += estimate.effects_response(slope * self._weight) * estimate.residuals
        through = gradient @ influence(estimate, generated=True)
        return through + by_psu(estimate.sample, own) / cells.n


def raw_regressors(estimate: Estimate) -> Array:
    """The regressors with their effects, then the offset or zeros, as (variables, cells)."""
    sample = estimate.sample
    raw, offset = sample.basis.raw[: sample.layout.n_regressors], sample.cells.offset
    return np.vstack([raw, np.zeros(raw.shape[1]) if offset is None else offset])
