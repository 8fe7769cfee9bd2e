"""Sampling weights and two-way clusters."""

import numpy as np
import pandas as pd
import plain
import pytest
import statsmodels.api as sm
from finding_codes import codes
from made_up_panels import firms_and_years, informative_survey
from numpy.testing import assert_allclose
from scipy import stats

import endocf

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def survey(n=400, coarse=False):
    data = informative_survey(n).assign(g=lambda d: d.index % 70)
    return data.round({"z": 0, "x": 0, "weight": 0}) if coarse else data


def fit(data, **options):
    return endocf.fit("y ~ z + x", data, "z", **{"weights": "weight", "seed": 1} | options)


def reference(rows, method, ties):
    w, n = rows["weight"].to_numpy() / rows["weight"].mean(), len(rows)

    def scores(values):
        values = np.round(np.asarray(values), 10)
        rank = (values[:, None] >= values) @ w
        if ties == "average":
            rank = ((values[:, None] > values) @ w + rank + 1) / 2
        return stats.norm.ppf(np.minimum(rank, n) / (n + 1))

    def residual(y, x):
        return np.asarray(sm.WLS(y, sm.add_constant(np.asarray(x)), w).fit().resid)

    control = {
        "npcf": scores(residual(rows["z"].to_numpy(), rows["x"])),
        "gp": scores(rows["z"]),
        "2scope": residual(scores(rows["z"]), scores(rows["x"])),
    }[method]
    regressors = np.column_stack([np.ones(n), rows[["z", "x"]], control])
    return sm.WLS(rows["y"].to_numpy(), regressors, w).fit().params


@pytest.mark.parametrize("method", ["npcf", "gp", "2scope"])
@pytest.mark.parametrize(
    ("coarse", "ties", "cluster"),
    [(False, "max", None), (True, "max", "g"), (True, "average", None)],
)
def test_the_estimate_and_each_draw_are_the_reference_implementation(method, coarse, ties, cluster):
    data = survey(coarse=coarse)
    result = fit(data, method=method, ties=ties, cluster=cluster, n_boot=4)
    assert_allclose(result.params, reference(data, method, ties), rtol=1e-8)
    expected = [reference(plain.resample(result, data, b), method, ties) for b in range(4)]
    assert_allclose(result.draws, expected, rtol=1e-7)


def test_the_draws_of_a_large_sample_keep_each_rows_weight():
    data = survey(60_000)
    weighted, unweighted = fit(data, n_boot=20), fit(data, weights=None, n_boot=20)
    assert abs(weighted.draws["z"].mean() - 1) < 3 * weighted.bse["z"]
    assert abs(unweighted.params["z"] - 1) > 3 * unweighted.bse["z"]
    assert weighted.warnings == []


@pytest.mark.parametrize("stage", ["linear", "flexible", "discrete"])
def test_analytic_errors_are_the_bootstraps(stage):
    data = survey(3000, coarse=stage == "discrete")
    drawn, analytic = (
        fit(data, first_stage=stage, cov=cov, n_boot=300) for cov in (None, "analytic")
    )
    assert_allclose(analytic.bse, drawn.bse, rtol=0.15)
    assert drawn.diagnose().verdict
    assert drawn.plot_diagnostics().axes


def test_weighted_ols_has_hc3_errors():
    data = survey(coarse=True)
    expected = sm.WLS(data["y"], sm.add_constant(data[["z", "x"]]), data["weight"]).fit()
    result = fit(data, method="ols")
    assert_allclose(result.bse, expected.HC3_se)
    assert result.rsquared == pytest.approx(expected.rsquared)


def test_a_zero_or_missing_weight_drops_its_row():
    data = survey()
    data.loc[:2, "weight"], data.loc[3, "weight"] = 0, np.nan
    result = fit(data, n_boot=5)
    assert (result.nobs, result.n_dropped, result.n_zero_weight) == (396, 4, 3)
    assert "3 of 400 rows have a weight of zero" in " ".join(result.warnings)
    assert result.draws.equals(fit(data[4:], n_boot=5).draws)


@pytest.mark.parametrize(
    ("weight", "options", "message"),
    [
        (-1, {}, "negative or infinite in 1 row.*index 7"),
        (np.inf, {}, "negative or infinite"),
        (1, {"weights": "label"}, "must be numbers"),
        (1, {"weights": np.ones(400)}, "the name of one column"),
        (1, {"cdf": "kernel"}, "takes no weights"),
        (1, {"method": "ols", "cov": "classical"}, "wrong under sampling weights"),
        (1, {"cluster": ["g", "label"], "cov": "bootstrap"}, "[Tt]wo-way clusters"),
        (1, {"cluster": ["g", "label"], "method": "gp"}, "[Tt]wo-way clusters"),
        (1, {"cluster": ["g", "label", "x"]}, "one column, or of two"),
    ],
)
def test_what_is_refused(weight, options, message):
    data = survey().assign(label=["a", "b"] * 200)
    data.loc[7, "weight"] = weight
    with pytest.raises(endocf.InputError, match=message):
        fit(data, **options)


def one_way_covariances(data, **options):
    data = data.assign(both=data["a"].astype(str) + " " + data["b"].astype(str))
    fits = [fit(data, cluster=name, cov="analytic", **options) for name in ("a", "b", "both")]
    fewest = min(each.n_clusters for each in fits)
    return [f.cov_params() * (1 - 1 / f.n_clusters) / (1 - 1 / fewest) for f in fits]


def test_two_ways_are_each_way_less_their_intersection():
    data = firms_and_years(60).eval("a = firm").eval("b = year // 2")
    first, second, both = one_way_covariances(data, weights=None)
    result = fit(data, weights=None, cluster=["a", "b"])
    assert_allclose(result.cov_params(), first + second - both, rtol=1e-8)
    assert (result.cov_type, result.n_clusters) == ("analytic", 30)
    assert result.bse.equals(fit(data, weights=None, cluster=["b", "a"]).bse)
    assert "repaired_covariance" not in codes(result)


@pytest.mark.parametrize("method", ["npcf", "ols"])
def test_a_matrix_that_is_not_positive_definite_is_repaired_whatever_the_units(method):
    data = survey().assign(a=lambda d: d.index % 3, b=lambda d: d.index % 4)
    first, second, both = one_way_covariances(data, method=method)
    assert np.linalg.eigvalsh(first + second - both).min() < 0
    result = fit(data, method=method, cluster=["a", "b"])
    assert np.linalg.eigvalsh(result.cov_params()).min() > 0
    assert np.linalg.eigvalsh(result.cov_params() - (first + second - both)).min() > -1e-12
    assert "repaired_covariance" in codes(result)
    rescaled = fit(data.eval("x = 1e6 * x + 5e6"), method=method, cluster=["a", "b"])
    pd.testing.assert_series_equal(rescaled.tvalues[1:], result.tvalues[1:], rtol=1e-6)
