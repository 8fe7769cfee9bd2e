"""The omitted-variable bias of one OLS coefficient, as in Cinelli and Hazlett (2020).

Let e be the regressor's residual on the other regressors, u the OLS residual, and s = sd(u)/sd(e).
A confounder with the partial R² R_d for the regressor, and R_y for the outcome, causes a bias of

    s·√(R_y·R_d / (1 - R_d)).

If e has the correlation r with the whole error, the bias is s·r/√(1 - r²). These are identities of
least squares, so they are also true with weights and after absorbing fixed effects.

Cinelli and Hazlett's interval is that of the regression that includes the confounder. It is
conditional on the confounder having the given R² in this very sample, and covers too seldom if the
R² are true only in the population. So our interval takes the larger of their standard error and
one from the delta method. The latter includes the sampling error of s and of a benchmark's R², and
it allows for the fit's clusters or serial correlation.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from endocf.engine.sample import Sample
from endocf.errors import InputError
from endocf.formula.focal_effect import IndexEffect
from endocf.inference.analytic import by_psu, scores_by_row, summed_squares
from endocf.inference.fitted import FittedModel
from endocf.inference.wald import critical_value, sample_degrees
from endocf.kernels.arrays import Array

_STEP = 1e-6  # the relative step of a numerical derivative
_CANCELLED = 1e-10  # the share of its terms' sizes below which a sum counts as zero


class Confounder(NamedTuple):
    """The partial R² of a confounder, or of an observed covariate."""

    r2_regressor: float  # given the covariates
    r2_outcome: float  # given the covariates and the regressor

    @property
    def bias_factor(self) -> float:
        """The bias in units of s."""
        return sqrt(self.r2_outcome * self.r2_regressor / (1 - self.r2_regressor))

    def times(self, k: float) -> "Confounder":
        """The bound on a confounder that is `k` times as strong as this covariate.

        It requires k < `strongest_multiple`. The R² for the outcome may come out above 1.
        """
        r2_d, r2_y = self
        # The partial R² of the confounder with the covariate, given the regressor and the others.
        r2_covariate = k * r2_d**2 / ((1 - k * r2_d) * (1 - r2_d))
        multiple = (sqrt(k) + sqrt(r2_covariate)) ** 2 / (1 - r2_covariate)
        return Confounder(k * r2_d / (1 - r2_d), multiple * r2_y / (1 - r2_y))

    @property
    def strongest_multiple(self) -> float:
        """The k at which the confounder would explain all of the regressor."""
        return (1 - self.r2_regressor) / max(self.r2_regressor, 1e-12) * (1 - 1e-9)

    def largest_possible(self) -> float:
        """The largest k at which neither R² of the confounder exceeds 1."""
        most = self.strongest_multiple
        if self.times(most).r2_outcome <= 1:
            return most
        return float(brentq(lambda k: self.times(k).r2_outcome - 1, 0, most))

    def multiple_for(self, bias_factor: float) -> float:
        """How many times as strong as this covariate a confounder must be to cause that bias."""

        def excess(k: float) -> float:
            r2_regressor, r2_outcome = self.times(k)
            return Confounder(r2_regressor, min(r2_outcome, 1)).bias_factor - bias_factor

        most = self.strongest_multiple
        if excess(most) > 0:
            return float(brentq(excess, 0, most))
        return inf


def equal_r2(bias_factor: float) -> float:
    """The partial R² that a confounder needs, for both regressor and outcome, to cause a bias."""
    f = max(bias_factor, 0.0)
    return 2 * f / (sqrt(f**2 + 4) + f)


class Adjusted(NamedTuple):
    """The OLS estimate after subtracting a bias."""

    estimate: float
    std_error: float
    conf_low: float
    conf_high: float


class Bound(NamedTuple):
    """An `Adjusted` estimate, followed by Cinelli and Hazlett's standard error and interval."""

    estimate: float
    std_error: float
    conf_low: float
    conf_high: float
    conditional_std_error: float
    conditional_low: float
    conditional_high: float


class ObservedTerm(NamedTuple):
    """An observed term that serves as a benchmark."""

    name: str
    strength: Confounder
    axes: Array  # (basis vectors, columns): what the term adds to the other regressors


def _columns_of(effect: IndexEffect, sample: Sample) -> set[int]:
    """The sample's columns whose coefficients make up an effect."""
    weights = sample.layout.as_columns(effect.weights)
    if sample.layout.rewriting is not None:  # weights that cancel leave a rounding error
        sizes = np.abs(sample.layout.rewriting.combinations) @ np.abs(effect.weights)
        weights = np.where(np.abs(weights) > _CANCELLED * sizes, weights, 0)
    return set(np.flatnonzero(weights).tolist())


