"""Each threshold in thresholds.py, from both sides.

Each test puts a statistic just below and just above a threshold, and expects a warning on only one
side. Where data cannot do that precisely, the test replaces the function that gives the statistic.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from ordinary import ols, panel, trial

import endocf
from endocf.diagnostics import (
    carry_over,
    confounder_check,
    context,
    cross_dependence,
    effective_size,
    first_stage_checks,
    group_rho,
    panel_checks,
    serial_checks,
)
from endocf.diagnostics.checks import concerns
from endocf.diagnostics.dependence import Dependence
from endocf.inference.confounder_tests import VariancePattern
from endocf.inference.effect_noise import EffectNoise
from endocf.inference.fitted import FittedModel
from endocf.inference.specification import ConfounderTest, Direction, Specification
from endocf.inference.wald import HypothesisTest

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")

BELOW = 0.99
ABOVE = 1.01
#: These run a test twice, with a `factor` that puts a statistic just below and above a threshold.
warns_below = pytest.mark.parametrize(("factor", "warned"), [(BELOW, True), (ABOVE, False)])
warns_above = pytest.mark.parametrize(("factor", "warned"), [(BELOW, False), (ABOVE, True)])

PANEL = {"absorb": "id", "time": "t"}


@pytest.fixture
def set_result(monkeypatch):
    """Make a function of a module or class return a constructed statistic."""

    def set_result(owner, name, result):
        monkeypatch.setattr(owner, name, lambda *arguments, **options: result)

    return set_result


def codes(result):
    return {finding.code for finding in result.findings}


def npcf(data, formula="y ~ z + x", **options):
    return endocf.fit(formula, data, "z", cov="analytic", **options)


def npcf_in_panel(periods):
    return endocf.fit("y ~ z + x", panel(12, periods), "z", n_boot=0, **PANEL)


def series(periods):
    return panel(1, periods)


def codes_with_std_errors(result, std_errors):
    """The codes of the warnings if the fit had these standard errors, and 1000 for other terms."""
    all_std_errors = pd.Series(std_errors).reindex(result.params.index, fill_value=1000.0)
    fitted = replace(result._fitted, covariance=np.diag(all_std_errors**2))
    return {finding.code for finding in concerns(fitted)}


# The numbers of observations, clusters and periods.

#: For each kind of independent groups: the options of a fit, and the code of its warning.
GROUPS = {
    "observations": ({"cov": "analytic"}, "few_observations"),
    "clusters": ({"cluster": "id"}, "few_clusters"),
    "blocks": ({"cov": "hac", "time": "row"}, "short_series"),
}


def grouped_data():
    return panel(100, 4).assign(row=np.arange(400), dummy=np.arange(400) % 2)


@pytest.mark.parametrize(("clusters", "warned"), [(49, True), (50, False)])
def test_few_clusters(clusters, warned):
    result = ols("y ~ x", panel(clusters, 4), cluster="id")
    assert ("few_clusters" in codes(result)) == warned


@pytest.mark.parametrize(("periods", "warned"), [(79, True), (80, False)])
def test_few_blocks(periods, warned):
    """With nine lags, a block has ten periods."""
    result = ols("y ~ x", series(periods), time="t", cov="hac", bandwidth=9)
    assert ("short_series" in codes(result)) == warned


@warns_below
@pytest.mark.parametrize(("groups", "threshold"), [("observations", 30), ("blocks", 6)])
def test_effective_number_in_the_sample(set_result, groups, threshold, factor, warned):
    options, code = GROUPS[groups]
    set_result(effective_size, "effective_number", np.array([factor * threshold]))
    assert (code in codes(ols("y ~ x", grouped_data(), weights="w", **options))) == warned


@warns_below
def test_effective_number_of_clusters_in_the_sample(set_result, factor, warned):
    # Of 100 shares that add up to 1, one is so large that 1 / Σ share² is the wanted number.
    excess = np.sqrt((1 / (factor * 30) - 1 / 100) / 0.99)
    shares = np.full(100, (1 - excess) / 100)
    shares[0] += excess
    set_result(effective_size, "shares_of_correlated_clusters", shares)
    result = ols("y ~ x", grouped_data(), weights="w", cluster="id")
    assert ("few_clusters" in codes(result)) == warned


@warns_below
@pytest.mark.parametrize(
    ("term", "groups", "threshold"),
    [
        ("dummy", "observations", 10),
        ("dummy", "clusters", 10),
        ("dummy", "blocks", 5),
        ("x", "observations", 4),
        ("x", "clusters", 4),
        ("x", "blocks", 2.5),
    ],
)
def test_effective_number_for_a_term(monkeypatch, term, groups, threshold, factor, warned):
    def sizes_near_the_threshold(fitted):
        sizes = effective_size.EffectiveSizes(fitted)
        sizes.numbers[term] = factor * threshold
        return sizes

    monkeypatch.setattr(context, "EffectiveSizes", sizes_near_the_threshold)
    options, code = GROUPS[groups]
    assert (code in codes(ols("y ~ x + dummy", grouped_data(), **options))) == warned


@pytest.mark.parametrize(("share", "named"), [(0.74, "0, 1"), (0.76, "0")])
def test_the_dominant_share_decides_which_rows_are_named(share, named):
    """Without an intercept, a row's partial leverage is its share of Σx²."""
    shares = np.concatenate([[share, 0.05], np.full(98, (0.95 - share) / 98)])
    result = ols("y ~ 0 + x", series(100).assign(x=np.sqrt(shares)), cov="analytic")
    (text,) = (finding.text for finding in result.findings if finding.code == "few_observations")
    assert f"rows: {named}." in text


