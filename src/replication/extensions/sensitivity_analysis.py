"""Whether the bounds and the omitted-variable analysis cover the true effect."""

from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from endocf import theory
from endocf.display.table import Table
from endocf.kernels.arrays import Array
from replication.case import Case
from replication.extensions.confounder_designs import (
    TEXTBOOK,
    ConfounderDesign,
    ConfounderParts,
    Equations,
    Sum,
    transformed,
)
from replication.extensions.scenarios import at_sizes, autoregressive, runs_of, stream
from replication.formatting import (
    Column,
    Results,
    count,
    from_frame,
    hundredths,
    percent,
    simulated,
)
from replication.montecarlo import Settings
from replication.performance import CRITICAL, Record

_COVARIANCES = "bootstrap", "analytic"


def _recording(parts: ConfounderParts, equations: Equations) -> tuple[Array, Array]:
    """Apply the `equations`, and keep the confounder as a column for a benchmark."""
    parts.more["w"] = parts.w
    return equations(parts)


@cache
def _removed(shape: float, limit: Sum | None) -> float:
    """The share of the bias of OLS that npCF removes in the limit, with a Γ(shape) component v."""
    if limit is None:
        return 1.0
    return 1 - theory.additive_bias(stats.gamma(shape), limit.share)


def _true_share(design: ConfounderDesign) -> float:
    """npCF's limiting k. Each v here is a gamma variable, and in clusters the sum of two."""
    skewness = float(design.own.stats("s"))
    shape = round(4 / skewness**2)
    if design.clustered:
        shape *= 2
    return _removed(shape, design.limit)


class BoundsCoverage:
    """How often the bounds cover the true effect, when the share k that npCF removes is known.

    In the transformation model, k is 1. In the additive model, 1 − k is `theory.additive_bias`.
    """

    draw = staticmethod(ConfounderDesign.sample)

    def designs(self, settings: Settings) -> list[ConfounderDesign]:
        paper = ConfounderDesign("the paper's", "v is Γ(3)", "transform", transformed)
        names = ("exponential", "gamma", "measurement error")
        added = [design for design in TEXTBOOK if design.name in names]
        clustered = [
            replace(
                design,
                name=f"{design.name}, clusters",
                description="ten rows share half of each variance",
                unit_sizes=(10,),
                clustered=True,
                options={"cluster": "unit"},
            )
            for design in (paper, added[0])
        ]
        found = [
            replace(design, equations=partial(_recording, equations=design.equations))
            for design in (paper, *added, *clustered)
        ]
        return at_sizes(found, settings["n"])

    def trial(self, design: ConfounderDesign, case: Case, settings: Settings) -> Record:
        out: Record = {}
        share = _true_share(design)
        for cov in _COVARIANCES:
            options = {"cov": cov, "n_boot": settings["n_boot"], "checks": False}
            result = case.fit(**options)
            intervals = {"default": result.bounds(), "exact": result.bounds((share, share))}
            for name, found in intervals.items():
                out[f"{cov}.{name}"] = found.conf_low <= 1 <= found.conf_high
                out[f"{cov}.{name}_width"] = found.conf_high - found.conf_low
            with_confounder = case.fit(**options, formula="y ~ z + x + w")
            benchmark = with_confounder.bounds((1e-3, 1e3), benchmark="w").benchmarks.iloc[0]
            out[f"{cov}.benchmark"] = benchmark["removed"]
            out[f"{cov}.benchmark_covers"] = (
                abs(benchmark["removed"] - share) < CRITICAL * benchmark["std_error"]
            )
        return out

    def summarise(self, design: ConfounderDesign, runs: pd.DataFrame) -> list[Record]:
        labels = {"design": design.name, "description": design.description, "n": design.n}
        labels |= {"repetitions": len(runs), "removed": _true_share(design)}
        return [{**labels, "cov": cov, **runs_of(runs, cov).mean()} for cov in _COVARIANCES]

    def _table(self, frame: pd.DataFrame) -> Table:
        """The table of the simulation of the bounds."""
        columns: list[Column] = [
            ("", "Design", "design", str),
            ("", "Errors", "cov", str),
            ("", "True k", "removed", hundredths),
            ("Default range", "covers", "default", percent),
            ("Default range", "width", "default_width", hundredths),
            ("At the true k", "covers", "exact", percent),
            ("At the true k", "width", "exact_width", hundredths),
            ("Benchmark", "mean", "benchmark", hundredths),
            ("Benchmark", "covers", "benchmark_covers", percent),
        ]
        note = simulated(frame, f"{count(frame['n'].iloc[0])} rows, and a true effect of 1")
        return from_frame("Extension: the bounds around npCF", frame, columns, [note], align="ll")

    def tables(self, results: Results) -> dict[str, Table]:
        return {"bounds": self._table(results["bounds"])}


