"""Clock times, codes that end with the year, half months and stray values in the column of time."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from ordinary import ols
from scipy.signal import lfilter
from scipy.stats import expon, norm

import endocf
from endocf import InputError

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
N = 120
HAC = {"time": "t", "cov": "hac"}


def dates(freq, start="2021-02-01", periods=N):
    return pd.date_range(start, periods=periods, freq=freq)


def stamped(days, first=8, last=18):
    """Add a random clock time between these hours to each day."""
    seconds = np.random.default_rng(1).uniform(3600 * first, 3600 * last, len(days))
    return days + pd.to_timedelta(seconds.astype(int), "s")


def sample(t, units=1, persistence=0.0, seed=0):
    """`t` has the times of each unit in turn, and `number` counts them. npCF's model is true."""
    rng, periods = np.random.default_rng(seed), len(t) // units
    eta = lfilter([1], [1, -persistence], rng.normal(size=(units, periods))).ravel()
    eta *= np.sqrt(1 - persistence**2)
    x, noise = rng.normal(size=(2, len(t)))
    z = 0.5 * x + expon.isf(norm.sf(eta))
    unit, number = np.divmod(np.arange(len(t)), periods)
    y = z + x + 0.5 * eta + noise
    return pd.DataFrame({"t": t, "id": unit, "number": number, "x": x, "z": z, "y": y})


def warnings_of(result, code):
    return [finding.text for finding in result.findings if finding.code == code]


def assert_same_as_numbers(data, **options):
    """Lags and the covariance are those of the column `number`. Gives the fit."""
    found = ols("y ~ x + lag(x)", data.sample(frac=1, random_state=0), **HAC, **options)
    expected = ols("y ~ x + lag(x)", data.assign(t=data["number"]), **HAC, **options)
    assert found.nobs == expected.nobs
    assert_allclose(found.params, expected.params)
    assert_allclose(found.bse, expected.bse)
    return found


def assert_period(result, period):
    assert f"A period is {period}" in " ".join(str(result).split())


def seconds(times):
    return (times - pd.Timestamp("1970")) / pd.Timedelta(seconds=1)


CLOCKS = {
    "office hours": stamped,
    "any hour": lambda days: stamped(days, 0, 24),
    "whole hours": lambda days: stamped(days).floor("h"),
    "night shift": lambda days: stamped(days, 21, 29),
    "time zone": lambda days: stamped(days, 0, 24).tz_localize("Asia/Tokyo"),
    "stored in UTC": lambda days: stamped(days).tz_localize("Australia/Sydney").tz_convert("UTC"),
    "text": lambda days: stamped(days).astype(str),
    "text with offsets": lambda days: stamped(days, 3, 24).tz_localize("US/Eastern").astype(str),
    "American text": lambda days: stamped(days).strftime("%m/%d/%y %I:%M %p"),
    "R's seconds": lambda days: seconds(stamped(days)),
    "Excel's days": lambda days: seconds(stamped(days)) / 86400 + 25569,
}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(("freq", "units"), [("D", 1), ("D", 6), ("B", 6), ("7D", 6)])
def test_clock_times_give_the_result_of_the_dates(clock, freq, units):
    days = pd.DatetimeIndex(np.tile(dates(freq), units))
    data = sample(CLOCKS[clock](days), units).query("not 50 <= number < 60")
    found = assert_same_as_numbers(data, **({"unit": "id"} if units > 1 else {}))
    assert not warnings_of(found, "irregular_periods")


def stamped_panel(units=20):
    """Every row has its own time."""
    times = stamped(pd.DatetimeIndex(np.tile(dates("D"), units)))
    return sample(times + pd.to_timedelta(np.arange(len(times)), "us"), units)


def test_an_absorbed_unit_is_found_although_no_two_rows_share_a_time():
    assert_period(assert_same_as_numbers(stamped_panel(), absorb="id"), "one day")


def test_common_shocks_are_found_despite_clock_times():
    data = stamped_panel()
    shocks = np.random.default_rng(2).normal(size=(2, N))[:, data["number"]]
    data = data.assign(x=data["x"] + shocks[0], y=data["y"] + 2 * shocks[1])
    assert warnings_of(ols("y ~ x", data, time="t", cluster="id"), "cross_dependence")


@pytest.mark.parametrize("options", [{"absorb": ["id", "t"]}, {"cluster": ["id", "t"]}], ids=str)
def test_clock_times_cannot_define_effects_or_clusters(options):
    with pytest.raises(InputError, match=r"clock times.*one day.*Remove"):
        ols("y ~ x", stamped_panel(), time="t", **options)


