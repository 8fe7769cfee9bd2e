"""The sentences that sum up the verdicts on the numbers. Every document takes them from here."""

from collections import Counter

import pandas as pd

from endocf.display.table import fixed
from replication.files import one, pick
from replication.formatting import (
    METHOD_NAMES,
    STATISTIC_NAMES,
    Results,
    count,
    hundredths,
    in_words,
    listed,
    whole,
)
from replication.paper.ties import columns_under
from replication.paper.verdicts import (
    PAPER_REPETITIONS,
    TOLERANCE_IN_SE,
    accepted_rates,
    printed_design,
)

_MOST_SUMMARISED = 4  # kinds of difference that a summary names


def reproduced(judged: pd.DataFrame) -> int:
    return len(pick(judged, verdict="reproduced"))


def has_the_authors_extract(judged: pd.DataFrame) -> bool:
    return bool((pick(judged, source="Table 3")["verdict"] != "not comparable").any())


def headline(judged: pd.DataFrame) -> str:
    compared = judged[judged["verdict"] != "not comparable"]
    text = (
        f"Of the {len(compared)} published numbers that we can compare, we reproduce "
        f"{reproduced(printed_design(compared))} with the paper's design as printed, and "
        f"{reproduced(compared)} after one change, which it does not mention: dividing the "
        "endogenous regressor in Table 1 by its standard deviation."
    )
    if has_the_authors_extract(judged):
        with_average_ranks = reproduced(columns_under(compared, "average"))
        text += f" If tied values also get their average rank, we reproduce {with_average_ranks}."
    return text


def equal_rankings(judged: pd.DataFrame) -> pd.Series:
    """For each design of Table 1, whether both versions rank the estimators of γ alike by RMSE."""
    entries = pick(judged, dgp="dgp1", parameter="gamma", statistic="rmse")
    designs = [entries[key] for key in ("error", "dependence", "rho")]
    ranks = entries.groupby(designs)[["ours", "ours_as_printed"]].rank()
    return (ranks["ours"] == ranks["ours_as_printed"]).groupby(designs).all()


def scaling_conclusion(judged: pd.DataFrame) -> str:
    if equal_rankings(judged).all():
        return "The change does not affect the paper's conclusions about the estimators."
    return (
        "The change affects no test, but it alters the ranking of the estimators in some designs."
    )


def consequences(judged: pd.DataFrame) -> str:
    """Whether the scaling of z affects what the paper concludes from Table 1."""
    equal = equal_rankings(judged)
    rise = one(judged, statistic="std_increase")
    conclusion = scaling_conclusion(judged)
    return (
        f"{conclusion} It only rescales the errors in γ, the regressor's coefficient. Every "
        "rejection rate stays the same, and so does the ranking of the four estimators by RMSE in "
        f"{equal.sum()} of the {len(equal)} designs. One figure in the text does depend on it: "
        f"the less skewed error is said to raise the standard deviation by about "
        f"{rise['published']:g}%. For npCF we find {rise['ours']:.0f}% with the change, and "
        f"{rise['ours_as_printed']:.0f}% as printed."
    )


def _kind(entry: pd.Series) -> str:
    """What kind of number this is, as in "the bias of GP in Table 1"."""
    if entry["source"] == "Text":
        return f"the text's {entry['parameter']}"
    statistic = STATISTIC_NAMES[entry["statistic"]]
    estimator = METHOD_NAMES[entry["estimator"]]
    return f"the {statistic} of {estimator} in {entry['source']}"


def remaining_differences(judged: pd.DataFrame) -> str:
    rows = pick(judged, verdict="differs")
    if rows.empty:
        return "After the change, no comparable number differs."
    kinds = Counter(_kind(row) for _, row in rows.iterrows())
    if len(kinds) > _MOST_SUMMARISED:
        return f"After the change, {len(rows)} numbers still differ."
    parts = []
    for kind, times in kinds.items():
        parts.append(kind if times == 1 else f"{in_words(times)} entries for {kind}")
    return f"After the change, we still differ on {listed(parts)}."


def scaling_example(results: Results) -> str:
    """One entry of Table 1 that can be checked by hand."""
    design = {"dgp": "dgp1", "error": "gamma_1_1", "dependence": 1, "rho": 0.5}
    entry = one(results["verdicts"], **design, estimator="ols", parameter="gamma", statistic="bias")
    limit = entry["rho"] * one(results["constants"], law="Γ(1,1)")["c2"]
    return (
        "The paper defines z = δx + e. With Γ(1,1), δ = 1 and ρ = 0.5, the bias of OLS for γ is "
        f"then ρc₂ = {fixed(limit)} in the limit, and our simulation gives "
        f"{fixed(entry['ours_as_printed'])}. Table 1 has {fixed(entry['published'])}. That is "
        "about √2 times as much, and √2 is the standard deviation of z. If we divide z by its "
        f"sample standard deviation, we find {fixed(entry['ours'])}. Table 2 needs no such change."
    )


def comparability(judged: pd.DataFrame) -> str:
    if not has_the_authors_extract(judged):
        return (
            "We do not have the authors' wage data, so we cannot compare the numbers of the "
            "paper's Table 3."
        )
    table3 = pick(judged, source="Table 3")
    return (
        f"On the data supplied as the authors' extract, we reproduce {reproduced(table3)} of the "
        f"{len(table3)} numbers in the paper's Table 3 with its highest ranks for ties, and "
        f"{reproduced(columns_under(table3, 'average'))} with average ranks."
    )


def tolerance(results: Results) -> str:
    """How far a number may be from the published one, and still count as reproduced."""
    repetitions = results["simulations_run"]["repetitions"]
    low, high = accepted_rates(0.05, repetitions)
    bias = TOLERANCE_IN_SE * (1 / repetitions + 1 / PAPER_REPETITIONS) ** 0.5
    return (
        f"This tolerance is wide. With our {count(repetitions)} repetitions, any rejection rate "
        f"from {fixed(low)} to {fixed(high)} reproduces a published 0.05, and a bias may be off by "
        f"{hundredths(bias)} of the estimator's standard deviation."
    )


def distribution_of_differences(judged: pd.DataFrame) -> str:
    entries = judged.dropna(subset="dgp")
    changed = entries["difference_in_se"].dropna().abs()
    printed = entries["difference_in_se_as_printed"].dropna().abs()
    return (
        "If only simulation noise separated the two runs, about 95% of the differences would be "
        f"within two standard errors. With the change, {whole((changed <= 2).mean())}% of the "
        f"{len(changed)} are, and as printed {whole((printed <= 2).mean())}%. The entries are not "
        "independent, because those of one design come from the same samples."
    )
