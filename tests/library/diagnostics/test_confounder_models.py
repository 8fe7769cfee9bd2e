"""`fit` distinguishes the two models of the confounder where it can, and shows both."""

import json
from dataclasses import replace
from html import unescape

import numpy as np
import plain
import pytest
import statsmodels.api as sm
from finding_codes import codes
from scipy import stats
from study_designs import (
    CONFOUNDER_DESIGNS,
    AdditiveWithOptions,
    ConfounderDesign,
    transformed,
)

import endocf
from endocf.cli import main
from endocf.inference.confounder_tests import Comparison, variance_pattern
from endocf.inference.specification import reliability
from endocf.methods.hinges import FINE_KNOTS

DESIGNS = {d.name: d for d in CONFOUNDER_DESIGNS + AdditiveWithOptions().designs({"n": [5000]})}


def case(name, n=5000, repetition=0):
    return replace(DESIGNS[name], n=n).sample(5, repetition)


def text_of(result):
    return " ".join(str(result.summary()).split())


def story(result):
    return result.diagnose().findings.query("check == 'Story'").iloc[0]


@pytest.mark.parametrize(
    ("name", "method", "other"),
    [
        ("simultaneity", "npcf", "additive"),
        ("uniform", "npcf", "additive"),
        ("the paper's", "additive", "npcf"),
        ("the paper's", "moments", "npcf"),
    ],
)
def test_a_rejected_model_advises_reporting_both_and_the_other_is_silent(name, method, other):
    sample = case(name, 200_000)
    data, model = sample.data, sample.model
    with pytest.warns(endocf.ModelWarning, match="Report both npCF and the additive method"):
        result = endocf.fit(data=data, **model, method=method, n_boot=0)
    assert (story(result)["status"], story(result)["text"]) == ("concern", result.warnings[-1])
    assert result.diagnose().table["story_p"]["z"] < 0.001
    assert sample.fit(method=other, n_boot=0).warnings == []
    assert sample.fit(method=method, n_boot=0, checks=False).warnings == []


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("two regressors", {}),
        ("clusters", {}),
        ("weights", {}),
        ("panel", {}),
        ("instrument", {}),
        ("simultaneity", {"first_stage": "flexible"}),
        ("simultaneity", {"cdf": "kernel"}),
    ],
)
def test_npcf_is_warned_of_with_each_option(name, options):
    result = case(name, 59_000).fit(n_boot=0, **options)
    assert "story" in codes(result)


@pytest.mark.parametrize("method", ["npcf", "additive", "moments"])
def test_if_both_are_rejected_neither_is_recommended(method):
    result = case("skewed confounder", 100_000).fit(method=method, n_boot=0)
    assert codes(result)[-1] == "both_stories"
    assert "Neither correction can be recommended" in result.warnings[-1]
    assert "story" not in codes(result)


def test_curvature_in_the_effect_does_not_send_the_user_to_the_other_model():
    data = case("exponential", 20_000).data.eval("y = y + 0.1 * z**2")
    found = codes(endocf.fit("y ~ z + x", data, "z", n_boot=0))
    assert found
    assert "story" not in found


@pytest.mark.parametrize(
    ("name", "method"), [("the paper's", "npcf"), ("gamma", "additive"), ("gamma", "moments")]
)
def test_the_right_model_is_seldom_warned_of(name, method):
    fits = [case(name, 2000, r).fit(method=method, n_boot=0) for r in range(200)]
    assert sum(bool(fit.warnings) for fit in fits) <= 16
    tests = [story(fit)["status"] for fit in fits[:5]]
    assert "ok" not in tests  # a non-rejection is not an approval


def test_the_statistic_is_its_reference_implementation():
    result = case("exponential", 700).fit(n_boot=0)
    estimate = result._estimate
    e, regressors = estimate.sample.basis.residuals[0], estimate.regressors.T
    values, slopes = plain.hinges(e / (np.sqrt(np.pi / 2) * np.abs(e).mean()), FINE_KNOTS)
    first = sm.OLS(values[:, 0], regressors[:, :2]).fit()
    functions = np.array([sm.OLS(g, regressors[:, :2]).fit().resid for g in values.T])
    psi = np.linalg.pinv(functions) @ ((1 - first.get_influence().hat_matrix_diag) @ slopes)
    trust = reliability(estimate, 0)
    term = trust * sm.WLS(psi, regressors, trust).fit().resid
    fit = sm.OLS(estimate.sample.cells.y, regressors).fit()
    own = term * fit.resid / np.sqrt(1 - fit.get_influence().hat_matrix_diag)
    moved = estimate.regression.control_functions.first_stage_influence(
        0, estimate.controls[0], term[None]
    )[0]
    t = term @ fit.resid / np.sqrt(own @ own + estimate.rho[0] ** 2 * moved @ moved)
    found = Comparison(estimate).specification.confounder_model(0)
    assert found.pvalue == pytest.approx(stats.beta.sf(t**2 / 696, 0.5, 695 / 2), rel=1e-5)
    assert found.expected_sign == (t * estimate.rho[0] > 0)


