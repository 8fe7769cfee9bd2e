"""Remark 2: an external instrument beside the internal one, and the test that they agree."""

import pandas as pd

from endocf.core.estimate import Estimate
from endocf.core.sample import Sample
from endocf.inference.covariance import Inference
from endocf.inference.hypotheses import overidentification_test
from endocf.methods import METHODS
from endocf.study.designs import Dgp, Repetition
from endocf.study.experiments.common import Record, record, rejects, wide_row
from endocf.study.montecarlo import Settings

_CASES = (("gamma_3_2", 0.0), ("normal", 0.0), ("gamma_3_2", 0.2))


def designs(settings: Settings) -> list[Dgp]:
    return [
        Dgp("dgp1", error, 1.0, 0.5, n, instrument=0.3, instrument_in_y=direct)
        for error, direct in _CASES
        for n in settings["n"]
    ]


def trial(design: Dgp, data: Repetition, settings: Settings) -> Record:
    sample, inference = data.sample(), Inference("bootstrap", settings["n_boot"], data.seed)
    combined = Estimate(sample, METHODS["npcf"])
    as_covariate = Sample(sample.layout.with_instruments_as_regressors(), sample.cells)
    return {
        **record("combined", combined, inference),
        **record("internal", Estimate(as_covariate, METHODS["npcf"])),
        "rejected": overidentification_test(combined, inference).pvalue < 0.05,
    }


def summarise(design: Dgp, runs: pd.DataFrame) -> list[Record]:
    found = {
        "bias": runs["combined.gamma.error"].mean(),
        "std": runs["combined.gamma.error"].std(),
        "std_internal": runs["internal.gamma.error"].std(),
        "coverage": 1 - rejects(runs, "combined.gamma").mean(),
        "rejected": runs["rejected"].mean(),
    }
    return [wide_row(design, runs, "instrument_in_y", **found)]
