"""The variants of a fit, and the page that reports them."""

import re
from html import unescape

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plain import made_up_outcomes
from scipy import stats

import endocf
from endocf.cli import main
from endocf.methods import METHODS
from endocf.sensitivity.robustness import Robustness

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def fit(frame, formula="y ~ z + x + d", **options):
    return endocf.fit(formula, frame, **{"endogenous": "z", "n_boot": 20, "seed": 1} | options)


def test_each_row_is_the_fit_that_a_user_would_get():
    frame = made_up_outcomes("gaussian").round({"z": 1, "x": 1})
    found = fit(frame, cluster="state").robustness(n_boot=20)
    calls = {
        "npCF": {},
        "OLS": {"method": "ols"},
        "flexible": {"first_stage": "flexible", "cov": "analytic"},
        "discrete": {"first_stage": "discrete", "cov": "analytic"},
        "average": {"ties": "average", "cov": "analytic"},
        "skewness 0.5": {"latent": stats.pearson3(0.5), "cov": "analytic"},
        "skewness -0.5": {"latent": stats.pearson3(-0.5), "cov": "analytic"},
        "t(5)": {"latent": stats.t(5), "cov": "analytic"},
    }
    calls = {method.label: {"method": name} for name, method in METHODS.items()} | calls
    calls["Additive"]["cov"] = calls["Moments"]["cov"] = "analytic"
    rows = found.table.set_index("variant")
    assert sorted(rows.index) == sorted(calls)
    assert "needs an instrument" in rows["reason"]["2SLS"]
    for name, row in rows.drop("2SLS").iterrows():
        expected = fit(frame, cluster="state", **calls[name])
        assert_allclose(row[1:5].astype(float), expected.tidy().iloc[1, [1, 2, 5, 6]].astype(float))
        # A row shows the concerns about the estimate, and not those about its standard error.
        concerns = [each.text for each in expected.findings if each.code != "few_clusters"]
        assert (row["warnings"], row["reason"]) == (" ".join(concerns), "")
    assert "2SLS needs an instrument" in str(found)
    assert len(found.plot().axes[0].get_yticks()) == len(rows) - 1


@pytest.mark.parametrize(
    ("options", "refused", "reason"),
    [
        ({"absorb": "state"}, "JAMS", "does not support absorb="),
        ({"weights": "w"}, "2sCOPE-np", "does not support weights="),
        ({"cluster": ["state", "k"]}, "GP", "Two-way clusters"),
        ({"method": "2sls", "instruments": "I(x**3)"}, "JAMS", "does not support instruments="),
        ({"method": "gp", "cdf": "kernel", "n_boot": 0}, "average", "uses no ranks"),
        ({"first_stage": "discrete"}, "average", "uses no ranks"),
    ],
)
def test_what_does_not_apply_is_listed_with_its_reason(options, refused, reason):
    rows = fit(made_up_outcomes("gaussian"), **options).robustness(n_boot=4).table
    assert reason in rows.set_index("variant")["reason"][refused]
    assert (rows["std_error"].isna() == (rows["reason"] != "")).all()
    assert rows["estimate"].notna().sum() > 4


def test_a_binary_outcome_is_compared_by_its_average_effect():
    frame = made_up_outcomes("probit")
    rows = fit(frame, family="probit").robustness(n_boot=20).table.set_index("variant")
    for name, method in (("npCF probit", "npcf"), ("GP", "gp")):
        expected = fit(frame, family="probit", method=method).marginal_effects("z")
        assert_allclose(
            rows.loc[name][1:3].astype(float), expected.iloc[0, 1:3].astype(float), 1e-6
        )


@pytest.mark.parametrize(
    ("others", "words"),
    [
        (
            [0.4, 0.6],
            "2 move it in the same direction. In 2 of those",
        ),
        (
            [0.4, 0.9],
            "2 move it in the same direction. In 1 of those",
        ),
        ([0.4, 1.1], "1 move it in the same direction"),
        ([np.nan, np.nan], "No variant applies"),
    ],
)
def test_the_verdict_follows_the_estimates(data, others, words):
    table = fit(data, "y ~ z + x").robustness(n_boot=2).table[:4]
    table = table.assign(estimate=[0.5, 1, *others]).eval("correction = estimate - 1")
    assert words in Robustness(table, "z", "coefficient").verdict


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {"latent": stats.t(7), "endogenous": ["<b>$z$", "o"]}),
        ("gaussian", {"method": "lewbel"}),
        ("logit", {"n_boot": 0, "weights": "w"}),
    ],
)
def test_the_report_stands_alone_keeps_names_as_text_and_repeats_the_fit(tmp_path, family, options):
    frame = made_up_outcomes(family).rename(columns={"z": "<b>$z$"})
    frame["g"] = frame["g"].replace("c", "<script>&")
    options = {"endogenous": "<b>$z$", "seed": None, "family": family} | options
    result = fit(frame, "y ~ `<b>$z$` + x + o + g", **options)
    page = result.report(tmp_path / "fit.html", repetitions=2, n_boot=4).read_text("utf-8")
    assert not re.search("<b>|<script|https?:", page)
    assert all(link == "data:" for link in re.findall(r'(?:src|href)="(.{5})', page))
    parts = ["Results", "Methods", "Details", "Estimates", "Checks", "Robustness", "To repeat it"]
    places = [unescape(page).index(f"{part}</h") for part in parts]
    assert places == sorted(places)
    assert ("follows Cinelli and Hazlett" in page) == (family == "gaussian")
    assert f">{result.params['x']:.1f}"[:-1] in page
    call = unescape(re.search("<pre>(.*)</pre>", page, re.S)[1])
    again = eval(call, {"endocf": endocf, "data": frame, "scipy": __import__("scipy")})
    assert again.tidy().equals(result.tidy())
    assert [path.name for path in tmp_path.iterdir()] == ["fit.html"]


def test_the_command_writes_it_and_a_bad_path_costs_nothing(tmp_path, data, capsys):
    data.to_csv(source := tmp_path / "d.csv")
    call = ["fit", str(source), "y ~ z + x", "--endogenous", "z", "--n-boot", "9", "--report"]
    assert main([*call, str(tmp_path / "fit.html")]) == 0
    assert "Breitung" in (tmp_path / "fit.html").read_text("utf-8")
    for more, message in (
        ([str(source)], "ends in .html"),
        ([str(tmp_path / "no/fit.html")], "no folder"),
        ([str(tmp_path / "ols.html"), "--method", "ols"], "does not support --report"),
    ):
        assert main([*call, *more]) == 1
        assert message in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["d.csv", "fit.html"]
