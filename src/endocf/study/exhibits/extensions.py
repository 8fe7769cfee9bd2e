"""The tables of our extensions, none of which is in the paper."""

import pandas as pd

from endocf.display.table import Table, fixed, number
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
from endocf.study.exhibits.theory import LAW, N


def _analytic(frame: pd.DataFrame) -> Table:
    sizes, rows = sorted(frame["n"].unique()), []
    for (error, rho, noise, second), case in frame.groupby(
        ["error", "rho", "noise", "second_z"], sort=False
    ):
        extra = ", heteroscedastic" * (noise != "constant") + ", two endogenous" * bool(second)
        ratios = [
            fixed(case.iloc[-1][f"se_ratio_{name}"]) for name in ("intercept", "beta", "gamma")
        ]
        rows.append([f"{law(error)}, ρ={rho:g}{extra}", *case["size"].map(percent), *ratios])
    header = [
        ["", *["Size on γ, by n"] * len(sizes), *["Mean s.e. / std"] * 3],
        ["Design", *map(count, sizes), "intercept", "β", "γ"],
    ]
    notes = [
        simulated(frame, "DGP1 with δ = 1"),
        "Size of a 5% test in percent. The ratios are for the largest n. The heteroscedastic "
        "variance is proportional to (1 + x) exp(η/2).",
    ]
    return Table("Extension: the analytic covariance", header, [rows], notes)


def _clusters(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [
        ("", "Coefficient", "parameter", SYMBOLS.__getitem__),
        ("", "Clusters", "clusters", count),
    ]
    columns += [
        (head, cov, f"{kind}_{cov}", percent)
        for head, kind in (("Clustered", "clustered"), ("Not clustered", "plain"))
        for cov in ("bootstrap", "analytic")
    ]
    notes = [
        simulated(frame, "DGP1 with Γ(3,2), δ = 1 and ρ = 0.5, in clusters of ten rows"),
        "Half the variance of η and of ε is shared within a cluster. Coverage of 95% intervals in "
        "percent.",
    ]
    return from_frame("Extension: clusters", frame, columns, notes, blocks=["parameter"])


def _latent(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [("", "Latent skewness", "latent_skewness", short), N]
    columns += [
        (head, name, f"{kind}_{key}", form)
        for head, kind in (("Normal scores", "default"), ("The true law's scores", "right"))
        for name, key, form in (
            ("bias", "bias", fixed),
            ("s.e.", "mc_se", fixed),
            ("coverage", "coverage", percent),
        )
    ]
    notes = [
        simulated(frame, "DGP1 with Γ(2,1), δ = 1, ρ = 0.5 and a gamma latent error"),
        "Bias of γ with its Monte Carlo standard error, and coverage of the 95% analytic interval.",
    ]
    return from_frame("Extension: a skewed latent error", frame, columns, notes, align="r")


def _instruments(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [
        LAW,
        ("", "Instrument", "instrument_in_y", lambda direct: "invalid" if direct else "valid"),
        N,
        ("Both instruments", "bias", "bias", fixed),
        ("Both instruments", "std", "std", fixed),
        ("Both instruments", "coverage", "coverage", percent),
        ("", "Std, internal only", "std_internal", fixed),
        ("", "Test rejects", "rejected", percent),
    ]
    notes = [
        simulated(frame, "DGP1 with δ = 1, ρ = 0.5 and an instrument of coefficient 0.3"),
        "An invalid instrument enters y with coefficient 0.2. Coverage of γ's 95% bootstrap "
        "interval and rejections of the 5% over-identification test are in percent. With a normal "
        "e the internal instrument identifies nothing, and the test is not valid.",
    ]
    return from_frame("Extension: an external instrument", frame, columns, notes, align="ll")


def _dependence(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [
        ("", "Power", "spread_by_x", short),
        N,
        ("Diagnostics", "spread ratio", "spread_ratio", hundredths),
        ("Diagnostics", "spread flagged", "spread_flagged", percent),
        ("Diagnostics", "shape flagged", "shape_flagged", percent),
        ("Estimate of γ", "bias", "bias", fixed),
        ("Estimate of γ", "coverage", "coverage", percent),
    ]
    notes = [
        simulated(frame, "DGP1 with Γ(3,2), δ = 1, ρ = 0.5 and e multiplied by a power of 1 + x"),
        "Flags and the coverage of the 95% analytic interval are in percent.",
    ]
    title = "Extension: a first-stage error whose spread depends on x"
    return from_frame(title, frame, columns, notes, align="r")


def _card(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [
        ("", "Method", "method", str),
        ("", "Return to schooling", "estimate", number),
        ("", "Std. error", "std_error", number),
        ("", "First-stage F", "strength", tenths),
        ("", "Over-identification p", "overid_p", fixed),
        ("", "fit warns", "warned", lambda warned: "yes" if warned else "no"),
    ]
    note = (
        f"Sample: Card's {count(frame['nobs'].iloc[0])} men of the NLS, not the paper's data. "
        "The instrument is a four-year college nearby. Covariates: experience and its square, "
        "black, south, smsa. "
        "Standard errors are classical for OLS and 2SLS, else bootstrapped."
    )
    return from_frame("Extension: college proximity as an instrument", frame, columns, [note])


def tables(results: Results) -> dict[str, Table]:
    builders = (_analytic, _clusters, _latent, _instruments, _dependence, _card)
    return {build.__name__[1:]: build(results[build.__name__[1:]]) for build in builders}
