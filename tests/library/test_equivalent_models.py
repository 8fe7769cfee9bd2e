"""The same model gives the same answer and the same warnings, however it is written.

The methods, families, covariances and options come from the library's own tables, so a new one is
tested here without an edit, or else makes `test_every_argument_of_fit_is_covered` fail.
"""

from contextlib import suppress
from dataclasses import fields
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import endocf
from endocf import InputError
from endocf.arguments.fit_arguments import FitArguments
from endocf.choices import CDFS, COVARIANCES, FAMILIES, FIRST_STAGES, SERIAL_FORM, TIES
from endocf.engine.families import FAMILY_OF
from endocf.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")

UNITS, PERIODS = 50, 8
TERMS = ["z", "m", "z:m", "x", "g", "lag(x)"]
#: The values of the other options, each of which is tried with every method that accepts it.
OPTIONS = {
    "first_stage": FIRST_STAGES[1:],
    "ties": TIES[1:],
    "cdf": CDFS[1:],
    "cluster": [("unit", "month")],
    "absorb": ["unit", ("unit", "month")],
    "weights": ["w"],
    "instruments": [("iv", "iv:m")],
    "heteroscedastic": ["x"],
    "latent": [stats.t(7)],
    "offset": ["log(w)"],
    "bandwidth": [5],
}
NEEDS = {"offset": {"family": "poisson"}, "bandwidth": {"cov": "block"}}


@cache
def sample():
    rng, row = np.random.default_rng(7), np.arange(UNITS * PERIODS)
    eta, x, iv, noise = rng.normal(size=(4, len(row)))
    m = rng.normal(1, 0.5, len(row))
    z = 0.5 * (x + iv) + np.exp(0.2 * x) * stats.expon.isf(stats.norm.sf(eta))
    index = 0.3 * z + 0.2 * z * m - 0.3 * x + 0.4 * eta - 0.5
    data = pd.DataFrame({"z": z, "m": m, "x": x, "iv": iv, "g": rng.choice(["a", "b"], len(row))})
    return data.assign(
        continuous=index + noise,
        binary=1 * (index + noise > 0),
        counts=rng.poisson(np.exp(0.5 * index + 1)),
        w=rng.uniform(1, 3, len(row)),
        unit=row // PERIODS,
        month=row % PERIODS,
        week=row,
    )


class Model:
    """One way to write a model. `z_unit` is the size of a unit of z, relative to the original."""

    def __init__(self, options):
        self.data, self.terms, self.z_unit = sample(), TERMS, 1.0
        serial = options.get("cov") in SERIAL_FORM.values()
        design = {"time": "week"} if serial else {"time": "month", "unit": "unit"}
        # The bootstrap draws clusters by their labels, so its draws are the same in every version.
        if not serial and options.get("cov") != "classical":
            design["cluster"] = "unit"
        method = METHODS.get(options["method"]) if isinstance(options["method"], str) else None
        if method and method.instrumental:  # z:m needs an instrument of its own
            design["instruments"] = OPTIONS["instruments"][0]
        self.options = design | options
        if self.options.pop("long_panel", False):
            as_long_panel(self)

    def fit(self, **more):
        family = FAMILY_OF[self.options.get("family", FAMILIES[0])]
        outcome = "continuous" if family.linear else "binary" if family.binary else "counts"
        usual = {"n_boot": 8, "seed": 1, "threads": 1, "progress": False}
        formula = f"{outcome} ~ {' + '.join(self.terms)}"
        return endocf.fit(formula, self.data, "z", **usual | self.options | more)


def in_other_units(model):
    """Shift and rescale the moderator and a covariate, and rescale the regressor."""
    data = model.data
    model.data = data.assign(m=10 * data["m"] - 25, x=data["x"] / 50 + 3, z=data["z"] / 4)
    model.z_unit = 4.0


def in_another_order(model):
    model.data = model.data.sample(frac=1, random_state=0)
    model.terms = [":".join(term.split(":")[::-1]) for term in model.terms[::-1]]


