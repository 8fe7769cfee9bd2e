"""The figures on time series, lags and the published checklist."""

import numpy as np
from measured import count, number, percent, repetitions, rows, span, table
from pages import Pages

from endocf.methods import METHODS
from replication.files import one


def covariances(pages: Pages) -> None:
    rates, npcf = ["default", "hac", "block"], rows("time_series", variant="npCF")
    lines = (
        [count(row["periods"]), f"{row['phi']:g}", *map(percent, row[[*rates, "warned"]])]
        for _, row in npcf.sort_values(["periods", "phi"]).iterrows()
    )
    pages.rows("series.npcf", lines)
    others = table("time_series").query("variant != 'npCF'").set_index("variant")[rates]
    pages.numbers({f"series.others.{cov}": span(others[cov]) for cov in ("hac", "block")})
    pages.number("series.repetitions", repetitions("time_series"))
    for cov in ("default", "hac"):
        rate = one(npcf, periods=400, phi=0.8)[f"{cov}_model_warning"]
        pages.number(f"series.false_warnings.{cov}", percent(rate))
    for test in ("exogeneity", "specification"):
        pages.number(f"series.{test}", span(npcf.query("phi <= 0.8")[f"hac_{test}"]))


def lags(pages: Pages) -> None:
    series, carried = rows("lagged_regressors", units=1), table("carry_over")
    valid, stock = (
        series[["confounder_phi", "error_phi"]].sum(axis=1) == 0,
        carried["kind"] == "stock",
    )
    thirty_periods = one(table("lagged_regressors"), lagged="p", periods=30)
    pages.numbers(
        {
            "lags.valid": span(series["lag_not_predetermined"][valid]),
            "lags.invalid": span(series["lag_not_predetermined"][~valid], percent, 0),
            "lags.thirty": number(thirty_periods["lag_bias"], 2),
            "lags.thirty_warned": percent(thirty_periods["short_panel"], 0),
            "lags.repetitions": repetitions("lagged_regressors"),
            "carry.stock": span(carried["carry_over"][stock], percent, 0),
            "carry.valid": span(carried["carry_over"][~stock]),
            "carry.bias": number(one(carried, kind="stock", periods=520, phi=0.7)["bias"], 2),
            "carry.fixed": number(one(carried, kind="stock, with its lag")["bias"], 2),
            "carry.repetitions": repetitions("carry_over"),
        }
    )


def checklist(pages: Pages) -> None:
    lines = []
    for (method, n), part in rows("checklist_rates", model="sum").groupby(
        ["method", "n"], sort=False
    ):
        passing = part.dropna(subset="coverage_if_all")
        coverage = np.average(passing["coverage_if_all"], weights=passing["all"])
        rates = [*part[["becker", "yang", "icon", "all"]].mean(), coverage]
        bias = span(part["bias"].abs(), number, 2)
        lines.append([METHODS[method].label, count(n), bias, *(percent(r, 0) for r in rates)])
    pages.rows("checklist", lines)
    pages.number("checklist.repetitions", repetitions("checklist_rates"))
    for row in rows("checklist_rates", model="transform", method="npcf").itertuples():
        pages.number(f"checklist.valid.{row.n}", percent(row.all, 0))


ALL = [covariances, lags, checklist]
