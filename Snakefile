"""Rebuild everything with `snakemake --cores 8`. docs/replication.md lists targets and settings."""

from snakemake.utils import min_version

min_version("9.0")


configfile: f"{workflow.basedir}/workflow/config.yaml"


include: "workflow/rules/common.smk"
include: "workflow/rules/sources.smk"
include: "workflow/rules/experiments.smk"
include: "workflow/rules/simulations.smk"
include: "workflow/rules/application.smk"
include: "workflow/rules/verdicts.smk"
include: "workflow/rules/exhibits.smk"
include: "workflow/rules/documents.smk"


rule all:
    """The verdicts, the report, the paper, and the user's own studies and simulations."""
    default_target: True
    input:
        "results/report.html",
        "results/run.json",
        PAPER_INPUTS,
        ["results/paper.pdf"] if HAS_LATEX else [],
        expand("results/studies/{name}/report.html", name=config["studies"]),
        expand("results/custom/{name}.csv", name=config["custom_simulations"]),


rule replication:
    """Only the paper's three tables and two figures, and the verdicts."""
    input:
        expand("results/tables/table{number}.tex", number=[1, 2, 3]),
        expand("results/figures/figure{number}.pdf", number=[1, 2]),


rule studies:
    """Only the user's own data sets."""
    input:
        expand("results/studies/{name}/report.html", name=config["studies"]),


rule custom_simulations:
    """Only the user's own simulations."""
    input:
        expand("results/custom/{name}.csv", name=config["custom_simulations"]),


rule precise:
    """The theory checks and the extensions with many more repetitions."""
    input:
        "results/precise/tables.txt",


onstart:
    lift_the_default_rate_limit()


onsuccess:
    print_closing_lines()