def with_dates_as_text(model):
    """Last trading days of months, or weeks with a holiday."""
    months = pd.date_range("2019-09", periods=PERIODS, freq="BME").strftime("%d %b %Y")
    weeks = pd.Series(pd.date_range("2015-01-02", periods=UNITS * PERIODS, freq="7D"))
    weeks[[51, 66]] -= pd.Timedelta(days=1)
    codes = model.data["month"]
    model.data = model.data.assign(month=months[codes], week=weeks.dt.strftime("%m/%d/%y"))
    if "month" in model.options.get("cluster", ()) or "month" in model.options.get("absorb", ()):
        model.data["month"] = pd.to_datetime(model.data["month"])


def with_the_lag_as_a_column(model):
    x = model.data["x"]
    earlier = x.groupby(model.data["unit"]).shift() if "unit" in model.options else x.shift()
    model.data = model.data.assign(earlier=earlier)
    model.terms = [term.replace("lag(x)", "earlier") for term in model.terms]


REWRITES = with_the_lag_as_a_column, with_dates_as_text, in_other_units, in_another_order


def codes(findings):
    """`time` has no effect once the lag is a column, and the fit rightly says so."""
    return sorted(set(findings) - {"ignored_option"})


def analyses(result, z_unit, robustness):
    """Everything that a user reads about the effect of z, in the original units."""
    effect = result.marginal_effects("z").iloc[0]
    found = {"effect": effect["estimate"] / z_unit, "std_error": effect["std_error"] / z_unit}
    found["codes"] = codes(finding.code for finding in result.findings)
    checks = result.diagnose()
    found["concerns"] = codes(checks.findings.query("status == 'concern'")["code"])
    assert set(found["codes"]) - {"dropped_rows"} <= set(found["concerns"])
    if result.method != "ols":
        found["F"] = result.first_stage["z"].strength
        assert checks.table.loc["z", "strength"] == pytest.approx(found["F"], nan_ok=True)
        found["diagnosed"] = checks.table.loc["z", "estimate"] / z_unit
    with suppress(InputError):
        omitted = result.omitted_variable(benchmark="g")
        found["omitted"] = omitted.estimate / z_unit
        found["omitted_std_error"] = omitted.std_error / z_unit
        found["robustness_value"] = omitted.robustness_value
        found["benchmark"] = omitted.benchmarks["estimate"].item() / z_unit
    with suppress(InputError):
        bounds = result.bounds()
        found["bounds_width"] = (bounds.conf_high - bounds.conf_low) / z_unit
        assert bounds.estimate == pytest.approx(effect["estimate"])
        assert bounds.uncorrected / z_unit == pytest.approx(
            found.get("omitted", bounds.uncorrected / z_unit)
        )
    if robustness:
        with suppress(InputError):
            icon = result.checklist().table.query("item == 'icon'")["value"]
            found |= {"icon": icon.item()} if len(icon) else {}
        with suppress(InputError):
            variants = result.robustness(n_boot=2).table.dropna(subset="estimate")
            found |= dict(zip(variants["variant"], variants["estimate"] / z_unit, strict=True))
    return found


def assert_same(found, expected, rel):
    assert found.keys() == expected.keys()
    different = {
        key: (found[key], value)
        for key, value in expected.items()
        if found[key]
        != (value if isinstance(value, list) else pytest.approx(value, rel(key), 1e-7, True))
    }
    assert not different


def accepted(options):
    try:
        return bool(Model(options).fit(n_boot=0, checks=False))
    except InputError:
        return False


def compare_rewrites(options, rewrites, *, robustness=False):
    """Apply the rewrites together. If that fails, the note names those that fail alone."""

    def rewritten(chosen):
        model = Model(options)
        for rewrite in chosen:
            rewrite(model)
        return analyses(model.fit(), model.z_unit, robustness)

    def tolerance(key):
        if "absorb" in options and options["method"] == "npcf":
            return 5e-3  # its deconvolution stops at a tolerance
        # npCF's analytic covariance takes finite differences along the covariates in their order.
        return (
            0.02
            if key in ("std_error", "bounds_width", "icon") and options["method"] == "npcf"
            else 1e-4
        )

    expected = rewritten([])
    try:
        assert_same(rewritten(rewrites), expected, tolerance)
    except AssertionError as error:
        error.add_note(f"The options: {options}")
        for rewrite in rewrites:
            try:
                assert_same(rewritten([rewrite]), expected, tolerance)
            except AssertionError:
                error.add_note(f"{rewrite.__name__} changes the result.")
        raise


