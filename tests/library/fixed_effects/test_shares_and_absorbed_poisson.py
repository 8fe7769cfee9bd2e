"""Shares under logit and probit, and Poisson with absorbed effects."""

import numpy as np
import ordinary
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from ordinary import effects, ols, panel, trial
from plain import resample
from scipy.stats import norm

import endocf
from endocf import InputError

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


@pytest.mark.parametrize("family", ["logit", "probit"])
def test_a_share_is_fitted_by_quasi_likelihood_with_robust_errors(family):
    frame = trial().assign(share=lambda d: norm.cdf(d["y"] / 3))
    link = {"logit": sm.families.links.Logit, "probit": sm.families.links.Probit}[family]()
    expected = smf.glm("share ~ x", frame, family=sm.families.Binomial(link)).fit(cov_type="HC0")
    result = ols("share ~ x", frame, family=family)
    assert_allclose(result.params, expected.params, rtol=1e-6)
    assert_allclose(result.bse, expected.bse, rtol=0.02)
    assert (result.cov_type, result.event) == ("analytic", None)
    assert family != "logit" or result.params["x"] == pytest.approx(0.4615, abs=5e-5)
    with pytest.raises(InputError, match="wrong for an outcome that is a share"):
        ols("share ~ x", frame, family=family, cov="classical")


def test_npcf_finds_the_average_effect_on_a_share():
    frame = panel(8000, 5).assign(share=lambda d: norm.cdf(d["y"] / 3))
    truth = norm.pdf(frame["y"] / 3).mean() / 3
    result = endocf.fit("share ~ z + x", frame, "z", family="probit", cov="analytic")
    found, plain = effects(result).loc["z"], effects(ols("share ~ z + x", frame, family="probit"))
    assert abs(found["estimate"] - truth) < 3 * found["std_error"] < plain["estimate"]["z"] - truth
    assert "robust" in result.exogeneity_test().name


def counts(units=60, periods=6, seed=0):
    frame, rng = panel(units, periods, seed), np.random.default_rng(seed)
    level = rng.normal(-1, 1, units)[frame["id"]] + 0.1 * (frame["t"] % 5)
    frame["days"], frame["D"] = rng.integers(1, 4, len(frame)), rng.integers(0, 2, len(frame))
    mean = frame["days"] * np.exp(0.3 * (frame["y"] - frame["eps"]) + level)
    return frame.assign(n=rng.poisson(mean))


MODEL = {"family": "poisson", "offset": "log(days)"}
FORMULA = "n ~ z + I(z**2) + x + D"


@pytest.mark.parametrize("options", [{}, {"weights": "w"}], ids=str)
@pytest.mark.parametrize("absorb", [["id"], ["id", "t"]], ids=str)
def test_poisson_with_effects_is_poisson_with_dummies(absorb, options):
    frame = counts()
    result = ols(FORMULA, frame, absorb=absorb, **MODEL, **options)
    kept = frame[frame.groupby("id")["n"].transform("sum") > 0]
    assert result.nobs == len(kept) < len(frame)
    assert any("always zero" in text for text in result.warnings)
    formula = FORMULA + "".join(f" + C({name})" for name in absorb)
    dummies = ols(formula, kept, cluster="id", **MODEL, **options)
    assert_allclose(result.params, dummies.params[result.params.index], rtol=1e-8)
    assert_allclose(result.bse, dummies.bse[result.params.index], rtol=0.25)
    assert_allclose(result.fittedvalues, dummies.fittedvalues, rtol=1e-7)
    assert_allclose(result.predict(frame).dropna(), dummies.predict(), rtol=1e-7)
    found, expected = (effects(each, "z", "x", "D") for each in (result, dummies))
    assert_allclose(found["estimate"], expected["estimate"], rtol=1e-7)
    total = sum(values[kept[name]].to_numpy() for name, values in result.fixef().items())
    index = kept.assign(z2=kept["z"] ** 2)[["z", "z2", "x", "D"]] @ result.params.to_numpy()
    assert_allclose(kept["days"] * np.exp(index + total), result.predict(), rtol=1e-7)


def test_a_draw_of_poisson_with_effects_is_the_fit_of_its_rows():
    frame, options = counts(), {"absorb": ["id", "t"], **MODEL}
    result = ols(FORMULA, frame, cov="bootstrap", n_boot=3, seed=1, **options)
    for b, draw in result.draws.iterrows():
        rows = resample(result, frame.loc[result.resid.index], b)
        assert_allclose(draw, ols(FORMULA, rows, **options).params, rtol=1e-7)


@pytest.mark.parametrize("cluster", [None, []])
def test_the_errors_of_its_average_effects_agree_with_the_bootstrap(cluster):
    frame = counts(300, 6) if cluster is None else counts(40, 50)
    found = [
        ols(
            "n ~ z + x + D",
            frame,
            absorb="id",
            cov=cov,
            cluster=cluster,
            n_boot=200,
            seed=1,
            **MODEL,
        )
        for cov in ("analytic", "bootstrap")
    ]
    assert_allclose(*(effects(each)["std_error"] for each in found), rtol=0.2)
    bands = [each.plot_effect("z").axes[0].collections[0].get_paths()[0].vertices for each in found]
    assert_allclose(*bands, rtol=0.1)


def test_npcf_corrects_poisson_with_effects():
    frame, options = counts(1000, 12), {"absorb": ["id", "t"], **MODEL}
    result = endocf.fit("n ~ z + x", frame, "z", n_boot=19, seed=1, **options)
    assert abs(result.params["z"] - 0.3) < 3 * result.bse["z"]
    assert ols("n ~ z + x", frame, **options).params["z"] - 0.3 > 5 * result.bse["z"]


def test_separation_by_a_regressor_is_named_and_by_the_effects_alone_is_harmless():
    frame = counts().assign(never=lambda d: 1 * ((d["n"] == 0) & (d["t"] == 1)))
    with pytest.raises(InputError, match=r"separation.*'never'"):
        ols("n ~ z + never", frame, absorb="id", **MODEL)
    # Early units have only zeros in late periods, and late ones have no early rows.
    rows = (
        counts(60, 8)
        .query("id < 30 or t > 3")
        .assign(n=lambda d: d["n"] * ((d["id"] >= 30) | (d["t"] < 4)))
    )
    informative = rows.query("id >= 30 or t < 4")
    found = [
        ols("n ~ z + x", each, absorb=["id", "t"], **MODEL).params for each in (rows, informative)
    ]
    assert_allclose(*found, rtol=1e-5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_rows_outside_a_draw_do_not_make_a_weighted_count_model_fail():
    data = ordinary.panel(40, 120)
    data["count"] = np.random.default_rng(0).poisson(np.exp(0.2 * data["y"]))
    data["weight"] = data.groupby("id")["w"].transform("first") ** 2
    options = {"absorb": ["id", "t"], "time": "t", "weights": "weight", "cov": "block"}
    result = endocf.fit(
        "count ~ z + x", data, "z", method="2scope", family="poisson", n_boot=10, seed=1, **options
    )
    assert result.n_singular == 0
