"""Formulas whose meaning hangs on other rows, on the order of terms or on how a column was made."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from finding_codes import codes
from numpy.testing import assert_allclose

import endocf
from endocf import EndocfWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


@pytest.fixture
def frame():
    rng, n = np.random.default_rng(0), 1500
    eta, x, w = rng.normal(size=(3, n))
    z = 5 + x + np.exp(eta / 2)
    columns = {"x": x, "w": w, "z": z, "y": x + z + 0.5 * eta + rng.normal(size=n)}
    columns |= {"id": np.arange(n) // 5, "t": np.arange(n) % 5, "g": rng.choice([*"abc"], n)}
    return pd.DataFrame(columns).eval("m = id % 2").eval("post = 1 * (t > 2)")


def ols(formula, frame, **options):
    return endocf.fit(formula, frame, method="ols", **options)


def warning_codes(formula, frame, **options):
    return codes(endocf.fit(formula, frame, "z", n_boot=0, **options))


def said(formula, frame, endogenous="z", **options):
    return " ".join(endocf.fit(formula, frame, endogenous, n_boot=0, **options).warnings)


@pytest.mark.parametrize(
    ("make", "fix"),
    [
        (lambda d: d.z * d.m, "z:m"),
        (lambda d: (d.z - d.z.mean()) * (d.x - d.x.mean()), "z:x"),
        (lambda d: (d.z * d.x).round(), "z:x"),
        (lambda d: np.log(d.z) * d.m, "z:m"),
        (lambda d: d.z * (d.g == "b"), "z:g"),
        (lambda d: d.z**2, "I(z**2)"),
        (lambda d: ((d.z - 6) ** 2).round(), "I(z**2)"),
        (lambda d: np.log(d.z).round(1), "log(z)"),
        (lambda d: np.sqrt(d.z).astype("float32"), "function of 'z'"),
        (lambda d: d.z > 7, "function of 'z'"),
        (lambda d: pd.qcut(d.z, 3, labels=[*"abc"]), "function of 'z'"),
    ],
)
def test_a_ready_made_function_of_the_regressor_is_named(frame, make, fix):
    text = said("y ~ z + x + m + g + made", frame.assign(made=make(frame)))
    assert text.count("looks like") == 1
    assert "'made' looks like" in text
    assert fix in text


def test_controls_that_are_merely_related_to_it_are_not(frame):
    rng = np.random.default_rng(1)
    size = np.exp(2 * rng.normal(size=len(frame)))
    frame = frame.assign(close=frame.z + 0.05 * frame.w, rare=frame.index < 4, xm=frame.x * frame.m)
    assert "derived_covariate" not in warning_codes(
        "y ~ z + x + m + close + rare + xm + C(t) + z:m", frame
    )
    scaled = frame.assign(z=frame.z * size, x=size * rng.gamma(9, size=len(size)), w=size)
    assert "derived_covariate" not in warning_codes("y ~ z + x + w", scaled)


@pytest.mark.parametrize(
    "term",
    [
        "I(x.ewm(alpha=0.3).mean())",
        "I(x.shift())",
        "I(x.diff(2))",
        "I(x - x.shift())",
        "I(x.rolling(3).mean())",
        "I(x.groupby(id).shift())",
        "np.cumsum(w)",
        "I(x.fillna(0))",
        "I(x.ffill())",
        "I(x.fillna(x.mean())) + I(1 * x.isna())",
        "np.where(x.isna(), 0, x)",
        "np.log(z.shift())",
        "g.shift()",
    ],
)
def test_a_term_sees_the_rows_that_are_then_dropped(frame, term):
    frame.loc[::3, "y"], frame.loc[5::10, "x"] = np.nan, np.nan
    ours, theirs = ols(f"y ~ z + {term}", frame), smf.ols(f"y ~ z + {term}", frame).fit()
    assert_allclose(np.sort(ours.params), np.sort(theirs.params), rtol=1e-8)
    assert (ours.nobs, ours.n_dropped) == (theirs.nobs, len(frame) - theirs.nobs)


def test_lags_in_the_outcome_in_conditions_in_windows_and_in_panels(frame):
    made = frame.assign(dy=frame.y.diff(), lagged=frame.x.shift(2))
    made["window"] = frame.groupby("id").w.transform(lambda w: w.rolling(2).mean())
    found = ols("I(y - lag(y)) ~ I(lag(x, 2) > 0) + I(w.groupby(id).rolling(2).mean())", frame)
    assert_allclose(found.params, ols("dy ~ I(lagged > 0) + window", made).params)
    assert "runs from the rows of one 'id'" in said("y ~ z + lag(x)", frame, absorb="id")
    assert "row_order" not in warning_codes("y ~ z + I(x.groupby(id).shift())", frame, absorb="id")
    with pytest.raises(InputError, match=r"log\(x\).diff\(\) is undefined"):
        ols("y ~ I(log(x).diff())", frame)
    with pytest.raises(InputError, match="chain of calls"):
        ols("y ~ log(z).diff()", frame)
    with pytest.raises(InputError, match=r"lag\(x, 5000\)' is missing throughout"):
        ols("y ~ lag(x, 5000)", frame)


@pytest.mark.parametrize(
    "term",
    ["scale(x)", "center(x)", "poly(x, 2)", "bs(x, df=5)", "I(x / x.std())", "scale(lag(w))"],
)
def test_a_summary_of_a_column_sees_the_rows_in_use(frame, term):
    frame.loc[frame.x > 1, "y"], frame.loc[::7, "x"] = np.nan, np.nan
    used = frame.assign(v=frame.w.shift()).dropna(subset=["y", "v" if "lag" in term else "x"])
    expected = ols(f"y ~ {term.replace('lag(w)', 'v')}", used)
    assert_allclose(ols(f"y ~ {term}", frame).params, expected.params)


def test_predictions_fill_and_lag_new_rows_and_refuse_other_uses_of_their_neighbours(frame):
    frame.loc[::10, "x"] = np.nan
    filled = ols("y ~ z + I(x.fillna(0))", frame)
    assert_allclose(filled.predict(frame[:20]), filled.predict()[:20])
    for term in ("lag(x)", "I(x.fillna(x.mean()))"):
        result = ols(f"y ~ z + {term}", frame)
        if term == "lag(x)":
            assert_allclose(pd.Series(result.predict(frame)).dropna(), result.predict())
        else:
            with pytest.raises(InputError, match="depends on other rows"):
                result.predict(frame)
        with pytest.warns(EndocfWarning, match="'x' enters (only )?through other rows"):
            assert list(result.marginal_effects()["term"]) == ["z"]


@pytest.mark.parametrize(
    "terms",
    [["z", "m", "C(post)", "m:C(post)"], ["z", "z:C(post)", "x"], ["z", "g", "C(t)", "g:C(t)"]],
)
def test_the_order_of_the_terms_never_changes_the_model(frame, terms):
    first, *others = (
        endocf.fit("y ~ " + " + ".join(order), frame, "z", n_boot=0)
        for order in permutations(terms)
    )
    for other in others:
        pd.testing.assert_series_equal(other.params.sort_index(), first.params.sort_index())
    assert_allclose(other.predict(frame), first.predict())
    assert other.params.index[-2] == "z"


def test_a_bar_gets_both_readings(frame):
    with pytest.raises(InputError, match=r"If fixed effects.*absorb='id'.*If .*\['z', 'x'\]"):
        said("y ~ z + x | id", frame)
    with pytest.raises(InputError, match=r"absorb=\['id', 't'\]"):
        said("y ~ z | id + t", frame)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%d%b%Y", "%Y-%m"])
def test_a_date_as_a_regressor_is_offered_a_trend(frame, form):
    date = pd.Timestamp("2020-01-06") + pd.to_timedelta(7 * (frame.id % 40), "D")
    frame = frame.assign(date=date.dt.strftime(form), stamp=date, k=7 * (frame.id % 40))
    assert "Write days(date) for a trend, or C(date)" in said("y ~ z + date", frame)
    assert "contains dates" not in said("y ~ z + C(date)", frame)
    trend = ols("y ~ k", frame).params["k"]
    assert ols("y ~ days(stamp)", frame).params.iloc[1] == pytest.approx(trend)
    if form == "%Y-%m-%d":
        result = ols("y ~ z + days(date)", frame)
        assert_allclose(result.predict(frame[:3]), result.predict()[:3])
        with pytest.warns(EndocfWarning, match="'date' has no slope"):
            result.marginal_effects()
    if form != "%Y-%m":
        assert ols("y ~ days(date)", frame).params.iloc[1] == pytest.approx(trend)


def test_index_levels_serve_as_columns(frame):
    for indexed in (
        frame.set_index(["id", "t"]),
        frame.set_index("t"),
        frame.set_index("id", drop=False),
    ):
        for options in ({"cluster": "id"}, {"absorb": "id"}):
            found, expected = (ols("y ~ z + t", rows, **options) for rows in (indexed, frame))
            assert_allclose(found.bse, expected.bse)
            assert found.predict(indexed).index.equals(indexed.index)
    assert "t" not in frame.set_index("t")
