"""`endocf.simulate`, beside a plain loop over `fit`."""

from functools import partial
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info, threadpool_limits

import endocf
from endocf import EndocfWarning, InputError
from endocf.designs import TRUTH, dgp1, dgp2
from endocf.formula.shared_designs import Template
from endocf.inference.threads import serial_blas
from endocf.methods import METHODS


def simulate(draw=dgp1, formula="y ~ x + z", **given):
    options = {"truth": {"z": 1}, "repetitions": 12, "seed": 4, "n_boot": 9} | given
    return endocf.simulate(formula, draw, "z", **options)


def varied(rng):
    """Samples that differ in ways that the fast evaluation of a formula must notice."""
    data = dgp1(rng, n=120, delta=1).assign(k=rng.integers(9, size=120), g=np.arange(120) // 2)
    match rng.integers(7):
        case 0:
            data.loc[3, "x"] = np.nan
        case 1:
            data["k"] = data["x"] * 2
        case 2:
            return {name: column.to_numpy() for name, column in data.items()}
        case 3:
            return data[["g", "k", "z", "x", "y"]].assign(text="a")
        case 4:
            data["k"] = data["k"].astype("category")
        case 5:
            data.loc[3, "y"] = np.inf
    return data


@pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x + z + k", {}), ("y ~ z * x + I(k**2)", {}), ("y ~ z + x", {"cluster": "g"})],
)
def test_each_fit_is_that_of_a_loop_over_fit(formula, options):
    methods = [name for name in METHODS if name not in ("2sls", "2scope-np")]
    found = simulate(varied, formula, methods=methods, repetitions=30, **options).estimates
    for row in found.itertuples():
        data = varied(rng := np.random.default_rng([4, row.repetition]))
        given = {"method": row.method, "n_boot": 9, "seed": int(rng.integers(2**63))} | options
        try:
            result = endocf.fit(formula, data, "z", **given)
        except InputError as exception:
            expected = [np.nan] * 4, "", str(exception)
        else:
            codes = " ".join(dict.fromkeys(finding.code for finding in result.findings))
            expected = [result.params["z"], result.bse["z"], *result.conf_int().loc["z"]], codes, ""
            if row.method != "ols":
                assert row.exogeneity_p == pytest.approx(result.exogeneity_test().pvalue)
        assert_allclose([row.estimate, row.std_error, row.conf_low, row.conf_high], expected[0])
        assert (row.warnings, row.failure) == expected[1:]
    assert 0 < (found["failure"] != "").mean() < 0.5


@pytest.mark.parametrize(
    ("formula", "used"),
    [("y ~ x + z", True), ("y ~ 0 + z", True), ("y ~ x * z", False), ("exp(y) ~ z", False)],
)
def test_only_a_sum_of_columns_has_a_template(formula, used):
    first, second = (dgp1(np.random.default_rng(seed)) for seed in (0, 1))
    designs = [endocf.fit(formula, data, method="ols")._design for data in (first, second)]
    template = Template.of(designs[0])
    assert bool(template) == used
    if used:
        filled = template.fill(template.variables.read(second))
        assert_allclose(filled.sample.cells.values, designs[1].sample.cells.values)


def test_the_table_has_the_textbooks_statistics():
    found = simulate({"one": dgp1, "two": dgp2}, truth=TRUTH, repetitions=30)
    assert len(found.table) == 2 * 2 * 3
    row = found.table.set_index(["design", "method", "term"]).loc["two", "npcf", "x"]
    runs = found.estimates.query("design == 'two' and method == 'npcf' and term == 'x'")
    error, covered = runs["estimate"] + 1, (runs["conf_low"] < -1) & (runs["conf_high"] > -1)
    expected = {
        **{"repetitions": 30, "failed": 0, "bias": error.mean(), "std": error.std()},
        **{"rmse": np.sqrt((error**2).mean()), "coverage": covered.mean()},
        "warned": (runs["warnings"] != "").mean(),
        "power": (power := (runs["exogeneity_p"] < 0.05).mean()),
        "power_se": np.sqrt(power * (1 - power) / 30),
        "bias_se": error.std(ddof=0) / np.sqrt(30),
    }
    assert row[[*expected]].to_dict() == pytest.approx(expected)
    assert found.table.query("method == 'ols'")["power"].isna().all()
    assert len(found.plot().axes) == 3


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_no_number_depends_on_the_jobs(backend):
    def control(z, x):
        return np.tanh(z)

    methods = {
        "npCF": "npcf",
        "mine": {"method": control},
        "other": lambda d: smf.ols("y ~ z", d).fit(),
    }
    with joblib.parallel_config(backend):
        parallel = simulate(partial(dgp1, n=80), methods=methods, jobs=2)
    assert_frame_equal(parallel.estimates, simulate(partial(dgp1, n=80), methods=methods).estimates)


