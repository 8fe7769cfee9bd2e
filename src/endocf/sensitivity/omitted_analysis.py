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
        a, b = self
        h = k * a**2 / ((1 - k * a) * (1 - a))
        return Confounder(k * a / (1 - a), (sqrt(k) + sqrt(h)) ** 2 / (1 - h) * b / (1 - b))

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
        return float(brentq(excess, 0, most)) if excess(most) > 0 else inf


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
        self.fitted, self.effect, self.alpha = fitted, effect, alpha
        self._sample = sample = fitted.design.sample
        self.columns = _columns_of(effect, sample)
        corrects = fitted.estimate.method.corrects
        self._ols = fitted.estimate.without_correction if corrects else fitted.estimate
        self.name, self.value = effect.term, effect.value(self._ols.params)
        classical, self._df = fitted.inference.cov == "classical", self._ols.df_resid
        self._row = effect.weights @ sample.basis.to_regressors
        self._variance = float(sample.cells.weighted(self._ols.residuals**2).mean())
        if effect.weights[sample.terms_without_variance].any():
            raise InputError(f"{self.name!r} has no standard error under this covariance.")
        if self._df < 2 or not self._variance > 1e-24 * np.square(sample.cells.y).mean():
            raise InputError("OLS fits the outcome exactly, so there is no error to confound.")
        self.scale = sqrt(self._variance * (self._row @ self._row))  # s

        self._u2 = self._ols.residuals**2 / self._variance
        self._e2 = self._squared_residual(self._row)
        scores = self._row @ self._ols.bread @ scores_by_row(self._ols, generated=False)
        #: The influence of each observation on the coefficient, and on s.
        self._influence = np.array([scores, self.scale * (self._u2 - self._e2) / (2 * len(scores))])
        covariance = self._covariance(self._influence)
        self.std_error = sqrt(covariance[0, 0])
        if classical:
            self.std_error = self.scale / sqrt(self._df)
        elif not (corrects or fitted.inference.estimates_only):
            self.std_error = effect.std_error(fitted.covariance)
        elif sample.cells.crossed is not None or fitted.draws_blocks:
            # The repair of a two-way covariance and the bootstrap need all the coefficients.
            self.std_error = effect.std_error(fitted.uncorrected.covariance)
        self._rescale = np.array([self.std_error / sqrt(covariance[0, 0]), 1])
        self._joint = covariance * np.outer(self._rescale, self._rescale)
        # The regression that includes the confounder has one degree of freedom less.
        degrees = [self._df, self._df - 1] if classical else [sample_degrees(sample.cells)] * 2
        self._critical, self._long_critical = critical_value(alpha, np.array(degrees)).tolist()

    def _squared_residual(self, direction: Array) -> Array:
        """The square of a combination of the basis by sorted row, scaled to a mean of 1."""
        values = direction @ self._sample.basis.vectors[: len(direction)]
        return self._sample.cells.expand(values**2 / (direction @ direction))

    def _covariance(self, influence: Array) -> Array:
        return summed_squares(self._sample, by_psu(self._sample, influence.copy()))[0]

    def _interval(self, bias: float, std_error: float, critical: float) -> Adjusted:
        estimate, half = self.value - bias, critical * std_error
        return Adjusted(estimate, std_error, estimate - half, estimate + half)

    @property
    def towards_zero(self) -> float:
        """The sign of a bias whose removal moves the estimate towards zero."""
        return 1.0 if self.value >= 0 else -1.0

    @property
    def robustness_values(self) -> tuple[float, float]:
        """The partial R² that make the estimate zero, and that make it insignificant.

        Both R² are usually equal. If f > 1/f*, a confounder that explains less of the outcome does
        more harm to significance, because it leaves a larger standard error.
        """
        margin = self._critical * self.std_error * sqrt(self._df / (self._df - 1))
        f, critical_f = abs(self.value) / self.scale, margin / self.scale
        if f > critical_f and f * critical_f > 1:
            return equal_r2(f), (f**2 - critical_f**2) / (1 + f**2)
        return equal_r2(f), equal_r2(f - critical_f)

    def without_bias(self, factor: float) -> Adjusted:
        """Subtract a bias of `factor`·s, where the factor is known."""
        (own, cross), (_, of_scale) = self._joint.tolist()
        variance = own - 2 * factor * cross + factor**2 * of_scale
        return self._interval(factor * self.scale, sqrt(max(variance, 0)), self._critical)

    def adjusted(self, confounder: Confounder, sign: float) -> Bound:
        """Subtract the bias of a confounder with known R²."""
        return self._bound(
            confounder, sign, self.without_bias(sign * confounder.bias_factor).std_error
        )

    def _bound(self, confounder: Confounder, sign: float, delta_method: float) -> Bound:
        ratio = (1 - confounder.r2_outcome) / (1 - confounder.r2_regressor)
        conditional = self.std_error * sqrt(ratio * self._df / (self._df - 1))
        bias = sign * self.scale * confounder.bias_factor
        ours, theirs = (
            self._interval(bias, each, self._long_critical)
            for each in (max(delta_method, conditional), conditional)
        )
        return Bound(*ours, *theirs[1:])

    def covariate(self, name: str, columns: Sequence[int]) -> ObservedTerm:
        """The partial R² of some columns together.

        The rows of `to_columns` span, in the basis, what those columns add to the others. So
        both R² follow from a projection on these rows, without a further regression.
        """
        basis = self._sample.basis
        rows = basis.to_columns[list(columns)].T
        axes = rows / np.linalg.norm(rows) if len(columns) == 1 else np.linalg.qr(rows)[0]
        r2_regressor = np.square(self._row @ axes).sum() / (self._row @ self._row)
        explained = np.square(basis.ols @ axes).sum()
        r2_outcome = explained / (explained + self._variance)
        return ObservedTerm(name, Confounder(float(r2_regressor), float(r2_outcome)), axes)

    def all_covariates(self) -> Iterator[ObservedTerm]:
        """Each exogenous term other than the intercept, with a category's dummies together."""
        layout, terms = self._sample.layout, dict[str, list[int]]()
        for j in layout.exogenous:
            if self.fitted.design.sources[j] and j not in self.columns:
                terms.setdefault(layout.categories.get(j, layout.names[j]), []).append(j)
        return (self.covariate(name, columns) for name, columns in terms.items())

    def bounded_by(self, covariate: ObservedTerm, k: float) -> tuple[Confounder, Bound]:
        """The confounder that is `k` times as strong as a covariate, and the adjusted estimate."""
        own, sign = covariate.strength, self.towards_zero
        if k >= own.strongest_multiple or own.times(k).r2_outcome > 1:
            raise InputError(
                f"strength={k:g} is impossible for {covariate.name!r}: such a confounder would "
                "explain more than all the remaining variance of the regressor or of the outcome. "
                f"The largest possible strength is about {own.largest_possible():.3g}."
            )
        confounder = own.times(k)
        of_bias = confounder.bias_factor * self._influence[1]
        for which, change in enumerate(self._r2_influences(covariate)):
            if own[which] > 1e-20:
                lower = own._replace(**{own._fields[which]: own[which] * (1 - _STEP)})
                slope = (confounder.bias_factor - lower.times(k).bias_factor) / (own[which] * _STEP)
                of_bias += self.scale * slope * change
        influence = self._rescale[0] * self._influence[0] - sign * of_bias
        std_error = sqrt(self._covariance(influence[None]).item())
        return confounder, self._bound(confounder, sign, std_error)

    def _r2_influences(self, covariate: ObservedTerm) -> tuple[Array, Array]:
        """The influence of each observation on the covariate's two partial R².

        Each R² is one minus a ratio of two residual variances. An observation's influence on a
        residual variance is its squared residual, less that variance.
        """
        (a, b), axes, sample = covariate.strength, covariate.axes, self._sample
        short_e2 = self._squared_residual(self._row - axes @ (self._row @ axes))
        explained = axes @ (sample.basis.ols @ axes) @ sample.basis.vectors[: len(axes)]
        short_u2 = (self._ols.residuals + sample.cells.expand(explained)) ** 2
        short_u2 *= (1 - b) / self._variance
        n = sample.cells.n
        return (1 - a) * (short_e2 - self._e2) / n, (1 - b) * (short_u2 - self._u2) / n

    @cached_property
    def implied_factor(self) -> float:
        """The bias that the fit's correction removes, in units of s; NaN if it has none."""
        if self.columns <= set(self._sample.layout.exogenous):
            return np.nan
        return (self.value - self.effect.value(self.fitted.estimate.params)) / self.scale
