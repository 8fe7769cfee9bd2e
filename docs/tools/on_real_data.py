"""The figures on real data, the sensitivity analyses and the replication."""

import pandas as pd
from measured import CONFIG, ROOT, count, number, percent, repetitions, rows, span, table
from pages import Pages

from replication.extensions.advice import by_case, by_switch
from replication.extensions.external_instruments import tally_of_models
from replication.extensions.real_confounders import Baseline, comparison
from replication.files import one
from replication.paper.claim_rule import CONFIRMED, NOT_SETTLED
from replication.paper.claims import settled
from replication.paper.ties import TIE_RULES, columns_under
from replication.paper.verdicts import accepted_rates
from replication.paper.wage_findings import FINDINGS, RULE
from replication.performance import CRITICAL

_LINEAR = "npCF, linear"
_MEASURES = {
    "closer": "npCF is closer to the true value than OLS",
    "twice": "npCF is more than twice as far from the true value as OLS",
    "own": "npCF's 95% interval includes the true value",
}
_DIRECTIONS = {
    "sign": "npCF moves the estimate in the right direction",
    "positive": "Always lowering the estimate would be the right direction",
}
_ESTIMATORS = {
    "OLS": "OLS",
    _LINEAR: "npCF, linear first stage",
    "npCF, flexible": "npCF, flexible first stage",
    "npCF, discrete": "npCF, discrete first stage",
    "Additive": "Additive method",
}


def real_confounders(pages: Pages) -> None:
    said = Baseline().wording({"baseline": table("baseline")})
    for name, labels in (("real", _MEASURES), ("real.direction", _DIRECTIONS)):
        lines = (
            [label, said[f"real.all.{key}"], said[f"real.noisy.{key}"]]
            for key, label in labels.items()
        )
        pages.rows(name, lines)
    for key in ("real.all.pairs", "real.all.own", "real.sets", "real.draws"):
        pages.number(key, said[key])


def methods_on_real_confounders(pages: Pages) -> None:
    lines = []
    for name in ("OLS", _LINEAR, "Additive"):
        fits = rows("hidden_confounders", estimator=name)
        is_closer = fits["estimate"].abs() < fits["ols"].abs()
        closer = "" if name == "OLS" else percent(is_closer.mean(), 0)
        lines.append([_ESTIMATORS[name], closer, percent(fits["holds_zero"].mean(), 0)])
    pages.rows("real.methods", lines)
    pages.number("real.methods.pairs", len(rows("hidden_confounders", estimator="OLS")))


def randomised(pages: Pages) -> None:
    found = rows("randomised_regressors", estimator=_LINEAR)
    moved = found[found["correction_t"].abs() > CRITICAL]
    pages.number("randomised.cases", len(found))
    pages.number("randomised.moved", len(moved))
    pages.number("randomised.warned", moved["warned"].sum())
    pages.number("randomised.missed", found["bounds_hold_ols"].eq(False).sum())


def advice(pages: Pages) -> None:
    switches = by_switch(table("advice"))
    lines = (
        [row.stage, row.pairs, percent(row.before, 0), percent(row.after, 0), row.silent]
        for row in switches.itertuples()
    )
    pages.rows("advice.switch", lines)
    pages.number("advice.range", span(switches["range"], percent, 0))
    cases = (
        [row.case, row.pairs, percent(row.right, 0), percent(row.baseline, 0)]
        for row in by_case(table("advice")).itertuples()
    )
    pages.rows("advice.rule", cases)


def bounds(pages: Pages) -> None:
    lines = []
    for _, row in comparison(table("baseline")).iterrows():
        rates = [percent(row[f"{name}_rate"], 0) for name in ("own", "bounds", "equal")]
        lines.append([row["sample"], row["pairs"], *rates])
    pages.rows("bounds.real", lines)
    simulated = table("bounds")
    pages.number("bounds.k", span(simulated["removed"], number, 1))
    pages.number("bounds.repetitions", repetitions("bounds"))
    for key in ("default", "exact"):
        pages.number(f"bounds.{key}", span(simulated[key]))


