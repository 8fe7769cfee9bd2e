"""The tables and sentences on panels and surveys."""

import pandas as pd

from endocf.display.table import Table, fixed
from endocf.study.exhibits.common import (
    Column,
    Results,
    count,
    from_frame,
    has_rates,
    percent,
    short,
    simulated,
    span,
)
from endocf.study.exhibits.theory import N, largest_n
from endocf.study.files import one, pick

_MODEL = (
    "z = a + 0.7x + e and y = a + x + z + 0.7η + 0.7ε, with a normal effect a for each unit and a "
    "standardised e of normal score η"
)
_LAW: Column = ("", "Law of e", "law", str)
_ROWS: Column = ("", "Rows a unit", "rows", count)


def _departure(design: pd.Series) -> str:
    if design["serial"]:
        return f"serial correlation {design['serial']:g}"
    if design["unit_spread"]:
        return f"units' spreads differ by {design['unit_spread']:.0%}"
    return "unbalanced, period effects" if design["unbalanced"] else "balanced"


def _panels(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [_LAW, ("", "Design", "design", str), N, _ROWS]
    columns.append(("", "Bias of within OLS", "within_bias", fixed))
    columns += [("npCF", head, key, fixed) for head, key in (("bias", "bias"), ("s.e.", "mc_se"))]
    columns.append(("npCF", "std", "std", fixed))
    notes = [
        simulated(frame, _MODEL, rates=has_rates(frame)),
        "The bias of z's coefficient has its Monte Carlo standard error beside it.",
    ]
    if has_rates(frame):
        columns.append(("npCF", "warns", "warned", percent))
        notes.append("Warns is the percent of samples with a warning about the model.")
    rows = frame.assign(design=frame.apply(_departure, axis=1))
    return from_frame("Extension: short panels", rows, columns, notes, align="ll")


def coverage(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [_LAW, N, _ROWS]
    columns += [("npCF", key.replace("_", " "), key, fixed) for key in ("bias", "std", "mean_se")]
    columns += [
        ("npCF", "covers", "coverage", percent),
        ("", "Bias, dummies", "dummies_bias", fixed),
    ]
    notes = [simulated(frame, _MODEL), "Dummies are fitted in every tenth repetition."]
    return from_frame("Extension: the bootstrap over units", frame, columns, notes)


def _surveys(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [("", "Design", "design", str), ("", "Fit", "fit", str), N]
    columns += [("", key.capitalize(), key, fixed) for key in ("bias", "std")]
    columns += [("", "Covers", "coverage", percent), ("", "Warns", "warned", percent)]
    notes = [
        simulated(frame, "z = 0.7x + e and y = x + z + 0.7η + 0.7ε, with a standardised Γ(2) as e"),
        "Informative: a row's chance to be sampled rises with y, from 0.1 to 1. Two-way: firms and "
        "years each share a quarter of every variance. Coverage of z's 95% interval, and warnings "
        "about the model, are in percent.",
    ]
    title = "Extension: sampling weights and two-way clusters"
    return from_frame(title, frame, columns, notes, blocks=["design"], align="ll")


def tables(results: Results) -> dict[str, Table]:
    return {"panels": _panels(results["panels"]), "surveys": _surveys(results["surveys"])}


def wording(results: Results) -> dict[str, str]:
    sound = pick(largest_n(results["panels"]), serial=0, unit_spread=0)
    surveys = largest_n(results["surveys"])
    return {
        "panels.bias": fixed(sound["bias"].mean()),
        "panels.within": span(sound["within_bias"], lambda bias: fixed(bias, 2)),
        "surveys.unweighted": fixed(one(surveys, fit="unweighted")["bias"]),
        "surveys.weighted": fixed(one(surveys, fit="weighted, analytic")["bias"]),
    }


def sizes(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [("", "Design", "design", str)]
    for test in ("exogeneity", "specification"):
        columns += [
            (test, "rejects", test, percent),
            (test, "marked", f"{test}_unreliable", percent),
        ]
    note = simulated(
        frame, "a true null. Percent that reject at 5%, and that are marked unreliable"
    )
    return from_frame("Extension: tests under weights and clusters", frame, columns, [note])


def counts(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [("", key, key, short) for key in ("shape", "rho", "periods", "n")]
    columns += [("", key, key, fixed) for key in ("uncorrected", "bias", "mc_se")]
    columns += [("", key, key, percent) for key in ("coverage", "warned")]
    note = simulated(frame, "a gamma first-stage error of that shape, and a coefficient of 0.3")
    return from_frame("Extension: npCF for Poisson with absorbed effects", frame, columns, [note])
