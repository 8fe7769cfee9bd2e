"""Tables 1 and 2."""

import pandas as pd

from endocf.study.designs import ESTIMATORS, Dgp, Repetition, paper_designs
from endocf.study.experiments.common import Record, paper_rows, paper_trial
from endocf.study.montecarlo import Settings


def designs(settings: Settings) -> list[Dgp]:
    return paper_designs()


def trial(design: Dgp, data: Repetition, settings: Settings) -> Record:
    return paper_trial(data.sample(), ESTIMATORS, settings["n_boot"], data.seed)


def summarise(design: Dgp, runs: pd.DataFrame) -> list[Record]:
    return paper_rows(design, runs, {"table": int(design.dgp[-1]), **design.labels})
