"""The checked config, and the names and functions that the rules use."""

from contextlib import contextmanager

from snakemake.exceptions import WorkflowError

from endocf.errors import InputError
from replication import ROOT, registry, samples, settings, snakemake_internals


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

# A job with a higher priority starts earlier. The default is 0.
STUDY_PRIORITY = 1  # a study of real data is one long job
TABLE_CHUNK_PRIORITY = 10  # the many short jobs that simulate Tables 1 and 2
PAGE_PRIORITY = 11  # all other jobs that the referee's page needs
SAMPLE_PRIORITY = 12  # a failed download should stop the run early
DOWNLOAD_PRIORITY = 13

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
    names = []
    for entry in entries:
        names += entry.results
    return results(*names)


def exhibit_files(entries):
    """The LaTeX tables and the PDF figures of these entries."""
    tables = [f"results/tables/{name}.tex" for entry in entries for name in entry.tables]
    figures = [f"results/figures/{name}.pdf" for entry in entries for name in entry.figures]
    return tables + figures


def svg_files(names):
    return {f"{name}_svg": f"results/figures/{name}.svg" for name in names}


def experiment(wildcards):
    """The name and the settings of a run's experiment.

    The number of repetitions is left out, so that a longer run reuses the existing chunks.
    """
    simulation = RUNS[wildcards.run]
    return {"name": simulation.experiment, "settings": simulation.settings}


def chunks(wildcards):
    """The files of all chunks of a run."""
    return [f"results/chunks/{wildcards.run}/{span}.parquet" for span in RUNS[wildcards.run].chunks]


def study_settings(wildcards):
    return {"n_boot": config["application"]["n_boot"]} | config["studies"][wildcards.name]


def study_file(name):
    return SourceFile(Path(config["studies"][name]["file"]).expanduser())


def user_sources(wildcards):
    """The user's Python file, and then the files that it needs."""
    return [SourceFile(path) for path in USER_SIMULATIONS[wildcards.name].sources]


def user_chunks(wildcards):
    spans = USER_SIMULATIONS[wildcards.name].run.chunks
    return [f"results/chunks/custom/{wildcards.name}/{span}.parquet" for span in spans]


def all_data_files():
    """Every file of data that the target `all` reads, and that no job writes."""
    files = list(PUBLISHED.values())
    for lists in LISTS.values():
        files += lists.values()
    files += SAMPLE_FILES
    files += [file for file in ALL_SAMPLE_FILES if file.path.is_file()]
    files.append(KEPT_FITS)
    files += [study_file(name) for name in config["studies"]]
    return files


def list_files(entry):
    """The files in data/ that list the cases of a study, by the argument of its function `run`."""
    return {argument: SourceFile(ROOT / "data" / file) for argument, file in entry.lists.items()}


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
    coming = [job for job in PLANNED_JOBS.values() if not job.is_up_to_date]
    studies = [job.wildcards["name"] for job in coming if job.rule_name == "study"]
    simulations = {job.wildcards["name"] for job in coming if job.rule_name == "simulate_user"}
    with input_errors_without_traceback():
        for name in studies:
            settings.check_study(name, config["studies"][name])
        for name, simulation in USER_SIMULATIONS.items():
            if name in simulations:
                settings.check_user_simulation(name, simulation, config["seed"])
        if any(job.rule_name in ("sample", "application") for job in coming):
            settings.check_sample(config)