@pytest.mark.parametrize(("method", "family"), [*product(METHODS, FAMILIES)])
def test_each_method_family_and_covariance(method, family):
    cases = [{"method": method, "family": family, "cov": cov} for cov in COVARIANCES]
    cases = [*filter(accepted, cases)]
    assert cases or "family" not in METHODS[method].options
    for number, options in enumerate(cases):
        compare_rewrites(options, REWRITES, robustness=number == 0 and family == FAMILIES[0])


@pytest.mark.parametrize("method", METHODS)
def test_each_further_option(method):
    tried = set()
    for option, values in OPTIONS.items():
        for value in values:
            options = {"method": method, option: value} | NEEDS.get(option, {})
            if option not in METHODS[method].ignored and accepted(options):
                compare_rewrites(options, REWRITES)
                tried.add(option)
    assert set(METHODS[method].options) - {"family"} <= tried


@pytest.mark.parametrize(("family", "cov"), [*product(FAMILIES, ["bootstrap", "block"])])
def test_a_function_as_the_method(family, cov):
    def control(z, x):
        residual = z - x @ np.linalg.lstsq(x, z)[0]
        return np.tanh(residual / residual.std())

    compare_rewrites({"method": control, "family": family, "cov": cov}, REWRITES)


def as_long_panel(model):
    """Ten units in forty weeks, which is long enough for every covariance."""
    row = model.data.index
    model.data = model.data.assign(unit=row // 40, week=row % 40)
    model.options |= {"time": "week", "unit": "unit"}


@pytest.mark.parametrize("method", METHODS)
def test_each_covariance_in_a_long_panel(method):
    ways = [*({"cov": cov} for cov in COVARIANCES), {"cluster": ("unit", "week")}]
    cases = [
        {"method": method, "absorb": absorb, "long_panel": True} | way
        for absorb, way in product([None, "unit", ("unit", "week")], ways)
    ]
    cases = [*filter(accepted, cases)]
    assert any(case.get("cov") == "block" for case in cases)
    for options in cases:
        compare_rewrites(options, (with_the_lag_as_a_column, in_other_units, in_another_order))


#: Terms that mix z with its lag, and the same model with the lag as a term of its own.
MIXED_LAGS = [
    ("z + diff(z)", "z + lag(z)"),
    ("z + diff(z, 2)", "z + lag(z, 2)"),
    ("z + I(lag(z) - z)", "z + lag(z)"),
    ("z + I(z - (lag(z) + lag(z, 2))/2)", "z + I((lag(z) + lag(z, 2))/2)"),
    ("z + diff(z) + diff(diff(z))", "z + lag(z) + lag(z, 2)"),
    ("z + center(diff(z))", "z + lag(z)"),
    ("z + I(z.groupby(unit).diff())", "z + lag(z)"),
    ("log(z + 9) + diff(log(z + 9))", "log(z + 9) + lag(log(z + 9))"),
    ("log(z + 9) + log((z + 9)/lag(z + 9))", "log(z + 9) + lag(log(z + 9))"),
    ("diff(z) + lag(z)", "z + lag(z)"),
    ("I(lag(z) - z) + lag(z)", "z + lag(z)"),
    ("z*m + diff(z)*m", "z*m + lag(z)*m"),
    ("z*g + diff(z)*g", "z*g + lag(z)*g"),
    ("g:z + g:diff(z)", "g:z + g:lag(z)"),
]


def current_effect(result, data):
    """What a user reads about a model with a lag of z, whose marginal effect is not defined."""
    found = {"fitted": result.fittedvalues.to_numpy(), "predicted": result.predict(data).to_numpy()}
    found["codes"] = codes(finding.code for finding in result.findings)
    found["moderator"] = result.marginal_effects("m")[["estimate", "std_error"]].to_numpy()
    rho = result.params.index.str.startswith("rho[")
    found["rho"] = np.array([result.params[rho], result.bse[rho]])
    checks = result.diagnose()
    found["concerns"] = codes(checks.findings.query("status == 'concern'")["code"])
    found["checks"] = checks.table.select_dtypes("number").to_numpy(float)
    with suppress(InputError):
        omitted = result.omitted_variable(benchmark="x")
        found["omitted"] = np.array([omitted.estimate, omitted.std_error])
        found["benchmark"] = omitted.benchmarks["estimate"].item()
    with suppress(InputError):
        bounds = result.bounds(benchmark="x")
        found["bounds"] = np.array([bounds.estimate, bounds.conf_low, bounds.conf_high])
    return found


def compare_lags(options, mixed, plain):
    found = []
    for terms in (mixed, plain):
        model = Model(options)
        model.terms = [terms, "m", "x", "g"]
        found.append(current_effect(model.fit(), model.data))
    assert_same(*found, lambda key: 1e-5)


@pytest.mark.parametrize(("mixed", "plain"), MIXED_LAGS)
@pytest.mark.parametrize(
    "options",
    [
        {"method": "2scope"},
        {"method": "additive", "absorb": "unit"},
        {"method": "npcf", "family": "probit"},
    ],
    ids=lambda options: options["method"],
)
def test_each_term_that_mixes_the_regressor_with_its_lag(options, mixed, plain):
    compare_lags(options, mixed, plain)


@pytest.mark.parametrize("method", METHODS)
def test_a_difference_is_a_lag_under_each_option(method):
    cases = [{"family": family} for family in FAMILIES] + [{"cov": cov} for cov in COVARIANCES]
    for option in ("first_stage", "absorb", "weights", "instruments", "offset"):
        cases += [{option: value} | NEEDS.get(option, {}) for value in OPTIONS[option]]
    for options in filter(accepted, [{"method": method} | case for case in cases]):
        compare_lags(options, *MIXED_LAGS[0])


def test_every_argument_of_fit_is_covered():
    in_every_case = {"formula", "endogenous", "method", "family", "cov", "time", "unit"}
    change_no_estimate = {"n_boot", "seed", "checks", "threads", "progress"}
    assert {field.name for field in fields(FitArguments)} == {
        *OPTIONS,
        *in_every_case,
        *change_no_estimate,
    }


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("more", [{}, {"absorb": "unit"}], ids=["pooled", "absorbed"])
def test_repeating_each_row_within_its_cluster_adds_no_information(method, more):
    """The results are only nearly the same, because the ranks shift a little."""
    options = {"method": method} | more
    if "ties" not in METHODS[method].ignored and accepted(options | {"ties": "average"}):
        options["ties"] = "average"
    if not accepted(options):
        assert "absorb" not in METHODS[method].options
        return
    model = Model(options)
    with_the_lag_as_a_column(model)
    del model.options["time"], model.options["unit"]
    once = analyses(model.fit(), 1, robustness=False)
    model.data = pd.concat([model.data] * 5)
    repeated = analyses(model.fit(), 1, robustness=False)
    assert repeated["effect"] == pytest.approx(once["effect"], abs=0.5 * once["std_error"])
    for key in {"std_error", "omitted", "omitted_std_error", "robustness_value"} & set(once):
        assert repeated[key] == pytest.approx(once[key], rel=0.25), key
    if "F" in once:  # it would be five times as large if it ignored the clusters
        assert 0.5 < repeated["F"] / once["F"] < 2
    # The shift of the ranks can move an F that is close to its threshold of 11 across it.
    close = all(10 < each.get("F", 0) < 12 for each in (once, repeated))
    assert {*repeated["codes"]} ^ {*once["codes"]} <= ({"weak_identification"} if close else set())


ABSORBING = [name for name, method in METHODS.items() if "absorb" in method.options]


@pytest.mark.parametrize("method", [name for name in ABSORBING if not METHODS[name].normal_scores])
def test_dummies_are_the_same_as_absorbed_effects(method):
    """npCF is left out, because with `absorb` it uses expected scores and not ranks."""
    absorbed, dummies = (Model({"method": method, "cov": "analytic"}) for _ in range(2))
    absorbed.options["absorb"], dummies.terms = "unit", [*TERMS, "C(unit)"]
    expected, found = (analyses(model.fit(), 1, robustness=False) for model in (absorbed, dummies))
    found["codes"].remove("no_standard_error")  # of the dummies, which are nested in the clusters
    found["concerns"].remove("no_standard_error")
    # As in Stata, the small-sample factor counts dummies, but not effects within the clusters.
    small_sample_factor = ("std_error", "omitted_std_error", "bounds_width", "F")
    assert_same(found, expected, lambda key: 0.2 if key in small_sample_factor else 1e-5)
