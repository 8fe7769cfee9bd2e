"""The tests that every method must pass. A new one needs a reference in support/plain.py."""

import json
from itertools import product

import numpy as np
import pandas as pd
import plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from paths import ROOT
from scipy import stats

import endocf
from endocf.choices import CDFS, COVARIANCES, SERIAL_FORM, TIES
from endocf.cli import main
from endocf.methods import METHODS

pytestmark = pytest.mark.parametrize("method", METHODS)
few, seeds = settings(max_examples=12), st.integers(0, 1000)
INSTRUMENTS = ["i1", "i2", "i3"]


def sample(n=300, seed=0, coarse=False):
    frame = plain.made_up(n, seed)
    rng = np.random.default_rng(seed + 1)
    for name, column in zip(INSTRUMENTS, ("z", "z2", "z"), strict=True):
        frame[name] = frame[column] + rng.normal(size=n)
    frame["d"] = 1.0 * (rng.random(n) < 0.5)
    return frame.round({"z": 0, "x": 0, "y": 1, "i1": 0, "i2": 0, "i3": 0}) if coarse else frame


def needs(method):
    return {"instruments": INSTRUMENTS} if METHODS[method].instrumental else {}


def fit(frame, method, formula="y ~ z + x + g", endogenous="z", **options):
    usual = {"cov": "bootstrap", "n_boot": 15, "seed": 1} | needs(method)
    return endocf.fit(formula, frame, endogenous, method=method, **usual | options)


def check(frame, method, *model, **options):
    return plain.check(frame, *model, method=method, n_boot=8, **needs(method), **options)


@pytest.mark.parametrize("cluster", [None, "state"])
@pytest.mark.parametrize("endogenous", [["z"], ["z", "z2"]])
def test_the_reference_implementation(method, endogenous, cluster):
    check(sample(), method, ["x", "w", "d"], endogenous, cluster=cluster)


def test_the_reference_implementation_on_tied_data_under_each_rule_of_scoring(method):
    frame = sample(coarse=True)
    check(frame, method, ["k", "d"])
    if "cdf" in METHODS[method].options:
        for ties, cdf in set(product(TIES, CDFS)) - {("average", "kernel")}:
            model = frame.assign(k2=frame["k"] ** 2), method, ["k", "k2", "d"]
            check(*model, ties=ties, cdf=cdf, rtol=1e-7)
        check(sample(), method, ["x", "d"], ["z", "z2"], cdf="kernel", cluster="state")


def test_the_reference_implementation_with_an_outlier_that_some_draws_miss(method):
    frame = sample()
    frame.loc[0, "x"] = 1e7
    check(frame, method, ["x", "w"], rtol=1e-6)


def test_whole_weights_are_nearly_repeated_rows_and_equal_ones_are_none(method):
    if "weights" not in METHODS[method].options:
        return
    frame = sample(2000).assign(times=lambda d: 1 + d["k"] % 4 * (d["y"] > 2), same=0.3)
    weighted = fit(frame, method, weights="times")
    repeated = fit(frame.loc[frame.index.repeat(frame["times"])], method)
    # The ranks differ in the n of n/(n + 1).
    assert_allclose(weighted.params, repeated.params, atol=0.03 if METHODS[method].scored else 1e-9)
    assert abs(weighted.params - fit(frame, method).params).max() > 0.1
    assert_array_equal(fit(frame, method, weights="same").draws, fit(frame, method).draws)
    other = frame.sample(frac=1, random_state=1).eval("times = times * 1024")
    assert_array_equal(fit(other, method, weights="times").draws, weighted.draws)


def test_no_exogenous_regressor(method):
    if "heteroscedastic" in METHODS[method].options:
        with pytest.raises(endocf.InputError, match="needs an exogenous regressor"):
            fit(sample(), method, "y ~ z")
    else:
        check(sample(), method, [])


def test_terms_built_from_the_endogenous_regressor_are_not_exogenous(method):
    frame = sample().eval("zx = z * x")
    expected = plain.estimate(frame, ["x", "w"], ["z"], method, ["zx"], **needs(method))
    assert_allclose(fit(frame, method, "y ~ z + x + w + z:x").params, expected, rtol=1e-8)


@few
@given(seeds)
def test_row_order_changes_no_bit(method, seed):
    frame = sample(150, seed, coarse=seed % 2)
    for options in [{}, {"ties": "average"}][: 1 + ("ties" in METHODS[method].options)]:
        shuffled = frame.sample(frac=1, random_state=seed)
        before, after = (fit(rows, method, **options) for rows in (frame, shuffled))
        assert_array_equal(before.params, after.params)
        assert_array_equal(before.bse, after.bse)
        assert_array_equal(before.resid, after.resid.sort_index())


@pytest.mark.parametrize("name", ["x", "z", "y", "i1"])
@few
@given(seed=seeds, power=st.floats(-6, 6), shift=st.floats(-100, 100))
def test_units_of_measurement_change_only_what_they_should(method, name, seed, power, shift):
    frame, scale = sample(150, seed, coarse=seed % 2), 10.0**power
    before = fit(frame, method)
    after = fit(frame.assign(**{name: (frame[name] + shift) * scale}), method)
    factor = pd.Series(scale if name == "y" else 1.0, before.params.index)
    expected = before.params.copy()
    if name == "y":
        expected["Intercept"] += shift
    elif name in expected:
        factor[name] = 1 / scale
        expected["Intercept"] -= shift * expected[name]
    assert_allclose(after.params / factor, expected, rtol=1e-7, atol=1e-9)
    assert_allclose((after.bse / factor)[1:], before.bse[1:], rtol=1e-7)


