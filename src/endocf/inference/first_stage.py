"""The first stage as users see it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from endocf.core.estimate import Estimate
from endocf.inference.hypotheses import instrument_f
from endocf.kernels.arrays import Array


@dataclass(frozen=True)
class FirstStage:
    """The regression of one endogenous regressor on the exogenous ones and any instruments.

    Attributes
    ----------
    params, resid : Series
    rsquared, rsquared_adj : float
    control : Series
        The generated regressor. Only npCF makes it from `resid`.
    strength : float
        F statistic of all that identifies the coefficient; `fit` warns when it is low.
    instrument_f : float
        Robust F statistic of the external instruments; NaN without any.
    """

    params: pd.Series
    resid: pd.Series
    rsquared: float
    rsquared_adj: float
    control: pd.Series
    strength: float
    instrument_f: float


def first_stages(estimate: Estimate, by_row: Callable[[Array], pd.Series]) -> dict[str, FirstStage]:
    """`by_row` labels sorted rows as the data did."""
    sample = estimate.sample
    basis, layout, cells = sample.basis, sample.layout, sample.cells
    names = [layout.names[j] for j in layout.exogenous + layout.instruments]
    residuals, params = basis.residuals, basis.first_stage_params
    stages = {}
    for z, name in enumerate(layout.endogenous_names):
        centred = basis.endogenous[z] - basis.mean(basis.endogenous[z])
        unexplained = float(basis.mean(residuals[z] ** 2) / basis.mean(centred**2))
        stages[name] = FirstStage(
            params=pd.Series(params[z], names),
            resid=by_row(cells.expand(residuals[z])),
            rsquared=1 - unexplained,
            rsquared_adj=1 - unexplained * (cells.n - 1) / (cells.n - len(names)),
            control=by_row(cells.expand(estimate.controls[z])),
            strength=float(estimate.strength[z]),
            instrument_f=instrument_f(sample, z) if layout.instruments else np.nan,
        )
    return stages