_UNITS = 100
_PERIODS = 10
#: The options of `fit` for each kind of sample.
SAMPLES: dict[str, dict[str, Any]] = {
    "classical": {"cov": "classical"},
    "robust": {"cov": "analytic"},
    "heteroscedastic": {"cov": "analytic"},
    "weights": {"weights": "weight"},
    "clusters": {"cluster": "unit"},
    "absorbed effects": {"absorb": "unit"},
    "time series": {"cov": "hac", "time": "row"},
}
_INTERVALS = {
    "ols": "OLS",
    "correlation": "correlation",
    "sample_r2": "sample R²",
    "population_r2": "population R²",
    "benchmark": "benchmark",
    "conditional": "its conditional interval",
}


@dataclass(frozen=True)
class OmittedDesign:
    sample: str
    c: float  # the coefficient of x and w in the regressor
    d: float  # their coefficient in the outcome


class OmittedVariableCoverage:
    """Coverage of the omitted-variable analysis when the assumed strength is the true one.

    The regressor is z = c(x + w) + v, and y = z + d(x + w) + ε. All four variables are independent
    and standard normal, and w is omitted. So the confounder w is exactly as strong as the covariate
    x.
    """

    def designs(self, settings: Settings) -> list[OmittedDesign]:
        return [
            OmittedDesign(name, c, d)
            for name in SAMPLES
            for c, d in ((0.3, 0.3), (0.3, 1.0), (0.8, 0.5))
        ]

    def draw(self, design: OmittedDesign, seed: int, repetition: int) -> Case:
        rng = stream(f"omitted: {vars(design)}", seed, repetition)
        row = np.arange(_UNITS * _PERIODS)
        unit = row // _PERIODS
        phi = 0.5 if design.sample == "time series" else 0.0
        values = autoregressive(rng, phi, (4, len(row)))
        if design.sample in ("clusters", "absorbed effects"):  # a unit shares half of each variance
            values = (values + rng.standard_normal((4, _UNITS))[:, unit]) / np.sqrt(2)
        x, w, v, noise = values
        if design.sample == "heteroscedastic":
            noise = noise * np.sqrt((1 + v**2) / 2)
        z = design.c * (x + w) + v
        columns = {
            "y": z + design.d * (x + w) + noise,
            "z": z,
            "x": x,
            "w": w,
            "unit": unit,
            "row": row,
        }
        data = pd.DataFrame(columns | {"weight": rng.lognormal(0, 0.5, len(row))})
        return Case(data, {"method": "ols"} | SAMPLES[design.sample], repetition)

    def trial(self, design: OmittedDesign, case: Case, settings: Settings) -> Record:
        c2, d2 = design.c**2, design.d**2
        found = case.fit(formula="y ~ z + x").omitted_variable("z", "x")
        sample_r2_of_z = case.fit(formula="z ~ x + w").omitted_variable("w").partial_r2
        sample_r2_of_y = case.fit(formula="y ~ z + x + w").omitted_variable("w").partial_r2
        true_correlation = np.sqrt(c2 * d2 / ((1 + c2) * (1 + d2)))
        at_correlation = found.at_correlation([0, true_correlation])
        benchmark = found.benchmarks.iloc[0]
        intervals = {
            "ols": at_correlation.iloc[0],
            "correlation": at_correlation.iloc[1],
            "sample_r2": found.adjusted(sample_r2_of_z, sample_r2_of_y),
            "population_r2": found.adjusted(c2 / (1 + c2), d2 / (1 + c2 + d2)),
            "benchmark": benchmark,
        }
        covers = {name: row["conf_low"] <= 1 <= row["conf_high"] for name, row in intervals.items()}
        covers["conditional"] = benchmark["conditional_low"] <= 1 <= benchmark["conditional_high"]
        return covers

    def summarise(self, design: OmittedDesign, runs: pd.DataFrame) -> list[Record]:
        return [{**vars(design), "repetitions": len(runs), **runs[[*_INTERVALS]].mean()}]

    def tables(self, results: Results) -> dict[str, Table]:
        frame = results["omitted_coverage"]
        columns: list[Column] = [
            ("", "Sample", "sample", str),
            ("", "c", "c", str),
            ("", "d", "d", str),
        ]
        columns += [("Coverage, %", head, key, percent) for key, head in _INTERVALS.items()]
        note = simulated(frame, "z = c(x + w) + v and y = z + d(x + w) + ε, with w omitted")
        title = "Extension: the omitted-variable analysis at the true strength"
        return {"omitted_coverage": from_frame(title, frame, columns, [note])}