@pytest.mark.parametrize(("n", "warned"), [(999, True), (1000, False)])
def test_short_levels(n, warned):
    data = series(n).assign(kind=np.arange(n) % 40)
    assert ("short_levels" in codes(npcf(data, "y ~ z + C(kind)", checks=False))) == warned


# The first stage.


@warns_below
def test_dependence_level(set_result, factor, warned):
    set_result(first_stage_checks, "dependence", [Dependence("mean", factor * 0.002, 0.5, "'x'")])
    assert ("mean" in codes(npcf(series(200)))) == warned


@warns_above
def test_dependence_share(set_result, factor, warned):
    set_result(first_stage_checks, "dependence", [Dependence("mean", 0.0, factor * 0.003, "'x'")])
    assert ("mean" in codes(npcf(series(200)))) == warned


@warns_above
@pytest.mark.parametrize(("n", "threshold"), [(6000, 0.003), (200, 12 / 200)])
def test_hidden_share_in_a_large_and_a_small_sample(set_result, n, threshold, factor, warned):
    coarseness = first_stage_checks.Coarseness(hidden_share=factor * threshold, n_values=20)
    set_result(first_stage_checks, "coarseness", coarseness)
    assert ("coarseness" in codes(npcf(series(n)))) == warned


@pytest.mark.parametrize(
    ("n", "values", "warned"),
    [(600, 100, False), (600, 101, True), (200, 50, False), (200, 51, True)],
)
def test_discrete_values_in_all_and_per_observation(n, values, warned):
    data = series(n)
    data["z"] = pd.qcut(data["z"], values, labels=False)
    assert ("many_values" in codes(npcf(data, first_stage="discrete"))) == warned


@warns_below
def test_group_level(set_result, factor, warned):
    set_result(group_rho, "equal_rho_test", group_rho.GroupTest(factor * 0.01, spread=1.0))
    assert ("group_rho" in codes(npcf(grouped_data(), "y ~ z * dummy + x"))) == warned


@warns_above
def test_group_spread(set_result, factor, warned):
    set_result(group_rho, "equal_rho_test", group_rho.GroupTest(0.0, spread=factor * 0.02))
    assert ("group_rho" in codes(npcf(grouped_data(), "y ~ z * dummy + x"))) == warned


# Shifts of an estimate, in standard errors.


@warns_above
def test_tie_shift(factor, warned):
    data = series(200).round({"z": 0, "x": 0})
    result = npcf(data)
    change = abs(result.params["z"] - npcf(data, ties="average").params["z"])
    assert ("ties" in codes_with_std_errors(result, {"z": change / (factor * 0.5)})) == warned


@warns_above
def test_smoothing_shift(factor, warned):
    data = series(200)
    result = endocf.fit("y ~ z + x", data, "z", method="2scope-np", n_boot=2, seed=1)
    parametric = endocf.fit("y ~ z + x", data, "z", method="2scope", n_boot=0)
    change = abs(result.params["z"] - parametric.params["z"])
    found = codes_with_std_errors(result, {"z": change / (factor * 1.0)})
    assert ("smoothing_bias" in found) == warned


@warns_above
def test_nickell_shift(factor, warned):
    data = panel(10, 41)
    data["before"] = data.groupby("id")["y"].shift()
    data["half"] = 2 * data["id"] + (data["t"] > 20)
    result = ols("y ~ lag(y)", data, **PANEL)
    bias = abs(result.params["lag(y)"] - ols("y ~ before", data, absorb="half").params["before"])
    found = codes_with_std_errors(result, {"lag(y)": bias / (factor * 0.5)})
    assert ("short_panel" in found) == warned


# The specification test.


