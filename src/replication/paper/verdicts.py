"""Three verdicts on each published number.

Table 1 reproduces only if z is divided by its sample standard deviation, which the paper does not
mention. The column `verdict` is for that changed design, and `verdict_as_printed` for the design as
the paper describes it. Both give tied values their highest rank, as the paper defines it.

`verdict_average_ranks` is like `verdict`, but the wage regression uses average ranks. The simulated
samples have no ties, so their rows repeat `verdict`.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from endocf.choices import Ties
from replication.files import one, pick
from replication.formatting import Results
from replication.paper.ties import AVERAGE, estimates_under, facts_under

TOLERANCE_IN_SE = 4
PAPER_REPETITIONS = 1000
PAPER_DRAWS = 100
VERDICTS = ("reproduced", "differs", "not comparable")
ENTRY = ["dgp", "error", "dependence", "rho", "estimator", "parameter", "statistic"]
#: The columns that verdicts.csv has a second time, with the suffix "_as_printed".
BY_DESIGN = ["ours", "verdict", "combined_se", "difference_in_se"]

RULE = (
    f"A published number is reproduced if ours differs by at most {TOLERANCE_IN_SE} simulation "
    "standard errors, plus the paper's rounding. We use the same tolerance where the paper gives "
    "only a limit. The standard error combines the noise of the paper's run and of ours, and is "
    "zero if neither is random. A number is not comparable if it comes from the authors' extract "
    "and this run used another sample, or if the paper gives it only roughly."
)


def judge(rows: pd.DataFrame) -> pd.DataFrame:
    """Apply `RULE`. A missing value of ours is never reproduced."""
    gap = rows["ours"] - rows["published"]
    relation = rows["relation"]
    # Where the paper gives only an inequality, a value that meets it has a negative distance.
    distance = np.select([relation == "below", relation == "above"], [gap, -gap], gap.abs())
    within_tolerance = distance <= TOLERANCE_IN_SE * rows["combined_se"] + rows["rounding"]
    comparable = rows["reason"] == ""
    verdict = np.select(
        [~comparable, within_tolerance], ["not comparable", "reproduced"], "differs"
    )
    difference_in_se = (gap / rows["combined_se"]).where(comparable & (rows["combined_se"] > 0))
    return rows.assign(difference_in_se=difference_in_se, verdict=verdict)


def against_tables(ours: pd.DataFrame, published: pd.DataFrame, repetitions: int) -> pd.DataFrame:
    """Simulated entries beside those of Tables 1 and 2, judged."""
    rows = ours.drop(columns="table", errors="ignore").rename(columns={"value": "ours"})
    rows = rows.merge(published.rename(columns={"value": "published"}), on=ENTRY, how="left")
    # A rate has its binomial error at the pooled value, which is not zero if only one run hit 1.
    pooled = (repetitions * rows["ours"] + PAPER_REPETITIONS * rows["published"]) / (
        repetitions + PAPER_REPETITIONS
    )
    spread = rows["mc_se"] * np.sqrt(repetitions)
    spread = spread.mask(rows["statistic"] == "size", np.sqrt((pooled * (1 - pooled)).clip(0)))
    combined = spread * np.sqrt(1 / repetitions + 1 / PAPER_REPETITIONS)
    return judge(rows.assign(relation="equals", combined_se=combined, rounding=0.0005, reason=""))


def _half_of_last_digit(statistic: str, relation: str) -> float:
    """The largest rounding error of an entry in the paper's Table 3."""
    if relation != "equals":  # the bound of an inequality is not rounded
        return 0.0
    if statistic == "statistic":  # the t statistics have two decimals
        return 0.005
    return 0.0005


def _table_3(results: Results, reason: str, ties: Ties) -> pd.DataFrame:
    estimates = estimates_under(results, ties)
    facts = facts_under(results, ties)
    # A bootstrap standard error from B draws has a relative error of 1/sqrt(2 (B - 1)).
    noise = np.sqrt(0.5 / (facts["n_boot"] - 1) + 0.5 / (PAPER_DRAWS - 1))
    rows = []
    for entry in results["published_table3"].itertuples():
        found = pick(estimates, method=entry.method, term=entry.term)[entry.statistic]
        if entry.term == "R-squared":
            ours = facts["rsquared"][entry.method]
        elif found.empty:
            ours = np.nan
        else:
            ours = found.iloc[0]
        is_bootstrapped = entry.method != "ols" and entry.statistic != "estimate"
        relative_se = noise if is_bootstrapped else 0.0
        rows.append(
            {
                "source": "Table 3",
                "estimator": entry.method,
                "parameter": entry.term,
                "statistic": entry.statistic,
                "relation": entry.relation,
                "published": entry.value,
                "ours": ours,
                "combined_se": abs(ours) * relative_se,
                "rounding": _half_of_last_digit(entry.statistic, entry.relation),
                "reason": reason,
            }
        )
    return pd.DataFrame(rows)


class _Number(NamedTuple):
    """Our value of a number in the paper's text, with its combined standard error."""

    value: float
    se: float


def _ratio(numerator: _Number, denominator: _Number, power: int = 1) -> _Number:
    """A power of the ratio of two numbers. The delta method treats them as independent."""
    value = (numerator.value / denominator.value) ** power
    relative_se = np.hypot(numerator.se / numerator.value, denominator.se / denominator.value)
    return _Number(value, power * value * relative_se)


