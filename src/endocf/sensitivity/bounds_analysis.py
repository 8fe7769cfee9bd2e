"""The computation of the bounds, of their benchmarks, and of the curvature behind a correction.

Bounds. A method's own interval assumes that its correction removes all of the bias of the
uncorrected estimate. If it removes a share k, the effect is

    θ(k) = uncorrected + (corrected - uncorrected) / k.

The bounds are the union of the Wald intervals of θ(k) over a range of k. θ is linear in 1/k and its
standard error is convex in 1/k, so the limits of the union are attained at the ends of the range.
The bounds are ours.

Benchmarks. A benchmark is the share of the bias from omitting a covariate w that the correction
would remove. Each estimator is linear in the outcome, so omitting w adds its coefficient times the
estimator's effect of z on w. We therefore use w as the outcome. If w is determined before z, the
true effect is zero, and

    removed = 1 - (corrected effect of z on w) / (OLS effect of z on w).

Benchmarking on observed covariates goes back at least to Imbens (2003); this use is ours. It is an
informal benchmark, of the kind that Cinelli and Hazlett (2020) warn against.

Curvature. A curved effect can produce the whole correction with no endogeneity. Suppose that z is
exogenous and the outcome contains a term c·q, with q = (z - mean z)², that the model omits. The
control functions C then get the coefficients c·ρ(q), where ρ(q) are their coefficients in the
regression of q on the regressors X and C. A correction moves the slope by -b'ρ, where b is the
slope of C on z given the other regressors. So the fit's own ρ is explained by

    c = b'ρ / b'ρ(q).

This is exact for a linear outcome. For other outcomes it is true to first order on the scale of the
index, with each observation weighted by its information. The derivation is ours.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from endocf.diagnostics.residual_statistics import quantiles
from endocf.engine.estimate import PointEstimate, estimate_of
from endocf.engine.sample import Sample, assemble
from endocf.errors import InputError
from endocf.formula.changes import Change
from endocf.formula.derivatives import Setting
from endocf.formula.focal_effect import FocalEffect, focal_effect
from endocf.inference.fitted import FittedModel
from endocf.inference.wald import critical_value
from endocf.kernels.arrays import Array
from endocf.margins.effect_estimates import Paired, gradient_of, pair


class Benchmark(NamedTuple):
    """The uncorrected and the corrected estimate of the effect of z on one omitted covariate."""

    term: str
    paired: Paired

    @property
    def removed(self) -> float:
        uncorrected, corrected = self.paired.values
        return float(1 - corrected / uncorrected)

    @property
    def std_error(self) -> float:
        """The standard error of `removed`, by the delta method."""
        _, gap_std_error = self._gap(self.removed)
        return gap_std_error / abs(self.paired.values[0])

    def differs(self, share: float, critical: float) -> bool:
        """Whether the bias is significant, and Fieller's test rejects that `share` is removed.

        Unlike the delta method, the test keeps its size when the bias is estimated imprecisely.
        """
        bias, bias_std_error = self.paired.combination(0.0)
        gap, gap_std_error = self._gap(share)
        return bool(abs(bias) > critical * bias_std_error and abs(gap) > critical * gap_std_error)

    def _gap(self, share: float) -> tuple[float, float]:
        """The gap (1 - share)·OLS - corrected, zero at the true share, and its standard error."""
        weights = np.array([1 - share, -1])
        return weights @ self.paired.values, np.sqrt(weights @ self.paired.covariance @ weights)


def benchmarks(fitted: FittedModel, change: Change, names: Sequence[str]) -> Iterator[Benchmark]:
    """Yield a benchmark for each column of the named terms.

    The column is omitted together with all other columns that use its variables. `change` says how
    the sample's columns change with the endogenous regressor.
    """
    design = fitted.design
    columns = []
    for name in names:
        columns += design.covariates_named("benchmark", [name])
    for column in dict.fromkeys(columns):
        name = design.sample.layout.names[column]
        variables = design.sources[column]
        if not variables:
            raise InputError("The intercept cannot be a benchmark.")
        kept = [j for j, sources in enumerate(design.sources) if not sources & variables]
        try:
            sample = _with_column_as_outcome(design.sample, column, kept)
            options = dict(fitted.estimate.options)
            heteroscedastic = options.get("heteroscedastic")
            if heteroscedastic is not None:  # these are column numbers, which have changed
                options["heteroscedastic"] = [kept.index(j) for j in heteroscedastic if j in kept]
            estimate = estimate_of(
                sample, fitted.estimate.method, fitted.estimate.rank_rule, options
            )
            paired = pair(estimate, _moved(change, kept, sample), fitted.inference, None)
        except InputError as exception:
            raise InputError(f"The model cannot be fitted without {name!r}. {exception}") from None
        yield Benchmark(name, paired)


def _with_column_as_outcome(sample: Sample, column: int, kept: list[int]) -> Sample:
    """The linear model of one column on the `kept` ones, with the sample's design."""
    cells, panel = sample.cells, sample.panel
    new_sample = assemble(
        replace(sample.layout.keeping(kept), outcome=sample.layout.names[column]),
        cells.expand(sample.basis.raw[column]),
        cells.expand(sample.basis.raw[kept]),
        cells.ways,
        None if cells.row_weight is None else cells.expand(cells.row_weight),
        () if panel is None else panel.effects,
        None if panel is None else panel.time,
    )
    if cells.windows is None:
        return new_sample
    return new_sample.with_windows(cells.windows.take(new_sample.cells.rows))


