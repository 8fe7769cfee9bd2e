"""The figures that come from simulations. Most of them are in validation.md."""

import pandas as pd
from measured import count, extremes, number, percent, repetitions, rows, span, table
from pages import Pages

from replication.extensions.layout_coverage import MOST_MISSES, overview
from replication.extensions.layouts import KINDS
from replication.files import one, pick
from replication.formatting import METHOD_NAMES

_LINEAR = "npCF, linear"
#: The designs that need another first stage.
_WRONG_FIRST_STAGES = {
    "curved": "The true first stage is nonlinear",
    "scale": "The true first stage is heteroscedastic",
    "counts": "The regressor is a count",
    "censored": "The regressor is censored at zero",
}
_VIOLATIONS = {
    "linear": "The model is true",
    **_WRONG_FIRST_STAGES,
    "bent": "The regressor is exogenous, but its effect is strongly nonlinear",
    "heavy latent": "The confounder has heavy tails (t with 5 degrees of freedom)",
    "skewed latent": "The confounder is slightly skewed (skewness 0.5)",
}
#: The designs of the additive model with a normal confounder.
_ADDITIVE_DESIGNS = [
    "exponential",
    "gamma",
    "lognormal",
    "t(5)",
    "uniform",
    "two values",
    "measurement error",
    "simultaneity",
]
_SHOWN_ADDITIVE_DESIGNS = {
    "exponential": "Additive: omitted variable, with skewed other causes",
    "t(5)": "Additive: omitted variable, with heavy-tailed other causes",
    "measurement error": "Additive: measurement error",
    "simultaneity": "Additive: simultaneity",
}
_MODELS = {
    "the paper's": "Transformation",
    **_SHOWN_ADDITIVE_DESIGNS,
    "blend 0.5": "A mixture of the two models",
    "skewed confounder": "Additive, but with a skewed confounder",
}


def models(pages: Pages) -> None:
    lines = []
    for design, label in _MODELS.items():
        biases = rows("stories", design=design).set_index("estimator")["bias"]
        lines.append([label, *(number(biases[name], 2) for name in ("OLS", "npCF", "Additive"))])
    pages.rows("models", lines)

    lines = []
    for design, label in _SHOWN_ADDITIVE_DESIGNS.items():
        unwarned = rows("story_power", design=design).sort_values("n")["silent_miss"]
        lines.append([label, *map(percent, unwarned)])
    pages.rows("models.unwarned", lines)

    additive = table("stories")[table("stories")["design"].isin(_ADDITIVE_DESIGNS)]
    for name in ("Additive", "Moments"):
        identified = pick(additive, estimator=name).query("weak < 0.5")
        pages.number(f"models.{name.lower()}", span(identified[["coverage", "analytic_coverage"]]))
    pages.number("models.repetitions", repetitions("stories"))
    pages.number("models.power_repetitions", repetitions("story_power"))


def _with_suitable_stage(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame["fits_design"] & (frame["estimator"] != _LINEAR)]


def violations(pages: Pages) -> None:
    large, small = rows("trust", n=5000), rows("trust", n=500)
    lines = []
    for design, label in _VIOLATIONS.items():
        fit = one(large, design=design, estimator=_LINEAR)
        rates = map(percent, fit[["coverage", "silent_miss"]])
        ols = one(large, design=design, estimator="OLS")
        lines.append([label, number(ols["bias"]), number(fit["bias"]), *rates])
    pages.rows("violations", lines)

    lines = []
    for design, label in _WRONG_FIRST_STAGES.items():
        fit = one(_with_suitable_stage(large), design=design)
        stage = fit["estimator"].removeprefix("npCF, ").capitalize()
        lines.append([label, stage, number(fit["bias"]), percent(fit["coverage"])])
    pages.rows("violations.fixed", lines)

    graded, latent = table("calibration").set_index("design"), rows("latent", n=5000)
    curved = graded[graded.index.str.startswith("bend")][:3]
    smoothed = one(large, design="linear", estimator="2sCOPE-np")
    pages.numbers(
        {
            "violations.repetitions": repetitions("trust"),
            "violations.small": span(_with_suitable_stage(small)["coverage"], percent, 0),
            "curvature.bias": span(curved["bias"], number, 2),
            "curvature.misses": percent(curved["silent_miss"].max(), 0),
            "curvature.repetitions": repetitions("calibration"),
            "uniform.coverage": percent(graded.loc["two edges", "coverage"], 0),
            "latent.repetitions": repetitions("latent"),
            "smoothing.bias": number(smoothed["bias"], 1),
        }
    )
    lines = [
        [number(row.latent_skewness, 1), number(row.default_bias, 2), number(row.right_bias, 2)]
        for row in latent.itertuples()
    ]
    pages.rows("latent", lines)


