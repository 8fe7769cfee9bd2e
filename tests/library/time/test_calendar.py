"""However time is written, the result is that of consecutive integers. Real gaps stay gaps."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import rdata
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from ordinary import ols
from pandas.tseries.holiday import USFederalHolidayCalendar
from rdata.conversion import convert_python_to_r_data, convert_python_to_r_object
from rdata.conversion.to_r import build_r_list, build_r_object
from rdata.parser import RObjectType
from scipy.signal import lfilter

import endocf
from endocf import InputError
from endocf.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
N = 240


def dates(start, freq, **more):
    return pd.date_range(start, periods=N, freq=freq, **more)


def since(origin, index, unit="D"):
    return (index - pd.Timestamp(origin)) / pd.Timedelta(1, unit)


MONTHS, WEEKS = dates("2005-01-01", "MS"), dates("2019-01-04", "7D")
HOLIDAY_WEEKS = WEEKS - pd.to_timedelta(np.isin(np.arange(N), [15, 51, 103]) * 1, "D")
TRADING_DAYS = dates(
    "2023-01-03", pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())
)
BERLIN_DAYS = dates("2023-02-01", "D", tz="Europe/Berlin")
STATA_WEEKS = [(year, week) for year in range(2013, 2018) for week in range(1, 53)][:N]
RETAIL_MONTHS = pd.Timestamp("2001-02-03") + pd.to_timedelta(np.cumsum([28, 28, 35] * 80), "D")
#: Consecutive periods, by a description. The value also has the period that the summary prints.
SPELLINGS = {
    "last trading days": (dates("2005-01-01", "BME"), "one month"),
    "first trading days": (dates("2005-01-01", "BMS"), "one month"),
    "last Fridays": (dates("2005-01-01", "LWOM-FRI"), "one month"),
    "months of 4, 4 and 5 weeks": (RETAIL_MONTHS, "one month"),
    "four weeks": (dates("2005-01-01", "28D"), "4 weeks"),
    "quarter ends": (dates("1960-01-01", "BQE"), "3 months"),
    "years of 52 or 53 weeks": (dates("1800-01-01", pd.offsets.FY5253(weekday=5)), "one year"),
    "weeks with holidays": (HOLIDAY_WEEKS, "one week"),
    "weekdays": (dates("2023-01-02", "B"), "one trading day"),
    "trading days": (TRADING_DAYS, "one trading day"),
    "days across summer time": (BERLIN_DAYS, "one day"),
    "the same as text": (BERLIN_DAYS.astype(str), "one day"),
    "the same in UTC": (BERLIN_DAYS.tz_convert("UTC"), "one day"),
    "closing times": (BERLIN_DAYS + pd.Timedelta(hours=17), "one day"),
    "hours across summer time": (dates("2023-10-25", "h", tz="Europe/Berlin"), "one hour"),
    "hours on an imprecise clock": (
        dates("2023-01-01", "h") + pd.to_timedelta(np.arange(N) % 7, "s"),
        "one hour",
    ),
    "ISO weeks": (WEEKS.strftime("%G-W%V"), "one week"),
    "weeks from Sunday": (dates("2021-01-03", "7D").strftime("%Y-W%U"), "one week"),
    "weeks with a week zero": (WEEKS.strftime("%Y-W%W"), "one week"),
    "week codes": (WEEKS.strftime("%G%V").astype(int), "one week"),
    "Stata's week labels": ([f"{year}w{week}" for year, week in STATA_WEEKS], "one week"),
    "Stata's weeks as dates": (
        [pd.Timestamp(y, 1, 1) + pd.Timedelta(weeks=w - 1) for y, w in STATA_WEEKS],
        "one week",
    ),
    "two-digit years before 1969": (dates("1960-01-01", "MS").strftime("%b-%y"), "one month"),
    "two-digit years across 2000": (dates("1990-01-01", "ME").strftime("%m/%d/%y"), "one month"),
    "day, month and two-digit year": (WEEKS.strftime("%d-%m-%y"), "one week"),
    "two-digit year first": (WEEKS.strftime("%y/%m/%d"), "one week"),
    "long dates": (WEEKS.strftime("%A, %d %B %Y"), "one week"),
    "a clock of twelve hours": (WEEKS.strftime("%m/%d/%Y %I:%M:%S %p"), "one week"),
    "month codes": (MONTHS.strftime("%Y%m").astype(int), "one month"),
    "month codes as text": (MONTHS.strftime("%Y%m"), "one month"),
    "month codes with a point": (MONTHS.strftime("%Y.%m").astype(float), "one month"),
    "quarter codes": ([10 * (1960 + i // 4) + i % 4 + 1 for i in range(N)], "3 months"),
    "day codes": (HOLIDAY_WEEKS.strftime("%Y%m%d").astype(int), "one week"),
    "rounded fractions of years": ((2005 + np.arange(N) / 12).round(2), "a step of 0.08"),
    "R's day numbers": (since("1970", MONTHS), "a step of 30.44"),
    "Stata's day numbers": (since("1960", HOLIDAY_WEEKS), "a step of 7"),
    "trading days as numbers": (since("1970", TRADING_DAYS), "one trading day"),
    "R's seconds": (since("1970", BERLIN_DAYS.tz_convert(None), "s"), "a step of 86,400"),
    "an unordered category": (pd.Categorical(MONTHS.strftime("%b %Y")), "one month"),
    "Python's dates": (HOLIDAY_WEEKS.date, "one week"),
    "Arrow's dates": (pd.array(HOLIDAY_WEEKS.date, "date32[pyarrow]"), "one week"),
    "pandas periods": (MONTHS.to_period("M"), "a step of 1"),
}


def series(t=range(N)):
    """One row for each consecutive period. `earlier` is the true lag of x."""
    x, u = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(2, len(t))))
    data = pd.DataFrame({"t": t, "x": x, "earlier": pd.Series(x).shift()})
    return data.assign(y=0.5 * x + 0.3 * data["earlier"].fillna(0) + u)


def panel(units=40, periods=12):
    rng, rows = np.random.default_rng(0), np.arange(units * periods)
    data = pd.DataFrame({"id": rows // periods, "t": 2001 + rows % periods})
    data["x"] = rng.normal(size=len(rows)) + 3 * rng.normal(size=units)[data["id"]]
    data["earlier"] = data.groupby("id")["x"].shift()
    return data.assign(y=data["x"] + 0.5 * data["earlier"].fillna(0) + rng.normal(size=len(rows)))


def newey_west(data):
    return smf.ols("y ~ x", data).fit(cov_type="HAC", cov_kwds={"maxlags": 6}).bse["x"]


def last(result):
    return pytest.approx((result.nobs, result.params.iloc[-1]))


def summary(result):
    return " ".join(str(result).split())


def codes(result):
    return {finding.code for finding in result.findings}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_lags_and_covariances_count_periods(spelling):
    time, period = SPELLINGS[spelling]
    data = series(time).sample(frac=1, random_state=0)
    lagged = ols("y ~ x + lag(x)", data, time="t")
    assert (lagged.nobs, lagged.params.iloc[-1]) == last(smf.ols("y ~ x + earlier", data).fit())
    assert f"A period is {period}" in summary(lagged)
    assert "with 0 gaps" in summary(lagged)
    hac = ols("y ~ x", data, time="t", cov="hac", bandwidth=6)
    assert hac.bse["x"] == pytest.approx(newey_west(series()))
    blocks = {"time": "t", "cov": "block", "bandwidth": 6, "n_boot": 9, "seed": 1}
    assert_allclose(ols("y ~ x", data, **blocks).bse, ols("y ~ x", series(), **blocks).bse)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_real_gap_stays_a_gap(spelling):
    missing = [*range(70, 80), *([] if "trading day" in SPELLINGS[spelling][1] else [130])]
    data, numbered = series(SPELLINGS[spelling][0]).drop(missing), series().drop(missing)
    assert ols("y ~ lag(x)", data, time="t").nobs == len(data) - 2 - (130 in missing)
    options = {"time": "t", "cov": "hac", "bandwidth": 14}
    found = ols("y ~ x", data, **options)
    if spelling not in ("trading days", "trading days as numbers"):  # a holiday is in that gap
        assert_allclose(found.bse, ols("y ~ x", numbered, **options).bse)
    assert f"with {1 + (130 in missing)} gap" in summary(found)


def test_dates_with_time_zones_in_a_file(tmp_path):
    series(BERLIN_DAYS).to_csv(tmp_path / "d.csv", index=False)
    found = ols("y ~ x", endocf.read_data(tmp_path / "d.csv"), time="t", cov="hac", bandwidth=6)
    assert found.bse["x"] == pytest.approx(newey_west(series()))


def test_monthly_dates_in_an_r_file(tmp_path):
    stored = convert_python_to_r_data(series(since("1970", MONTHS)))
    column = stored.object.value[0]
    tag = build_r_object(RObjectType.SYM, value=convert_python_to_r_object("class").value[0])
    column.attributes = build_r_list([(tag, convert_python_to_r_object("Date"))])
    column.info.attributes = column.info.object = True
    rdata.unparser.unparse_file(tmp_path / "d.rds", stored, file_type="rds")
    found = ols("y ~ x", endocf.read_data(tmp_path / "d.rds"), time="t", cov="hac", bandwidth=6)
    assert found.bse["x"] == pytest.approx(newey_west(series()))


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (MONTHS.strftime("%d/%m/%Y"), "could be 2005-02-01 or 2005-01-02"),
        (WEEKS[:-1].append(WEEKS[[20]] + pd.Timedelta(days=2)), "one week apart.*is one day"),
        ([f"{year}-W{week:02}" for year, week in STATA_WEEKS], "week 53 of 2015.*52 weeks"),
        ([100 * (1960 + i // 4) + i % 4 + 1 for i in range(N)], "quarters, or the first months"),
        (pd.Categorical(WEEKS.strftime("%d/%m/%Y"), ordered=True), "not the order of time"),
        (pd.Categorical([f"wave {i}" for i in range(N)], ordered=True), "not the order of time"),
        ([*range(N - 1), np.inf], "time='t' has a value that is not a finite number"),
    ],
)
def test_a_column_with_two_readings_or_none_is_refused(time, message):
    with pytest.raises(InputError, match=message):
        ols("y ~ x", series(time), time="t")


def test_counts_of_periods_are_not_mistaken_for_dates_or_codes():
    for first in (1, 19_990, 200_501):
        numbered = series(first + np.arange(N) + np.arange(N) // 6)  # every seventh is missing
        assert ols("y ~ lag(x)", numbered, time="t").nobs == N - N // 6


def test_irregular_times_warn_if_lags_or_a_bandwidth_count_periods():
    days = np.cumsum(np.random.default_rng(0).integers(1, 30, N))
    data = series(pd.Timestamp("2000") + pd.to_timedelta(days, "D"))
    assert "irregular_periods" in codes(ols("y ~ x", data, time="t", cov="hac", bandwidth=6))
    assert "irregular_periods" in codes(ols("y ~ lag(x)", data, time="t"))
    assert "irregular_periods" not in codes(ols("y ~ x", data, time="t", cov="hac"))


@pytest.mark.parametrize("spelling", ["dates", "codes", "day numbers"])
def test_firms_with_different_fiscal_year_ends(spelling):
    data = panel()
    ends = pd.to_datetime({"year": data["t"], "month": data["id"] % 12 + 1, "day": 1})
    ends += pd.offsets.MonthEnd()
    time = {"dates": ends, "codes": ends.dt.strftime("%Y%m").astype(int)}
    data["end"] = time.get(spelling, since("1960", ends))
    found = ols("y ~ x + lag(x)", data, absorb="id", time="end")
    assert (found.nobs, found.params.iloc[-1]) == last(
        smf.ols("y ~ C(id) + x + earlier", data).fit()
    )
    # The check of the first stage for serial correlation uses the same periods.
    checks = [
        endocf.fit("y ~ x", data, "x", absorb="id", time=name, n_boot=0).diagnose().findings
        for name in ("end", "t")
    ]
    assert checks[0].equals(checks[1])


@pytest.mark.parametrize(
    "spelling",
    ["day, month and two-digit year", "long dates", "ISO weeks", "weeks from Sunday", "week codes"],
)
def test_days_accepts_the_dates_that_time_accepts(spelling):
    data = series(SPELLINGS[spelling][0]).assign(count=7 * np.arange(N))
    found = ols("y ~ x + days(t)", data, time="t").params.iloc[-1]
    assert found == pytest.approx(smf.ols("y ~ x + count", data).fit().params["count"])


@pytest.mark.parametrize(
    "time",
    [
        BERLIN_DAYS,
        BERLIN_DAYS.astype(str),
        since("1970", BERLIN_DAYS.tz_localize(None)).map(
            lambda day: f"{pd.Timestamp(day, unit='D'):%d/%m/%Y}"
        ),
    ],
)
def test_days_are_whole_across_summer_time(time):
    data = series(time).assign(count=since("1970", BERLIN_DAYS.tz_localize(None)))
    assert_allclose(ols("y ~ days(t)", data).params, ols("y ~ count", data).params)


# The unit


def test_a_declared_unit_overrides_a_finer_effect_and_without_it_the_fit_warns():
    data = panel().assign(g=np.random.default_rng(1).integers(0, 2, 480))
    options = {"absorb": ["id", "id^g"], "time": "t"}
    declared = ols("y ~ lag(x)", data, unit="id", **options)
    expected = smf.ols("y ~ C(2 * id + g) + earlier", data).fit().params["earlier"]
    assert declared.params.item() == pytest.approx(expected)
    assert declared.cluster == ["id"]
    assert "ambiguous_unit" not in codes(declared)
    assert "ambiguous_unit" in codes(ols("y ~ lag(x)", data, cluster="id", **options))
    assert "ambiguous_unit" not in codes(ols("y ~ x", data, cluster="id", **options))


@pytest.mark.parametrize(
    "options", [{"cluster": "id"}, {"unit": "id"}, {"unit": "id", "cluster": "industry"}]
)
def test_lags_with_industry_effects_follow_the_firm(options):
    data = panel().assign(industry=lambda data: data["id"] // 8)
    found = ols("y ~ x + lag(x)", data, absorb=["industry", "t"], time="t", **options)
    expected = smf.ols("y ~ C(industry) + C(t) + x + earlier", data).fit()
    assert (found.nobs, found.params.iloc[-1]) == last(expected)
    assert "ambiguous_unit" not in codes(found)


def test_a_declared_unit_is_never_replaced_by_a_finer_effect_that_crosses_it():
    data = panel(12, 40).assign(shelf=np.random.default_rng(1).integers(0, 20, 480))
    found = ols("y ~ x", data, absorb=["shelf", "id"], time="t", unit="id")
    assert (found.absorb[0], found.cluster) == ("id", ["id"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "id"}, "Name those too"),
        ({"unit": "t", "time": "t"}, "different columns"),
        ({"unit": ["id"], "time": "t"}, "one column"),
        ({"unit": "firm", "time": "t"}, "'firm' is not in the data"),
        ({"unit": "pair", "time": "t", "absorb": "id"}, "one row for each 'pair' and 't'"),
    ],
)
def test_a_unit_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        ols("y ~ x", panel().assign(pair=lambda data: data["id"] // 2), **options)


def test_the_command_takes_a_unit(tmp_path, capsys):
    panel().to_csv(path := tmp_path / "d.csv", index=False)
    flags = "--method", "ols", "--time", "t", "--unit", "id", "--format", "json"
    assert main(["fit", str(path), "y ~ lag(x)", *flags]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["nobs"], found["coefficients"][1]["estimate"]) == last(
        smf.ols("y ~ earlier", panel()).fit()
    )


# Lags


@pytest.mark.parametrize(
    "term", ["lag(k)", "lag(C(code))", "C(lag(code))", "lead(k, -1)", "I(k.shift())"]
)
def test_a_lag_of_a_category_with_number_codes_is_a_category(term):
    data = series().assign(code=np.random.default_rng(1).integers(1, 4, N))
    data = data.assign(k=data["code"].astype("category"), before=data["code"].shift())
    expected = smf.ols("y ~ C(before)", data).fit().params
    assert_allclose(ols(f"y ~ {term}", data, time="t").params, expected)


def test_a_lag_keeps_the_base_level_and_a_category_has_no_difference():
    levels = ["low", "middle", "high"]
    data = series().assign(k=pd.Categorical(np.random.default_rng(1).choice(levels, N), levels))
    assert [*ols("y ~ lag(k)", data, time="t").params.index[1:]] == [
        "lag(k)[T.middle]",
        "lag(k)[T.high]",
    ]
    with pytest.raises(InputError, match="has categories"):
        ols("y ~ diff(k)", data, time="t")


@pytest.mark.parametrize("count", ["4*3", "24/2", "k=6+6", "12.0", "int(12)", "-(-12)"])
def test_a_count_means_the_same_however_it_is_written(count):
    data = series().assign(x=lambda data: np.exp(data["x"] / 3))
    found, expected = (
        endocf.fit(f"y ~ x + lag(x, {k})", data, "x", time="t", n_boot=0) for k in (count, 12)
    )
    assert_allclose(found.params, expected.params)


def test_a_count_that_depends_on_the_data_is_refused():
    with pytest.raises(InputError, match="fixed whole number"):
        ols("y ~ lag(x, x.size // 100)", series(), time="t")


@pytest.mark.parametrize("options", [{"cluster": "id"}, {"unit": "id"}, {"absorb": "id"}], ids=str)
def test_predict_takes_lags_from_the_new_rows(options):
    data = panel()
    result = ols("y ~ x + lag(x)", data, time="t", **options)
    formula = "y ~ x + earlier + C(id)" if "absorb" in options else "y ~ x + earlier"
    expected = smf.ols(formula, data).fit().predict(data)
    shuffled = data.sample(frac=1, random_state=0)
    assert_allclose(result.predict(shuffled), expected[shuffled.index])
    # The period is that of the fit, so two years apart is a gap, and not the new spacing.
    assert result.predict(data[data["t"] % 2 == 0]).isna().all()
    with pytest.raises(InputError, match="'t' is not in the new data"):
        result.predict(data.drop(columns="t"))
    with pytest.raises(InputError, match="do not have that spacing"):
        result.predict(data.assign(t=2001 + (data["t"] - 2001) / 4))


def test_predict_reads_a_few_dates_as_the_fit_did():
    data = series(dates("2019-01-01", "D").strftime("%d/%m/%Y"))
    result = ols("y ~ lag(x)", data, time="t")
    assert_allclose(result.predict(data[:3])[1:], result.predict()[:2])
    assert pickle.dumps(result._design.coding.calendar_of)


def test_a_lag_by_rows_that_crosses_clusters_warns():
    assert "row_order" in codes(ols("y ~ x + lag(x)", panel(), cluster="id"))
    data = panel().assign(w=lambda data: np.exp(data["x"] / 9))
    assert "row_order" in codes(ols("y ~ x", data, cluster="id", weights="lag(w)"))


def test_a_lag_in_the_weights_and_the_offset_follows_time():
    data = panel().assign(size=np.random.default_rng(1).lognormal(size=480))
    data = data.assign(w=data.groupby("id")["size"].shift()).sample(frac=1, random_state=0)
    options = {"absorb": "id", "time": "t"}
    for formula, given, expected in (
        ("y ~ x", {"weights": "lag(size)"}, {"weights": "w"}),
        (
            "I(y**2) ~ x",
            {"offset": "log(lag(size))", "family": "poisson"},
            {"offset": "log(w)", "family": "poisson"},
        ),
    ):
        found = ols(formula, data, **options, **given)
        assert (found.nobs, found.params.item()) == last(ols(formula, data, **options, **expected))