def _moved(change: Change, kept: list[int], sample: Sample) -> Change:
    """The same change of the regressors, in the columns and the row order of the new `sample`."""
    regressors = np.array(kept[: sample.layout.n_regressors])

    def moved(setting: Setting) -> Setting:
        used = np.isin(setting.columns, regressors)
        values = setting.values[used]
        if values.shape[1] != 1:  # the values differ by row
            values = values.take(sample.cells.rows, axis=1)
        return Setting(np.searchsorted(regressors, setting.columns[used]), values)

    columns = np.flatnonzero(np.isin(regressors, change.columns))
    slope = None if change.slope is None else moved(change.slope)
    levels = [moved(level) for level in change.levels]
    return Change(change.terms, columns, slope, levels)


_SPANNED = 1e-10  # the model already spans q if a smaller share of q's variance is unexplained


class CurvedEffect(NamedTuple):
    """The line `straight`·(z - centre) beside the curve `slope`·(z - centre) + c·(z - centre)²."""

    curvature: float  # c
    slope: float
    straight: float  # the uncorrected slope
    corrected: float
    centre: float
    variance: float  # of z
    quantiles: Array  # of z, at 1, 10, 90 and 99%

    def slope_at(self, z: Array) -> Array:
        return self.slope + 2 * self.curvature * (z - self.centre)

    def curve(self, z: Array) -> Array:
        """The curve at z. Its mean over the sample is zero, as the line's is."""
        gap = z - self.centre
        return self.slope * gap + self.curvature * (gap**2 - self.variance)


def explaining_curve(
    estimate: PointEstimate, which: int, effect: FocalEffect
) -> CurvedEffect | None:
    """Find the curvature; None if the model has that square already, or z has only two values."""
    basis = estimate.sample.basis
    p = estimate.sample.layout.n_regressors
    z = basis.raw_endogenous[which]
    centre = float(basis.mean(z))
    square = (z - centre) ** 2
    variance = float(basis.mean(square))
    if basis.panel is not None:
        square = basis.panel.demean(square, basis.weight * estimate.curvature)

    # Regress the control functions C and the square q on the first p vectors, which span X.
    vectors = estimate.regressors
    weighted = vectors * (basis.share * estimate.curvature)
    gram = weighted @ vectors.T
    products = weighted @ square
    on_regressors = np.linalg.solve(gram[:p, :p], np.column_stack([gram[:p, p:], products[:p]]))
    square_residual = square - on_regressors[:, -1] @ vectors[:p]
    if basis.mean(square_residual**2) < _SPANNED * variance**2:
        return None

    # c = b'ρ / b'ρ(q), as in the module's docstring.
    direction = _mean_derivative(estimate, which, effect)
    slopes = direction @ basis.to_regressors @ on_regressors
    slopes_of_controls = slopes[:-1]  # b
    slope_of_square = slopes[-1]
    rho_of_square = np.linalg.solve(gram, products)[p:]
    correction = -float(slopes_of_controls @ estimate.rho)
    curvature = -correction / float(slopes_of_controls @ rho_of_square)

    corrected = float(direction @ estimate.params[:p])
    straight = corrected - correction
    points = quantiles(z, basis.weight, np.array([0.01, 0.1, 0.9, 0.99]))
    slope = straight - curvature * slope_of_square
    return CurvedEffect(curvature, slope, straight, corrected, centre, variance, points)


