"""`Result.simulate`: its samples resemble the data, and what it cannot imitate is refused."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.signal import lfilter

import endocf
from endocf import InputError
from endocf.cli import main
from endocf.simulation.designs_like_the_data import DESIGNS
from endocf.simulation.own_data import experiment_like

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def make(n=600, phi=0.0, shared=0.0, seed=1):
    rng, t = np.random.default_rng(seed), np.arange(n)
    values = lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=(4, n)))
    x, eta, noise, w = (
        np.sqrt(1 - shared) * values + shared**0.5 * rng.normal(size=(4, n))[:, t // 6]
    )
    z = x + stats.gamma(3).ppf(stats.norm.cdf(eta))
    data = {"y": x + z + 0.4 * eta + noise, "z": z, "x": x, "w": np.exp(w), "t": t, "g": t // 6}
    return pd.DataFrame(data | {"p": t % 6}).sample(frac=1, random_state=0)


def fit(data, formula="y ~ z + x", endogenous="z", **options):
    return endocf.fit(formula, data, endogenous, **{"seed": 1, "n_boot": 19} | options)


def errors(result, design, correlation):
    """One sample, with its first-stage error and its outcome's error by sorted row."""
    draw = experiment_like(result._fitted, correlation, 0)[0].designs[design]
    found = draw(np.random.default_rng(0))
    cells, first = found.sample.cells, result.first_stage["z"].params
    values = dict(zip(found.sample.layout.names, cells.expand(cells.values), strict=True))
    e = values["z"] - sum(first[name] * values[name] for name in first.index)
    return found, e, cells.y - sum(result.params[name] * v for name, v in values.items())


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("correlation", [0.3, -0.2])
def test_a_sample_has_the_datas_covariates_and_the_chosen_correlation(design, correlation):
    data = make(40_000)
    result = fit(data, n_boot=0, checks=False)
    found, e, u = errors(result, design, correlation)
    residual = result.first_stage["z"].resid
    assert_allclose(np.sort(found.sample.cells.values[2]), np.sort(data["x"]))
    expected = 0 if design == "exogenous" else correlation
    assert np.corrcoef(e, u)[0, 1] == pytest.approx(expected, abs=0.02)
    assert e.std() == pytest.approx(residual.std(), rel=0.03)
    assert stats.skew(e) == pytest.approx(stats.skew(residual), rel=0.2)
    ols = fit(data, method="ols").resid.std()
    assert found.sample.ols_residuals.std() == pytest.approx(ols, rel=0.02)


@pytest.mark.parametrize(
    ("dependence", "options"),
    [({"phi": 0.6}, {"time": "t", "cov": "hac"}), ({"shared": 0.6}, {"cluster": "g"})],
)
def test_both_errors_keep_the_datas_dependence(dependence, options):
    found, e, u = errors(fit(make(12_000, **dependence), **options), "exogenous", 0.3)
    cells = found.sample.cells
    if cells.clusters is None:
        later, earlier = found.timeline.pairs(1)
        assert_allclose(cells.windows.period, found.timeline.period)
    else:
        earlier, later = np.argsort(cells.clusters).reshape(-1, 2).T
    for values in (e, u):
        assert np.corrcoef(values[later], values[earlier])[0, 1] == pytest.approx(0.6, abs=0.07)


def test_each_model_is_estimated_without_bias_only_by_its_own_method():
    found = fit(make(3000), cov="analytic", checks=False).simulate(repetitions=60, seed=1)
    table = found.table.set_index(["design", "method"])
    unbiased = table.index[table["bias"].abs() < 4 * table["bias_se"]].tolist()
    assert unbiased == [
        *(("exogenous", method) for method in ("ols", "npcf", "additive")),
        *(("transformation", "npcf"), ("additive", "additive")),
    ]
    assert "cannot tell which model is true" in found.verdict
    assert f"power of {table.loc[('transformation', 'npcf'), 'power']:.0%}" in found.verdict
    assert found.verdict.endswith("are correctly specified.")


