SAMPLE = config["sample"]
SAMPLE_SETTINGS = config["samples"].get(SAMPLE, {})


APPLICATION = fit_files("results/application")
STUDY = fit_files("results/studies/{name}")
CLEANING = f"results/data/{SAMPLE}/cleaning.csv"


rule sample:
    """Fetch, check and clean the wage sample."""
    input:
        files=samples.local_files(SAMPLE, SAMPLE_SETTINGS, RAW),
        code=code("sample"),
    output:
        data=f"results/data/{SAMPLE}/data.parquet",
        about=f"results/data/{SAMPLE}/about.json",
        cleaning=CLEANING,
    log:
        f"results/logs/sample/{SAMPLE}.log",
    params:
        name=SAMPLE,
        settings=SAMPLE_SETTINGS,
        raw=str(RAW),
    localrule: True  # compute nodes often have no network
    priority: FIRST  # a missing file should stop the run before the simulations start
    script:
        "../scripts/sample.py"


rule application:
    input:
        data=rules.sample.output.data,
        about=rules.sample.output.about,
        compiled=COMPILED,
        code=code("application"),
    output:
        **APPLICATION,
    log:
        "results/logs/application.log",
    params:
        **config["application"],
        seed=config["seed"],
    priority: FIRST
    threads: 1
    resources:
        **RESOURCES,
    script:
        "../scripts/application.py"


rule study:
    """The same analysis of a file of the user's."""
    input:
        data=lambda wildcards: config["studies"][wildcards.name]["file"],
        compiled=COMPILED,
        code=code("study"),
    output:
        **STUDY,
    log:
        "results/logs/study/{name}.log",
    params:
        study=lambda wildcards: {"n_boot": config["application"]["n_boot"]} | config["studies"][wildcards.name],
        seed=config["seed"],
    priority: 1
    threads: 2
    resources:
        **RESOURCES,
    script:
        "../scripts/study.py"


rule scoreboard:
    """Every estimator beside 2SLS, on textbook models that have an instrument."""
    input:
        compiled=COMPILED,
        code=code("scoreboard"),
    output:
        "results/instrument_benchmarks.csv",
    log:
        "results/logs/scoreboard.log",
    params:
        n_boot=config["scoreboard"]["n_boot"],
        seed=config["seed"],
    priority: 1
    threads: 1
    resources:
        **RESOURCES,
    script:
        "../scripts/scoreboard.py"


rule confounders:
    """Each correction of a real confounder, where the true effect is known to be zero."""
    input:
        pairs=str(ROOT / "data/hidden_confounders.csv"),
        held_out=str(ROOT / "data/hidden_confounders_held_out.csv"),
        compiled=COMPILED,
        code=code("confounders"),
    output:
        "results/hidden_confounders.csv",
    log:
        "results/logs/confounders.log",
    params:
        n_boot=config["confounders"]["n_boot"],
        seed=config["seed"],
    priority: 1
    threads: 1
    resources:
        **RESOURCES,
    script:
        "../scripts/confounders.py"


rule randomised:
    """Each correction of a regressor that was assigned at random, where OLS is right."""
    input:
        cases=str(ROOT / "data/randomised_regressors.csv"),
        compiled=COMPILED,
        code=code("randomised"),
    output:
        "results/randomised_regressors.csv",
    log:
        "results/logs/randomised.log",
    params:
        n_boot=config["confounders"]["n_boot"],
        seed=config["seed"],
    priority: 1
    threads: 1
    resources:
        **RESOURCES,
    script:
        "../scripts/randomised.py"


rule card:
    """Remark 2 on the college-proximity data."""
    input:
        compiled=COMPILED,
        code=code("card"),
    output:
        "results/card.csv",
    log:
        "results/logs/card.log",
    params:
        n_boot=config["application"]["n_boot"],
        seed=config["seed"],
    threads: 1
    resources:
        **RESOURCES,
    script:
        "../scripts/card.py"
