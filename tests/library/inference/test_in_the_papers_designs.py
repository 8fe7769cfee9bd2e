"""Analytic errors, instruments and latent distributions, in variants of the paper's DGP1."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from study_designs import Dgp, draw

import endocf
from endocf import theory


def simulated(*design, repetition=0, **options):
    data = draw(Dgp("dgp1", *design, **options), 1, repetition)
    return pd.DataFrame(data.values.T, columns=data.layout.names).assign(y=data.y)


def test_analytic_covariance_approaches_proposition_3_1():
    n = 200_000
    frame = simulated("gamma_3_2", 1.0, 3.0, n, scale_z=False)
    found = n * endocf.fit("y ~ x + z", frame, "z", cov="analytic").bse ** 2
    limit = theory.asymptotic_covariance(
        stats.gamma(3, scale=0.5), x_mean=1, x_cov=1, delta=1, rho=3
    )
    assert_allclose(found, np.diag(limit), rtol=0.08)


@pytest.mark.parametrize(
    ("error", "n", "weak"),
    [("normal", 250, True), ("normal", 5000, True), ("gamma_1_1", 1000, False)],
)
def test_weak_identification_is_warned_of(error, n, weak):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for repetition in range(20):
            endocf.fit(
                "y ~ x + z", simulated(error, 1.0, 0.5, n, repetition=repetition), "z", n_boot=0
            )
    warned = sum(w.category is endocf.WeakIdentificationWarning for w in caught)
    assert warned >= 18 if weak else warned == 0


def test_the_right_latent_distribution_removes_the_bias():
    frame = simulated("gamma_2_1", 1.0, 0.5, 50_000, latent_skewness=-1.0)
    default, right = (
        endocf.fit("y ~ x + z", frame, "z", latent=distribution, cov="analytic")
        for distribution in (None, stats.pearson3(-1))
    )
    assert default.params["z"] < 1 - 10 * default.bse["z"]
    assert (abs(right.params - [1, -1, 1, 0.5]) < 3 * right.bse).all()


def test_overidentification_test_owns_up_to_a_weak_internal_instrument():
    frame = simulated("normal", 1.0, 0.5, 1000, instrument=0.5)
    result = endocf.fit("y ~ x + z", frame, "z", instruments="w", cov="analytic")
    assert "unreliable" in str(result.summary())
    assert not result.warnings


def concerns(frame, **options):
    found = endocf.fit("y ~ x + z", frame, "z", n_boot=0, **options).diagnose().findings
    return list(found.loc[found["status"] == "concern", "check"])


def test_each_concern_is_raised_by_its_own_cause():
    sound = simulated("gamma_3_2", 1.0, 0.5, 5000)
    assert concerns(sound) == []
    assert concerns(simulated("normal", 1.0, 0.5, 5000)) == ["Identification"]
    assert concerns(simulated("gamma_3_2", 1.0, 0.5, 5000, spread_by_x=0.5))[0] == "Spread"
    rng = np.random.default_rng(1)
    x = rng.random(5000) < 0.1
    mirrored = sound.assign(x=x, z=(rng.exponential(size=5000) - 1) * np.where(x, -1, 1))
    assert "Shape" in concerns(mirrored)
    coarse = simulated("gamma_1_1", 0.0, 3.0, 5000).round({"z": 0})
    assert {"Coarseness", "Ties"} <= set(concerns(coarse, method="gp"))


def test_sensitivity_traces_the_fits_and_finds_the_change_of_sign():
    frame = simulated("gamma_4_1", 1.0, 0.5, 5000, latent_skewness=0.5)
    result = endocf.fit("y ~ x + z", frame, "z", cov="analytic")
    traced = result.sensitivity()
    for name, distribution in (
        ("skewness 1", stats.gamma(4)),
        ("t(5)", stats.t(5)),
        ("normal", None),
    ):
        fit = endocf.fit("y ~ x + z", frame, "z", cov="analytic", latent=distribution)
        row = traced.table.set_index("latent").loc[name]
        assert_allclose(row[["conf_low", "conf_high"]].astype(float), fit.conf_int().loc["z"])
    at = traced.sign_changes.query("family == 'skewed'")["parameter"].iloc[0]
    rows = traced.table.query("family == 'skewed'")
    assert np.interp(at, rows["parameter"], rows["estimate"] - rows["ols"]) == pytest.approx(
        0, abs=1e-12
    )
    assert f"changes sign near a skewness of {at:.2f}" in " ".join(repr(traced).split())
    assert "correction changes sign" in traced.plot().axes[0].get_legend_handles_labels()[1]
    chosen = result.sensitivity(latents={"$mine": stats.norm()})
    assert chosen.table["estimate"].item() == pytest.approx(result.params["z"])
    assert "<img" in chosen._repr_html_()
