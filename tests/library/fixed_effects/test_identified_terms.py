"""What absorbed effects and empty cells leave identified."""

import numpy as np
import pandas as pd
import pytest
from finding_codes import codes
from numpy.testing import assert_allclose
from ordinary import effects, ols, trial

import endocf
from endocf import EndocfWarning, InputError
from endocf.fixed_effects import panel as connections

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
BOTH = {"absorb": ["id", "t"]}


@pytest.fixture
def frame():
    return trial().eval("post = 1 * (t > 2002)").eval("g = id // 2 * 3 + t % 3").eval("q = id % 4")


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ C(t, Treatment(2002)):D + x", BOTH),
        ("y ~ x + D:C(t, contr.treatment(base=2002))", BOTH),
        ("y ~ C(t, Treatment(2002)) * D + x", BOTH),
        ("y ~ C(t, Treatment(2002)):D + x + C(id) + C(t)", {}),
    ],
)
def test_an_event_study_loses_its_reference_period(frame, formula, options):
    result = ols(formula, frame, **options)
    found = result.params.filter(like=":")
    assert_allclose(found, [0.449, 0.381, -0.117, 0.231, -0.134], atol=5e-4)
    assert "redundant_columns" in codes(result)
    assert_allclose(result.predict(frame), result.predict(), atol=1e-9)


def test_an_empty_cell_is_dropped_and_named_and_has_no_prediction_or_effect(frame):
    rows = frame.query("not (D == 1 and t == 2005)")
    with pytest.warns(EndocfWarning, match=r"1 redundant .*'C\(D\)\[T.1\]:C\(t\)\[T.2005\]'"):
        result = ols("y ~ C(D) * C(t)", rows)
    with pytest.warns(EndocfWarning, match="50 row.s. are not estimable"):
        predicted = result.predict(frame)
    assert_allclose(predicted[rows.index], rows.groupby(["D", "t"])["y"].transform("mean"))
    assert predicted.drop(rows.index).isna().all()
    with pytest.warns(EndocfWarning, match="not estimable"):
        assert [*effects(result).index] == [f"C(t)[T.{t}]" for t in range(2001, 2005)]
    at = effects(result, "D", at={"t": [2001, 2005]})
    means = rows.groupby(["t", "D"])["y"].mean()
    assert_allclose(at[["t", "estimate"]], [[2001, means[2001, 1] - means[2001, 0]]])


@pytest.mark.parametrize("formula", ["y ~ C(D) * C(t) + x", "y ~ x + C(t) * C(D)"])
def test_an_empty_base_cell_changes_nothing_that_is_estimable(frame, formula):
    rows = frame.query("not (D == 0 and t == 2000)")
    expected = ols("y ~ x", rows, absorb="D^t", cluster=[])
    assert_allclose(effects(ols(formula, rows), "x")["std_error"], expected.bse)
    assert_allclose(ols(formula, rows).predict(rows), expected.predict())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + D", BOTH, "absorb 'D'"),
        ("y ~ x + C(t)", BOTH, "absorb"),
        ("y ~ x + D + C(id)", {}, "collinear with .*'D'"),
        ("y ~ C(id) + x + C(D)", {}, "collinear"),
        ("y ~ x * I(2 * x)", {}, "collinear with 'x'"),
        ("y ~ C(t):D + x + I(2 * x)", BOTH, r"'I\(2 \* x\)' is collinear with 'x'"),
    ],
)
def test_a_term_that_the_user_can_remove_stays_an_error(frame, formula, options, message):
    with pytest.raises(InputError, match=message):
        ols(formula, frame, **options)


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ D:post + x", BOTH), ("y ~ D * post + x", BOTH), ("y ~ D:post + x + C(id) + C(t)", {})],
)
def test_a_variable_whose_own_part_is_absorbed_has_no_effect(frame, formula, options):
    result = ols(formula, frame, **options)
    assert_allclose(
        result.params["D:post"], ols("y ~ I(D * post) + x", frame, **BOTH).params.iloc[0]
    )
    with pytest.warns(EndocfWarning) as said:
        assert not {"D", "post"} & set(effects(result).index)
    assert all(
        any(f"'{v}' is not estimable" in str(w.message) for w in said) for v in ("D", "post")
    )
    for call in (result.marginal_effects, result.plot_effect):
        with pytest.raises(InputError, match="'D' is not estimable"):
            call("D")