@pytest.fixture
def specification_warns(monkeypatch, set_result):
    """Whether a fit to 200 observations warns if its specification test has these results."""

    def warns(direction="regressor", p_value=0.0, share=0.0, shift=0.0, noncentrality=None):
        def directions(self, levels):
            if p_value < levels[direction]:
                return [Direction("z", direction, 10.0, 1, p_value, share, shift, "x")]
            return []

        monkeypatch.setattr(Specification, "directions", directions)
        set_result(Specification, "together", (share, shift))
        if noncentrality is not None:
            noise = EffectNoise("t", True, 10.0, noncentrality)
            monkeypatch.setattr(Specification, "effect_noise", noise)
        return "specification" in codes(npcf(series(200)))

    return warns


@warns_below
@pytest.mark.parametrize(
    ("direction", "level"),
    [("regressor", 0.01), ("controls", 0.002), ("interaction", 0.002), ("latent", 0.002)],
)
def test_direction_levels(specification_warns, direction, level, factor, warned):
    assert specification_warns(direction, p_value=factor * level, shift=1.0) == warned


@warns_above
def test_specification_shift(specification_warns, factor, warned):
    assert specification_warns(shift=factor * 0.02) == warned


@warns_above
def test_specification_explained_share(specification_warns, factor, warned):
    assert specification_warns(share=factor * 0.01) == warned


@warns_above
@pytest.mark.parametrize(("noncentrality", "sum_of_squares"), [(0, 25), (10, 10 * 10 + 25)])
def test_noise_margin_and_factor(
    specification_warns, noncentrality, sum_of_squares, factor, warned
):
    share = factor * sum_of_squares / 200
    assert specification_warns(share=share, noncentrality=noncentrality) == warned


# The model of the confounder.

CLEAR_PATTERN = VariancePattern(ratio=1.0, pvalue=0.0, other_pvalue=0.5)
NO_PATTERN = VariancePattern(ratio=0.0, pvalue=0.5, other_pvalue=0.5)


@pytest.fixture
def confounder_warns(set_result):
    """Whether npCF warns if the other model's control function and pattern have these results."""

    def warns(one_sided_p, pattern=NO_PATTERN, expected_sign=True, shift=1.0):
        test = ConfounderTest(2 * one_sided_p, expected_sign, shift)
        set_result(Specification, "confounder_model", test)
        set_result(confounder_check, "variance_pattern", pattern)
        set_result(confounder_check, "_objection", "")  # nothing rejects the other model
        return "story" in codes(npcf(series(200)))

    return warns


@warns_below
def test_model_level(confounder_warns, factor, warned):
    assert confounder_warns(factor * 0.01) == warned


@warns_below
def test_model_level_for_the_opposite_sign(confounder_warns, factor, warned):
    assert confounder_warns(factor * 0.001, expected_sign=False) == warned


@warns_below
def test_model_level_with_the_pattern(confounder_warns, factor, warned):
    assert confounder_warns(factor * 0.2, CLEAR_PATTERN) == warned


@warns_above
def test_model_shift(confounder_warns, factor, warned):
    assert confounder_warns(0.0, shift=factor * 0.02) == warned


@warns_below
def test_pattern_level(confounder_warns, factor, warned):
    assert confounder_warns(0.1, CLEAR_PATTERN._replace(pvalue=factor * 0.001)) == warned


@warns_below
def test_pattern_factor(confounder_warns, factor, warned):
    assert confounder_warns(0.1, CLEAR_PATTERN._replace(ratio=factor * 2)) == warned
    assert confounder_warns(0.1, CLEAR_PATTERN._replace(ratio=1 / (factor * 2))) == warned


@warns_above
def test_trend_level(confounder_warns, factor, warned):
    assert confounder_warns(0.1, CLEAR_PATTERN._replace(other_pvalue=factor * 0.025)) == warned


# Panels.


@warns_above
@pytest.mark.parametrize(("periods", "threshold"), [(6, 0.25), (50, 0.5)])
def test_serial_correlation_in_short_and_long_units(set_result, periods, threshold, factor, warned):
    """With 50 periods, φ/(1 - φ) reaches 0.02 per observation at φ = 0.5."""
    set_result(panel_checks, "serial_correlation", panel_checks.Measure(factor * threshold, 0.0))
    assert ("serial_correlation" in codes(npcf_in_panel(periods))) == warned


@warns_above
def test_unit_spread(set_result, factor, warned):
    set_result(panel_checks, "spread_across", panel_checks.Measure(factor * 0.2, 0.0))
    assert ("unit_spread" in codes(npcf_in_panel(6))) == warned


@warns_below
@pytest.mark.parametrize(
    ("statistic", "code"),
    [("serial_correlation", "serial_correlation"), ("spread_across", "unit_spread")],
)
def test_the_level_of_the_panel_checks(set_result, statistic, code, factor, warned):
    set_result(panel_checks, statistic, panel_checks.Measure(0.9, factor * 0.002))
    assert (code in codes(npcf_in_panel(6))) == warned


@pytest.mark.parametrize(("periods", "warned"), [(29, True), (30, False)])
def test_short_panel(periods, warned):
    data = panel(10, periods + 1)  # the lag costs one period
    assert ("short_panel" in codes(ols("y ~ lag(y)", data, checks=False, **PANEL))) == warned


