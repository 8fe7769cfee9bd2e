"""The whole DAG at a small size, in a copy of the project so that its code can be edited."""

import os
import re
import shutil

import plain
import pytest
import workflow_graph
import yaml
from made_up_morg import write_made_up_morg
from numpy.testing import assert_allclose
from paths import HAS_LATEX, ROOT
from snakemake_runs import copy_of_project, run

import endocf
from replication import files

RELEASES = [files.read(path) for path in sorted(ROOT.glob("tests/data/*/workflow.json"))]
PDF_RULES = {"paper", "supplement", "replication_pdf"}
pytestmark = pytest.mark.xdist_group("workflow")

OWN = {
    "studies": {
        "mine": {
            "file": "my data.csv",
            "formula": "y ~ `log_z%` + z2 + `=x<b>` + g",
            "endogenous": ["log_z%", "z2"],
            "cluster": "state",
            "benchmark": ["=x<b>"],
        },
        "panel": {
            "file": "my data.csv",
            "formula": "y ~ z2 + w",
            "endogenous": "z2",
            "absorb": ["state", "g"],
            "time": "k",
            "weights": "=x<b>",
        },
        "series": {
            "file": "my data.csv",
            "formula": "y ~ z2 + w",
            "endogenous": "z2",
            "time": "week",
            "cov": "hac",
            "bandwidth": 4,
        },
        "crossed": {
            "file": "my data.csv",
            "formula": "y ~ z2 + w",
            "endogenous": "z2",
            "cluster": ["state", "k"],
        },
    },
    "custom_simulations": {
        "grid": {
            "designs": [{"dgp": "dgp1", "error": "gamma_5_1", "dependence": 1, "rho": 0.3}],
            "n": [50, 100],
            "chunk_size": 12,
        }
    },
}


def snakemake(project, *arguments, fails=False):
    options = "--cores", 2
    configs = "--configfile", ROOT / "tests/small.yaml", "own.yaml"
    status, output = run(project, *arguments, *options, *configs, fork_jobs=True)
    assert bool(status) == fails, output[-4000:]
    return output


def planned(project, *arguments):
    return set(re.findall(r"^(?:local)?rule (\w+):", snakemake(project, "-n", *arguments), re.M))


def add_the_manuals_experiment(project):
    """Make the three edits that docs/development.md names, with its own example."""
    page = (ROOT / "docs/development.md").read_text("utf-8").partition("## Adding an experiment")[2]
    module, entry, settings = re.findall(r"^```\w+\n(.*?)^```", page, re.M | re.S)[:3]
    (project / "src/replication/extensions/sample_size.py").write_text(module, "utf-8")
    for name, line, text in (
        ("src/replication/registry.py", "    # Real data.\n", entry),
        ("workflow/config.yaml", "precise_factor:", settings.removeprefix("experiments:\n")),
    ):
        before = (project / name).read_text("utf-8")
        (project / name).write_text(before.replace(line, text + line), "utf-8")


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    project = copy_of_project(tmp_path_factory.mktemp("workflow") / "My Papers (2024)")
    add_the_manuals_experiment(project)
    for path in ROOT.glob("data/*.csv"):  # the first few of each list
        files.write(project / "data" / path.name, files.read(path)[:5])
    (project / "own.yaml").write_text(yaml.safe_dump(OWN))
    frame = plain.made_up().rename(columns={"z": "log_z%", "x": "=x<b>"}).assign(week=range(300))
    frame.to_csv(project / "my data.csv", sep=";", decimal=",", index=False)
    return project, snakemake(project)


@pytest.fixture
def project(built):
    return built[0]


def test_the_run_ends_with_the_verdicts_and_a_second_has_nothing_to_do(built):
    project, output = built
    judged = files.read(project / "results/verdicts.csv")
    published = [files.read(path) for path in (ROOT / "data/published").glob("*.csv")]
    assert len(judged) == sum(map(len, published))
    printed, changed = (judged[["verdict_as_printed", "verdict"]] == "reproduced").sum()
    assert f"{printed} with the paper's design as printed, and {changed} after" in output
    assert judged["ours_as_printed"].isna().equals(judged["ours"].isna())
    assert "Open results/report.html" in output
    page, report = (project / f"results/{name}.html" for name in ("replication", "report"))
    assert "The replication is ready: results/replication.html" in output
    assert page.stat().st_mtime < report.stat().st_mtime
    assert len(output.splitlines()) < 40
    assert set(files.pick(judged, source="Table 3")["verdict"]) == {"not comparable"}
    assert files.one(judged, statistic="normal_c3")["verdict"] == "differs"
    assert planned(project) == set()


