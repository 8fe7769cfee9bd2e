"""The referee's page, the full report, the article, and the record of the run."""

TEMPLATES = SourceFile(ROOT / "src/replication/documents/templates")
ARTICLE = SourceFile(ROOT / "paper")
PAGE_FIGURES = ["figure1", "figure2", "agreement", "standardised_differences", "wage_findings"]
ALL_RESULTS = results_of(EVERYTHING)


rule replication_page:
    input:
        **results_of(PAPER),
        **results("reference_check"),
        **svg_files(PAGE_FIGURES),
        trigger=rerun_if_changed("replication_page"),
    output:
        html="results/replication.html",
        latex="results/replication.tex",
    log:
        "results/logs/replication_page.log",
    params:
        software=SOFTWARE,
        published=PUBLISHED,
        templates=TEMPLATES,
    localrule: True
    priority: PAGE_PRIORITY
    script:
        "../scripts/replication_page.py"


rule replication_pdf:
    input:
        expand("results/figures/{name}.pdf", name=PAGE_FIGURES),
        latex=rules.replication_page.output.latex,
        trigger=rerun_if_changed("replication_pdf"),
    output:
        "results/replication.pdf",
    log:
        "results/logs/replication_pdf.log",
    params:
        software=SOFTWARE,
    localrule: True
    priority: PAGE_PRIORITY
    script:
        "../scripts/replication_pdf.py"


rule report:
    input:
        **ALL_RESULTS,
        **svg_files(name for entry in EVERYTHING for name in entry.figures),
        trigger=rerun_if_changed("report"),
    output:
        "results/report.html",
    log:
        "results/logs/report.log",
    params:
        software=SOFTWARE,
        published=PUBLISHED,
        templates=TEMPLATES,
    localrule: True
    script:
        "../scripts/report.py"


rule macros:
    """The numbers and the run-dependent sentences of the article."""
    input:
        **ALL_RESULTS,
        trigger=rerun_if_changed("macros"),
    output:
        "results/macros.tex",
    log:
        "results/logs/macros.log",
    params:
        software=SOFTWARE,
        published=PUBLISHED,
        article=ARTICLE,
    localrule: True
    script:
        "../scripts/macros.py"


rule paper:
    """Our article."""
    input:
        "results/macros.tex",
        exhibit_files(EVERYTHING),
        trigger=rerun_if_changed("paper"),
    output:
        "results/paper.pdf",
    log:
        "results/logs/paper.log",
    params:
        software=SOFTWARE,
        article=ARTICLE,
    localrule: True
    script:
        "../scripts/paper.py"


use rule paper as supplement with:
    input:
        "results/macros.tex",
        exhibit_files(EVERYTHING),
        trigger=rerun_if_changed("supplement"),
    output:
        "results/supplement.pdf",
    log:
        "results/logs/supplement.log",


rule record:
    """The versions, config, seed and input checksums of the run."""
    input:
        results=sorted(ALL_RESULTS.values()),
        about=rules.sample.output.about,
        trigger=rerun_if_changed("record"),
    output:
        "results/run.json",
    log:
        "results/logs/record.log",
    params:
        software=SOFTWARE,
        config=literally(config),
        files=all_data_files(),
    localrule: True
    script:
        "../scripts/record.py"
