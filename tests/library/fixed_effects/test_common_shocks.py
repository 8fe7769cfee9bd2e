"""Panels whose units share shocks: the covariances, the copula methods and the warnings."""

import numpy as np
import pandas as pd
import pytest
from finding_codes import codes
from linearmodels import PanelOLS
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import endocf
from endocf import InputError
from endocf.inference.bootstrap import row_counts, stream_key

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def stores(units=20, periods=60, shared=0.8, seed=0, unbalanced=False, loadings=False):
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(3, 1, periods)) * (np.resize([1, -1], (units, 1)) if loadings else 1)
    eta, x, noise = shared**0.5 * common + (1 - shared) ** 0.5 * rng.normal(
        size=(3, units, periods)
    )
    effect, (store, week) = rng.normal(size=(units, 1)), np.indices((units, periods))
    z = effect + 0.5 * x + np.exp(0.7 * eta)
    columns = {
        "y": effect + z + x + 0.5 * eta + noise,
        "z": z,
        "x": x,
        "store": store,
        "week": week,
    }
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    data["deal"], data["w"] = rng.random(len(data)) < 0.3, rng.uniform(1, 3, len(data))
    data["count"] = rng.poisson(np.exp(0.2 * data["y"] + 1))
    if unbalanced:
        data = data[~data["week"].between(20, 26) & (data["week"] >= data["store"] % 7)]
        data = data.sample(frac=0.9, random_state=0)
    return data


def fit(data, formula="y ~ z + x", **options):
    usual = {"absorb": "store", "time": "week", "n_boot": 6, "seed": 1}
    return endocf.fit(formula, data, "z", **usual | options)


@pytest.mark.parametrize("absorb", [None, ["store"], ["store", "week"]])
def test_driscoll_kraay_matches_linearmodels(absorb):
    data = stores().sample(frac=0.9, random_state=0)
    ours = fit(data, method="ols", absorb=absorb, unit="store", cov="hac", bandwidth=5)
    formula = ["y ~ 1 + z + x", " + EntityEffects", " + TimeEffects"][: 1 + len(absorb or [])]
    model = PanelOLS.from_formula("".join(formula), data.set_index(["store", "week"]).sort_index())
    theirs = model.fit(
        cov_type="kernel", bandwidth=5, debiased=False, auto_df=False, count_effects=False
    )
    absorbed = [0, 20, 79][len(absorb or [])]
    factor = np.sqrt(len(data) / (len(data) - absorbed))
    assert_allclose(ours.bse[["z", "x"]], factor * theirs.std_errors[["z", "x"]])
    assert "Driscoll-Kraay" in str(ours)


def test_driscoll_kraay_counts_the_periods_across_a_gap():
    data = stores(unbalanced=True)
    result = fit(data, method="ols", absorb=None, unit="store", cov="hac", bandwidth=9)
    w, week = np.column_stack([np.ones(len(data)), data[["z", "x"]]]), data["week"].to_numpy()
    influence = np.linalg.solve(w.T @ w, w.T * result.resid.to_numpy())
    kernel = np.maximum(1 - abs(week[:, None] - week) / 10, 0)
    assert_allclose(result.cov_params(), influence @ kernel @ influence.T)


@pytest.mark.parametrize(
    ("method", "absorb"),
    [("ols", "store"), ("2scope", "store"), ("gp", ["store", "week"]), ("npcf", None)],
)
def test_a_block_draw_is_the_fit_to_all_units_in_the_drawn_periods(method, absorb):
    data = stores(unbalanced=True)
    options = {"method": method, "absorb": absorb}
    result = fit(data, unit="store", cov="block", bandwidth=5, **options)
    cells = result._design.sample.cells
    for draw in range(3):
        counts = cells.unsort(row_counts(cells, stream_key(1), draw))
        by_week = pd.Series(counts).groupby(data["week"].to_numpy())
        assert (by_week.nunique() == 1).all()
        assert by_week.first().sum() == data["week"].nunique()
        drawn = data.iloc[np.repeat(np.arange(len(data)), counts)]
        expected = fit(drawn, time=None, n_boot=0, checks=False, **options).params
        assert_allclose(result.draws.loc[draw], expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["gp", "2scope"])
@pytest.mark.parametrize(
    "options",
    [
        *({}, {"cluster": "week"}, {"weights": "w"}, {"cov": "block", "cluster": None}),
        *({"ties": "average", "cdf": "adjusted"}, {"absorb": ["store", "week"]}, {"cdf": "kernel"}),
        {"family": "poisson"},
    ],
    ids=str,
)
def test_absorbing_equals_dummies_for_the_copula_methods(method, options):
    data = stores(unbalanced=True)
    formula = f"{'count' if 'family' in options else 'y'} ~ z + x + I(x**2) + deal"
    options = {"method": method, "cluster": "store", "unit": "store", "absorb": ["store"]} | options
    absorbed = fit(data, formula, **options)
    dummies = "".join(f" + C({name})" for name in options["absorb"])
    expected = fit(data, formula + dummies, **options | {"absorb": None})
    terms = absorbed.params.index
    assert_allclose(absorbed.params, expected.params[terms], rtol=1e-6)
    assert_allclose(absorbed.draws, expected.draws.loc[absorbed.draws.index, terms], rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"cluster": "week"}, {"absorb": ["store", "week"]}])
def test_the_analytic_covariance_of_a_long_panel_is_close_to_the_bootstrap(options):
    data = stores(60, 50, shared=0)
    analytic, drawn = (
        fit(data, n_boot=200, cov=cov, **options) for cov in ("analytic", "bootstrap")
    )
    assert_allclose(analytic.bse, drawn.bse, rtol=0.15)