def _quoted_values(results: Results, simulated: pd.DataFrame, ties: Ties) -> dict[str, _Number]:
    """Our value of each number in the paper's text, by its name."""
    base = pick(simulated, dgp="dgp1", dependence=0, rho=0, parameter="gamma")

    def entry(estimator: str, statistic: str = "std", error: str = "gamma_1_1") -> _Number:
        row = one(base, estimator=estimator, statistic=statistic, error=error)
        return _Number(row["ours"], row["combined_se"])

    facts = facts_under(results, ties)
    normal = one(results["constants"], law="N(0,1)")
    fits = estimates_under(results, ties).set_index(["method", "term"])
    estimate = fits["estimate"]
    rho = "rho[educ]"
    rise = _ratio(entry("npcf", error="gamma_3_2"), entry("npcf"))
    exact = {
        **{f"normal_{name}": normal[name] for name in ("c1", "c2", "c3")},
        "variance_h": one(results["lemma_b"], identity="variance_h")["left"],
        # For a normal error, the double integral of Lemma B is this variance.
        "variance_h2": one(results["lemma_b"], case="N(0,1)")["left"],
        **{name: facts[name] for name in ("nobs", "first_stage_r2", "correlation")},
        **{f"{method}_gamma": estimate[method, "educ"] for method in ("ols", "npcf")},
        "rho_p": facts["exogeneity_p"],
        "other_p": fits.loc["npcf", "p_value"].drop(rho).max(),
        "gamma_ratio": estimate["2scope", "educ"] / estimate["npcf", "educ"],
        "rho_ratio": estimate["2scope", rho] / estimate["npcf", rho],
    }
    best = min(entry(method, "rmse") for method in ("gp", "npcf", "2scope"))
    return {name: _Number(value, 0.0) for name, value in exact.items()} | {
        "exogenous_ols_std": entry("ols"),
        "exogenous_npcf_std": entry("npcf"),
        "equivalent_r2": _ratio(entry("ols"), entry("npcf"), power=2),
        "rmse_ratio": _ratio(entry("ols", "rmse"), best),
        "std_increase": _Number(100 * (rise.value - 1), 100 * rise.se),
    }


def _text(results: Results, simulated: pd.DataFrame, reason: str, ties: Ties) -> pd.DataFrame:
    values = _quoted_values(results, simulated, ties)
    quoted = results["published_text"]
    rough = np.where(quoted["relation"] == "about", "given only roughly", "")
    return pd.DataFrame(
        {
            "source": "Text",
            # These rows reuse two columns: `statistic` is a number's key, `parameter` its label.
            "parameter": quoted["description"],
            "statistic": quoted["name"],
            "relation": quoted["relation"],
            "published": quoted["value"],
            "ours": [values[name].value for name in quoted["name"]],
            "combined_se": [values[name].se for name in quoted["name"]],
            "rounding": quoted["rounding"],
            "reason": np.where(quoted["needs_extract"], reason, rough),
        }
    )


def _judge_all(results: Results, ours: pd.DataFrame, ties: Ties) -> pd.DataFrame:
    repetitions = results["simulations_run"]["repetitions"]
    simulated = against_tables(ours, results["published_simulations"], repetitions)
    simulated["source"] = "Table " + simulated["table"].astype(str)
    reason = "" if results["facts"]["sample"] == "authors" else "another sample"
    others = pd.concat(
        [_table_3(results, reason, ties), _text(results, simulated, reason, ties)],
        ignore_index=True,
    )
    numbers = ["relation", "published", "ours", "combined_se", "rounding", "difference_in_se"]
    return pd.concat([simulated, judge(others)])[["source", *ENTRY, *numbers, "verdict", "reason"]]


def verdicts(results: Results) -> pd.DataFrame:
    scaled = results["simulations"]
    printed = scaled.assign(value=scaled["value_as_printed"], mc_se=scaled["mc_se_as_printed"])
    judged = _judge_all(results, scaled, "max")
    as_printed = _judge_all(results, printed, "max")
    with_average_ranks = _judge_all(results, scaled, "average")
    for name in BY_DESIGN:
        judged[f"{name}_as_printed"] = as_printed[name].to_numpy()
    for name in ("ours", "verdict"):
        judged[name + AVERAGE] = with_average_ranks[name].to_numpy()
    return judged


def printed_design(judged: pd.DataFrame) -> pd.DataFrame:
    """The verdicts with the values of the design as printed in the main columns."""
    return judged.assign(**{name: judged[f"{name}_as_printed"] for name in BY_DESIGN})


def accepted_rates(published: float, repetitions: int) -> tuple[float, float]:
    """The lowest and the highest rejection rate of ours that would reproduce a published one."""
    entry = dict.fromkeys(ENTRY, "") | {"statistic": "size"}
    ours = pd.DataFrame(entry | {"value": np.arange(1001) / 1000, "mc_se": np.nan})
    judged = against_tables(ours, pd.DataFrame([entry | {"value": published}]), repetitions)
    accepted = pick(judged, verdict="reproduced")["ours"]
    return accepted.min(), accepted.max()


def implied_rejection_rates(entries: pd.DataFrame, published: pd.DataFrame) -> np.ndarray:
    """The rejection rate of a 5% test, for a normal estimator with the published bias and std."""
    moments = published.pivot(index=ENTRY[:-1], columns="statistic", values="value").reset_index()
    moments = entries[ENTRY[:-1]].merge(moments, how="left")
    shift = (moments["bias"] / moments["std"]).to_numpy()
    return ndtr(ndtri(0.025) + shift) + ndtr(ndtri(0.025) - shift)
