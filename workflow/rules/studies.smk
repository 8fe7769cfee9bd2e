"""The analysis of Table 3, applied to the user's own files."""

STUDY = registry.fit_files("results/studies/{name}")
STUDY_FIGURES = ["histograms", "diagnostics", "sensitivity"]


rule study:
    input:
        compiled=COMPILED,
        trigger=rerun_if_changed("study"),
    output:
        **STUDY,
    log:
        "results/logs/study/{name}.log",
    params:
        software=SOFTWARE,
        study=study_settings,
        file=lambda wildcards: study_file(wildcards.name),
        seed=config["seed"],
    priority: STUDY_PRIORITY
    threads: 2
    resources:
        **RESOURCES,
    script:
        "../scripts/study.py"


rule study_figures:
    input:
        **STUDY,
        trigger=rerun_if_changed("study_figures"),
    output:
        expand("results/studies/{{name}}/{figure}.{kind}", figure=STUDY_FIGURES, kind=["pdf", "svg"]),
    log:
        "results/logs/study_figures/{name}.log",
    params:
        software=SOFTWARE,
    localrule: True
    script:
        "../scripts/study_figures.py"


rule study_report:
    input:
        **STUDY,
        **{f"{figure}_svg": f"results/studies/{{name}}/{figure}.svg" for figure in STUDY_FIGURES},
        trigger=rerun_if_changed("study_report"),
    output:
        report="results/studies/{name}/report.html",
        table="results/studies/{name}/table.tex",
    log:
        "results/logs/study_report/{name}.log",
    params:
        software=SOFTWARE,
        templates=TEMPLATES,
    localrule: True
    script:
        "../scripts/study_report.py"
