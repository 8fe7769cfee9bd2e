"""One effect everywhere, with a derivative that is right at any scale and knows a jump."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from ordinary import effects, ols, panel, trial

import endocf
from endocf import InputError
from endocf.formula import derivatives

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


@pytest.mark.parametrize(
    "term",
    [
        "I(z >= 1)",
        "I(z.ge(1))",
        "np.heaviside(z - 1, 0)",
        "bs(z, degree=0, df=3)",
        "z + I(1 * z.gt(x))",
        "I(z**2 - 0.01 * np.signbit(z))",
        "z + D:np.floor(z)",
        "np.arctan2(z, -1)",
        "z + C(z > 1)",
    ],
)
def test_a_jump_is_found_however_it_is_spelt(term):
    with pytest.raises(InputError, match=r"'z' has no slope, as .* may jump"):
        ols(f"y ~ {term} + x", trial()).marginal_effects("z")


@pytest.mark.parametrize(
    ("term", "slope"),
    [
        ("np.where(z > 1, z - 1, 0)", lambda d: d["z"] > 1),
        ("I((z - 1) * (z > 1))", lambda d: d["z"] > 1),
        ("np.tanh(50 * z)", lambda d: 50 / np.cosh(50 * d["z"]) ** 2),
        ("np.sin(20 * z)", lambda d: 20 * np.cos(20 * d["z"])),
        ("I(z * (x - x.mean()))", lambda d: d["x"] - d["x"].mean() + 0 * d["z"]),
        ("np.abs(z)", lambda d: np.sign(d["z"])),
        ("log(z + 2.8)", lambda d: 1 / (d["z"] + 2.8)),
    ],
)
@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_a_continuous_term_has_its_derivative_at_any_scale(term, slope, scale):
    frame = trial().query("z > -2.79")
    result = ols(f"y ~ {term.replace('z', f'(v / {scale})')}", frame.assign(v=frame["z"] * scale))
    expected = result.params.iloc[1] * slope(frame).mean()
    assert effects(result, "v")["estimate"]["v"] * scale == pytest.approx(expected, 1e-6, 1e-9)


def test_a_polynomial_in_years_has_the_effect_of_one_in_their_count():
    frame = trial().assign(s=np.arange(600) % 5).eval("t = 2018 + s")
    found, expected = (
        effects(ols(f"y ~ x + z + {v} + I({v}**2) + I({v}**3)", frame), v).iloc[0, :2] for v in "ts"
    )
    assert_allclose(found, [-0.0944, 0.0968], atol=5e-5)
    assert_allclose(found, expected, rtol=1e-4)


def test_a_centred_partner_and_a_logarithm_with_zeros():
    frame = trial().eval("v = exp(14 + x) * D")
    centred = ols("y ~ z * I(x - x.mean())", frame)
    assert effects(centred, "z")["estimate"]["z"] == pytest.approx(1.0603, abs=5e-5)
    with pytest.raises(InputError, match="'x' enters through other rows"):
        centred.marginal_effects("x")
    found = effects(ols("y ~ log(v + 1)", frame), "v")["estimate"]["v"]
    assert found == pytest.approx(0.02263, abs=5e-6)


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("b ~ z + I(z**2) + x", "probit"),
        ("b ~ log(z + 9) + x", "logit"),
        ("y ~ z * x", "gaussian"),
        ("w ~ z + I(z**2) + x", "poisson"),
    ],
)
def test_every_tool_gives_the_same_effect(formula, family, tmp_path):
    frame = panel(1000, 5).eval("b = y - 0.5 * z - 0.3 * z**2 > 0")
    result = endocf.fit(formula, frame, "z", family=family, cov="analytic")
    expected = effects(result, result.endogenous[0]).iloc[0]
    if family == "probit":
        assert expected["estimate"] == pytest.approx(-0.029, abs=5e-4)
    keys = ["estimate", "std_error", "conf_low", "conf_high"]
    traced, varied = result.sensitivity(), result.robustness(n_boot=2)
    assert traced.measure == varied.measure == "average effect"
    for table in (varied.table, traced.table.query("parameter == 0"), result.bounds((1, 1)).table):
        assert_allclose(table[keys].iloc[0], expected[keys], rtol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "probit", "poisson"])
def test_effects_at_chosen_values_are_those_of_predictions(family):
    frame = trial().assign(
        g=lambda d: "g" + (d["id"] % 3).astype(str), y=lambda d: 1 * (d["y"] > 1)
    )
    result = endocf.fit(
        "y ~ z * x + I(z**2) + g * x + D", frame, "z", family=family, cov="analytic"
    )
    at = {"x": [-1, 0.5], "g": "g2", "z": "median"}
    found = result.marginal_effects(["z", "D", "g"], at=at)
    assert [*found][-3:] == [*at]
    beta = result.params.to_numpy()

    def mean(rows):
        index = result._design.coding.code(rows)[0] @ beta[:-1]
        return result._estimate.family.mean(
            index + beta[-1] * result.first_stage["z"].control
        ).mean()

    for x, rows in found.groupby("x"):
        there = frame.assign(x=x, g="g2", z=(z := frame["z"].median()))
        expected = [(mean(there.assign(z=z + 1e-5)) - mean(there.assign(z=z - 1e-5))) / 2e-5]
        expected += [mean(there.assign(D=1)) - mean(there.assign(D=0))]
        expected += [mean(there.assign(g=g)) - mean(there.assign(g="g0")) for g in ("g1", "g2")]
        assert_allclose(rows["estimate"], expected, rtol=1e-6)


@pytest.mark.parametrize("at", ["mean", "median", "overall"])
def test_effects_at_the_mean_and_their_errors_are_statsmodels(at):
    frame = trial().eval("b = 1 * (y > 1)")
    expected = smf.probit("b ~ z + x", frame).fit(disp=0).get_margeff(at)
    found = effects(ols("b ~ z + x", frame, family="probit"), at=at)
    assert_allclose(
        found[["estimate", "std_error"]].T, [expected.margeff, expected.margeff_se], 1e-5
    )


def test_the_errors_at_chosen_values_agree_with_the_bootstrap():
    frame = panel(600, 5).eval("b = y > 1").eval("D = 1 * (w > 1)")
    found = [
        endocf.fit("b ~ z * x + D", frame, "z", family="probit", cov=cov, n_boot=300, seed=1)
        for cov in ("analytic", "bootstrap")
    ]
    assert_allclose(*(effects(each, at={"x": 1})["std_error"] for each in found), rtol=0.15)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ("zero", "at must be"),
        ({"xx": 1}, "'xx' is not in"),
        ({"x": np.nan}, "finite number"),
        ({"x": "a"}, "finite number"),
        ({"x": []}, "between 1 and"),
        ({"t": 1999}, "not a level of 't'"),
    ],
)
def test_a_bad_point_is_refused(at, message):
    with pytest.raises(InputError, match=message):
        ols("y ~ x + C(t)", trial()).marginal_effects(at=at)


@pytest.mark.parametrize("terms", ["z", "z * x", "exp(z / 9):x + z", "z + z:I(x / x.std())"])
def test_a_grid_of_values_gives_the_regressors_at_each_value(terms, monkeypatch):
    monkeypatch.setattr(derivatives, "_STACKED_ENTRIES", 1500)  # so that there are several batches
    design = endocf.fit(f"y ~ {terms}", panel(50, 5), method="ols")._design
    variable = derivatives.Variable(design.coding, design.sample, "z")
    grid = np.linspace(-1, 2, 7).tolist()
    for value, found in zip(grid, variable.at_each(grid), strict=True):
        expected = variable.at(value)
        assert_allclose(found.columns, expected.columns)
        assert_allclose(found.values, expected.values, rtol=1e-13)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(z**3 - 2 * z * x)", True),
        ("I(z**-1)", False),
        ("I(1 / z)", False),
        ("I(z * (z > 0))", False),
        ("I(z - z.mean())", False),
        ("np.floor(z)", False),
    ],
)
def test_only_a_polynomial_skips_the_search_for_jumps(term, expected):
    design = endocf.fit(f"y ~ {term}", panel(50, 5), method="ols")._design
    variable = derivatives.Variable(design.coding, design.sample, "z")
    assert variable.is_polynomial == expected
    if expected:
        assert not derivatives.jumping(variable._curve, variable.values.to_numpy()).any()
