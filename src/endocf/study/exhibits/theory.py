"""The tables of the theory checks."""

from functools import partial

import pandas as pd

from endocf.display.table import Table, fixed
from endocf.study.exhibits.common import (
    SYMBOLS,
    Column,
    Results,
    count,
    from_frame,
    hundredths,
    law,
    percent,
    short,
    simulated,
    tenths,
)
from endocf.study.files import pick

_PRECISE = partial(fixed, decimals=10)


def _constants(frame: pd.DataFrame) -> Table:
    heads = {
        "c1": "c₁",
        "c2": "c₂",
        "c3": "c₃ as a variance",
        "c3_double_integral": "c₃ as printed",
    }
    columns: list[Column] = [("", "Law of e", "law", str)]
    columns += [("", head, key, _PRECISE) for key, head in heads.items()]
    note = "Numerical integration, for the centred law. The last column is the double integral."
    return from_frame("The constants of Proposition 3.1", frame, columns, [note])


def _lemma_b(frame: pd.DataFrame) -> Table:
    rows = frame.dropna().assign(gap=(frame["left"] - frame["right"]).abs())
    columns: list[Column] = [
        ("", "Case", "case", str),
        ("", "Left side", "left", _PRECISE),
        ("", "Right side", "right", _PRECISE),
        ("", "Gap", "gap", lambda gap: "<1e-12" if gap < 1e-12 else f"{gap:.0e}"),
    ]
    note = "Each side is integrated by itself. Above: the lemma, by law. Below: its inner identity."
    return from_frame("Lemma B", rows, columns, [note], blocks=["identity"])


def _covariance(frame: pd.DataFrame) -> Table:
    shown = frame[(frame["first"] == frame["second"]) | (frame["second"] == "gamma")]
    shown = shown[(shown["first"] != "beta") | (shown["second"] == "beta")]
    sizes, blocks = sorted(frame["n"].unique()), []
    for (error, rho, noise), case in shown.groupby(["error", "rho", "noise"], sort=False):
        labels = iter([f"{law(error)}, ρ={rho:g}", "heteroscedastic" * (noise != "constant")])
        rows = []
        for (first, second), entry in case.groupby(["first", "second"], sort=False):
            name = (
                f"Var({SYMBOLS[first]})" if first == second else f"Cov({first}, {SYMBOLS[second]})"
            )
            runs = [f"{hundredths(r.value)} ({hundredths(r.mc_se)})" for r in entry.itertuples()]
            limits = entry.iloc[0][["printed", "corrected"]].map(hundredths)
            rows.append([next(labels, ""), name, *runs, *limits])
        blocks.append(rows)
    header = [
        ["", "", *["n times the simulated value"] * len(sizes), "Limit", "Limit"],
        ["Design", "Entry", *(f"n = {count(n)}" for n in sizes), "printed", "corrected"],
    ]
    notes = [
        simulated(frame, "DGP1 with δ = 1, e centred and z as drawn", rates=False),
        "The heteroscedastic noise has a variance proportional to exp(η/2 − x). Monte Carlo "
        "standard errors in parentheses.",
    ]
    return Table("Proposition 3.1 against simulation", header, blocks, notes, "ll")


LAW: Column = ("", "Law of e", "error", law)
N: Column = ("", "n", "n", count)


def _identification(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [
        LAW,
        N,
        ("Estimate of γ", "bias", "bias", fixed),
        ("Estimate of γ", "std", "std", fixed),
        ("Estimate of γ", "coverage", "coverage", percent),
        ("Identification F", "median", "strength_median", tenths),
        ("Identification F", "95th percentile", "strength_95", tenths),
        ("Identification F", "warned", "warned", percent),
    ]
    notes = [
        simulated(frame, "npCF in DGP1 with δ = 0 and ρ = 0.9"),
        "Coverage of the 95% bootstrap interval, and the share of samples with F below "
        f"{short(frame['threshold'].iloc[0])}, in percent.",
    ]
    title = "Theorem 2.1: the error approaches a normal"
    return from_frame(title, frame, columns, notes, blocks=["n"])


def _intervals(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [LAW, ("", "δ", "dependence", short), N]
    columns += [
        (SYMBOLS[name], kind, f"{kind}_{name}", percent)
        for name in ("beta", "gamma")
        for kind in ("normal", "percentile", "classical")
    ]
    notes = [
        simulated(frame, "npCF in DGP1 with ρ = 0.9"),
        "Coverage of 95% intervals in percent. Normal and percentile intervals are bootstrapped; "
        "classical ones treat the control function as data.",
    ]
    return from_frame("Corollary 3.1: coverage", frame, columns, notes, blocks=["error"])


def _exogeneity(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [
        ("", "Noise variance", "noise", str),
        ("", "ρ", "rho", short),
        N,
        ("Rejections", "classical", "classical", percent),
        ("Rejections", "robust", "robust", percent),
    ]
    notes = [
        simulated(frame, "DGP1 with Γ(3,2) and δ = 1"),
        "Percent of samples in which a 5% test rejects ρ = 0. The rising variance is proportional "
        "to (1 + x) exp(η/2).",
    ]
    title = "Corollary 3.2: size and power of the exogeneity test"
    return from_frame(title, frame, columns, notes, blocks=["noise"])


def largest_n(frame: pd.DataFrame, **values: object) -> pd.DataFrame:
    return pick(frame, n=frame["n"].max(), **values)


def tables(results: Results) -> dict[str, Table]:
    builders = (_constants, _lemma_b, _covariance, _identification, _intervals, _exogeneity)
    return {build.__name__[1:]: build(results[build.__name__[1:]]) for build in builders}
