"""Newey-West and block-bootstrap standard errors, and the warnings on serial correlation."""

import numpy as np
import pandas as pd
import plain
import pytest
import statsmodels.formula.api as smf
from finding_codes import codes
from hypothesis import given
from hypothesis import strategies as st
from linearmodels import IV2SLS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

import endocf
from endocf import InputError
from endocf.engine.timeline import Windows
from endocf.inference.analytic import influence
from endocf.inference.bootstrap import row_counts, stream_key
from endocf.kernels.resampling import _STEP, mix

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def series(n=400, phi=0.8, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(4, n + 50)) * np.sqrt(1 - phi**2)
    x, eta, noise, w = signal.lfilter([1], [1, -phi], shocks)[:, 50:]
    z = x + 0.5 * w + stats.expon.isf(stats.norm.sf(eta))
    y = x + z + 0.5 * eta + noise
    return pd.DataFrame({"t": np.arange(n), "x": x, "w": w, "z": z, "y": y, "event": 1 * (y > 1)})


def fit(data, formula="y ~ z + x + w", **options):
    return endocf.fit(formula, data, "z", **{"time": "t", "n_boot": 19, "seed": 1} | options)


def bartlett(periods, length):
    return np.maximum(1 - np.abs(np.subtract.outer(periods, periods)) / length, 0)


@pytest.mark.parametrize("bandwidth", [0, 1, 12, None])
@pytest.mark.parametrize("weights", [None, "weight"])
def test_newey_west_of_ols_matches_statsmodels(bandwidth, weights):
    data = series().round({"x": 0, "z": 0}).assign(weight=lambda d: 1 + d["t"] % 3 * bool(weights))
    options = {"method": "ols", "cov": "hac", "bandwidth": bandwidth, "weights": weights}
    result = fit(data.sample(frac=1, random_state=0), "y ~ z + x", **options)
    assert result.bandwidth == (25 if bandwidth is None else bandwidth)
    expected = smf.wls("y ~ z + x", data, weights=data["weight"]).fit(
        cov_type="HAC", cov_kwds={"maxlags": result.bandwidth}
    )
    assert_allclose(result.cov_params(), expected.cov_params(), rtol=1e-10)


def test_newey_west_of_a_logit_and_of_2sls_matches_other_software():
    data, options = series(), {"cov": "hac", "bandwidth": 7}
    expected = smf.logit("event ~ z + x", data).fit(disp=0, cov_type="HAC", cov_kwds={"maxlags": 7})
    result = fit(data, "event ~ z + x", method="ols", family="logit", **options)
    assert_allclose(result.bse, expected.bse, rtol=1e-6)
    expected = IV2SLS.from_formula("y ~ 1 + x + [z ~ w]", data).fit(
        cov_type="kernel", bandwidth=7, debiased=True
    )
    result = fit(data, "y ~ x + z", method="2sls", instruments="w", **options)
    assert_allclose(result.bse, expected.std_errors, rtol=1e-8)


def test_newey_west_of_npcf_uses_the_influence_of_the_first_stage_and_respects_gaps():
    data = series().query("t % 50 > 9")
    independent, result = fit(data, cov="analytic"), fit(data, cov="hac", bandwidth=14)
    psi = influence(independent._estimate, generated=True)
    periods = data["t"].to_numpy()[independent._design.sample.cells.rows]
    assert_allclose(result.cov_params(), psi @ bartlett(periods, 15) @ psi.T, rtol=1e-9)
    assert_allclose(fit(data, cov="hac", bandwidth=0).bse, independent.bse, rtol=1e-10)


gaps = st.lists(st.sampled_from([1, 1, 1, 2, 3, 10**9]), min_size=12, max_size=30)


@given(gaps, st.integers(1, 6))
def test_the_sums_over_windows_give_the_bartlett_weights(gaps, length):
    periods = np.random.default_rng(0).permutation(np.cumsum(gaps))
    sums = Windows(periods, length).sums(np.eye(len(periods)))
    assert_allclose(sums @ sums.T, bartlett(periods, length), atol=1e-12)


