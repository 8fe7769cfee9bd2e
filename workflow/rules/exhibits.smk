"""The tables and figures: one rule for each entry of src/replication/registry.py."""

ENTRIES_WITH_EXHIBITS = [entry for entry in EVERYTHING if entry.has_exhibits]


for entry in ENTRIES_WITH_EXHIBITS:

    rule:
        name:
            f"exhibits_{entry.name}"
        input:
            **results(*entry.results),
            trigger=rerun_if_changed(f"exhibits_{entry.name}"),
        output:
            tables=expand("results/tables/{name}.tex", name=entry.tables),
            figures=expand("results/figures/{name}.{kind}", name=entry.figures, kind=["pdf", "svg"]),
        log:
            f"results/logs/exhibits/{entry.name}.log",
        params:
            software=SOFTWARE,
            code=entry.code,
            published=PUBLISHED,
        localrule: True
        priority: PAGE_PRIORITY if entry in PAPER else 0
        script:
            "../scripts/exhibits.py"


PRECISE = registry.entries_of("precise")
PRECISE_SIMULATIONS = [entry for entry in PRECISE if entry.name in registry.SIMULATIONS]
PRECISE_OTHERS = [entry for entry in PRECISE if entry.name not in registry.SIMULATIONS]


rule precise_tables:
    input:
        **results_of(PRECISE_OTHERS),
        **{entry.name: f"results/precise/{entry.name}.csv" for entry in PRECISE_SIMULATIONS},
        trigger=rerun_if_changed("precise_tables"),
    output:
        "results/precise/tables.txt",
    log:
        "results/logs/precise_tables.log",
    params:
        software=SOFTWARE,
    localrule: True
    script:
        "../scripts/precise_tables.py"


# Earlier releases had these rules, and a script may name one as its target. Each builds the
# exhibits of these entries of the registry.
EARLIER_RULES = {
    "tables_simulations": ["simulations"],
    "tables_application": ["application", "fit_checks"],
    "tables_replication": ["comparison", "conventions", "rejection"],
    "tables_theory": ["theory", "covariance", "identification", "intervals", "exogeneity"],
    "tables_extensions": ["card", "analytic", "clusters", "latent", "instruments", "dependence"],
    "tables_trust": ["trust", "alarms"],
    "tables_stories": ["stories"],
    "tables_confounders": ["confounders", "randomised"],
    "tables_panels": ["panels", "surveys"],
    "tables_scoreboard": ["scoreboard"],
    "tables_outcomes": ["outcomes"],
    "figures": ["figures", "fit_checks"],
    "our_figures": ["identification", "stories", "confounders", "trust", "fit_checks", "scoreboard"],
}


for earlier, names in EARLIER_RULES.items():

    rule:
        name:
            earlier
        input:
            exhibit_files([entry for entry in EVERYTHING if entry.name in names]),
