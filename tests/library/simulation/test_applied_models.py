"""`Result.simulate` for panels, weights, moderators, powers, lags and nonlinear first stages."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.signal import lfilter
from scipy.special import log_ndtr

import endocf
from endocf.simulation.own_data import experiment_like

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def panel(units=30, periods=40, common=0.0, phi=0.0):
    rng = np.random.default_rng(1)
    own = lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=(4, units, periods)))
    x, eta, noise, m = np.sqrt(1 - common) * own + np.sqrt(common) * rng.normal(
        size=(4, 1, periods)
    )
    z = 0.5 * x - log_ndtr(-eta)
    unit, period = np.indices(x.shape)
    columns = {"y": x + z + 0.4 * eta + noise, "z": z, "x": x, "m": m, "unit": unit, "t": period}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return data.assign(w=np.exp(data["m"] / 2), g=data["unit"] % 3).sample(frac=1, random_state=0)


def fit(data, formula="y ~ z + x", endogenous="z", **options):
    return endocf.fit(formula, data, endogenous, **{"seed": 1, "n_boot": 9} | options)


def simulated(result, design="transformation", seed=0):
    """The outcome and the regressors of one sample, with the index of the data."""
    experiment, _ = experiment_like(result._fitted, 0.3, 0)
    sample = experiment.designs[design](np.random.default_rng(seed)).sample
    cells = sample.cells
    columns = dict(zip(sample.layout.names, cells.expand(sample.basis.raw), strict=True))
    columns["y"] = (sample.panel or cells).y
    return pd.DataFrame({k: cells.unsort(v) for k, v in columns.items()}, result.resid.index)


PANEL = {"absorb": "unit", "time": "t"}


@pytest.mark.parametrize(
    "terms",
    [
        "z * m + x",
        "z + I(z**2) + z:C(g) + x",
        "z + lag(z) + lag(y, 2) + x",
        "z * m + diff(z) + lag(y) + x",
        "z + I((lag(z) + lag(z, 2)) / 2) + x",
    ],
)
def test_a_sample_is_what_the_formula_gives_for_its_regressor_and_outcome(terms):
    data = panel(phi=0.4)
    data = data[(data["t"] != 20) | (data["unit"] > 5)]
    result = fit(data, f"y ~ {terms}", **PANEL, checks=False)
    sample = simulated(result)
    assert abs(sample["z"].corr(data["z"])) < 0.5
    data = data.copy()
    data.update(sample[["y", "z"]])
    again = fit(data, f"y ~ {terms}", **PANEL, checks=False)._design.sample
    for name, values in zip(again.layout.names, again.basis.raw, strict=True):
        assert_allclose(sample[name], again.cells.unsort(values), atol=1e-9, err_msg=name)


def test_a_logged_regressor_is_simulated_like_a_ready_made_column():
    data = panel(10).assign(p=lambda frame: np.exp(frame["z"]))
    formula = "y ~ z * m + I(z**2) + lag(z) + x"
    found, expected = (
        fit(data, formula.replace("z", term), term, **PANEL).simulate(repetitions=2, seed=1).table
        for term in ("log(p)", "z")
    )
    assert set(found["term"]) == {"log(p)"}
    assert_frame_equal(found.drop(columns="term"), expected.drop(columns="term"), atol=1e-4)


def test_the_method_can_fail_through_the_nickell_bias():
    data = panel(300, 6).sort_values(["unit", "t"])
    data["y"] = lfilter([1], [1, -0.6], data["y"].to_numpy().reshape(300, 6)).ravel()
    result = fit(data, "y ~ z + x + lag(y)", **PANEL, n_boot=0, checks=False)
    samples = [
        data[["unit"]].join(simulated(result, "exogenous", r), how="inner") for r in range(8)
    ]
    within = (
        endocf.fit("y ~ z + x + `lag(y)`", each, method="ols", absorb="unit") for each in samples
    )
    estimates = np.array([each.params.iloc[-1] for each in within])
    assert (estimates < result.params["lag(y)"] - 0.02).all()


def test_the_verdict_names_the_lags_that_are_not_recomputed():
    result = fit(panel(8), "y ~ z + lag(z) + lag(z):m + x", **PANEL)
    assert "observed values: lag(z):m." in result.simulate(repetitions=2, seed=1).verdict


def test_lags_that_explode_are_refused():
    data = panel(1, 400).sort_values("t")
    data["z"] = lfilter([1], [1, -1.03], data["z"])
    with pytest.raises(endocf.InputError, match="explode"):
        fit(data, "y ~ z + lag(z) + x", time="t", n_boot=0, checks=False).simulate()


def dependence(values, data):
    """The share of the variance that a period has in common, and the rest's autocorrelation."""
    table = data.assign(value=values).pivot(index="t", columns="unit", values="value")
    rest = table.sub(table.mean(axis=1), axis=0)
    return 1 - rest.stack().var() / values.var(), rest.stack().corr(rest.shift().stack())


