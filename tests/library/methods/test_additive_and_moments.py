"""The two methods for a confounder that is added to the regressor."""

from dataclasses import replace

import numpy as np
import pandas as pd
import plain
import pytest
from finding_codes import codes
from linearmodels import IV2SLS
from numpy.testing import assert_allclose
from scipy import integrate, stats
from study_designs import TEXTBOOK, AdditiveWithOptions, ConfounderDesign, omitted

import endocf
from endocf.inference.specification import specification_of
from endocf.methods.hinges import Hinges

both = pytest.mark.parametrize("method", ["additive", "moments"])
DESIGNS = {d.name: d for d in TEXTBOOK + AdditiveWithOptions().designs({"n": [5000]})}


def case(name, n=5000, repetition=0):
    return replace(DESIGNS[name], n=n).sample(11, repetition)


def panel(n=400):
    frame = case("panel, serial", n).data
    return frame.assign(weight=np.random.default_rng(0).uniform(0.3, 3, len(frame)))


def fit(frame, method, formula="y ~ z + x", **options):
    return endocf.fit(formula, frame, "z", method=method, **{"n_boot": 5, "seed": 1} | options)


def residual_maker(frame, absorb, weights):
    dummies = [pd.get_dummies(frame[name]).to_numpy(float) for name in absorb]
    columns = np.column_stack([np.ones(len(frame)), frame["x"], *dummies])
    root = np.sqrt(weights)[:, None]
    return np.eye(len(frame)) - columns @ np.linalg.pinv(columns * root, 1e-10) * root.T


def slow(frame, method, absorb=(), weights=None, whole=None):
    """The coefficient of z with dummies and whole matrices, as an IV estimator."""

    def parts(rows):
        w = np.ones(len(rows)) if weights is None else rows[weights].to_numpy()
        maker = residual_maker(rows, absorb, w)
        return w, maker, maker @ rows["z"].to_numpy()

    w, maker, e = parts(frame)
    instruments = (e**2)[:, None]
    if method == "additive":
        all_w, all_maker, all_e = parts(frame if whole is None else whole)
        retained = np.square(all_maker).sum(axis=1)[frame.index]
        s = e / (np.sqrt(np.pi / 2) * np.average(np.abs(all_e), weights=all_w))
        values, slopes = plain.hinges(s)
        instruments = values[:, 1:] - np.outer(s, (w * retained) @ slopes[:, 1:] / (w @ retained))
    instruments, root = maker @ instruments, np.sqrt(w)
    fitted = instruments @ np.linalg.lstsq(instruments * root[:, None], e * root, 1e-7)[0]
    return (w * fitted) @ frame["y"].to_numpy() / ((w * fitted) @ e)


@both
@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("absorb", [[], ["unit"], ["unit", "period"]])
def test_it_is_iv_with_dummies_and_whole_matrices(method, absorb, weights):
    frame = panel()
    result = fit(frame, method, absorb=absorb, weights=weights)
    # Additive's retained variance is exact but for two effects, or one with weights.
    exact = method == "moments" or len(absorb) + bool(absorb and weights) < 2
    expected = slow(frame, method, absorb, weights)
    assert result.params["z"] == pytest.approx(expected, abs=1e-9 if exact else 0.003)


@both
def test_each_draw_of_a_panel_is_its_reference_implementation(method):
    frame = panel(200)
    result = fit(frame, method, absorb="unit")
    for b, found in result.draws["z"].items():
        rows = plain.resample(result, frame, b)
        assert found == pytest.approx(slow(rows, method, ["unit"], whole=frame), rel=1e-7)


@both
def test_dummies_give_what_absorb_gives_and_draw_no_warning_of_short_levels(method):
    frame = panel()
    dummies = fit(frame, method, "y ~ z + x + C(unit)", n_boot=0)
    assert dummies.params["z"] == pytest.approx(fit(frame, method, absorb="unit").params["z"])
    assert "short_levels" not in codes(dummies)


def test_moments_is_linearmodels_2sls_with_the_squared_residual():
    frame = case("two regressors", 800).data.assign(one=1.0)
    errors = [plain.residual(frame[["one", "x"]].to_numpy(), frame[z]) for z in ("z", "z2")]
    squares = pd.concat([e**2 - (e**2).mean() for e in errors], axis=1, keys=["a", "b"])
    theirs = IV2SLS(frame["y"], frame[["one", "x"]], frame[["z", "z2"]], squares).fit()
    ours = endocf.fit("y ~ x + z + z2", frame, ["z", "z2"], method="moments", n_boot=0)
    assert_allclose(ours.params, theirs.params, rtol=1e-9)
    first = theirs.first_stage.individual["z"].params
    assert_allclose(ours.first_stage["z"].params, first, rtol=1e-8)


