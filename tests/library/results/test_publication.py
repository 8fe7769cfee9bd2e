"""From a fit to a manuscript: tables, functions of the coefficients, moderators, and R."""

import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from maketables import ETable
from numpy.testing import assert_allclose

import endocf
from endocf import EndocfWarning, InputError
from endocf.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")
AWKWARD = {"y": "=1+1", "z": "a&b_%", "x": "<i>", "g": "\\input{#}$"}
AWKWARD_FORMULA = "`=1+1` ~ `a&b_%` * `<i>`"


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 600
    x, eta, noise, unrelated = rng.normal(size=(4, n))
    frame = pd.DataFrame(
        {"x": x, "z": x + np.exp(0.7 * eta), "g": np.arange(n) // 10, "n": unrelated}
    )
    frame["kind"], frame["k"] = rng.choice(list("abc"), n), rng.integers(1, 9, n)
    frame["y"] = x + frame["z"] * (1 + 0.3 * x + (frame["kind"] == "b")) + 0.5 * eta + noise
    return frame


def fit(data, formula="y ~ z + x", **options):
    return endocf.fit(formula, data, "z", **{"seed": 1, "n_boot": 49} | options)


def test_maketables_shows_the_facts_of_a_fit_beside_statsmodels(data):
    result = fit(data, absorb="g")
    table = ETable([smf.ols("y ~ z + x", data).fit(), result]).df
    assert table.columns[1][0] == "y"
    own = table.droplevel(0).iloc[:, 1]
    assert own["z"].split() == [f"{result.params['z']:.3f}***", f"({result.bse['z']:.3f})"]
    assert own["Control function (z)"].startswith(f"{result.params['rho[z]']:.3f}")
    expected = {"g": "x", "Method": "npCF", "S.E. type": "bootstrap, by: g", "Observations": "600"}
    expected |= {"Clusters": "60", "First-stage F": f"{result.first_stage['z'].strength:.1f}"}
    assert own[[*expected]].to_dict() == expected


@pytest.fixture(scope="module")
def awkward(data):
    renamed = data.rename(columns=AWKWARD)
    return endocf.fit(AWKWARD_FORMULA, renamed, AWKWARD["z"], absorb=AWKWARD["g"], n_boot=9, seed=1)


def test_names_stay_text_in_every_format(awkward, tmp_path):
    word = docx.Document(endocf.save_table([awkward], tmp_path / "table.docx"))
    cells = " ".join(cell.text for row in word.tables[0].rows for cell in row.cells)
    assert all(name in cells for name in AWKWARD.values())
    page = endocf.save_table([awkward], tmp_path / "table.html").read_text("utf-8")
    assert "&lt;i&gt;" in page
    assert "<i>" not in page
    source = endocf.save_table([awkward], tmp_path / "table.tex", caption="5%").read_text("utf-8")
    assert all(text in source for text in (r"a\&b\_\%", r"$<$i$>$", r"\caption{5\%}"))
    assert r"\input" not in source
    endocf.compare({"@fit": awkward}).as_frame().to_excel(tmp_path / "table.xlsx")
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "table.xlsx").active for cell in row]
    assert {"'=1+1", "'@fit", "a&b_%"} <= {cell.value for cell in cells}
    assert "f" not in {cell.data_type for cell in cells}


@pytest.mark.tex
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
def test_the_latex_table_compiles(awkward, tmp_path):
    if subprocess.run(["kpsewhich", "makecell.sty"], capture_output=True, check=False).returncode:
        pytest.skip("needs the LaTeX packages makecell and threeparttable")
    endocf.save_table([awkward], tmp_path / "table.tex")
    preamble = r"\documentclass{article}\usepackage{booktabs,makecell,tabularx,threeparttable}"
    (tmp_path / "main.tex").write_text(preamble + r"\begin{document}\input{table}\end{document}")
    command = ["pdflatex", "-halt-on-error", "main"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, check=False).returncode == 0


