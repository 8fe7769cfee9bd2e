"""Average marginal effects, with each observation's control function held fixed.

`MarginalEffects` computes the effects and their standard errors. `average_effects` chooses the
variables that have an effect, and the points at which to evaluate it.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from endocf.engine.estimate import PointEstimate
from endocf.engine.sample import Sample
from endocf.errors import InputError
from endocf.formula.changes import Change
from endocf.formula.derivatives import NotEstimableError, Setting, Variable, VariableTerms
from endocf.formula.design import Design
from endocf.formula.focal_effect import variable_named, written_change
from endocf.formula.term_columns import with_terms_as_columns
from endocf.inference.analytic import (
    by_psu,
    classical_covariance,
    influence,
    summed_squares,
    through_controls,
)
from endocf.inference.bootstrap import bootstrap, row_counts, stream_key, usable
from endocf.inference.covariance import Inference
from endocf.inference.fitted import FittedModel
from endocf.inference.iv import TwoStage
from endocf.kernels.arrays import Array


class MarginalEffects:
    """The average effects of changes on the mean G(β'x + ρ'η̂), with each observation's η̂ fixed.

    The effect of a slope is the sample mean of G'(index)·β'∂x. The effect of a level is the mean of
    G at that level minus G at the base (Wooldridge, 2010). The last element of β is the offset's
    coefficient, 1.
    """

    def __init__(self, estimate: PointEstimate, changes: Sequence[Change]) -> None:
        self.estimate = estimate
        self.changes = changes
        self.family = estimate.family
        self.cells = estimate.sample.cells
        self._n_regressors = estimate.sample.layout.n_regressors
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
        # An effect has no standard error if one of its regressors has none.
        unknown = np.flatnonzero(np.isnan(np.diag(covariance)[: self._n_regressors]))
        blank = [np.isin(change.columns, unknown).any() for change in self._change_of_each_effect()]
        return np.where(blank, np.nan, np.sqrt(variances))

    def _change_of_each_effect(self) -> list[Change]:
        """The change behind each effect. That of a category has an effect for each level."""
        return [change for change in self.changes for _ in change.terms]

    def _robust_variances(self, covariance: Array) -> Array:
        """The sandwich variance of each effect, whichever other effects are requested.

        A two-way clustered covariance may need a repair. So an effect that is a coefficient takes
        that coefficient's variance, and the variance of any other effect is computed separately.
        """
        sample = self.estimate.sample
        influences = self.influence()
        if sample.cells.crossed is None:
            return np.square(influences).sum(axis=1)
        separate = separate_variances(sample, influences)
        is_coefficient = (np.count_nonzero(self.gradient, axis=1) == 1) & self._alike_in_all_rows
        of_coefficient = np.square(self.gradient) @ np.nan_to_num(np.diag(covariance))
        return np.where(is_coefficient, of_coefficient, separate)

    @property
    def _alike_in_all_rows(self) -> Array:
        """Which effects are fixed combinations of the coefficients."""
        if not self.family.linear:
            return np.zeros(len(self.terms), bool)
        alike = []
        for change in self._change_of_each_effect():
            settings = change.levels if change.slope is None else [change.slope]
            alike.append(all(setting.values.shape[1] == 1 for setting in settings))
        return np.array(alike)

    def _indices(self, change: Change, beta: Array, index: Array) -> list[Array]:
        """Each row's index at each level. A linear model needs only the part that changes."""
        if self.family.linear:
            return [level.times(beta) for level in change.levels]
        rest = index - self.cells.expand(beta[change.columns] @ self._raw[change.columns])
        return [change.moved(rest, beta) + level.times(beta) for level in change.levels]

    def _by_row(self, params: Array, index: Array) -> Iterator[Array]:
        """Each effect by row, or as a single value if it is the same in all rows."""
        family = self.family
        beta = np.append(params[: self._n_regressors], 1)
        if family.linear:  # the effects do not depend on the index
            index = np.zeros(1)
        else:
            index = self.cells.expand(index)
        slope = family.slope(index)
        for change in self.changes:
            if change.slope is None:
                base, *others = map(family.mean, self._indices(change, beta, index))
                for other in others:
                    yield other - base
            elif change.shift is None:
                yield slope * change.slope.times(beta)
            else:
                yield family.slope(change.moved(index, beta)) * change.slope.times(beta)

    def _averages(self, params: Array, index: Array, weight: Array) -> Array:
        total = weight.sum()
        averages = []
        for effect in self._by_row(params, index):
            if len(effect) == 1:
                averages.append(effect[0])
            else:
                averages.append(effect @ weight / total)
        return np.array(averages)

    def in_draws(self, inference: Inference, draws: Array | None) -> Array:
        """The effects in each bootstrap draw, as (draws, effects); NaN where one failed.

        A linear model needs only the coefficients' `draws`. A nonlinear model repeats the
        bootstrap.
        """
        found = np.full((inference.n_boot, len(self.terms)), np.nan)
        key = stream_key(inference.seed)

        def visit(b: int, params: Array, index: Array) -> None:
            weight = row_counts(self.cells, key, b) * self._weight
            if len(index):  # the index of a cell that was not drawn is arbitrary
                was_drawn = np.add.reduceat(weight, self.cells.bounds[:-1]) > 0
                index = index * was_drawn
            found[b] = self._averages(params, index, weight)

        settings = inference.n_boot, inference.seed, inference.threads, inference.progress
        if not self.family.linear:
            bootstrap(self.estimate, *settings, visit)
            return found
        if draws is None:
            draws = bootstrap(self.estimate, *settings)
        succeeded = usable(draws)
        if self._alike_in_all_rows.all():
            found[succeeded] = np.nan_to_num(draws[succeeded]) @ self.gradient.T
            return found
        for b in np.flatnonzero(succeeded).tolist():
            visit(b, draws[b], np.empty(0))
        return found

    @property
    def gradient(self) -> Array:
        """The effects' gradient, as (effects, coefficients)."""
        return self._linearised[0][:, : len(self.estimate.params)]

    @cached_property
    def _linearised(self) -> tuple[Array, Array]:
        """The effects' gradient in the coefficients, and by cell their slopes in the index."""
        estimate, cells = self.estimate, self.cells
        p = self._n_regressors
        share = self._weight / cells.n
        regressors = np.vstack([self._raw[:p], estimate.controls])
        gradients = []
        slopes = []
        for change, index_slope, settings in self._derivatives():
            # The coefficients act through the index, except where a level sets the regressors.
            by_cell = np.add.reduceat(index_slope * share, cells.bounds[:-1])
            gradient = regressors @ by_cell
            if change.slope is None:
                gradient[change.columns[change.columns < p]] = 0

            # They also act through the values that the change gives to the regressors.
            if change.shift is not None:
                settings.append((change.shift, index_slope))
            direct = np.zeros(p + 1)
            for setting, factor in settings:
                direct[setting.columns] += (setting.values * (factor * share)).sum(axis=1)
            gradient[:p] += direct[:p]

            if estimate.count_fit is not None:  # the fixed effects change with the coefficients
                information = estimate.sample.basis.weight * estimate.curvature
                gradient -= regressors @ (information * estimate.effects_response(by_cell))
            gradients.append(gradient)
            slopes.append(by_cell / estimate.sample.basis.share)
        return np.array(gradients), np.array(slopes)

    def _derivatives(self) -> Iterator[tuple[Change, Array, list[tuple[Setting, Array]]]]:
        """For each effect: its change, and the derivatives of the effect in each row.

        The first derivative is in the index. The others are in β'x, for each setting x of the
        regressors that the effect uses.
        """
        family = self.family
        beta = np.append(self.estimate.params[: self._n_regressors], 1)
        index = self.cells.expand(self.estimate.index)
        for change in self.changes:
            if change.slope is not None:
                moved = change.moved(index, beta)
                index_slope = family.second_derivative(moved) * change.slope.times(beta)
                yield change, index_slope, [(change.slope, family.slope(moved))]
            else:
                base, *others = map(family.slope, self._indices(change, beta, index))
                for level, other in zip(change.levels[1:], others, strict=True):
                    yield change, other - base, [(level, other), (change.levels[0], -base)]

    def influence(self) -> Array:
        """The influence of each observation or one-way cluster on each effect, (effects, PSUs).

        It acts through the coefficients, any absorbed effects, the observations that are averaged
        over, and their control functions.
        """
        estimate, cells = self.estimate, self.cells
        if estimate.method.instrumental:
            return self.gradient @ TwoStage(estimate, robust=True).influence()
        gradient, slopes = self._linearised
        direct = np.zeros((len(self.terms), cells.n)) - self.values[:, None]
        effects = self._by_row(estimate.params, estimate.index)
        for vector, effect in zip(direct, effects, strict=True):
            vector += effect
        if not self.family.linear:
            for moved in through_controls(estimate, slopes):
                direct += cells.expand(moved)
        if estimate.count_fit is not None:
            for vector, slope in zip(direct, slopes, strict=True):
                vector += estimate.effects_response(slope * self._weight) * estimate.residuals
        through_coefficients = gradient @ influence(estimate, generated=True)
        return through_coefficients + by_psu(estimate.sample, direct) / cells.n