def test_a_second_row_on_one_day_is_refused():
    data = stamped_panel()
    data.loc[5, "t"] = data.loc[4, "t"] + pd.Timedelta(minutes=1)
    with pytest.raises(InputError, match=r"clock times.*2021-02-05.*merge those rows"):
        ols("y ~ x", data, unit="id", **HAC)


def test_the_automatic_bandwidth_warns_if_each_unit_has_its_own_irregular_times():
    elapsed = np.random.default_rng(0).integers(1, 40_000, (20, N)).cumsum(axis=1).ravel()
    data = sample(pd.to_datetime(elapsed, unit="s"), 20)
    assert warnings_of(ols("y ~ x", data, unit="id", **HAC), "irregular_periods")


MONTHS, WEEKS = dates("MS", "2005-01-01"), dates("7D", "2019-01-04")
FIRST_AND_15TH, MIDDLE_AND_END = dates("SMS"), dates("SME")
SPELLINGS = {
    "hours": (dates("h"), "one hour"),
    "minutes": (dates("min", "2021-02-01 23:00"), "one minute"),
    "12 hours": (dates("12h"), "12 hours"),
    "25 hours": (dates("25h"), "25 hours"),
    "90 minutes": (dates("90min"), "90 minutes"),
    "any minute of each hour": (stamped(dates("h"), 0, 1), "one hour"),
    "MMYYYY": (MONTHS.strftime("%m%Y"), "one month"),
    "MMYYYY as integers": (MONTHS.strftime("%m%Y").astype(int), "one month"),
    "MM.YYYY as numbers": (MONTHS.strftime("%m.%Y").astype(float), "one month"),
    "QYYYY": ([10_000 * (i % 4 + 1) + 1990 + i // 4 for i in range(N)], "3 months"),
    "WWYYYY": (WEEKS.strftime("%V%G"), "one week"),
    "WWYYYY as integers": (WEEKS.strftime("%V%G").astype(int), "one week"),
    "DDMMYYYY": (WEEKS.strftime("%d%m%Y").astype(int), "one week"),
    "MMDDYYYY": (WEEKS.strftime("%m%d%Y"), "one week"),
    "months with short years": (MONTHS.strftime("%b %y"), "one month"),
    "day numbers that look like codes": (22_001 + np.arange(N), "a step of 1"),
    "1st and 15th": (FIRST_AND_15TH, "half a month"),
    "1st and 16th": (dates(pd.offsets.SemiMonthBegin(day_of_month=16)), "half a month"),
    "15th and month end": (MIDDLE_AND_END, "half a month"),
    "paydays": (MIDDLE_AND_END.map(pd.offsets.BDay().rollback), "half a month"),
    "half months with clock times": (stamped(FIRST_AND_15TH), "half a month"),
    "half months as day numbers": (seconds(FIRST_AND_15TH) / 86400, "a step of 15.22"),
    "1st, 11th and 21st": (
        MONTHS[:40].repeat(3) + pd.to_timedelta([0, 10, 20] * 40, "D"),
        "a third of a month",
    ),
    "two weeks": (dates("14D"), "2 weeks"),
    "321 years of nanoseconds": (dates("YS", "1700", 321).as_unit("ns"), "one year"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_period_is_read_and_a_real_gap_stays(spelling):
    time, period = SPELLINGS[spelling]
    assert_period(assert_same_as_numbers(sample(time)), period)
    assert_same_as_numbers(sample(time).drop([30, *range(60, 80)]))


def test_an_effect_of_the_hour_is_not_the_unit_of_an_hourly_series():
    data = sample(dates("h")).assign(hour=np.arange(N) % 24)
    assert ols("y ~ lag(x)", data, time="t", absorb="hour").nobs == N - 1


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (dates("D", "2021-01-01").strftime("%b %d"), "month of 2001, or day 1 of a month"),
        (dates("D", "2021-01-01", 365).strftime("%b %d"), "or day 1 of a month"),
        (dates("B", "2021-11-01").strftime("%B %d"), "or day 1 of a month"),
        (dates("7D", periods=40).strftime("%b-%d"), "or day 1 of a month"),
        (MONTHS.strftime("%m%y"), "number of a period, or a month and a year"),
        (MONTHS.strftime("%d%m%Y"), "could be 2005-02-01 or 2005-01-02"),
        (MONTHS[MONTHS.month <= 4].strftime("%m%Y"), "quarters, or the first months"),
        (pd.Categorical(MONTHS.strftime("%m%Y"), ordered=True), "not the order of time"),
    ],
)
def test_two_readings_are_refused(time, message):
    with pytest.raises(InputError, match=message):
        ols("y ~ lag(x)", sample(time), time="t")


@pytest.mark.parametrize(
    ("formula", "units", "options"),
    [
        ("y ~ lag(x, 500)", 1, {}),
        ("y ~ lag(x, 119)", 1, {}),
        ("y ~ x", 1, {"weights": "lag(z**2, 500)"}),
        ("y ~ lag(x, 119)", 2, {"absorb": "id"}),
        ("y ~ lag(x, 0.5)", 1, {}),
        ("y ~ lag(x)", 2, {}),
    ],
)
def test_an_error_about_lags_names_the_period(formula, units, options):
    with pytest.raises(InputError, match="A period of 't' was read as one week"):
        ols(formula, sample(np.tile(WEEKS, units), units), time="t", **options)


@pytest.mark.parametrize(
    ("time", "stray"),
    [
        (np.arange(N), 999999999),
        (np.arange(N), 1e30),
        (1900 + np.arange(N), -99),
        (2000 + np.arange(N) / 12, 9999),
        (MONTHS.strftime("%Y%m").astype(int), 999999),
        (MONTHS.strftime("%m%Y"), "000000"),
        (WEEKS.strftime("%V%G").astype(int), 999999),
        (WEEKS.strftime("%Y%m%d").astype(int), 99999999),
        (dates("B").astype(str), "1900-01-01"),
        (FIRST_AND_15TH, pd.Timestamp("2199-12-31")),
        (stamped(dates("D")), pd.Timestamp("1970-01-01")),
    ],
)
def test_a_stray_period_is_named_and_leaves_the_other_periods_alone(time, stray):
    data = sample([*time, stray])
    data.loc[N, "number"] = 10_000
    lagged = assert_same_as_numbers(data)
    assert_allclose(lagged.predict(data)[1:N], lagged.predict().sort_index())
    for result in (lagged, ols("y ~ x", data, time="t")):
        (text,) = warnings_of(result, "irregular_periods")
        assert f": {str(stray).removesuffix(' 00:00:00')}." in text


def test_strays_at_both_ends_are_named():
    result = ols("y ~ x", sample([-9999, *range(N), 9999]), time="t")
    assert "-9999, 9999" in warnings_of(result, "irregular_periods")[0]


def test_an_early_wave_of_a_panel_is_not_a_stray_and_keeps_its_distance():
    data = sample(np.tile([1950, *range(2000, 2005)], 30), 30)
    assert not warnings_of(ols("y ~ x", data, time="t", unit="id"), "irregular_periods")
    assert ols("y ~ lag(x, 50)", data, time="t", unit="id").nobs == 30


def test_a_stray_period_costs_no_memory_in_a_simulation():
    result = endocf.fit("y ~ z + x", sample([*range(399), 9_999_999]), "z", time="t", n_boot=9)
    result.simulate(repetitions=2, seed=0, jobs=1)  # loads the kernels
    tracemalloc.start()
    try:
        result.simulate(repetitions=2, seed=0, jobs=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 30e6  # one array over the whole span would take 160 MB


@pytest.mark.parametrize(("units", "periods"), [(8, 300), (3, 100), (8, 30)])
@pytest.mark.parametrize("persistence", [0.0, 0.95])
def test_serial_correlation_is_measured_in_a_few_long_units(units, periods, persistence):
    data = sample(np.tile(np.arange(periods), units), units, persistence)
    result = endocf.fit("y ~ z + x", data, "z", absorb="id", time="t", n_boot=0)
    assert not warnings_of(result, "serial_unmeasured")
    assert bool(warnings_of(result, "serial_correlation")) == (persistence > 0)


@pytest.mark.parametrize("freq", ["D", "h"])
@pytest.mark.parametrize("dtype", [None, object])
@pytest.mark.parametrize("zone_in_fit", [False, True])
def test_predict_with_and_without_a_time_zone(freq, dtype, zone_in_fit):
    plain = sample(dates(freq, "2021-03-26"))
    zoned = plain.assign(t=pd.date_range("2021-03-26", periods=N, freq=freq, tz="Europe/Berlin"))
    zoned["t"] = pd.Series(zoned["t"], dtype=dtype)
    old, new = (zoned, plain) if zone_in_fit else (plain, zoned)
    result = ols("y ~ x + lag(x)", old, time="t")
    assert_allclose(result.predict(new)[1:], result.predict())


def test_a_column_with_and_without_time_zones_is_refused():
    time = [*dates("D"), pd.Timestamp("2021-06-01", tz="UTC")]
    with pytest.raises(InputError, match="time zone"):
        ols("y ~ x", sample(time), time="t")
