"""What happens to the estimators when an assumption of the transformation model fails."""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

from endocf.diagnostics.first_stage_checks import check_stage
from endocf.diagnostics.residual_statistics import residual_of, spread_and_shape
from endocf.display.table import Table, fixed
from endocf.engine.estimate import estimate_of
from endocf.engine.scores import LatentQuantile, RankRule
from endocf.errors import InputError
from endocf.inference.covariance import Inference
from endocf.kernels.arrays import Array
from endocf.methods import METHODS
from endocf.simulation.statistics import mean_with_se
from replication.case import Case
from replication.extensions.scenarios import (
    BY_STAGE,
    COLUMNS_NOTE,
    MODEL,
    Parts,
    Scenario,
    at_sizes,
    descriptions,
    performance_columns,
    performance_of,
    printed_name,
)
from replication.files import one, pick
from replication.formatting import (
    Column,
    N,
    Results,
    count,
    from_frame,
    hundredths,
    largest_n,
    percent,
    short,
    simulated,
    span,
    whole,
)
from replication.montecarlo import Settings
from replication.paper.designs import Dgp, Repetition
from replication.performance import Record, record, rejects, wide_row

if TYPE_CHECKING:  # the simulation jobs should not have to import matplotlib
    from matplotlib.figure import Figure


def _grades(parts: Parts) -> Array:
    """One of eight numbers of years of schooling, divided by 2.5, from an ordered probit."""
    passed = np.searchsorted(
        [-1.6, -1.2, -0.9, 0.3, 0.6, 0.9, 1.6], 0.5 * parts.x + 0.3 * parts.w + parts.eta
    )
    return np.array([8, 10, 11, 12, 13, 14, 16, 18])[passed] / 2.5


def _counts(parts: Parts) -> Array:
    """The Poisson quantile at Φ(η): the number of values at which the CDF is below Φ(η)."""
    mean = np.exp(0.3 + 0.4 * parts.x + 0.3 * parts.w)
    level = ndtr(parts.eta)
    counts = np.zeros(len(mean))
    mass = np.exp(-mean)
    cdf = mass.copy()
    for k in range(1, 80):
        counts[cdf < level] += 1
        mass *= mean / k
        cdf += mass
    return counts


def _skewed_latent(skewness: float) -> Callable[[Parts, Array], Array]:
    return lambda parts, z: 0.7 * stats.pearson3.ppf(ndtr(parts.eta), skewness) + 0.7 * parts.noise


#: The designs that the study reports. No threshold was set on them.
VIOLATIONS = [
    Scenario("linear", "the model is true", suitable_stage="linear"),
    Scenario(
        "curved",
        "z adds 0.5x²",
        lambda parts: parts.mean + 0.5 * parts.x**2 + parts.e,
        suitable_stage="flexible",
    ),
    Scenario(
        "scale",
        "e is multiplied by exp(0.3x + 0.3w)",
        lambda parts: parts.mean + np.exp(0.3 * parts.x + 0.3 * parts.w) * parts.e,
        suitable_stage="flexible",
    ),
    Scenario(
        "log price",
        "z = exp(0.35x + 0.25w + 0.5η)",
        lambda parts: np.exp(0.35 * parts.x + 0.25 * parts.w + 0.5 * parts.eta),
        suitable_stage="flexible",
    ),
    Scenario(
        "counts",
        "z is Poisson with mean exp(0.3 + 0.4x + 0.3w)",
        _counts,
        suitable_stage="discrete",
    ),
    Scenario(
        "grades", "z is one of eight grades, by 0.5x + 0.3w + η", _grades, suitable_stage="discrete"
    ),
    Scenario(
        "bent",
        "z is exogenous, and y has 0.1(z − 0.2)² in place of 0.7η",
        u=lambda parts, z: 0.1 * (z - 0.2) ** 2 + 0.7 * parts.noise,
    ),
    Scenario(
        "interaction",
        "z adds 0.6x·x2",
        lambda parts: parts.mean + 0.6 * parts.x * parts.more[0] + parts.e,
        suitable_stage="flexible",
        more=1,
    ),
    Scenario(
        "clustered wave",
        "z adds sin 2x, in clusters of ten rows",
        lambda parts: parts.mean + np.sin(2 * parts.x) + parts.e,
        suitable_stage="flexible",
        cluster_size=10,
    ),
    Scenario(
        "binary",
        "z is 1 if 0.7x + 0.5w + η > 0.3",
        lambda parts: (parts.mean + parts.eta > 0.3).astype(float),
        suitable_stage="discrete",
    ),
    Scenario(
        "censored",
        "z is raised to 0 where it is below",
        lambda parts: np.maximum(parts.mean + parts.e, 0),
        suitable_stage="discrete",
    ),
    Scenario(
        "shape",
        "e is Γ(1) if w = 1, else Γ(8)",
        lambda parts: parts.mean + parts.gamma(8 - 7 * parts.w),
    ),
    Scenario(
        "heavy latent",
        "y has a t(5) error in place of η",
        u=lambda parts, z: 0.7 * parts.student(5) + 0.7 * parts.noise,
    ),
    Scenario(
        "skewed latent", "y has an error of skewness 0.5 in place of η", u=_skewed_latent(0.5)
    ),
]

