from endocf.study import files
from endocf.study.exhibits import confounders, extensions, outcomes, panels, stories, theory, trust
from endocf.study.jobs import logged

with logged(snakemake.log):
    results = files.read_all(snakemake.input)
    tables = theory.tables(results) | extensions.tables(results) | trust.tables(results)
    tables["estimators"] = trust.estimators(results)
    tables["alarms_large"] = trust.alarms(results["alarms_large"])
    tables["calibration"] = trust.calibration(results["calibration"])
    tables |= panels.tables(results) | {"coverage": panels.coverage(results["panel_coverage"])}
    tables |= outcomes.tables(results)
    tables["story_alarms"] = stories.alarms(results["story_alarms"])
    tables["bounds"] = confounders.coverage(results["bounds"])
    tables["sizes"] = panels.sizes(results["sizes"])
    tables["count_panels"] = panels.counts(results["count_panels"])
    for name, title in (
        ("story_power", "npCF's warnings where the confounder is added"),
        ("story_options", "the methods for an added confounder, with each option"),
        ("additive_strength", "the additive method as its error nears a normal"),
    ):
        tables[name] = stories.in_detail(title, results[name])
    files.write(snakemake.output[0], "\n\n".join(map(str, tables.values())) + "\n")