def separate_variances(sample: Sample, influences: Array) -> Array:
    """The variance of each estimate, computed without the others, from (estimates, PSUs)."""
    return np.array([summed_squares(sample, vector[None])[0].item() for vector in influences])


def raw_regressors(estimate: PointEstimate) -> Array:
    """The written regressors before demeaning, then the offset or zeros, as (variables, cells)."""
    sample = estimate.sample
    raw = sample.layout.as_written(sample.basis.raw[: sample.layout.n_regressors])
    offset = sample.cells.offset
    if offset is None:
        offset = np.zeros(raw.shape[1])
    return np.vstack([raw, offset])


MOST_LEVELS = 50  # the effects of a category with more levels are given only on request
MOST_POINTS = 200


class Effects(NamedTuple):
    terms: list[str]
    values: Array
    std_errors: Array
    degrees: Array
    points: pd.DataFrame  # for each effect, the values that variables were set to
    left_out: list[str]  # a sentence for each variable or level


def regressor_variables(design: Design) -> list[str]:
    """The columns of the data that the regressors are made of."""
    coding = design.coding
    used = coding.aliases.columns_in(" ".join(map(str, coding.spec.terms)))
    return [name for name in coding.variables if name in used]


def endogenous_terms(design: Design) -> list[str]:
    """The endogenous regressors that are not columns of the data, such as log(price)."""
    names = design.sample.layout.endogenous_names
    return [name for name in names if name not in design.coding.variables]


