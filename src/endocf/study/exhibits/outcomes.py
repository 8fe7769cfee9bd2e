"""The table and sentences on binary and count outcomes."""

from endocf.display.table import Table, fixed, number
from endocf.study.exhibits.common import Column, Results, from_frame, percent, simulated
from endocf.study.exhibits.theory import N, largest_n
from endocf.study.files import pick


def tables(results: Results) -> dict[str, Table]:
    frame, keys = results["outcomes"], ["design", "n"]
    rows = pick(frame, kind="endogenous").drop(columns=["exogeneity_rejected", "weak"])
    for kind, column in (("exogenous", "exogeneity_rejected"), ("weak", "weak")):
        rows = rows.join(pick(frame, kind=kind).set_index(keys)[column], on=keys)
    columns: list[Column] = [("", "Design", "design", str), N, ("", "Effect", "effect", number)]
    biases = {"uncorrected": "uncorrected_bias", "npCF": "bias", "s.e.": "mc_se"}
    columns += [("Bias", head, key, number) for head, key in biases.items()]
    columns += [("Covers", k, f"{k}_coverage", percent) for k in ("bootstrap", "analytic", "curve")]
    columns += [("", "Warns", "warned", percent)]
    tests = {"specification": "specification_rejected", "exogeneity": "exogeneity_rejected"}
    columns += [("5% test rejects", head, key, percent) for head, key in tests.items()]
    notes = [
        simulated(frame, "an index of -0.3 + 0.4x - 0.4w + γz + ρη, with a Γ(2) first-stage error"),
        "The effect is z's average marginal effect, and the curve is the mean outcome at z = 1. "
        "The exogeneity test is on data with ρ = 0. Weak is how often fit warns of weak "
        "identification if the first-stage error is normal. Rates are in percent.",
    ]
    columns.append(("", "Weak", "weak", percent))
    return {"outcomes": from_frame("Extension: binary and count outcomes", rows, columns, notes)}


def wording(results: Results) -> dict[str, str]:
    rows = pick(largest_n(results["outcomes"]), kind="endogenous")
    left = abs((rows["bias"] / rows["uncorrected_bias"]).mean())
    return {"outcomes.left": fixed(100 * left, 0)}
