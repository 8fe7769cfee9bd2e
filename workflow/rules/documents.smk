TEMPLATES = sorted(map(str, PACKAGE.glob("study/exhibits/templates/*")))
TEMPLATES.append(str(PACKAGE / "display/page.css"))
PAPER_INPUTS = [
    "results/macros.tex",
    *(f"results/tables/{name}.tex" for _, names in TABLES.values() for name in names),
    *(f"results/figures/{name}.pdf" for name in FIGURES + OUR_FIGURES),
]


rule report:
    input:
        **ALL_RESULTS,
        **{f"{name}_svg": f"results/figures/{name}.svg" for name in FIGURES + OUR_FIGURES},
        code=code("report") + TEMPLATES,
    output:
        "results/report.html",
    log:
        "results/logs/report.log",
    params:
        config=SHOWN_SETTINGS,
    localrule: True
    script:
        "../scripts/report.py"


rule study_report:
    input:
        **STUDY,
        **{f"{name}_svg": f"results/studies/{{name}}/{name}.svg" for name in STUDY_FIGURES},
        code=code("study_report") + TEMPLATES,
    output:
        report="results/studies/{name}/report.html",
        table="results/studies/{name}/table.tex",
    log:
        "results/logs/study_report/{name}.log",
    localrule: True
    script:
        "../scripts/study_report.py"


rule paper:
    input:
        PAPER_INPUTS,
        sorted(map(str, ROOT.glob("paper/*.*"))),
        source=str(ROOT / "paper/paper.tex"),
    output:
        "results/paper.pdf",
    log:
        "results/logs/paper.log",
    localrule: True
    script:
        "../scripts/paper.py"


rule record:
    """Versions, config, seed and input checksums of the run."""
    input:
        results=sorted(ALL_RESULTS.values()),
        about=rules.sample.output.about,
        files=[*PUBLISHED.values(), *(study["file"] for study in config["studies"].values())],
        code=code("record"),
    output:
        "results/run.json",
    log:
        "results/logs/record.log",
    params:
        config=lambda wildcards: config,
    localrule: True
    script:
        "../scripts/record.py"
