"""The bias under each rule for tied ranks, and how often `fit` warns about it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from endocf.choices import TIES
from endocf.display.table import Table, fixed
from replication.case import Case
from replication.extensions.scenarios import mean_of_runs, stream
from replication.formatting import METHOD_NAMES, Column, Results, from_frame, percent, simulated
from replication.montecarlo import Settings
from replication.performance import Record, codes

#: For each distribution: its values, and their probabilities.
_DISTRIBUTIONS = {
    "years of schooling": (
        [4, 6, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18],
        [0.01, 0.02, 0.03, 0.03, 0.04, 0.04, 0.38, 0.07, 0.1, 0.04, 0.14, 0.03, 0.07],
    ),
    "seven-point scale": ([1, 2, 3, 4, 5, 6, 7], [0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.3]),
    "200 rounded values": (-np.log1p(-(np.arange(200) + 0.5) / 200), [1 / 200] * 200),
}
_MODEL = (
    "the standardised regressor is a step function of a normal score, which has the correlation "
    "0.5 with the error; its true effect is 1"
)


class TiedDesign(NamedTuple):
    distribution: str
    method: str
    n: int


class TiedRegressors:
    """Each method's own model, except that the regressor has few values.

    For npCF, z = 0.5x + q(η) with a dummy x. For 2sCOPE, z = q(0.5x + √0.75 η) with a normal x. q
    turns a normal score into the tied distribution, and y = x + z + 0.5η + √0.75 ε.
    """

    def designs(self, settings: Settings) -> list[TiedDesign]:
        return [
            TiedDesign(distribution, method, n)
            for n in settings["n"]
            for distribution in _DISTRIBUTIONS
            for method in ("npcf", "2scope")
        ]

    def draw(self, design: TiedDesign, seed: int, repetition: int) -> Case:
        rng = stream(repr(design), seed, repetition)
        values, shares = map(np.array, _DISTRIBUTIONS[design.distribution])
        values = values - shares @ values
        values /= np.sqrt(shares @ values**2)
        x, eta, noise = rng.standard_normal((3, design.n))
        cuts = shares.cumsum()[:-1]
        if design.method == "npcf":
            x = (x > 0).astype(float)
            z = 0.5 * x + values[cuts.searchsorted(ndtr(eta))]
        else:
            score = 0.5 * x + np.sqrt(0.75) * eta
            z = values[cuts.searchsorted(ndtr(score))]
        y = x + z + 0.5 * eta + np.sqrt(0.75) * noise
        model = {"formula": "y ~ z + x", "endogenous": "z", "seed": int(rng.integers(2**32))}
        return Case(pd.DataFrame({"y": y, "z": z, "x": x}), model, repetition)

    def trial(self, design: TiedDesign, case: Case, settings: Settings) -> Record:
        out: Record = {}
        for ties in TIES:
            options = {"ties": ties, "n_boot": settings["n_boot"], "checks": ties == "max"}
            result = case.fit(method=design.method, **options)
            low, high = result.conf_int().loc["z"]
            out[f"bias_{ties}"] = result.params["z"] - 1
            out[f"coverage_{ties}"] = low <= 1 <= high
            if ties == "max":
                out["warned"] = "ties" in codes(result)
        return out

    def summarise(self, design: TiedDesign, runs: pd.DataFrame) -> list[Record]:
        means = mean_of_runs(runs)
        return [design._asdict() | {"repetitions": len(runs), **means}]

    def tables(self, results: Results) -> dict[str, Table]:
        frame = results["tied_regressors"]
        columns: list[Column] = [
            ("", "Regressor", "distribution", str),
            ("", "Method", "method", METHOD_NAMES.__getitem__),
        ]
        for ties, head in (("max", "Highest ranks"), ("average", "Average ranks")):
            columns.append((head, "bias", f"bias_{ties}", fixed))
            columns.append((head, "covers", f"coverage_{ties}", percent))
        columns.append(("", "Warns about ties", "warned", percent))
        title = "Extension: the two rules for tied ranks"
        notes = [simulated(frame, _MODEL)]
        return {"tied_regressors": from_frame(title, frame, columns, notes, align="ll")}
