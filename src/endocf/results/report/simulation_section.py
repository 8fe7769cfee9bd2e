"""The report's section on `Result.simulate`."""

from collections.abc import Iterator

import pandas as pd

from endocf.display.document import Paragraph, Part
from endocf.display.table import Table, fixed, in_a_list, rounded
from endocf.errors import InputError
from endocf.inference.fitted import FittedModel
from endocf.methods import ADDITIVE, method_named
from endocf.simulation.designs_like_the_data import EXOGENOUS, TRANSFORMATION
from endocf.simulation.expectations import method_in_words
from endocf.simulation.outcome import Simulation, failures
from endocf.simulation.own_data import DEFAULT_CORRELATION, simulate_like, unsupported_features

#: Each design's name in the table, and in a sentence.
_DESIGNS = {
    EXOGENOUS: ("Exogenous", "without a confounder"),
    TRANSFORMATION: ("Transformation", "in the transformation model"),
    ADDITIVE: ("Additive", "in the additive model"),
}


def simulation_section(fitted: FittedModel, repetitions: int) -> Iterator[Part]:
    """The simulation, or a sentence on why there is none."""
    refused = next(unsupported_features(fitted), None)
    if refused is not None:
        yield Paragraph(f"There is no simulation, because it has not been validated for {refused}.")
        return
    seed = fitted.inference.seed
    try:
        found = simulate_like(
            fitted, DEFAULT_CORRELATION, repetitions, seed, None, records_warnings=False
        )
    except InputError as exception:
        yield Paragraph(f"There is no simulation. {exception}")
        return

    best = []
    for design, rows in found.table.groupby("design", sort=False):
        method = rows.set_index("method")["rmse"].idxmin()
        best.append(f"{method_in_words(method)} {_DESIGNS[str(design)][1]}")
    limits = found.verdict.splitlines()[-1]
    yield Paragraph(
        f"We simulated {repetitions:,} samples that keep the covariates and the estimated "
        "coefficients, and whose errors imitate the residuals. In the first design the regressor "
        "is exogenous. In the other two, the errors of the two equations have a correlation of "
        f"{DEFAULT_CORRELATION:g}. The smallest root mean squared error (RMSE) is that of "
        f"{in_a_list(best)}. {limits}"
    )
    yield _table(found, fitted)


def _entries(row: pd.Series, smallest_std: float) -> list[str]:
    sizes = [rounded(row[key], smallest_std) for key in ("bias", "std", "rmse")]
    rates = [fixed(100 * row[key], 0) for key in ("coverage", "power")]
    return ["", method_named(row["method"]).label, *sizes, *rates]


def _table(found: Simulation, fitted: FittedModel) -> Table:
    table, blocks = found.table, []
    for design, rows in table.groupby("design", sort=False):
        block = [_entries(row, table["std"].min()) for _, row in rows.iterrows()]
        block[0][0] = _DESIGNS[str(design)][0]
        blocks.append(block)
    header = ["Design", "Estimator", "Bias", "Std. deviation", "RMSE", "Coverage, %", "Rejects, %"]
    notes = [
        f"Simulated data, {table['repetitions'].max():,} repetitions of each design. Coverage is "
        "that of the 95% interval. The last column is for the 5% test of exogeneity.",
        *failures(found.estimates),
    ]
    effect = fitted.effects[0]
    title = f"The {effect.measure} of {effect.term} in simulated samples"
    return Table(title, [header], blocks, notes, "ll")
