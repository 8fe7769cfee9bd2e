"""Theorem 2.1 as the error approaches a normal, and the threshold of the warning."""

import pandas as pd

from endocf.core.estimate import Estimate
from endocf.inference.covariance import Inference
from endocf.inference.strength import WEAK_IDENTIFICATION
from endocf.methods import METHODS
from endocf.study.designs import Dgp, Repetition
from endocf.study.experiments.common import Record, record, rejects, wide_row
from endocf.study.montecarlo import Settings

_ERRORS = (*(f"gamma_{shape}_1" for shape in (1, 3, 10, 30, 100, 300)), "normal")


def designs(settings: Settings) -> list[Dgp]:
    """Designs with the paper's strongest ρ. With δ = 0, z has variance 1 whatever the shape."""
    return [Dgp("dgp1", error, 0.0, 0.9, n) for n in settings["n"] for error in _ERRORS]


def trial(design: Dgp, data: Repetition, settings: Settings) -> Record:
    estimate = Estimate(data.sample(), METHODS["npcf"])
    inference = Inference("bootstrap", settings["n_boot"], data.seed)
    return record("npcf", estimate, inference) | {"strength": estimate.strength[0]}


def summarise(design: Dgp, runs: pd.DataFrame) -> list[Record]:
    errors, strength = runs["npcf.gamma.error"], runs["strength"]
    found = {
        "bias": errors.mean(),
        "std": errors.std(),
        "coverage": 1 - rejects(runs, "npcf.gamma").mean(),
        "strength_median": strength.median(),
        "strength_95": strength.quantile(0.95),
        "threshold": WEAK_IDENTIFICATION,
        "warned": (strength < WEAK_IDENTIFICATION).mean(),
    }
    return [wide_row(design, runs, **found)]