@pytest.mark.parametrize(
    "options", [PANEL | {"cov": "hac"}, {"cluster": ["unit", "t"], "time": "t"}]
)
@pytest.mark.parametrize(("common", "phi"), [(0.4, 0.0), (0.0, 0.6)])
def test_both_errors_keep_the_dependence_of_a_panel(options, common, phi):
    data = panel(40, 150, common, phi)
    result = fit(data, **options, checks=False)
    found = []
    for frame in (data, *(simulated(result, "exogenous", seed) for seed in range(6))):
        e = frame["z"] - 0.5 * frame["x"]
        u = frame["y"] - result.params["z"] * frame["z"] - result.params["x"] * frame["x"]
        found.append([*dependence(e, data), *dependence(u, data)])
    assert_allclose(np.mean(found[1:], axis=0), found[0], atol=0.07)


def test_a_short_panel_keeps_the_skewness_and_spread_of_its_residuals():
    data = panel(1500, 3)
    result = fit(data, **PANEL, n_boot=0, checks=False)
    again = fit(data.assign(**simulated(result)), **PANEL, n_boot=0, checks=False)
    own, new = (each.first_stage["z"].resid for each in (result, again))
    assert new.std() == pytest.approx(own.std(), rel=0.05)
    assert stats.skew(new) == pytest.approx(stats.skew(own), rel=0.25)


def test_the_errors_have_the_weighted_distribution():
    data = panel(4000, 1)
    data["w"] = np.where(data["z"] - 0.5 * data["x"] > 1, 0.2, 1)
    result = fit(data, weights="w", n_boot=0, checks=False)
    residual, sample = result.first_stage["z"].resid, simulated(result)
    expected = np.sqrt(np.average(residual**2, weights=data["w"]))
    assert expected < 0.8 * residual.std()
    assert (sample["z"] - data["z"] + residual).std() == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("design", ["transformation", "additive"])
def test_a_discrete_regressor_keeps_its_values_and_their_shares(design):
    data = panel(6000, 1).assign(z=lambda frame: frame["z"].round().clip(0, 4))
    sample = simulated(fit(data, first_stage="discrete", n_boot=0, checks=False), design)
    own, new = (frame["z"].value_counts(normalize=True).sort_index() for frame in (data, sample))
    assert list(new.index) == list(own.index)
    tolerance = 0.02 if design == "transformation" else 0.06  # the additive design rounds and clips
    assert_allclose(new, own, atol=tolerance)
    assert sample["z"].corr(data["x"]) == pytest.approx(
        data["z"].corr(data["x"]), abs=2 * tolerance
    )


def test_a_flexible_first_stage_keeps_its_mean_and_spread():
    data = panel(6000, 1).eval("z = x**2 + exp(0.5 * x) * (z - 0.5 * x - 1)")
    sample = simulated(fit(data, first_stage="flexible", n_boot=0, checks=False))
    thirds = pd.qcut(data["x"], 3)
    own, new = (frame["z"].groupby(thirds).agg(["mean", "std"]) for frame in (data, sample))
    assert_allclose(new, own, rtol=0.1, atol=0.05)


@pytest.mark.parametrize(
    "options",
    [
        {"absorb": ["unit", "t"], "weights": "w"},
        PANEL | {"cov": "block", "method": "2scope"},
        {"cluster": ["unit", "t"], "method": "moments"},
        {"formula": "y ~ z + x + C(unit)", "cluster": "unit"},
        {"formula": "y ~ C(g) + C(g):z + x", "unit": "unit", "time": "t"},
        {"absorb": "g", "time": "t", "cluster": "t"},
        {"first_stage": "flexible", "formula": "y ~ z + lag(z) + x", "unit": "unit", "time": "t"},
    ],
)
def test_an_applied_model_is_accepted_in_any_order_and_with_any_jobs(options):
    data = panel(12, 25)
    found = fit(data, **options).simulate(repetitions=3, seed=1).table
    assert found["failed"].sum() == 0
    assert found["coverage"].notna().all()
    again = fit(data[::-1], **options).simulate(repetitions=3, seed=1, jobs=2).table
    assert_frame_equal(again, found, atol=1e-3)
