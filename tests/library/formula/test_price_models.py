"""Ordinary models of sales on price: lags, slopes by brand, deflators, and dates as periods."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from linearmodels import IV2SLS
from made_up_workbook import workbook
from numpy.testing import assert_allclose
from scipy.stats import expon, norm

import endocf
from endocf import InputError
from endocf.cli import main
from endocf.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def prices(units, periods, persistence):
    """y = -p + 0.4 lag(p) + x + error, where npCF's model is true."""
    eta, x, eps, cost = np.random.default_rng(0).normal(size=(4, units, periods))
    p = np.zeros((units, periods + 1))
    for t in range(periods):
        shock = 0.5 * cost[:, t] * (units > 1) + expon.ppf(norm.cdf(eta[:, t]))
        p[:, t + 1] = persistence * p[:, t] + 0.5 * x[:, t] + shock
    y, i = -p[:, 1:] + 0.4 * p[:, :-1] + x + 0.7 * eta + 0.5 * eps, np.arange(units * periods)
    columns = {"y": y.ravel(), "p": p[:, 1:].ravel(), "x": x.ravel(), "cost": cost.ravel()}
    labels = {"id": i // periods, "t": i % periods, "brand": np.array([*"ABC"])[i % 3]}
    return pd.DataFrame(columns | labels | {"cpi": 1 + i % periods / periods})


SERIES, PANEL = prices(1, 2000, 0.9), prices(300, 10, 0.7)
PANEL_IV = {"method": "2sls", "time": "t", "cluster": "id"}


def fit(formula, data=SERIES, endogenous="p", **options):
    return endocf.fit(formula, data, endogenous, **{"n_boot": 9, "seed": 1} | options)


def assert_same_fit(result, expected):
    assert_allclose(result.params, expected.params, rtol=1e-8)
    assert_allclose(result.bse, expected.bse, rtol=1e-6)


def test_a_lagged_price_is_a_covariate():
    result = fit("y ~ p + lag(p) + x", time="t")
    assert_allclose(result.params[["p", "lag(p)"]], [-1.0470, 0.4518], atol=5e-5)
    assert [finding.code for finding in result.findings] == ["dropped_rows"]
    summary = " ".join(str(result.summary()).split())
    assert "Predetermined lags: lag(p)." in summary
    assert "the confounder is not serially correlated" in summary


@pytest.mark.parametrize(
    ("price", "term", "column"),
    [
        ("p", "lag(p, 2)", lambda d: d.p.shift(2)),
        ("p", "lag(p, k=2)", lambda d: d.p.shift(2)),
        ("p", "lag(lag(p))", lambda d: d.p.shift(2)),
        ("p", "lead(p, -1)", lambda d: d.p.shift()),
        ("p", "p.shift(1)", lambda d: d.p.shift()),
        ("p", "lag(diff(p))", lambda d: d.p.diff().shift()),
        ("p", "I(lag(p)**2)", lambda d: d.p.shift() ** 2),
        ("p", "I(lag(p) - 0 * p.mean())", lambda d: d.p.shift()),
        ("p", "lag(p):x", lambda d: d.p.shift() * d.x),
        ("p", "I(lag(p).rolling(4).mean())", lambda d: d.p.shift().rolling(4).mean()),
        ("p", "lag(y)", lambda d: d.y.shift()),
        ("log(p)", "lag(log(p))", lambda d: np.log(d.p).shift()),
        ("log(p)", "log(lag(p))", lambda d: np.log(d.p).shift()),
        ("I(p/cpi)", "lag(p/cpi)", lambda d: (d.p / d.cpi).shift()),
        ("I(p/cpi)", "I(cost/cpi)", lambda d: d.cost / d.cpi),
        ("log(p/cpi)", "log(cpi)", lambda d: np.log(d.cpi)),
    ],
)
def test_an_exogenous_term_acts_as_a_ready_made_column(price, term, column):
    result = fit(f"y ~ {price} + x + {term}", time="t")
    expected = fit(f"y ~ {price} + x + made", SERIES.assign(made=column), price, time="t")
    assert_same_fit(result, expected)


def test_the_lag_beside_an_endogenous_difference_acts_as_a_ready_made_column():
    result = fit("y ~ diff(p) + x + lag(p)", endogenous="diff(p)", time="t")
    expected = fit(
        "y ~ diff(p) + x + made", SERIES.assign(made=SERIES.p.shift()), "diff(p)", time="t"
    )
    assert_same_fit(result, expected)


@pytest.mark.parametrize(
    "term",
    ["lead(p)", "lag(p, -1)", "p:lag(p)", "I(lag(p).rolling(3, center=True).max())"],
)
def test_a_term_with_the_current_or_a_later_price_stays_out_of_the_first_stage(term):
    result = fit(f"y ~ p + x + {term}", time="t")
    assert list(result.first_stage["p"].params.index) == ["Intercept", "x"]
    assert "Predetermined" not in str(result.summary())


def test_a_lag_can_be_named_as_endogenous():
    result = fit("y ~ p + lag(p) + lag(p, 2) + x", endogenous=["p", "lag(p)"], time="t")
    assert list(result.params.index[-2:]) == ["rho[p]", "rho[lag(p)]"]
    assert list(result.first_stage["p"].params.index) == ["Intercept", "lag(p, 2)", "x"]


@pytest.mark.parametrize(
    ("formula", "instrument", "theirs", "values"),
    [
        ("y ~ p + lag(p) + x", "cost", "y ~ 1 + p1 + x + [p ~ cost]", [-0.9840, 0.3809]),
        ("y ~ p + x", "lag(p)", "y ~ 1 + x + [p ~ p1]", [-0.4434]),
        ("y ~ p + x", "lag(y)", "y ~ 1 + x + [p ~ y1]", []),
        ("I(y/cpi) ~ p + x", "I(cost/cpi)", "real ~ 1 + x + [p ~ real_cost]", [-0.7319]),
    ],
)
def test_2sls_with_lags_and_deflators_matches_linearmodels(formula, instrument, theirs, values):
    result = fit(formula, PANEL, instruments=instrument, **PANEL_IV)
    lags = PANEL.groupby("id")[["p", "y"]].shift().add_suffix("1")
    data = PANEL.join(lags).eval("real = y / cpi\nreal_cost = cost / cpi").loc[result.resid.index]
    expected = IV2SLS.from_formula(theirs, data).fit(
        cov_type="clustered", clusters=data["id"], debiased=True
    )
    assert_allclose(result.params[["p", "x"]], expected.params[["p", "x"]], rtol=1e-8)
    assert_allclose(result.bse[["p", "x"]], expected.std_errors[["p", "x"]], rtol=1e-8)
    assert_allclose(result.params.iloc[1 : 1 + len(values)], values, atol=5e-5)


@pytest.mark.parametrize("instrument", ["y", "I(y/cpi + cost)", "diff(p)", "lead(p)", "p:cost"])
def test_an_instrument_with_the_current_outcome_or_price_is_refused(instrument):
    with pytest.raises(InputError, match="built from an endogenous variable or the outcome"):
        fit("I(y/cpi) ~ p + x", PANEL, instruments=instrument, **PANEL_IV)


def test_a_deflated_price_is_found_by_its_column():
    assert_same_fit(fit("y ~ I(p/cpi) + x"), fit("y ~ I(p/cpi) + x", endogenous="I(p/cpi)"))
    both = "y ~ I(p/cpi) + I(x/cpi)"
    assert_same_fit(fit(both), fit(both, endogenous="I(p/cpi)"))


def test_following_an_error_message_leads_to_a_fit():
    with pytest.raises(InputError, match="write endogenous='p'"):
        fit("y ~ I(p/cpi) + cpi", endogenous="I(p/cpi)")
    assert fit("y ~ I(p/cpi) + cpi").endogenous == ["I(p / cpi)"]
    with pytest.raises(InputError, match="name that as endogenous"):
        fit("y ~ brand*p", endogenous="brand:p")
    assert fit("y ~ brand*p").endogenous == ["p"]


@pytest.mark.parametrize(
    ("formula", "endogenous"),
    [("brand + brand:p", "p"), ("brand/p", "p"), ("brand + brand:p", "brand:p")],
)
def test_a_slope_for_each_brand(formula, endogenous):
    result = fit(f"y ~ {formula} + x", endogenous=endogenous)
    slopes = result.params[[f"brand[{name}]:p" for name in "ABC"]]
    assert_allclose(slopes, [-0.6107, -0.6065, -0.6001], atol=5e-5)
    assert result.endogenous == ["p"]


@pytest.mark.parametrize("method", METHODS)
def test_slopes_by_brand_are_those_of_the_full_interaction(method):
    options = {"method": method, "data": PANEL[:900], "cov": "bootstrap", "n_boot": 0}
    if METHODS[method].instrumental:
        options["instruments"] = "brand:cost"
    result, full = (fit(f"y ~ {terms} + x", **options) for terms in ("brand/p", "brand*p"))
    assert_allclose(result.params["brand[A]:p"], full.params["p"], rtol=1e-7)
    assert_allclose(result.predict(PANEL[900:909]), full.predict(PANEL[900:909]), rtol=1e-7)


@pytest.mark.parametrize("options", [{"cov": "analytic"}, {"absorb": "id"}])
def test_the_checks_and_bounds_do_not_depend_on_how_the_slopes_are_coded(options):
    formulas = "y ~ brand/log(p + 5) + x", "y ~ brand*log(p + 5) + x"
    result, full = (fit(formula, PANEL, **options) for formula in formulas)
    assert result.endogenous == full.endogenous
    found, expected = (each.diagnose().table.select_dtypes("number") for each in (result, full))
    assert_allclose(found, expected, rtol=1e-5, atol=1e-9)
    if "absorb" not in options:  # with absorbed effects the two codings draw other rows
        assert str(result.bounds()) == str(full.bounds())


def test_slopes_by_brand_allow_an_empty_first_group():
    data = SERIES.assign(size=np.where(SERIES["t"] % 2, "big", "small"))
    data = data[(data["brand"] != "A") | (data["size"] != "big")]
    result = fit("y ~ brand:size:p + x", data)
    expected = fit("y ~ p + group:p + x", data.assign(group=data["brand"] + data["size"]))
    assert_allclose(result.fittedvalues, expected.fittedvalues, rtol=1e-8)


WEEKS = pd.date_range("2001-01-01", periods=200, freq="7D")
MONTHS = pd.date_range("2001-01-01", periods=200, freq="MS")
DAY_FORMATS = "%Y-%m-%d|%d/%m/%Y|%m/%d/%Y|%d.%m.%Y|%d %b %Y|%B %d, %Y|%d%b%Y|%G-W%V|%Y/%m/%d %H:%M"


@pytest.mark.parametrize(
    "periods",
    [
        *(WEEKS.strftime(form) for form in DAY_FORMATS.split("|")),
        *(MONTHS.strftime(form) for form in ("%Y-%m", "%b %Y", "%Ym%m", "%m/%Y")),
        pd.period_range("1960", periods=200, freq="Q").astype(str),
        pd.Categorical(WEEKS.strftime("%d/%m/%Y")),
    ],
)
def test_dates_as_text_are_periods(periods):
    data = SERIES[:200].assign(date=periods).drop(index=[50, 51]).sample(frac=1, random_state=0)
    data.loc[7, ["date", "t"]] = np.nan
    results = (fit("y ~ p + lag(p) + x", data, time=name, cov="hac") for name in ("date", "t"))
    assert_same_fit(*results)


def test_ambiguous_or_irregular_dates_are_refused():
    with pytest.raises(
        InputError, match=r"ambiguous.*'01/02/2001' could be 2001-02-01 or 2001-01-02"
    ):
        fit("y ~ p + x", SERIES[:200].assign(t=MONTHS.strftime("%d/%m/%Y")), time="t")
    with pytest.raises(InputError, match=r"not a date.*'total'"):
        fit("y ~ p + x", SERIES[:200].assign(t=[*WEEKS[1:].strftime("%F"), "total"]), time="t")


@pytest.mark.parametrize("kind", ["csv", "workbook"])
def test_dates_from_a_file_are_periods(kind, tmp_path, capsys):
    data = SERIES.loc[:199, ["y", "p", "x"]].assign(week=WEEKS)
    if kind == "csv":
        data.to_csv(path := tmp_path / "sales.csv", index=False)
    else:
        rows = [[*row[:3], datetime.date(*row[3].timetuple()[:3])] for row in data.to_numpy()]
        path = workbook(tmp_path, sales=[[*data], *rows])
    expected = fit("y ~ p + lag(p) + x", SERIES[:200], time="t", cov="hac", bandwidth=4)
    options = {"time": "week", "cov": "hac", "bandwidth": 4}
    assert_same_fit(fit("y ~ p + lag(p) + x", endocf.read_data(path), **options), expected)
    flags = "--endogenous p --time week --cov hac --bandwidth 4 --format json"
    assert main(["fit", str(path), "y ~ p + lag(p) + x", *flags.split()]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["cov_type"], found["bandwidth"]) == ("hac", 4)
    assert_allclose([row["std_error"] for row in found["coefficients"]], expected.bse, rtol=1e-6)


def test_time_alone_declares_one_series():
    assert_same_fit(fit("y ~ p + x", time="t"), fit("y ~ p + x"))
    with pytest.raises(InputError, match="duplicate periods, such as 0"):
        fit("y ~ p + x", PANEL, time="t")
    assert not fit("y ~ p + x", PANEL, time="t", cluster="id", checks=False).findings
