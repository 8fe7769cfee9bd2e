THEORY = ["covariance", "identification", "intervals", "exogeneity"]
EXTENSIONS = ["analytic", "clusters", "latent", "instruments", "dependence"]
SHOWN_SETTINGS = {key: config[key] for key in ("seed", "repetitions", "n_boot")}

# By module of endocf.study.exhibits: the files that it reads and the tables that it makes.
TABLES = {
    "simulations": (csv("verdicts"), ["table1", "table2"]),
    "application": (
        APPLICATION | {"cleaning": CLEANING},
        ["table3", "cleaning", "ties", "first_stages", "bounds", "diagnostics"],
    ),
    "replication": (
        csv("verdicts", "conventions", "convention_distances", "longer_runs") | APPLICATION,
        ["verdicts", "differences", "side_by_side", "quoted", "conventions", "longer_runs"],
    ),
    "theory": (csv("constants", "lemma_b", *THEORY), ["constants", "lemma_b", *THEORY]),
    "extensions": (csv("card", *EXTENSIONS), ["card", *EXTENSIONS]),
    "trust": (csv("trust", "alarms"), ["trust", "alarms"]),
    "stories": (csv("stories"), ["stories", "story_warnings"]),
    "confounders": (
        csv("hidden_confounders", "randomised_regressors"),
        ["confounders", "held_out", "randomised"],
    ),
    "panels": (csv("panels", "surveys"), ["panels", "surveys"]),
    "scoreboard": (csv("instrument_benchmarks"), ["scoreboard"]),
    "outcomes": (csv("outcomes"), ["outcomes"]),
}
ALL_RESULTS = {k: v for files, _ in TABLES.values() for k, v in files.items()} | PUBLISHED
FIGURES = ["figure1", "figure2", "agreement", "diagnostics", "sensitivity"]
OUR_FIGURES = ["bend", "stories", "confounders", "trust", "first_stages", "scoreboard"]
STUDY_FIGURES = ["histograms", "diagnostics", "sensitivity"]


for group, (files, names) in TABLES.items():

    rule:
        name:
            f"tables_{group}"
        input:
            **files,
            code=code("tables", f"endocf.study.exhibits.{group}"),
        output:
            **{name: f"results/tables/{name}.tex" for name in names},
        log:
            f"results/logs/tables_{group}.log",
        params:
            exhibits=group,
            config=SHOWN_SETTINGS,
        localrule: True
        script:
            "../scripts/tables.py"


rule figures:
    input:
        **APPLICATION,
        **csv("verdicts"),
        code=code("figures"),
    output:
        expand("results/figures/{figure}.{kind}", figure=FIGURES, kind=["pdf", "svg"]),
    log:
        "results/logs/figures.log",
    localrule: True
    script:
        "../scripts/figures.py"


use rule figures as our_figures with:
    input:
        **APPLICATION,
        **csv("stories", "hidden_confounders", "trust", "instrument_benchmarks"),
        code=code("figures"),
    output:
        expand("results/figures/{figure}.{kind}", figure=OUR_FIGURES, kind=["pdf", "svg"]),
    log:
        "results/logs/our_figures.log",


use rule figures as study_figures with:
    input:
        **STUDY,
        code=code("figures"),
    output:
        expand("results/studies/{{name}}/{figure}.{kind}", figure=STUDY_FIGURES, kind=["pdf", "svg"]),
    log:
        "results/logs/study_figures/{name}.log",


rule macros:
    """The numbers and the run-dependent sentences of the paper's text."""
    input:
        **ALL_RESULTS,
        code=code("macros"),
    output:
        "results/macros.tex",
    log:
        "results/logs/macros.log",
    params:
        config=SHOWN_SETTINGS,
    localrule: True
    script:
        "../scripts/macros.py"


rule precise_tables:
    input:
        **csv(*THEORY, *EXTENSIONS, "trust", "alarms", folder="results/precise"),
        **csv("panels", "surveys", "outcomes", folder="results/precise"),
        **csv(*config["precise_only"], folder="results/precise"),
        **csv("constants", "lemma_b", "card"),
        code=code("precise_tables"),
    output:
        "results/precise/tables.txt",
    log:
        "results/logs/precise_tables.log",
    localrule: True
    script:
        "../scripts/precise_tables.py"
