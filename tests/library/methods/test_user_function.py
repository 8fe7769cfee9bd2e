"""A control function of the user's, beside the built-in npCF."""

import traceback

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.stats import norm, rankdata

import endocf
from endocf import InputError

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def npcf(z, x):
    residual = z - (x * np.linalg.lstsq(x, z)[0]).sum(axis=1)
    return norm.ppf(rankdata(residual, "max") / (len(z) + 1))


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(3), 300
    x, noise = rng.normal(size=(2, n))
    e, other = rng.exponential(size=(2, n))
    frame = pd.DataFrame({"x": x, "z": x + e, "z2": other - x, "t": range(n)})
    frame["y"] = x + frame["z"] + 0.5 * norm.ppf(1 - np.exp(-e)) + noise
    frame["d"], frame["g"], frame["w"] = x > 0, frame["t"] // 5, 1 + other
    return frame.assign(
        count=rng.poisson(np.exp(0.2 * frame["y"])), coarse=(3 * frame["z"]).round()
    )


def fit(data, method, formula="y ~ z + x", endogenous="z", **options):
    return endocf.fit(formula, data, endogenous, method=method, n_boot=40, seed=5, **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cluster": "g"},
        {"cov": "block", "time": "t"},
        {"formula": "y ~ z * x + I(z**2)"},
        {"formula": "y ~ z + z2 + x", "endogenous": ["z", "z2"]},
        {"formula": "y ~ coarse + d", "endogenous": "coarse"},
        {"formula": "y ~ z + lag(z) + x", "time": "t"},
        {"formula": "I(y > 1) ~ z + x", "family": "probit"},
        {"formula": "I(y > 1) ~ z + x", "family": "logit"},
        {"formula": "count ~ z + x", "family": "poisson", "offset": "log(w)"},
    ],
    ids=str,
)
def test_npcf_as_a_function_gives_the_built_in_result(data, options):
    own, built_in = (fit(data, method, **options) for method in (npcf, "npcf"))
    assert_allclose(own.tidy().iloc[:, 1:], built_in.tidy().iloc[:, 1:], rtol=1e-6, atol=1e-9)
    assert_allclose(own.draws, built_in.draws, rtol=1e-6, atol=1e-8)
    assert own.exogeneity_test().pvalue == pytest.approx(built_in.exogeneity_test().pvalue)
    effects = [each.marginal_effects()[["estimate", "std_error"]] for each in (own, built_in)]
    assert_allclose(*effects, rtol=1e-6)


def test_the_tables_and_analyses_work_and_claim_no_assumption(data, tmp_path):
    own, built_in = fit(data, npcf), fit(data, "npcf")
    assert own.method == "custom"
    assert "the user's function npcf" in " ".join(str(own).split())
    assert "Custom" in str(endocf.compare(own, built_in))
    assert own.bounds().conf_low == pytest.approx(built_in.bounds().conf_low)
    assert own.diagnose().table["strength"].item() == pytest.approx(
        built_in.first_stage["z"].strength
    )
    assert own.robustness(n_boot=5).table["estimate"][0] == pytest.approx(own.params["z"])
    assert set(own.simulate(repetitions=2, seed=1).table["method"]) == {"ols", "custom", "additive"}
    page = own.report(tmp_path / "page.html", repetitions=2, n_boot=5).read_text("utf-8")
    assert "method=npcf" in page
    assert "It assumes that the latent error" not in page
    for refused in (own.checklist, own.sensitivity):
        with pytest.raises(InputError, match="A function as the method does not support"):
            refused()


@pytest.mark.parametrize(
    "options",
    [
        *({"weights": "w"}, {"absorb": "g"}, {"instruments": "z2"}, {"heteroscedastic": "x"}),
        *({"first_stage": "flexible"}, {"ties": "average"}, {"cdf": "rank/n"}, {"latent": norm()}),
        *({"cov": "analytic"}, {"cov": "classical"}, {"cov": "hac", "time": "t"}),
        {"cluster": ["g", "d"]},
    ],
    ids=lambda options: next(iter(options)),
)
def test_an_option_that_cannot_work_is_refused_by_name(data, options):
    with pytest.raises(InputError, match=next(iter(options))):
        fit(data, npcf, **options)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda z: z, "must take two arguments"),
        (lambda z, x: None, "must return real numbers, but returned NoneType"),
        (lambda z, x: z.astype(str), "must return real numbers"),
        (lambda z, x: z + 1j, "must return real numbers"),
        (lambda z, x: z[1:], r"shape \(300,\), but returned the shape \(299,\)"),
        (lambda z, x: x, r"returned the shape \(300, 2\)"),
        (lambda z, x: np.where(z > 0, z, np.nan), "missing or infinite"),
        (lambda z, x: np.ma.masked_less(z, 0), "missing or infinite"),
        (lambda z, x: norm.ppf(rankdata(z) / len(z)), "divide ranks by n"),
        (lambda z, x: np.ones(len(z)), "returned a constant"),
        (lambda z, x: z - x[:, 1], "collinear"),
        (lambda z, x: np.roll(z, 1), "in another order"),
    ],
)
def test_a_wrong_function_gets_a_clear_error(data, function, message):
    with pytest.raises(InputError, match=message):
        fit(data, function)


