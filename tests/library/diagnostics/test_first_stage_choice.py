"""The warnings about a nonlinear first stage, about ρ by group, and the terms that are advised."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import log_ndtr

import endocf
from endocf.diagnostics.added_term_advice import next_power
from endocf.diagnostics.group_rho import equal_rho_test, groups_with_slopes

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def make(n=2000, rho=(0.5, 0.5)):
    rng, group = np.random.default_rng(1), np.arange(n) % 2
    x, eta, noise = rng.normal(size=(3, n))
    z = 0.5 * x - log_ndtr(-eta)
    columns = {"y": x + z + np.array(rho)[group] * eta + noise, "z": z, "x": x, "eta": eta}
    return pd.DataFrame(
        columns | {"d": group, "g": np.array(["a", "b"])[group], "year": 83 + 22 * group}
    )


def fit(data, formula="y ~ z + x", **options):
    return endocf.fit(formula, data, "z", **{"cov": "analytic"} | options)


def codes(result):
    return {finding.code for finding in result.findings}


def test_the_discrete_first_stage_warns_about_many_values():
    assert "many_values" in codes(fit(make(), first_stage="discrete"))
    assert "many_values" not in codes(fit(make().round({"z": 0}), first_stage="discrete"))


@pytest.mark.parametrize("stage", ["flexible", "discrete"])
def test_identification_by_functional_form_warns(stage):
    normal = make().eval("z = (x + 0.2 * x**2 + eta) // 0.2")
    assert "weak_identification" in codes(fit(normal))
    found = codes(fit(normal, first_stage=stage))
    assert found & {"functional_form", "weak_identification"} == {"functional_form"}
    assert "functional_form" not in codes(fit(make().round({"z": 1}), first_stage=stage))


def test_a_binary_regressor_is_identified_only_by_functional_form():
    binary = make().eval("z = 1 * (2 * x + eta > 0)")
    assert "functional_form" in codes(fit(binary, first_stage="discrete"))


@pytest.mark.parametrize(
    ("terms", "moderator"),
    [("g * z", "g"), ("g + g:z", "g"), ("z * d", "d"), ("year * (z + x)", "year")],
)
@pytest.mark.parametrize("method", ["npcf", "2scope"])
def test_a_rho_that_differs_between_groups_warns_however_they_are_coded(terms, moderator, method):
    options = {"method": method, "cov": "bootstrap", "n_boot": 0}
    result = fit(make(6000, (0.1, 0.9)), f"y ~ {terms} + x", **options)
    (finding,) = (each for each in result.findings if each.code == "group_rho")
    assert repr(moderator) in finding.text
    assert "group_rho" not in codes(fit(make(6000), f"y ~ {terms} + x", **options))


def test_the_test_of_equal_rho_is_close_to_that_of_a_regression():
    data = make(3000, (0.0, 0.2))
    result = fit(data, "y ~ g * z + x")
    ((_, groups),) = groups_with_slopes(result._design, 0)
    found = equal_rho_test(result._estimate, 0, groups)
    data["c"] = result.first_stage["z"].control
    longer = smf.ols("y ~ g * z + x + c + c:d", data).fit(cov_type="HC0")
    assert found.p_value == pytest.approx(longer.pvalues["c:d"], rel=0.3)
    expected = abs(longer.params["c:d"]) * data["c"].std() / result.resid.std()
    assert found.spread == pytest.approx(expected, rel=1e-3)


def test_a_continuous_moderator_has_no_groups():
    assert not list(groups_with_slopes(fit(make(), "y ~ z * x + g")._design, 0))


@pytest.mark.parametrize(
    ("terms", "name", "power"),
    [
        ("x", "x", "I(x**2)"),
        ("x + I(x**2)", "I(x ** 2)", "I(x**3)"),
        ("x + I(x**2) + I(x**3)", "x", "I(x**4)"),
        ("x + I(x**2) + I(x**3) + I(x**4)", "x", None),
        ("exp(x)", "exp(x)", "I(exp(x)**2)"),
        ("poly(x, 2)", "poly(x, 2)[1]", None),
        ("d", "d", None),
    ],
)
def test_the_advised_power_is_the_next_one(terms, name, power):
    result = fit(make(200), f"y ~ z + {terms}", checks=False)
    assert next_power(result._design.sample, name) == power