#: The options of `fit`. All others are at their defaults, except the number of draws.
ESTIMATORS: dict[str, dict[str, Any]] = BY_STAGE | {
    "2sCOPE": {"method": "2scope"},
    "2sCOPE-np": {"method": "2scope-np"},
    "JAMS": {"method": "jams"},
    "Lewbel": {"method": "lewbel"},
    "OLS": {"method": "ols"},
}
# 2sCOPE-np costs more than all the others together, so above this n it skips repetitions.
_SLOW_N = 1000
_SLOW_STEP = 5


_DEFAULT = "npCF, linear"


def _with_suitable_stage(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame["fits_design"] & (frame["estimator"] != _DEFAULT)]


def _violations_table(results: Results) -> Table:
    frame = largest_n(results["trust"])
    suited = _with_suitable_stage(frame).set_index("design").add_prefix("remedy_")
    rows = pick(frame, estimator=_DEFAULT).join(suited, on="design")
    rows["stage"] = rows["remedy_estimator"].fillna("").str.removeprefix("npCF, ")
    suitable = "With the first stage that fits"
    columns: list[Column] = [
        ("", "Design", "design", printed_name),
        *performance_columns("The default fit", ""),
    ]
    columns += [(suitable, "which", "stage", str), *performance_columns(suitable, "remedy_")]
    design = f"{count(frame['n'].iloc[0])} observations of {MODEL}"
    notes = [simulated(frame, design), descriptions(frame), COLUMNS_NOTE]
    return from_frame(
        "Extension: violated assumptions, and the first stages that correct them",
        rows,
        columns,
        notes,
    )


def _all_estimators(results: Results) -> Table:
    frame = results["trust"]
    keys = ["design", "estimator"]
    columns: list[Column] = [
        ("", "Design", "design", printed_name),
        ("", "Estimator", "estimator", str),
    ]
    rows = frame[keys].drop_duplicates()
    for n, part in frame.groupby("n"):
        rows = rows.join(part.set_index(keys).add_prefix(f"{n}_"), on=keys)
        columns += performance_columns(f"n = {count(n)}", f"{n}_")
    notes = [
        simulated(frame, MODEL),
        f"2sCOPE-np has {span(pick(frame, estimator='2sCOPE-np')['repetitions'], count)} "
        "repetitions. The flexible and discrete first stages have analytic errors, and the rest "
        "their default kind.",
        COLUMNS_NOTE,
    ]
    title = "Extension: every estimator in the same designs"
    return from_frame(title, rows, columns, notes, blocks=["design"], align="ll")


def violations_figure(results: Results) -> "Figure":
    from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels

    frame = largest_n(results["trust"]).dropna(subset="bias")
    default = pick(frame, estimator=_DEFAULT)
    suited = _with_suitable_stage(frame)
    row = {design: y for y, design in enumerate(default["design"])}
    suited = suited[suited["design"].isin(row)]
    picture, (ax,) = panels(1, 1, 3.4)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.hlines(range(len(row)), 0, default["bias"], color=GREY, linewidth=0.8)
    for warned, part in default.groupby(default["warned"] > 0.5):
        name = "default fit, with a warning" if warned else "default fit, no warning"
        face = "white" if warned else ORANGE
        ax.plot(part["bias"], part["design"].map(row), "o", color=ORANGE, mfc=face, label=name)
    y = suited["design"].map(row)
    ax.plot(suited["bias"], y, "s", color=BLUE, ms=4, label="with the first stage that fits")
    ax.set_yticks(range(len(row)), [printed_name(design) for design in row])
    ax.invert_yaxis()
    label(ax, x="bias, where the true effect is 1")
    legend(ax, loc="upper right")
    return picture


