"""The figures of validation.md."""

import pandas as pd
from measured import count, number, percent, repetitions, rows, span, table
from pages import Pages

from replication.extensions.layout_coverage import MOST_MISSES, overview
from replication.extensions.layouts import KINDS
from replication.files import one, pick
from replication.formatting import METHOD_NAMES

_VIOLATIONS = {
    "linear": "The model is true",
    "curved": "Nonlinear first stage",
    "scale": "Spread depends on the covariates",
    "log price": "Lognormal price",
    "interaction": "Product of two covariates",
    "clustered wave": "Sine wave, with clusters",
    "counts": "Counts",
    "grades": "Eight grades",
    "censored": "Censored at zero",
    "binary": "Binary",
    "bent": "Nonlinear effect of an exogenous z",
    "shape": "Shape depends on a covariate",
    "heavy latent": "Confounder t(5)",
    "skewed latent": "Confounder with skewness 0.5",
}
_MODELS = {
    "exponential": "Omitted variable, exponential component",
    "gamma": "Γ(3)",
    "lognormal": "Lognormal",
    "t(5)": "t(5)",
    "uniform": "Uniform",
    "two values": "Two values",
    "measurement error": "Measurement error",
    "simultaneity": "Simultaneity",
    "the paper's": "The transformation model",
    "blend 0.5": "Halfway between the models",
    "skewed confounder": "Additive, with a skewed confounder",
}
_LINEAR = "npCF, linear"


def _model(design: str) -> list[str]:
    fits = rows("stories", design=design).set_index("estimator")
    fits = fits.loc[["OLS", "npCF", "Additive", "Moments"]]
    biases = ["weak" if row.weak > 0.5 else number(row.bias, 2) for row in fits.itertuples()]
    misses = [*rows("story_power", design=design)["silent_miss"].map(percent)] or ["", "", ""]
    return [_MODELS[design], *biases, *misses]


def models(pages: Pages) -> None:
    pages.rows("models", map(_model, _MODELS))
    options = table("story_options").query("design != 'floor' and estimator != 'OLS'")
    pages.number("options.coverage", span(options["coverage"]))
    additive = table("stories")[table("stories")["design"].isin([*_MODELS][:8])]
    for name in ("Additive", "Moments"):
        identified = pick(additive, estimator=name).query("weak < 0.5")
        pages.number(f"models.{name.lower()}", span(identified[["coverage", "analytic_coverage"]]))
    pages.number("models.repetitions", repetitions("stories"))
    pages.number("models.power_repetitions", repetitions("story_power"))
    pages.number("options.repetitions", repetitions("story_options"))


def _with_suitable_stage(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame["fits_design"] & (frame["estimator"] != _LINEAR)]


def _violation(design: str) -> list[str]:
    frame = rows("trust", n=5000, design=design)
    default = one(frame, estimator=_LINEAR)
    found = [number(default["bias"]), *map(percent, default[["coverage", "silent_miss"]])]
    suitable = "".join(
        f"{row.estimator.removeprefix('npCF, ')}: {number(row.bias)} ({percent(row.coverage)})"
        for row in _with_suitable_stage(frame).itertuples()
    )
    return [_VIOLATIONS[design], *(found if found[0] else ["refused", "", ""]), suitable]


def violations(pages: Pages) -> None:
    pages.rows("violations", map(_violation, _VIOLATIONS))
    graded, latent = table("calibration").set_index("design"), rows("latent", n=5000)
    curved = graded[graded.index.str.startswith("bend")][:3]
    smoothed = one(rows("trust", n=5000), design="linear", estimator="2sCOPE-np")
    pages.numbers(
        {
            "violations.repetitions": repetitions("trust"),
            "violations.small": span(
                _with_suitable_stage(rows("trust", n=500))["coverage"], percent, 0
            ),
            "curvature.bias": span(curved["bias"], number, 2),
            "curvature.misses": span(curved["silent_miss"], percent, 0),
            "curvature.repetitions": repetitions("calibration"),
            "uniform.coverage": percent(graded.loc["two edges", "coverage"], 0),
            "latent.default": span(latent["default_bias"], number, 2),
            "latent.right": span(latent["right_bias"], number, 2),
            "latent.repetitions": repetitions("latent"),
            "smoothing.bias": number(smoothed["bias"], 1),
        }
    )


def dependent_identification(pages: Pages) -> None:
    normal, mild, skewed = (
        part for _, part in table("dependent_identification").groupby("regressor", sort=False)
    )
    pages.numbers(
        {
            "dependent.normal": span(normal["warned"], percent, 0),
            "dependent.baseline": span(normal["baseline_warned"], percent, 0),
            "dependent.skewed": span(skewed["warned"]),
            "dependent.mild": percent(mild["warned"].max(), 0),
            "dependent.repetitions": repetitions("dependent_identification"),
        }
    )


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
    lines = (
        [
            row.design,
            count(row.n),
            number(row.bias, 2),
            percent(row.coverage),
            percent(row.warned),
            number(row.separate_bias, 2),
            percent(row.separate_coverage),
        ]
        for row in table("group_endogeneity").itertuples()
    )
    pages.rows("groups", lines)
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
            "weak.needed": number(npcf.query("coverage < 0.9")["strength_95"].max(), 1),
            "weak.repetitions": repetitions("identification"),
            "weak.additive": percent(additive.query("coverage < 0.85")["weak"].min(), 0),
            "weak.additive_repetitions": repetitions("additive_strength"),
        }
    )


