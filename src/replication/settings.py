"""Check the workflow's config and the user's files, and list the simulations to run.

The Snakefile imports this module, so the numerical libraries are imported only where needed.
"""

import ast
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match
from jsonschema.validators import extend

from endocf.errors import EndocfWarning, InputError, filtered_warnings
from replication import ROOT, samples
from replication.registry import SIMULATIONS
from replication.samples.base import RAW

Config = dict[str, Any]


def schema() -> dict[str, Any]:
    """workflow/config.schema.yaml, with the names of the experiments and the samples filled in."""
    document = yaml.safe_load((ROOT / "workflow/config.schema.yaml").read_text("utf-8"))
    properties = document["properties"]
    properties["sample"]["enum"] = list(samples.SOURCES)
    for section in ("experiments", "precise_only"):
        names = [name for name in SIMULATIONS if _section(name) == section]
        properties[section]["propertyNames"] = {"enum": names}
    return document


def _section(experiment: str) -> str:
    """The key of the config under which an experiment has its settings."""
    return "experiments" if "all" in SIMULATIONS[experiment].targets else "precise_only"


def check_config(config: Config) -> None:
    """Raise `InputError` for a setting that cannot be used, and turn 1e4 into 10000."""
    _check_against_schema(config)
    for name in SIMULATIONS:
        section = _section(name)
        given = config[section].get(name, {})
        if "repetitions" not in given or "chunk_size" not in given:
            raise InputError(
                f"{section}.{name} needs repetitions and chunk_size in workflow/config.yaml."
            )
    for name, study in config["studies"].items():
        path = Path(study["file"]).expanduser()
        if not path.is_file():
            raise InputError(f"studies.{name}.file is {path}, but there is no such file.")
    samples.check_settings(config["sample"], config["samples"].get(config["sample"]), RAW)
    for name, custom in config["custom_simulations"].items():
        if "file" in custom:
            _check_file_entry(name, custom)
        elif "designs" not in custom or "depends_on" in custom:
            raise InputError(
                f"custom_simulations.{name} needs designs or a file, and depends_on needs a file."
            )
        elif custom["designs"] != "paper":
            _check_designs(name, custom["designs"])


def _check_against_schema(config: Config) -> None:
    """Replace each whole float where an integer is needed, and raise for any other violation."""
    # JSON Schema accepts 10000.0 as an integer, but range() and the file names do not.
    strict = Draft202012Validator.TYPE_CHECKER.redefine_many(
        {
            "integer": lambda _, value: type(value) is int,
            "number": lambda _, value: type(value) in (int, float) and math.isfinite(value),
        }
    )
    validator = extend(Draft202012Validator, type_checker=strict)(schema())
    for error in list(validator.iter_errors(config)):
        value = error.instance
        if error.validator_value == "integer" and isinstance(value, float) and value.is_integer():
            *parents, key = error.absolute_path
            container = config
            for parent in parents:
                container = container[parent]
            container[key] = int(value)
    error = best_match(validator.iter_errors(config))
    if error is not None:
        where = ".".join(str(key) for key in error.absolute_path)
        subject = f"The setting {where}" if where else "The config"
        raise InputError(f"{subject} is not valid: {error.message}. See docs/replication.md.")


def _check_file_entry(name: str, custom: Mapping[str, Any]) -> None:
    if "designs" in custom or "n" in custom:
        raise InputError(
            f"custom_simulations.{name} has a file, which defines the designs and their sizes. "
            "Remove designs and n."
        )
    file = Path(custom["file"]).expanduser()
    if not file.is_file():
        raise InputError(f"custom_simulations.{name}.file is {file}, but there is no such file.")
    for dependency in custom.get("depends_on", []):
        path = Path(dependency).expanduser()
        if not path.exists():
            raise InputError(f"custom_simulations.{name} depends on {path}, which does not exist.")
    if file.resolve().is_relative_to(ROOT / "src"):
        raise InputError(
            f"custom_simulations.{name}.file is in src/, where an edit would rerun every job. Move "
            "it to another folder."
        )


def _check_designs(name: str, designs: list[dict[str, Any]]) -> None:
    from replication.paper.designs import Dgp

    for number, design in enumerate(designs, 1):
        try:
            Dgp(**design)
        except InputError as exception:
            raise InputError(f"Design {number} of custom_simulations.{name}: {exception}") from None


def unused_settings(config: Config) -> list[str]:
    """The settings that the user gave to an experiment that does not use them."""
    defaults = yaml.safe_load((ROOT / "workflow/config.yaml").read_text("utf-8"))
    unused = []
    for name in SIMULATIONS:
        section = _section(name)
        given = config[section][name]
        # An experiment uses the settings that have a default. One without defaults uses them all.
        known = set(defaults[section].get(name, given))
        if section == "experiments":
            known.add("precise")
        unused += [f"{section}.{name}.{key}" for key in given if key not in known]
        if "precise" in known:
            precise = given.get("precise", {})
            unused += [f"{section}.{name}.precise.{key}" for key in precise if key not in known]
    return unused


