"""Tests follow the fit: its clusters, its weights, and whether it has errors at all."""

import pytest
from numpy.testing import assert_allclose
from ordinary import ols, panel, trial
from scipy import stats

import endocf

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def test_three_clusters_give_two_degrees_of_freedom():
    result = ols("y ~ x", trial().eval("c = id % 3"), cluster="c")
    assert result.pvalues["x"] == pytest.approx(0.005, abs=0.001)
    assert "t(2)" in str(result)


@pytest.mark.parametrize(
    "options",
    [
        {"cluster": "t"},
        {"cluster": ["id", "t"]},
        {"cluster": "t", "cov": "analytic", "family": "probit"},
        {"cluster": "t", "method": "2sls", "instruments": ["iv", "I(iv**2)"]},
    ],
    ids=str,
)
def test_every_clustered_test_has_one_degree_less_than_its_clusters(options):
    outcome = "I(y > 1)" if "family" in options else "y"
    result = endocf.fit(f"{outcome} ~ z + x", trial(), "z", n_boot=49, seed=1, **options)
    for table in (result.tidy(), result.marginal_effects()):
        assert_allclose(table["p_value"], 2 * stats.t(5).sf(table["statistic"].abs()))
        assert_allclose(
            table["conf_high"] - table["estimate"], stats.t(5).isf(0.025) * table["std_error"]
        )
    joint, exogeneity = result.wald_test("z = 1, x = 1"), result.exogeneity_test()
    assert joint.pvalue == pytest.approx(stats.f(2, 5).sf(joint.statistic))
    assert exogeneity.pvalue == pytest.approx(2 * stats.t(5).sf(abs(exogeneity.statistic)))
    assert (joint.distribution, exogeneity.distribution) == ("F", "t")


@pytest.mark.parametrize(
    "options", [{"weights": "w"}, {"cluster": "id"}, {"absorb": "id"}], ids=str
)
def test_the_exogeneity_test_is_robust_where_the_sample_calls_for_it(options):
    result = endocf.fit("y ~ z + x", panel(200, 5), "z", n_boot=0, **options)
    assert result.exogeneity_test() == result.exogeneity_test(robust=True)
    assert "unreliable" in str(result.exogeneity_test(robust=False))


def test_the_specification_test_with_few_crossed_clusters_says_that_it_is_unreliable():
    for seed in range(12):
        result = endocf.fit(
            "y ~ z + x", panel(60, 15, seed), "z", cluster=["id", "t"], checks=False
        )
        assert "unreliable" in str(test := result.specification_test())
        assert test.pvalue > 0


def test_no_sentence_is_made_from_missing_errors():
    result = endocf.fit("y ~ z + x", panel(200, 5), "z", absorb="id", n_boot=0)
    text = " ".join(str(result.sensitivity(latents={"t": stats.t(5)})).split())
    assert "there are no intervals" in text
    assert "0 of the" not in text


def test_a_fully_interacted_instrument_has_its_true_strength():
    frame = trial()
    result = endocf.fit("y ~ z * D", frame, "z", method="2sls", instruments=["iv", "iv:D"])
    groups = [
        endocf.fit("y ~ z", part, "z", method="2sls", instruments="iv").first_stage["z"].strength
        for _, part in frame.groupby("D")
    ]
    assert not result.warnings
    shares = frame["D"].value_counts(normalize=True).sort_index()
    average = 1 / (shares**2 / groups).sum()  # the variances of the groups' effects add up
    assert result.first_stage["z"].strength == pytest.approx(average, rel=0.1)


def test_a_classical_panel_gets_its_page(tmp_path):
    options = {"instruments": "iv", "absorb": "id", "cluster": [], "cov": "classical"}
    result = endocf.fit("y ~ z + x", trial(), "z", method="2sls", **options)
    reasons = result.robustness().table["reason"]
    assert reasons.str.contains("must allow for whole levels").any()
    page = result.report(tmp_path / "a.html", repetitions=2).read_text("utf-8")
    assert "2SLS" in page


def test_other_packages_spellings_get_a_hint():
    for cov in ("robust", "HC1", "cluster"):
        with pytest.raises(endocf.InputError, match="Robust standard errors are cov='analytic'"):
            ols("y ~ x", trial(), cov=cov)
    for given in (None, 3, [None]):
        with pytest.raises(endocf.InputError, match="compare takes"):
            endocf.compare(given)