@pytest.mark.parametrize("cluster", [None, "state"])
def test_the_seed_decides_each_draw_and_threads_and_their_number_do_not(method, cluster):
    frame = sample(1500)
    one, three, fewer, other = (
        fit(frame, method, cluster=cluster, threads=threads, n_boot=n_boot, seed=seed).draws
        for threads, n_boot, seed in ((1, 150, 5), (3, 150, 5), (2, 67, 5), (1, 2, 6))
    )
    assert_array_equal(one, three)
    assert_array_equal(one[:67], fewer)
    assert_array_equal(one[:2], fit(frame, method, cluster=cluster, n_boot=2, seed=5).draws)
    assert (one[:2] != other).all(axis=None)


def test_incomplete_rows_are_dropped_and_counted(method):
    frame = sample()
    for row, name in enumerate(["y", "z", "x", "g", "state"]):
        frame[name] = frame[name].mask(frame.index == row)
    with pytest.warns(endocf.EndocfWarning, match="5 of 300 rows have missing values"):
        result = fit(frame, method, cluster="state")
    assert (result.nobs, result.n_dropped) == (295, 5)
    assert result.draws.equals(fit(frame.dropna(), method, cluster="state").draws)
    assert list(result.resid.index) == list(range(5, 300))


@pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
def test_dummies_for_the_clusters_cost_no_draw(method):
    frame = sample(600).eval("block = state % 10")
    result = fit(frame, method, "y ~ z + x + C(block)", cluster="block")
    assert result.n_singular == 0
    assert list(result.bse.dropna().index[:2]) == ["z", "x"]
    assert not result.bse.filter(like="Intercept").notna().any()


def test_each_option_works_or_is_refused_by_name(method):
    frame, declared = sample().eval("y = abs(y)"), METHODS[method]
    usual = fit(frame, method)
    others = {
        "first_stage": "discrete",
        "ties": "average",
        "cdf": "adjusted",
        "latent": stats.t(5),
        "instruments": "k",
        "heteroscedastic": "x",
        "weights": "z2",
        "absorb": "k",
        "family": "poisson",
    }
    assert set(declared.options) <= set(others)
    for option, value in others.items():
        if option in declared.options:
            assert not fit(frame, method, **{option: value}).draws.equals(usual.draws)
        elif option in declared.ignored:
            with pytest.warns(endocf.EndocfWarning, match=f"{option}= has no effect"):
                fit(frame, method, **{option: value})
        else:
            with pytest.raises(endocf.InputError, match=f"'{method}' does not support {option}="):
                fit(frame, method, **{option: value})
    assert fit(frame, method, cov=None).cov_type == declared.covariances[0]
    frame["t"] = np.arange(len(frame))
    for cov in COVARIANCES:
        if cov in [*declared.covariances, *map(SERIAL_FORM.get, declared.covariances)]:
            assert (fit(frame, method, cov=cov, time="t").bse > 0).all()
        else:
            with pytest.raises(endocf.InputError, match=f"does not support cov='{cov}'"):
                fit(frame, method, cov=cov, time="t")


def test_the_result_and_the_command(method, tmp_path, capsys):
    frame, declared = sample(), METHODS[method]
    result = fit(frame, method, "y ~ z + z2 + x + g", ["z", "z2"], cluster="state")
    assert str(result.summary()).startswith(f"{declared.label}: y ~")
    assert declared.label in str(endocf.compare(result, fit(frame, "ols")))
    assert_allclose(result.predict(frame), result.predict())
    assert result.wald_test("z = 0").pvalue == pytest.approx(result.pvalues["z"], rel=1e-6)

    frame.to_csv(tmp_path / "d.csv", index=False)
    flags = f"--method {method} --endogenous z z2 --cluster state --cov bootstrap --n-boot 15"
    flags += " --seed 1 --format json" + " --diagnose" * declared.corrects
    flags += "".join(f" --{option} {' '.join(names)}" for option, names in needs(method).items())
    assert main(["fit", str(tmp_path / "d.csv"), result.formula, *flags.split()]) == 0
    found = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    pd.testing.assert_frame_equal(
        pd.DataFrame(found["coefficients"]), result.tidy(), check_dtype=False
    )
    if declared.corrects:
        assert [row["term"] for row in found["diagnostics"]["table"]] == ["z", "z2"]
    if declared.corrects and not declared.instrumental:
        assert result.plot_diagnostics("z2").axes


def test_the_manual_lists_it_with_its_options(method):
    lines = (ROOT / "docs/alternative-estimators.md").read_text("utf-8").splitlines()
    row = next(line for line in lines if line.startswith(f"| `{method}`")).split("|")[-2]
    listed = {*METHODS[method].options, *METHODS[method].covariances}
    assert set(row.split("`")[1::2]) == listed