@pytest.mark.parametrize(
    ("options", "methods"),
    [
        ({"method": "additive"}, ["ols", "additive"]),
        *(
            ({"method": m}, ["ols", m, "additive"])
            for m in ("2scope", "gp", "ima", "jams", "moments")
        ),
        ({"n_boot": 0, "ties": "average"}, ["ols", "npcf", "additive"]),
        ({"cov": "block", "time": "t"}, ["ols", "npcf", "additive"]),
        ({"cluster": "g", "time": "p"}, ["ols", "npcf", "additive"]),
    ],
)
def test_the_methods_are_named_as_in_fit(options, methods):
    table = fit(make(), **options).simulate(repetitions=2, seed=1).table
    assert table["method"].tolist() == methods * 3
    assert table["design"].unique().tolist() == ["exogenous", "transformation", "additive"]
    assert table["coverage"].notna().all()


def test_the_result_depends_on_neither_the_jobs_nor_how_the_model_is_written():
    data = make()
    first = fit(data).simulate(repetitions=4, seed=2)
    assert_frame_equal(fit(data).simulate(repetitions=4, seed=2, jobs=2).table, first.table)
    rewritten = fit(data[::-1].assign(x=3 * data["x"] + 5)).simulate(repetitions=4, seed=2)
    assert_frame_equal(rewritten.table, first.table, rtol=1e-6)


def test_the_verdict_says_how_the_data_differ_from_the_simulation():
    data = make(2000)
    curved = fit(data.assign(z=data["z"] + data["x"] ** 2), cov="analytic")
    assert "fail some checks (mean" in curved.simulate(repetitions=2, seed=1).verdict
    normal = fit(data.assign(z=np.log(data["w"])), cov="analytic")
    assert "weakly identified" in normal.simulate(repetitions=2, seed=1).verdict
    noise = np.random.default_rng(0).normal(size=2000) * (data["z"] - data["x"]) ** 2
    spreading = fit(data.assign(y=data["y"] + noise), cov="analytic", checks=False)
    assert (
        "times the median in the simulation" in spreading.simulate(repetitions=30, seed=1).verdict
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ols"}, "without a correction"),
        ({"method": "lewbel"}, "Lewbel"),
        ({"formula": "I(y > 3) ~ z + x", "family": "probit"}, "probit"),
        ({"instruments": "w"}, "instruments"),
        ({"latent": stats.t(5)}, "latent"),
        ({"formula": "y ~ z + w", "endogenous": ["z", "w"]}, "several"),
        ({"formula": "y ~ z + I(z > 3)"}, "not smooth functions"),
        ({"formula": "y ~ z + I(z / lag(z))", "time": "t"}, "in the same period"),
    ],
)
def test_what_has_not_been_validated_is_refused(options, message):
    result = fit(make(), n_boot=0, checks=False, **options)
    with pytest.raises(InputError, match=f"does not support.*{message}"):
        result.simulate()


@pytest.mark.parametrize("correlation", [1, -1.5, np.nan, "0.3", True, 0.99])
def test_an_impossible_correlation_is_refused(correlation):
    with pytest.raises(InputError, match="correlation"):
        fit(make(), n_boot=0).simulate(correlation)


def test_the_command_gives_the_same_table(tmp_path, capsys):
    (data := make(150)).to_csv(path := tmp_path / "data.csv", index=False)
    command = ["fit", str(path), "y ~ z + x", "--endogenous", "z", "--seed", "3", "--no-checks"]
    command += ["--cov", "analytic", "--simulate"]
    assert main([*command, "-0.2", "--format", "json"]) == 0
    found = pd.DataFrame(json.loads(capsys.readouterr().out)["simulation"]["table"])
    expected = fit(data, cov="analytic", checks=False).simulate(-0.2, seed=3).table
    assert_allclose(found["std"], expected["std"])
    assert main(command) == 0
    assert "With a correlation of 0.3" in capsys.readouterr().out
    assert main([*command, "--format", "csv"]) == 1