def test_two_way_clusters_are_close_to_the_fit_with_dummies():
    data, ways = stores(), ["store", "week"]
    absorbed, dummies = (
        fit(data, cluster=ways),
        fit(data, "y ~ z + x + C(store)", absorb=None, cluster=ways),
    )
    assert absorbed.cov_type == "analytic"
    assert_allclose(absorbed.bse, dummies.bse[absorbed.bse.index], rtol=0.15)


@pytest.mark.parametrize(
    "options", [{"cov": "analytic"}, {"cov": "hac"}, {"cluster": ["store", "week"]}]
)
def test_the_analytic_covariance_is_refused_in_a_short_panel_and_for_counts(options):
    with pytest.raises(InputError, match="at least 20 observations"):
        fit(stores(periods=19), **options)
    with pytest.raises(InputError, match="family='poisson'"):
        fit(stores(), "count ~ z + x", family="poisson", **options)


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in ("npcf", "ols", "2scope", "gp", "additive", "moments")),
        {"absorb": None, "unit": "store"},
        {"absorb": None, "cluster": "store"},
        {"formula": "y ~ z + x + C(store)", "absorb": None, "cluster": "store"},
        {"formula": "count ~ z + x", "family": "poisson"},
        {"absorb": ["store", "week"]},
    ],
    ids=str,
)
def test_common_shocks_give_a_warning_and_independent_stores_none(options):
    loadings = options.get("absorb") == ["store", "week"]
    assert "cross_dependence" in codes(fit(stores(40, loadings=loadings), **options))
    assert "cross_dependence" not in codes(fit(stores(40, shared=0), **options))


@pytest.mark.parametrize("method", ["npcf", "2scope"])
def test_a_common_price_alone_gives_the_warning(method):
    """The outcome's own error is independent, so only the ranks carry the dependence."""
    rng, (store, week) = np.random.default_rng(0), np.indices((40, 80)).reshape(2, -1)
    eta = 0.98 * rng.normal(size=80)[week] + 0.2 * rng.normal(size=len(week))
    data = {"z": np.exp(0.7 * eta), "store": store, "week": week}
    data["y"] = data["z"] + eta + 0.3 * rng.normal(size=len(week))
    assert "cross_dependence" in codes(fit(data, "y ~ z", method=method))


@pytest.mark.parametrize(
    "options",
    [{"cov": "hac"}, {"cov": "block"}, {"cluster": "week"}, {"cluster": ["store", "week"]}],
)
def test_each_remedy_stops_the_warning_and_reaches_the_analyses(options, tmp_path):
    data = stores(40, 80)
    plain, result = fit(data, cov="analytic"), fit(data, n_boot=30, **options)
    assert "cross_dependence" not in codes(result)
    assert result.bse["z"] > 2 * plain.bse["z"]
    assert result.first_stage["z"].strength < plain.first_stage["z"].strength / 2
    assert result.omitted_variable().std_error > 2 * plain.omitted_variable().std_error
    widths = [each.bounds(benchmark="x") for each in (result, plain)]
    assert widths[0].benchmarks["std_error"][0] > 2 * widths[1].benchmarks["std_error"][0]
    assert abs(result.exogeneity_test().statistic) < abs(plain.exogeneity_test().statistic)
    assert result.report(tmp_path / "page.html", repetitions=2, n_boot=3).exists()


def test_few_periods_and_lasting_unit_effects_give_warnings():
    assert "short_series" in codes(fit(stores(periods=30), cov="hac"))
    assert "short_series" not in codes(fit(stores(periods=120), cov="hac"))
    data, options = stores(40, 120, shared=0), {"method": "ols", "cov": "hac", "unit": "store"}
    assert "autocorrelation" in codes(fit(data, absorb=None, **options))
    assert "autocorrelation" not in codes(fit(data, **options))


@pytest.mark.parametrize("units", [1, 8])
@pytest.mark.parametrize("method", ["npcf", "2scope"])
def test_a_stock_warns_until_its_lag_is_in_the_model(units, method):
    x, eta, noise = np.random.default_rng(0).normal(size=(3, units, 800 // units))
    z, (store, week) = lfilter([1], [1, -0.7], np.exp(0.8 * eta)), np.indices(x.shape)
    columns = {"y": 0.3 * z + x + 0.7 * (eta + noise), "z": z, "x": x, "store": store, "week": week}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    data["before"] = data.groupby("store")["z"].shift()
    options = {"method": method, "absorb": "store" if units > 1 else None}
    warned = fit(data, **options)
    assert "Add lag(z)" in warned.warnings[codes(warned).index("carry_over")]
    assert "carry_over" not in codes(fit(data, checks=False, **options))
    for lag in ("lag(z)", "before"):
        assert "carry_over" not in codes(fit(data, f"y ~ z + x + {lag}", **options))


@pytest.mark.parametrize("cluster", ["week", ["store", "week"]])
def test_clusters_by_period_warn_if_the_common_shocks_persist(cluster):
    data = stores(10, 400)
    options = {"method": "ols", "cluster": cluster}
    assert "autocorrelation" not in codes(fit(data, **options))
    smooth = data.groupby("store")[["y", "z", "x"]].transform(lambda v: lfilter([1], [1, -0.7], v))
    assert "autocorrelation" in codes(fit(data.assign(**smooth), **options))


@pytest.mark.parametrize("method", ["gp", "2scope"])
def test_the_copula_methods_warn_in_a_short_panel(method):
    assert "short_levels" in codes(fit(stores(200, 4, shared=0), method=method))
    assert "short_levels" not in codes(fit(stores(20, 40, shared=0), method=method))