def _has_many_levels(design: Design, name: str) -> bool:
    if name not in design.coding.variables:
        return False
    variable = variable_named(design, name)
    return variable.is_category and len(variable.levels or ()) > MOST_LEVELS


def average_effects(fitted: FittedModel, named: Sequence[str], at: Any = None) -> Effects:
    """Compute the effects of the `named` variables or terms, or of all, at each point of `at`."""
    design = fitted.design
    names = named or [*regressor_variables(design), *endogenous_terms(design)]
    changes = []
    points: list[dict[str, Any]] = []
    left_out: list[str] = []
    for point in points_of(fitted, at):
        for name in names:
            try:
                if not named and _has_many_levels(design, name):
                    raise InputError(f"{name!r} has over {MOST_LEVELS} levels. Ask for it by name.")
                change = _shifted(fitted, written_change(design, name, point, left_out), point)
            except InputError as exception:
                # A named variable may be left out only at a point where it is not estimable.
                fails_at_point = bool(point) and isinstance(exception, NotEstimableError)
                if named and not fails_at_point:
                    raise
                left_out.append(str(exception))
            else:
                changes.append(change)
                points += [point] * len(change.terms)
    left_out = list(dict.fromkeys(left_out))
    if not changes:
        raise InputError(" ".join(["No variable has a marginal effect.", *left_out]))
    effects = MarginalEffects(fitted.estimate, changes)
    std_errors = effects.std_errors(fitted.inference, fitted.covariance, fitted.draws)
    degrees = fitted.degrees(effects.gradient)
    return Effects(
        effects.terms, effects.values, std_errors, degrees, pd.DataFrame(points), left_out
    )