def test_the_command_writes_ols_beside_the_correction(data, tmp_path, capsys, monkeypatch):
    data.to_csv(file := tmp_path / "data.csv", index=False)
    command = ["fit", str(file), "y ~ z + x", "--endogenous", "z", "--n-boot", "9", "--table"]
    assert main([*command, str(tmp_path / "table.tex")]) == 0
    source = (tmp_path / "table.tex").read_text("utf-8")
    assert "OLS & npCF" in source
    assert f"{smf.ols('y ~ z + x', data).fit().params['z']:.3f}" in source
    assert main([*command, str(tmp_path / "table.pdf")]) == 1
    assert "must end in .docx" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "maketables", None)
    assert main([*command, str(tmp_path / "other.tex")]) == 1
    assert "pip install maketables" in capsys.readouterr().err
    assert not (tmp_path / "other.tex").exists()


def test_compare_merges_interactions_and_states_concerns_without_advice(data):
    coarse = fit(data.assign(z=data["z"].round()), "y ~ x * z", method="2scope")
    table = endocf.compare(fit(data, "y ~ z * x"), coarse)
    frame = table.as_frame()
    assert "x:z" not in frame.index
    assert float(frame.loc["z:x", "2sCOPE"]) == pytest.approx(coarse.params["x:z"], abs=1e-4)
    assert "report()" in " ".join(coarse.warnings)
    assert "has too many ties (z)." in table.as_latex()
    assert "report()" not in table.as_latex()


def test_nlcom_is_the_delta_method_or_uses_the_draws(data):
    functions = {"ratio": lambda b: b["x"] / (1 + b["z"]), "own": lambda b: b["z"]}
    analytic, drawn = fit(data, cov="analytic", cluster="g"), fit(data)
    found, (x, z) = analytic.nlcom(**functions), analytic.params[["x", "z"]]
    gradient = np.array([1 / (1 + z), -x / (1 + z) ** 2])
    variance = gradient @ analytic.cov_params().loc[["x", "z"], ["x", "z"]] @ gradient
    assert found.columns.tolist() == ["estimate", "std_error", "conf_low", "conf_high"]
    assert_allclose(found.loc["ratio"][:2], [x / (1 + z), np.sqrt(variance)], rtol=1e-6)
    assert_allclose(found.loc["own"][2:], analytic.conf_int().loc["z"], rtol=1e-6)
    found = drawn.nlcom(**functions, alpha=0.1)
    assert found.loc["ratio", "std_error"] == pytest.approx(functions["ratio"](drawn.draws).std())
    assert_allclose(found.loc["own"][2:], drawn.conf_int(0.1).loc["z"])


@pytest.mark.parametrize("cov", ["analytic", "bootstrap"])
def test_nlcom_warns_only_if_a_denominator_is_close_to_zero(data, cov, recwarn):
    result = fit(data, "y ~ z * x + n", cov=cov)
    recwarn.clear()
    safe = {"square": lambda b: b["n"] ** 2, "numerator": lambda b: b["n"] / b["z"]}
    result.nlcom(**safe, exp=lambda b: np.exp(b["z"]), constant=lambda b: 1)
    assert not recwarn.list
    near = (
        result.params["z"]
        - result.params["x"]
        + 2 * result.nlcom(d=lambda b: b["z"] - b["x"])["std_error"].item()
    )
    for function in (
        lambda b: 9 + b["z"] / b["n"],
        lambda b: 1 / (b["z"] - b["x"] - near),
        lambda b: b["n"] ** -2,
    ):
        with pytest.warns(EndocfWarning, match="close to zero") as caught:
            result.nlcom(ratio=function)
        assert caught[0].message.code == "unstable_ratio"


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda b: b["price"], "KeyError.*The terms are 'Intercept', 'z'"),
        (lambda b: "1", "one real number, not str"),
        (lambda b: b, "one real number, not Series"),
        (lambda b: None, "one real number"),
        (lambda b: b["z"] > 0, "one real number"),
        (lambda b: np.log(-b["z"]), "is nan at the estimated"),
        (2.0, "must be a function"),
    ],
)
def test_a_wrong_function_gets_a_clear_error(data, function, message):
    with pytest.raises(InputError, match=message):
        fit(data, n_boot=0).nlcom(value=function)