def test_result_files(project):
    columns = [*files.read(ROOT / "data/published/simulations.csv"), "mc_se"]
    columns += ["value_as_printed", "mc_se_as_printed"]
    assert list(files.read(project / "results/simulations.csv")) == columns
    assert set(files.read(project / "results/custom/grid.csv")["n"]) == {50, 100}
    record = files.read(project / "results/run.json")
    assert record["config"]["repetitions"] == 12
    assert {"my data.csv", "table3.csv", "data/published/table3.csv"} < set(record["checksums"])
    assert "numba" in record["packages"]


@pytest.mark.parametrize("target", sorted({name for r in RELEASES for name in r["targets"]}))
def test_a_target_of_a_release_still_builds_its_files(project, target):
    planned = set(re.split(r"[,\s]+", snakemake(project, target, "-n", "--forceall")))
    files_of_target = {name for r in RELEASES for name in r["targets"].get(target, [])}
    assert files_of_target - planned <= (set() if HAS_LATEX else {"results/paper.pdf"})


def test_the_result_tables_of_each_release_keep_their_columns(project):
    for name, columns in (item for release in RELEASES for item in release["columns"].items()):
        assert set(columns.split(",")) <= set(files.read(project / name)), name


def test_the_scoreboard_has_every_model_and_the_right_yardstick(project):
    rows = files.read(project / "results/instrument_benchmarks.csv")
    known = files.read(ROOT / "tests/data/instrument_benchmarks.csv").set_index("data")
    assert len(rows.drop_duplicates(["data", "estimator"])) == len(rows) == 13 * len(known)
    assert (rows.groupby("data")["recommended"].sum() == 1).all()
    assert (rows["estimate"].isna() == rows["refused"].notna()).all()
    ols = files.pick(rows, estimator="OLS").set_index("data").loc[known.index]
    assert_allclose(ols[["n", "estimate", "tsls"]], known[["n", "ols", "tsls"]], rtol=1e-6)
    # Our clustered errors also have Stata's factor for the number of terms.
    assert_allclose(ols["distance"], known.eval("(ols - tsls) / tsls_se"), rtol=0.06)


def test_the_report_stands_alone_and_starts_with_the_verdicts(project):
    page = files.read(project / "results/report.html")
    assert page.count("<img") == len(list(project.glob("results/figures/*.svg"))) == 14
    assert "Cleaning the sample" not in page  # the March sample loses no observation
    assert page.count("<table") == len(
        list(project.glob("results/tables/*.tex"))
    )  # and the overview
    appendix = page.partition('id="appendix"')[2]
    assert "<table" not in re.sub(r"(?s)<details.*?</details>", "", appendix)
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="(.{8})', page)
    )
    assert page.index("published numbers") < page.index("<table")


@pytest.mark.tex
@pytest.mark.parametrize("document", ["latex/paper", "latex-supplement/supplement"])
def test_a_document_compiles_cleanly_and_has_the_exhibit_numbers_that_we_cite(project, document):
    built = project / "results" / document
    assert (project / f"results/{built.name}.pdf").read_bytes().startswith(b"%PDF")
    log = built.with_suffix(".log").read_text(errors="replace")
    assert not re.findall(r"Overfull .*|.*undefined.*|Float too large.*|Missing character.*", log)
    labels = re.findall(r"newlabel{(tab|fig):(\w+)}{{(\w+)}", built.with_suffix(".aux").read_text())
    macros, kinds = files.read(project / "results/macros.tex"), {"tab": "table", "fig": "figure"}
    assert labels
    for kind, name, number in labels:
        assert rf"result:{kinds[kind]}.{name}\endcsname{{{number}}}" in macros


@pytest.mark.tex
def test_the_article_has_at_most_sixteen_pages(project):
    log = (project / "results/latex/paper.log").read_text(errors="replace")
    assert int(re.search(r"paper.pdf \((\d+) pages", log)[1]) <= 16


def test_the_documents_use_only_results_that_exist(project):
    """TeX would also report this, but it may be absent."""
    text = " ".join(path.read_text("utf-8") for path in ROOT.glob("paper/*.tex"))
    kinds = {"result": "", "tab": "table.", "fig": "figure.", "plot": "caption."}
    used = {kinds[c] + name for c, name in re.findall(r"\\(result|tab|fig|plot){(\w[\w.]*)}", text)}
    defined = re.findall(r"result:([\w.]+)", files.read(project / "results/macros.tex"))
    assert len(used) > 100
    assert used - set(defined) == set()


