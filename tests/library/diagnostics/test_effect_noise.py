"""npCF with period effects: their noise gets its own warning, and does not reject the model."""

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
