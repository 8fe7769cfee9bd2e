"""The table and sentences on binary and count outcomes."""

from endocf.display.table import Table, fixed, number
from endocf.study.exhibits.common import (
    NO_RATES,
    Column,
    Results,
    from_frame,
    has_rates,
    percent,
    simulated,
)
from endocf.study.exhibits.theory import N, largest_n
from endocf.study.files import pick

_TESTS = {"specification": "specification_rejected", "exogeneity": "exogeneity_rejected"}
_RATES: list[Column] = [
    *(("Covers", k, f"{k}_coverage", percent) for k in ("bootstrap", "analytic", "curve")),
    ("", "Warns", "warned", percent),
    *(("5% test rejects", head, key, percent) for head, key in _TESTS.items()),
    ("", "Weak", "weak", percent),
]
_OF_RATES = (
    "The curve is the mean outcome at z = 1. The exogeneity test is on data with ρ = 0. Weak is "
    "how often fit warns of weak identification if the first-stage error is normal. Rates are in "
    "percent."
)


def tables(results: Results) -> dict[str, Table]:
    frame, keys = results["outcomes"], ["design", "n"]
    rows = pick(frame, kind="endogenous").drop(columns=["exogeneity_rejected", "weak"])
    for kind, column in (("exogenous", "exogeneity_rejected"), ("weak", "weak")):
        rows = rows.join(pick(frame, kind=kind).set_index(keys)[column], on=keys)
    columns: list[Column] = [("", "Design", "design", str), N, ("", "Effect", "effect", number)]
    biases = {"uncorrected": "uncorrected_bias", "npCF": "bias", "s.e.": "mc_se"}
    columns += [("Bias", head, key, number) for head, key in biases.items()]
    model = "an index of -0.3 + 0.4x - 0.4w + γz + ρη, with a Γ(2) first-stage error"
    notes = [simulated(frame, model, rates=has_rates(frame))]
    notes.append(
        "The effect is z's average marginal effect, and s.e. is the bias's Monte Carlo error."
    )
    if has_rates(frame):
        columns += _RATES
    notes.append(_OF_RATES if has_rates(frame) else NO_RATES)
    return {"outcomes": from_frame("Extension: binary and count outcomes", rows, columns, notes)}


def wording(results: Results) -> dict[str, str]:
    rows = pick(largest_n(results["outcomes"]), kind="endogenous")
    left = abs((rows["bias"] / rows["uncorrected_bias"]).mean())
    return {"outcomes.left": fixed(100 * left, 0)}