def plain_block_counts(periods, length, seed, draw):
    """The reference implementation: list the periods around the circle, with -1 for a gap."""
    circle = []
    for row, gap in enumerate([*np.diff(periods), int(np.median(np.diff(periods)))]):
        circle += [row] + [-1] * (min(gap, length) - 1)
    state, rows = mix(np.uint64((int(stream_key(seed)) + draw * int(_STEP)) % 2**64)), []
    while len(rows) < len(periods):
        state = (int(state) + int(_STEP)) % 2**64
        start = int((mix(np.uint64(state)) >> 11) / 2**53 * len(circle))
        rows += [row for row in (circle * 2)[start : start + length] if row >= 0]
    return np.bincount(rows[: len(periods)], minlength=len(periods))


@given(gaps, st.integers(1, 6), st.integers(0, 99))
def test_the_blocks_match_the_reference_implementation(gaps, length, draw):
    data = series(len(gaps) + 1).assign(t=np.cumsum([0, 1, *gaps[1:]]))
    cells = fit(data, method="ols", cov="block", bandwidth=length, n_boot=0)._design.sample.cells
    counts = cells.unsort(row_counts(cells, stream_key(5), draw))
    assert_array_equal(counts, plain_block_counts(data["t"].to_numpy(), length, 5, draw))


def test_blocks_draw_every_observation_equally_often():
    cells = fit(series(120).query("t % 30 > 5"), cov="block", n_boot=0)._design.sample.cells
    mean = np.mean([row_counts(cells, stream_key(0), draw) for draw in range(4000)], axis=0)
    assert_allclose(mean, 1, atol=0.08)  # five standard errors


@pytest.mark.parametrize(
    ("method", "n"), [("npcf", 300), ("npcf", 40_000), ("2scope", 300), ("additive", 300)]
)
def test_each_draw_of_blocks_repeats_every_step(method, n):
    data = series(n).sample(frac=1, random_state=0)
    result = fit(data, method=method, cov="block", n_boot=3, checks=False)
    expected = plain.bootstrap(result, data, ["x", "w"], ["z"], method=method)
    assert_allclose(result.draws, expected, rtol=1e-7)


@pytest.mark.parametrize("cov", ["hac", "block"])
def test_everything_follows_the_covariance(cov, tmp_path):
    data = series(900)
    result, default = fit(data, cov=cov, n_boot=199), fit(data, n_boot=199)
    std_error, words = result.bse["z"], {"hac": "bandwidth 38 lags", "block": "length 39"}[cov]
    assert result.cov_type == cov
    assert std_error > 1.3 * default.bse["z"]
    assert words in str(result.summary())
    assert words in result.report(tmp_path / "fit.html", repetitions=2, n_boot=2).read_text("utf-8")
    half = stats.t.ppf(0.975, 900 // 39 - 1) * std_error
    assert_allclose(result.conf_int().loc["z"], result.params["z"] + np.array([-half, half]))
    assert_allclose(result.wald_test("z = 0").pvalue, result.pvalues["z"])
    assert_allclose(result.marginal_effects("z")["std_error"], std_error)
    assert_allclose(result.bounds((1, 1)).table["std_error"], std_error)
    assert "Exogeneity (Newey-West)" in str(result.summary())
    assert ("disagrees" in str(result.summary())) == (cov == "block")
    assert "a series this short" in result.specification_test().name
    varied = result.robustness(n_boot=9).table.set_index("variant")["std_error"]
    assert_allclose(varied["OLS"], fit(data, method="ols", cov=cov, n_boot=199).bse["z"])
    assert_allclose(varied["Additive"], fit(data, method="additive", cov=cov, n_boot=9).bse["z"])
    assert_allclose(result.omitted_variable().std_error, varied["OLS"])
    icon = result.checklist().table.set_index("item")["value"]["icon"]
    assert_allclose(result.diagnose().table["se_inflation"]["z"], icon)


@pytest.mark.parametrize(
    ("formula", "term"),
    [
        ("y ~ z + x + lag(z) + lag(y)", "z"),
        ("exp(y) ~ exp(z) + lag(exp(z)) + lag(exp(y))", "exp(z)"),
        ("I(y / exp(w)) ~ z + w", "z"),
    ],
)
def test_the_default_term_of_ols_is_the_first_regressor(formula, term):
    result = endocf.fit(formula, series(), method="ols", time="t")
    assert result.omitted_variable().term == term
    if "lag" not in formula:
        assert result.plot_effect().axes[0].get_xlabel() == "z"


def test_the_row_that_a_lag_loses_is_explained_and_is_no_reason_for_caution(tmp_path):
    result = fit(series(2000, phi=0), "y ~ z + x + w + lag(z)", cov="hac")
    assert codes(result) == ["dropped_rows"]
    assert "Lags, leads and differences cause" in result.warnings[0]
    page = result.report(tmp_path / "fit.html", repetitions=2, n_boot=2).read_text("utf-8")
    assert "1 of 2,000 rows" in page
    assert "The checks raise these concerns" not in page


def test_days_of_numbered_periods_says_to_use_the_numbers():
    with pytest.raises(InputError, match="use it as a trend without days"):
        fit(series(), "y ~ z + days(t)")


def test_a_benchmark_follows_the_covariance():
    data = series(900)
    found = fit(data, cov="hac").bounds(benchmark="w")._analysis.benchmarks[0].paired
    assert_allclose(found.covariance[1, 1] ** 0.5, fit(data, "w ~ z + x", cov="hac").bse["z"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"cov": cov, "time": None}, "Name the column of periods") for cov in ("hac", "block")),
        *(({"cov": "hac", "bandwidth": bad}, "whole number") for bad in (-1, 2.5, "4", True)),
        ({"cov": "block", "bandwidth": 0}, "at least 1"),
        ({"cov": "hac", "bandwidth": 200}, "too large for 400 observations.* 199"),
        ({"cov": "block", "bandwidth": 10**30}, "too large for 400 observations.* 200"),
        ({"bandwidth": 4}, "bandwidth= needs cov='hac' or cov='block'"),
        ({"cov": "hac", "time": "year"}, "duplicate periods, such as 0"),
        ({"cov": "block", "cluster": "year"}, "cannot be combined with cluster="),
        ({"cov": "hac", "method": "gp"}, "does not support cov='hac'.*Use cov='block'"),
        ({"cov": "newey-west"}, "use cov='hac'"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(series().eval("year = t // 52"), **options)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({}, "Use cov='hac' or cov='block'."),
        ({"method": "ols"}, "Use cov='hac' or cov='block'."),
        ({"method": "gp"}, "Use cov='block'."),
        ({"method": "ols", "absorb": "unit", "cov": "classical"}, "Use cluster='unit' and"),
    ],
)
def test_the_warning_on_autocorrelation_says_what_to_do(options, advice):
    def data(phi):
        found = series(2000, phi)
        return found.eval("unit = t // 100\nt = t % 100") if "absorb" in options else found

    (finding,) = (f for f in fit(data(0.8), **options).findings if f.code == "autocorrelation")
    assert advice in finding.text
    assert "autocorrelation" not in codes(fit(data(0), **options))