def test_the_variance_has_the_predicted_pattern_under_a_sum_only():
    def pattern(sample):
        additive, npcf = (sample.fit(method=m, n_boot=0)._estimate for m in ("additive", "npcf"))
        return variance_pattern(additive, npcf.controls[0], 0)

    def spreading(p):
        p.noise = p.noise * np.exp(0.1 * p.w)
        return transformed(p, 0.9)

    assert pattern(case("gamma", 200_000)).ratio == pytest.approx(1, abs=0.15)
    assert pattern(case("the paper's", 20_000)).pvalue > 0.01
    found = pattern(
        ConfounderDesign("spreading", "", "transform", spreading, n=20_000).sample(1, 0)
    )
    assert max(found.pvalue, found.other_pvalue) < 1e-4


def test_the_summary_shows_the_other_models_in_one_note_and_no_warning():
    sample = case("two regressors", 3000)
    fits = {m: sample.fit(method=m, n_boot=0) for m in ("ols", "npcf", "additive", "moments")}
    for method, other, label in (
        ("npcf", "additive", "additive"),
        ("additive", "npcf", "npCF"),
        ("moments", "npcf", "npCF"),
    ):
        parts = [
            f"the coefficient of {z} is {fits['ols'].params[z]:.4f} by OLS and "
            f"{fits[other].params[z]:.4f} by the {label} method"
            for z in ("z", "z2")
        ]
        assert f"For comparison, {'; '.join(parts)}. OLS assumes no" in text_of(fits[method])
        assert "a transformation of a normal confounder" in text_of(fits[method])
        assert not any("For comparison" in text for text in fits[method].warnings)
    assert "the sum of a symmetric confounder" in text_of(fits["moments"])
    for options in ({"checks": False}, {"method": "2scope"}, {"method": "ols"}):
        assert "For comparison" not in text_of(sample.fit(n_boot=0, **options))


def test_the_note_says_when_the_other_model_is_weak_or_does_not_apply():
    data = case("gamma", 200).data
    assert "(weakly identified)" in text_of(endocf.fit("y ~ z + x", data, "z", n_boot=0))
    binary = data.eval("z = 1 * (z > 0)")
    result = endocf.fit("y ~ z + x", binary, "z", first_stage="discrete", n_boot=0)
    assert "not available by the additive method" in text_of(result)
    assert "cannot be tested" in story(result)["text"]
    probit = endocf.fit("I(y > 0) ~ z + x", data, "z", family="probit", n_boot=0)
    assert "For comparison" not in text_of(probit)
    assert "cannot be tested" in story(probit)["text"]


@pytest.mark.parametrize("method", ["npcf", "additive", "moments"])
def test_the_command_and_the_report_have_both_models(method, tmp_path, capsys):
    sample = case("gamma", 1000)
    sample.data.to_csv(source := tmp_path / "d.csv", index=False)
    flags = ["--endogenous", "z", "--method", method, "--n-boot", "9", "--repetitions", "0"]
    flags += ["--format", "json", "--report"]
    assert main(["fit", str(source), "y ~ z + x", *flags, str(tmp_path / "fit.html")]) == 0
    found = json.loads(capsys.readouterr().out)["other_story"]
    other = sample.fit(method="additive" if method == "npcf" else "npcf", n_boot=0)
    assert found["estimates"] == pytest.approx({"z": other.params["z"]})
    page = unescape((tmp_path / "fit.html").read_text("utf-8"))
    main_table = page.partition("<table")[2].partition("</table>")[0]
    assert all(f">{label}" in main_table for label in ("OLS", "npCF", "Additive"))
    assert (">Moments" in main_table) == (method == "moments")
    assert "assumes that the first-stage error is" in page