def dependent_identification(pages: Pages) -> None:
    regressors = {
        "normal": "Normal",
        "lognormal, σ = 0.5": "Mildly skewed",
        "lognormal, σ = 1": "Strongly skewed",
    }
    lines = [
        [label, *extremes(rows("dependent_identification", regressor=regressor)["warned"])]
        for regressor, label in regressors.items()
    ]
    pages.rows("dependent", lines)
    pages.number("dependent.repetitions", repetitions("dependent_identification"))


def own_data_simulation(pages: Pages) -> None:
    frame = table("own_data_simulation")
    lines = (
        [
            row.design,
            f"{number(row.bias, 2)} ({number(row.predicted_bias, 2)})",
            f"{number(row.std)} ({number(row.predicted_std)})",
            number(row.median_se),
            f"{percent(row.power, 0)} ({percent(row.predicted_power, 0)})",
        ]
        for row in frame.itertuples()
    )
    pages.rows("own", lines)
    pages.number("own.repetitions", repetitions("own_data_simulation"))
    pages.number("own.predictions", count(frame["predictions"].max()))


def applied_simulation(pages: Pages) -> None:
    frame = table("applied_simulation")
    lines = (
        [row.design.capitalize(), number(row.std), number(row.predicted_std), number(row.ratio, 2)]
        for row in frame.itertuples()
    )
    pages.rows("applied", lines)
    pages.number("applied.repetitions", repetitions("applied_simulation"))
    pages.number("applied.predictions", count(frame["predictions"].max()))


def group_endogeneity(pages: Pages) -> None:
    designs = table("group_endogeneity")
    has_two_groups = designs["design"].str.startswith("Two groups")
    lines = (
        [
            row.design,
            count(row.n),
            number(row.bias, 2),
            number(row.separate_bias, 2),
            percent(row.warned),
        ]
        for row in designs[has_two_groups].itertuples()
    )
    pages.rows("groups", lines)
    pages.number("groups.clustered.warned", span(designs["warned"][~has_two_groups]))
    pages.number("groups.repetitions", repetitions("group_endogeneity"))


def false_warnings(pages: Pages) -> None:
    large = table("alarms_large")
    pages.numbers({f"alarms.{key}": span(table("alarms")[key]) for key in ("warned", "rejected")})
    pages.number("alarms.repetitions", repetitions("alarms"))
    pages.number("alarms.large", percent(large["warned"].mean()))
    pages.number("alarms.large_repetitions", count(large["repetitions"].sum()))
    npcf, additive = table("identification"), table("additive_strength")
    pages.numbers(
        {
            "alarms.mimic": percent(table("story_alarms")["warned"].max()),
            "alarms.mimic_repetitions": repetitions("story_alarms"),
            "weak.needed": number(npcf.query("coverage < 0.9")["strength_95"].max(), 1),
            "weak.repetitions": repetitions("identification"),
            "weak.additive": percent(additive.query("coverage < 0.85")["weak"].min(), 0),
            "weak.additive_repetitions": repetitions("additive_strength"),
        }
    )


def _range_of_rates(label: str, study: str, rates: pd.DataFrame | pd.Series) -> list[str]:
    """A table's row with the lowest rate, the highest rate and the study's repetitions."""
    return [label, *extremes(rates), repetitions(study)]


