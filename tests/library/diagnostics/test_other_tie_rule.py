"""The check of ties reuses the first stages, and must agree with a new fit under the other rule."""

import numpy as np
import pandas as pd
import pytest

import endocf
from endocf.diagnostics.tie_rule import other_tie_rule
from endocf.display.table import rounded


@pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("first_stage", ["linear", "flexible"])
def test_the_check_gives_the_estimate_of_a_fit_with_average_ranks(first_stage, weights):
    rng = np.random.default_rng(0)
    x, (eta, noise) = rng.integers(4, size=5000), rng.normal(size=(2, 5000))
    z = x**2 + np.round(np.exp(0.7 * eta))
    data = pd.DataFrame({"y": z + eta + 0.3 * noise, "z": z, "x": x, "weight": 1 + x % 2})
    options = {"first_stage": first_stage, "weights": weights, "cov": "analytic"}
    result = endocf.fit("y ~ z + x", data, "z", **options)
    (text,) = result.diagnose().findings.query("code == 'ties'")["text"]
    average = endocf.fit("y ~ z + x", data, "z", ties="average", **options)
    other = other_tie_rule(result._estimate, 0)
    found = other.params[result.params.index.get_loc("z")]
    assert found == pytest.approx(average.params["z"], abs=1e-8)
    assert found != pytest.approx(result.params["z"], abs=1e-4)
    stated, own = (rounded(value, result.bse["z"]) for value in (found, result.params["z"]))
    if stated == own:
        assert "hardly changes" in text
    else:
        assert f"is {stated} instead of {own}" in text