@pytest.mark.parametrize("in_draw", [False, True])
def test_an_exception_keeps_the_users_traceback(data, in_draw):
    def broken(z, x):
        if not in_draw or len(set(z)) < len(z):
            raise KeyError("my mistake")
        return npcf(z, x)

    with pytest.raises(InputError, match=r"broken failed.*KeyError: 'my mistake'") as raised:
        fit(data, broken)
    assert ("bootstrap draw" in str(raised.value)) == in_draw
    assert traceback.extract_tb(raised.value.__cause__.__traceback__)[-1].name == "broken"


def test_a_function_may_change_its_arguments(data):
    def careless(z, x):
        found = npcf(z, x)
        z[:], x[:] = 0, 0
        return pd.Series(found)

    assert_allclose(fit(data, careless).bse, fit(data, npcf).bse)


def test_ties_broken_by_position_are_averaged_and_warned_of(data):
    def by_position(z, x):
        return norm.ppf(rankdata(z, "ordinal") / (len(z) + 1))

    assert "unstable_function" not in [each.code for each in fit(data, by_position).findings]
    coarse = fit(data, by_position, "y ~ coarse", "coarse")
    assert "unstable_function" in [each.code for each in coarse.findings]
    assert coarse.first_stage["coarse"].control.groupby(data["coarse"]).nunique().max() == 1


def test_a_draw_that_lacks_a_category_fails_as_it_does_for_npcf(data):
    def by_normal_equations(z, x):
        residual = z - (x * np.linalg.solve(x.T @ x, x.T @ z)).sum(axis=1)
        return norm.ppf(rankdata(residual, "max") / (len(z) + 1))

    own, built_in = (fit(data, m, "y ~ z + x + I(t < 2)") for m in (by_normal_equations, "npcf"))
    assert own.n_singular == built_in.n_singular > 0


def squared_residual(z, x):
    return (z - x @ np.linalg.lstsq(x, z)[0]) ** 2


@pytest.mark.parametrize("factor", [1e-9, 1e-3, 1e6])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cluster": "g"},
        {"cov": "block", "time": "t"},
        {"formula": "y ~ z + z2 + x", "endogenous": ["z", "z2"]},
        {"formula": "I(y > 1) ~ z + x", "family": "probit"},
        {"formula": "count ~ z + x", "family": "poisson"},
    ],
    ids=str,
)
def test_the_fit_and_its_draws_are_the_same_in_any_units(data, options, factor):
    original = fit(data, squared_residual, **options)
    scaled = fit(data.assign(z=factor * data["z"]), squared_residual, **options)
    units = pd.Series({"z": factor, "rho[z]": factor**2})
    units = units.reindex(original.params.index, fill_value=1)
    assert_allclose(scaled.params * units, original.params, rtol=1e-7)
    assert_allclose(scaled.draws * units, original.draws, rtol=1e-6)
    assert scaled.n_singular == 0
    assert [each.code for each in scaled.findings] == [each.code for each in original.findings]
    assert scaled.first_stage["z"].strength == pytest.approx(original.first_stage["z"].strength)
    assert scaled.exogeneity_test().pvalue == pytest.approx(original.exogeneity_test().pvalue)
    assert scaled.specification_test().pvalue == pytest.approx(original.specification_test().pvalue)


def test_rho_is_the_coefficient_of_the_function_in_its_own_units(data):
    small = data.assign(z=data["z"] / 1000, one=1.0)
    small["control"] = squared_residual(small["z"].to_numpy(), small[["one", "x"]].to_numpy())
    result, ols = fit(small, squared_residual), smf.ols("y ~ z + x + control", small).fit()
    assert_allclose(result.params, ols.params, rtol=1e-6)
    assert_allclose(result.first_stage["z"].control, small["control"], rtol=1e-6)
    assert result.exogeneity_test().statistic == pytest.approx(ols.tvalues["control"])


@pytest.mark.parametrize("factor", [1e-6, 1e3, 1e6, 1e9])
@pytest.mark.parametrize("shift", [0, 1e6])
def test_a_collinear_function_is_refused_in_any_units(data, factor, shift):
    with pytest.raises(InputError, match="collinear"):
        fit(data, lambda z, x: factor * (shift + z - x[:, 1]))