def instruments(pages: Pages) -> None:
    tally = tally_of_models({"instrument_benchmarks": table("instrument_benchmarks")})
    lines = []
    for name, label in _ESTIMATORS.items():
        row = tally.loc[name]
        closer = "" if name == "OLS" else count(row["closer"])
        lines.append([label, closer, number(row["median"], 1), count(row["far"])])
    pages.rows("textbook", lines)
    passed = rows("instrument_benchmarks", recommended=True, warned=False)
    pages.numbers(
        {
            "textbook.models": len(rows("instrument_benchmarks", estimator="OLS")),
            "textbook.differs.npcf": count(tally.loc[_LINEAR, "differs"]),
            "textbook.differs.ols": count(tally.loc["OLS", "differs"]),
            "textbook.passed": len(passed),
            "textbook.passed_but_far": (passed["distance"].abs() > 2).sum(),
        }
    )


def wages(pages: Pages) -> None:
    found = rows("estimates", term="educ", ties="max").set_index("method")["estimate"]
    stages = table("first_stages")["estimate"]
    returns = map(number, [found["ols"], *stages, found["additive"]])
    pages.rows("wages", zip(_ESTIMATORS.values(), returns, strict=True))
    kept = pd.read_csv(ROOT / "data/kept/morg8385.csv")
    lines = []
    for ties, name in TIE_RULES.items():
        estimates = columns_under(kept, ties)["estimate"]
        lines.append([name.capitalize(), *(number(estimate, 4) for estimate in estimates)])
    pages.rows("morg8385", lines)


def wage_findings(pages: Pages) -> None:
    lines = []
    for finding in FINDINGS:
        found = rows("wage_findings", finding=finding.name)
        quantity = finding.quantity.replace("|", r"\|")
        line = [f"`{finding.name}`", quantity, finding.criterion.words]
        line.append(number(found["published"].iloc[0], min(finding.decimals, 3)))
        for row in found.itertuples():
            value = number(row.ours, finding.decimals)
            line.append(f"**{value}**" if row.holds else value)
        lines.append(line)
    pages.rows("wage_findings", lines)
    pages.number("wages.rule", RULE)
    pages.number("wages.findings", len(FINDINGS))
    for ties in TIE_RULES:
        holding = rows("wage_findings", ties=ties).groupby("sample")["holds"].sum()
        first, second = holding
        pages.number(f"wages.holding.{ties}.first", first)
        pages.number(f"wages.holding.{ties}.second", second)


def verdicts(pages: Pages) -> None:
    compared = table("verdicts").query("verdict != 'not comparable'")
    simulated = compared.dropna(subset="dgp")
    rates = simulated["statistic"] == "size"
    for name, part in (
        ("compared", compared),
        ("rates", simulated[rates]),
        ("moments", simulated[~rates]),
        ("text", compared.drop(simulated.index)),
    ):
        pages.number(f"verdicts.{name}", len(part))
        pages.number(f"verdicts.{name}.reproduced", (part["verdict"] == "reproduced").sum())
    pages.number("verdicts.printed", (compared["verdict_as_printed"] == "reproduced").sum())
    table1 = rows("verdicts", source="Table 1")
    pages.number("verdicts.table1.printed", (table1["verdict_as_printed"] == "differs").sum())
    accepted = accepted_rates(0.05, CONFIG["repetitions"])
    pages.number("verdicts.accepted", span(accepted, number))


def claims(pages: Pages) -> None:
    found = settled(table("claims"))
    has_fault = found["consequence"] != ""
    pages.numbers(
        {
            "claims.checked": len(found),
            "claims.confirmed": ((found["verdict"] == CONFIRMED) & ~has_fault).sum(),
            "claims.faulty": has_fault.sum(),
            "claims.unsettled": ((found["verdict"] == NOT_SETTLED) & ~has_fault).sum(),
        }
    )
    bootstrap = rows("claim_simulations", design="bootstrap")
    sizes = bootstrap[bootstrap["measure"].str.match(r"size\.(t|percentile)\.")]["value"]
    pages.number("claims.long.repetitions", repetitions("claim_simulations"))
    pages.number("claims.long.sizes", span(sizes))
    pages.number("claims.long.verdict", one(found, name="bootstrap")["verdict"])


ALL = [
    real_confounders,
    methods_on_real_confounders,
    randomised,
    advice,
    bounds,
    instruments,
    wages,
    wage_findings,
    verdicts,
    claims,
]
