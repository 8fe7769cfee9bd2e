"""The size and the power of our checks, and of the published checklists."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr

from endocf.diagnostics.checklist import BECKER, QIAN, YANG, criteria
from endocf.diagnostics.checks import model_warnings
from endocf.diagnostics.first_stage_checks import check_stage, stage_numbers
from endocf.display.table import Table, fixed
from endocf.errors import InputError
from endocf.kernels.arrays import Array
from replication.case import Case
from replication.extensions.confounder_designs import (
    CONFOUNDER_DESIGNS,
    TEXTBOOK,
    ConfounderDesign,
    ConfounderParts,
    transformed,
)
from replication.extensions.confounder_models import (
    DESIGN_COLUMN,
    ConfounderModels,
    design_descriptions,
    fit_each,
    in_detail,
)
from replication.extensions.scenarios import (
    COLUMNS_NOTE,
    MODEL,
    Parts,
    Scenario,
    at_sizes,
    descriptions,
    performance_columns,
    runs_of,
)
from replication.formatting import Column, Results, count, from_frame, largest_n, percent, simulated
from replication.montecarlo import Settings
from replication.performance import Record, performance


def _as_in_dgp1(parts: Parts) -> Array:
    return parts.x + parts.gamma(1)


#: In these designs the model is true, so `fit` should not warn.
VALID = [
    Scenario("plain", "the linear design"),
    Scenario(
        "heteroscedastic",
        "ε is multiplied by exp(0.4x + 0.3η)",
        u=lambda parts, z: (
            0.7 * parts.eta + 0.7 * np.exp(0.4 * parts.x + 0.3 * parts.eta) * parts.noise
        ),
    ),
    Scenario("clustered", "in clusters of five rows", cluster_size=5),
    Scenario("exponential", "e is Γ(1), with five more covariates", _as_in_dgp1, more=5),
    Scenario("skewed control", "x and e are Γ(1)", _as_in_dgp1, skewed=True),
    Scenario("heavy-tailed", "e is t(4)", lambda parts: parts.mean + parts.student(4)),
]


class FalseWarnings:
    """How often the checks warn, and the specification test rejects, when the model is true."""

    draw = staticmethod(Scenario.sample)

    def designs(self, settings: Settings) -> list[Scenario]:
        return at_sizes(VALID, settings["n"])

    def trial(self, design: Scenario, case: Case, settings: Settings) -> Record:
        fitted, result = case.estimate(n_boot=0, checks=False)
        rejected = result.specification_test().pvalue < 0.05
        return {"warned": bool(model_warnings(fitted)), "rejected": rejected}

    def summarise(self, design: Scenario, runs: pd.DataFrame) -> list[Record]:
        labels = {"design": design.name, "description": design.description, "n": design.n}
        return [{**labels, "repetitions": len(runs), **runs[["warned", "rejected"]].mean()}]

    def _table(self, frame: pd.DataFrame) -> Table:
        rows = frame[["design"]].drop_duplicates()
        for n, part in frame.groupby("n"):
            rows = rows.join(part.set_index("design").add_prefix(f"{n}_"), on="design")
        columns: list[Column] = [("", "Design", "design", str)]
        for head, key in (("Warns, by n", "warned"), ("5% test rejects, by n", "rejected")):
            columns += [(head, count(n), f"{n}_{key}", percent) for n in sorted(set(frame["n"]))]
        notes = [
            simulated(frame, MODEL),
            descriptions(frame),
            "Percent of samples with a warning about the model, and with a rejection by the "
            "specification test.",
        ]
        return from_frame("Extension: false warnings where the model is true", rows, columns, notes)

    def tables(self, results: Results) -> dict[str, Table]:
        return {"alarms": self._table(results["alarms"])}

    def wording(self, results: Results) -> dict[str, str]:
        frame = results["alarms"]
        return {
            "alarms.warned": percent(frame["warned"].mean()),
            "alarms.size": percent(largest_n(frame)["rejected"].mean()),
        }


class FalseWarningsInLargeSamples(FalseWarnings):
    """The same experiment in very large samples, where a test detects trivial violations."""

    def tables(self, results: Results) -> dict[str, Table]:
        return {"alarms_large": self._table(results["alarms_large"])}


def _valid_regressor(parts: Parts) -> Array:
    return 0.5 * parts.x - 0.4 * parts.w + parts.gamma(1.5)


def _error(parts: Parts) -> Array:
    return 0.6 * parts.eta + 0.8 * parts.noise


def _strongly_endogenous_error(parts: Parts, z: Array) -> Array:
    return 0.9 * parts.eta + 0.44 * parts.noise


def _spread_by(size: float, parts: Parts) -> Array:
    return _valid_regressor(parts) + np.expm1(size * np.tanh(parts.x)) * parts.gamma(1.5)


def _curvature(size: float, parts: Parts, z: Array) -> Array:
    """A curve in z whose mean slope is zero."""
    return size * (np.logaddexp(0, z) - z * expit(z).mean()) + _error(parts)


def _growing(
    violation: str,
    sizes: list[float],
    z: Callable[[float, Parts], Array] = lambda size, parts: _valid_regressor(parts),
    u: Callable[[float, Parts, Array], Array] = lambda size, parts, z: _error(parts),
) -> list[Scenario]:
    """One violation at several sizes. `z` and `u` are as in `Scenario`, but take the size first."""
    return [
        Scenario(f"{violation} {size:g}", violation, partial(z, size), partial(u, size))
        for size in sizes
    ]


#: The thresholds were set on these designs. Each violation grows from harmless to harmful.
CALIBRATION = [
    *_growing(
        "kink",
        [0, 0.05, 0.1, 0.2, 0.4],
        z=lambda size, parts: _valid_regressor(parts) + size * np.abs(parts.x),
    ),
    *_growing("spread", [0.05, 0.1, 0.2, 0.4], z=_spread_by),
    *_growing(
        "shape",
        [0.1, 0.25, 0.5],
        z=lambda size, parts: (
            0.5 * parts.x - 0.4 * parts.w + parts.gamma(1.5 * np.exp(2 * size * np.tanh(parts.x)))
        ),
    ),
    *_growing(
        "rounding",
        [0.05, 0.1, 0.2, 0.3, 0.5, 1],
        z=lambda size, parts: size * np.round(_valid_regressor(parts) / size),
    ),
    *_growing(
        "floor", [-1.75, -1.5, -1], z=lambda size, parts: np.maximum(_valid_regressor(parts), size)
    ),
    *_growing("bend", [0.05, 0.1, 0.2, 0.4], u=_curvature),
    # The model is true in these designs, but the density of e has a sharp edge.
    Scenario("edge", "e is Γ(0.8)", lambda parts: 0.5 * parts.x + parts.gamma(0.8)),
    Scenario(
        "edge, 14 controls", "e is Γ(1.2)", lambda parts: 0.5 * parts.x + parts.gamma(1.2), more=12
    ),
    Scenario(
        "two edges",
        "e is uniform",
        lambda parts: parts.x + 3 * ndtr(parts.eta),
        _strongly_endogenous_error,
        more=2,
    ),
    Scenario(
        "lognormal",
        "e is lognormal",
        lambda parts: 0.5 * parts.x + np.exp(parts.eta),
        _strongly_endogenous_error,
        more=1,
    ),
]

_MEASURES = ["hidden_share", "mean_check_share", "spread_check_share", "shape_check_share"]


class Calibration:
    """What the checks measure as a violation grows, and its bias. The thresholds come from here."""

    draw = staticmethod(Scenario.sample)

    def designs(self, settings: Settings) -> list[Scenario]:
        return at_sizes(CALIBRATION, settings["n"])

    def trial(self, design: Scenario, case: Case, settings: Settings) -> Record:
        fitted, result = case.estimate(cov="analytic")
        return stage_numbers(check_stage(fitted.estimate, 0)) | {
            "error": result.params["z"] - 1,
            "se": result.bse["z"],
            "warned": bool(result.warnings),
            "rejected": result.specification_test().pvalue < 0.05,
        }

    def summarise(self, design: Scenario, runs: pd.DataFrame) -> list[Record]:
        labels = {"design": design.name, "n": design.n, "repetitions": len(runs)}
        found = performance(runs["error"], runs["se"], runs["warned"])
        return [{**labels, **found, **runs[[*_MEASURES, "rejected"]].mean()}]

    def _table(self, frame: pd.DataFrame) -> Table:
        columns: list[Column] = [
            ("", "Violation and its size", "design", str),
            ("", "n", "n", count),
        ]
        columns += performance_columns("The default fit", "")
        columns += [
            ("", "Test rejects", "rejected", percent),
            ("", "Hidden", "hidden_share", percent),
        ]
        columns += [
            ("Explained", feature, f"{feature}_check_share", percent)
            for feature in ("mean", "spread", "shape")
        ]
        notes = [simulated(frame, "the designs that the thresholds were set on"), COLUMNS_NOTE]
        return from_frame("Extension: the checks as a violation grows", frame, columns, notes)

    def tables(self, results: Results) -> dict[str, Table]:
        return {"calibration": self._table(results["calibration"])}


def _as_in_table_1(parts: ConfounderParts, rho: float) -> tuple[Array, Array]:
    parts.x = parts.rng.exponential(size=len(parts.x))
    return transformed(parts, rho)


def _spreading(parts: ConfounderParts, slope: float) -> tuple[Array, Array]:
    parts.noise = parts.noise * np.exp(slope * np.tanh(parts.w))
    return transformed(parts, 0.9)


class ConfounderCheckSize:
    """How often npCF's checks warn when the paper's transform model is true.

    In the later designs the outcome's variance changes in the direction that the additive model
    predicts.
    """

    draw = staticmethod(ConfounderDesign.sample)

    def designs(self, settings: Settings) -> list[ConfounderDesign]:
        found = [
            ConfounderDesign(
                f"Γ({shape}), ρ = {rho:g}",
                "as in the paper's Table 1",
                "transform",
                partial(_as_in_table_1, rho=rho),
                stats.gamma(shape),
            )
            for shape in (1, 3)
            for rho in (0, 0.5, 0.9)
        ]
        found.append(
            ConfounderDesign("ρ = 2", "v is Γ(3)", "transform", partial(transformed, effect=2))
        )
        found += [
            ConfounderDesign(
                f"{name}, spread {slope:g}",
                "ρ = 0.9, and ε is multiplied by exp(spread · tanh w)",
                "transform",
                partial(_spreading, slope=slope),
                distribution,
            )
            for name, distribution in (("Γ(3)", stats.gamma(3)), ("lognormal", stats.lognorm(0.3)))
            for slope in (0.05, 0.15, 0.4)
        ]
        return at_sizes(found, settings["n"])

    def trial(self, design: ConfounderDesign, case: Case, settings: Settings) -> Record:
        fitted, _ = case.estimate(n_boot=0, checks=False)
        warned_codes = {finding.code for finding in model_warnings(fitted)}
        return {
            "warned": bool(warned_codes),
            "of_story": bool(warned_codes & {"story", "both_stories"}),
        }

    def summarise(self, design: ConfounderDesign, runs: pd.DataFrame) -> list[Record]:
        labels = {"design": design.name, "description": design.description, "n": design.n}
        return [{**labels, "repetitions": len(runs), **runs[["warned", "of_story"]].mean()}]

    def _table(self, frame: pd.DataFrame) -> Table:
        columns: list[Column] = [
            DESIGN_COLUMN,
            ("", "n", "n", count),
            ("", "Any check", "warned", percent),
        ]
        columns.append(("", "The confounder's check", "of_story", percent))
        notes = [
            simulated(frame, "the paper's model"),
            design_descriptions(frame),
            "The entries are the percentages of samples with a warning.",
        ]
        return from_frame("Extension: false warnings in the paper's model", frame, columns, notes)

    def tables(self, results: Results) -> dict[str, Table]:
        return {"story_alarms": self._table(results["story_alarms"])}


class ConfounderCheckPower(ConfounderModels):
    """How often npCF's checks detect the additive model of the confounder, by sample size."""

    def designs(self, settings: Settings) -> list[ConfounderDesign]:
        return at_sizes(TEXTBOOK, settings["n"])

    def trial(self, design: ConfounderDesign, case: Case, settings: Settings) -> Record:
        return fit_each(case, {"npcf": {"cov": "analytic"}}, 0)

    def tables(self, results: Results) -> dict[str, Table]:
        title = "npCF's warnings in the additive model"
        return {"story_power": in_detail(title, results["story_power"])}


