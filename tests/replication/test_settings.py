"""The workflow's config, its install, and its record of a run."""

import hashlib
import importlib.util
import shutil
import subprocess
import sys
import tomllib
from copy import deepcopy
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import yaml
from packaging.requirements import Requirement
from snakemake.utils import update_config

from endocf import InputError
from replication import ROOT, registry, settings
from replication.fingerprints import SourceFile
from replication.record import run_record

DEFAULTS = yaml.safe_load((ROOT / "workflow/config.yaml").read_text("utf-8"))


def checked(chosen):
    update_config(config := deepcopy(DEFAULTS), deepcopy(chosen))
    settings.check_config(config)
    return config


def precise(name, **chosen):
    chosen = {"experiments": {name: chosen}}
    return settings.simulation_runs(checked(chosen), chosen)[f"precise/{name}"].repetitions


@pytest.mark.parametrize("name", DEFAULTS["experiments"])
@pytest.mark.parametrize("repetitions", [3, 20, 100, 200])
def test_precise_multiplies_the_users_repetitions_even_if_they_were_a_default(name, repetitions):
    assert precise(name, repetitions=repetitions) == 10 * repetitions


def test_the_users_own_value_for_precise_comes_first():
    assert precise("analytic") == 10_000
    assert precise("analytic", repetitions=50, precise={"repetitions": 70}) == 700


def test_whole_floats_become_integers_only_where_an_integer_is_needed():
    design = {"dgp": "dgp1", "error": "normal", "dependence": 1.0, "rho": 0}
    custom = {"mine": {"designs": [design], "n": [1e3]}}
    config = checked({"seed": 7.0, "application": {"n_boot": 1e2}, "custom_simulations": custom})
    mine = config["custom_simulations"]["mine"]
    found = config["seed"], config["application"]["n_boot"], mine["n"][0]
    assert repr((*found, mine["designs"][0]["dependence"])) == "(7, 100, 1000, 1.0)"


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"repetitions": float("inf")}, "repetitions is not valid"),
        ({"seed": True}, "seed is not valid"),
        ({"experiments": {"analytik": {}}}, "analytik"),
        ({"precise_only": {"analytic": {}}}, "precise_only is not valid"),
        ({"sample": "morg1988", "samples": {"morg1988": {"ages": [64, 16]}}}, "lower limit first"),
        (
            {
                "custom_simulations": {
                    "c": {
                        "designs": [{"dgp": "dgp2", "error": "normal", "dependence": 1, "rho": 1}]
                    }
                }
            },
            "Design 1 of custom_simulations.c",
        ),
    ],
)
def test_a_bad_setting_is_named(chosen, message):
    with pytest.raises(InputError, match=message):
        checked(chosen)


def test_a_setting_that_its_experiment_does_not_use_is_reported():
    assert settings.unused_settings(checked({})) == []
    chosen = {"experiments": {"conventions": {"n": [50]}, "latent": {"precise": {"n_boot": 9}}}}
    assert settings.unused_settings(checked(chosen)) == [
        "experiments.conventions.n",
        "experiments.latent.precise.n_boot",
    ]


def test_every_module_of_the_extensions_is_in_the_registry():
    modules = {path.stem for path in (ROOT / "src/replication/extensions").glob("[!_]*.py")}
    shared = {"confounder_designs", "estimators", "scenarios", "layouts", "layout_samples"}
    assert modules - {Path(entry.file).stem for entry in registry.ENTRIES} == shared


def test_files_with_the_same_name_each_get_a_checksum(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["table3.csv", "published/table3.csv", "a/d.csv", "b/d.csv", "a/only.csv"]
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(name)
    found = run_record({"seed": 1}, {}, [SourceFile(tmp_path / name) for name in names])
    expected = {name: hashlib.sha256(name.encode()).hexdigest() for name in names}
    assert found["checksums"] == expected | {"only.csv": expected["a/only.csv"]}


def test_the_slurm_plugins_that_crash_without_slurm_are_excluded():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    listed = map(Requirement, project["optional-dependencies"]["compendium"])
    (plugin,) = (each for each in listed if each.name == "snakemake-executor-plugin-slurm")
    assert [*plugin.specifier.filter(["2.0.1", "2.0.2", "2.0.3"])] == ["2.0.3"]


def checkout_with_installer(folder):
    for name in ("workflow/install.py", "pyproject.toml", "requirements.lock"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    return folder


def install(checkout, venv=".venv"):
    """Run the checkout's installer, and return the commands it ran. An empty file replaces pip."""
    spec = importlib.util.spec_from_file_location("install", checkout / "workflow/install.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    commands = []

    def run(*command):
        commands.append(command[2])
        if command[2] == "venv":
            subprocess.run([*command, "--without-pip"], check=True)
            (next(command[3].glob("lib/*/site-packages")) / "pip.py").touch()

    module.run = run
    module.install(checkout / venv)
    return commands


def test_a_copied_or_edited_checkout_installs_itself_again(tmp_path):
    original, copy = checkout_with_installer(tmp_path / "My Papers"), tmp_path / "My Papers (copy)"
    assert install(original) == ["venv", "pip", "pip"]
    (original / "requirements.lock").touch()
    assert install(original) == []

    shutil.copytree(original, copy, symlinks=True)
    with mock.patch.object(sys, "executable", str(copy / ".venv/bin/python3")):  # as under make
        assert install(copy) == ["venv", "pip", "pip"]
    assert str(copy) in (copy / ".venv/bin/activate").read_text()
    assert install(copy) == install(original) == []
    (copy / "requirements.lock").write_text("numpy\n")
    assert install(copy) == ["pip", "pip"]
    # An environment outside the checkout is installed into, and is never deleted.
    assert install(copy, original / ".venv") == ["pip", "pip"]


@pytest.mark.parametrize("lost", ["lib/*/site-packages/pip.py", "bin/activate", "bin/python"])
def test_an_environment_that_was_half_created_is_created_again(tmp_path, lost):
    install(checkout := checkout_with_installer(tmp_path))
    for path in [checkout / ".venv/installed", *checkout.glob(f".venv/{lost}")]:
        path.unlink()
    assert install(checkout) == ["venv", "pip", "pip"]
    assert [*checkout.glob(f".venv/{lost}")]
    assert install(checkout) == []


def test_a_half_created_environment_outside_the_checkout_is_completed_but_not_deleted(tmp_path):
    checkout, venv = checkout_with_installer(tmp_path / "checkout"), tmp_path / "shared"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", venv], check=True)
    (venv / "notes.txt").write_text("mine")
    assert install(checkout, venv) == ["venv", "pip", "pip"]
    assert (venv / "notes.txt").read_text() == "mine"


def test_a_study_can_declare_its_unit(tmp_path):
    rng, row = np.random.default_rng(0), np.arange(240)
    z = rng.exponential(size=240)
    data = pd.DataFrame({"firm": row // 4, "year": row % 4, "z": z, "y": z + rng.normal(size=240)})
    data.to_csv(path := tmp_path / "panel.csv", index=False)
    study = {"file": str(path), "formula": "y ~ z + lag(z)", "endogenous": "z", "time": "year"}
    config = yaml.safe_load((ROOT / "workflow/config.yaml").read_text("utf-8"))
    settings.check_config(config | {"studies": {"panel": study | {"unit": "firm"}}})
    settings.check_study("panel", study | {"unit": "firm"})
    with pytest.raises(InputError, match="duplicate periods"):
        settings.check_study("panel", study)
