from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose
from paths import ROOT
from scipy import stats

import endocf
from endocf.simulation.statistics import accuracy
from replication import montecarlo
from replication.paper.designs import Dgp, draw, paper_designs

SETTINGS = {"n_boot": 9}


def test_chunking_and_the_order_of_chunks_change_nothing():
    def run(*cuts):
        chunks = [montecarlo.run_chunk("simulations", SETTINGS, 1, *cut) for cut in cuts]
        return montecarlo.summarise("simulations", SETTINGS, chunks)

    whole = run((0, 7))
    assert len(whole) == 576
    pd.testing.assert_frame_equal(whole, run((5, 7), (0, 2), (2, 5)), check_exact=True)


def test_a_stream_depends_on_the_seed_the_design_and_the_repetition():
    design = paper_designs()[0]
    same = draw(Dgp("dgp1", "gamma_1_1", 0, 0), 1, 0)
    others = [(design, 1, 0), (design, 2, 0), (design, 1, 1), (replace(design, rho=0.5), 1, 0)]
    assert [(draw(*o).values[1] == same.values[1]).all() for o in others] == [True] + [False] * 3


@pytest.mark.parametrize("method", ["ols", "gp", "npcf", "2scope"])
def test_the_simulations_run_the_estimators_that_users_call(method):
    runs = montecarlo.run_chunk("simulations", SETTINGS, 1, 4, 5).iloc[9]
    data = draw(paper_designs()[9], 1, 4)
    frame = pd.DataFrame({"y": data.y, "x": data.values[1], "z": data.values[2]})
    cdf = "legacy" if method == "gp" else "rank/(n+1)"
    result = endocf.fit("y ~ x + z", frame, "z", method=method, cdf=cdf, seed=data.seed, **SETTINGS)
    found = runs[[f"{method}.gamma.error", f"{method}.beta.se"]]
    assert list(found) == [result.params["z"] - 1, result.bse["x"]]


def test_dgp2_has_the_stated_margins_and_copula():
    data = draw(Dgp("dgp2", "gamma_3_2", 0.5, 0.4, 100_000), 1, 0)
    _, x, z = data.values
    e_score, x_score = stats.norm.ppf([stats.gamma(3, -1.5, 0.5).cdf(z), stats.expon.cdf(x)])
    covariance = np.cov([e_score, x_score, data.y - 1 + x - z])
    assert_allclose(covariance, [[1, 0.5, 0.4], [0.5, 1, 0], [0.4, 0, 1]], atol=0.015)


@pytest.mark.parametrize("design", [("dgp2", "normal", 0.9, 0.9), ("dgp1", "gamma_0_1", 0, 0)])
def test_an_impossible_design_is_refused(design):
    with pytest.raises(endocf.InputError):
        Dgp(*design)


def test_monte_carlo_errors_match_the_spread_of_repeated_runs():
    runs = np.random.default_rng(1).exponential(size=(300, 1000))
    found = np.array([list(accuracy(pd.Series(errors)).values()) for errors in runs])
    assert_allclose(found[..., 1].mean(axis=0), found[..., 0].std(axis=0), rtol=0.12)


CONFIG = yaml.safe_load((ROOT / "workflow/config.yaml").read_text("utf-8"))


@pytest.mark.parametrize("name", sorted(set(CONFIG["precise_only"]) - {"alarms_large"}))
def test_an_experiment_that_only_the_precise_target_has_runs(name):
    experiment = montecarlo.experiment_module(name)
    settings = {"n": [600], "n_boot": 5, "layouts": [0, 1]}
    with mock.patch.object(experiment, "designs", return_value=experiment.designs(settings)[:2]):
        runs = montecarlo.run_chunk(name, settings, 1, 0, 2)
        assert set(montecarlo.summarise(name, settings, [runs])["repetitions"]) == {2}
