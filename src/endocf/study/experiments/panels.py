"""The bias of npCF's expected score in short panels, and whether `fit` warns where it fails."""

from dataclasses import asdict

import pandas as pd

from endocf.study.experiments.common import Record, mean_with_se, warns_of_bias
from endocf.study.montecarlo import Settings
from endocf.study.panels import REPORTED_LAWS, PanelDesign
from endocf.study.scenarios import Case

draw = PanelDesign.sample


def designs(settings: Settings) -> list[PanelDesign]:
    found = []
    for n in settings["n"]:
        for law in REPORTED_LAWS:
            found += [PanelDesign(law, rows, n) for rows in (3, 4, 6, 10, 20)]
            found.append(PanelDesign(law, 5, n, unbalanced=True))
        found += [PanelDesign("Γ(3)", rows, n, serial=ar) for ar in (0.3, 0.7) for rows in (3, 10)]
        found.append(PanelDesign("t(5)", 6, n, unit_spread=0.5))
    return found


def trial(design: PanelDesign, case: Case, settings: Settings) -> Record:
    npcf, within = case.fit(n_boot=0), case.fit(method="ols")
    warned = warns_of_bias(npcf)
    return {"error": npcf.params["z"] - 1, "within": within.params["z"] - 1, "warned": warned}


def summarise(design: PanelDesign, runs: pd.DataFrame) -> list[Record]:
    bias, mc_se = mean_with_se(runs["error"])
    found = {"bias": bias, "mc_se": mc_se, "std": runs["error"].std()}
    found |= {"within_bias": runs["within"].mean(), "warned": runs["warned"].mean()}
    return [{**asdict(design), "repetitions": len(runs), **found}]