def standard_errors(pages: Pages) -> None:
    clusters, sizes = rows("clusters", parameter="gamma"), table("sizes")
    tests = sizes[["exogeneity", "specification"]]
    marked = sizes[[f"{test}_unreliable" for test in tests]].to_numpy() > 0.5
    instruments = {
        "valid": rows("instruments", error="gamma_3_2", instrument_in_y=0),
        "invalid": rows("instruments", error="gamma_3_2", instrument_in_y=0.2),
        "normal": rows("instruments", error="normal"),
    }
    long_run = table("long_run_effects").set_index("persistence")[["analytic", "bootstrap"]]
    pages.numbers(
        {
            "analytic.size": span(table("analytic")["size"]),
            "clusters.with": span(clusters.filter(like="clustered_")),
            "clusters.without": span(clusters.filter(like="plain_")),
            "sizes.reliable": span(tests.mask(marked)),
            "sizes.marked": span(tests.where(marked)),
            **{f"instruments.{name}": span(part["rejected"]) for name, part in instruments.items()},
            "nlcom.draws": span(long_run["bootstrap"]),
            "nlcom.stable": span(long_run["analytic"].drop(0.97)),
            "nlcom.persistent": span(long_run["analytic"].loc[0.97]),
            "nlcom.repetitions": repetitions("long_run_effects"),
        }
    )
    for name in ("analytic", "clusters", "sizes", "instruments", "surveys", "panels", "outcomes"):
        pages.number(f"{name}.repetitions", repetitions(name))


def panels(pages: Pages) -> None:
    valid, coverage = rows("panels", serial=0, unit_spread=0), table("panel_coverage")
    pages.number("panels.bias", span(valid["bias"], number, 2))
    serial, spread = table("panels").query("serial > 0"), one(table("panels"), unit_spread=0.5)
    surveys = table("surveys").set_index("fit")
    pages.numbers(
        {
            "panels.within": span(valid["within_bias"], number, 2),
            "panels.coverage_repetitions": repetitions("panel_coverage"),
            "panels.gamma": span(coverage["coverage"][:2]),
            "panels.student": percent(coverage["coverage"].iloc[2]),
            "panels.dummies": span(coverage["dummies_bias"], number, 2),
            "panels.serial": span(serial["bias"], number, 2),
            "panels.spread": number(spread["bias"], 2),
            "panels.warned": percent(min(serial["warned"].min(), spread["warned"]), 0),
            "surveys.unweighted": number(surveys.loc["unweighted", "bias"]),
            "surveys.weighted": number(surveys.loc["weighted, analytic", "bias"]),
            "surveys.coverage": span(surveys["coverage"].filter(regex="^weighted")),
            "surveys.two_way": percent(surveys.loc["by firm and year", "coverage"]),
            "surveys.one_way": percent(surveys.loc["by firm", "coverage"]),
        }
    )


def scanner_panels(pages: Pages) -> None:
    shocks, lengths, copula = map(table, ("common_shocks", "long_panels", "copula_panels"))
    names = {"shared prices and shocks": "shared", "shared, unbalanced with gaps": "unbalanced"}
    rates = ["by_store", "two_way", "hac", "block", "cross_dependence"]
    lines = (
        [
            names.get(row["kind"], row["kind"]).capitalize(),
            f"{row['phi']:g}",
            row["periods"],
            *map(percent, row[rates]),
        ]
        for _, row in shocks.iterrows()
    )
    pages.rows("shocks", lines)
    long, in_score = lengths["periods"] >= 20, copula["effects"] == "in the score"
    pages.numbers(
        {
            "shocks.two_way_warned": percent(shocks["two_way_warned"].max(), 0),
            "shocks.repetitions": repetitions("common_shocks"),
            "long.long": span(lengths["se_ratio"][long], number, 2),
            "long.short": span(lengths["se_ratio"][~long], number, 2),
            "long.student": span(pick(lengths[long], distribution="t(5)")["coverage"], percent, 0),
            "long.repetitions": repetitions("long_panels"),
            "copula.score": span(copula["bias"][in_score], number, 2),
            "copula.regressor": span(copula["bias"][~in_score], number, 2),
            "copula.repetitions": repetitions("copula_panels"),
        }
    )


def outcomes(pages: Pages) -> None:
    found, counts = rows("outcomes", kind="endogenous"), table("count_panels")
    pages.numbers(
        {
            "outcomes.uncorrected": span(found["uncorrected_bias"], number, 2),
            "outcomes.bias": span(found["bias"], number, 2),
            "outcomes.coverage": span(found[["bootstrap_coverage", "analytic_coverage"]]),
            "outcomes.curve": span(found["curve_coverage"]),
            "outcomes.exogeneity": span(rows("outcomes", kind="exogenous")["exogeneity_rejected"]),
            "counts.uncorrected": span(counts["uncorrected"], number, 2),
            "counts.bias": span(counts["bias"], number, 2),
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
        count(found["failing"]),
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
    parts = {
        "Within the manual's limits": regular[regular["tidy"]],
        "Too small by the manual": regular[~regular["tidy"]],
        "All": regular,
    }
    lines = [[name, len(part), percent(part["warned"].mean())] for name, part in parts.items()]
    pages.rows("layouts.regular", lines)
    pages.number("layouts.refused", overview(frame)["mostly_refused"])
    pages.number("layouts.count", count(len(frame)))
    pages.number("layouts.repetitions", repetitions("layouts"))


def tied_ranks(pages: Pages) -> None:
    lines = [
        [
            row.distribution.capitalize(),
            METHOD_NAMES[row.method],
            number(row.bias_max),
            percent(row.coverage_max),
            number(row.bias_average),
            percent(row.coverage_average),
            percent(row.warned),
        ]
        for row in table("tied_regressors").itertuples()
    ]
    pages.rows("ties", lines)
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
    standard_errors,
    panels,
    scanner_panels,
    outcomes,
]
