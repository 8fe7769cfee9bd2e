"""Every Monte Carlo experiment runs in chunks of repetitions, which are then summarised."""

wildcard_constraints:
    run="|".join(RUNS),


rule compile:
    """Fill numba's cache once, where otherwise every job would compile for itself."""
    input:
        trigger=rerun_if_changed("compile"),
    output:
        COMPILED,
    log:
        "results/logs/compile.log",
    params:
        software=SOFTWARE,
    priority: PAGE_PRIORITY
    resources:
        **RESOURCES,
    script:
        "../scripts/compile.py"


rule simulate:
    """Some repetitions of every design of an experiment."""
    input:
        compiled=COMPILED,
        trigger=rerun_if_changed("simulate"),
    output:
        "results/chunks/{run}/{start}-{stop}.parquet",
    log:
        "results/logs/simulate/{run}/{start}-{stop}.log",
    params:
        software=SOFTWARE,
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
        trigger=rerun_if_changed("summarise"),
    output:
        summary="results/{run}.csv",
        run="results/runs/{run}.json",
    log:
        "results/logs/summarise/{run}.log",
    params:
        software=SOFTWARE,
        experiment=experiment,
    resources:
        **RESOURCES,
    script:
        "../scripts/summarise.py"


use rule simulate as simulate_tables with:
    wildcard_constraints:
        run="simulations",
    priority: TABLE_CHUNK_PRIORITY


use rule summarise as summarise_tables with:
    wildcard_constraints:
        run="simulations",
    priority: PAGE_PRIORITY


use rule simulate as simulate_claims with:
    wildcard_constraints:
        run="claim_simulations",
    priority: PAGE_PRIORITY  # these are the longest jobs of the target `replication`


use rule summarise as summarise_claims with:
    wildcard_constraints:
        run="claim_simulations",
    priority: PAGE_PRIORITY


ruleorder: simulate_tables > simulate_claims > simulate
ruleorder: summarise_tables > summarise_claims > summarise
