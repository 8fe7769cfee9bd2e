PUBLISHED = {
    f"published_{name}": str(ROOT / f"data/published/{name}.csv")
    for name in ("simulations", "table3", "text")
}


rule verdicts:
    input:
        **PUBLISHED,
        **csv("simulations", "constants", "lemma_b"),
        estimates=APPLICATION["estimates"],
        facts=APPLICATION["facts"],
        code=code("verdicts"),
    output:
        verdicts="results/verdicts.csv",
        summary="results/summary.txt",
    log:
        "results/logs/verdicts.log",
    params:
        repetitions=config["repetitions"],
    localrule: True
    priority: FIRST
    script:
        "../scripts/verdicts.py"


rule evidence:
    """Set the changed conventions and the longer runs against the published tables."""
    input:
        **csv("simulations", "conventions", "rejection"),
        published_simulations=PUBLISHED["published_simulations"],
        code=code("evidence"),
    output:
        **csv("convention_distances", "longer_runs"),
    log:
        "results/logs/evidence.log",
    params:
        repetitions=config["repetitions"],
    localrule: True
    script:
        "../scripts/evidence.py"