class ViolatedAssumptions:
    """Each estimator when assumptions fail: its bias, its coverage, and whether `fit` warns."""

    draw = staticmethod(Scenario.sample)

    FIGURES: ClassVar = {"trust": violations_figure}

    def designs(self, settings: Settings) -> list[Scenario]:
        return at_sizes(VIOLATIONS, settings["n"])

    def trial(self, design: Scenario, case: Case, settings: Settings) -> Record:
        out: Record = {}
        for name, options in ESTIMATORS.items():
            is_alternative = name not in (_DEFAULT, f"npCF, {design.suitable_stage}")
            if is_alternative and not settings["rivals"]:
                continue
            out |= {f"{name}.{key}": np.nan for key in ("refused", "error", "se", "warned")}
            is_slow = name == "2sCOPE-np" and design.n > _SLOW_N
            if is_slow and case.repetition % _SLOW_STEP != 0:
                continue
            try:
                result = case.fit(n_boot=settings["n_boot"], **options)
            except InputError:
                out[f"{name}.refused"] = True
                continue
            found = {"error": result.params["z"] - 1, "se": result.bse["z"], "refused": False}
            out |= {f"{name}.{key}": value for key, value in found.items()}
            out[f"{name}.warned"] = bool(result.warnings)
        return out

    def summarise(self, design: Scenario, runs: pd.DataFrame) -> list[Record]:
        rows = []
        for name in ESTIMATORS:
            refused = runs.get(f"{name}.refused", pd.Series()).dropna()
            if refused.empty:  # the estimator was not run
                continue
            fits = runs[runs[f"{name}.refused"] == 0]
            labels = {"design": design.name, "description": design.description, "n": design.n}
            labels |= {"estimator": name, "fits_design": name == f"npCF, {design.suitable_stage}"}
            labels |= {"repetitions": len(refused), "refused": refused.mean()}
            rows.append(labels | performance_of(fits, name))
        return rows

    def wording(self, results: Results) -> dict[str, str]:
        frame = largest_n(results["trust"])
        suited = _with_suitable_stage(frame).dropna(subset="bias")
        default = pick(frame, estimator=_DEFAULT).dropna(subset="bias")
        correctable = default[default["design"].isin(suited["design"])]
        suited = suited[suited["design"].isin(correctable["design"])]
        hidden = one(default, design="skewed latent")
        if correctable["warned"].mean() > 0.5:
            reading = "The checks detect most misspecifications of the first stage"
        else:
            reading = "In samples this small the checks miss most violations"
        return {
            "trust.n": count(frame["n"].iloc[0]),
            "trust.repetitions": count(frame["repetitions"].iloc[0]),
            "trust.default_coverage": span(correctable["coverage"], whole),
            "trust.default_warned": span(correctable["warned"], whole),
            "trust.remedy_coverage": span(suited["coverage"], whole),
            "trust.hidden_bias": fixed(hidden["bias"], 2),
            "trust.hidden_silent": whole(hidden["silent_miss"]),
            "trust.default_bias": fixed(correctable["bias"].abs().max(), 2),
            "trust.remedy_bias": fixed(suited["bias"].abs().max(), 2),
            "trust.bent_bias": fixed(one(default, design="bent")["bias"], 2),
            "trust.bent_warned": whole(one(default, design="bent")["warned"]),
            "trust.reading": reading,
            "caption.trust": (
                "The bias of npCF when one assumption fails. A hollow dot means that most samples "
                f"had a warning. Simulated data, {count(frame['repetitions'].iloc[0])} samples of "
                f"{count(frame['n'].iloc[0])} observations."
            ),
        }

    def tables(self, results: Results) -> dict[str, Table]:
        found = {"trust": _violations_table(results)}
        if "2sCOPE-np" in set(results["trust"]["estimator"]):  # the setting `rivals`
            found["estimators"] = _all_estimators(results)
        return found


@cache
def _true_rank_rule(skewness: float) -> RankRule:
    return RankRule(quantile=LatentQuantile(stats.pearson3(skewness)))


