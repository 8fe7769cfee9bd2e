"""With lags and unit effects, the warning follows the bias in standard errors."""

import re

import numpy as np
import pytest
from ordinary import panel
from scipy.signal import lfilter

import endocf

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
PANEL = {"absorb": "id", "unit": "id", "time": "t"}


def warnings_about_the_bias(formula, data, *endogenous, **options):
    result = endocf.fit(formula, data, *endogenous, **PANEL | options)
    return [finding.text for finding in result.findings if finding.code == "short_panel"]


def stated_bias(text):
    return float(re.search(r"about ([\d.]+) standard errors", text)[1])


def dynamic_panel(units, periods):
    data = panel(units, periods)
    shocks = data["eps"].to_numpy().reshape(units, periods)
    return data.assign(y=lfilter([1], [1, -0.5], shocks).ravel())


def test_the_stated_bias_is_that_of_nickells_formula():
    units, periods, phi = 2000, 40, 0.5
    bias = (1 + phi) / (periods - 2)
    std_error = np.sqrt((1 - phi**2) / (units * (periods - 1)))
    (text,) = warnings_about_the_bias("y ~ lag(y)", dynamic_panel(units, periods), method="ols")
    assert stated_bias(text) == pytest.approx(bias / std_error, rel=0.15)


def test_the_stated_bias_is_the_change_with_an_effect_for_each_half():
    data = dynamic_panel(100, 41)
    data["before"] = data.groupby("id")["y"].shift()
    data["half"] = 2 * data["id"] + (data["t"] > 20)
    whole = endocf.fit("y ~ before", data, method="ols", absorb="id")
    halves = endocf.fit("y ~ before", data, method="ols", absorb="half")
    expected = (whole.params - halves.params)["before"] / whole.bse["before"]
    shuffled = data.sample(frac=1, random_state=0)
    (text,) = warnings_about_the_bias("y ~ lag(y)", shuffled, method="ols")
    assert stated_bias(text) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("units", "periods", "warned"), [(400, 40, True), (10, 600, False)])
def test_every_way_to_write_the_lag_gives_the_same_warning(units, periods, warned):
    data = panel(units, periods)
    found = [
        warnings_about_the_bias(f"y ~ z + {lag} + x", data, "z", cov="analytic")
        for lag in ("lag(z)", "diff(z)", "I(lag(z) - z)")
    ]
    assert bool(found[0]) == warned
    assert found[0] == found[1] == found[2]


def test_the_bias_is_not_measured_without_checks():
    data = dynamic_panel(100, 41)
    assert not warnings_about_the_bias("y ~ lag(y)", data, method="ols", checks=False)


def test_counts_that_are_zero_for_half_of_a_unit_do_not_stop_the_check():
    data = dynamic_panel(300, 41)
    data["y"] = np.random.default_rng(0).poisson(np.exp(0.3 * data["y"]))
    data.loc[(data["id"] < 5) & (data["t"] < 25), "y"] = 0
    assert warnings_about_the_bias("y ~ lag(y)", data, method="ols", family="poisson")
