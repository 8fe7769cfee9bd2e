"""npCF with period effects: their noise gets its own warning, and does not reject the model."""

import numpy as np
import pytest
from ordinary import panel

import endocf

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def codes(data, absorb):
    result = endocf.fit("y ~ z + x", data, "z", absorb=absorb, time="t", cov="analytic")
    return {finding.code for finding in result.findings}


@pytest.mark.parametrize("units", [30, 200])
def test_a_true_model_with_period_effects_is_not_rejected(units):
    data = panel(units, 500)
    found = codes(data, ["id", "t"])
    assert "noisy_effects" in found
    assert not found & {"specification", "story", "both_stories"}
    assert "noisy_effects" not in codes(data, "id")


def test_a_false_model_with_period_effects_is_still_rejected():
    data = panel(200, 100).eval("y = y + 0.5 * z * x")
    assert "specification" in codes(data, ["id", "t"])


@pytest.mark.parametrize(("common_share", "warned"), [(0.0, False), (0.5, True)])
def test_a_common_shock_to_the_confounder_gets_a_warning_with_period_effects(common_share, warned):
    rng, data = np.random.default_rng(0), panel(40, 120)
    common, own = rng.normal(size=120)[data["t"]], rng.normal(size=len(data))
    eta = np.sqrt(common_share) * common + np.sqrt(1 - common_share) * own
    data["z"] = data["x"] + np.exp(0.6 * eta)
    data["y"] = data["z"] + data["x"] + 0.5 * eta + data["eps"]
    assert ("effect_spread" in codes(data, ["id", "t"])) == warned
    assert ("effect_spread" in codes(data, ["t", "id"])) == warned
    assert "effect_spread" not in codes(data, "id")


def test_too_few_periods_are_explained_by_the_dropped_singletons():
    data = panel(30, 40).query("id == 0 or t >= 38")
    with pytest.raises(endocf.InputError, match=r"2 periods are too few.*alone.*38 in all"):
        endocf.fit("y ~ z + x", data, method="ols", absorb=["id", "t"], time="t", cov="hac")
