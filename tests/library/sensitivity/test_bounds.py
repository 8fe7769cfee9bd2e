"""The bounds against explicit refits, and against designs in which the share is known."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from plain import made_up

import endocf
from endocf import InputError, ModelWarning
from endocf.cli import main
from endocf.display.table import rounded
from endocf.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
FORMULA = "y ~ z + x + w"
CORRECTING = [name for name, method in METHODS.items() if method.corrects]
SAMPLES = [{}, {"cluster": "state"}, {"weights": "weight"}, {"absorb": "state"}]


@pytest.fixture(scope="module")
def frame():
    found = made_up(600)
    rng = np.random.default_rng(1)
    found["weight"], found["iv"] = rng.uniform(1, 3, 600), found["z"] + rng.normal(size=600)
    return found.assign(b=1 * (found["y"] > 2), count=rng.poisson(np.exp(found["y"] / 4)))


def fit(frame, formula=FORMULA, **options):
    if options.get("method") == "2sls":
        options = {"instruments": "iv"} | options
    return endocf.fit(formula, frame, "z", **{"n_boot": 39, "seed": 1, "checks": False} | options)


def ends(found):
    return [found.conf_low, found.conf_high]


@pytest.mark.parametrize("method", CORRECTING)
def test_a_share_of_one_gives_the_usual_interval_for_every_method(frame, method):
    for cov in set(METHODS[method].covariances) - {"classical"}:
        result = fit(frame, method=method, cov=cov)
        found = result.bounds((1, 1), alpha=0.1)
        assert_allclose(ends(found), result.conf_int(0.1).loc["z"])
        assert len(found.table) == 1
        assert ("no such support" in found.verdict) == (method != "npcf")


@pytest.mark.parametrize("sample", SAMPLES, ids=str)
@pytest.mark.parametrize("method", ["npcf", "additive", "2sls"])
def test_the_bounds_are_the_union_of_intervals_from_the_same_draws(frame, method, sample):
    result = fit(frame, method=method, cov="bootstrap", **sample)
    ols = fit(frame, method="ols", cov="bootstrap", **sample)
    critical = np.ptp(result.conf_int().loc["z"]) / 2 / result.bse["z"]
    limits = []
    for k in np.geomspace(1 / 3, 3, 41):
        value = ols.params["z"] + (result.params["z"] - ols.params["z"]) / k
        error = (ols.draws["z"] + (result.draws["z"] - ols.draws["z"]) / k).std()
        limits += [value - critical * error, value + critical * error]
    assert_allclose(ends(result.bounds()), [min(limits), max(limits)], rtol=1e-7)


@pytest.mark.parametrize(
    "options",
    [*SAMPLES[:3], {"method": "moments"}, {"method": "additive", "absorb": "unit"}],
    ids=str,
)
def test_the_analytic_joint_covariance_agrees_with_the_bootstrap(options):
    frame = made_up(4000).assign(weight=lambda d: 1 + d["k"] / 15, unit=lambda d: d.index // 8)
    frame["state"] = frame.index // 10
    found = [fit(frame, cov=cov, n_boot=400, **options) for cov in ("analytic", "bootstrap")]
    assert_allclose(*(each.bounds((0.3, 30)).table["std_error"] for each in found), rtol=0.13)


@pytest.mark.parametrize("cov", ["analytic", "bootstrap"])
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("b ~ z + x", "probit"),
        ("b ~ z + I(z**2) + x", "logit"),
        ("count ~ z + x", "poisson"),
        ("y ~ z * x", "gaussian"),
    ],
)
def test_where_a_coefficient_is_not_the_effect_they_bound_the_average_effect(
    frame, formula, family, cov
):
    result = fit(frame, formula, family=family, cov=cov)
    found, expected = result.bounds((1, 1)), result.marginal_effects("z").iloc[0]
    assert found.measure == "average effect"
    assert_allclose(ends(found), expected[["conf_low", "conf_high"]].astype(float))
    plain = fit(frame, formula, family=family, method="ols").marginal_effects("z")
    assert_allclose(found.uncorrected, plain["estimate"][0])


def test_two_way_clusters_and_a_second_regressor(frame):
    result = endocf.fit("y ~ z + z2 + x", frame, ["z", "z2"], cluster=["state", "k"])
    assert_allclose(ends(result.bounds((1, 1), endogenous="z2")), result.conf_int().loc["z2"])


def test_the_breakdown_is_where_the_interval_first_includes_zero(frame):
    result = fit(frame, cov="analytic")
    share = result.bounds().breakdown
    assert 0 < share < 1
    assert result.bounds((share, 1)).conf_low == pytest.approx(0, abs=1e-9)
    assert "the effect is positive" in result.bounds((1.01 * share, 3)).verdict
    assert "sign of the effect is not determined" in result.bounds((0.99 * share, 3)).verdict
    assert fit(frame, "I(y - z) ~ z + x + w", cov="analytic").bounds().breakdown == 1
    # OLS is too low and the correction clear, so every share leads further from zero.
    assert fit(made_up(5000), "I(5 * z - y) ~ z + x + w").bounds().breakdown is None


@pytest.mark.parametrize(
    "options",
    [*SAMPLES, {"first_stage": "flexible"}, *({"method": m} for m in CORRECTING[1:])],
    ids=str,
)
def test_a_benchmark_is_what_two_refits_give(frame, options):
    found = fit(frame, "y ~ z + x + w + I(w**2) + g", **options).bounds(benchmark=["w", "x"])
    shared = {key: options[key] for key in ("cluster", "weights", "absorb") if key in options}
    for row, formula in enumerate(["w ~ z + x + g", "x ~ z + w + I(w**2) + g"]):
        corrected, ols = fit(frame, formula, **options), fit(frame, formula, method="ols", **shared)
        expected = 1 - corrected.params["z"] / ols.params["z"]
        assert found.benchmarks["removed"][row] == pytest.approx(expected, rel=1e-6)
    assert [*found.benchmarks] == ["term", "removed", "std_error"]


def test_a_benchmark_follows_the_average_effect_and_takes_categories(frame):
    found = fit(frame, "b ~ z * x + z:w + w + g", family="probit").bounds(benchmark=["w", "g"])
    assert [*found.benchmarks["term"]] == ["w", "g[T.south]", "g[T.west]"]
    corrected, ols = (
        fit(frame, "w ~ z * x + g", method=m).marginal_effects("z")["estimate"][0]
        for m in ("npcf", "ols")
    )
    assert found.benchmarks["removed"][0] == pytest.approx(1 - corrected / ols)


def test_a_precise_benchmark_outside_the_range_warns_and_a_wrong_sign_says_so():
    frame = made_up(20_000)
    rng, error = np.random.default_rng(0), frame["z"] - frame["x"] - 0.5 * frame["w"]
    frame["before"] = (error - 1).clip(0) ** 2 + rng.normal(size=len(frame))
    frame["noise"] = rng.normal(size=len(frame))
    result = fit(frame, FORMULA + " + before + noise", cov="analytic")
    with pytest.warns(ModelWarning, match="'before' is omitted, the correction has the wrong sign"):
        assert len(result.bounds(benchmark=["before", "noise"]).warnings) == 1
    result = fit(frame, cov="analytic")
    with pytest.warns(ModelWarning, match="outside the range of 0.9 to 1.1"):
        result.bounds((0.9, 1.1), "w")
    assert not result.bounds((0.3, 5), "w").warnings


@pytest.mark.parametrize(
    "options", [*SAMPLES, {"method": "additive"}, {"method": "2sls"}, {"method": "jams"}], ids=str
)
def test_removing_the_curvature_leaves_nothing_to_correct(frame, options):
    found = fit(frame, FORMULA + " + g", **options).bounds()
    straightened = frame.assign(y=frame["y"] - found.bend * frame["z"] ** 2)
    again = fit(straightened, FORMULA + " + g", **options).bounds()
    assert again.estimate == pytest.approx(again.uncorrected, abs=1e-8)
    assert abs(found.estimate - found.uncorrected) > 1e-3


@pytest.mark.parametrize("family", ["gaussian", "probit", "poisson"])
def test_the_curvature_recovers_a_curved_effect_of_an_exogenous_regressor(family):
    rng = np.random.default_rng(2)
    x, noise = rng.normal(size=(2, 200_000))
    z = 0.5 * x + rng.exponential(size=len(x))
    index = 0.4 * z - 0.05 * (z - 1) ** 2 + 0.2 * x - 0.4
    y = {"gaussian": index + noise, "probit": index > noise, "poisson": rng.poisson(np.exp(index))}
    frame = pd.DataFrame({"x": x, "z": z, "y": 1.0 * y[family]})
    found = fit(frame, "y ~ z + x", family=family, cov="analytic").bounds()
    assert found.bend == pytest.approx(-0.05, rel=0.2)
    assert found._analysis.curved.slope == pytest.approx(0.4, rel=0.05)


def test_a_model_with_the_square_has_no_such_curvature_and_a_plot_of_one_panel(frame):
    found = fit(frame, FORMULA + " + I(z**2)").bounds()
    assert np.isnan(found.bend)
    assert len(found.plot().axes) == 1
    assert len(fit(frame).bounds().plot().axes) == 2


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        *(
            ({}, {"removed": bad}, "removed must be a range")
            for bad in [(0, 3), (3, 1), (-1, 1), (1, np.inf), (np.nan, 1), 2, "13", (1, 2, 3), None]
        ),
        ({}, {"benchmark": "ww"}, "'ww' is not in the formula"),
        ({}, {"benchmark": "z"}, "exogenous regressors; 'z' is not one"),
        ({}, {"benchmark": "Intercept"}, "intercept cannot be"),
        ({}, {"benchmark": 3}, "name of one term"),
        ({}, {"endogenous": "x"}, "Name one of 'z'"),
        ({}, {"alpha": 5}, "alpha must be"),
        ({"method": "ols"}, {}, "method='ols' does not support bounds"),
        ({"n_boot": 0}, {}, "n_boot=0"),
        ({"method": "2sls", "cov": "classical"}, {}, "joint covariance"),
        ({"method": "lewbel", "heteroscedastic": "x"}, {"benchmark": "x"}, "fitted without 'x'"),
    ],
)
def test_what_cannot_be_bounded_is_refused(frame, options, arguments, message):
    with pytest.raises(InputError, match=message):
        fit(frame, **options).bounds(**arguments)


def test_the_report_starts_with_one_statement_and_has_the_bounds(frame, tmp_path):
    result = fit(frame.rename(columns={"w": "<b>"}), "y ~ z + x + `<b>`", cov="analytic")
    page = result.report(tmp_path / "a.html", repetitions=2, n_boot=9, benchmark="<b>").read_text(
        "utf-8"
    )
    (statement,) = re.findall('class="headline"><p>.*?</p>', page)
    assert rounded(result.params["z"], result.bse["z"]) in statement
    assert "times as strong as &lt;b&gt;" in page[: page.index("Details</h2>")]
    assert rounded(result.bounds().conf_low, result.bse["z"]) in page[page.index("Bounds</h3>") :]
    assert "<b>" not in page
    assert "bounds()" in str(result)
    page = (
        fit(frame, method="2sls", instruments="I(x**2)", cov="classical")
        .report(tmp_path / "a.html", repetitions=2, n_boot=9)
        .read_text("utf-8")
    )
    assert "Bounds need a joint covariance" in page


def test_the_command_prints_them_and_puts_them_in_its_json(frame, tmp_path, capsys):
    frame.to_csv(path := str(tmp_path / "d.csv"), index=False)
    call = ["fit", path, FORMULA, "--endogenous", "z", "--cov", "analytic"]
    flags = ["--bounds", "--removed", "1/2", "2", "--benchmark", "w"]
    assert main([*call, *flags, "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)["bounds"]["z"]
    expected = fit(frame, cov="analytic").bounds((0.5, 2), "w")
    assert_allclose([found["conf_low"], found["conf_high"]], ends(expected))
    assert found["benchmarks"][0]["removed"] == pytest.approx(expected.benchmarks["removed"][0])
    assert main([*call, "--bounds"]) == 0
    assert "Share removed" in capsys.readouterr().out
    for refused in (["--bounds", "--format", "csv"], ["--benchmark", "w"]):
        assert main([*call, *refused]) == 1
