"""The referee's target in awkward folders, and the rule that no result is ever stale."""

import hashlib
import html
import os
import re
import shutil
import stat
import time
from contextlib import contextmanager

import plain
import pytest
import yaml
from loopback import serving
from made_up_morg import write_made_up_men8305, write_made_up_morg
from paths import ROOT
from snakemake_runs import copy_of_project, run

from replication import files

pytestmark = pytest.mark.xdist_group("reruns")

CHUNK = "results/chunks/simulations/0-6.parquet"
SMALL = {"repetitions": 6, "n_boot": 5, "application": {"n_boot": 5}}
SMALL["experiments"] = {"claim_simulations": {"repetitions": 6}}


def everything_in(folder):
    return [path for path in folder.rglob("*") if ".venv" not in path.parts]


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """A read-only checkout, dated three hours ahead, that is run from another folder.

    Each job of this run starts a new Python, as it does for a user.
    """
    base = tmp_path_factory.mktemp("reruns")
    checkout, folder = copy_of_project(base / "Zoë's papers (2024) & co"), base / "my run"
    ahead = time.time() + 3 * 3600
    for path in everything_in(checkout):
        os.utime(path, (ahead, ahead))
        path.chmod(path.stat().st_mode & ~0o222)
    folder.mkdir()
    (folder / "small.yaml").write_text(yaml.safe_dump(SMALL))
    (folder / "matplotlibrc").write_text("text.usetex: True\nfont.size: 30\nlines.linewidth: 9\n")
    (folder / "results/latex-replication").mkdir(parents=True)
    (folder / "results/latex-replication").chmod(0o555)

    def snakemake(*arguments, fails=False, fork_jobs=False):
        options = "-s", checkout / "Snakefile", "--cores", 2, "--configfile", "small.yaml"
        status, output = run(folder, *arguments, *options, fork_jobs=fork_jobs)
        assert bool(status) == fails, output[-4000:]
        return output

    output = snakemake("replication")
    for path in everything_in(checkout):
        path.chmod(path.stat().st_mode | stat.S_IWUSR)
    return checkout, folder, snakemake, output


@pytest.fixture
def checkout(first_run):
    return first_run[0]


@pytest.fixture
def folder(first_run):
    """The folder of the run, whose results are restored after each test."""
    folder = first_run[1]
    shutil.copytree(folder / "results", folder / "kept")
    yield folder
    shutil.rmtree(folder / "results")
    (folder / "kept").rename(folder / "results")


@pytest.fixture
def snakemake(first_run, folder):
    return first_run[2]


@pytest.fixture
def planned(snakemake):
    def rules(*arguments):
        output = snakemake("replication", "-n", *arguments)
        return set(re.findall(r"^(?:local)?rule (\w+):", output, re.M))

    return rules


@contextmanager
def edited(path, old=b"", new=b"\n"):
    """Change a file but not its modification time."""
    before, times = path.read_bytes(), path.stat()
    assert old in before
    try:
        path.write_bytes(before.replace(old, new) if old else before + new)
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
        yield
    finally:
        path.write_bytes(before)
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))


def test_the_referees_run_prints_a_few_lines_and_runs_none_of_our_studies(first_run):
    _, folder, _, output = first_run
    assert len(output.splitlines()) < 20
    assert "Open results/replication.html" in output
    chunks = {path.name for path in (folder / "results/chunks").iterdir()}
    assert chunks == {"simulations", "claim_simulations"}
    assert {path.stem for path in (folder / "results").glob("*.csv")} == {
        *("simulations", "constants", "lemma_b", "reference_check", "verdicts"),
        *("claim_simulations", "claims", "morg8385", "wage_fits", "wage_findings"),
    }


def test_the_page_stands_alone_and_explains_the_verdicts(folder):
    page = files.read(folder / "results/replication.html")
    judged = files.read(folder / "results/verdicts.csv")["verdict"]
    assert f"as printed, and {(judged == 'reproduced').sum()} after one change" in page
    for claim in files.read(folder / "results/claims.csv")["claim"]:
        assert html.escape(claim) in page
    for words in ("What reproduces", "What differs, and why", "What could not be compared"):
        assert f"<h2>{words}</h2>" in page
    for words in ("reference.py", "c₃ for a normal error. The paper has 1", "morg8385"):
        assert words in page
    assert "Additive" not in page
    assert [link[:5] for link in re.findall(r'(?:src|href)="(.+?)"', page)] == ["data:"] * 5


