"""Coverage when rows share a shock, with and without clustering."""

import pandas as pd
from scipy.special import stdtrit

from endocf.core.estimate import Estimate
from endocf.inference.covariance import Inference
from endocf.methods import METHODS
from endocf.study.designs import Dgp, Repetition
from endocf.study.experiments.common import CRITICAL, Record, record, rejects, wide_row
from endocf.study.montecarlo import Settings

_KINDS = [
    (f"{'clustered' if clustered else 'plain'}_{cov}", clustered, cov)
    for clustered in (True, False)
    for cov in ("bootstrap", "analytic")
]


def designs(settings: Settings) -> list[Dgp]:
    return [Dgp("dgp1", "gamma_3_2", 1.0, 0.5, 10 * g, clusters=g) for g in (10, 25, 50, 100)]


def trial(design: Dgp, data: Repetition, settings: Settings) -> Record:
    fits = {c: Estimate(data.sample(clustered=c), METHODS["npcf"]) for c in (True, False)}
    out: Record = {}
    for name, clustered, cov in _KINDS:
        out |= record(name, fits[clustered], Inference(cov, settings["n_boot"], data.seed))
    return out


def summarise(design: Dgp, runs: pd.DataFrame) -> list[Record]:
    rows, student = [], float(stdtrit(design.clusters - 1, 0.975))
    for parameter in ("gamma", "intercept"):
        found = {
            name: 1
            - rejects(runs, f"{name}.{parameter}", student if clustered else CRITICAL).mean()
            for name, clustered, _ in _KINDS
        }
        rows.append(wide_row(design, runs, "clusters", parameter=parameter, **found))
    return rows