class OlsCoefficient:
    """An effect in the OLS version of a linear fit.

    An average effect is the regressor's coefficient after its moderators are centred, so the same
    identities apply. As in that regression, the moderators' means count as given.
    """

    def __init__(self, fitted: FittedModel, effect: IndexEffect, alpha: float) -> None:
        sample = fitted.design.sample
        estimate = fitted.estimate
        self.fitted = fitted
        self.effect = effect
        self.alpha = alpha
        self.name = effect.term
        self.columns = _columns_of(effect, sample)
        self._sample = sample
        self._ols = estimate.without_correction if estimate.method.corrects else estimate
        self._df = self._ols.df_resid
        self.value = effect.value(self._ols.params)
        #: The effect as a combination of the coefficients of the orthonormal basis.
        self._direction = effect.weights @ sample.basis.to_regressors
        self._variance = float(sample.cells.weighted(self._ols.residuals**2).mean())  # of u
        if effect.weights[sample.terms_without_variance].any():
            raise InputError(f"{self.name!r} has no standard error under this covariance.")
        if self._df < 2 or not self._variance > 1e-24 * np.square(sample.cells.y).mean():
            raise InputError("OLS fits the outcome exactly, so there is no error to confound.")
        self.scale = sqrt(self._variance * (self._direction @ self._direction))  # s

        # The influence of each observation on the coefficient and on s. The squares of u and e are
        # scaled to a mean of 1.
        self._u_squared = self._ols.residuals**2 / self._variance
        self._e_squared = self._squared_residual(self._direction)
        self._influence_on_value = (
            self._direction @ self._ols.bread @ scores_by_row(self._ols, generated=False)
        )
        n = len(self._influence_on_value)
        self._influence_on_scale = self.scale * (self._u_squared - self._e_squared) / (2 * n)

        # The covariance of the coefficient and s, rescaled to the fit's kind of standard error.
        covariance = self._covariance(self._influence_on_value, self._influence_on_scale)
        sandwich_std_error = sqrt(covariance[0, 0])
        self.std_error = self._std_error(sandwich_std_error)
        self._rescaling = self.std_error / sandwich_std_error
        factors = np.array([self._rescaling, 1])
        self._joint_covariance = covariance * np.outer(factors, factors)

        # The long regression includes the confounder, so it has one degree of freedom less.
        degrees: list[float]
        if fitted.inference.cov == "classical":
            degrees = [self._df, self._df - 1]
        else:
            degrees = [sample_degrees(sample.cells)] * 2
        self._critical, self._long_critical = critical_value(alpha, np.array(degrees)).tolist()

    def _std_error(self, sandwich: float) -> float:
        """The standard error of the OLS estimate, of the same kind as those of the fit."""
        fitted = self.fitted
        if fitted.inference.cov == "classical":
            return self.scale / sqrt(self._df)
        if not fitted.estimate.method.corrects and not fitted.inference.estimates_only:
            return self.effect.std_error(fitted.covariance)
        if self._sample.cells.crossed is not None or fitted.draws_blocks:
            # The adjustment of a two-way covariance and the bootstrap need all the coefficients.
            return self.effect.std_error(fitted.uncorrected.covariance)
        return sandwich

    def _squared_residual(self, direction: Array) -> Array:
        """The square of a combination of the basis by sorted row, scaled to a mean of 1."""
        values = direction @ self._sample.basis.vectors[: len(direction)]
        return self._sample.cells.expand(values**2 / (direction @ direction))

    def _covariance(self, *influences: Array) -> Array:
        """The covariance of the statistics on which the observations have these influences."""
        return summed_squares(self._sample, by_psu(self._sample, np.array(influences)))[0]

    def _interval(self, bias: float, std_error: float, critical: float) -> Adjusted:
        estimate = self.value - bias
        half_width = critical * std_error
        return Adjusted(estimate, std_error, estimate - half_width, estimate + half_width)

    @property
    def towards_zero(self) -> float:
        """The sign of a bias whose removal moves the estimate towards zero."""
        return 1.0 if self.value >= 0 else -1.0

    @property
    def robustness_values(self) -> tuple[float, float]:
        """The partial R² that make the estimate zero, and that make it insignificant.

        Let f be the estimate in units of s, and f* the smallest f that is significant. A confounder
        usually has the same R² for the regressor and the outcome. But if f > 1/f*, one that
        explains less of the outcome does more harm to significance, because it leaves a larger
        standard error.
        """
        margin = self._critical * self.std_error * sqrt(self._df / (self._df - 1))
        f = abs(self.value) / self.scale
        critical_f = margin / self.scale
        if f > critical_f and f * critical_f > 1:
            return equal_r2(f), (f**2 - critical_f**2) / (1 + f**2)
        return equal_r2(f), equal_r2(f - critical_f)

    def without_bias(self, factor: float) -> Adjusted:
        """Subtract a bias of `factor`·s, where the factor is known."""
        (value_variance, covariance), (_, scale_variance) = self._joint_covariance.tolist()
        variance = value_variance - 2 * factor * covariance + factor**2 * scale_variance
        return self._interval(factor * self.scale, sqrt(max(variance, 0)), self._critical)

    def adjusted(self, confounder: Confounder, sign: float) -> Bound:
        """Subtract the bias of a confounder with known R²."""
        delta_std_error = self.without_bias(sign * confounder.bias_factor).std_error
        return self._bound(confounder, sign, delta_std_error)

    def _bound(self, confounder: Confounder, sign: float, delta_std_error: float) -> Bound:
        """Our interval, with the larger of the two standard errors, and Cinelli and Hazlett's."""
        ratio = (1 - confounder.r2_outcome) / (1 - confounder.r2_regressor)
        conditional = self.std_error * sqrt(ratio * self._df / (self._df - 1))
        bias = sign * self.scale * confounder.bias_factor
        ours = self._interval(bias, max(delta_std_error, conditional), self._long_critical)
        theirs = self._interval(bias, conditional, self._long_critical)
        return Bound(*ours, theirs.std_error, theirs.conf_low, theirs.conf_high)

    def covariate(self, name: str, columns: Sequence[int]) -> ObservedTerm:
        """The partial R² of some columns together.

        The rows of `to_columns` span, in the basis, what those columns add to the others. So
        both R² follow from a projection on these rows, without a further regression.
        """
        basis = self._sample.basis
        rows = basis.to_columns[list(columns)].T
        if len(columns) == 1:
            axes = rows / np.linalg.norm(rows)
        else:
            axes, _ = np.linalg.qr(rows)
        direction = self._direction
        r2_regressor = np.square(direction @ axes).sum() / (direction @ direction)
        explained = np.square(basis.ols @ axes).sum()
        r2_outcome = explained / (explained + self._variance)
        return ObservedTerm(name, Confounder(float(r2_regressor), float(r2_outcome)), axes)

    def all_covariates(self) -> Iterator[ObservedTerm]:
        """Each exogenous term other than the intercept, with a category's dummies together."""
        layout = self._sample.layout
        terms: dict[str, list[int]] = {}
        for j in layout.exogenous:
            is_intercept = not self.fitted.design.sources[j]
            if not is_intercept and j not in self.columns:
                name = layout.categories.get(j, layout.names[j])
                terms.setdefault(name, []).append(j)
        return (self.covariate(name, columns) for name, columns in terms.items())

    def bounded_by(self, covariate: ObservedTerm, k: float) -> tuple[Confounder, Bound]:
        """The confounder that is `k` times as strong as a covariate, and the adjusted estimate."""
        observed = covariate.strength
        sign = self.towards_zero
        if k >= observed.strongest_multiple or observed.times(k).r2_outcome > 1:
            raise InputError(
                f"strength={k:g} is impossible for {covariate.name!r}: such a confounder would "
                "explain more than all the remaining variance of the regressor or of the outcome. "
                f"The largest possible strength is about {observed.largest_possible():.3g}."
            )
        confounder = observed.times(k)

        # The delta method. The bias depends on s, and on each of the covariate's two R².
        influence_on_bias = confounder.bias_factor * self._influence_on_scale
        r2_influences = self._r2_influences(covariate)
        for field, r2, influence_on_r2 in zip(
            observed._fields, observed, r2_influences, strict=True
        ):
            if r2 > 1e-20:
                weaker = observed._replace(**{field: r2 * (1 - _STEP)})
                derivative = (confounder.bias_factor - weaker.times(k).bias_factor) / (r2 * _STEP)
                influence_on_bias += self.scale * derivative * influence_on_r2
        influence = self._rescaling * self._influence_on_value - sign * influence_on_bias
        std_error = sqrt(self._covariance(influence).item())
        return confounder, self._bound(confounder, sign, std_error)

    def _r2_influences(self, covariate: ObservedTerm) -> tuple[Array, Array]:
        """The influence of each observation on the covariate's two partial R².

        Each R² is one minus a ratio of two residual variances. An observation's influence on a
        residual variance is its squared residual, less that variance.
        """
        r2_regressor, r2_outcome = covariate.strength
        axes = covariate.axes
        sample = self._sample
        # The squares of e and u in the short regressions, which omit the covariate.
        short_e_squared = self._squared_residual(self._direction - axes @ (self._direction @ axes))
        explained = axes @ (sample.basis.ols @ axes) @ sample.basis.vectors[: len(axes)]
        short_u_squared = (self._ols.residuals + sample.cells.expand(explained)) ** 2
        short_u_squared *= (1 - r2_outcome) / self._variance
        n = sample.cells.n
        on_r2_regressor = (1 - r2_regressor) * (short_e_squared - self._e_squared) / n
        on_r2_outcome = (1 - r2_outcome) * (short_u_squared - self._u_squared) / n
        return on_r2_regressor, on_r2_outcome

    @cached_property
    def implied_factor(self) -> float:
        """The bias that the fit's correction removes, in units of s; NaN if it has none."""
        if self.columns <= set(self._sample.layout.exogenous):
            return np.nan
        return (self.value - self.effect.value(self.fitted.estimate.params)) / self.scale