def coverage_of_intervals(pages: Pages) -> None:
    clusters, omitted = rows("clusters", parameter="gamma"), table("omitted_coverage")
    our_intervals = omitted[["correlation", "sample_r2", "population_r2", "benchmark"]]
    long_run = table("long_run_effects").set_index("persistence")
    near_unit_root = 0.97
    lines = [
        ("npCF with 10 to 100 clusters", "clusters", clusters.filter(like="clustered_")),
        ("npCF that ignores those clusters", "clusters", clusters.filter(like="plain_")),
        ("Omitted-variable analysis, our interval", "omitted_coverage", our_intervals),
        (
            "Omitted-variable analysis, conditional interval",
            "omitted_coverage",
            omitted["conditional"],
        ),
        ("Long-run effect, bootstrap", "long_run_effects", long_run["bootstrap"]),
        (
            "Long-run effect, delta method",
            "long_run_effects",
            long_run["analytic"].drop(near_unit_root),
        ),
        (
            "Long-run effect, delta method, near a unit root",
            "long_run_effects",
            long_run["analytic"].loc[near_unit_root],
        ),
    ]
    pages.rows("coverage", (_range_of_rates(*line) for line in lines))


def rejection_rates(pages: Pages) -> None:
    sizes = table("sizes")
    tests = sizes[["exogeneity", "specification"]]
    marked = sizes[[f"{test}_unreliable" for test in tests]].to_numpy() > 0.5
    valid = rows("instruments", error="gamma_3_2", instrument_in_y=0)["rejected"]
    normal = rows("instruments", error="normal")["rejected"]
    invalid = rows("instruments", error="gamma_3_2", instrument_in_y=0.2)["rejected"]
    lines = [
        ("t test with analytic standard errors", "analytic", table("analytic")["size"]),
        ("Exogeneity and specification, with weights or clusters", "sizes", tests.mask(marked)),
        ("The same tests, if marked as unreliable", "sizes", tests.where(marked)),
        ("Over-identification, valid instrument", "instruments", valid),
        ("Over-identification, valid instrument, normal first-stage error", "instruments", normal),
        ("Over-identification, invalid instrument", "instruments", invalid),
    ]
    pages.rows("rejections", (_range_of_rates(*line) for line in lines))


def panels(pages: Pages) -> None:
    valid = rows("panels", serial=0, unit_spread=0)
    serial = table("panels").query("serial > 0")
    unequal = rows("panels", unit_spread=0.5)
    biases = {
        "OLS with fixed effects": valid["within_bias"],
        "npCF": valid["bias"],
        "npCF, if the first-stage error is serially correlated": serial["bias"],
        "npCF, if the first-stage error's variance differs by unit (one design)": unequal["bias"],
    }
    pages.rows("panels", ([label, span(bias, number, 2)] for label, bias in biases.items()))

    coverage, lengths, copula = map(table, ("panel_coverage", "long_panels", "copula_panels"))
    is_student = coverage["law"] == "t(5)"
    is_long = lengths["periods"] >= 20
    long_student = pick(lengths[is_long], distribution="t(5)")
    in_score = copula["effects"] == "in the score"
    pages.numbers(
        {
            "panels.repetitions": repetitions("panels"),
            "panels.warned": percent(pd.concat([serial, unequal])["warned"].min(), 0),
            "panels.coverage_repetitions": repetitions("panel_coverage"),
            "panels.gamma": span(coverage["coverage"][~is_student]),
            "panels.student": span(coverage["coverage"][is_student]),
            "panels.dummies": span(coverage["dummies_bias"], number, 2),
            "long.short": span(lengths["se_ratio"][~is_long], number, 2),
            "long.student": span(long_student["coverage"], percent, 0),
            "long.repetitions": repetitions("long_panels"),
            "copula.score": number(copula["bias"][in_score].abs().max(), 2),
            "copula.regressor": span(copula["bias"][~in_score], number, 2),
            "copula.repetitions": repetitions("copula_panels"),
        }
    )


def surveys(pages: Pages) -> None:
    fits = table("surveys").set_index("fit")
    pages.numbers(
        {
            "surveys.unweighted": number(fits.loc["unweighted", "bias"]),
            "surveys.weighted": number(fits.loc["weighted, analytic", "bias"]),
            "surveys.coverage": span(fits["coverage"].filter(regex="^weighted")),
            "surveys.two_way": percent(fits.loc["by firm and year", "coverage"]),
            "surveys.one_way": percent(fits.loc["by firm", "coverage"]),
            "surveys.repetitions": repetitions("surveys"),
        }
    )