@warns_below
def test_cross_level(set_result, factor, warned):
    set_result(cross_dependence, "_within_periods", (2.0, factor * 0.01))
    assert ("cross_dependence" in codes(ols("y ~ x", panel(12, 20), **PANEL))) == warned


@warns_above
def test_cross_ratio(set_result, factor, warned):
    set_result(cross_dependence, "_within_periods", (factor * 1.2, 0.0))
    assert ("cross_dependence" in codes(ols("y ~ x", panel(12, 20), **PANEL))) == warned


# Instruments.


@pytest.fixture
def instruments_warn(monkeypatch):
    def warns(p_value, share):
        data = trial()
        test = HypothesisTest("Over-identification", 1 + share * len(data), p_value, 1, "chi2")
        monkeypatch.setattr(FittedModel, "overidentification", test)
        result = endocf.fit("y ~ z", data, "z", method="2sls", instruments=["iv", "x"])
        return "overidentification" in codes(result)

    return warns


@warns_below
def test_disagreement_level(instruments_warn, factor, warned):
    assert instruments_warn(p_value=factor * 0.01, share=0.5) == warned


@warns_above
def test_disagreement_share(instruments_warn, factor, warned):
    assert instruments_warn(p_value=0.0, share=factor * 0.001) == warned


# Time series.


@pytest.fixture
def autocorrelation_warns(monkeypatch, set_result):
    """Whether a fit warns if Newey-West changes its standard error by `ratio`."""

    def warns(ratio, p_value):
        def lagged_products(influence, timeline, cells):
            return (ratio**2 - 1) / 2 * influence**2

        monkeypatch.setattr(serial_checks, "_lagged_products", lagged_products)
        set_result(serial_checks, "_p_value", p_value)
        return "autocorrelation" in codes(ols("y ~ x", series(200), time="t", cov="analytic"))

    return warns


@warns_below
def test_autocorrelation_level(autocorrelation_warns, factor, warned):
    assert autocorrelation_warns(ratio=2.0, p_value=factor * 0.05) == warned


@warns_below
def test_the_lower_autocorrelation_ratio(autocorrelation_warns, factor, warned):
    assert autocorrelation_warns(ratio=factor * 0.8, p_value=0.0) == warned


@warns_above
def test_the_upper_autocorrelation_ratio(autocorrelation_warns, factor, warned):
    assert autocorrelation_warns(ratio=factor * 1.1, p_value=0.0) == warned


@pytest.mark.parametrize(("lag", "warned"), [(3, True), (4, False)])
def test_autocorrelation_lags(lag, warned):
    """The error is zero except in runs of ten equal values, which are `lag` periods apart."""
    errors = np.zeros((8, 50))
    errors[0::2, : 10 * lag : lag] = 1
    errors[1::2, : 10 * lag : lag] = -1
    data = series(400)
    data["x"] = 1 + 0.01 * data["x"]
    data["y"] = data["x"] + errors.ravel()
    result = ols("y ~ 0 + x", data, time="t", cov="analytic")
    assert ("autocorrelation" in codes(result)) == warned


@pytest.mark.parametrize(("adjacent", "warned"), [(24, True), (25, False)])
def test_adjacent_share(adjacent, warned):
    steps = np.where(np.arange(100) < adjacent, 1, 3)
    data = series(101).assign(t=np.append(0, steps.cumsum()))
    result = ols("y ~ x", data, time="t", cov="hac", bandwidth=2)
    assert ("irregular_periods" in codes(result)) == warned


@warns_below
def test_lag_level(set_result, factor, warned):
    autocorrelation = serial_checks.Autocorrelation(0.5, factor * 0.01)
    set_result(serial_checks, "residual_autocorrelation", autocorrelation)
    assert ("lag_not_predetermined" in codes(ols("y ~ lag(y)", series(200), time="t"))) == warned


@warns_above
@pytest.mark.parametrize("sign", [1, -1])
def test_lag_correlation(set_result, sign, factor, warned):
    autocorrelation = serial_checks.Autocorrelation(sign * factor * 0.05, 0.0)
    set_result(serial_checks, "residual_autocorrelation", autocorrelation)
    assert ("lag_not_predetermined" in codes(ols("y ~ lag(y)", series(200), time="t"))) == warned


@warns_below
def test_carry_over_level(set_result, factor, warned):
    set_result(carry_over, "lag_test", (factor * 0.01, 0.5))
    assert ("carry_over" in codes(npcf(series(200), time="t"))) == warned


@warns_above
def test_carry_over_share(set_result, factor, warned):
    set_result(carry_over, "lag_test", (0.0, factor * 0.002))
    assert ("carry_over" in codes(npcf(series(200), time="t"))) == warned
