"""Our own studies of real data, and our further evidence on Tables 1 and 2."""

LISTS = {name: list_files(entry) for name, entry in registry.DATA_STUDIES.items()}


for entry in registry.DATA_STUDIES.values():

    rule:
        name:
            entry.name
        input:
            compiled=COMPILED,
            trigger=rerun_if_changed(entry.name),
        output:
            **results(entry.results[0]),
        log:
            f"results/logs/{entry.name}.log",
        params:
            software=SOFTWARE,
            code=entry.code,
            lists=LISTS[entry.name],
            n_boot=config[entry.draws_from][entry.draws_key],
            seed=config["seed"],
        priority: STUDY_PRIORITY
        threads: 1
        resources:
            **RESOURCES,
        script:
            "../scripts/data_study.py"


rule evidence:
    """Compare the changed conventions and the longer runs with the published tables."""
    input:
        **results("simulations", "simulations_run", "conventions", "rejection"),
        trigger=rerun_if_changed("evidence"),
    output:
        **results("convention_distances", "longer_runs"),
    log:
        "results/logs/evidence.log",
    params:
        software=SOFTWARE,
        published=PUBLISHED,
    localrule: True
    script:
        "../scripts/evidence.py"