def common_shocks(pages: Pages) -> None:
    shared = rows("common_shocks", kind="shared prices and shocks")
    unequal = one(table("common_shocks"), kind="period effects, unequal responses")
    covariances = ["by_store", "two_way", "hac", "block"]
    lines = (
        [f"{row['phi']:g}", row["periods"], *map(percent, row[covariances])]
        for _, row in shared.iterrows()
    )
    pages.rows("shocks", lines)
    pages.numbers(
        {
            "shocks.warned": percent(shared["cross_dependence"].min(), 0),
            "shocks.two_way_warned": percent(shared["two_way_warned"].max(), 0),
            "shocks.unequal": percent(unequal["two_way"]),
            "shocks.repetitions": repetitions("common_shocks"),
        }
    )


def outcomes(pages: Pages) -> None:
    found, counts = rows("outcomes", kind="endogenous"), table("count_panels")
    pages.numbers(
        {
            "outcomes.uncorrected": number(found["uncorrected_bias"].min(), 2),
            "outcomes.bias": number(found["bias"].abs().max(), 2),
            "outcomes.coverage": span(found[["bootstrap_coverage", "analytic_coverage"]]),
            "outcomes.curve": span(found["curve_coverage"]),
            "outcomes.exogeneity": span(rows("outcomes", kind="exogenous")["exogeneity_rejected"]),
            "outcomes.repetitions": repetitions("outcomes"),
            "counts.uncorrected": number(counts["uncorrected"].min(), 2),
            "counts.bias": number(counts["bias"].abs().max(), 2),
            "counts.coverage": span(counts["coverage"]),
            "counts.repetitions": repetitions("count_panels"),
        }
    )


def _kind_of_layout(name: str, frame: pd.DataFrame) -> list[str]:
    found = overview(frame)
    return [
        name,
        count(found["layouts"]),
        percent(found["coverage"]),
        percent(frame["warned"].mean()),
        percent(found["worst"]),
    ]


def layouts(pages: Pages) -> None:
    frame = table("layouts")
    lines = [_kind_of_layout(kind.capitalize(), pick(frame, kind=kind)) for kind in KINDS]
    pages.rows("layouts", [*lines, _kind_of_layout("All", frame)])
    failing = frame[frame["silent_miss"] > MOST_MISSES].fillna({"irregularities": "None"})
    lines = [
        [
            row.layout,
            row.kind.capitalize(),
            METHOD_NAMES[row.method],
            row.irregularities.capitalize(),
            f"`{row.worst_term}`",
            percent(row.silent_miss),
        ]
        for row in failing.itertuples()
    ]
    pages.rows("layouts.failing", lines)
    regular = frame[frame["regular_and_large"]]
    parts = {"tidy": regular[regular["tidy"]], "small": regular[~regular["tidy"]]}
    for name, part in parts.items():
        pages.number(f"layouts.{name}", len(part))
        pages.number(f"layouts.{name}_warned", percent(part["warned"].mean()))
    pages.number("layouts.refused", overview(frame)["mostly_refused"])
    pages.number("layouts.count", count(len(frame)))
    pages.number("layouts.repetitions", repetitions("layouts"))


def tied_ranks(pages: Pages) -> None:
    lines = [
        [
            row.distribution.capitalize(),
            METHOD_NAMES[row.method],
            number(row.bias_max),
            number(row.bias_average),
            percent(row.coverage_average),
        ]
        for row in table("tied_regressors").itertuples()
    ]
    pages.rows("ties", lines)
    pages.number("ties.warned", percent(table("tied_regressors")["warned"].min()))
    pages.number("ties.repetitions", repetitions("tied_regressors"))


ALL = [
    models,
    violations,
    false_warnings,
    layouts,
    tied_ranks,
    dependent_identification,
    own_data_simulation,
    applied_simulation,
    group_endogeneity,
    coverage_of_intervals,
    rejection_rates,
    panels,
    surveys,
    common_shocks,
    outcomes,
]
