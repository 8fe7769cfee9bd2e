"""A verdict on each claim of the paper, and the consequence of each fault that we find."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from endocf.display.table import Table
from replication.files import one
from replication.formatting import Results, count
from replication.paper import claim_evidence as evidence
from replication.paper import claim_rule as rule
from replication.paper.claim_rule import CONFIRMED, NOT_SETTLED, REFUTED

# The values of the column `consequence`, from the most to the least important.
PRACTICE = "changes practice"
FORMULA = "corrects a formula"
GAP = "gap in a proof"
OVERSTATEMENT = "overstatement"
NORMALISATION = "normalisation"
MISPRINT = "misprint"
#: For a claim that we expected to confirm, but that a run refutes.
NOT_ASSESSED = "not assessed"


class Claim(NamedTuple):
    """A claim of the paper, how we check it, and what each verdict would mean."""

    name: str
    source: str
    claim: str
    check: str
    evidence: Callable[[Results], evidence.Evidence]
    correction: str = ""
    if_refuted: str = NOT_ASSESSED  # the consequence
    if_confirmed: str = ""  # a claim can be true although the paper leaves something out


CLAIMS = [
    Claim(
        "identification",
        "Theorem 2.1",
        "β and γ are identified if and only if e is not normal.",
        "Estimate β and γ with a Γ(3,2) and with a normal e.",
        evidence.identification,
    ),
    Claim(
        "sign_of_rho",
        "Theorem 2.1",
        "ρ is identified too. This takes f to be increasing.",
        "Estimate ρ = 0.9, with an increasing f.",
        evidence.sign_of_rho,
        if_confirmed=NORMALISATION,
    ),
    Claim(
        "limit_of_gamma",
        "Proposition 3.1",
        "The estimates of γ and ρ are asymptotically normal, with the stated variances.",
        "Simulate n = 4,000, with ρ = 3 and with a heteroscedastic ε.",
        evidence.limit_of_gamma,
    ),
    Claim(
        "limit_covariance",
        "Proposition 3.1",
        "The stated matrix is the limit covariance of all coefficients, including the intercept.",
        "Compare all standard deviations and correlations in the same samples.",
        evidence.limit_covariance,
        "our formula",
        if_refuted=FORMULA,
    ),
    Claim(
        "bootstrap",
        "Corollary 3.1",
        "Percentile intervals are asymptotically valid, and so are bootstrap standard errors under "
        "a moment condition.",
        "Test the true β and γ with both kinds of bootstrap interval, and 199 draws.",
        evidence.bootstrap,
    ),
    Claim(
        "exogeneity",
        "Corollary 3.2",
        "The usual t test of ρ = 0 is valid under Assumption A, which allows heteroscedasticity.",
        "Simulate ρ = 0, with a standard deviation of ε that is constant, and one that is linear "
        "in e.",
        evidence.exogeneity,
        "a robust standard error",
        if_refuted=PRACTICE,
    ),
    Claim(
        "lemma_a",
        "Lemma A",
        "The stated expansion of the residuals' ranks has a remainder of smaller order than 1/√n.",
        "√n times the largest remainder must fall from n = 250 to 4,000, and the leading term "
        "must have the coefficient 1.",
        evidence.lemma_a,
        "the form that the paper's proof uses",
        if_refuted=MISPRINT,
    ),
    Claim(
        "lemma_b",
        "Lemma B",
        "A double integral equals c₂/2.",
        "Integrate both sides of Lemma B, and of the numerical step in its proof.",
        evidence.lemma_b,
    ),
    Claim(
        "two_regressors",
        "Remark 1",
        "The results carry over to two endogenous regressors.",
        "Add a second endogenous regressor, with a correlated confounder.",
        evidence.two_regressors,
    ),
    Claim(
        "instrument",
        "Remark 2",
        "npCF is an IV estimator, and its instrument also serves in a model with covariates.",
        "Compute the IV estimator of Remark 2 beside npCF.",
        evidence.instrument,
    ),
    Claim(
        "assumption_a5",
        "Assumption A5",
        "A gamma with shape at least 2 and a χ² with at least 3 degrees of freedom satisfy it. "
        "Γ(1,1) does not.",
        "Compute the power p of 1/a at which the supremum in A5 grows. It requires p < 1.",
        evidence.assumption_a5,
    ),
    Claim(
        "percentile_tests",
        "Section 4, not shown",
        "Percentile intervals and bootstrap t tests give similar results.",
        "Compare percentile intervals and t tests in two designs of Table 1.",
        evidence.percentile_tests,
    ),
    Claim(
        "few_draws",
        "Section 4, not shown",
        "99 bootstrap draws are enough.",
        "Compare 99 with 999 draws in the same two designs.",
        evidence.few_draws,
    ),
    Claim(
        "classical_errors",
        "Section 4, not shown",
        "Classical standard errors severely distort the size of npCF's tests.",
        "The 5% tests for β and for γ must each reject at least 10%, in the design of that remark: "
        "Γ(1,1), δ = 0 and n = 250.",
        evidence.classical_errors,
        "β alone",
        if_refuted=OVERSTATEMENT,
    ),
    Claim(
        "classical_in_the_application",
        "Section 5, not shown",
        "In the wage regression, classical and bootstrap standard errors differ little.",
        "Compare both standard errors for each coefficient of npCF in the wage regression.",
        evidence.classical_in_the_application,
    ),
    Claim(
        "dgp2_bias",
        "Section 4",
        "npCF removes the bias in DGP2 too.",
        "Compute the limits of β and γ in DGP2 by quadrature, with Γ(1,1) and α = ρ = 0.5.",
        evidence.dgp2_bias,
        "γ alone",
        if_refuted=OVERSTATEMENT,
    ),
    Claim(
        "bias_of_gp",
        "Section 4",
        "With correlated regressors, GP's bias for γ is only slightly smaller than that of OLS.",
        "GP must leave at least 75% of that bias, in Table 1 with Γ(1,1) and δ = 1.",
        evidence.bias_of_gp,
        if_refuted=OVERSTATEMENT,
    ),
    Claim(
        "lemma_a_moments",
        "Lemma A",
        "The expansion, without its misprint, needs only the two moments of x in Assumption A.",
        "With a Pareto(2.5) covariate, √n times the largest remainder must fall from n = 250 to "
        "4,000, in the geometric mean.",
        evidence.lemma_a_moments,
        "an exponential covariate",
        if_refuted=GAP,
    ),
    Claim(
        "lemma_b_step",
        "Lemma B",
        "The last step of its proof holds.",
        "The last step in the proof of Lemma B needs the inner integral to equal the normal "
        "density at the quantile u, for each u. Compute both sides.",
        evidence.lemma_b_step,
        if_confirmed=GAP,
    ),
]


def judge(claim: Claim, results: Results) -> dict[str, str]:
    """The verdict on a claim, and on our correction of it."""
    found = claim.evidence(results)
    return {
        "name": claim.name,
        "source": claim.source,
        "claim": claim.claim,
        "check": claim.check,
        "result": found.result,
        "verdict": rule.verdict(found.requirements),
        "correction": claim.correction,
        "verdict_corrected": rule.verdict(found.corrected) if found.corrected else "",
    }


def _row(claim: Claim, results: Results) -> dict[str, str]:
    """A row of claims.csv. If this run is too short for a verdict, a stored longer run decides."""
    row = judge(claim, results)
    verdict = row["verdict"]
    longer = {"verdict": "", "verdict_corrected": "", "result": ""}
    if NOT_SETTLED in (row["verdict"], row["verdict_corrected"]):
        stored = judge(claim, {**results, "claim_simulations": results["kept_claim_simulations"]})
        if stored != row:  # some claims use no simulation
            longer = stored
            if verdict == NOT_SETTLED:
                verdict = stored["verdict"]
    consequences = {REFUTED: claim.if_refuted, CONFIRMED: claim.if_confirmed, NOT_SETTLED: ""}
    return row | {
        "consequence": consequences[verdict],
        "result_longer_run": longer["result"],
        "verdict_longer_run": longer["verdict"],
        "verdict_corrected_longer_run": longer["verdict_corrected"],
    }


def claims(results: Results) -> pd.DataFrame:
    return pd.DataFrame([_row(claim, results) for claim in CLAIMS])


def settled(rows: pd.DataFrame) -> pd.DataFrame:
    """claims.csv with the longer run's verdicts where this run has none, marked by `is_longer`."""
    rows = rows.fillna("")
    is_longer = {}
    for name in ("verdict", "verdict_corrected"):
        longer = rows[f"{name}_longer_run"]
        is_longer[name] = (rows[name] == NOT_SETTLED) & longer.isin([CONFIRMED, REFUTED])
        rows[name] = rows[name].mask(is_longer[name], longer)
    return rows.assign(is_longer=is_longer["verdict"])