def test_more_repetitions_designs_and_methods_leave_the_earlier_results():
    few = simulate(methods=["npcf"], repetitions=5).estimates
    more = simulate({"a": dgp2, "dgp1": dgp1}, methods=["additive", "gp", "npcf"]).estimates
    more = more.query("design == 'dgp1' and method == 'npcf' and repetition < 5")
    assert_frame_equal(few, more.reset_index(drop=True))
    fresh = simulate(seed=None, repetitions=2)
    assert_frame_equal(fresh.estimates, simulate(seed=fresh.seed, repetitions=2).estimates)


def test_a_function_of_the_data_sees_the_same_samples_and_cannot_change_them():
    def spoiling(data):
        result = smf.ols("y ~ x + z", data.copy()).fit()
        data["y"] *= 2
        return result

    methods = {
        "statsmodels": spoiling,
        "ours": lambda data: endocf.fit("y ~ x + z", data, method="ols"),
        "plain": lambda data: SimpleNamespace(params={"z": 1.5}, bse={"z": 0.3}),
        "ols": "ols",
    }
    found = simulate(methods=methods).estimates.set_index("method")
    numbers = found[["estimate", "std_error", "conf_low", "conf_high"]]
    for label in ("statsmodels", "ours"):
        assert_allclose(numbers.loc[label], numbers.loc["ols"])
    assert_allclose(numbers.loc["plain", "conf_low"], 1.5 - 0.3 * 1.959964)
    assert found.loc["statsmodels", "warned"].isna().all()


def test_failed_fits_are_counted_and_explained():
    def fragile(data):
        if data["x"][0] > 0.7:
            raise ZeroDivisionError("too large")
        return smf.ols("y ~ x + z", data).fit()

    failed = sum(dgp1(np.random.default_rng([4, r]))["x"][0] > 0.7 for r in range(12))
    methods = {"ols": "ols", "fragile": fragile, "never": lambda data: 1 / 0}
    with pytest.warns(EndocfWarning) as caught:
        found = simulate(methods=methods)
    assert f"{failed} of 12 fits by fragile failed" in str(caught[0].message)
    assert found.table["failed"].tolist() == [0, failed, 12]
    assert found.table["repetitions"].tolist() == [12] * 3
    assert found.table["bias"].isna().tolist() == [False, False, True]
    assert "ZeroDivisionError: too large" in " ".join(str(found).split())
    assert len(found.plot().axes) == 1


def test_true_values_may_differ_by_design_and_ols_has_no_control_function():
    designs = {"a": partial(dgp1, rho=0.2), "b": partial(dgp1, rho=0.9)}
    truth = {"a": {"z": 1, "rho[z]": 0.2}, "b": {"z": 1, "rho[z]": 0.9}}
    table = simulate(designs, truth=truth, repetitions=40, n_boot=0).table
    rows = table[table["term"] == "rho[z]"]
    assert rows["method"].tolist() == ["npcf"] * 2
    assert (rows["bias"].abs() < 0.15).all()
    assert rows["coverage"].isna().all()


def test_names_stay_text_in_the_summary():
    found = simulate({"a&b_%": dgp1}, methods={"<i>$x^$": "ols"}, repetitions=2)
    assert r"a\&b\_\%" in found.summary().as_latex()
    assert "<i>" not in found._repr_html_()
    assert found.plot()._repr_png_()


