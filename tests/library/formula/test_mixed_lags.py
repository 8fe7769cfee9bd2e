"""Terms that mix an endogenous regressor with its lag, such as diff(z) or a reference price."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import endocf
from endocf import InputError

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def series(seed=0, n=2000):
    """z is AR(1) with 0.6. Its current effect is 1, and that of its lag is -0.5."""
    rng = np.random.default_rng(seed)
    eta, x, iv, noise = rng.normal(size=(4, n))
    shock = stats.expon.isf(stats.norm.sf(eta))
    z = signal.lfilter([1], [1, -0.6], 0.5 * (x + iv) + shock)
    y = z - 0.5 * np.roll(z, 1) + x + 0.5 * eta + noise
    return pd.DataFrame({"y": y, "z": z, "p": np.exp(z / 4), "x": x, "iv": iv, "t": range(n)})


DATA = series()


def fit(terms, endogenous="z", data=DATA, **options):
    options = {"time": "t", "n_boot": 9, "seed": 1} | options
    return endocf.fit(f"y ~ {terms} + x", data, endogenous, **options)


def carry_over(result):
    return [finding.text for finding in result.findings if finding.code == "carry_over"]


def test_the_two_coefficients_add_up_to_the_true_effect():
    sums, covered = [], []
    for seed in range(60):
        data = series(seed).eval("x = x + iv").eval("y = y + iv")
        result = fit("z + diff(z)", data=data, cov="analytic", checks=False)
        terms = ["z", "diff(z)"]
        std_error = np.sqrt(result.cov_params().loc[terms, terms].to_numpy().sum())
        sums.append(result.params[terms].sum())
        covered.append(abs(sums[-1] - 1) < 1.96 * std_error)
    assert np.mean(sums) == pytest.approx(1, abs=0.04)
    assert np.mean(covered) > 0.85


@pytest.mark.parametrize("term", ["diff(z)", "I(z - lag(z))", "z.diff()"])
def test_coefficients_and_draws_are_a_linear_transformation(term):
    mixed, plain = fit(f"z + {term}"), fit("z + lag(z)")
    matrix = np.eye(5)
    matrix[1:3, 1:3] = [[1, 1], [0, -1]]
    assert list(mixed.params.index) == ["Intercept", "z", term, "x", "rho[z]"]
    assert_allclose(mixed.params, matrix @ plain.params, rtol=1e-9)
    assert_allclose(mixed.draws, plain.draws @ matrix.T, rtol=1e-9)
    assert_allclose(mixed.first_stage["z"].params, plain.first_stage["z"].params, rtol=1e-9)


@pytest.mark.parametrize(
    ("mixed", "endogenous", "plain", "variable"),
    [
        ("diff(z) + lag(z)", "diff(z)", "z + lag(z)", "z"),
        ("z + diff(z)", "diff(z)", "z + lag(z)", "z"),
        ("z*iv + diff(z)*iv", "diff(z)", "z*iv + lag(z)*iv", "z"),
        ("diff(z)*iv + lag(z)*iv", "z", "z*iv + lag(z)*iv", "z"),
        ("I(lag(z) - z)*iv + lag(z)*iv", "z", "z*iv + lag(z)*iv", "z"),
        ("log(p) + log(p/lag(p))", "p", "log(p) + lag(log(p))", "p"),
        ("log(p) + diff(log(p))", "log(p)", "log(p) + lag(log(p))", "p"),
        ("z + I(lag(y) - z)", "z", "z + lag(y)", "z"),
        ("z + I(z.rolling(3).mean())", "z", "z + I(lag(z) + lag(z, 2))", "z"),
        ("diff(z) + diff(z, 2)", "diff(z)", "diff(z) + lag(diff(z))", "diff(z)"),
    ],
)
def test_each_way_to_name_the_endogenous_regressor(mixed, endogenous, plain, variable):
    found, expected = fit(mixed, endogenous, cov="analytic"), fit(plain, variable, cov="analytic")
    assert_allclose(found.fittedvalues, expected.fittedvalues, atol=1e-8)
    columns = ["estimate", "strength"]
    assert_allclose(found.diagnose().table[columns], expected.diagnose().table[columns], rtol=1e-7)


def test_a_regressor_with_few_values_keeps_its_ties():
    data = DATA.assign(z=0.1 * DATA["z"].round())
    for options in ({"method": "2scope"}, {"first_stage": "discrete"}):
        mixed, plain = (fit(f"z + {t}", data=data, **options) for t in ("diff(z)", "lag(z)"))
        assert_allclose(mixed.draws["rho[z]"], plain.draws["rho[z]"], rtol=1e-9)


def test_the_effects_of_a_dummy_on_a_probability_hold_its_lag_fixed():
    data = DATA.assign(z=1.0 * (DATA["z"] > 2.5), y=1 * (DATA["y"] > 1))
    options = {"data": data, "family": "probit", "first_stage": "discrete"}
    mixed, plain = (fit(f"z + {t}", **options).bounds() for t in ("diff(z)", "lag(z)"))
    assert (mixed.estimate, mixed.conf_low) == pytest.approx((plain.estimate, plain.conf_low))


def test_the_lag_is_a_benchmark_and_the_difference_is_not():
    mixed, plain = fit("z + diff(z)"), fit("z + lag(z)")
    found, expected = (r.omitted_variable(benchmark="lag(z)", strength=0.1) for r in (mixed, plain))
    assert found.measure == "current effect"
    assert_allclose(found.benchmarks["estimate"], expected.benchmarks["estimate"])
    for analysis in (mixed.omitted_variable, mixed.bounds):
        with pytest.raises(InputError, match="exogenous"):
            analysis(benchmark="diff(z)")


def test_a_named_term_is_the_coefficient_that_was_reported():
    result = fit("z + diff(z)", method="ols")
    for term in ("z", "diff(z)"):
        assert result.omitted_variable(term).estimate == pytest.approx(result.params[term])


def test_a_lag_that_is_an_instrument_stays_one():
    options = {"method": "2sls", "cov": "analytic"}
    mixed = fit("z + diff(z)", instruments=["iv", "lag(z)"], **options)
    plain = fit("z + lag(z)", instruments="iv", **options)
    assert_allclose(mixed.fittedvalues, plain.fittedvalues, atol=1e-9)


def test_terms_that_are_named_as_endogenous_stay_out_of_the_first_stage():
    result = fit("z + diff(z)", ["z", "diff(z)"])
    assert list(result.first_stage["z"].params.index) == ["Intercept", "x"]


def test_collinear_terms_are_refused_under_their_own_names():
    with pytest.raises(InputError, match=r"'diff\(z\)' is collinear with"):
        fit("z + lag(z) + diff(z)")


@pytest.mark.parametrize(
    ("terms", "endogenous", "lag"),
    [
        ("p + I(p/lag(p))", "p", "lag(p)"),
        ("p + I(p/lag(p))", "I(p/lag(p))", "lag(p)"),
        ("log(p) + p.pct_change()", "p", "lag(log(p))"),
        ("z + I(np.maximum(z - lag(z), 0))", "z", "lag(z)"),
        ("z + lag(z) + I(diff(z, 2)**2)", "z", "lag(z, 2)"),
        ("z + z:lag(z)", "z", "lag(z)"),
    ],
)
def test_a_mix_that_is_not_linear_warns_until_the_lag_is_added(terms, endogenous, lag):
    (message,) = carry_over(fit(terms, endogenous, time=None))
    assert f"Add {lag} to the formula" in message
    assert not carry_over(fit(f"{terms} + {lag}", endogenous, time=None))


@pytest.mark.parametrize(
    "terms", ["diff(z)", "z + lead(z)", "z + diff(z) + I(np.maximum(diff(z), 0))"]
)
def test_no_lag_is_missing(terms):
    assert not carry_over(fit(terms, time=None))


def test_2sls_needs_no_lag_in_its_first_stage():
    options = {"method": "2sls", "instruments": ["iv", "lag(iv)"]}
    assert not carry_over(fit("p + I(p/lag(p))", "p", **options))


def test_a_difference_and_a_lag_have_the_same_checklist():
    mixed, plain = (fit(terms, cov="analytic") for terms in ("z + diff(z)", "z + lag(z)"))
    found, expected = mixed.checklist().table, plain.checklist().table
    assert found["item"].tolist() == expected["item"].tolist()
    assert_allclose(found["value"].astype(float), expected["value"].astype(float), rtol=1e-6)
