"""A panel's periods: never its units, and what lags follow."""

import numpy as np
import pandas as pd
import pytest
from finding_codes import codes
from numpy.testing import assert_allclose
from ordinary import ols, panel, trial

import endocf
from endocf import InputError

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
SPELLINGS = {
    "years": lambda t: t,
    "every other year": lambda t: 2 * t,
    "quarters as numbers": lambda t: t / 4,
    "months as numbers": lambda t: t / 12,
    "month ends": lambda t: pd.Series(
        pd.date_range("2019-11", periods=6, freq="ME")[t - 2000], t.index
    ),
    "first days": lambda t: pd.to_datetime(t.astype(str)),
    "dates": lambda t: pd.to_datetime(t.astype(str)).dt.date,
    "weeks": lambda t: pd.Timestamp("2020-02-20", tz="CET") + pd.to_timedelta(7 * (t - 2000), "D"),
    "periods": lambda t: pd.to_datetime(t.astype(str)).dt.to_period("Y"),
    "ordered": lambda t: pd.Categorical(t.astype(str), [*map(str, range(2000, 2006))], True),
}


def with_gaps():
    return trial().query("not (D == 1 and t == 2002)").sample(frac=1, random_state=0)


def shifted(frame, k):
    """By a merge on the unit and the period."""
    earlier = frame[["id", "t", "x"]].assign(t=frame["t"] + k)
    return frame.merge(earlier, "left", ["id", "t"], suffixes=("", "_then"))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_lag_follows_time_within_the_unit(spelling):
    frame = with_gaps()
    result = ols(
        "y ~ lag(x)", frame.assign(t=SPELLINGS[spelling](frame["t"])), absorb="id", time="t"
    )
    expected = ols("y ~ x_then", shifted(frame, 1), absorb="id")
    assert result.nobs == expected.nobs == 400
    assert_allclose(result.params, expected.params)
    assert "row_order" not in codes(result)


@pytest.mark.parametrize(
    ("term", "k", "reference"),
    [
        ("lead(x)", -1, "x_then"),
        ("lag(x, 2)", 2, "x_then"),
        ("lag(lag(x))", 2, "x_then"),
        ("diff(x)", 1, "I(x - x_then)"),
        ("np.exp(diff(2 * x, k=2))", 2, "np.exp(2 * (x - x_then))"),
    ],
)
@pytest.mark.parametrize(
    "options",
    [{"absorb": ["id", "D^t"]}, {"absorb": "t", "cluster": "id"}, {"cluster": "id"}],
    ids=str,
)
def test_leads_and_differences_too(term, k, reference, options):
    frame = trial().sample(frac=1, random_state=0) if "lag(lag" in term else with_gaps()
    other = shifted(frame, k)
    found = ols(f"y ~ {term}", frame, time="t", **options)
    assert_allclose(found.params, ols(f"y ~ {reference}", other, **options).params)


def test_a_period_that_no_unit_has_is_a_gap_and_a_series_needs_no_unit():
    frame = trial().query("t != 2002")
    assert ols("y ~ lag(x)", frame, cluster="id", time="t").nobs == 300
    series = trial().assign(day=np.arange(600)).drop(index=7)[::-1]
    assert ols("y ~ diff(x)", series, time="day").nobs == 597


def test_a_shift_by_rows_warns_where_the_rows_skip_periods():
    formula, options = "y ~ I(x.groupby(id).shift())", {"absorb": "id", "time": "t"}
    result = ols(formula, with_gaps().sort_index(), **options)
    assert result.nobs == 450
    assert any("skip periods" in text for text in result.warnings)
    assert "row_order" not in codes(ols(formula, trial(), **options))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ lag(x)", {"absorb": "D"}, "one row for each 'D' and 't'"),
        ("y ~ lag(x)", {}, "one row for each 't'"),
        ("y ~ lag(x, 0.5)", {"absorb": "id"}, "whole number"),
        ("y ~ x", {}, "duplicate periods"),
    ],
)
def test_a_lag_that_is_not_defined_is_refused(formula, options, message):
    with pytest.raises(InputError, match=message):
        ols(formula, trial(), time="t", **options)


@pytest.mark.parametrize("shape", [(38, 39), (8, 100)])
def test_time_is_never_the_unit(shape):
    options = {"absorb": ["id", "t"], "n_boot": 9, "seed": 1}
    result = endocf.fit("y ~ z + x", panel(*shape), "z", time="t", **options)
    assert (result.absorb, result.cluster) == (["id", "t"], ["id"])
    assert "'t' and 't'" not in " ".join(result.warnings)
    assert abs(result.params["z"] - 1) < 3 * result.bse["z"]
    assert "unit is assumed to be t" in " ".join(
        str(ols("y ~ z", panel(*shape), **options)).split()
    )


def test_effects_of_time_alone_leave_no_serial_correlation_to_measure():
    result = endocf.fit("y ~ z + x", panel(40, 60), "z", absorb="t", time="t", n_boot=0)
    assert not result.warnings
