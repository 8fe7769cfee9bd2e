"""The check of ties reuses the first stages, and must agree with a new fit under the other rule."""

import re

import numpy as np
import pandas as pd
import pytest

import endocf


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
    stated = float(re.search(r"is (\S+) instead of", text)[1])
    average = endocf.fit("y ~ z + x", data, "z", ties="average", **options)
    assert stated == pytest.approx(average.params["z"], abs=1e-4)
    assert stated != pytest.approx(result.params["z"], abs=1e-4)
