"""The sentences that sum up the verdicts on the claims. Each claim is counted once."""

import pandas as pd

from replication.files import pick
from replication.formatting import in_words, listed
from replication.paper import claims
from replication.paper.claim_rule import CONFIRMED, NOT_SETTLED

#: The singular and the plural of each consequence. A misprint is counted with the other misprints.
_KINDS = {
    claims.NOT_ASSESSED: ("unexpected refutation", "unexpected refutations"),
    claims.PRACTICE: ("error that changes practice", "errors that change practice"),
    claims.FORMULA: ("formula to correct", "formulas to correct"),
    claims.GAP: ("gap in a proof", "gaps in proofs"),
    claims.OVERSTATEMENT: ("overstatement", "overstatements"),
    claims.NORMALISATION: ("unstated normalisation", "unstated normalisations"),
}
#: The paper's main results, by the name of their claim.
_MAIN_RESULTS = {
    "identification": "the identification of the effect",
    "limit_of_gamma": "the limit distribution of its estimate",
    "bootstrap": "the validity of the bootstrap",
}
#: What each fault means. A sentence is used only if the run finds that fault.
_FAULTS = {
    "exogeneity": (
        "The one error that changes practice is that the test of exogeneity is not robust to "
        "heteroscedasticity."
    ),
    "limit_covariance": (
        "The variance of the intercept in Proposition 3.1 needs a correction, which is small at "
        "the paper's values of ρ."
    ),
    "lemma_a_moments": (
        "Lemma A seems to need more moments of the covariates than the paper assumes."
    ),
    "lemma_b_step": "Lemma B is true, but its proof leaves out a step.",
    "dgp2_bias": "In DGP2, npCF removes nearly all the bias for γ, but is inconsistent for β.",
    "bias_of_gp": "GP does better in Table 1 than the text says.",
    "classical_errors": "Classical standard errors distort only the test for β severely.",
    "sign_of_rho": "The sign of ρ is a normalisation, which Theorem 2.1 does not state.",
}


def kinds(rows: pd.DataFrame, *, besides: str = "") -> list[str]:
    """The number of faults of each kind, such as "two gaps in proofs"."""
    found = []
    for consequence, (singular, plural) in _KINDS.items():
        number = len(pick(rows, consequence=consequence))
        if number and consequence != besides:
            found.append(f"{in_words(number)} {singular if number == 1 else plural}")
    return found


def counts(rows: pd.DataFrame) -> str:
    """How many claims hold as stated, and what we find in the others."""
    rows = claims.settled(rows)
    as_stated = len(pick(rows, verdict=CONFIRMED, consequence=""))
    sentences = [f"Of the {len(rows)} claims that we check, we confirm {as_stated} as stated."]
    found = kinds(rows)
    misprints = len(pick(rows, consequence=claims.MISPRINT))
    if misprints:
        noun = "statement" if misprints == 1 else "statements"
        found.append(f"{in_words(misprints)} misprinted {noun}")
    if found:
        sentences.append(f"Among the other claims, we find {listed(found)}.")
    unsettled = len(pick(rows, verdict=NOT_SETTLED))
    if unsettled:
        sentences.append(f"We cannot settle the remaining {in_words(unsettled)}.")
    return " ".join(sentences)


def confirms_the_main_results(rows: pd.DataFrame) -> bool:
    verdicts = claims.settled(rows).set_index("name")["verdict"]
    return bool((verdicts[[*_MAIN_RESULTS]] == CONFIRMED).all())


def main_results(rows: pd.DataFrame) -> str:
    """Which of the main results are confirmed, and which of them only in the longer run."""
    by_name = claims.settled(rows).set_index("name").loc[[*_MAIN_RESULTS]]
    by_name["words"] = pd.Series(_MAIN_RESULTS)
    confirmed = pick(by_name, verdict=CONFIRMED)
    in_this_run = list(pick(confirmed, is_longer=False)["words"])
    in_longer_run = list(pick(confirmed, is_longer=True)["words"])
    others = list(by_name.drop(confirmed.index)["words"])
    sentences = []
    if in_this_run:
        sentences.append(f"We confirm {listed(in_this_run)}.")
    if in_longer_run:
        sentences.append(f"A stored, longer simulation confirms {listed(in_longer_run)}.")
    if others:
        sentences.append(f"We do not confirm {listed(others)}.")
    return " ".join(sentences)


def in_practice(rows: pd.DataFrame) -> str:
    """The error that changes practice, if the run finds it."""
    if len(pick(rows, name="exogeneity", consequence=claims.PRACTICE)):
        return _FAULTS["exogeneity"]
    return ""


def smaller_faults(rows: pd.DataFrame) -> str:
    """A sentence on each other fault, apart from the misprints."""
    consequences = rows.set_index("name")["consequence"]
    minor = claims.FORMULA, claims.GAP, claims.OVERSTATEMENT, claims.NORMALISATION
    return " ".join(text for name, text in _FAULTS.items() if consequences[name] in minor)
