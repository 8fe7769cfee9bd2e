"""The warning that the rule for tied ranks moves the effect."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from ordinary import panel
from scipy import stats

import endocf
from endocf.display.table import rounded

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def scale(n=5000):
    """A skewed five-point scale, with an effect of 1."""
    x, eta, noise = np.random.default_rng(0).normal(size=(3, n))
    score = 0.5 * x + np.sqrt(0.75) * eta
    z = 1.0 + np.searchsorted([0.02, 0.07, 0.2, 0.5], stats.norm.cdf(score))
    return pd.DataFrame({"x": x, "z": z, "reversed": 6 - z, "y": x + z + 0.5 * eta + noise})


def fit(regressor="z", method="2scope", ties="max", checks=True):
    return _shared_fit(regressor, method, ties, checks)


@cache
def _shared_fit(regressor, method, ties, checks):
    options = {"method": method, "ties": ties, "checks": checks, "n_boot": 49, "seed": 1}
    return endocf.fit(f"y ~ {regressor} + x", scale(), regressor, **options)


def tie_warnings(result):
    return [finding.text for finding in result.findings if finding.code == "ties"]


@pytest.mark.parametrize("method", ["2scope", "gp"])
def test_the_warning_gives_the_other_estimate_and_recommends_average_ranks(method):
    highest, average = fit(method=method), fit(method=method, ties="average")
    (warning,) = tie_warnings(highest)
    other, own = (rounded(each.params["z"], highest.bse["z"]) for each in (average, highest))
    assert f"{other} instead of {own}" in warning
    assert "Use ties='average'" in warning
    assert not tie_warnings(average)


def test_only_average_ranks_give_the_same_effect_on_a_reversed_scale():
    def disagreement(ties):
        return abs(fit(ties=ties).params["z"] + fit("reversed", ties=ties).params["reversed"])

    assert disagreement("average") < 1e-9
    assert disagreement("max") > 0.1


def test_the_tied_share_is_that_of_the_regressor():
    assert fit().diagnose().table.loc["z", "tied_share"] == 1


@pytest.mark.parametrize("method", ["npcf", "2scope"])
def test_continuous_data_and_skipped_checks_do_not_warn(method):
    result = endocf.fit("y ~ z + x", panel(500, 1), "z", method=method, n_boot=49, seed=1)
    assert not tie_warnings(result)
    assert result.diagnose().table.loc["z", "tied_share"] == 0
    assert not tie_warnings(fit(method=method, checks=False))