@pytest.mark.parametrize(
    "options", [{"time": None}, {"cov": "hac"}, {"cov": "block"}, {"cluster": "year"}]
)
def test_no_warning_without_time_or_with_a_robust_covariance(options):
    assert "autocorrelation" not in codes(fit(series(2000).eval("year = t // 52"), **options))


@pytest.mark.parametrize("method", ["moments", "lewbel"])
def test_newey_west_with_generated_instruments_gets_a_warning(method):
    assert "unreliable_covariance" in codes(fit(series(), method=method, cov="hac"))
    assert "unreliable_covariance" not in codes(fit(series(), method=method, cov="block"))


def test_a_short_series_gets_a_warning():
    assert "short_series" in codes(fit(series(50), cov="hac"))
    assert "short_series" not in codes(fit(series(400), cov="hac"))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ z + lag(z) + x + w", {}),
        ("y ~ z + lag(z) + x + w", {"time": None}),
        ("y ~ z + lag(y) + x", {"method": "ols"}),
        ("y ~ z + lag(z) + x", {"method": "2sls", "instruments": "w"}),
    ],
)
def test_a_lag_with_serially_correlated_errors_gets_a_warning(formula, options):
    assert "lag_not_predetermined" in codes(fit(series(2000, 0.5), formula, **options))
    assert "lag_not_predetermined" not in codes(fit(series(2000, 0), formula, **options))


@pytest.mark.parametrize(
    ("periods", "expected"),
    [(8, ["short_panel", "dropped_rows"]), (400, ["dropped_rows", "few_clusters"])],
)
def test_a_lagged_outcome_in_a_short_panel_gets_a_warning(periods, expected):
    data = series(2000, 0).eval(f"unit = t // {periods}\nt = t % {periods}")
    result = fit(data, "y ~ z + lag(y) + x + w", absorb="unit", n_boot=0)
    assert codes(result) == expected
    assert "short_panel" not in codes(fit(data, "y ~ z + lag(x) + w", absorb="unit", n_boot=0))
