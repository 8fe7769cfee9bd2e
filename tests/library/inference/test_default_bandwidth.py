"""The default bandwidth of Driscoll-Kraay's standard errors, beside that of linearmodels."""

import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS

import endocf


@pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
def test_with_120_periods_our_default_has_14_lags_and_that_of_linearmodels_4():
    x, y = np.random.default_rng(0).normal(size=(2, 10 * 120))
    unit, period = np.divmod(np.arange(10 * 120), 120)
    data = pd.DataFrame({"y": y, "x": x, "unit": unit, "period": period})
    options = {"method": "ols", "unit": "unit", "time": "period", "cov": "hac"}
    model = PanelOLS.from_formula("y ~ 1 + x", data.set_index(["unit", "period"]))
    theirs = model.fit(cov_type="kernel", debiased=False).std_errors["x"]
    assert endocf.fit("y ~ x", data, **options).bandwidth == 14
    assert endocf.fit("y ~ x", data, bandwidth=4, **options).bse["x"] == pytest.approx(theirs)
