"""The F statistic for the identification of an effect by a control function.

By the paper's Remark 2 the estimator is IV. Its internal instrument v is the part of z that the
other regressors and the control functions do not explain. F is that instrument's first-stage
statistic,

    F = m R² / (1 - R²).

R² is the share of z's variation, net of the other regressors, that the control functions leave.
With independent and equally weighted observations, m is the residual degrees of freedom. The
adjustments of m for weights and dependence are ours.
"""

import numpy as np

from endocf.engine.cells import Cells
from endocf.engine.estimate import PointEstimate
from endocf.inference.analytic import variance
from endocf.kernels.arrays import Array


def first_stage_f(estimate: PointEstimate, effects: Array | None = None) -> Array:
    """F for each effect. `effects` is (effects, regressors), and combines their coefficients.

    By default the effects are the coefficients of the endogenous regressors.
    """
    sample, cells = estimate.sample, estimate.sample.cells
    to_terms = estimate.regression.to_terms
    if effects is None:
        on_basis = to_terms[list(sample.layout.endogenous)]
    else:
        on_basis = effects @ to_terms[: effects.shape[1]]

    # R² is the ratio of an effect's classical variances without and with the control functions.
    solved = on_basis @ estimate.inverse_gram
    with_controls = np.einsum("ij,ij->i", solved, on_basis)
    without_controls = (on_basis**2).sum(axis=1) / cells.n

    observations = np.full(len(on_basis), float(estimate.df_resid))  # m in the formula
    if cells.dependent:
        instruments = cells.expand(solved @ estimate.regressors)
        design_effects = np.array([design_effect(cells, instrument) for instrument in instruments])
        observations = np.minimum(observations, cells.n / design_effects)
    observations *= sample.basis.effective_n / cells.n
    with np.errstate(divide="ignore"):
        return observations * without_controls / np.maximum(with_controls - without_controls, 0)


def design_effect(cells: Cells, instrument: Array) -> float:
    """How many observations are worth one independent one, given the instrument by sorted row.

    This is the variance of a sum under the sample's clusters or serial correlation, divided by its
    variance under independence. We take the larger of the values for v and for the centred v².
    Fixed effects make v sum to zero in each unit, so there only its square shows the dependence.
    """
    square = instrument**2
    largest = 1.0
    for summand in (instrument, square - cells.weighted(square).mean()):
        contributions = cells.weighted(summand)
        if_independent = contributions @ contributions
        if if_independent != 0:
            if_dependent, _ = variance(cells, contributions[None])
            largest = max(largest, if_dependent.item() / if_independent)
    return largest