def test_instruments_that_the_effects_absorb_are_dropped(frame):
    result = endocf.fit("y ~ z + x", frame, "z", method="2sls", instruments="C(q):C(t)", absorb="t")
    assert result.params["z"] == pytest.approx(1.3284, abs=5e-5)


def test_a_correction_fits_an_event_study_as_it_fits_its_columns(frame):
    made = {f"e{t}": frame["D"] * (frame["t"] == t) for t in (2000, 2001, 2003, 2004, 2005)}
    shared = {"n_boot": 5, "seed": 1, **BOTH}
    found = endocf.fit("y ~ z + C(t, Treatment(2002)):D", frame, "z", **shared)
    expected = endocf.fit(f"y ~ z + {' + '.join(made)}", frame.assign(**made), "z", **shared)
    assert_allclose(found.draws, expected.draws)


def test_unconnected_effects_cost_what_their_dummies_do_and_limit_predictions(frame):
    result = ols("y ~ x", frame, absorb=["id", "g"], cluster=[], cov="classical")
    assert result.bse["x"] == pytest.approx(0.0866, abs=5e-5)
    assert_allclose(result.bse["x"], ols("y ~ x + C(id) + C(g)", frame).bse["x"])
    new = pd.DataFrame({"id": [0, 0], "g": [149, 2], "x": 0.0})
    with pytest.warns(EndocfWarning, match="1 row.s. are not estimable"):
        assert result.predict(new).isna().tolist() == [True, False]
    with pytest.warns(EndocfWarning, match="unconnected"):
        result.fixef()


@pytest.mark.parametrize("seed", range(6))
def test_the_rank_of_effects_is_that_of_their_dummies(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    age, year = rng.integers(0, 8, (2, 40))
    sparse = rng.integers(0, 25, (2, 40))
    for effects_ in ([age], sparse, [age, year, year - age], [*sparse, age]):
        codes = [np.unique(each, return_inverse=True)[1] for each in effects_]
        exact = np.linalg.matrix_rank(np.hstack([np.eye(c.max() + 1)[c] for c in codes]))
        assert connections.rank(codes) == exact
        with monkeypatch.context() as patch:
            patch.setattr(connections, "_EXACT_UP_TO", 0)
            assert connections.rank(codes) >= exact


def test_rows_that_the_fit_dropped_get_no_prediction_and_a_new_level_is_an_error(frame):
    rows = frame[5:].assign(kind=lambda d: np.where(d.index == 5, "lone", "q" + d["q"].astype(str)))
    for result in (
        ols("y ~ x", rows, absorb="id"),
        ols("y ~ x + kind", rows.assign(y=rows["y"][1:])),
    ):
        with pytest.warns(EndocfWarning, match="1 row.s. have a level that only dropped rows had"):
            predicted = result.predict(rows)
        assert np.isnan(predicted[5])
        assert_allclose(predicted[1:], result.predict())
        with pytest.raises(InputError, match="the fit did not"):
            result.predict(rows.assign(id=-1, kind="new"))


def test_fixef_and_fittedvalues_are_those_of_dummies(frame):
    result, dummies = ols("y ~ x", frame, **BOTH), ols("y ~ x + C(id) + C(t)", frame)
    found = result.fixef()
    assert_allclose(found["t"], [0, *dummies.params.filter(like="C(t)")], atol=1e-9)
    assert_allclose(
        found["id"] - dummies.params["Intercept"],
        [0, *dummies.params.filter(like="C(id)")],
        atol=1e-9,
    )
    assert_allclose(result.fittedvalues, dummies.predict())
    corrected = endocf.fit("y ~ z + x", frame, "z", n_boot=0)
    assert_allclose(corrected.fittedvalues + corrected.resid, frame["y"])
    with pytest.raises(InputError, match="absorbs no effects"):
        dummies.fixef()
