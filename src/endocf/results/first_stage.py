"""The first stage as users see it."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from endocf.engine.method import UsesSmoothing
from endocf.inference.fitted import FittedModel
from endocf.kernels.arrays import Array


@dataclass(frozen=True)
class FirstStage:
    """The regression of one endogenous regressor on the exogenous ones and any instruments.

    Attributes
    ----------
    params, resid : Series
        From least squares, whatever `kind` is.
    rsquared, rsquared_adj : float
        After removing any absorbed effects.
    control : Series
        The generated regressor. Only a linear first stage makes it from `resid`.
    strength : float
        F statistic for the identification of the effect; `fit` warns when it is low. With powers or
        interactions it is for the average effect. It allows for the fit's weights, clusters and
        serial correlation.
    instrument_f : float
        Robust F statistic of the instruments, generated ones included; NaN without any.
    bandwidths : Series
        The bandwidths of a method that smooths; otherwise empty.
    kind : str or None
        The choice of ``first_stage``, if the method has one.
    """

    params: pd.Series
    resid: pd.Series
    rsquared: float
    rsquared_adj: float
    control: pd.Series
    strength: float
    instrument_f: float
    bandwidths: pd.Series
    kind: str | None


def first_stages(
    fitted: FittedModel, by_row: Callable[[Array], pd.Series]
) -> dict[str, FirstStage]:
    """Collect each regressor's first stage. `by_row` gives sorted rows the data's own index."""
    names = fitted.design.sample.layout.endogenous_names
    return {name: _first_stage(fitted, which, by_row) for which, name in enumerate(names)}


def _first_stage(
    fitted: FittedModel, which: int, by_row: Callable[[Array], pd.Series]
) -> FirstStage:
    estimate = fitted.estimate
    sample = fitted.design.sample
    basis, cells = sample.basis, sample.cells
    controls = estimate.control_functions
    params, residual = controls.stage(which)

    # Without a constant, the R² is uncentred.
    regressor = basis.endogenous[which]
    if basis.spans_constant:
        regressor = regressor - basis.mean(regressor)
    unexplained = float(basis.mean(residual**2) / basis.mean(regressor**2))
    total_degrees = cells.n - sample.absorbed
    if basis.spans_constant and not sample.absorbed:  # absorbed effects include the constant
        total_degrees -= 1
    residual_degrees = cells.n - sample.absorbed - len(params)

    control = residual if estimate.method.instrumental else estimate.control(which)
    bandwidths = controls.bandwidths(which) if isinstance(controls, UsesSmoothing) else {}
    return FirstStage(
        params=pd.Series(params, dtype=float),
        resid=by_row(cells.expand(residual)),
        rsquared=1 - unexplained,
        rsquared_adj=1 - unexplained * (total_degrees / residual_degrees),
        control=by_row(cells.expand(control)),
        strength=fitted.strength[sample.layout.endogenous_names[which]],
        instrument_f=fitted.instrument_f(which),
        bandwidths=pd.Series(bandwidths, dtype=float),
        kind=estimate.first_stages[which] if estimate.first_stages else None,
    )