def check_study(name: str, study: Mapping[str, Any]) -> None:
    """Read the file of one of the user's studies, and fit its model once."""
    from replication.analysis import check_model, read_study

    try:
        with filtered_warnings("ignore", EndocfWarning):  # the job repeats them
            check_model(*read_study(study))
    except InputError as exception:
        raise InputError(f"studies.{name}: {exception}") from None


def check_sample(config: Config) -> None:
    """Clean the wage sample and fit it once, if it depends on the user's files or weights.

    A sample that must first be downloaded is checked by its own job, which runs first.
    """
    name = config["sample"]
    weights = config["application"]["weights"]
    settings = config["samples"].get(name)
    files = samples.input_files(name, settings, RAW)
    if (files or weights) and all(path.exists() for path in files):
        from replication.analysis import check_model

        model = {"formula": samples.SOURCES[name].formula, "endogenous": "educ", "weights": weights}
        try:
            with filtered_warnings("ignore", EndocfWarning):  # the jobs repeat them
                check_model(samples.load(name, settings, RAW).frame, model)
        except InputError as exception:
            raise InputError(f"The sample {name} cannot be used. {exception}") from None


class Run(NamedTuple):
    """One run of a Monte Carlo experiment."""

    experiment: str
    repetitions: int
    chunk_size: int
    settings: dict[str, Any]  # all that a single repetition depends on, apart from the seed

    @property
    def chunks(self) -> list[str]:
        """The range of repetitions of each job, as "start-stop"."""
        starts = range(0, self.repetitions, self.chunk_size)
        return [f"{start}-{min(start + self.chunk_size, self.repetitions)}" for start in starts]


def _run(experiment: str, given: Mapping[str, Any], factor: int = 1) -> Run:
    """The run with these settings, and with `factor` times their repetitions."""
    settings = dict(given)
    repetitions = settings.pop("repetitions")
    chunk_size = settings.pop("chunk_size")
    settings.pop("precise", None)
    return Run(experiment, factor * repetitions, factor * chunk_size, settings)


def simulation_runs(config: Config, chosen: Mapping[str, Any]) -> dict[str, Run]:
    """Every run that the config defines, by the name of its file in results/.

    `chosen` is the part of the config that the user gave, with --config or --configfile.
    """
    paper = {key: config[key] for key in ("repetitions", "n_boot", "chunk_size")}
    runs = {"simulations": _run("simulations", paper)}
    for name, given in config["experiments"].items():
        precise = dict(given.get("precise", {}))
        from_user = chosen.get("experiments", {}).get(name, {})
        if "repetitions" in from_user and "repetitions" not in from_user.get("precise", {}):
            precise.pop("repetitions", None)  # the user's number comes before any default
        runs[name] = _run(name, given)
        runs[f"precise/{name}"] = _run(name, given | precise, config["precise_factor"])
    for name, given in config["precise_only"].items():
        runs[f"precise/{name}"] = _run(name, given)
    for name, given in config["custom_simulations"].items():
        if "file" not in given:
            runs[f"custom/{name}"] = _run("custom", paper | {"n": [250]} | given)
    return runs


class UserSimulation(NamedTuple):
    """An entry of `custom_simulations` that names a Python file."""

    sources: list[Path]  # that file, and then the files that it needs
    n_boot: int | None
    run: Run


def user_simulations(config: Config) -> dict[str, UserSimulation]:
    found = {}
    for name, given in config["custom_simulations"].items():
        if "file" in given:
            sources = _with_local_imports(Path(given["file"]).expanduser())
            sources += [Path(path).expanduser() for path in given.get("depends_on", [])]
            sizes = {key: given.get(key, config[key]) for key in ("repetitions", "chunk_size")}
            found[name] = UserSimulation(sources, given.get("n_boot"), _run("user", sizes))
    return found


def _with_local_imports(file: Path) -> list[Path]:
    """A Python file, and the modules of its folder that it imports directly or indirectly."""
    found = [file]
    for source in found:  # the list grows
        for name in _imported_names(source):
            local = file.parent / name  # a module or a package, if it exists
            candidates = [local.with_suffix(".py"), *sorted(local.rglob("*.py"))]
            found += [path for path in candidates if path.is_file() and path not in found]
    return found


def _imported_names(source: Path) -> list[str]:
    """The top-level name of each module that a Python file imports."""
    try:
        tree = ast.parse(source.read_bytes())
    except (SyntaxError, ValueError):  # running the file will report these
        return []
    modules = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            modules.append(node.module)
    return [module.partition(".")[0] for module in modules]


def check_user_simulation(name: str, entry: UserSimulation, seed: int) -> None:
    """Run the user's file, and its first repetition."""
    from replication import user_simulation

    try:
        with filtered_warnings("ignore", EndocfWarning):  # the jobs repeat them
            user_simulation.check(entry.sources[0], entry.n_boot, seed, entry.run.repetitions)
    except InputError as exception:
        raise InputError(f"custom_simulations.{name}: {exception}") from None
