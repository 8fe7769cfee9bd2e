"""The report: its comparison, its rule, and its files for Word and for the web."""

import re
import sys
from dataclasses import fields
from functools import cache
from html import unescape
from unittest.mock import patch

import docx
import numpy as np
import pandas as pd
import pytest
from docx.table import Table as WordTable
from matplotlib.figure import Figure
from scipy.special import log_ndtr

import endocf
from endocf import InputError
from endocf.arguments.fit_arguments import FitArguments
from endocf.cli import main
from endocf.display import word
from endocf.display.figures import as_bytes
from endocf.display.table import rounded
from endocf.results.report import content
from endocf.results.report.results_paragraph import results_paragraph
from endocf.sensitivity.fixed_comparison import (
    Agreement,
    ComparedFit,
    FixedComparison,
    fixed_comparison,
)

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def make(n=600, rho=0.5):
    rng, row = np.random.default_rng(1), np.arange(n)
    x, eta, noise, m = rng.normal(size=(4, n))
    z = 0.5 * x - log_ndtr(-eta)
    columns = {"y": x + z + rho * eta + noise, "z": z, "x": x, "m": m, "price": np.exp(z)}
    return pd.DataFrame(columns | {"unit": row // 30, "week": row % 30, "w": np.exp(0.3 * m)})


def fit(data, formula="y ~ z + x", endogenous="z", **options):
    return endocf.fit(formula, data, endogenous, **{"seed": 1, "n_boot": 19} | options)


def comparison(result):
    return fixed_comparison(result._fitted, 0, 9)


def word_texts(path):
    """The text of each paragraph and table cell, in their order."""
    texts = []
    for part in docx.Document(path).iter_inner_content():
        if isinstance(part, WordTable):
            texts += [cell.text for row in part.rows for cell in row.cells]
        else:
            texts.append(part.text)
    return texts


@cache
def blank_picture():
    return as_bytes(Figure(), "png")


def main_part(result, folder, **options):
    # Only the details have pictures, and drawing them takes most of the time.
    with patch.object(word, "as_bytes", return_value=blank_picture()):
        path = result.report(folder / "a.docx", **{"n_boot": 4, "repetitions": 2} | options)
    texts = word_texts(path)
    return "\n".join(texts[: texts.index("Details")])


@pytest.fixture(scope="module")
def plain():
    return fit(make(), cov="analytic")


@pytest.mark.parametrize(
    ("value", "std_error", "text"),
    [
        (-2.55585, 0.1754, "-2.56"),
        (-58.1721, 21.3, "-58"),
        (0.000041234, 0.0000034, "0.0000412"),
        (1234567.8, 4321.0, "1,234,568"),
        (0.12345, 0.0996, "0.12"),
        (-0.0001, 0.5, "0.00"),
        (3.14159e-12, 2.5e-13, "3.14e-12"),
        (0.12345, np.nan, "0.1235"),
        (np.nan, 1.0, ""),
    ],
)
def test_a_number_has_the_digits_of_its_standard_error(value, std_error, text):
    assert rounded(value, std_error) == text


ROUNDED = make().eval("z = (2 * z) // 1 / 2").eval("x = x // 1")
ALL_SIX = [
    "npCF, linear first stage",
    "npCF, linear first stage, average ranks",
    "npCF, flexible first stage",
    "npCF, flexible first stage, average ranks",
    "npCF, discrete first stage",
    "Additive",
]
OPTIONS_OF_SIX = [
    {},
    {"ties": "average"},
    {"first_stage": "flexible"},
    {"first_stage": "flexible", "ties": "average"},
    {"first_stage": "discrete"},
    {"method": "additive"},
]


def test_the_comparison_is_the_same_whichever_estimator_was_fitted():
    results = [fit(ROUNDED, cov="analytic", **options) for options in OPTIONS_OF_SIX]
    for label, result in zip(ALL_SIX, results, strict=True):
        found = comparison(result)
        assert [row.label for row in found.corrections] == ALL_SIX
        assert found.own.label == label
        for row, direct in zip(found.corrections, results, strict=True):
            expected = direct.params["z"], direct.bse["z"], direct.first_stage["z"].strength
            assert (row.estimate, row.std_error, row.strength) == pytest.approx(expected)
            assert row.exogeneity_p == pytest.approx(direct.exogeneity_test(robust=True).pvalue)


@pytest.mark.parametrize(
    ("options", "labels"),
    [
        ({}, ["npCF, linear first stage", "npCF, flexible first stage", "Additive"]),
        ({"absorb": "unit"}, ["npCF", "Additive"]),
        ({"absorb": "unit", "method": "gp"}, ["npCF", "Additive", "GP"]),
        (
            {"formula": "I(y > 1) ~ z + x", "family": "logit"},
            ["npCF logit, linear first stage", "npCF logit, flexible first stage"],
        ),
    ],
)
def test_the_comparison_leaves_out_what_does_not_apply(options, labels):
    assert [row.label for row in comparison(fit(make(), **options)).corrections] == labels


def test_each_of_two_regressors_has_its_own_test_of_exogeneity():
    result = fit(make(3000).eval("w = w ** 3"), "y ~ z + w + x", ["z", "w"], cov="analytic")
    of_z, of_w = (fixed_comparison(result._fitted, which, 9).own for which in (0, 1))
    assert of_z.exogeneity_p < 0.001 < of_w.exogeneity_p


def row(estimate, std_error=0.1, p=0.5, failed=()):
    half = 2 * std_error
    return ComparedFit("npCF", estimate, std_error, estimate - half, estimate + half, 50, p, failed)


WEAK = ("weak_identification",)
CASES = [
    (Agreement.WEAK, [row(1, failed=WEAK), row(5)], "draw no conclusion"),
    (Agreement.WEAK, [row(1, failed=("functional_form",))], "functional form of the covariates"),
    (Agreement.DISAGREE, [row(1), row(1.21)], "range from 1.00 to 1.21"),
    (Agreement.LIKE_OLS, [row(1), row(1.19)], "does not prove exogeneity"),
    (Agreement.LIKE_OLS, [row(1), row(1.3, 0.2)], "We compared 2 corrections"),
    (Agreement.LIKE_OLS, [row(1, p=0.051), row(9, failed=WEAK)], "No other correction"),
    (Agreement.UNLIKE_OLS, [row(1, p=0.049), row(1.1)], "too high.*does not prove"),
    (Agreement.UNLIKE_OLS, [row(2, p=0.01, failed=("mean",))], "too low"),
]


@pytest.mark.parametrize(("outcome", "rows", "words"), CASES)
def test_the_rule_and_its_paragraph(plain, outcome, rows, words):
    found = FixedComparison(comparison(plain).effect, row(1.5, 0.02), rows, rows[0])
    text = results_paragraph(plain._fitted, found, [])
    assert found.case is outcome
    assert re.search(words, text)
    assert "We therefore report" in text


def test_the_paragraph_has_the_numbers_of_the_fit(plain, tmp_path):
    text = main_part(plain, tmp_path, repetitions=0)
    low, high = plain.conf_int().loc["z"]
    icon = plain.checklist().table.set_index("item").loc["icon", "value"]
    assert 0.1 < plain.bse["z"] < 1
    assert f"{plain.params['z']:.2f} (95% interval {low:.2f} to {high:.2f}) after" in text
    assert f"is {plain.first_stage['z'].strength:.1f}, against a threshold of 11" in text
    assert f"by {icon:.1f}. That ratio, known as ICON" in text
    assert "Simulation" not in text


def test_the_paragraph_says_if_the_standard_errors_ignore_a_dependence(tmp_path):
    data = make(1500)
    shocks = 3 * np.random.default_rng(2).normal(size=(2, 30))[:, data["week"]]
    data = data.assign(z=data["z"] + shocks[0], y=data["y"] + shocks[0] + shocks[1])
    text = main_part(fit(data, cluster="unit", time="week"), tmp_path, repetitions=10)
    assert "the standard errors ignore a dependence" in text.splitlines()[2]
    assert "Even without a confounder, the interval of OLS has a coverage of only" in text


def test_icon_is_the_ratio_of_the_standard_errors_in_the_table():
    result = fit(make(), "y ~ z * m + x")
    found, criteria = comparison(result), result.checklist().table.set_index("item")
    ratio = found.own.std_error / found.uncorrected.std_error
    assert ratio == pytest.approx(criteria.loc["icon", "value"])


def test_the_main_part_has_the_slope_of_each_group_and_flags_a_biased_difference(tmp_path):
    data = make(4000, rho=np.arange(4000) % 2).assign(year=np.tile(["early", "late"], 2000))
    result = fit(data, "y ~ z * year + x", cov="analytic")
    text = main_part(result, tmp_path, repetitions=0)
    late = result.marginal_effects("z", at={"year": "late"}).iloc[0]
    cells = text.partition("year = late\n")[2].splitlines()
    assert cells[2] == rounded(late["estimate"], late["std_error"])
    assert "The differences between the npCF estimates are biased" in text


def test_an_elasticity_stays_an_elasticity(tmp_path):
    logged = main_part(fit(make(), "y ~ log(price) * m + x", "price"), tmp_path)
    ready_made = main_part(fit(make(), "y ~ z * m + x"), tmp_path)
    assert logged.replace("log(price)", "z") == ready_made
    assert "The average effect of log(price) is 1." in logged


@pytest.mark.parametrize(
    "options",
    [
        {"absorb": "unit", "time": "week", "cov": "hac", "formula": "y ~ z + lag(z) + x"},
        {"first_stage": "discrete", "weights": "w", "n_boot": 0},
        {"formula": "I(y > 1) ~ z + x", "family": "probit", "cluster": ["unit", "week"]},
        {"method": "2sls", "instruments": "w", "cov": "classical"},
    ],
)
def test_the_main_part_has_its_sections_and_names_no_argument(options, tmp_path):
    text = main_part(fit(make(), **options), tmp_path)
    headings = [
        "Results",
        "Published checklist",
        "Omitted-variable analysis",
        "Simulation",
        "Methods",
    ]
    assert [line for line in text.splitlines() if line in headings] == headings
    names = "|".join(field.name for field in fields(FitArguments))
    assert not re.findall(rf"\b(?:{names})=|\w+\(\)|[a-z]+_[a-z]+", text)


def test_the_report_says_why_it_has_no_simulation_and_goes_on(tmp_path):
    text = main_part(fit(make(), "I(y > 1) ~ z + x", family="probit"), tmp_path)
    assert "no simulation, because it has not been validated for a probit model.\nMethods" in text


def test_its_simulation_is_that_of_the_result(plain, tmp_path):
    table = plain.simulate(repetitions=5, seed=plain.seed).table
    biases = [rounded(bias, table["std"].min()).replace("-", "−") for bias in table["bias"]]
    cells = main_part(plain, tmp_path, repetitions=5).partition("Rejects, %\n")[2].splitlines()
    assert cells[2 : 7 * len(biases) : 7] == biases


def test_the_web_page_has_the_text_of_the_word_file_and_both_keep_names_as_text(tmp_path):
    names = {"y": "=1+1", "z": "a&b_%", "x": "<i>", "m": "bell\x07"}
    result = fit(make().rename(columns=names), "`=1+1` ~ `a&b_%` + `<i>` + `bell\x07`", "a&b_%")
    files = [
        result.report(tmp_path / name, n_boot=4, repetitions=2) for name in ("a.docx", "a.html")
    ]
    texts, page = word_texts(files[0]), files[1].read_text("utf-8")
    assert {"a&b_%", "<i>", "=1+1", "bell[U+0007]"} <= set(texts)
    assert texts[-1].startswith("endocf.fit(")
    assert "<i>" not in page
    body = re.sub(r"<[^>]*>", " ", page.partition("sideways.")[2])

    def words(text):
        return text.replace("−", "-").replace("[U+0007]", "\x07").split()

    assert words(unescape(body)) == words(" ".join(texts[1:]))


@pytest.mark.parametrize(("module", "name"), [(content, "robustness"), (word, "_add_table")])
def test_a_failed_report_leaves_an_existing_file_whole(plain, tmp_path, monkeypatch, module, name):
    def fail(*arguments):
        raise KeyboardInterrupt

    path = tmp_path / "appendix.docx"
    path.write_text("The earlier appendix.")
    monkeypatch.setattr(module, name, fail)
    with pytest.raises(KeyboardInterrupt):
        plain.report(path, n_boot=2, repetitions=0)
    assert path.read_text() == "The earlier appendix."
    assert list(tmp_path.iterdir()) == [path]


def test_without_the_extra_the_error_says_what_to_install(plain, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(InputError, match=r"extra `tables`.*pip install python-docx"):
        plain.report(tmp_path / "a.docx")


@pytest.mark.parametrize("repetitions", [1, -1, 2.5, "200"])
def test_a_wrong_number_of_repetitions_is_refused(plain, tmp_path, repetitions):
    with pytest.raises(InputError, match="repetitions must be"):
        plain.report(tmp_path / "a.html", repetitions=repetitions)


@pytest.mark.parametrize("progress", [True, False])
def test_a_long_report_shows_its_progress(tmp_path, monkeypatch, capsys, progress):
    monkeypatch.setattr(content, "QUIET_SECONDS", 0)
    fit(make(), progress=progress).report(tmp_path / "a.html", n_boot=2, repetitions=0)
    assert ("report:" in capsys.readouterr().err) == progress


def test_the_command_writes_it_for_word(tmp_path, capsys):
    make(300).to_csv(tmp_path / "d.csv", index=False)
    call = ["fit", str(tmp_path / "d.csv"), "y ~ z + x", "--endogenous", "z", "--cov", "analytic"]
    assert main([*call, "--report", str(tmp_path / "a.docx"), "--repetitions", "3"]) == 0
    assert "We simulated 3 samples" in " ".join(word_texts(tmp_path / "a.docx"))
    assert main([*call, "--repetitions", "3"]) == 1
    assert "--repetitions needs" in capsys.readouterr().err
