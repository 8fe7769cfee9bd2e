"""The wage regression in every sample whose file is present, and the download of those files."""

ALL_SAMPLE_FILES = [
    SourceFile(path)
    for name in samples.SOURCES
    for path in samples.input_files(name, config["samples"].get(name), settings.RAW)
]
KEPT_FITS = SourceFile(ROOT / "data/kept/morg8385.csv")


checkpoint download_wage_samples:
    """Download the public files. A failure is recorded, and does not stop the run."""
    input:
        trigger=rerun_if_changed("download_wage_samples"),
    output:
        DOWNLOAD_FAILURES,
    log:
        "results/logs/download_wage_samples.log",
    params:
        software=SOFTWARE,
        settings=literally(config["samples"]),
        files=ALL_SAMPLE_FILES,
    localrule: True  # compute nodes often have no network
    priority: DOWNLOAD_PRIORITY
    threads: 1024  # that is, all cores, so that no other job reads data/raw in the meantime
    script:
        "../scripts/download_wage_samples.py"


rule wage_fits:
    """Clean and fit each available sample, under both tie rules."""
    input:
        about=rules.sample.output.about,  # that job may first download the selected sample
        compiled=COMPILED,
        trigger=rerun_if_changed("wage_fits"),
    output:
        **results("wage_fits", "wage_samples", "morg8385"),
    log:
        "results/logs/wage_fits.log",
    params:
        software=SOFTWARE,
        settings=literally(config["samples"]),
        files=ALL_SAMPLE_FILES,
        kept=KEPT_FITS,
        n_boot=config["application"]["n_boot"],
        seed=config["seed"],
    priority: PAGE_PRIORITY
    threads: 1
    resources:
        **RESOURCES,
    script:
        "../scripts/wage_fits.py"


rule morg8385:
    """The fits to the sample morg8385: from its file, or else from the kept table."""
    input:
        rules.wage_fits.output.morg8385,


rule wage_findings:
    """Judge each finding of the paper's wage regression in each sample."""
    input:
        **results("wage_fits"),
        trigger=rerun_if_changed("wage_findings"),
    output:
        **results("wage_findings"),
    log:
        "results/logs/wage_findings.log",
    params:
        software=SOFTWARE,
        published=PUBLISHED,
    localrule: True
    priority: PAGE_PRIORITY
    script:
        "../scripts/wage_findings.py"