class SkewedLatentError:
    """Bias under a skewed latent error, with normal scores and with the true distribution's."""

    def designs(self, settings: Settings) -> list[Dgp]:
        return [
            Dgp("dgp1", "gamma_2_1", 1.0, 0.5, n, latent_skewness=skewness)
            for skewness in (-1.0, 0.5)
            for n in settings["n"]
        ]

    def trial(self, design: Dgp, data: Repetition, settings: Settings) -> Record:
        sample = data.sample()
        out: Record = {}
        rank_rules = {"default": RankRule(), "right": _true_rank_rule(design.latent_skewness)}
        for name, rank_rule in rank_rules.items():
            estimate = estimate_of(sample, METHODS["npcf"], rank_rule)
            out |= record(name, estimate, Inference("analytic"))
        return out

    def summarise(self, design: Dgp, runs: pd.DataFrame) -> list[Record]:
        found = {}
        for name in ("default", "right"):
            bias, mc_se = mean_with_se(runs[f"{name}.gamma.error"])
            found[f"{name}_bias"] = bias
            found[f"{name}_mc_se"] = mc_se
            found[f"{name}_coverage"] = 1 - rejects(runs, f"{name}.gamma").mean()
        return [wide_row(design, runs, "latent_skewness", **found)]

    def _table(self, frame: pd.DataFrame) -> Table:
        columns: list[Column] = [("", "Latent skewness", "latent_skewness", short), N]
        for kind, head in (("default", "Normal scores"), ("right", "True distribution's scores")):
            columns += [
                (head, "bias", f"{kind}_bias", fixed),
                (head, "s.e.", f"{kind}_mc_se", fixed),
                (head, "coverage", f"{kind}_coverage", percent),
            ]
        notes = [
            simulated(frame, "DGP1 with Γ(2,1), δ = 1, ρ = 0.5 and a gamma latent error"),
            "Bias of γ with its Monte Carlo standard error, and coverage of the 95% analytic "
            "interval.",
        ]
        return from_frame("Extension: a skewed latent error", frame, columns, notes, align="r")

    def tables(self, results: Results) -> dict[str, Table]:
        return {"latent": self._table(results["latent"])}

    def wording(self, results: Results) -> dict[str, str]:
        frame = largest_n(results["latent"])
        return {
            "latent.default": span(frame["default_bias"].abs(), "{:.3f}".format),
            "latent.right": span(frame["right_bias"].abs(), "{:.3f}".format),
        }


class HeteroscedasticFirstStage:
    """Whether the checks detect a first-stage error whose spread depends on x, and the bias."""

    def designs(self, settings: Settings) -> list[Dgp]:
        return [
            Dgp("dgp1", "gamma_3_2", 1.0, 0.5, n, spread_by_x=power)
            for power in (0.0, 0.25, 0.5)
            for n in settings["n"]
        ]

    def trial(self, design: Dgp, data: Repetition, settings: Settings) -> Record:
        estimate = estimate_of(data.sample(), METHODS["npcf"])
        spread = spread_and_shape(estimate.sample.basis, residual_of(estimate, 0))[0]
        causes = check_stage(estimate, 0).causes
        flags = {f"{feature}_flagged": feature in causes for feature in ("spread", "shape")}
        ratio = {"spread_ratio": spread.high.sd / spread.low.sd}
        return record("npcf", estimate, Inference("analytic")) | flags | ratio

    def summarise(self, design: Dgp, runs: pd.DataFrame) -> list[Record]:
        found = {
            **runs[["spread_ratio", "spread_flagged", "shape_flagged"]].mean(),
            "bias": runs["npcf.gamma.error"].mean(),
            "coverage": 1 - rejects(runs, "npcf.gamma").mean(),
        }
        return [wide_row(design, runs, "spread_by_x", **found)]

    def _table(self, frame: pd.DataFrame) -> Table:
        columns: list[Column] = [
            ("", "Power", "spread_by_x", short),
            N,
            ("Diagnostics", "spread ratio", "spread_ratio", hundredths),
            ("Diagnostics", "spread flagged", "spread_flagged", percent),
            ("Diagnostics", "shape flagged", "shape_flagged", percent),
            ("Estimate of γ", "bias", "bias", fixed),
            ("Estimate of γ", "coverage", "coverage", percent),
        ]
        notes = [
            simulated(
                frame, "DGP1 with Γ(3,2), δ = 1, ρ = 0.5 and e multiplied by a power of 1 + x"
            ),
            "Flags and the coverage of the 95% analytic interval are in percent.",
        ]
        title = "Extension: a first-stage error whose spread depends on x"
        return from_frame(title, frame, columns, notes, align="r")

    def tables(self, results: Results) -> dict[str, Table]:
        return {"dependence": self._table(results["dependence"])}
