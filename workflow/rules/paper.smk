"""The paper's wage regression and integrals, and the verdicts. Tables 1 and 2 are simulations."""

SAMPLE_SETTINGS = config["samples"].get(SAMPLE, {})
SAMPLE_FILES = [*map(SourceFile, samples.input_files(SAMPLE, SAMPLE_SETTINGS, settings.RAW))]


rule sample:
    """Fetch, check and clean the wage sample."""
    output:
        data=f"results/data/{SAMPLE}/data.parquet",
        about=f"results/data/{SAMPLE}/about.json",
        **results("cleaning"),
    log:
        f"results/logs/sample/{SAMPLE}.log",
    params:
        name=SAMPLE,
        settings=literally(SAMPLE_SETTINGS),
        files=SAMPLE_FILES,
    localrule: True  # compute nodes often have no network
    priority: FIRST + 2  # a failed download should stop the run early
    script:
        "../scripts/sample.py"


rule application:
    """Table 3, and our checks of that fit."""
    input:
        data=rules.sample.output.data,
        about=rules.sample.output.about,
        compiled=COMPILED,
    output:
        **results(*registry.FIT_RESULTS),
    log:
        "results/logs/application.log",
    params:
        options=literally(config["application"]),
        seed=config["seed"],
    priority: FIRST + 1
    threads: 1
    resources:
        **RESOURCES,
    script:
        "../scripts/application.py"


rule reference_check:
    """Recompute Table 3's point estimates with reference.py, and fail if they differ."""
    input:
        data=rules.sample.output.data,
        about=rules.sample.output.about,
        **results("estimates"),
    output:
        **results("reference_check"),
    log:
        "results/logs/reference_check.log",
    params:
        weighted=config["application"]["weights"] is not None,
    priority: FIRST + 1
    resources:
        **RESOURCES,
    script:
        "../scripts/reference_check.py"


if SAMPLE == "morg1988":

    rule cleaning_rules:
        """Table 3's estimates under each alternative to our cleaning rules."""
        input:
            about=rules.sample.output.about,
            compiled=COMPILED,
        output:
            **results("cleaning_rules"),
        log:
            "results/logs/cleaning_rules.log",
        params:
            settings=literally(SAMPLE_SETTINGS),
            weights=literally(config["application"]["weights"]),
            files=SAMPLE_FILES,
        priority: FIRST + 1
        resources:
            **RESOURCES,
        script:
            "../scripts/cleaning_rules.py"


rule integrals:
    """The constants c1 to c3, and Lemma B."""
    output:
        **results("constants", "lemma_b"),
    log:
        "results/logs/integrals.log",
    priority: FIRST + 1
    resources:
        **RESOURCES,
    script:
        "../scripts/integrals.py"


rule verdicts:
    """Compare each published number with ours."""
    input:
        **results("simulations", "simulations_run", "constants", "lemma_b", "estimates", "facts"),
    output:
        **results("verdicts"),
        summary="results/summary.txt",
    log:
        "results/logs/verdicts.log",
    params:
        published=PUBLISHED,
    localrule: True
    priority: FIRST + 1
    script:
        "../scripts/verdicts.py"


rule claims:
    """Confirm or refute each claim of the paper."""
    input:
        **results("claim_simulations", "lemma_b", "facts", "verdicts", "simulations_run"),
    output:
        **results("claims"),
    log:
        "results/logs/claims.log",
    params:
        published=PUBLISHED,
    localrule: True
    priority: FIRST + 1
    script:
        "../scripts/claims.py"
