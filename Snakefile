"""`snakemake --cores 8` builds everything. docs/replication.md lists the targets and settings."""

from copy import deepcopy

from snakemake.utils import min_version

min_version("9.27")

CHOSEN = deepcopy(config)  # the user's own settings, before the defaults are merged in


configfile: f"{workflow.basedir}/workflow/config.yaml"


include: "workflow/rules/environment.smk"
include: "workflow/rules/reruns.smk"
include: "workflow/rules/common.smk"
include: "workflow/rules/simulations.smk"
include: "workflow/rules/user_simulations.smk"
include: "workflow/rules/paper.smk"
include: "workflow/rules/wage_samples.smk"
include: "workflow/rules/extensions.smk"
include: "workflow/rules/exhibits.smk"
include: "workflow/rules/documents.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/messages.smk"


rule replication:
    """The paper's tables and figures, and the referee's page with the verdicts."""
    input:
        "results/replication.html",
        ["results/replication.pdf"] if HAS_LATEX else [],
        exhibit_files(PAPER),


rule wage_samples:
    """Download the two public wage samples, and then build the target `replication`."""
    input:
        after_the_downloads(rules.replication.input),


rule studies:
    """Only the user's own data sets."""
    input:
        expand("results/studies/{name}/report.html", name=config["studies"]),


rule custom_simulations:
    """Only the user's own simulations."""
    input:
        expand("results/custom/{name}.csv", name=config["custom_simulations"]),
        expand("results/custom/{name}.{kind}", name=USER_SIMULATIONS, kind=["tex", "pdf"]),


rule all:
    """The replication, our own studies with their report and article, and the user's studies."""
    default_target: True
    input:
        rules.replication.input,
        "results/report.html",
        "results/run.json",
        "results/macros.tex",
        exhibit_files(EVERYTHING),
        ["results/paper.pdf", "results/supplement.pdf"] if HAS_LATEX else [],
        rules.studies.input,
        rules.custom_simulations.input,


rule precise:
    """Our own simulations with many more repetitions."""
    input:
        "results/precise/tables.txt",


onstart:
    check_the_users_files()
    snakemake_internals.lift_the_default_rate_limit(workflow)


onsuccess:
    print_closing_lines()