def test_the_page_opens_with_at_most_200_words_and_five_verdicts(folder):
    opening = files.read(folder / "results/replication.html").partition("</h1>")[2]
    opening = opening.partition("<h2>")[0].partition('class="headline">')[2]
    assert len(re.sub("<.*?>", " ", opening).split()) <= 200
    assert "LaTeX source" in opening
    parts = re.findall(r"<tr><td.*?>(.*?)</td>", opening)
    assert parts == ["Table 1", "Table 2", "Table 3", "Theory", "Misprints"]


def test_the_public_samples_are_downloaded_and_one_failure_keeps_the_other(
    folder, snakemake, planned, tmp_path
):
    men = write_made_up_men8305(tmp_path / "men.rda").read_bytes()
    morg = write_made_up_morg(tmp_path / "morg.dta").read_bytes()

    def fitted_samples():
        fits = files.pick(files.read(folder / "results/wage_fits.csv"), kept=False)
        assert set(fits["sample"]) <= set(
            files.read(folder / "results/wage_findings.csv")["sample"]
        )
        return set(fits["sample"])

    with serving(men, ["whole"]) as first, serving(morg, [404, "whole"]) as second:
        addresses = {
            "morg8385": {"url": first.url, "sha256": hashlib.sha256(men).hexdigest()},
            "morg1988": {"url": second.url},
        }
        try:
            with edited(folder / "small.yaml", new=yaml.safe_dump({"samples": addresses}).encode()):
                snakemake("wage_samples", "-n")
                assert fitted_samples() == {"march1988"}
                assert first.answers == ["whole"]

                output = snakemake("wage_samples", fork_jobs=True)
                assert re.search("sample morg1988 is not available.*answered 404", output)
                assert "Traceback" not in output
                assert fitted_samples() == {"march1988", "morg8385"}

                assert "not available" not in snakemake("wage_samples", fork_jobs=True)
                assert fitted_samples() == {"march1988", "morg8385", "morg1988"}
                assert "NBER 1988" in files.read(folder / "results/replication.html")
                assert (
                    files.read(folder / "results/application/facts.json")["sample"] == "march1988"
                )
                assert planned() == set()
        finally:
            shutil.rmtree(folder / "data", ignore_errors=True)


@pytest.mark.tex
def test_the_pdf_is_built_from_a_read_only_checkout(folder):
    assert (folder / "results/replication.pdf").read_bytes().startswith(b"%PDF")
    log = (folder / "results/latex-replication/replication.log").read_text(errors="replace")
    assert not re.findall(r"Overfull .*|.*undefined.*|Missing character.*", log)
    assert all(path.stat().st_mode & stat.S_IWUSR for path in everything_in(folder / "results"))


def test_the_users_matplotlibrc_changes_no_figure(folder, tmp_path):
    from replication.paper.figures import densities

    files.write_figure(tmp_path / "figure1.svg", densities, {})
    assert files.read(folder / "results/figures/figure1.svg") == files.read(
        tmp_path / "figure1.svg"
    )


def test_newer_sources_and_the_loss_of_snakemakes_records_rerun_nothing(
    checkout, folder, planned, snakemake
):
    assert planned() == set()
    shutil.rmtree(folder / ".snakemake")
    for path in everything_in(checkout):
        os.utime(path, (time.time() + 9000,) * 2)
    output = snakemake("replication")
    assert "Nothing to be done" in output
    assert "Open results/replication.html" in output


@pytest.mark.parametrize("hours_ahead", [0, 3])
def test_a_new_seed_reruns_without_snakemakes_records(folder, snakemake, hours_ahead):
    shutil.rmtree(folder / ".snakemake")
    for path in everything_in(folder / "results") if hours_ahead else ():
        os.utime(path, (time.time() + 3600 * hours_ahead,) * 2)
    before = files.read(folder / CHUNK)
    snakemake(CHUNK, "--config", "seed=7")
    assert not files.read(folder / CHUNK).equals(before)