def test_morg8385_comes_from_the_kept_table_if_its_file_is_absent(project):
    kept = files.read(ROOT / "data/kept/morg8385.csv")
    table = files.read(project / "results/tables/wage_samples.tex")
    assert all(f"{estimate:.4f}" in table for estimate in kept["estimate"])
    assert all(f"{estimate:.4f}" in table for estimate in kept["estimate_average_ranks"])
    assert "March 1988" in table
    assert "stored from an earlier run" in table


def test_the_printed_documents_show_no_file_and_no_code(project):
    texts = [project / "results/replication.tex", project / "results/macros.tex"]
    texts += [path for path in project.glob("results/tables/*.tex") if path.stem != "diagnostics"]
    code = r"\w\.(?:csv|py|md|html|json)\b|I\(exper|rho{\[}|\bmorg\d|\bmarch1988"
    printed = {path.name: re.sub(r"(?m)^%.*", "", path.read_text("utf-8")) for path in texts}
    found = {name: re.findall(code, text) for name, text in printed.items()}
    assert {name: hits for name, hits in found.items() if hits} == {}


def test_our_own_text_has_no_character_that_latex_shows_as_a_code_point(project):
    written = list(project.glob("results/**/*.tex"))
    assert project / "results/macros.tex" in written
    assert [path.name for path in written if "{[}U+" in path.read_text("utf-8")] == []


def test_the_paper_types_no_result():
    text = " ".join(path.read_text("utf-8") for path in ROOT.glob("paper/*.tex"))
    prose = re.sub(
        r"(Proposition|Corollary|Theorem)~\d\.\d|[\d.]+(cm|\\linewidth)|fraction\}\S+", "", text
    )
    assert not re.findall(r"\d[.,]\d\d+|\d\.\d", prose)


@pytest.mark.parametrize("name", OWN["studies"])
def test_the_users_study_is_the_fit_that_the_library_gives(project, name):
    study = dict(OWN["studies"][name])
    data = endocf.read_data(project / study.pop("file"))
    study.pop("benchmark", None)
    expected = endocf.fit(data=data, n_boot=19, seed=2024, **study).tidy()
    found = files.pick(
        files.read(project / f"results/studies/{name}/estimates.csv"), method="npcf", ties="max"
    )
    assert list(found["term"]) == list(expected["term"])
    assert_allclose(found[["estimate", "std_error"]], expected[["estimate", "std_error"]])
    assert r"log\_z\%" in files.read(project / "results/studies/mine/table.tex")
    assert "<b>" not in files.read(project / f"results/studies/{name}/report.html")


def test_an_added_experiment_reaches_the_results_the_report_and_the_article(project):
    assert list(files.read(project / "results/sample_size.csv")["n"]) == [100, 1000]
    assert "npCF by sample size" in files.read(project / "results/report.html")
    assert r"\exhibit{sample_size}" in files.read(project / "results/macros.tex")
    assert "results/precise/sample_size.csv" in snakemake(project, "-n", "precise")


# A new warning can only raise their rate of warnings, and lower that of the misses without one.
COUNT_ALL_WARNINGS = {"results/stories.csv", "results/trust.csv", "results/skewed_confounder.csv"}


@pytest.mark.parametrize("commit", ["ed31c76", "572863b", "508c928"])
def test_the_simulations_give_the_numbers_of_a_release(project, commit):
    for name, pinned in files.read(ROOT / f"tests/data/{commit}/column_sums.json").items():
        rows = files.read(project / name)
        if name == "results/claim_simulations.csv":
            rows = rows[:152]  # later releases add rows for further claims
        sums = rows[[*pinned]].abs().sum().to_dict()
        if name in COUNT_ALL_WARNINGS:
            assert sums.pop("warned") >= pinned.pop("warned") - 1e-6, name
            if "silent_miss" in pinned:
                assert sums.pop("silent_miss") <= pinned.pop("silent_miss") + 1e-6, name
        assert sums == pytest.approx(pinned, rel=1e-5), name


def test_the_rules_of_each_release_are_still_targets(project):
    targets = sorted({rule for release in RELEASES for rule in release.get("rules", ())})
    assert "Nothing to be done" in snakemake(project, *targets, "-n")


@pytest.mark.parametrize(
    "edited", ["src/endocf/sensitivity/bounds.py", "src/endocf/kernels/sort.py"]
)
def test_an_edit_of_any_module_reruns_every_result(project, edited):
    path = project / edited
    before, times = path.read_bytes(), path.stat()
    path.write_bytes(before + b"\n")
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    try:
        rules = planned(project)
    finally:
        path.write_bytes(before)
    assert {"randomised", "confounders", "simulate", "study"} <= rules
    assert rules == planned(project, "--forceall") - {"replication"}


