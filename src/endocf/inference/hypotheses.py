"""Tests of exogeneity, instrument strength and over-identification.

The module also sets the first-stage F below which identification counts as weak. The simulations
behind these thresholds are in docs/validation-details.md.
"""

from dataclasses import replace

import numpy as np

from endocf.engine.estimate import PointEstimate, estimate_of
from endocf.engine.layout import Layout
from endocf.engine.method import ConfounderModel, Method
from endocf.engine.sample import Sample
from endocf.inference.analytic import classical_covariance, fitted_exactly, robust_covariance
from endocf.inference.covariance import Inference
from endocf.inference.identification import first_stage_f
from endocf.inference.wald import (
    EXOGENEITY,
    HypothesisTest,
    as_f,
    fewest_independent,
    sample_degrees,
    too_little,
    wald,
)
from endocf.kernels.arrays import Array

#: Threshold for the first-stage F of the internal instrument. The `identification` study derives
#: it: the largest 95th percentile of F among the designs with coverage below 90%, rounded up.
WEAK_IDENTIFICATION = 11

#: The threshold for a control function that is fitted on several functions of the error, each of
#: which adds noise to F. The designs of the `additive_strength` study with coverage below 85% have
#: a smaller F.
WEAK_FITTED_CONTROL = 100

#: First-stage F of external or generated instruments: Staiger and Stock's rule of thumb.
WEAK_INSTRUMENTS = 10


def weak_below(method: Method) -> int:
    """The first-stage F that a fit by this method should reach."""
    if method.instrumental:
        return WEAK_INSTRUMENTS
    if method.confounder_model is ConfounderModel.ADDITIVE:
        return WEAK_FITTED_CONTROL
    return WEAK_IDENTIFICATION


def _wald(
    name: str, params: Array, covariance: Array, tested: list[int], independent: int | None
) -> HypothesisTest:
    """The Wald test that the coefficients in the positions `tested` are zero."""
    return wald(name, params[tested], covariance[np.ix_(tested, tested)], independent)


def exogeneity_test(
    estimate: PointEstimate, robust: bool, which: int | None = None
) -> HypothesisTest:
    """Test ρ = 0 by ρ̂'V⁻¹ρ̂, or by ρ̂/se for one control function.

    V treats the control functions as data, because under the null their estimation does not affect
    the limit of the statistic (the paper's Corollary 3.2). V is classical or `robust`. For 2SLS
    this is the regression form of the Durbin-Wu-Hausman test. `which` restricts the test to one
    endogenous regressor.
    """
    sample = estimate.sample
    if robust or estimate.family.quasi:
        covariance = robust_covariance(estimate, generated=False)
        kind = _robust_label(sample)
        independent = sample.cells.n_independent
        degrees = sample_degrees(sample.cells)
    else:
        covariance = classical_covariance(estimate)
        kind = _classical_label(sample)
        independent = None
        degrees = np.inf

    tested = list(range(sample.layout.n_regressors, estimate.regression.size))
    owners = estimate.control_functions.owners
    if which is not None and owners:  # the residuals of 2SLS are always tested together
        tested = [j for j, owner in zip(tested, owners, strict=True) if owner == which]
    test = _wald(f"Exogeneity ({kind})", estimate.coefficients, covariance, tested, independent)
    test = as_f(test, degrees)
    if test.df > 1:
        return test
    t = float(np.sign(estimate.coefficients[tested[0]]) * np.sqrt(test.statistic))
    distribution = "normal" if np.isinf(degrees) else "t"
    return HypothesisTest(test.name, t, test.pvalue, 1, distribution)


def _robust_label(sample: Sample) -> str:
    """How the name of the exogeneity test describes a robust covariance."""
    cells = sample.cells
    if cells.windows is not None:
        label = cells.windows.estimator
    elif cells.ways:
        label = "cluster-robust"
    else:
        label = "robust"
    shortage = too_little(sample, EXOGENEITY)
    if shortage:
        label += f", unreliable with {shortage}"
    return label


def _classical_label(sample: Sample) -> str:
    """How the name of the exogeneity test describes the classical covariance."""
    cells = sample.cells
    if cells.ways or cells.row_weight is not None:
        return "classical, unreliable under weights or clusters"
    if cells.windows is not None:
        return "classical, unreliable under serial correlation"
    return "classical"


def overidentification_test(
    estimate: PointEstimate, inference: Inference, effects: Array | None = None
) -> HypothesisTest:
    """Add the external instruments to the outcome equation, and test their coefficients.

    The correction keeps that model identified. This is a Wald test with the same kind of covariance
    as the fit. The test is ours. `effects` are those whose identification it needs, as for
    `first_stage_f`.
    """
    layout = estimate.sample.layout
    sample = replace(estimate.sample, layout=layout.with_instruments_as_regressors())
    unrestricted = estimate.refit(sample=sample)
    covariance, draws = inference.run(unrestricted)
    independent = fewest_independent(len(draws), sample.cells.n_independent)
    name = "Over-identification"
    weakest_f = first_stage_f(unrestricted, effects).min()
    if weakest_f < weak_below(estimate.method):  # the test then rejects too often
        name += " (unreliable, as the internal instrument is weak)"
    test = _wald(name, unrestricted.params, covariance, list(layout.instruments), independent)
    return as_f(test, sample_degrees(sample.cells))


def instrument_f(sample: Sample, which: int) -> float:
    """The external instruments' robust first-stage Wald statistic, divided by their number."""
    layout, cells = sample.layout, sample.cells
    columns = layout.exogenous + layout.instruments
    first_stage_layout = Layout(
        names=tuple(layout.names[j] for j in columns),
        exogenous=tuple(range(len(columns))),
        endogenous=(),
    )
    first_stage_cells = replace(
        cells,
        values=cells.values.take(columns, axis=0),
        y=cells.expand(sample.basis.endogenous[which]),
    )
    first_stage = estimate_of(Sample(first_stage_layout, first_stage_cells, sample.panel))

    # An observation that an instrument fits exactly has a zero residual, which hides its variance.
    instruments = first_stage.regressors[len(layout.exogenous) :]
    instrument_leverage = np.square(instruments).sum(axis=0) / cells.n
    if (fitted_exactly(first_stage) & (instrument_leverage > 1e-10)).any():
        return np.nan
    covariance = robust_covariance(first_stage, generated=False)
    tested = list(range(len(layout.exogenous), len(columns)))
    test = _wald("Instruments", first_stage.params, covariance, tested, cells.n_independent)
    return test.statistic / test.df