def _shifted(fitted: FittedModel, change: Change, point: Mapping[str, Any]) -> Change:
    """Add to a change what the fixed values add to the regressors, if the mean is not linear."""
    sample = fitted.design.sample
    if not point or sample.family.linear:
        return change
    coding = with_terms_as_columns(fitted.design.coding, point)
    terms = VariableTerms(coding, sample, point, point)
    moved = terms.evaluate(terms.rows) - terms.evaluate(terms.actual)
    terms.require_estimable(moved, f"The outcome at {dict(point)}")
    columns, values = terms.setting(moved)
    if change.slope is None:  # each level sets its own regressors
        others = ~np.isin(columns, change.columns)
        columns, values = columns[others], values[others]
    return change._replace(shift=Setting(columns, values))


def _current_variables(design: Design) -> list[str]:
    """The variables that the regressors or the offset use in their own period."""
    coding = design.coding
    used = coding.aliases.columns_in(coding.rows.precomputed.remaining(coding.terms))
    return [name for name in coding.variables if name in used]


def points_of(fitted: FittedModel, at: Any) -> list[dict[str, Any]]:
    """Every combination of the values in `at`."""
    if at is None or (isinstance(at, str) and at == "overall"):
        return [{}]
    if isinstance(at, str) and at in ("mean", "median"):
        names = _current_variables(fitted.design)
        variables = (variable_named(fitted.design, name) for name in names)
        at = {each.name: at for each in variables if not each.is_category}
    if not isinstance(at, Mapping):
        raise InputError(
            "at must be 'mean', 'median', or a dict of variables and their values, such as "
            f"{{'age': [30, 50]}}; got {at!r}."
        )
    choices = {}
    for name, given in at.items():
        variable = variable_named(fitted.design, name)
        values = [*given] if np.ndim(given) == 1 else [given]
        choices[variable.name] = [_value(fitted, variable, value) for value in values]
    n_points = np.prod([len(values) for values in choices.values()])
    if not 0 < n_points <= MOST_POINTS:
        raise InputError(f"at must give between 1 and {MOST_POINTS} combinations of values.")
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def _value(fitted: FittedModel, variable: Variable, value: Any) -> Any:
    """Check one value of `at`, and compute it if it is "mean" or "median"."""
    name = variable.name
    if variable.is_category:
        levels = list((variable.levels or {}).values())
        if np.ndim(value) > 0 or value not in levels:
            listed = ", ".join(map(repr, levels[:8]))
            if len(levels) > 8:
                listed += ", ..."
            raise InputError(f"at: {value!r} is not a level of {name!r}, which has {listed}.")
        return levels[levels.index(value)]
    cells = fitted.design.sample.cells
    values = variable.values.to_numpy()
    weight = cells.weighted(np.ones(cells.n))
    if isinstance(value, str) and value == "mean":
        return float(np.average(values, weights=weight))
    if isinstance(value, str) and value == "median":
        lower = np.quantile(values, 0.5, weights=weight, method="inverted_cdf")
        upper = -np.quantile(-values, 0.5, weights=weight, method="inverted_cdf")
        return float(lower + upper) / 2
    if not (isinstance(value, Real | np.bool_) and np.isfinite(float(value))):
        raise InputError(f"at: {name!r} needs a finite number, 'mean' or 'median'; got {value!r}.")
    return float(value)
