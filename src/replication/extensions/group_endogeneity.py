"""Group slopes if ρ differs between the groups: the bias, the warning, and the advice."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from endocf.display.table import Table, fixed
from endocf.results import Result
from replication.case import Case
from replication.extensions.scenarios import mean_of_runs, stream
from replication.formatting import Column, Results, count, from_frame, percent, simulated
from replication.montecarlo import Settings
from replication.performance import CRITICAL, Record, codes

_MODEL = (
    "z = 0.5x + e with an exponential e, and y = x + z + ρη + ε. The slope is 1 in every group. "
    "The bias and the coverage are those of the difference between the slopes of the last and the "
    "first group"
)
_CLUSTER_SIZE = 10


class GroupDesign(NamedTuple):
    name: str
    n: int
    rho: tuple[float, ...]  # by group
    clustered: bool = False


def _fit_of_group(case: Case, group: int) -> Result:
    rows = case.data[case.data["group"] == group]
    return Case(rows, case.model).fit(formula="y ~ z + x", checks=False)


class GroupEndogeneity:
    """One fit with a slope for each group, beside separate fits of the groups."""

    def designs(self, settings: Settings) -> list[GroupDesign]:
        return [
            GroupDesign("Two groups, equal ρ", 500, (0.5, 0.5)),
            GroupDesign("Two groups, equal ρ", 5000, (0.5, 0.5)),
            GroupDesign("Five groups in clusters, equal ρ", 2000, (0.5,) * 5, clustered=True),
            GroupDesign("Two groups, ρ of 0.2 and 0.7", 500, (0.2, 0.7)),
            GroupDesign("Two groups, ρ of 0.2 and 0.7", 5000, (0.2, 0.7)),
        ]

    def draw(self, design: GroupDesign, seed: int, repetition: int) -> Case:
        rng = stream(repr(design), seed, repetition)
        x, eta, noise = rng.standard_normal((3, design.n))
        cluster = np.arange(design.n) // _CLUSTER_SIZE
        model = {"formula": "y ~ C(group) * (z + x)", "endogenous": "z", "cov": "analytic"}
        if design.clustered:
            shared = rng.standard_normal((2, cluster.max() + 1))[:, cluster]
            eta, noise = (np.array([eta, noise]) + shared) / np.sqrt(2)
            model["cluster"] = "cluster"
        group = cluster % len(design.rho)
        z = 0.5 * x - log_ndtr(-eta)
        y = x + z + np.array(design.rho)[group] * eta + noise
        data = pd.DataFrame({"y": y, "z": z, "x": x, "group": group, "cluster": cluster})
        return Case(data, model, repetition)

    def trial(self, design: GroupDesign, case: Case, settings: Settings) -> Record:
        pooled = case.fit()
        last = len(design.rho) - 1
        term = f"C(group)[T.{last}]:z"
        first_fit = _fit_of_group(case, 0)
        last_fit = _fit_of_group(case, last)
        difference = last_fit.params["z"] - first_fit.params["z"]
        std_error = np.hypot(last_fit.bse["z"], first_fit.bse["z"])
        return {
            "bias": pooled.params[term],
            "coverage": abs(pooled.tvalues[term]) < CRITICAL,
            "warned": "group_rho" in codes(pooled),
            "separate_bias": difference,
            "separate_coverage": abs(difference) < CRITICAL * std_error,
        }

    def summarise(self, design: GroupDesign, runs: pd.DataFrame) -> list[Record]:
        means = mean_of_runs(runs)
        return [{"design": design.name, "n": design.n, "repetitions": len(runs), **means}]

    def tables(self, results: Results) -> dict[str, Table]:
        frame = results["group_endogeneity"]
        columns: list[Column] = [
            ("", "Design", "design", str),
            ("", "n", "n", count),
            ("One fit", "bias", "bias", fixed),
            ("One fit", "covers", "coverage", percent),
            ("One fit", "warns", "warned", percent),
            ("Separate fits", "bias", "separate_bias", fixed),
            ("Separate fits", "covers", "separate_coverage", percent),
        ]
        title = "Extension: endogeneity that differs between groups"
        return {"group_endogeneity": from_frame(title, frame, columns, [simulated(frame, _MODEL)])}
