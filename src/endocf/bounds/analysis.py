"""The effect as a function of the share of the bias that the correction removes. This is ours.

A method's own interval assumes that its correction removes all of the uncorrected estimate's bias.
If it removes a share k, the effect is

    θ(k) = uncorrected + (corrected - uncorrected) / k.

The bounds are the union of the Wald intervals of θ(k) over a range of k. θ is linear in 1/k and its
standard error is convex in 1/k, so the ends of the union belong to the ends of the range.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from endocf.bounds.benchmarks import benchmarks
from endocf.bounds.bend import explaining_bend
from endocf.effects.focal import COEFFICIENT, focal_effect
from endocf.effects.paired import pair
from endocf.errors import InputError
from endocf.inference.degrees import critical_value
from endocf.inference.fitted import Fitted
from endocf.kernels.arrays import Array

DEFAULT_RANGE = 1 / 3, 3


def checked_range(removed: Any) -> tuple[float, float]:
    listed = isinstance(removed, Sequence) or (isinstance(removed, np.ndarray) and removed.ndim)
    ends = list(removed) if listed else []
    numbers = all(isinstance(end, Real) and not isinstance(end, bool) for end in ends)
    if not (len(ends) == 2 and numbers and 0 < ends[0] <= ends[1] < np.inf):
        raise InputError(
            "removed must be a range (low, high) of finite shares with 0 < low <= high, such as "
            f"(1/3, 3); got {removed!r}."
        )
    return float(ends[0]), float(ends[1])


def why_no_bounds(fitted: Fitted) -> str:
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
        fitted: Fitted,
        which: int,
        removed: tuple[float, float] = DEFAULT_RANGE,
        hidden: Sequence[str] = (),
        alpha: float = 0.05,
    ) -> None:
        if reason := why_no_bounds(fitted):
            raise InputError(reason)
        self.fitted, self.removed, self.alpha = fitted, removed, alpha
        self.effect = effect = focal_effect(fitted.design, which, on_outcome=True)
        if np.isnan(variance := fitted.covariance[effect.column, effect.column]):
            raise InputError(f"{effect.term!r} has no standard error, so it has no bounds.")
        self.benchmarks = [*benchmarks(fitted, effect.change, hidden)]
        self.paired = pair(fitted.estimate, effect.change, fitted.inference, fitted.draws)
        if effect.measure == COEFFICIENT:  # the same, unless two-way clusters needed a repair
            self.paired = self.paired.with_corrected_std_error(np.sqrt(variance))
        degrees = fitted.degrees(effect.gradient(fitted.estimate))
        self.critical = float(critical_value(alpha, degrees)[0])
        self.bend = explaining_bend(fitted.estimate, effect)

    def intervals(self, shares: Array | Sequence[float]) -> pd.DataFrame:
        """θ(k) with its standard error and its Wald interval, for each share k."""
        value, std_error = self.paired.combination(1 / np.asarray(shares))
        half = self.critical * std_error
        ends = {"conf_low": value - half, "conf_high": value + half}
        return pd.DataFrame({"removed": shares, "estimate": value, "std_error": std_error, **ends})

    @property
    def limits(self) -> tuple[float, float]:
        ends = self.intervals(self.removed)
        return float(ends["conf_low"].min()), float(ends["conf_high"].max())

    @property
    def breakdown(self) -> float | None:
        """The k nearest to 1 whose interval holds zero: a root in 1/k of θ² = critical²·Var θ."""
        value, std_error = self.paired.combination(1.0)
        if abs(value) <= self.critical * std_error:
            return 1.0
        to_parts = np.array([[1, 0], [-1, 1]])  # the uncorrected estimate, and the correction
        parts = to_parts @ self.paired.values
        covariance = to_parts @ self.paired.covariance @ to_parts.T
        form = np.outer(parts, parts) - self.critical**2 * covariance
        roots = np.roots([form[1, 1], 2 * form[0, 1], form[0, 0]])
        shares = [1 / float(root.real) for root in roots if not root.imag and root.real > 0]
        return min(shares, key=lambda share: abs(np.log(share)), default=None)

    @property
    def direction_is_clear(self) -> bool:
        """Whether the correction differs significantly from zero."""
        correction, std_error = self.paired.correction
        return bool(abs(correction) > self.critical * std_error)
