"""`fit`, `diagnose`, the report and the command use one list of checks."""

import html
import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import endocf
from endocf.cli import main
from endocf.diagnostics import checks
from endocf.findings import TOPICS, Finding, Topic

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
N = 6000


@cache
def sample():
    """Regressors and outcomes that each violate one assumption."""
    rng, row = np.random.default_rng(0), np.arange(N)
    x, eta, noise, iv, other = rng.normal(size=(5, N))
    e = stats.expon.isf(stats.norm.sf(eta))
    persistent = lfilter([0.7], [1, -0.7], rng.normal(size=(2, N)))
    data = pd.DataFrame({"x": x, "iv": iv, "other": other, "t": row, "unit": row // 6})
    regressors = {
        "z": x + e,
        "coarse": np.round(e),
        "curved": x**2 + e,
        "widening": np.exp(x / 2) * (e - 1),
        "reshaped": np.where(x > 0, e - 1, 1 - e),
        "added": 0.5 * eta + rng.exponential(size=N),
        "serial": np.exp(persistent[0] / 2),
        "scaled": (e - 1) * rng.lognormal(size=N // 6)[row // 6],
        "stock": lfilter([1], [1, -0.7], e),
        "normal": 0.2 * x**2 + eta,
        "instrumented": iv + other + eta,
        "scaled_by_week": (e - 1) * np.exp(np.sin(row % 59)),
    }
    data = data.assign(**regressors, period=row % 6, alternate=row % 6 // 2 * 3 + row % 2)
    return data.assign(
        y=eta + 0.3 * noise,
        bent=data["z"] ** 2 + noise,
        sticky=persistent[1],
        square=data["z"] ** 2,
        invalid=other + noise,
        both=data["added"] ** 2 + 5 * eta + noise,
        odd=row % 2,
        by_group=row % 2 * eta + 0.3 * noise,
        small=row // 20,
        week=row % 59,
        t_mod=row % 499,
    )


PANEL = {"absorb": "unit", "time": "period"}
#: For each code, fits that warn about it: the formula, and the options.
CASES = {
    "coarseness": [("y ~ coarse + x", {}), ("y ~ coarse + x", {"method": "moments"})],
    "mean": [("y ~ curved + x", {})],
    "spread": [("y ~ widening + x", {})],
    "shape": [("y ~ reshaped + x", {})],
    "many_values": [("y ~ z + x", {"first_stage": "discrete"})],
    "functional_form": [("y ~ normal + x", {"first_stage": "flexible"})],
    "group_rho": [("by_group ~ z * odd + x", {})],
    "specification": [("bent ~ z + x", {}), ("bent ~ z + x", {"method": "moments"})],
    "story": [("y ~ added + x", {})],
    "both_stories": [("both ~ added + x", {})],
    "serial_correlation": [("y ~ serial + x", PANEL)],
    "serial_unmeasured": [("y ~ z + x", PANEL | {"time": "alternate"})],
    "lag_not_predetermined": [
        ("sticky ~ serial + x + lag(sticky) + lag(serial, 2)", {"time": "t"}),
        ("sticky ~ z + lag(sticky, 2)", {"time": "t", "method": "ols"}),
        ("sticky ~ z + lag(sticky, 2)", {"time": "t", "method": "moments"}),
    ],
    "carry_over": [("y ~ stock + x", {"time": "t"})],
    "short_panel": [("y ~ z + lag(y)", PANEL), ("y ~ z + lag(y)", PANEL | {"method": "ols"})],
    "unit_spread": [("y ~ scaled + x", PANEL)],
    "effect_spread": [("y ~ scaled_by_week + x", {"absorb": ["unit", "week"]})],
    "short_levels": [("y ~ z + x", {"absorb": ["unit", "t_mod"]})],
    "noisy_effects": [("y ~ z + x", {"absorb": ["unit", "t_mod"]})],
    "smoothing_bias": [("y ~ z + x", {"method": "2scope-np", "n_boot": 10, "seed": 1})],
    "derived_covariate": [("y ~ z + x + square", {}), ("y ~ z + square", {"method": "lewbel"})],
    "overidentification": [
        ("invalid ~ instrumented", {"method": "2sls", "instruments": ["iv", "other"]})
    ],
}


def fit(formula, **options):
    """The first regressor is endogenous."""
    return endocf.fit(formula, sample(), formula.split()[2], **{"n_boot": 0} | options)


@pytest.fixture(scope="module")
def fit_and_diagnose():
    """Several codes have the same case, which is then computed only once."""
    computed = {}

    def fit_and_diagnose(formula, options):
        key = formula, repr(options)
        if key not in computed:
            result = fit(formula, **options)
            computed[key] = result.findings, result.diagnose()
        return computed[key]

    return fit_and_diagnose


def test_each_model_warning_has_a_case():
    of_fit = {code for code, topic in TOPICS.items() if topic.category is endocf.ModelWarning}
    assert set(CASES) == of_fit - {"benchmark"}  # which only bounds() gives


@pytest.mark.parametrize(
    ("code", "formula", "options"), [(code, *case) for code in CASES for case in CASES[code]]
)
def test_a_model_warning_is_a_concern_in_diagnose(fit_and_diagnose, code, formula, options):
    findings, found = fit_and_diagnose(formula, options)
    warned = {finding.code for finding in findings}
    assert code in warned
    assert warned - {"dropped_rows"} <= set(found.findings.query("status == 'concern'")["code"])
    assert "No check rejects" not in found.verdict


def test_a_lagged_outcome_with_serial_errors_is_a_concern_everywhere(tmp_path, capsys):
    rng = np.random.default_rng(0)
    x, eta, shock = rng.normal(size=(3, 3000))
    z, error = x + stats.expon.isf(stats.norm.sf(eta)), lfilter([1], [1, -0.7], shock)
    y = lfilter([1], [1, -0.5], z + x + 0.5 * eta + error)
    data, formula = pd.DataFrame({"y": y, "z": z, "x": x, "t": range(3000)}), "y ~ z + x + lag(y)"
    result = endocf.fit(formula, data, "z", time="t", cov="hac")
    (warning,) = (each.text for each in result.findings if each.code == "lag_not_predetermined")
    assert warning in set(result.diagnose().findings["text"])
    page = result.report(tmp_path / "fit.html", repetitions=2, n_boot=2).read_text("utf-8")
    assert html.escape(warning) in page
    assert "No check" not in page.partition("<h2>Checks")[2].partition("The checks cannot")[0]
    data.to_csv(path := tmp_path / "d.csv", index=False)
    flags = "--endogenous z --time t --cov hac --diagnose --format json"
    assert main(["fit", str(path), formula, *flags.split()]) == 0
    assert "Concerns: lags" in json.loads(capsys.readouterr().out)["diagnostics"]["verdict"]


def test_an_uncorrected_fit_is_not_called_valid():
    found = fit("y ~ z + x", method="ols").diagnose()
    assert found.table.empty
    assert "no check can show that its regressors are exogenous" in " ".join(str(found).split())
    assert "exogenous" in found._repr_html_()


def test_one_entry_adds_a_check_everywhere(monkeypatch, tmp_path):
    def too_large(context):
        yield Finding(
            "huge",
            "The sample is huge.",
            "concern" if context.fitted.design.sample.cells.n > 999 else "ok",
        )

    monkeypatch.setitem(TOPICS, "huge", Topic("Size", endocf.ModelWarning, "The sample is huge"))
    entry = checks.Check(too_large, optional=True)
    checks.CHECKS.append(entry)
    try:
        result = fit("y ~ z + x", cov="analytic")
        assert "huge" in {finding.code for finding in result.findings}
        assert "Concerns: size" in result.diagnose().verdict
        assert "The sample is huge." in result.report(
            tmp_path / "a.html", repetitions=2, n_boot=2
        ).read_text("utf-8")
        unchecked = fit("y ~ z + x", checks=False)
        assert "huge" not in {finding.code for finding in unchecked.findings}
    finally:
        checks.CHECKS.remove(entry)


@pytest.mark.parametrize(
    "options", [{}, {"absorb": "store"}, {"method": "additive", "absorb": "store"}]
)
def test_the_advice_for_a_bunched_logarithm_of_a_price_fits_it(options):
    rng, store = np.random.default_rng(0), np.arange(N) // 100
    price = np.exp(rng.normal(size=N) * rng.lognormal(0, 0.6, 60)[store] / 4).round(3)
    price = np.where(rng.random(N) < 0.5, rng.choice([0.5, 1.49, 1.99], N), price)
    data = pd.DataFrame({"price": price, "store": store, "y": rng.normal(size=N)})
    text = " ".join(endocf.fit("y ~ log(price)", data, "price", n_boot=0, **options).warnings)
    assert "it is bunched" in text
    for unfitting in ("takes only", "too few values", "logarithm", "Transform the", "Try first_"):
        assert unfitting not in text


def test_the_logarithm_is_advised_only_for_a_positive_regressor_that_is_not_one():
    data = sample().head(1200).assign(level=lambda data: data["scaled"] + 200)
    for term, advised in (("level", True), ("log(level)", False), ("scaled", False)):
        found = endocf.fit(f"y ~ {term} + x", data, term, n_boot=0, **PANEL).findings
        (text,) = (each.text for each in found if each.code == "unit_spread")
        assert ("logarithm" in text) == advised
