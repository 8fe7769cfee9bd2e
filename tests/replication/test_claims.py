"""Each check of a claim must refute a wrong formula or estimator, and not the right one."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from paths import ROOT
from scipy import stats

from endocf.engine.estimate import estimate_of
from endocf.engine.scores import RankRule
from endocf.methods import METHODS
from replication import files
from replication.paper import claim_evidence, claim_summary, claims, designs, theory
from replication.paper import claim_rule as rule
from replication.paper import claim_simulations as simulations

CLAIMS = {claim.name: claim for claim in claims.CLAIMS}
CHECKS = {check.name: check for check in simulations.CHECKS}
LONG_RUN = files.read(ROOT / "data/kept/claim_simulations.csv")
TABLE_1 = "table 1, first", "table 1, last"


def simulate(design, repetitions):
    check = CHECKS[design]
    trials = (simulations.draw(check, 1, number) for number in range(repetitions))
    runs = pd.DataFrame([simulations.trial(check, data, {}) for data in trials], dtype=float)
    return pd.DataFrame(simulations.summarise(check, runs))


honestly_simulated = cache(simulate)


def final_verdict(name, **results):
    """The verdict on our correction of a claim, or on the claim itself if we have none."""
    row = claims.judge(CLAIMS[name], results)
    return row["verdict_corrected"] or row["verdict"]


def wrapped(name, change):
    """Replace a function of the simulations by one whose result is changed."""
    original = getattr(simulations, name)
    return name, lambda *arguments: change(original(*arguments), *arguments)


def with_uniform_scores(sample):
    return estimate_of(sample, METHODS["npcf"], RankRule(quantile=stats.uniform(-1, 2).ppf))


def with_the_score_of_z(sample):
    return estimate_of(sample, METHODS["gp"])


def shrunk(draws, *arguments):
    return draws.mean(axis=0) + (draws - draws.mean(axis=0)) / 2


def overconfident(test, *arguments):
    return replace(test, pvalue=2 * stats.norm.sf(2 * abs(test.statistic)))


WRONG_ESTIMATOR = "npcf", with_uniform_scores
#: For each simulated claim: its designs, and a deliberate fault.
FAULTS = {
    "identification": (("skewed", "normal"), WRONG_ESTIMATOR),
    "sign_of_rho": (("skewed",), ("npcf", with_the_score_of_z)),
    "limit_of_gamma": (
        ("limit", "limit, heteroscedastic"),
        wrapped("limit_covariance", lambda sigma, *_: 4 * sigma),
    ),
    "limit_covariance": (
        ("limit", "limit, heteroscedastic"),
        wrapped("limit_covariance", lambda sigma, *_: np.diag(np.diag(sigma))),
    ),
    "bootstrap": (("bootstrap",), wrapped("bootstrap", shrunk)),
    "exogeneity": (
        ("exogeneity", "exogeneity, heteroscedastic", "exogeneity, heteroscedastic, small"),
        wrapped("exogeneity_test", overconfident),
    ),
    "lemma_a": (("lemma A",), wrapped("rank_expansion", lambda term, *_: 0.8 * term)),
    "lemma_a_moments": (
        ("lemma A, heavy tails",),
        wrapped("rank_expansion", lambda term, slope, x, density: np.sqrt(len(x)) * term),
    ),
    "two_regressors": (("two regressors",), WRONG_ESTIMATOR),
    "instrument": (("skewed",), ("internal_instrument", lambda z, control: z - control)),
    "percentile_tests": (TABLE_1, wrapped("percentile_interval", shrunk)),
    "few_draws": (TABLE_1, ("PAPER_DRAWS", 3)),
    "classical_errors": (TABLE_1, wrapped("classical_covariance", lambda sigma, *_: 9 * sigma)),
}


def test_every_claim_has_a_test_that_refutes_it():
    without_simulation = {"lemma_b", "assumption_a5", "classical_in_the_application"}
    without_simulation |= {"dgp2_bias", "bias_of_gp", "lemma_b_step"}
    assert set(FAULTS) | without_simulation == set(CLAIMS)


@pytest.mark.parametrize("name", FAULTS)
def test_a_deliberate_fault_is_refuted(name, monkeypatch):
    designs, fault = FAULTS[name]
    honest = pd.concat([honestly_simulated(design, 120) for design in designs])
    assert final_verdict(name, claim_simulations=honest) != "refuted"
    monkeypatch.setattr(simulations, *fault)
    wrong = pd.concat([simulate(design, 120) for design in designs])
    assert final_verdict(name, claim_simulations=wrong) == "refuted"


@pytest.mark.parametrize("name", FAULTS)
def test_a_long_run_can_confirm_each_claim_and_a_very_short_one_settles_nothing(name):
    long_run = LONG_RUN
    if name == "exogeneity":  # at n = 250, even the robust test is at the limit of the tolerance
        small = long_run["design"] == "exogeneity, heteroscedastic, small"
        assert final_verdict(name, claim_simulations=long_run) == "not settled"
        large = files.pick(long_run, design="exogeneity, heteroscedastic")
        long_run = pd.concat([long_run[~small], large.assign(design=FAULTS[name][0][-1])])
    assert final_verdict(name, claim_simulations=long_run) == "confirmed"
    short = pd.concat([honestly_simulated(design, 5) for design in FAULTS[name][0]])
    assert final_verdict(name, claim_simulations=short) == "not settled"


def test_a_wrong_constant_in_lemma_b_is_refuted():
    sides = theory.lemma_b()
    assert final_verdict("lemma_b", lemma_b=sides) == "confirmed"
    assert final_verdict("lemma_b", lemma_b=sides.assign(right=1.001 * sides["right"])) == "refuted"


@pytest.mark.parametrize("wrong", [stats.chi2(2), stats.gamma(0.8), stats.uniform()])
def test_a_wrong_example_for_assumption_a5_is_refuted(wrong, monkeypatch):
    assert final_verdict("assumption_a5") == "confirmed"
    monkeypatch.setattr(theory, "A5_EXAMPLES", [*theory.A5_EXAMPLES, wrong])
    assert final_verdict("assumption_a5") == "refuted"


@pytest.mark.parametrize("shape", [0.8, 1, 1.5, 2, 3])
def test_the_tail_exponent_of_a_gamma_is_one_over_its_shape(shape):
    assert theory.tail_exponent(stats.gamma(shape)) == pytest.approx(1 / shape, abs=1e-3)


@pytest.mark.parametrize(
    ("sample", "ratios", "verdict"),
    [
        ("authors", [0.98, 1.02], "confirmed"),
        ("authors", [0.5, 1.0], "refuted"),
        ("march1988", [0.5, 1.0], "not settled"),
        ("march1988", [1.0, 1.0], "not settled"),
    ],
)
def test_the_claim_on_the_wage_regression_needs_the_authors_sample(sample, ratios, verdict):
    facts = {"sample": sample, "n_boot": 999, "classical_over_own_se": ratios}
    assert final_verdict("classical_in_the_application", facts=facts) == verdict


@pytest.mark.parametrize(
    ("rejections", "repetitions", "verdict"),
    [
        (150, 3000, "confirmed"),
        (10, 200, "not settled"),
        (200, 3000, "not settled"),
        (300, 3000, "refuted"),
        (0, 3000, "refuted"),
        (0, 100, "not settled"),
        (50, 50, "not settled"),
    ],
)
def test_the_rule_for_a_rate(rejections, repetitions, verdict):
    found = rule.rate(pd.Series(np.arange(repetitions) < rejections))
    assert rule.verdict([(found, rule.SIZE)]) == verdict


def test_the_interval_of_a_rate_is_wilsons():
    expected = stats.binomtest(7, 150).proportion_ci(0.99, "wilson")
    assert_allclose(rule.rate(pd.Series(np.arange(150) < 7))[1:], expected)


def test_a_missing_measurement_settles_nothing():
    assert rule.verdict([(rule.exact(np.nan), rule.ONE)]) == rule.verdict([]) == "not settled"


@pytest.mark.parametrize("n_boot", [99, 199, 999])
def test_the_percentile_interval_is_numpys(n_boot):
    draws = np.random.default_rng(0).normal(size=(n_boot, 3))
    expected = np.quantile(draws, [0.025, 0.975], axis=0, method="weibull")
    assert_allclose(simulations.percentile_interval(draws), expected)


def test_a_wrong_step_in_the_proof_of_lemma_b_is_refuted(monkeypatch):
    assert final_verdict("lemma_b_step") == "confirmed"
    monkeypatch.setattr(stats.norm, "pdf", stats.logistic.pdf)
    assert final_verdict("lemma_b_step") == "refuted"


def test_the_limit_in_dgp2_is_that_of_a_large_sample():
    design = replace(claim_evidence.DGP2, n=400_000)
    fit = simulations.npcf(designs.draw(design, 1, 0).sample())
    errors = [fit.without_correction.params[1:3] - [-1, 1], fit.params[1:3] - [-1, 1]]
    assert_allclose(theory.dgp2_limit_bias(design), errors, atol=0.015)


def test_the_claim_on_dgp2_is_confirmed_only_if_both_limits_are_right(monkeypatch):
    row = claims.judge(CLAIMS["dgp2_bias"], {})
    assert (row["verdict"], row["verdict_corrected"]) == ("refuted", "confirmed")
    limit = theory.dgp2_limit_bias(claim_evidence.DGP2)
    independent = theory.dgp2_limit_bias(replace(claim_evidence.DGP2, dependence=0.0))
    assert_allclose(independent.loc["npcf"], 0, atol=1e-3)
    limit.loc["npcf"] = independent.loc["npcf"]
    monkeypatch.setattr(theory, "dgp2_limit_bias", lambda design: limit)
    assert claims.judge(CLAIMS["dgp2_bias"], {})["verdict"] == "confirmed"


@pytest.mark.parametrize(("factor", "verdict"), [(1, "refuted"), (1.72, "confirmed")])
def test_the_claim_on_gp_follows_its_bias(factor, verdict):
    judged = files.read(ROOT / "docs/measured/verdicts.csv")
    judged.loc[judged["estimator"] == "gp", "ours"] *= factor
    run = {"repetitions": 1000}
    assert final_verdict("bias_of_gp", verdicts=judged, simulations_run=run) == verdict


def test_the_longer_run_decides_only_what_the_run_cannot_settle(monkeypatch):
    monkeypatch.setattr(claims, "CLAIMS", [CLAIMS["lemma_a"], CLAIMS["identification"]])
    short = pd.concat([honestly_simulated(design, 5) for design in ("lemma A", "skewed", "normal")])
    rows = claims.claims({"claim_simulations": short, "kept_claim_simulations": LONG_RUN})
    assert list(rows["verdict"]) == ["not settled"] * 2
    assert list(rows["verdict_longer_run"]) == ["refuted", "confirmed"]
    assert list(rows["consequence"]) == ["misprint", ""]

    biased = LONG_RUN.copy()
    biased.loc[biased["measure"] == "npcf.bias.gamma", ["value", "low", "high"]] += 0.5
    rows = claims.claims({"claim_simulations": biased, "kept_claim_simulations": LONG_RUN})
    assert list(rows["verdict_longer_run"]) == ["", ""]
    assert list(rows["consequence"]) == ["misprint", "not assessed"]


def test_the_summary_counts_each_claim_once_and_reports_an_unexpected_refutation():
    rows = files.read(ROOT / "docs/measured/claims.csv")
    words = claim_summary.counts(rows).replace("one", "1").replace("two", "2").replace("three", "3")
    total, *parts = map(int, re.findall(r"\d+", words))
    assert total == sum(parts) == len(rows)
    assert claim_summary.confirms_the_main_results(rows)

    rows.loc[rows["name"] == "identification", ["verdict", "consequence"]] = (
        "refuted",
        "not assessed",
    )
    assert not claim_summary.confirms_the_main_results(rows)
    assert "We do not confirm the identification" in claim_summary.main_results(rows)
    assert "one unexpected refutation" in claim_summary.counts(rows)
