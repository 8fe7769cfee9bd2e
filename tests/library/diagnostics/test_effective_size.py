"""The effective number of clusters, blocks or observations that carry an estimate."""

import numpy as np
import pandas as pd
import pytest
from ordinary import ols, panel
from scipy import stats

import endocf
from endocf.arguments.fit_arguments import FitArguments
from endocf.arguments.validation import validate
from endocf.diagnostics.effective_size import EffectiveSizes
from endocf.estimation import estimate_model
from endocf.formula.shared_designs import SharedData

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def texts(result, code):
    return [finding.text for finding in result.findings if finding.code == code]


def residual_on(values, others, weight):
    others = np.column_stack([np.ones(len(values)), others])
    root = np.sqrt(weight)
    return values - others @ np.linalg.lstsq(others * root[:, None], values * root, rcond=None)[0]


def plain_effective_number(instrument, weight, groups):
    shares = pd.Series((weight * instrument) ** 2).groupby(groups).sum()
    return shares.sum() ** 2 / (shares**2).sum()


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cluster", [None, "id"])
def test_the_number_for_ols_is_that_of_its_definition(weights, cluster):
    data = panel(60, 5)
    weight = data["w"].to_numpy() if weights else np.ones(len(data))
    groups = data["id"].to_numpy() if cluster else np.arange(len(data))
    model = {"formula": "y ~ z + x", "method": "ols", "weights": weights, "cluster": cluster}
    call = validate(FitArguments(cov="analytic", **model))
    fitted, _ = estimate_model(call, SharedData(data).design(call.model))
    numbers = EffectiveSizes(fitted).numbers
    for term, other in (("z", "x"), ("x", "z")):
        instrument = residual_on(data[term].to_numpy(), data[other].to_numpy(), weight)
        assert numbers[term] == pytest.approx(plain_effective_number(instrument, weight, groups))


def test_the_number_for_npcf_uses_its_internal_instrument():
    data, ones = panel(60, 5), np.ones(300)
    first_stage = residual_on(data["z"].to_numpy(), data["x"].to_numpy(), ones)
    scores = stats.norm.ppf(stats.rankdata(first_stage) / 301)
    instrument = residual_on(data["z"].to_numpy(), np.column_stack([data["x"], scores]), ones)
    found = endocf.fit("y ~ z + x", data, "z", cov="analytic").diagnose()
    assert found.table.loc["z", "effective_number"] == pytest.approx(
        plain_effective_number(instrument, ones, np.arange(300))
    )


@pytest.mark.parametrize("covariance", [{"cov": "hac"}, {"cluster": "t"}])
def test_a_dummy_for_one_week_has_no_standard_error(covariance):
    data = panel(40, 150).assign(promotion=lambda d: 1 * ((d["t"] == 70) & (d["id"] < 20)))
    options = {"absorb": "id", "time": "t"}
    result = ols("y ~ x + promotion", data, **options, **covariance)
    assert result.bse.isna().to_dict() == {"x": False, "promotion": True}
    (warning,) = texts(result, "no_standard_error")
    assert "'promotion'" in warning
    assert "cluster='id'" in warning
    assert ols("y ~ x + promotion", data, **options, cluster="id").bse.notna().all()


def test_an_event_study_with_driscoll_kraay_has_one_warning_and_no_false_significance():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"i": np.repeat(range(60), 24), "t": np.tile(range(24), 60)})
    data["treated"], data["x"] = 1 * (data["i"] < 30), rng.normal(size=len(data))
    data["y"] = data["x"] + rng.normal(size=len(data))
    formula, options = "y ~ x + C(t, Treatment(5)):treated", {"absorb": ["i", "t"], "time": "t"}
    result = ols(formula, data, cov="hac", **options)
    assert result.bse.drop("x").isna().all()
    assert result.pvalues.drop("x").isna().all()
    assert len(texts(result, "no_standard_error")) == 1
    by_unit = ols(formula, data, cluster="i", **options)
    assert by_unit.bse.drop("x").median() == pytest.approx((4 / 30) ** 0.5, rel=0.2)


def test_one_long_unit_does_not_hide_a_short_panel():
    data = panel(151, 150).query("id == 0 or t >= 130")
    result = ols("y ~ z + x", data, absorb="id", time="t", cov="hac")
    (warning,) = texts(result, "short_series")
    assert "periods of 't'" in warning


def test_four_large_clusters_are_named():
    data = panel(2300, 1).assign(group=np.repeat(np.arange(104), [3] * 100 + [500] * 4))
    result = endocf.fit("y ~ z + x", data, "z", cluster="group", cov="analytic")
    (warning,) = texts(result, "few_clusters")
    named = warning.partition("clusters of 'group': ")[2].partition(".")[0]
    assert set(named.split(", ")) == {"100", "101", "102", "103"}


def test_two_treated_clusters_are_named():
    data = panel(100, 10).assign(treated=lambda d: 1 * d["id"].isin([17, 42]))
    (warning,) = texts(ols("y ~ x + treated", data, cluster="id"), "few_clusters")
    assert "'treated'" in warning
    assert "17" in warning
    assert "42" in warning


def test_a_dummy_with_three_ones_names_its_rows():
    data = panel(400, 1).assign(rare=lambda d: 1 * d["id"].isin([111, 222, 333]))
    (warning,) = texts(endocf.fit("y ~ z + x + rare", data, "z", seed=1), "few_observations")
    assert "'rare'" in warning
    assert set(warning.partition("these rows: ")[2].partition(".")[0].split(", ")) == {
        "111",
        "222",
        "333",
    }


def test_many_rare_categories_get_one_warning():
    data = panel(400, 1).assign(kind=lambda d: np.where(d["id"] < 30, d["id"] // 3, 99))
    result = ols("y ~ x + C(kind)", data, cov="analytic")
    assert len(texts(result, "few_observations")) == 1


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "id"}, {"time": "t", "absorb": "id", "cov": "hac"}]
)
def test_tidy_data_do_not_warn(options):
    result = endocf.fit("y ~ z + x", panel(60, 150), "z", **({"cov": "analytic"} | options))
    assert not {"few_observations", "few_clusters", "short_series"} & {
        finding.code for finding in result.findings
    }


def test_failed_draws_are_blamed_on_the_two_weeks_in_which_a_regressor_is_not_binary():
    """Like the share of stores with a feature advertisement in Dominick's orange juice data."""
    rng, data = np.random.default_rng(2), panel(20, 120)
    data["feature"] = 1.0 * (rng.random(120) < 0.3)[data["t"]]
    in_two_weeks = data["t"].isin([40, 41])
    data.loc[in_two_weeks, "feature"] = rng.random(in_two_weeks.sum())
    result = endocf.fit(
        "y ~ feature + x", data, "feature", method="gp", cluster="t", n_boot=99, seed=1
    )
    (failed_draws,) = texts(result, "failed_draws")
    assert "rare category" not in failed_draws
    assert "'feature'" in failed_draws
    (few_clusters,) = texts(result, "few_clusters")
    named = few_clusters.partition("clusters of 't': ")[2].partition(".")[0]
    assert set(named.split(", ")) == {"40", "41"}