_METHODS = "npcf", "2scope"
_SOURCES = {"becker": BECKER, "yang": YANG, "icon": QIAN}


class Checklists:
    """How often the published checklists pass where the copula corrections are badly biased.

    The designs are those of the additive model: an omitted variable, measurement error and
    simultaneity. The paper's own model, in which npCF is consistent, is there for comparison.
    """

    draw = staticmethod(ConfounderDesign.sample)

    def designs(self, settings: Settings) -> list[ConfounderDesign]:
        return at_sizes([CONFOUNDER_DESIGNS[0], *TEXTBOOK], settings["n"])

    def trial(self, design: ConfounderDesign, case: Case, settings: Settings) -> Record:
        out: Record = {}
        for method in _METHODS:
            try:
                fitted, result = case.estimate(
                    method=method, n_boot=settings["n_boot"], checks=False
                )
            except InputError:
                continue
            verdicts = criteria(fitted)[1]
            low, high = result.conf_int().loc["z"]
            found = {key: verdicts[source] for key, source in _SOURCES.items()}
            found |= {"all": all(verdicts.values()), "coverage": low <= 1 <= high}
            out |= {f"{method}.{key}": value for key, value in found.items()}
            out[f"{method}.bias"] = result.params["z"] - 1
        return out

    def summarise(self, design: ConfounderDesign, runs: pd.DataFrame) -> list[Record]:
        rows = []
        for method in _METHODS:
            fits = runs_of(runs, method).dropna().astype(float)
            labels = {"design": design.name, "model": design.model, "n": design.n, "method": method}
            passing = fits["coverage"][fits["all"] == 1].mean()
            rows.append(
                labels | {"repetitions": len(fits), **fits.mean(), "coverage_if_all": passing}
            )
        return rows

    def tables(self, results: Results) -> dict[str, Table]:
        frame = results["checklist_rates"]
        columns: list[Column] = [("", "Design", "design", str), ("", "Method", "method", str)]
        columns += [("", "n", "n", count), ("", "Bias", "bias", fixed)]
        columns += [("Passes", key, key, percent) for key in [*_SOURCES, "all"]]
        columns += [("Coverage", "all fits", "coverage", percent)]
        columns += [("Coverage", "if all pass", "coverage_if_all", percent)]
        note = simulated(frame, "a true effect of 1. Rates are in percent")
        title = "Extension: the published checklists"
        return {"checklist_rates": from_frame(title, frame, columns, [note], align="ll")}