@pytest.mark.parametrize("family", ["gaussian", "probit"])
@pytest.mark.parametrize(("by", "count"), [("kind", 3), ("x", 3), ({"x": [-1, 2]}, 2)])
def test_each_curve_is_the_mean_prediction_at_its_moderator(data, family, by, count):
    outcome = "y" if family == "gaussian" else "I(y > 2)"
    result = fit(data, f"{outcome} ~ z * x + z * kind + I(x**2)", family=family)
    lines = result.plot_effect("z", by=by).axes[0].lines
    assert len(lines) == count
    for line in lines:
        name, value = line.get_label().split(" = ")
        point = {name: value if name == "kind" else float(value), "z": line.get_xdata()[7]}
        expected = result.predict(data.assign(**point)).mean()
        assert line.get_ydata()[7] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("z", "another variable"),
        ("k", "'k'"),
        ("g", "room for 8"),
        ({"kind": ["q"]}, "by: 'q'"),
        (3, "by must"),
    ],
)
def test_a_wrong_moderator_is_refused(data, by, message):
    with pytest.raises(InputError, match=message):
        fit(data, "y ~ z + kind + C(g)", n_boot=0).plot_effect("z", by=by)


def curve_labels(data, moderator, by="m"):
    result = fit(data.assign(m=moderator), "y ~ z * m", cov="analytic")
    return [line.get_label() for line in result.plot_effect("z", by=by).axes[0].lines]


def test_a_moderator_that_is_mostly_zero_gets_three_curves(data):
    moderator = np.zeros(len(data))
    moderator[:25] = np.arange(1, 26)
    assert curve_labels(data, moderator) == ["m = 0", "m = 3", "m = 23"]


def test_close_values_of_a_moderator_get_distinct_labels(data):
    moderator = 2_000_000 + np.arange(len(data)) % 7
    assert curve_labels(data, moderator) == ["m = 2000000", "m = 2000003", "m = 2000006"]
    close = {"m": [1.0000001, 1.0000002]}
    assert curve_labels(data, data["x"], close) == ["m = 1.0000001", "m = 1.0000002"]
    assert curve_labels(data, data["x"], {"m": [1 / 3, 2.0]}) == ["m = 0.333333", "m = 2"]


def test_the_curve_of_a_variable_that_is_nearly_always_zero_spans_its_values():
    rng = np.random.default_rng(0)
    rare = np.concatenate([np.arange(1.0, 46), np.zeros(5000)])
    result = endocf.fit("y ~ m", {"m": rare, "y": rare + rng.normal(size=len(rare))}, method="ols")
    grid = result.plot_effect("m").axes[0].lines[0].get_xdata()
    assert (grid[0], grid[-1]) == (0, 45)


def test_nlcom_warns_if_the_delta_method_misses_a_step(data, recwarn):
    result = fit(data, cov="analytic")
    near = result.params["z"] + result.bse["z"]
    steps = (
        lambda b: float(b["z"] > near),
        lambda b: float(b["z"] > 100 and b["x"] > 100),
        lambda b: max(b["z"], near),
        lambda b: b["x"] + float(b["z"] > near),
    )
    for function in steps:
        with pytest.warns(EndocfWarning, match="step function") as caught:
            result.nlcom(step=function)
        assert [each.message.code for each in caught] == ["flat_function"]
    drawn = fit(data)
    recwarn.clear()
    result.nlcom(far_from_its_kink=lambda b: max(b["z"], b["x"] - 100))
    found = drawn.nlcom(step=steps[0])
    assert not recwarn.list
    assert found["std_error"].item() == pytest.approx((drawn.draws["z"] > near).std())


