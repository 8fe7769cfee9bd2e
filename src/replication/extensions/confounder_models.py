"""How each estimator performs under the transformation model and under the additive model."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

from endocf import theory
from endocf.display.table import Table, fixed
from endocf.errors import InputError
from endocf.inference.covariance import Inference
from endocf.kernels.arrays import Array
from endocf.methods import METHODS
from replication.case import Case
from replication.extensions.confounder_designs import (
    CONFOUNDER_DESIGNS,
    NORMAL,
    ConfounderDesign,
    ConfounderParts,
    Equations,
    omitted,
)
from replication.extensions.scenarios import RATE_COLUMNS, at_sizes, performance_of, runs_of
from replication.files import one, pick
from replication.formatting import (
    METHOD_NAMES,
    Column,
    N,
    Results,
    count,
    from_frame,
    hundredths,
    largest_n,
    percent,
    simulated,
    span,
    whole,
)
from replication.montecarlo import Settings
from replication.performance import CRITICAL, Record, codes, performance

if TYPE_CHECKING:  # the simulation jobs should not have to import matplotlib
    from matplotlib.figure import Figure

#: The options of `fit` by method. All others are at their defaults, except the number of draws.
Estimators = Mapping[str, Mapping[str, Any]]
ESTIMATORS: Estimators = {
    "ols": {"cov": "analytic"},
    "npcf": {},
    "2scope": {},
    "gp": {},
    "additive": {},
    "moments": {},
}
#: The codes of the findings that are counted, by their column.
_COUNTED_CODES = {"weak": "weak_identification", "try_other": "story", "neither": "both_stories"}


def fit_each(case: Case, estimators: Estimators, n_boot: int) -> Record:
    """Fit a sample by each estimator. A method that refuses it gets no numbers."""
    out: Record = {}
    for method, options in estimators.items():
        try:
            fitted, result = case.estimate(method=method, n_boot=n_boot, **options)
        except InputError:
            continue
        estimate = fitted.estimate
        found = {"error": result.params["z"] - 1, "se": result.bse["z"], "analytic_se": np.nan}
        if estimate.has_analytic:
            covariance = Inference("analytic").run(estimate)[0]
            j = estimate.names.index("z")
            found["analytic_se"] = np.sqrt(covariance[j, j])
        found |= {"warned": bool(result.warnings), "strength": fitted.strength.get("z")}
        found |= {key: code in codes(result) for key, code in _COUNTED_CODES.items()}
        out |= {f"{method}.{key}": value for key, value in found.items()}
    return out


def _limits(design: ConfounderDesign) -> dict[str, float]:
    """The asymptotic bias of the methods for which the theory gives one."""
    if design.limit is None:
        return {}
    share, bias = design.limit
    return {"ols": bias, "npcf": bias * theory.additive_bias(design.own, share)}


_MODEL = (
    "z = x + 0.5w + √0.75 v and y = x + z + w + ε, with standard normal x, w and ε and a "
    "standardised v, unless the design changes them"
)
_RATES = (
    "The columns give the coverage of the default 95% interval for z, and the rate of "
    "non-coverage without a warning (“unwarned”), in percent."
)
_CORRECTIONS = ("npCF", "2sCOPE", "GP", "Additive", "Moments")
_MODELS = {
    "transform": "transformation",
    "sum": "additive",
    "blend": "mixture",
    "neither": "neither",
}
DESIGN_COLUMN: Column = ("", "Design", "design", str)


def _by_design(frame: pd.DataFrame) -> pd.DataFrame:
    """A row for each design, with columns such as "npCF.bias"."""
    rows = frame[["design", "story"]].drop_duplicates()
    for name, part in frame.groupby("estimator"):
        rows = rows.join(part.set_index("design").add_prefix(f"{name}."), on="design")
    return rows


def _described(frame: pd.DataFrame) -> list[list[str]]:
    """The name and the description of each design. The blends share one description."""
    designs = frame[["design", "description"]].drop_duplicates("description")
    names = designs["design"].str.replace(r"blend .*", "blend λ", regex=True)
    return [list(pair) for pair in zip(names, designs["description"], strict=True)]


def design_descriptions(frame: pd.DataFrame) -> str:
    return " ".join(f"{name[0].upper()}{name[1:]}: {text}." for name, text in _described(frame))


def _designs(frame: pd.DataFrame) -> Table:
    title = "Extension: the designs for the two models of the confounder"
    notes = [f"Each design has {_MODEL}."]
    return Table(title, [["Design", "Definition"]], [_described(frame)], notes, "ww")


def _design_note(frame: pd.DataFrame, *, rates: bool = True) -> str:
    return simulated(frame, f"{count(frame['n'].iloc[0])} observations of {_MODEL}", rates=rates)


def _identified(frame: pd.DataFrame) -> pd.DataFrame:
    """Blank the bias where most fits are weakly identified, because its mean may not exist."""
    return frame.assign(bias=frame["bias"].where(frame["weak"] <= 0.5))


def _bias(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [
        DESIGN_COLUMN,
        ("", "Model", "story", _MODELS.__getitem__),
        ("", "OLS", "OLS.bias", fixed),
    ]
    columns += [("npCF", head, f"npCF.{head}", fixed) for head in ("bias", "limit")]
    columns += [("", name, f"{name}.bias", fixed) for name in _CORRECTIONS[1:]]
    shown = _identified(frame)
    notes = [
        simulated(
            frame, f"{count(frame['n'].iloc[0])} observations, a true effect of 1", rates=False
        ),
        "An additive design is named after the distribution of the exogenous component, or after "
        "the cause of the endogeneity. A separate table defines each design.",
        "The limit is npCF's asymptotic bias, by quadrature. A blank means that most samples are "
        "weakly identified. The Monte Carlo errors are "
        f"{span(shown.dropna(subset='bias')['mc_se'], fixed)}.",
    ]
    title = "Extension: the bias under each model of the confounder"
    return from_frame(title, _by_design(shown), columns, notes, blocks=["story"], align="ll")


def _warnings(frame: pd.DataFrame) -> Table:
    columns: list[Column] = [DESIGN_COLUMN, ("OLS", "covers", "OLS.coverage", whole)]
    for name in _CORRECTIONS:
        columns += [(name, head, f"{name}.{key}", whole) for head, key in RATE_COLUMNS.items()]
    notes = [_design_note(frame), _RATES]
    title = "Extension: coverage and warnings under each model of the confounder"
    return from_frame(title, _by_design(frame), columns, notes, blocks=["story"])


def in_detail(title: str, frame: pd.DataFrame) -> Table:
    """Every row of a result file of these experiments."""
    columns: list[Column] = [
        DESIGN_COLUMN,
        ("", "Estimator", "estimator", str),
        ("", "n", "n", count),
    ]
    columns += [("", key, key, fixed) for key in ("bias", "mc_se", "limit", "std")]
    rates = [
        "coverage",
        "analytic_coverage",
        "warned",
        "weak",
        "try_other",
        "neither",
        "silent_miss",
    ]
    columns += [("", key.replace("_", " "), key, percent) for key in rates]
    columns.append(("", "F, 95th percentile", "strength_95", lambda value: fixed(value, 0)))
    notes = [simulated(frame, _MODEL), design_descriptions(frame), _RATES]
    return from_frame(f"Extension: {title}", frame, columns, notes, blocks=["design"], align="ll")


def models_figure(results: Results) -> "Figure":
    """Draw the two models of the confounder, and the blend between them.

    The first two panels have the same distribution of the first-stage error, that of the design
    "gamma".
    """
    from endocf.display.figures import BLUE, GREY, ORANGE, label, legend, panels

    picture, (transform, added, blend) = panels(1, 3, 2.9, width_ratios=[1, 1, 1.15])
    # The error is e = 0.5w + v. Integrating over quantiles of v gives E[w | e] and the score of e.
    rng = np.random.default_rng(0)
    exogenous = stats.gamma(3, loc=-1.5, scale=0.5)
    grid = np.linspace(-2.6, 4.4, 200)
    quantiles = exogenous.ppf((np.arange(4000) + 0.5) / 4000)
    confounder = (grid[:, None] - quantiles) / 0.5
    density = stats.norm.pdf(confounder)
    mean = (confounder * density).sum(axis=1) / density.sum(axis=1)
    score = stats.norm.ppf(stats.norm.cdf(confounder).mean(axis=1))
    w = rng.standard_normal(700)
    errors = 0.5 * w + exogenous.rvs(len(w), random_state=rng)
    dots = {"marker": ".", "ms": 2.5, "color": GREY, "linestyle": "", "alpha": 0.6}
    transform.plot(errors, np.interp(errors, grid, score, np.nan, np.nan), **dots | {"ms": 7})
    added.plot(errors, w, **dots)
    transform.plot(grid, score, color=ORANGE, label="normal score: npCF")
    added.plot(grid, mean, color=BLUE, label="−f′/f: additive")
    added.plot(grid, 0.5 * score, color=ORANGE, label="normal score, scaled")
    for ax, title in ((transform, "Transformation model"), (added, "Additive model")):
        ax.set(xlim=grid[[0, -1]], ylim=(-4.4, 3.4), yticks=[-2, 0, 2])
        label(ax, title, "first-stage error", "confounder" if ax is transform else "")
        legend(ax, loc="lower right", borderaxespad=0, handlelength=1)

    rows = largest_n(results["stories"]).dropna(subset="blend").sort_values("blend")
    blend.axhline(0, color="black", linewidth=0.6)
    styles = {
        "OLS": (GREY, ":"),
        "Additive": (BLUE, "o-"),
        "Moments": (BLUE, "--"),
        "npCF": (ORANGE, "s-"),
    }
    for name, (color, style) in styles.items():
        part = pick(rows, estimator=name)
        blend.plot(part["blend"], part["bias"], style, color=color, ms=3.5, label=name)
    blend.set_xticks([0, 0.5, 1], ["transformation", "half", "additive"])
    label(blend, "Mixtures of the two", "source of OLS's bias", "bias")
    legend(blend, loc="lower left", borderaxespad=0, handlelength=1.6, labelspacing=0.2)
    return picture


class ConfounderModels:
    """Each estimator under the two models of the confounder: its bias, coverage and warnings."""

    draw = staticmethod(ConfounderDesign.sample)

    FIGURES: ClassVar = {"stories": models_figure}

    def designs(self, settings: Settings) -> list[ConfounderDesign]:
        return at_sizes(CONFOUNDER_DESIGNS, settings["n"])

    def trial(self, design: ConfounderDesign, case: Case, settings: Settings) -> Record:
        return fit_each(case, ESTIMATORS, settings["n_boot"])

    def summarise(self, design: ConfounderDesign, runs: pd.DataFrame) -> list[Record]:
        rows = []
        limits = _limits(design)
        labels: Record = {"design": design.name, "description": design.description}
        labels |= {"story": design.model, "blend": design.blend, "n": design.n}
        for method in ESTIMATORS:
            fits = runs_of(runs, method).dropna(how="all")
            if fits.empty:
                continue
            analytic = fits.dropna(subset="analytic_se")
            covered = analytic["error"].abs() <= CRITICAL * analytic["analytic_se"]
            rows.append(
                {
                    **labels,
                    "estimator": METHODS[method].label,
                    "repetitions": len(fits),
                    **performance(fits["error"], fits["se"], fits["warned"]),
                    "median_bias": fits["error"].median(),
                    "limit": limits.get(method),
                    "analytic_coverage": covered.mean(),
                    **fits[list(_COUNTED_CODES)].mean(),
                    "strength_95": fits["strength"].quantile(0.95),
                }
            )
        return rows

    def tables(self, results: Results) -> dict[str, Table]:
        frame = largest_n(results["stories"])
        return {
            "stories": _bias(frame),
            "story_designs": _designs(frame),
            "story_warnings": _warnings(frame),
        }

    def wording(self, results: Results) -> dict[str, str]:
        frame = largest_n(results["stories"])
        n = count(frame["n"].iloc[0])
        additive_designs = pick(frame, story="sum")
        npcf = pick(additive_designs, estimator="npCF")
        ols = pick(additive_designs, estimator="OLS")
        additive = pick(additive_designs, estimator="Additive")
        moments = _identified(pick(additive_designs, estimator="Moments")).dropna(subset="bias")
        ratios = np.abs(npcf["bias"].to_numpy() / ols["bias"].to_numpy())
        repetitions = count(frame["repetitions"].iloc[0])
        out = {
            "stories.n": n,
            "stories.repetitions": repetitions,
            "stories.designs": count(len(npcf)),
            "stories.further": count((ratios > 1).sum()),
            "stories.ratio": span(ratios, lambda ratio: fixed(ratio, 1)),
            "stories.limit_gap": hundredths((npcf["bias"] - npcf["limit"]).abs().max()),
            "stories.npcf.coverage": span(npcf["coverage"], whole),
            "stories.npcf.silent": span(npcf["silent_miss"], whole),
            "stories.additive.bias": fixed(additive["bias"].abs().max()),
            "stories.additive.coverage": span(additive["coverage"], whole),
            "stories.moments.bias": fixed(moments["bias"].abs().max()),
            "caption.stories": (
                "Two models for the same first-stage error. On the left, the confounder is a "
                "function of that error. In the middle, it is added to a skewed component, so its "
                "mean is much more curved than the normal score. The right panel shows the bias "
                f"for a true effect of 1, in {repetitions} samples of {n} observations. Simulated "
                "data."
            ),
        }
        for key, design in (("paper", "the paper's"), ("sum", "gamma"), ("half", "blend 0.5")):
            for name in ("OLS", "npCF", "Additive"):
                row = one(frame, design=design, estimator=name)
                out[f"stories.{key}.{name.lower()}"] = hundredths(row["bias"])
        for name in ("npCF", "Additive"):
            row = one(frame, design="skewed confounder", estimator=name)
            out[f"stories.skewed.{name.lower()}"] = hundredths(row["bias"])
        return out


_METHODS = "ols", "npcf", "additive", "moments"
_EQUAL_MODEL = "z = x + w + v and y = x + z + w + ε, with exponential w and v, and normal x and ε"
#: Distributions of v with little or no skewness. The ratio of the biases differs among them.
_NEARLY_SYMMETRIC = {
    "Γ(400)": stats.gamma(400),
    "t(30)": stats.t(30),
    "Beta(2, 2.02)": stats.beta(2, 2.02),
}


def _equal_distributions(parts: ConfounderParts) -> tuple[Array, Array]:
    z = parts.x + parts.w + parts.v
    return z, parts.x + z + parts.w + parts.noise


class SkewedConfounder:
    """The limits of our result on the additive model, which needs a normal confounder.

    Here the confounder w and the exogenous component v are both exponential. By symmetry E[w | e]
    is e/2, so it is linear in the first-stage error e = w + v, and no function of e can remove any
    bias.
    """

    draw = staticmethod(ConfounderDesign.sample)

    def designs(self, settings: Settings) -> list[ConfounderDesign]:
        design = ConfounderDesign(
            "equal distributions",
            _EQUAL_MODEL,
            "neither",
            _equal_distributions,
            own=stats.expon(),
            confounder=stats.expon(),
        )
        return at_sizes([design], settings["n"])

    def trial(self, design: ConfounderDesign, case: Case, settings: Settings) -> Record:
        out: Record = {}
        for method in _METHODS:
            result = case.fit(method=method, cov="analytic")
            out[f"{method}.error"] = result.params["z"] - 1
            out[f"{method}.se"] = result.bse["z"]
            out[f"{method}.warned"] = bool(result.warnings)
        return out

    def summarise(self, design: ConfounderDesign, runs: pd.DataFrame) -> list[Record]:
        return [
            {"method": method, "n": design.n, "repetitions": len(runs)}
            | performance_of(runs, method)
            for method in _METHODS
        ]

    def tables(self, results: Results) -> dict[str, Table]:
        frame = results["skewed_confounder"]
        columns: list[Column] = [("", "Method", "method", METHOD_NAMES.__getitem__), N]
        columns += [("", "Bias", "bias", fixed), ("", "s.e.", "mc_se", fixed)]
        columns += [("", "Covers", "coverage", percent), ("", "Warns", "warned", percent)]
        notes = [
            simulated(frame, _EQUAL_MODEL),
            "The true effect is 1, and s.e. is the Monte Carlo error of the bias. The last columns "
            "give the coverage of the analytic 95% interval and the rate of warnings, in percent.",
        ]
        title = "Extension: a confounder with the same distribution as the exogenous component"
        return {"skewed_confounder": from_frame(title, frame, columns, notes)}

    def wording(self, results: Results) -> dict[str, str]:
        frame = largest_n(results["skewed_confounder"])
        ratios = (
            f"{hundredths(theory.additive_bias(distribution, 0.25))} for {name}"
            for name, distribution in _NEARLY_SYMMETRIC.items()
        )
        biases = {
            f"skewed.{name}": hundredths(one(frame, method=name)["bias"]) for name in _METHODS
        }
        return biases | {"ratios.nearly_symmetric": ", ".join(ratios)}


#: The numbers of observations from which each unit's size is drawn.
_SHORT = (3, 4, 5, 6, 7, 8)
_UNEVEN = (2, 2, 2, 2, 20)


def _weighted(parts: ConfounderParts) -> tuple[Array, Array]:
    """Sample observations with a high outcome at a third of the rate, and weight them."""
    z, y = omitted(parts)
    is_sampled = parts.rng.random(len(y)) < 1 / 3
    weight_if_high = np.where(is_sampled, 3.0, 0.0)
    parts.more["weight"] = np.where(y > 1, weight_if_high, 1)
    return z, y


def _two_regressors(parts: ConfounderParts) -> tuple[Array, Array]:
    z, y = omitted(parts)
    parts.more["z2"] = parts.x - 0.6 * parts.w + 0.4 * parts.v + 0.7 * parts.draw(stats.expon())
    return z, y + parts.more["z2"]


def _instrumented(parts: ConfounderParts) -> tuple[Array, Array]:
    z, y = omitted(parts)
    parts.more["i"] = parts.draw(NORMAL)
    return z + 0.3 * parts.more["i"], y + 0.3 * parts.more["i"]


def _curved(parts: ConfounderParts) -> tuple[Array, Array]:
    z, y = omitted(parts)
    return z, y + 0.2 * z**2 + 0.3 * z * parts.x


def _heteroscedastic_component(parts: ConfounderParts) -> tuple[Array, Array]:
    parts.v = parts.v * np.exp(0.4 * parts.x)
    return omitted(parts)


def _rounded(
    parts: ConfounderParts, step: float = 0.5, floor: float = -np.inf
) -> tuple[Array, Array]:
    z, y = omitted(parts)
    seen = np.maximum(step * np.round(z / step), floor)
    return seen, y + seen - z


def _panel(parts: ConfounderParts, serial: float = 0.0, trend: float = 0.0) -> tuple[Array, Array]:
    parts.w = lfilter([np.sqrt(1 - serial**2)], [1, -serial], parts.w)
    z, y = omitted(parts)
    effects = parts.draw(NORMAL)[parts.unit] + trend * parts.period
    return z + effects, y + 2 * effects


def _design(name: str, words: str, equations: Equations, **options: Any) -> ConfounderDesign:
    return ConfounderDesign(name, words, "sum", equations, stats.gamma(2), options=options)


class AdditiveWithOptions(ConfounderModels):
    """The methods for the additive model with each option of `fit`. v is Γ(2) unless stated."""

    def designs(self, settings: Settings) -> list[ConfounderDesign]:
        clusters = _design(
            "clusters", "ten rows share half of each variance", omitted, cluster="unit"
        )
        panel = _design("panel", "units of 3 to 8 rows", _panel, absorb="unit")
        panel = replace(panel, unit_sizes=_SHORT)
        found = [
            replace(clusters, unit_sizes=(10,), clustered=True),
            _design("weights", "rows are sampled by their outcome", _weighted, weights="weight"),
            _design(
                "two regressors",
                "z2 shares w and v",
                _two_regressors,
                formula="y ~ z + z2 + x",
                endogenous=["z", "z2"],
            ),
            _design("instrument", "z adds 0.3i", _instrumented, instruments="i"),
            _design("curves", "y has z² and zx", _curved, formula="y ~ z * x + I(z**2)"),
            _design("own spread", "v is multiplied by exp(0.4x)", _heteroscedastic_component),
            _design("rounded", "z is rounded to halves", _rounded),
            _design("floor", "z is also raised to -1", partial(_rounded, floor=-1)),
            panel,
            replace(panel, name="panel, t(5)", description="v is t(5)", own=stats.t(5)),
            replace(panel, name="panel, uneven", description="2 or 20 rows", unit_sizes=_UNEVEN),
            replace(
                panel,
                name="panel, serial",
                description="w has a serial correlation of 0.7, and periods are absorbed too",
                equations=partial(_panel, serial=0.7, trend=0.2),
                options={"absorb": ["unit", "period"], "time": "period"},
            ),
        ]
        return at_sizes(found, settings["n"])

    def trial(self, design: ConfounderDesign, case: Case, settings: Settings) -> Record:
        estimators = {"ols": {"instruments": None}, "additive": {}, "moments": {}}
        if "weights" in design.options:  # rows that were not sampled would cause a warning
            case = replace(case, data=case.data[case.data["weight"] > 0])
        return fit_each(case, estimators, settings["n_boot"])

    def tables(self, results: Results) -> dict[str, Table]:
        title = "the methods for the additive model, with each option"
        return {"story_options": in_detail(title, results["story_options"])}


_DISTRIBUTIONS = {
    "Γ(1.5)": stats.gamma(1.5),
    "Γ(6)": stats.gamma(6),
    "Γ(25)": stats.gamma(25),
    "Laplace": stats.laplace(),
    "logistic": stats.logistic(),
    "Beta(2,2)": stats.beta(2, 2),
    "normal": stats.norm(),
}


class AdditiveIdentification(ConfounderModels):
    """The additive method as its first-stage error approaches normality, to set its warning."""

    def designs(self, settings: Settings) -> list[ConfounderDesign]:
        """Designs from skewed to normal errors. The two errors have a correlation of 0.45."""
        equations = partial(omitted, share=0.4)
        found = [
            ConfounderDesign(name, f"v is {name}", "sum", equations, distribution)
            for name, distribution in _DISTRIBUTIONS.items()
        ]
        return at_sizes(found, settings["n"])

    def trial(self, design: ConfounderDesign, case: Case, settings: Settings) -> Record:
        return fit_each(case, {"additive": {"checks": False}}, settings["n_boot"])

    def tables(self, results: Results) -> dict[str, Table]:
        title = "the additive method as its error nears a normal"
        return {"additive_strength": in_detail(title, results["additive_strength"])}