def test_additive_with_an_external_instrument_is_its_reference_implementation():
    plain.check(case("instrument", 300).data, ["x"], method="additive", instruments=["i"])


def test_the_hinges_give_the_kernels_control_function_and_it_nears_the_true_one():
    estimate = case("exponential", 100_000).fit(method="additive", n_boot=0)._estimate
    hinges = Hinges(estimate.sample.basis)
    assert_allclose(hinges.control_functions(), estimate.controls, atol=1e-8)
    distribution, e = stats.exponnorm(3**0.5, -(0.75**0.5), 0.5), estimate.sample.basis.residuals[0]
    true = (distribution.logpdf(e - 1e-4) - distribution.logpdf(e + 1e-4)) / 2e-4 * hinges.scales[0]
    assert np.sqrt(np.mean((estimate.controls[0] - true) ** 2)) < 0.1 * true.std()


@both
@pytest.mark.parametrize("name", ["simultaneity", "clusters", "weights", "two regressors", "panel"])
def test_analytic_errors_match_the_bootstrap(method, name):
    sample = case(name)
    drawn = sample.fit(method=method, n_boot=600, checks=False)
    analytic = sample.fit(method=method, cov="analytic", checks=False)
    assert_allclose(analytic.bse, drawn.bse, rtol=0.12)
    assert abs(drawn.params["z"] - 1) < 3.5 * drawn.bse["z"]


def test_the_errors_of_moments_allow_for_the_first_stage():
    """With no noise but the confounder, 2SLS on a given instrument is far from the true spread."""

    def equations(p):
        p.noise = 0 * p.noise
        return omitted(p, 0.8)

    design = ConfounderDesign("no noise", "", "sum", equations, stats.bernoulli(0.05), n=10_000)
    cases = [design.sample(1, r) for r in range(300)]
    fits = [each.fit(method="moments", cov="analytic", checks=False) for each in cases]
    spread = np.std([each.params["z"] for each in fits])
    assert np.median([each.bse["z"] for each in fits]) == pytest.approx(spread, rel=0.1)
    given = cases[0].data.eval("i = (z - x)**2")
    naive = endocf.fit("y ~ z + x", given, "z", method="2sls", instruments="i")
    assert naive.bse["z"] > 1.15 * fits[0].bse["z"]


@pytest.mark.parametrize("name", [design.name for design in TEXTBOOK])
def test_in_a_large_sample_additive_is_right_and_npcf_is_at_its_limit(name):
    sample, design = case(name, 300_000), DESIGNS[name]
    fits = {m: sample.fit(method=m, cov="analytic", checks=False) for m in ("additive", "npcf")}
    limit = design.limit.ols_bias * endocf.theory.additive_bias(design.own, design.limit.share)
    assert abs(fits["additive"].params["z"] - 1) < 4 * fits["additive"].bse["z"] < 0.05
    assert abs(fits["npcf"].params["z"] - 1 - limit) < 4 * fits["npcf"].bse["z"] < abs(limit) / 3


def test_the_limit_matches_scipys_quadrature_and_tends_to_minus_two_for_a_slight_skew():
    distribution = stats.exponnorm(3**0.5, -(0.75**0.5), 0.5)  # the sum, in closed form

    def mean(function):
        return integrate.quad(lambda e: function(e) * distribution.pdf(e), -4, 16, points=[0, 2])[0]

    c1 = mean(lambda e: distribution.pdf(e) / stats.norm.pdf(stats.norm.ppf(distribution.cdf(e))))
    c2 = mean(lambda e: e * stats.norm.ppf(distribution.cdf(e)))
    found = endocf.theory.additive_bias(stats.expon(3, 7), 0.25)
    assert found == pytest.approx((1 - c1 * c2) / (1 - c2**2), rel=1e-4)
    assert endocf.theory.additive_bias(stats.gamma(400), 0.5) == pytest.approx(-2, abs=0.01)


@pytest.mark.parametrize(
    ("distribution", "share", "message"),
    [
        (stats.norm(), 0.3, "almost normal"),
        (stats.t(2), 0.3, "finite variance"),
        (stats.expon(), 1, "between 0.01 and 0.99"),
        (stats.expon(), "a", "numeric"),
        (stats.poisson(1e6), 0.3, "at most 1,000 values"),
        ("gamma", 0.3, "scipy distribution"),
    ],
)
def test_the_limit_refuses_what_it_cannot_compute(distribution, share, message):
    with pytest.raises(endocf.InputError, match=message):
        endocf.theory.additive_bias(distribution, share)