@pytest.mark.parametrize("suffix", [".tex", ".html"])
def test_the_last_of_two_threads_that_save_one_table_wins(data, tmp_path, monkeypatch, suffix):
    result, path = fit(data, cov="analytic"), tmp_path / f"table{suffix}"
    slow_has_written, fast_has_finished = threading.Event(), threading.Event()
    replace = os.replace

    def replace_in_turn(source, target):
        if threading.current_thread() is not threading.main_thread():
            slow_has_written.set()
            fast_has_finished.wait(60)
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_in_turn)
    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(endocf.save_table, [result], path, caption="Slow thread")
        slow_has_written.wait(60)
        endocf.save_table([result], path, caption="Fast thread")
        fast_has_finished.set()
        slow.result()
    assert "Slow thread" in path.read_text("utf-8")
    assert list(tmp_path.iterdir()) == [path]


def test_the_summary_prints_the_robust_test_of_exogeneity(data):
    result = fit(data)
    control = result.first_stage["z"].control
    ols = smf.ols(f"{result.formula} + control", data.assign(control=control)).fit(cov_type="HC3")
    text = " ".join(str(result.summary()).split())
    assert f"Exogeneity (robust): t = {ols.tvalues['control']:.2f}," in text
    assert "(classical)" not in text
    assert result.exogeneity_test().name == "Exogeneity (classical)"


def test_whole_numbers_may_arrive_as_floats(data):
    options = {"time": "t", "cov": "block"}
    series = data.assign(t=range(len(data)))
    from_r = fit(series, seed=1.0, n_boot=49.0, bandwidth=5.0, threads=1.0, **options)
    assert_allclose(from_r.bse, fit(series, bandwidth=5, **options).bse)
    assert isinstance(from_r.seed, int)
    assert from_r.robustness(n_boot=2.0).table["estimate"].notna().any()
    assert len(from_r.simulate(repetitions=2.0, seed=1.0, jobs=1.0).table) == 9
    with pytest.raises(InputError, match="whole number"):
        fit(data, n_boot=9.5)


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ z + k"},
        {"formula": "y ~ z + C(k)"},
        {"cluster": "k"},
        {"absorb": "k"},
        {"weights": "k"},
    ],
)
def test_the_missing_integer_of_r_is_missing(data, options):
    coded = data.assign(k=np.where(data.index < 3, -(2**31), data["k"]).astype(np.int32))
    before, result = coded.copy(), fit(coded, **options)
    assert_allclose(result.params, fit(data[3:], **options).params)
    assert "missing_code" in [finding.code for finding in result.findings]
    assert coded.equals(before)
    assert not coded.attrs
    assert "missing_code" not in [finding.code for finding in fit(coded).findings]


def test_the_frames_have_no_arrow_text_which_r_cannot_convert(data):
    result = fit(data, "y ~ z + x + kind + n")
    frames = [result.tidy(), result.conf_int(), result.marginal_effects("z", at={"kind": "a"})]
    frames += [result.diagnose().findings, result.diagnose().table, result.checklist().table]
    frames += [result.robustness(n_boot=2).table, result.sensitivity().table, result.nlcom(a=sum)]
    frames += [each(benchmark="n").benchmarks for each in (result.bounds, result.omitted_variable)]
    frames += [result.specification_test().directions, endocf.compare(result).as_frame()]
    found = result.simulate(repetitions=2)
    for frame in [*frames, found.table, found.estimates]:
        assert all(isinstance(dtype, np.dtype) for dtype in [*frame.dtypes, frame.index.dtype])


def test_a_control_function_takes_the_label_of_its_regressor(tmp_path):
    pytest.importorskip("maketables")
    rng = np.random.default_rng(0)
    data = {"y": rng.normal(size=200), "z": rng.exponential(size=200)}
    result = endocf.fit("y ~ z", data, "z", cov="analytic", checks=False)
    path = endocf.save_table([result], tmp_path / "a.tex", labels={"z": "Price"})
    assert "Control function (Price)" in path.read_text("utf-8")
