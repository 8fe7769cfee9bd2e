wildcard_constraints:
    run="|".join(RUNS),


rule compile:
    """Fill numba's cache once, where otherwise every job would compile for itself."""
    input:
        code=code("compile"),
    output:
        COMPILED,
    log:
        "results/logs/compile.log",
    priority: FIRST
    resources:
        **RESOURCES,
    script:
        "../scripts/compile.py"


rule simulate:
    """Some repetitions of every design of an experiment."""
    input:
        compiled=COMPILED,
        code=experiment_code("simulate"),
    output:
        "results/chunks/{run}/{start}-{stop}.parquet",
    log:
        "results/logs/simulate/{run}/{start}-{stop}.log",
    params:
        experiment=experiment,
        seed=config["seed"],
    threads: 1
    resources:
        **RESOURCES,
    script:
        "../scripts/simulate.py"


rule summarise:
    input:
        chunks=chunks,
        code=experiment_code("summarise"),
    output:
        "results/{run}.csv",
    log:
        "results/logs/summarise/{run}.log",
    params:
        experiment=experiment,
    resources:
        **RESOURCES,
    script:
        "../scripts/summarise.py"


use rule simulate as simulate_tables with:
    wildcard_constraints:
        run="simulations",
    priority: FIRST


use rule summarise as summarise_tables with:
    wildcard_constraints:
        run="simulations",
    priority: FIRST + 1


ruleorder: simulate_tables > simulate
ruleorder: summarise_tables > summarise


rule integrals:
    """The constants and Lemma B."""
    input:
        code=code("integrals"),
    output:
        constants="results/constants.csv",
        lemma_b="results/lemma_b.csv",
    log:
        "results/logs/integrals.log",
    priority: FIRST
    resources:
        **RESOURCES,
    script:
        "../scripts/integrals.py"
