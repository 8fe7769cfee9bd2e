"""Absorbed effects: beside pyfixest, dummies, a reference implementation and a known truth."""

import json

import model_reference
import numpy as np
import pandas as pd
import panel_reference
import plain
import pytest
import statsmodels.formula.api as smf
from finding_codes import codes
from made_up_panels import panel
from numpy.testing import assert_allclose, assert_array_equal
from paths import DATA
from scipy import stats

import endocf
from endocf.cli import main
from endocf.methods.first_stages import expected_score

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
PEER = pd.read_csv(DATA / "pyfixest.csv", comment="#", keep_default_na=False)
BOTH = ["unit", "period"]


def fit(data, formula="y ~ z + x", **options):
    usual = {"endogenous": "z", "absorb": "unit", "n_boot": 5, "seed": 1}
    return endocf.fit(formula, data, **usual | options)


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize("name", model_reference.MODELS)
def test_event_studies_interacted_effects_and_poisson_are_pyfixests(name):
    peer = json.loads((DATA / "pyfixest_models.json").read_text())[name]
    result = endocf.fit(
        data=model_reference.frame(), method="ols", **model_reference.MODELS[name][1]
    )
    assert result.nobs == peer["n"]
    assert_allclose(sorted(result.params), peer["estimates"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("peer", [*PEER.itertuples()], ids=lambda peer: "-".join(peer[1:5]))
def test_ols_and_2sls_are_pyfixests(peer):
    errors = {"iid": {"cov": "classical"}, "hetero": {"cluster": [], "cov": "analytic"}}
    result = fit(
        panel_reference.frame(),
        method=peer.method,
        instruments=["i1", "i2"] if peer.method == "2sls" else None,
        absorb=peer.absorb.split("+") if peer.absorb else None,
        weights=peer.weights or None,
        **errors.get(peer.errors, {"cluster": peer.errors.split("+")}),
    )
    assert result.nobs == peer.n
    assert result.params["z"] == pytest.approx(peer.estimate, abs=1e-10)
    k = len(result.params) + result._design.sample.absorbed_across
    assert k == peer.k or (peer.errors.startswith("firm") and "year" in peer.absorb)
    expected = peer.std_error * np.sqrt((peer.n - peer.k) / (peer.n - k))
    if peer.method == "ols" and peer.errors != "iid":  # HC3
        assert expected < result.bse["z"] < 1.01 * expected
    else:
        assert result.bse["z"] == pytest.approx(expected, rel=1e-8)


def test_ols_is_the_regression_with_dummies_in_the_fit_each_draw_and_prediction():
    data = panel(unbalanced=True).assign(w=lambda d: 1 + d["x"].abs())
    result = fit(data, method="ols", absorb=BOTH, weights="w", cov="bootstrap")

    def dummies(rows):
        return smf.wls("y ~ z + x + C(unit) + C(period)", rows, weights=rows["w"]).fit()

    used = data.loc[result.resid.index]
    expected, new = dummies(used), used[:50].assign(z=0.5, period=3)
    assert_allclose(result.params, expected.params[["z", "x"]], rtol=1e-9)
    assert result.rsquared == pytest.approx(expected.rsquared)
    assert_allclose(result.predict(), expected.fittedvalues, atol=1e-9)
    assert_allclose(result.predict(new), expected.predict(new), atol=1e-9)
    for b, draw in result.draws.iterrows():
        assert_allclose(
            draw, dummies(plain.resample(result, used, b)).params[["z", "x"]], rtol=1e-8
        )
    assert np.isnan(result.predict(new.assign(unit=np.nan))).all()
    with pytest.raises(endocf.InputError, match="unit has the level -1"):
        result.predict(new.assign(unit=-1))


def expected_score_reference(grid, residual, units, weight):
    """Plain rounds of smoothed EM, a unit at a time."""
    nodes = np.arange(len(grid.floor))
    places = (residual - residual.groupby(units).transform("median")) / grid.step + grid.middle
    own = [rows.to_numpy() for _, rows in places.groupby(units)]
    weights = [rows.to_numpy() for _, rows in weight.groupby(units)]
    shifts = [np.arange(-reach, reach + 1) for reach in grid.reach]
    density = stats.norm.pdf(nodes, grid.middle, 20)
    for _ in range(150):
        mass, moved, posteriors = np.zeros(len(nodes)), 0, []
        for rows, w, shift in zip(own, weights, shifts, strict=True):
            at = rows[:, None] + shift
            posterior = np.interp(at, nodes, density + grid.floor).prod(axis=0)
            posteriors.append(posterior := posterior / posterior.sum())
            for side, share in ((0, 1 - at % 1), (1, at % 1)):
                np.add.at(mass, at.astype(int) + side, w[:, None] * share * posterior)
            moved += w.sum() * posterior @ shift / weight.sum()
        density = stats.norm.pdf(nodes[:, None] - nodes + moved, 0, grid.width) @ mass
        density /= density.sum()
    n = len(residual)
    table = stats.norm.ppf((n * (mass.cumsum() - mass / 2) / mass.sum() + 0.5) / (n + 1))
    parts = zip(own, shifts, posteriors, strict=True)
    return np.concatenate([np.interp(r[:, None] + s, nodes, table) @ p for r, s, p in parts])


@pytest.mark.parametrize(("rows", "unbalanced"), [(6, True), (30, False), (31, True)])
def test_npcf_and_a_draw_are_the_reference_implementation(rows, unbalanced):
    data = panel(rows=rows, n=300, unbalanced=unbalanced).assign(w=lambda d: 1 + d["unit"] % 3)
    result = fit(data, absorb=BOTH, weights="w", time="period", n_boot=2, cluster="unit")
    data = data.loc[result.resid.index]
    units = data[result.absorb[0]]
    data, units = data.loc[(order := units.sort_values(kind="stable").index)], units[order]
    grid = result._estimate.regression.control_functions.stages[0].grid
    counts = plain.resample(result, data.sort_index(), 0).index.value_counts()
    cases = [(data["w"], result.params)]
    if unbalanced:
        cases.append((data["w"] * counts.reindex(data.index, fill_value=0), result.draws.iloc[0]))
    for weight, found in cases:
        residual = smf.wls("z ~ x + C(unit) + C(period)", data, weights=weight + 1e-12).fit().resid
        data["c"] = expected_score_reference(grid, residual, units, weight)
        expected = smf.wls(
            "y ~ z + x + c + C(unit) + C(period)", data, weights=weight + 1e-12
        ).fit()
        assert_allclose(found, expected.params[["z", "x", "c"]], atol=5e-3)


@pytest.mark.parametrize(("rows", "unbalanced"), [(120, False), (200, True)])
def test_histograms_of_long_units_give_the_draws_of_their_observations(
    rows, unbalanced, monkeypatch
):
    data = panel(rows=rows, n=2400, unbalanced=unbalanced).assign(w=lambda d: 1 + d["unit"] % 3)
    options = {"absorb": "unit", "weights": "w", "n_boot": 8, "checks": False, "threads": 1}
    filled = []
    fill = expected_score.fill_histograms
    monkeypatch.setattr(
        expected_score, "fill_histograms", lambda *given: filled.append(fill(*given))
    )
    binned = fit(data, **options).draws
    assert len(filled) == 8
    monkeypatch.setattr(expected_score, "_MOST_BINS", 0)
    assert_allclose(binned, fit(data, **options).draws, rtol=1e-9)
    assert len(filled) == 8


@pytest.mark.parametrize("distribution", ["Γ(1)", "t(5)"])
def test_it_finds_the_truth_with_three_rows_a_unit(distribution):
    data = panel(distribution, 3, 45_000)
    assert fit(data, n_boot=0).params["z"] == pytest.approx(1, abs=0.06)
    assert fit(data, method="ols").params["z"] > 1.6


def test_in_a_long_panel_it_is_npcf_with_dummies():
    data = panel(rows=400, n=8000)
    absorbed, dummies = fit(data), fit(data, "y ~ z + x + C(unit)", absorb=None)
    assert absorbed.params["z"] == pytest.approx(dummies.params["z"], abs=0.01)
    assert "short_levels" not in codes(dummies)


def test_no_order_no_unit_of_measurement_and_no_thread_matters():
    data = panel(unbalanced=True)
    usual = fit(data, absorb=BOTH, time="period")
    shuffled = fit(data.sample(frac=1, random_state=1), absorb=BOTH[::-1], time="period", threads=3)
    assert_array_equal(usual.draws, shuffled.draws)
    assert (usual.absorb, usual.cluster) == (shuffled.absorb, ["unit"])
    changed = data.assign(period=-data["period"], z=1e3 * data["z"] + 1e5 * data["unit"])
    other = fit(changed, absorb=BOTH, time="period")
    assert_allclose(1e3 * other.draws["z"], usual.draws["z"], rtol=1e-6)
    assert_allclose(1e3 * other.params["z"], usual.params["z"], rtol=1e-6)
    nested = fit(data.eval("region = unit // 10"), absorb=[*BOTH, "region"])
    assert_array_equal(nested.params, usual.params)


def test_rows_are_dropped_in_turn_and_counted():
    extra = pd.DataFrame(
        {
            "unit": [900, 900, 901, 902, 902, None],
            "period": [0, 77, 1, 2, 3, 0],
            "w": [1, 1, 1, 0, 1, 1],
        }
    )
    data = panel().assign(w=1)
    result = fit(pd.concat([data, extra.assign(y=1, z=2, x=3)]), absorb=BOTH, weights="w")
    assert (result.n_dropped, result.n_zero_weight, result.n_singletons) == (6, 1, 4)
    assert_array_equal(result.params, fit(data, absorb=BOTH).params)
    assert "4 of 1,006 rows are alone in a level" in said(result)
    text = " ".join(str(result).split())
    assert "1 dropped for missing values, 1 for a weight of zero, 4 as singletons" in text
    assert "Absorbed effects: unit (200 levels), period (5 levels)" in text


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z + x + I(unit / 7)", {}, r"effects of 'unit' absorb 'I\(unit / 7\)'"),
        ("y ~ z + I(unit + period)", {"absorb": BOTH}, "'unit' and 'period' absorb"),
        ("y ~ z + x + I(x + 0.1 * period)", {"absorb": BOTH}, "is collinear with 'x'"),
        ("y ~ z + x", {"absorb": "pair"}, "needs three observations per unit"),
        ("y ~ z + x", {"absorb": "y"}, "No row is left: of 1,000, 1,000 are alone"),
        ("y ~ 1", {"method": "ols", "endogenous": None}, "no regressors but the intercept"),
        ("y ~ z + x", {"absorb": "firm"}, "'firm' is not in the data"),
        ("y ~ z + x", {"absorb": ["unit", "unit"]}, "same column twice"),
        ("y ~ z + x", {"cov": "analytic"}, "at least 20 observations"),
        (
            "y ~ z + x",
            {"cluster": BOTH},
            "at least 20 observations.*cluster by one column",
        ),
        ("y ~ z + x", {"cluster": "period"}, "must redraw whole levels of 'unit'"),
        ("y ~ z + x", {"first_stage": "flexible"}, "takes only first_stage='linear'"),
        ("y ~ z + x", {"ties": "average"}, "uses no ranks"),
        ("y ~ z + x", {"absorb": None, "time": "period"}, "duplicate periods"),
        ("y ~ z + x", {"time": "month"}, "text that is not a date"),
        ("y ~ z + x | unit + period", {"absorb": None}, r"absorb=\['unit', 'period'\]"),
    ],
)
def test_what_is_refused(formula, options, message):
    data = panel().assign(pair=np.arange(1000) // 2, month=lambda d: "m" + d["period"].astype(str))
    with pytest.raises(endocf.InputError, match=message):
        fit(data, formula, **options)


def test_slips_in_the_labels_of_an_effect_are_named():
    data = panel().assign(unit=lambda d: "Firm " + d["unit"].astype(str), w=np.nan)
    data.loc[:1, "unit"] = "firm 0 "
    assert "'Firm 0' and 'firm 0 ' count as different" in said(fit(data))
    with pytest.raises(endocf.InputError, match="'w' is missing throughout"):
        fit(data, weights="w")


def test_dummies_with_few_observations_per_level_point_to_absorb():
    data = panel()
    for options in ({}, {"checks": False}, {"method": "2scope"}):
        result = fit(data, "y ~ z + x + C(unit)", absorb=None, n_boot=0, **options)
        assert "'C(unit)' has only 5.0 observations per level" in said(result)
        assert "absorb=" in said(result)
    assert fit(data, "y ~ z + x + C(unit)", absorb=None, method="ols").warnings == []
    with pytest.raises(endocf.InputError, match=r"over the limit.*absorb="):
        fit(panel(n=11_000), "y ~ z + x + C(unit)", absorb=None)
    second = data.assign(shop=np.random.default_rng(1).permutation(1000) // 8)
    assert "'shop' has only 8.0 observations per level" in said(
        fit(second, absorb=["unit", "shop"])
    )


def test_the_checks_of_a_panel():
    def warned(data, **options):
        return said(fit(data, n_boot=0, **{"time": "period"} | options))

    def warning_codes(data, **options):
        return codes(fit(data, n_boot=0, **{"time": "period"} | options))

    sound = panel(rows=6, n=12_000)
    assert warned(sound) == ""
    serial = panel(rows=6, n=12_000, serial=0.7)
    assert "has a serial correlation of 0.6" in warned(serial)
    assert "serial_correlation" not in warning_codes(serial, time=None)
    assert "varies by about 4" in warned(panel(rows=6, n=12_000, unit_spread=0.5))
    assert "serial_unmeasured" in warning_codes(sound.eval("period = period // 2"))
    assert "mean of its first-stage error depends on 'x'" in warned(
        sound.eval("z = z + 0.3 * x**2")
    )
    assert "not linear in 'x'" in warned(sound.eval("y = y + 0.2 * x**2"))
    assert "coarseness" in warning_codes(sound.round({"z": 0}))
    large = panel(rows=10, n=90_000, serial=0.7)  # checked on some of its units
    assert "has a serial correlation of 0.6" in warned(large)


def test_the_other_options_combine_with_it():
    data = panel(n=1500).assign(i=lambda d: d["z"] + np.random.default_rng(1).normal(size=1500))
    data["z2"] = data["x"] + np.random.default_rng(2).exponential(size=1500)
    data.loc[0, "z"] = 1e6
    usual = fit(data[1:])
    others = [
        fit(data),
        fit(data[1:], "y ~ z"),
        fit(data[1:], "y ~ z + z2 + x", endogenous=["z", "z2"]),
        fit(data[1:], "y ~ z + x + z:x + C(period)"),
        fit(data[1:], latent=stats.t(5)),
        fit(data[1:], instruments="i"),
    ]
    for other in others:
        assert other.params["z"] != usual.params["z"]
        assert (other.bse > 0).all()
        assert other.diagnose().verdict
    assert 0 <= others[-1].overidentification_test().pvalue <= 1
    normal = usual.sensitivity(latents={"normal": stats.norm}).table
    assert_allclose(normal[["estimate", "std_error"]], [[usual.params["z"], usual.bse["z"]]])
    assert usual.plot_diagnostics().axes
    assert others[1].plot_diagnostics().axes
    assert "Absorbed" in str(endocf.compare(usual, fit(data, method="ols", absorb=None)))


def test_the_command(tmp_path, capsys):
    data = panel().assign(w=lambda d: 1 + d["unit"] % 3)
    data.to_csv(path := tmp_path / "d.csv", index=False)

    def run(*arguments):
        assert main(["fit", *arguments, "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    model = str(path), "y ~ z + x", "--endogenous", "z"
    found = run(
        *model,
        *[
            "--absorb",
            "unit",
            "period",
            "--time",
            "period",
            "--weights",
            "w",
            "--n-boot",
            "5",
            "--seed",
            "1",
        ],
    )
    expected = fit(data, absorb=BOTH, weights="w").tidy()
    pd.testing.assert_frame_equal(pd.DataFrame(found["coefficients"]), expected, check_dtype=False)
    assert (found["absorb"], found["cluster"], found["weights"]) == (BOTH, ["unit"], "w")
    assert run(*model, "--cluster", "unit", "period")["cluster"] == BOTH
    assert run("--cluster", "unit", *model, "--n-boot", "0")["cluster"] == ["unit"]


def test_weights_that_vary_much_within_the_units_of_a_small_panel():
    found = [
        fit(plain.made_up(300, seed), "y ~ z + x + w", absorb="state", weights="z2", n_boot=0)
        for seed in range(8)
    ]
    assert np.mean([result.params["z"] for result in found]) == pytest.approx(1, abs=0.3)
    assert fit(plain.made_up(), "y ~ z2", endogenous="z2", absorb="state", weights="x").bse.all()
