"""The paper's wage regression and integrals, and the verdicts. Tables 1 and 2 are simulations."""

SAMPLE_SETTINGS = config["samples"].get(SAMPLE, {})
SAMPLE_FILES = [
    SourceFile(path) for path in samples.input_files(SAMPLE, SAMPLE_SETTINGS, settings.RAW)
]


rule sample:
    """Fetch, check and clean the wage sample."""
    input:
        trigger=rerun_if_changed("sample"),
    output:
        data=f"results/data/{SAMPLE}/data.parquet",
        about=f"results/data/{SAMPLE}/about.json",
        **results("cleaning"),
    log:
        f"results/logs/sample/{SAMPLE}.log",
    params:
        software=SOFTWARE,
        name=SAMPLE,
        settings=literally(SAMPLE_SETTINGS),
        files=SAMPLE_FILES,
    localrule: True  # compute nodes often have no network
    priority: SAMPLE_PRIORITY
    script:
        "../scripts/sample.py"


rule application:
    """Table 3, and our checks of that fit."""
    input:
        data=rules.sample.output.data,
        about=rules.sample.output.about,
        compiled=COMPILED,
        trigger=rerun_if_changed("application"),
    output:
        **results(*registry.FIT_RESULTS),
    log:
        "results/logs/application.log",
    params:
        software=SOFTWARE,
        options=literally(config["application"]),
        seed=config["seed"],
    priority: PAGE_PRIORITY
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
        trigger=rerun_if_changed("reference_check"),
    output:
        **results("reference_check"),
    log:
        "results/logs/reference_check.log",
    params:
        software=SOFTWARE,
        weighted=config["application"]["weights"] is not None,
    priority: PAGE_PRIORITY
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
            trigger=rerun_if_changed("cleaning_rules"),
        output:
            **results("cleaning_rules"),
        log:
            "results/logs/cleaning_rules.log",
        params:
            software=SOFTWARE,
            settings=literally(SAMPLE_SETTINGS),
            weights=literally(config["application"]["weights"]),
            files=SAMPLE_FILES,
        priority: PAGE_PRIORITY
        resources:
            **RESOURCES,
        script:
            "../scripts/cleaning_rules.py"


rule integrals:
    """The constants c1 to c3, and Lemma B."""
    input:
        trigger=rerun_if_changed("integrals"),
    output:
        **results("constants", "lemma_b"),
    log:
        "results/logs/integrals.log",
    params:
        software=SOFTWARE,
    priority: PAGE_PRIORITY
    resources:
        **RESOURCES,
    script:
        "../scripts/integrals.py"


rule verdicts:
    """Compare each published number with ours."""
    input:
        # From the rules summarise_tables, integrals and application, two files each.
        **results("simulations", "simulations_run", "constants", "lemma_b", "estimates", "facts"),
        trigger=rerun_if_changed("verdicts"),
    output:
        **results("verdicts"),
        summary="results/summary.txt",
    log:
        "results/logs/verdicts.log",
    params:
        software=SOFTWARE,
        published=PUBLISHED,
    localrule: True
    priority: PAGE_PRIORITY
    script:
        "../scripts/verdicts.py"


rule claims:
    """Confirm or refute each claim of the paper."""
    input:
        **results("claim_simulations", "lemma_b", "facts", "verdicts", "simulations_run"),
        trigger=rerun_if_changed("claims"),
    output:
        **results("claims"),
    log:
        "results/logs/claims.log",
    params:
        software=SOFTWARE,
        published=PUBLISHED,
    localrule: True
    priority: PAGE_PRIORITY
    script:
        "../scripts/claims.py"
