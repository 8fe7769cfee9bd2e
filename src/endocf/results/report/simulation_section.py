"""The report's section on `Result.simulate`."""

import math
from collections.abc import Iterator

import pandas as pd

from endocf.display.document import Paragraph, Part
from endocf.display.table import Table, fixed, rounded
from endocf.errors import InputError
from endocf.inference.fitted import FittedModel
from endocf.methods import ADDITIVE, OLS, method_named
from endocf.simulation.designs_like_the_data import DESIGNS, EXOGENOUS, TRANSFORMATION
from endocf.simulation.expectations import method_in_words
from endocf.simulation.outcome import Simulation, failures
from endocf.simulation.own_data import DEFAULT_CORRELATION, simulate_like, unsupported_features

_LOW_COVERAGE = 0.85


def _correlation(fitted: FittedModel) -> float:
    """The default correlation, with the sign that the fit's correction implies."""
    estimate, effect = fitted.estimate, fitted.effects[0]
    bias = effect.value(estimate.without_correction.params) - effect.value(estimate.params)
    return math.copysign(DEFAULT_CORRELATION, bias)


def simulation_section(fitted: FittedModel, repetitions: int) -> Iterator[Part]:
    """The simulation, or a sentence on why there is none."""
    refused = next(unsupported_features(fitted), None)
    if refused is not None:
        yield Paragraph(f"There is no simulation, because it has not been validated for {refused}.")
        return
    correlation = _correlation(fitted)
    try:
        simulation = simulate_like(
            fitted, correlation, repetitions, fitted.inference.seed, None, records_warnings=False
        )
    except InputError as exception:
        yield Paragraph(f"There is no simulation. {exception}")
        return

    table = simulation.table.set_index(["design", "method"])
    best = {design: method_in_words(table.loc[design, "rmse"].idxmin()) for design in DESIGNS}
    sentences = [
        f"We simulated {repetitions:,} samples that keep the covariates and the estimated "
        "coefficients, and whose errors imitate the residuals. In the first design the regressor "
        "is exogenous. In the other two, the errors of the two equations have a correlation of "
        f"{correlation:g}. If the regressor is exogenous, {best[EXOGENOUS]} has the smallest root "
        f"mean squared error (RMSE). In the transformation model, {best[TRANSFORMATION]} has the "
        f"smallest RMSE. In the additive model, {best[ADDITIVE]} has the smallest RMSE."
    ]
    baseline = table.loc[EXOGENOUS, OLS]
    if baseline["coverage"] + 2 * baseline["coverage_se"] < _LOW_COVERAGE:
        sentences.append(
            f"Even without a confounder, the interval of OLS has a coverage of only "
            f"{baseline['coverage']:.0%}, so it is not reliable in data like these."
        )
    limits = simulation.verdict.splitlines()[-1]
    yield Paragraph(" ".join([*sentences, limits]))
    yield _table(simulation, fitted)


def _entries(row: pd.Series, smallest_std: float) -> list[str]:
    sizes = [rounded(row[key], smallest_std) for key in ("bias", "std", "rmse")]
    rates = [fixed(100 * row[key], 0) for key in ("coverage", "power")]
    return ["", method_named(row["method"]).label, *sizes, *rates]


def _table(simulation: Simulation, fitted: FittedModel) -> Table:
    table = simulation.table
    blocks = []
    for design, rows in table.groupby("design", sort=False):
        block = [_entries(row, table["std"].min()) for _, row in rows.iterrows()]
        block[0][0] = str(design).capitalize()
        blocks.append(block)
    largest_error = 100 * table[["coverage_se", "power_se"]].max().max()
    header = ["Design", "Estimator", "Bias", "Std. deviation", "RMSE", "Coverage, %", "Rejects, %"]
    notes = [
        f"Simulated data, {table['repetitions'].max():,} repetitions of each design. Coverage is "
        "that of the 95% interval. The last column is for the 5% test of exogeneity.",
        f"The simulation error of a rate is at most {largest_error:.0f} points.",
        *failures(simulation.estimates),
    ]
    effect = fitted.effects[0]
    title = f"The {effect.measure} of {effect.term} in simulated samples"
    return Table(title, [header], blocks, notes, "ll")