def longer_repetitions(results: Results) -> str:
    return count(results["kept_claim_simulations"]["repetitions"].max())


#: How the table prints each consequence.
_PRINTED_VERDICTS = {
    PRACTICE: "Error that changes practice",
    FORMULA: "Formula needs a correction",
    GAP: "Gap in a proof",
    OVERSTATEMENT: "Overstated",
    NORMALISATION: "True as a normalisation",
    MISPRINT: "Misprint",
    NOT_ASSESSED: "Refuted",
}


def _verdict_in_words(row: pd.Series) -> str:
    words = _PRINTED_VERDICTS.get(row["consequence"], row["verdict"].capitalize())
    return words + "*" if row["is_longer"] else words


def _check_in_words(row: pd.Series, repetitions: str) -> str:
    sentences = [row["result"]]
    if row["result_longer_run"]:
        sentences.append(f"With {repetitions} repetitions: {row['result_longer_run']}")
    if row["correction"] and row["verdict"] != CONFIRMED:
        preposition = "For" if row["correction"].endswith("alone") else "With"
        verdict = row["verdict_corrected"]
        sentences.append(f"{preposition} {row['correction']}, the claim is {verdict}.")
    return " ".join(sentences)


def tables(results: Results) -> dict[str, Table]:
    rows = settled(results["claims"])
    repetitions = longer_repetitions(results)
    verdicts = []
    checks = []
    for number, (_, row) in enumerate(rows.iterrows(), 1):
        source = row["source"].removesuffix(", not shown")
        verdicts.append([f"{number}. {source}", row["claim"], _verdict_in_words(row)])
        checks.append([f"{number}. {row['check']}", _check_in_words(row, repetitions)])
    base = one(results["claim_simulations"], design="skewed", measure="rho")
    notes = ["The claims are in our words. A simulation is not a proof."]
    if rows["is_longer"].any():
        notes.append(
            f"A star marks a claim that this run's {count(base['repetitions'])} repetitions cannot "
            f"settle. Its verdict comes from a stored run with {repetitions}."
        )
    design = (
        f"Simulated data, {count(base['repetitions'])} repetitions: DGP1 as printed, with a Γ(3,2) "
        f"error, δ = {base['dependence']:g}, ρ = {base['rho']:g} and n = {count(base['n'])}, "
        "unless the check says otherwise. Where algebra had shown a claim to be wrong, we chose a "
        "check that makes the error large."
    )
    return {
        "claims": Table(
            "Verdicts on the paper's claims",
            [["Source", "Claim", "Verdict"]],
            [verdicts],
            notes,
            "www",
        ),
        "claim_checks": Table(
            "How we checked each claim",
            [["Our check", "Result"]],
            [checks],
            [design, rule.RULE],
            "ww",
        ),
    }
