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
    priority: 2
    resources:
        **config["resources"],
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
        **config["resources"],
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
        **config["resources"],
    script:
        "../scripts/summarise.py"


rule integrals:
    """The constants and Lemma B."""
    input:
        code=code("integrals"),
    output:
        constants="results/constants.csv",
        lemma_b="results/lemma_b.csv",
    log:
        "results/logs/integrals.log",
    resources:
        **config["resources"],
    script:
        "../scripts/integrals.py"