def test_a_dry_run_with_other_settings_invalidates_nothing(planned):
    assert {"simulate_tables", "application", "replication_page"} <= planned("--config", "seed=7")
    assert planned() == set()


def test_a_result_that_was_rebuilt_alone_makes_those_after_it_stale(folder, planned, snakemake):
    snakemake(CHUNK, "--config", "n_boot=4")
    os.utime(folder / CHUNK, (0, 0))
    rules = planned("--config", "n_boot=4")
    assert {"summarise_tables", "verdicts", "replication_page"} <= rules
    assert not rules & {"simulate_tables", "application"}


def test_a_count_in_scientific_notation_reruns_and_reaches_the_caption(folder, snakemake):
    before = files.read(folder / "results/simulations.csv")
    snakemake("results/tables/table1.tex", "--config", "repetitions=1e1", fork_jobs=True)
    assert "10 repetitions" in files.read(folder / "results/tables/table1.tex")
    assert files.read(folder / "results/runs/simulations.json")["repetitions"] == 10
    assert not files.read(folder / "results/simulations.csv").equals(before)


@pytest.mark.parametrize(
    ("path", "rerun", "kept"),
    [
        ("workflow/scripts/simulate.py", {"simulate_tables"}, set()),
        ("src/endocf/display/page.css", {"replication_page"}, set()),
        ("data/published/simulations.csv", {"verdicts"}, {"simulate_tables", "application"}),
        ("src/replication/documents/templates/replication.tex", {"replication_page"}, {"verdicts"}),
    ],
)
def test_an_edit_reruns_what_depends_on_it(checkout, planned, path, rerun, kept):
    with edited(checkout / path):
        rules = planned()
    assert rerun <= rules
    assert not kept & rules


def test_the_checkouts_own_code_runs_and_the_reference_catches_its_error(
    checkout, folder, snakemake
):
    """The environment was installed from another checkout. The edit keeps the size and time too."""
    with edited(checkout / "src/replication/reference.py", b"(values) + 1)", b"(values) + 2)"):
        output = snakemake("results/reference_check.csv", fails=True)
    assert "give different estimates for Table 3" in output
    assert "Traceback" not in output
    assert not (folder / "results/reference_check.csv").exists()


def test_a_users_file_counts_by_its_content(folder, snakemake):
    study = {"file": "d.csv", "formula": "y ~ z + x + {x**2}", "endogenous": "z"}
    plain.made_up().round(3).to_csv(path := folder / "d.csv", index=False)
    os.utime(path, (time.time() + 9000,) * 2)
    target, more = (
        "results/studies/mine/estimates.csv",
        yaml.safe_dump({"studies": {"mine": study}}),
    )
    with edited(folder / "small.yaml", new=more.encode()):
        snakemake(target)
        assert "Nothing to be done" in snakemake(target, "-n")
        with edited(path, b"1", b"2"):
            assert "rule study:" in snakemake(target, "-n")


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"repetitions": 10.5}, "The setting repetitions is not valid"),
        ({"sample": "morg"}, "The setting sample is not valid"),
        ({"sample": "authors"}, "men7988_cell.dta"),
        ({"application": {"weights": "earnwt"}}, "earnwt"),
        ({"studies": {"s": {"file": "no.csv", "formula": "y ~ z", "endogenous": "z"}}}, "no.csv"),
        ({"studies": {"s": {"file": "d.csv", "formula": "y ~ z + q", "endogenous": "z"}}}, "'q'"),
    ],
)
def test_a_bad_setting_or_file_stops_the_run_before_any_job(tmp_path, config, message):
    plain.made_up().to_csv(tmp_path / "d.csv")
    (tmp_path / "own.yaml").write_text(yaml.safe_dump(config))
    options = "-s", ROOT / "Snakefile", "--cores", 2, "--configfile", "own.yaml"
    status, output = run(tmp_path, *options)
    assert (status, message in output, "Traceback" in output) == (1, True, False), output
    assert not [path for path in (tmp_path / "results").rglob("*") if path.is_file()]
