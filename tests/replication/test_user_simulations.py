"""`endocf.simulate` beside the workflow's own simulations, and from a user's file."""

import re
import shutil
import sys
from functools import partial

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from snakemake_runs import run

import endocf
from endocf import designs
from replication import ROOT, files, montecarlo, settings, user_simulation
from replication.extensions.own_data_simulation import prediction
from replication.paper.designs import ESTIMATORS, draw, paper_designs, shape_and_rate

pytestmark = pytest.mark.filterwarnings("ignore::endocf.EndocfWarning")


def as_function(design):
    shape, rate = shape_and_rate(design.error)
    dependence = {"delta" if design.dgp == "dgp1" else "alpha": design.dependence}
    return partial(
        getattr(designs, design.dgp), rho=design.rho, shape=shape, rate=rate, **dependence
    )


@pytest.mark.parametrize("design", paper_designs(), ids=str)
def test_the_importable_designs_draw_the_workflows_samples(design):
    data, own = as_function(design)(np.random.default_rng([1, design.key, 2])), draw(design, 1, 2)
    assert_allclose(data.T, [own.y, *own.values[1:]])


def test_simulate_agrees_with_table_1_within_simulation_error():
    chosen = dict(enumerate(paper_designs()[:10]))
    methods = {name: name for name in ESTIMATORS} | {"gp": {"method": "gp", "cdf": "legacy"}}
    found = endocf.simulate(
        "y ~ x + z",
        {number: as_function(design) for number, design in chosen.items()},
        "z",
        truth={"x": -1, "z": 1},
        methods=methods,
        repetitions=200,
        seed=1,
        n_boot=99,
        checks=False,
    ).table
    found = found.assign(size=1 - found["coverage"]).set_index(["design", "method", "term"])
    runs = montecarlo.run_chunk("simulations", {"n_boot": 99}, 2024, 0, 200)
    distances = []
    for number, design in chosen.items():
        own = runs[runs["design"] == number]
        for row in montecarlo.experiment_module("simulations").summarise(design, own):
            ours = found.loc[
                str(number), row["estimator"], {"beta": "x", "gamma": "z"}[row["parameter"]]
            ]
            name = row["statistic"]
            spread = np.hypot(row["mc_se"], ours["coverage_se" if name == "size" else f"{name}_se"])
            distances.append((ours[name] - row["value"]) / (spread or 1))
    assert len(distances) == 320
    assert np.abs(distances).max() < 4
    assert np.sqrt(np.mean(np.square(distances))) < 1.4


def test_the_validation_studies_a_row_of_the_public_table():
    result = endocf.fit(
        "y ~ z + x", designs.dgp1(np.random.default_rng(0)), "z", cov="analytic", checks=False
    )
    row = result.simulate(0.2, seed=3).table.query("design == 'additive' and method == 'npcf'")
    assert prediction(result._fitted, "additive", 0.2, 3)["std"] == pytest.approx(row["std"].item())


def example():
    """The user's file that the manual shows."""
    page = (ROOT / "docs/simulation.md").read_text("utf-8").partition("## From the workflow")[2]
    return re.search(r"^```\w+\n(.*?)^```", page, re.M | re.S)[1]


def test_the_workflow_runs_a_users_file_and_an_edit_reruns_only_its_jobs(tmp_path):
    for name in ("src", "workflow", "data/published"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    own, helper = (tmp_path / "workflow/scripts" / name for name in ("my idea.py", "helper.py"))
    own.write_text(f"import helper\n{example()}", "utf-8")
    helper.write_text("", "utf-8")
    entries = {
        "mine": {
            "file": "workflow/scripts/my idea.py",
            "repetitions": 5,
            "chunk_size": 3,
            "n_boot": 5,
        },
        "paper": {"designs": "paper", "repetitions": 3, "n_boot": 5},
    }
    (tmp_path / "own.yaml").write_text(yaml.safe_dump({"custom_simulations": entries}))

    def snakemake(*more):
        options = "--cores", 1, "--configfile", "own.yaml"
        return run(tmp_path, "custom_simulations", *more, *options, fork_jobs=True)

    def planned():
        return set(re.findall(r"^(?:local)?rule (\w+):", snakemake("-n")[1], re.M))

    status, output = snakemake()
    assert status == 0, output
    exec(example(), given := {})
    expected = endocf.simulate(
        *(given[name] for name in ("formula", "draw", "endogenous")),
        **{name: given[name] for name in ("truth", "methods")},
        **given["options"] | {"repetitions": 5, "seed": 2024, "n_boot": 5},
    )
    assert_frame_equal(
        files.read(tmp_path / "results/custom/mine.csv"), expected.table, check_dtype=False
    )
    assert r"\begin{tabular}" in (tmp_path / "results/custom/mine.tex").read_text("utf-8")
    assert (tmp_path / "results/custom/mine.pdf").read_bytes().startswith(b"%PDF")
    assert planned() == set()
    for path in (own, helper):
        before = path.read_text("utf-8")
        path.write_text(f"{before}# an edit\n", "utf-8")
        assert planned() == {"simulate_user", "summarise_user", "custom_simulations"}
        path.write_text(before, "utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("formula = (", "SyntaxError"),
        ("formula = 'y ~ z'", "must define draw, truth"),
        ("{example}\noptions = {{'seed': 1}}", "cannot set seed"),
        ("{example}\ntruth = {{'q': 1}}", "no term 'q'"),
        (
            "{example}\ndef draw(rng):\n    return 1 / 0",
            r"(?s)ZeroDivisionError.*line \d+, in draw",
        ),
    ],
)
def test_a_mistake_in_the_file_is_named_before_any_job(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", sys.dont_write_bytecode)
    (path := tmp_path / "mine.py").write_text(text.format(example=example()), "utf-8")
    with pytest.raises(endocf.InputError, match=message):
        user_simulation.check(path, 2, 1, 3)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"repetitions": 5}, "needs designs or a file"),
        ({"file": "absent.py"}, "no such file"),
        ({"file": __file__, "n": [100]}, "Remove designs and n"),
        ({"file": __file__, "depends_on": ["absent.csv"]}, "does not exist"),
        ({"file": endocf.__file__}, "is in src/"),
    ],
)
def test_a_wrong_entry_is_refused(entry, message):
    config = yaml.safe_load((ROOT / "workflow/config.yaml").read_text("utf-8"))
    with pytest.raises(endocf.InputError, match=message):
        settings.check_config(config | {"custom_simulations": {"mine": entry}})