def _mean_derivative(estimate: PointEstimate, which: int, effect: FocalEffect) -> Array:
    """The mean derivative of each regressor with respect to the endogenous one."""
    layout = estimate.sample.layout
    mean_change = effect.change_of_columns.mean(estimate.sample)
    with_instruments = np.pad(mean_change, (0, layout.n_instruments))
    change_of_endogenous = layout.endogenous_values(with_instruments)[which]
    return layout.as_written(mean_change) / change_of_endogenous


DEFAULT_RANGE = 1 / 3, 3


def checked_range(removed: Any) -> tuple[float, float]:
    is_array = isinstance(removed, np.ndarray) and removed.ndim > 0
    ends = []
    if is_array or isinstance(removed, Sequence):
        ends = list(removed)
    are_numbers = all(isinstance(end, Real) and not isinstance(end, bool) for end in ends)
    if not (len(ends) == 2 and are_numbers and 0 < ends[0] <= ends[1] < np.inf):
        raise InputError(
            "removed must be a range (low, high) of finite shares with 0 < low <= high, such as "
            f"(1/3, 3); got {removed!r}."
        )
    return float(ends[0]), float(ends[1])


def why_no_bounds(fitted: FittedModel) -> str:
    """The reason why a fit has no bounds; empty if it has the joint covariance that they need."""
    if fitted.inference.cov == "classical":
        return "Bounds need a joint covariance, so fit with cov='analytic' or 'bootstrap'."
    if fitted.inference.estimates_only:
        return "Bounds need standard errors, and this fit has n_boot=0."
    return ""


class Analysis:
    """The bounds for one endogenous regressor, with the covariates in `hidden` as benchmarks."""

    def __init__(
        self,
        fitted: FittedModel,
        which: int,
        removed: tuple[float, float] = DEFAULT_RANGE,
        hidden: Sequence[str] = (),
        alpha: float = 0.05,
    ) -> None:
        reason = why_no_bounds(fitted)
        if reason:
            raise InputError(reason)
        effect = focal_effect(fitted.design, which, on_outcome=True)
        self.fitted = fitted
        self.which = which
        self.removed = removed
        self.alpha = alpha
        self.effect = effect
        if np.isnan(fitted.covariance[effect.column, effect.column]):
            raise InputError(f"{effect.term!r} has no standard error, so it has no bounds.")
        self.benchmarks = list(benchmarks(fitted, effect.change_of_columns, hidden))
        self.paired = pair(fitted.estimate, effect.change, fitted.inference, fitted.draws)
        if effect.of_coefficients is not None:
            # Use the fit's own standard error. It differs only if a two-way covariance was
            # adjusted to be positive semi-definite.
            std_error = effect.of_coefficients.std_error(fitted.covariance)
            self.paired = self.paired.with_corrected_std_error(std_error)
        degrees = fitted.degrees(gradient_of(fitted.estimate, effect))
        self.critical = float(critical_value(alpha, degrees)[0])
        self.curved = explaining_curve(fitted.estimate, which, effect)

    def intervals(self, shares: Array | Sequence[float]) -> pd.DataFrame:
        """θ(k) with its standard error and its Wald interval, for each share k."""
        value, std_error = self.paired.combination(1 / np.asarray(shares))
        half_width = self.critical * std_error
        columns = {
            "removed": shares,
            "estimate": value,
            "std_error": std_error,
            "conf_low": value - half_width,
            "conf_high": value + half_width,
        }
        return pd.DataFrame(columns)

    @property
    def limits(self) -> tuple[float, float]:
        ends = self.intervals(self.removed)
        return float(ends["conf_low"].min()), float(ends["conf_high"].max())

    @property
    def breakdown(self) -> float | None:
        """The k nearest to 1 whose interval includes zero. 1/k solves θ² = critical²·Var θ."""
        value, std_error = self.paired.combination(1.0)
        if abs(value) <= self.critical * std_error:
            return 1.0
        to_parts = np.array([[1, 0], [-1, 1]])  # the uncorrected estimate, and the correction
        parts = to_parts @ self.paired.values
        covariance = to_parts @ self.paired.covariance @ to_parts.T
        form = np.outer(parts, parts) - self.critical**2 * covariance
        roots = np.roots([form[1, 1], 2 * form[0, 1], form[0, 0]])
        shares = [1 / float(root.real) for root in roots if root.imag == 0 and root.real > 0]
        return min(shares, key=lambda share: abs(np.log(share)), default=None)

    @property
    def direction_is_clear(self) -> bool:
        """Whether the correction differs significantly from zero."""
        correction, std_error = self.paired.correction
        return bool(abs(correction) > self.critical * std_error)
