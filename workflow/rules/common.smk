"""The checked config, and the names and functions that the rules use."""

from contextlib import contextmanager

from snakemake.exceptions import WorkflowError

from endocf.errors import InputError
from replication import ROOT, registry, samples, settings, snakemake_internals
from replication.fingerprints import SourceFile


@contextmanager
def input_errors_without_traceback():
    try:
        yield
    except InputError as exception:
        raise WorkflowError(str(exception)) from None


with input_errors_without_traceback():
    settings.check_config(config)

snakemake_internals.limit_local_jobs(workflow)

SAMPLE = config["sample"]
PAPER = registry.entries_of("replication", SAMPLE)
EVERYTHING = registry.entries_of("all", SAMPLE)
RUNS = settings.simulation_runs(config, CHOSEN)
USER_SIMULATIONS = settings.user_simulations(config)
COMPILED = "results/compiled.txt"
DOWNLOAD_FAILURES = "results/download_failures.txt"
RESOURCES = config["resources"] | {"processors": 1}
FIRST = 10  # the priority of all that the referee's page needs
#: The tables in data/ that the verdicts use: the paper's numbers, and our long run for its claims.
PUBLISHED = {
    f"published_{name}": SourceFile(ROOT / f"data/published/{name}.csv")
    for name in ("simulations", "table3", "text")
}
PUBLISHED["kept_claim_simulations"] = SourceFile(ROOT / "data/kept/claim_simulations.csv")


wildcard_constraints:
    name="[A-Za-z0-9_-]+",
    start=r"\d+",
    stop=r"\d+",


def results(*names):
    """The paths of result files, by name."""
    return registry.result_files(names, SAMPLE)


def results_of(entries):
    """The result files that the exhibits of these entries show."""
    return results(*(name for entry in entries for name in entry.results))


def exhibit_files(entries):
    """The LaTeX tables and the PDF figures of these entries."""
    tables = [f"results/tables/{name}.tex" for entry in entries for name in entry.tables]
    return tables + [f"results/figures/{name}.pdf" for entry in entries for name in entry.figures]


def svg_files(names):
    return {f"{name}_svg": f"results/figures/{name}.svg" for name in names}


def experiment(wildcards):
    """This leaves out the number of repetitions, so a longer run reuses the existing chunks."""
    return {"name": RUNS[wildcards.run].experiment, "settings": RUNS[wildcards.run].settings}


def chunks(wildcards):
    return [f"results/chunks/{wildcards.run}/{span}.parquet" for span in RUNS[wildcards.run].chunks]


def study_settings(wildcards):
    return {"n_boot": config["application"]["n_boot"]} | config["studies"][wildcards.name]


def study_file(name):
    return SourceFile(Path(config["studies"][name]["file"]).expanduser())


def after_the_downloads(files):
    """An input function. Snakemake plans the jobs for `files` only once the downloads have ended."""

    def inputs(wildcards):
        checkpoints.download_wage_samples.get()
        return [DOWNLOAD_FAILURES, *files]

    return inputs


def literally(value):
    """A parameter that may contain the user's text, in which braces are not wildcards."""
    return lambda wildcards: value


def check_the_users_files():
    """Before any job starts, try the data that the coming jobs will read."""
    studies = [job.wildcards["name"] for job in OUT_OF_DATE.values() if job.rule == "study"]
    simulated = [j.wildcards["name"] for j in OUT_OF_DATE.values() if j.rule == "simulate_user"]
    coming = {job.rule for job in OUT_OF_DATE.values()}
    with input_errors_without_traceback():
        for name in studies:
            settings.check_study(name, config["studies"][name])
        for name in dict.fromkeys(simulated):
            settings.check_user_simulation(name, USER_SIMULATIONS[name], config["seed"])
        if {"sample", "application"} & coming:
            settings.check_sample(config)