def test_the_specification_statistic_of_additive_is_its_reference_implementation():
    """The two terms in z, by the moments of Stein's lemma and a sandwich of whole matrices."""
    frame = case("gamma", 600).data
    result = fit(frame, "additive")
    x, z = np.column_stack([np.ones(600), frame["x"]]), frame["z"].to_numpy()
    e = plain.residual(x, z)
    scale = np.sqrt(np.pi / 2) * np.abs(e).mean()
    values, slopes = plain.hinges(e / scale)
    retained = 1 - np.diag(x @ np.linalg.pinv(x))
    psi, own = result.first_stage["z"].control.to_numpy(), (z - z.mean()) / z.std()
    psi_slope = slopes @ np.linalg.lstsq(np.c_[values, x], psi)[0][:4]
    root = np.sqrt(4 + own**2)
    functions = np.c_[x, z, psi, root, own / root]
    of_terms = np.c_[own / root, 4 / root**3] * scale / z.std()
    derivatives = np.c_[0 * x, np.full(600, scale), psi_slope, of_terms] * retained[:, None]
    jacobian = np.c_[functions.T @ np.c_[x, z], derivatives.sum(axis=0)]
    purge = np.c_[-jacobian[4:] @ np.linalg.inv(jacobian[:4]), np.eye(2)].T
    terms, rho, residual = functions @ purge, result.params["rho[z]"], result.resid.to_numpy()
    from_psi = rho * (terms * psi[:, None] - derivatives @ purge)
    leverage = np.diag(functions[:, :4] @ np.linalg.pinv(functions[:, :4]))
    scores = terms.T @ residual + from_psi.sum(axis=0)
    rows = terms * (residual / np.sqrt(1 - leverage))[:, None] + from_psi
    found = specification_of(result._estimate).directions()[0]
    assert found.statistic == pytest.approx(scores @ np.linalg.solve(rows.T @ rows, scores), 1e-4)


def test_that_test_does_not_reject_a_rough_fit_of_the_control_function():
    design = ConfounderDesign(
        "rough", "", "sum", lambda p: omitted(p, 0.1, 3), stats.bernoulli(0.3)
    )
    result = replace(design, n=200_000).sample(1, 0).fit(method="additive", n_boot=0)
    assert result.specification_test().pvalue > 0.01
    assert result.warnings == []


@pytest.mark.parametrize(
    ("method", "distribution"),
    [("additive", stats.norm()), ("moments", stats.t(4)), ("moments", stats.uniform())],
)
def test_it_warns_where_it_is_not_identified(method, distribution):
    design = ConfounderDesign("weak", "", "sum", omitted, distribution, n=2000)
    fits = [design.sample(1, r).fit(method=method, n_boot=0, checks=False) for r in range(60)]
    assert sum("weak_identification" in codes(each) for each in fits) >= 58
    with pytest.warns(endocf.WeakIdentificationWarning):
        fit(design.sample(1, 0).data, method)


@both
@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda d: d.assign(y=d["y"] + 0.2 * d["z"] ** 2), "specification"),
        (lambda d: d.assign(z=d["z"].clip(-1)), "coarseness"),
    ],
)
def test_the_checks_that_apply(method, change, code):
    result = fit(change(case("gamma").data), method)
    assert codes(result)[0] == code
    assert code in set(result.diagnose().findings.query("status == 'concern'")["code"])


@both
def test_what_is_refused(method):
    frame = panel()
    for options, message in (
        ({"family": "poisson"}, "does not support family="),
        ({"absorb": "unit", "cluster": [], "cov": "analytic"}, "whole levels of 'unit'"),
        ({"absorb": "unit", "cluster": []}, "whole levels of 'unit'"),
        ({"formula": "y ~ 0 + z + x"}, "no intercept"),
    ):
        with pytest.raises(endocf.InputError, match=message):
            fit(frame, method, **options)
    with pytest.raises(endocf.InputError, match="is binary"):
        fit(frame.eval("z = 1 * (z > 0)"), method)


def test_units_of_two_rows_have_no_skew_but_still_a_kurtosis():
    frame = replace(DESIGNS["panel"], unit_sizes=(2,), n=40_000).sample(1, 0).data
    with pytest.raises(endocf.InputError, match="every unit has two rows"):
        fit(frame, "moments", absorb="unit")
    result = fit(frame, "additive", absorb="unit", cov="analytic")
    assert abs(result.params["z"] - 1) < 3 * result.bse["z"] < 0.2
    assert "not available by the npCF method" in " ".join(str(result).split())
