"""A control function that the user writes: `fit(..., method=function)`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from endocf.engine.basis import Basis
from endocf.engine.draws import Draws
from endocf.engine.method import (
    ControlFunctions,
    HasStageError,
    Method,
    StageError,
    require_intercept,
)
from endocf.engine.regression import second_step
from endocf.engine.scores import RankRule
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.kernels.arrays import Array
from endocf.methods import function_name

# If another order of the observations changes the control function by this share of its variance,
# `fit` warns about the function, or refuses it. Breaking a few ties by position changes far less.
_UNSTABLE = 1e-3
_UNUSABLE = 0.25
# The scale of a control function is at least this share of its mean. Otherwise the rounding error
# in a function that is nearly constant would count as variation.
_SHARE_OF_MEAN = 0.01


class UserFunction(ControlFunctions, HasStageError):
    """Calls `function(z, x)` for each endogenous regressor, in the sample and in every draw.

    The function sees one row for each observation, so a row that is drawn twice appears twice.
    Observations with equal z and x get the mean of their values. That matters only if the function
    breaks ties by position.
    """

    def __init__(self, basis: Basis, rank_rule: RankRule, function: Callable[..., Any]) -> None:
        super().__init__(basis, rank_rule)
        require_intercept(basis)
        self.function = function
        self.name = function_name(function)
        self.notes.append(
            f"The control function comes from the user's function {self.name}. Its assumptions "
            "are not known to endocf, and the thresholds of the checks were set for npCF. Test its "
            "bias and coverage with endocf.simulate."
        )
        #: The size of each control function in the sample. All draws use the same.
        self.scales: Array = np.empty(len(self.names))
        rows = self._rows(basis.weight)
        for which in range(len(self.names)):
            values = self._call(which, rows, in_draw=False)
            self._check_order(which, rows, values)
            self.scales[which] = _scale(values)

    def build(self, draws: Draws, out: Array, workspace: None) -> None:
        for weight, controls in zip(draws.weight, out, strict=True):
            rows = self._rows(weight)
            for which, control in enumerate(controls):
                sums = np.bincount(rows, self._call(which, rows, in_draw=True), len(weight))
                control[:] = sums / np.maximum(weight, 1)

    def fit_draws(self, draws: Draws, controls: Array, workspace: Any, coefficients: Array) -> None:
        """Solve with control functions of about unit variance, and return to the user's units.

        The second step's test of collinearity assumes that size, which normal scores have. A user's
        function can have any units.
        """
        self.build(draws, controls, workspace)
        scales = self.scales[:, None]
        second_step(self.regressors, controls / scales, draws, coefficients)
        n_regressors, n_terms = len(self.regressors), coefficients.shape[1]
        coefficients[:, n_regressors:] /= self.scales
        # `products` now contains the Cholesky factor of W'W, which has a row for each variable.
        draws.products[:, n_regressors:n_terms, :n_terms] *= scales

    def error(self, which: int, control: Array) -> StageError:
        return StageError(control, np.ones((1, len(control))))

    @staticmethod
    def _rows(weight: Array) -> Array:
        """The cell of each observation."""
        return np.repeat(np.arange(len(weight)), np.rint(weight).astype(np.intp))

    def _check_order(self, which: int, rows: Array, values: Array) -> None:
        """Check that the function depends on z and x alone, and not on the order of the rows."""
        term = self.basis.layout.endogenous_names[which]
        order = np.random.default_rng(0).permutation(len(rows))
        shuffled = self._call(which, rows[order], in_draw=False)
        if np.ptp(values) == 0:
            raise InputError(f"The function {self.name} returned a constant for {term!r}.")
        change = np.mean(np.square(values[order] - shuffled)) / values.var()
        text = (
            f"The function {self.name} gives other values for {term!r} if the observations come in "
            f"another order: the mean squared change is {change:.1%} of their variance. The "
            "bootstrap reorders and repeats observations, so the function must use only z and x, "
            "with no lags, random numbers or outside columns. Tied values should share one rank."
        )
        if change > _UNUSABLE:
            raise InputError(text)
        if change > _UNSTABLE:
            self.findings.append(Finding("unstable_function", text, term=term))

    def _call(self, which: int, rows: Array, *, in_draw: bool) -> Array:
        """The function's checked values for these cells. It gets copies, which it may change."""
        basis = self.basis
        x = np.ascontiguousarray(basis.values.take(basis.layout.exogenous, axis=0).T[rows])
        place = f"for {basis.layout.endogenous_names[which]!r}"
        if in_draw:
            place += " in a bootstrap draw, where observations repeat"
        try:
            returned = self.function(basis.endogenous[which][rows], x)
        except Exception as exception:
            singular = isinstance(exception, np.linalg.LinAlgError)
            if in_draw and singular and np.linalg.matrix_rank(x) < x.shape[1]:
                return np.zeros(len(rows))  # the draw lacks a category, and is counted as failed
            raise InputError(
                f"The function {self.name} failed {place}: {type(exception).__name__}: {exception}"
            ) from exception
        return _checked_values(returned, len(rows), f"The function {self.name}", place)


def _scale(values: Array) -> float:
    """A power of two near the standard deviation. Division by it causes no rounding error."""
    size = max(values.std(dtype=float), _SHARE_OF_MEAN * abs(values.mean(dtype=float)))
    exponent = np.frexp(size)[1]
    return float(np.ldexp(1.0, exponent))


def _checked_values(returned: Any, n: int, subject: str, place: str) -> Array:
    """What the function returned, as n finite numbers."""
    try:
        values = np.asarray(returned)
        if values.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        kind = getattr(returned, "dtype", type(returned).__name__)
        raise InputError(f"{subject} must return real numbers, but returned {kind}.") from None
    if values.shape not in ((n,), (n, 1)):
        raise InputError(
            f"{subject} must return one value for each observation, in the shape ({n},), but "
            f"returned the shape {values.shape} {place}."
        )
    values = np.where(np.ma.getmask(returned), np.nan, values).ravel()
    n_invalid = int((~np.isfinite(values)).sum())
    if n_invalid:
        message = f"{subject} returned {n_invalid:,} missing or infinite value(s) {place}."
        if np.isinf(values).any():
            message += " The normal quantile of 1 is infinite, so divide ranks by n + 1."
        raise InputError(message)
    return values


METHOD = Method(
    "Custom",
    UserFunction,
    options=("family",),
    user_defined=True,
    about="which adds a control function of our own to the regression",
)
