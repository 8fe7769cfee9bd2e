"""The result of `Result.simulate` in words."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from endocf.diagnostics.checks import about_the_model
from endocf.display.table import in_a_list, rounded
from endocf.findings import PRINTED_AS
from endocf.inference.fitted import FittedModel
from endocf.methods import ADDITIVE, OLS, method_named
from endocf.simulation.designs_like_the_data import EXOGENOUS, TRANSFORMATION
from endocf.simulation.outcome import Simulation

_MISMATCH = 1.25  # a ratio of standard errors that is worth a remark


def verdict(
    simulation: Simulation, fitted: FittedModel, correlation: float, fixed_lags: Sequence[str]
) -> str:
    """A paragraph on each design, and one on the limits. Each is one line."""
    table = simulation.table.set_index(["design", "method"])
    starts = {
        TRANSFORMATION: f"With a correlation of {correlation:g} under the transformation model",
        ADDITIVE: "Under the additive model",
    }
    paragraphs = [_without_endogeneity(table.loc[EXOGENOUS], fitted.method)]
    for design, start in starts.items():
        paragraphs.append(f"{start}, {_with_endogeneity(table.loc[design], fitted.method)}")
    paragraphs.append(" ".join(_limits(simulation, fitted, fixed_lags)))
    return "\n".join(paragraphs)


def method_in_words(method: str) -> str:
    if method == ADDITIVE:
        return "the additive method"
    if method_named(method).user_defined:
        return "the user-defined method"
    return method_named(method).label


def _without_endogeneity(rows: pd.DataFrame, method: str) -> str:
    own = rows.loc[method]
    return (
        f"If {own['term']} is exogenous, {method_in_words(method)} has a standard deviation of "
        f"{rounded(own['std'], own['std'])}, which is {own['std'] / rows.loc[OLS, 'std']:.1f} "
        f"times that of OLS. The exogeneity test then rejects in {own['power']:.0%} of the samples."
    )


def _with_endogeneity(rows: pd.DataFrame, method: str) -> str:
    own = rows.loc[method]
    biases = [
        f"{rounded(row.bias, own['std'])} for {method_in_words(str(row.Index))}"
        for row in rows.itertuples()
    ]
    return (
        f"the bias is {in_a_list(biases)}. The standard deviation of {method_in_words(method)} is "
        f"{rounded(own['std'], own['std'])}, its 95% interval has a coverage of "
        f"{own['coverage']:.0%}, and its exogeneity test has a power of {own['power']:.0%}. The "
        f"smallest RMSE is that of {method_in_words(rows['rmse'].idxmin())}."
    )


def _limits(
    simulation: Simulation, fitted: FittedModel, fixed_lags: Sequence[str]
) -> Iterator[str]:
    """Sentences on what the simulation cannot show, and on how its samples differ from the data."""
    yield (
        "The simulation cannot tell which model is true, or how large the correlation is. It "
        "assumes that the confounder is normal, and that the outcome's equation and the first "
        "stage are correctly specified."
    )
    if fixed_lags:
        yield f"These lags keep their observed values: {in_a_list(fixed_lags)}."
    findings = about_the_model(fitted)
    failed = [each.check for each in findings if each.code != "weak_identification"]
    if failed:
        names = dict.fromkeys(PRINTED_AS.get(check, check).lower() for check in failed)
        yield (
            f"The data fail some checks ({', '.join(names)}). The simulated samples may not have "
            "those faults, so the estimate may be more biased than theirs."
        )
    if any(each.code == "weak_identification" for each in findings):
        yield (
            "The fit is weakly identified. The simulation takes the chance irregularities of the "
            "residuals as real, so it understates the bias and the standard deviation."
        )
    runs = simulation.estimates
    simulated = runs["std_error"][runs["method"] == fitted.method].dropna()
    actual = fitted.effects[0].std_error(fitted.covariance)
    ratio = actual / simulated.median()
    is_unusual = actual > simulated.quantile(0.99) or actual < simulated.quantile(0.01)
    if is_unusual and abs(np.log(ratio)) > np.log(_MISMATCH):
        yield (
            f"The fit's standard error is {ratio:.2g} times the median in the simulation. So the "
            "simulated samples lack a feature of the data, and their precision and power may not "
            "apply."
        )
