"""The entries of `custom_simulations` that name a Python file of the user's."""

if USER_SIMULATIONS:
    USER_NAME = "|".join(USER_SIMULATIONS)
else:
    USER_NAME = "(?!)"  # a pattern that matches nothing


rule simulate_user:
    input:
        compiled=COMPILED,
        trigger=rerun_if_changed("simulate_user"),
    output:
        "results/chunks/custom/{name}/{start}-{stop}.parquet",
    log:
        "results/logs/simulate/custom/{name}/{start}-{stop}.log",
    wildcard_constraints:
        name=USER_NAME,
    params:
        software=SOFTWARE,
        sources=user_sources,
        n_boot=lambda wildcards: USER_SIMULATIONS[wildcards.name].n_boot,
        seed=config["seed"],
    threads: 1
    resources:
        **RESOURCES,
    script:
        "../scripts/simulate_user.py"


rule summarise_user:
    input:
        chunks=user_chunks,
        trigger=rerun_if_changed("summarise_user"),
    output:
        summary="results/custom/{name}.csv",
        table="results/custom/{name}.tex",
        figure="results/custom/{name}.pdf",
    log:
        "results/logs/summarise/custom/{name}.log",
    wildcard_constraints:
        name=USER_NAME,
    params:
        software=SOFTWARE,
        seed=config["seed"],
    resources:
        **RESOURCES,
    script:
        "../scripts/summarise_user.py"
