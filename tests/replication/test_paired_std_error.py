"""The standard error of a difference between two fits, in the study of external instruments."""

import numpy as np
import pytest
from plain import made_up

import endocf
from replication.extensions.external_instruments import paired_std_error

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
FORMULA = "y ~ z + x + w"


def fit(frame, formula=FORMULA, **options):
    if options.get("method") == "2sls":
        options = {"instruments": "iv"} | options
    return endocf.fit(formula, frame, "z", **{"n_boot": 39, "seed": 1, "checks": False} | options)


@pytest.mark.parametrize("cluster", [None, "state"])
@pytest.mark.parametrize("cov", ["analytic", "bootstrap"])
def test_the_scoreboards_paired_error_is_that_of_resampling_both_fits(cov, cluster):
    frame = made_up(1500).assign(state=lambda d: d.index // 5)
    frame["iv"] = frame["z"] + np.random.default_rng(1).normal(size=len(frame))
    rng, gaps = np.random.default_rng(2), []
    for _ in range(120):
        drawn = frame.iloc[(5 * rng.integers(0, 300, 300)[:, None] + np.arange(5)).ravel()]
        gaps.append(
            np.subtract(*(fit(drawn, method=m, n_boot=0).params["z"] for m in ("ols", "2sls")))
        )
    both = fit(frame, method="ols", cov=cov, n_boot=999, cluster=cluster)
    two_stage = fit(frame, method="2sls", cluster=cluster)
    assert paired_std_error(both._fitted, two_stage._fitted, "z") == pytest.approx(
        np.std(gaps), rel=0.2
    )