def test_a_design_that_ignores_its_generator_gets_a_warning():
    with pytest.warns(EndocfWarning, match="does not use the generator"):
        simulate(lambda rng: dgp1(np.random.default_rng(0)), repetitions=2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"formula": "y ~ z + typo"}, "No method gives an estimate.*typo"),
        ({"truth": {"Z": 1}}, "no term 'Z'. It has 'Intercept', 'x', 'z'"),
        ({"truth": {"z": "1"}}, "finite number"),
        ({"truth": {}}, "at least one term"),
        ({"truth": {"other": {"z": 1}}}, "exactly these designs: 'dgp1'"),
        ({"truth": {"rho[z]": 1}}, "'ols' estimates none"),
        ({"draw": pd.DataFrame()}, "draw must be a function"),
        ({"draw": lambda: None}, "draw must be a function"),
        ({"draw": lambda rng: None}, "must return a data frame"),
        ({"draw": lambda rng: 1 / 0}, "failed in repetition 0: ZeroDivisionError"),
        ({"draw": partial(dgp2, alpha=0.9)}, "below 1"),
        ({"methods": None}, "methods must be a name, a list of names or a dict"),
        ({"methods": 3}, "methods must be a name, a list of names or a dict"),
        ({"methods": {"mine": {1: 2}}}, "must have names"),
        ({"methods": []}, "at least one method"),
        ({"methods": ["ols", "ols"]}, "none twice"),
        ({"methods": ["npfc"]}, "method must be one of"),
        ({"methods": [len]}, "give a dict with labels"),
        ({"methods": {"mine": lambda z, x: z}}, "For a control function"),
        ({"methods": {"mine": lambda data: 1.0}}, "object with params and bse"),
        ({"methods": {"m": lambda d: SimpleNamespace(params=[1], bse=[1])}}, "names of the terms"),
        ({"methods": {"mine": {"seed": 1}}}, "takes no seed"),
        ({"method": "ols"}, "takes methods="),
        ({"first_stage": "flexible"}, "The method 'ols'.*first_stage"),
        ({"nboot": 3}, "nboot= is not an option"),
        ({"repetitions": 0}, "repetitions must be"),
        ({"jobs": 0}, "jobs must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_a_mistake_gets_a_clear_error(given, message):
    with pytest.raises(InputError, match=message):
        simulate(**given)


def line(rng):
    x, e = rng.normal(size=(2, 60))
    return pd.DataFrame({"x": x, "y": 5 + x + e})


def ols_of_line(data):
    return sm.OLS(data["y"], data[["x"]].assign(Intercept=1.0)).fit()


def simulate_line(method, repetitions=20):
    truth = {"x": 1, "Intercept": 5}
    return endocf.simulate(
        "y ~ x", line, "x", truth=truth, methods={"mine": method}, repetitions=repetitions, seed=1
    )


def test_a_fit_without_a_standard_error_counts_as_failed_and_not_in_the_coverage():
    def mine(data):
        result = ols_of_line(data)
        if data["x"][0] > 0.3:
            return SimpleNamespace(params=result.params, bse=result.bse * np.nan)
        return SimpleNamespace(params=result.params, bse=result.bse)

    fits = [mine(line(np.random.default_rng([1, r]))) for r in range(100)]
    errors = np.array([each.params["x"] - 1 for each in fits])
    t = errors / [each.bse["x"] for each in fits]
    missing, coverage = np.isnan(t).sum(), np.mean(np.abs(t[~np.isnan(t)]) < 1.96)
    message = f"{missing} of 100 fits by mine have an estimate but no interval"
    with pytest.warns(EndocfWarning, match=message):
        found = simulate_line(mine, repetitions=100)
    row = found.table.iloc[0]
    assert row["failed"] == row["no_interval"] == missing
    assert row["coverage"] == pytest.approx(coverage)
    assert row["coverage_se"] == pytest.approx(np.sqrt(coverage * (1 - coverage) / (100 - missing)))
    assert row["bias"] == pytest.approx(errors.mean())
    assert message in " ".join(str(found).split())


def test_a_method_that_never_has_a_standard_error_has_not_failed():
    found = simulate(methods={"with": "npcf", "without": {"n_boot": 0}})
    assert found.table["failed"].tolist() == [0, 0]
    assert found.table["coverage"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    "rearrange",
    [
        lambda table: table.iloc[::-1],
        lambda table: table.iloc[::-1].T,
        lambda table: table.reindex(["other", "Intercept", "x"]),
        lambda table: {term: tuple(table.loc[term]) for term in ("Intercept", "x")},
        lambda table: table.to_numpy(),
        lambda table: table.reset_index(drop=True),
    ],
    ids=["reversed", "transposed", "another row", "dict", "array", "no labels"],
)
def test_intervals_are_matched_with_their_terms(rearrange):
    def mine(data):
        result = ols_of_line(data)
        intervals = rearrange(result.conf_int())
        return SimpleNamespace(
            params=result.params, bse=result.bse.to_numpy(), conf_int=lambda: intervals
        )

    assert_frame_equal(simulate_line(mine).estimates, simulate_line(ols_of_line).estimates)


def test_an_interval_needs_two_ends():
    result = SimpleNamespace(params={"z": 1}, bse={"z": 1}, conf_int=lambda: [[0, 1, 2]])
    with pytest.raises(InputError, match="a lower and an upper end"):
        simulate(methods={"mine": lambda data: result})


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_gets_its_threads_back_when_the_last_of_two_overlapping_blocks_ends():
    with threadpool_limits(2, "blas"):
        first, second = serial_blas(), serial_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        in_second = blas_threads()
        second.__exit__(None, None, None)
        assert 1 in in_second
        assert blas_threads() == {2}