def test_the_manuals_picture_shows_the_rules_of_the_workflow(tmp_path):
    """If this fails, run docs/tools/workflow_graph.py."""
    status, output = run(tmp_path, "-s", ROOT / "Snakefile", "--rulegraph")
    picture = (ROOT / "docs/pictures/workflow.svg").read_text("utf-8")
    drawn = set(re.findall(r"<title>(\w+)&#45;&gt;(\w+)</title>", picture))
    if not HAS_LATEX:
        drawn = {edge for edge in drawn if not PDF_RULES & set(edge)}
    assert (status, drawn) == (0, workflow_graph.edges(output))


def test_every_rule_with_a_script_declares_its_own_trigger_and_the_software():
    """With the name of another rule, the trigger would compare that rule's inputs."""
    text = "".join(path.read_text("utf-8") for path in ROOT.glob("workflow/rules/*.smk"))
    with_script = [block for block in text.split("\n\n") if re.search(r"(?m)^ +script:$", block)]
    assert len(with_script) == text.count('"../scripts/')
    for block in with_script:
        heading = re.search(r"(?:rule|checkpoint) (\w+):", block)
        if heading:
            name = f'"{heading[1]}"'
        else:
            name = re.search(r"name:\s+(.*)", block)[1]
        assert f"trigger=rerun_if_changed({name})," in block
        assert "software=SOFTWARE," in block


def test_the_precise_target_multiplies_the_repetitions(project):
    assert "precise/analytic/0-60.parquet" in snakemake(project, "-n", "precise")
    for config in ([], ["--configfile", ROOT / "tests/data/55b543e/config.yaml"]):
        assert "precise/analytic/8000-10000.parquet" in run(project, "-n", "precise", *config)[1]


def test_every_rate_of_the_default_run_has_enough_repetitions(project):
    config = yaml.safe_load((ROOT / "workflow/config.yaml").read_text("utf-8"))
    short = {name for name, given in config["experiments"].items() if given["repetitions"] < 200}
    assert short == {"panels", "outcomes"}
    for name in short:
        table = files.read(project / f"results/tables/{name}.tex")
        assert "s.e." in table
        assert not re.search("(?i)covers|warns|rejects", table)


def test_a_misspelt_setting_is_refused_and_the_workflow_lints(project):
    assert "repetitons" in snakemake(project, "-n", "--config", "repetitons=5", fails=True)
    complaints = set(re.findall(r"^\s+\* (.*?):?$", run(project, "--lint")[1], re.M))
    assert complaints == {"Specify a conda environment or container for each rule."}


def test_other_samples_are_carried_through_and_never_replaced(project, tmp_path):
    """Its rows are made up, to the survey's codebook."""
    project = shutil.copytree(project, tmp_path / "a copy", symlinks=True)
    output = snakemake(project, "results/verdicts.csv", "--config", "sample=authors", fails=True)
    assert "men7988_cell.dta" in output
    assert "Traceback" not in output

    (project / "data/raw").mkdir(exist_ok=True)
    write_made_up_morg(project / "data/raw/morg88.dta")
    assert not planned(project, "--config", "sample=morg1988") & {"simulate", "simulate_tables"}
    snakemake(project, "--config", "sample=morg1988")
    for name in ("replication.html", "report.html", "tables/cleaning_rules.tex"):
        assert "Oldest age 65" in files.read(project / "results" / name)
    assert r"\exhibit{cleaning_rules}\exhibit{cleaning}" in files.read(
        project / "results/macros.tex"
    )
    assert "union" in files.read(project / "results/tables/table3.tex")
    assert "outgoing rotation groups" in files.read(project / "results/summary.txt")

    files.read(project / "results/data/morg1988/data.parquet").to_csv(project / "data/raw/a.csv")
    columns = {"wage": "lwage", "parttime": "parttime"}
    authors = {"files": ["a.csv"], "filter": None, "wage_is_log": True, "columns": columns}
    (project / "own.yaml").write_text(
        yaml.safe_dump({"sample": "authors", "samples": {"authors": authors}})
    )
    snakemake(project, "results/verdicts.csv")
    table3 = files.pick(files.read(project / "results/verdicts.csv"), source="Table 3")
    for column in ("verdict", "verdict_average_ranks"):
        assert "differs" in set(table3[column]) <= {"reproduced", "differs"}
    assert "with average ranks" in files.read(project / "results/summary.txt")
