"""A benchmark covariate recovers the share of the bias that a correction is known to remove."""

import pytest
from scipy import stats
from study_designs import BoundsCoverage

from endocf import theory

FORMULA = "y ~ z + x + w"


@pytest.mark.parametrize(
    ("name", "method", "share"),
    [
        ("the paper's", "npcf", 1),
        ("exponential", "npcf", 1 - theory.additive_bias(stats.expon(), 0.25)),
        ("exponential", "additive", 1),
    ],
)
def test_a_benchmark_recovers_the_known_share(name, method, share):
    design = next(d for d in BoundsCoverage().designs({"n": [50_000]}) if d.name == name)
    result = design.sample(1, 0).fit(formula=FORMULA, method=method, cov="analytic", checks=False)
    found = result.bounds(benchmark="w").benchmarks.iloc[0]
    assert abs(found["removed"] - share) < 3 * found["std_error"] < 0.3
