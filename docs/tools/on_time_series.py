"""The figures on time series, lags and the published checklist."""

import numpy as np
from measured import count, extremes, number, percent, repetitions, rows, table
from pages import Pages

from endocf.methods import METHODS
from replication.files import one

#: The numbers of periods and the autocorrelations that the manual shows.
_SHOWN_SERIES = [(100, 0.8), (400, 0.0), (400, 0.5), (400, 0.8), (400, 0.95), (2000, 0.8)]


def covariances(pages: Pages) -> None:
    npcf = rows("time_series", variant="npCF")
    lines = []
    for periods, phi in _SHOWN_SERIES:
        rates = one(npcf, periods=periods, phi=phi)[["default", "hac", "block", "warned"]]
        lines.append([count(periods), f"{phi:g}", *map(percent, rates)])
    pages.rows("series.npcf", lines)
    others = table("time_series").query("variant != 'npCF'")
    for cov in ("hac", "block"):
        pages.number(f"series.others.{cov}", percent(others[cov].min()))
    for cov in ("default", "hac"):
        rate = one(npcf, periods=400, phi=0.8)[f"{cov}_model_warning"]
        pages.number(f"series.false_warnings.{cov}", percent(rate))
    pages.number("series.repetitions", repetitions("time_series"))


def lags(pages: Pages) -> None:
    series, carried = rows("lagged_regressors", units=1), table("carry_over")
    is_valid = (series["confounder_phi"] == 0) & (series["error_phi"] == 0)
    is_stock = carried["kind"] == "stock"
    designs = [
        ("carry_over", "The model is true", carried[~is_stock]),
        ("carry_over", "The regressor is a stock", carried[is_stock]),
        ("lag_not_predetermined", "The model is true", series[is_valid]),
        ("lag_not_predetermined", "The errors are serially correlated", series[~is_valid]),
    ]
    lines = (
        [f"`{code}`", design, *extremes(part[code]), count(part["repetitions"].max())]
        for code, design, part in designs
    )
    pages.rows("lags", lines)
    thirty_periods = one(table("lagged_regressors"), lagged="p", periods=30)
    pages.numbers(
        {
            "lags.thirty": number(thirty_periods["lag_bias"], 2),
            "lags.thirty_warned": percent(thirty_periods["short_panel"], 0),
            "lags.repetitions": repetitions("lagged_regressors"),
            "carry.bias": number(one(carried, kind="stock", periods=520, phi=0.7)["bias"], 2),
            "carry.fixed": number(one(carried, kind="stock, with its lag")["bias"], 2),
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
        smallest_bias = number(part["bias"].abs().min(), 2)
        percentages = [percent(rate, 0) for rate in rates]
        lines.append([METHODS[method].label, count(n), smallest_bias, *percentages])
    pages.rows("checklist", lines)
    pages.number("checklist.repetitions", repetitions("checklist_rates"))
    for row in rows("checklist_rates", model="transform", method="npcf").itertuples():
        pages.number(f"checklist.valid.{row.n}", percent(row.all, 0))


ALL = [covariances, lags, checklist]
