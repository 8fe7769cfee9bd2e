"""Estimate the focal effect of formula/focal_effect.py, with and without the correction."""

from typing import NamedTuple

import numpy as np

from endocf.engine.estimate import PointEstimate
from endocf.errors import InputError
from endocf.formula.changes import Change
from endocf.formula.focal_effect import FocalEffect
from endocf.inference.analytic import summed_squares
from endocf.inference.covariance import Inference
from endocf.inference.fitted import FittedModel
from endocf.inference.wald import critical_value
from endocf.kernels.arrays import Array
from endocf.margins.marginal_effects import MarginalEffects, separate_variances


def effect_in(fitted: FittedModel, effect: FocalEffect) -> dict[str, float]:
    """The effect's ``estimate``, ``std_error``, ``conf_low`` and ``conf_high`` (95%)."""
    estimate = fitted.estimate
    if effect.of_coefficients is not None:
        value = effect.of_coefficients.value(estimate.params)
        std_error = effect.of_coefficients.std_error(fitted.covariance)
    else:
        effects = MarginalEffects(estimate, [effect.change])
        value = effects.values[0]
        std_error = effects.std_errors(fitted.inference, fitted.covariance, fitted.draws)[0]
    degrees = fitted.degrees(gradient_of(estimate, effect))
    half_width = std_error * critical_value(0.05, degrees)[0]
    return {
        "estimate": value,
        "std_error": std_error,
        "conf_low": value - half_width,
        "conf_high": value + half_width,
    }


def gradient_of(estimate: PointEstimate, effect: FocalEffect) -> Array:
    """The effect's gradient in the coefficients, as (1, coefficients)."""
    if effect.of_coefficients is not None:
        weights = effect.of_coefficients.weights
        return np.pad(weights, (0, len(estimate.params) - len(weights)))[None]
    return MarginalEffects(estimate, [effect.change]).gradient


class Paired(NamedTuple):
    """The uncorrected and the corrected estimate of an effect, and their covariance."""

    values: Array  # (2,)
    covariance: Array  # (2, 2)

    @property
    def correction(self) -> tuple[float, float]:
        """The corrected estimate less the uncorrected one, and its standard error."""
        contrast = np.array([-1, 1])
        variance = contrast @ self.covariance @ contrast
        return contrast @ self.values, np.sqrt(max(variance, 0))

    def combination(self, weight: Array | float) -> tuple[Array, Array]:
        """The estimate (1 - weight)·uncorrected + weight·corrected, and its standard error."""
        weights = np.array([1 - np.asarray(weight), weight])
        variance = np.einsum("i...,ij,j...->...", weights, self.covariance, weights)
        return self.values @ weights, np.sqrt(np.maximum(variance, 0))

    def with_corrected_std_error(self, std_error: float) -> "Paired":
        """A copy with a new standard error of the corrected estimate, and the same correlation."""
        scale = np.array([1, std_error / np.sqrt(self.covariance[1, 1])])
        return Paired(self.values, self.covariance * np.outer(scale, scale))


def pair(
    estimate: PointEstimate, change: Change, inference: Inference, draws: Array | None
) -> Paired:
    """Refit without the correction, and compare the average effects of one `change`.

    The covariance comes from fitting both to the same bootstrap draws, or from the two estimates'
    influence functions. `draws` are those of `estimate`, if they have been made already.
    """
    uncorrected = MarginalEffects(estimate.without_correction, [change])
    corrected = MarginalEffects(estimate, [change])
    if inference.cov == "bootstrap":
        drawn = np.hstack(
            [uncorrected.in_draws(inference, None), corrected.in_draws(inference, draws)]
        )
        complete = drawn[~np.isnan(drawn).any(axis=1)]
        if len(complete) < 2:
            raise InputError("Too few bootstrap draws could be fitted. Use cov='analytic'.")
        std_errors = np.nanstd(drawn, axis=0, ddof=1)
        joint = np.cov(complete.T)
    else:
        influences = np.vstack([uncorrected.influence(), corrected.influence()])
        std_errors = np.sqrt(separate_variances(estimate.sample, influences))
        joint = summed_squares(estimate.sample, influences)[0]
    # Failed draws and the repair of two-way clusters must not change either standard error.
    scale = std_errors / np.sqrt(np.diag(joint))
    values = np.concatenate([uncorrected.values, corrected.values])
    return Paired(values, joint * np.outer(scale, scale))
