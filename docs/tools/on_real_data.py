"""The figures on real data, the sensitivity analyses and the replication."""

from itertools import chain

import pandas as pd
from measured import CONFIG, ROOT, count, number, percent, repetitions, rows, span, table
from pages import Pages

from replication.extensions.advice import by_case, by_switch
from replication.extensions.external_instruments import tally_of_models
from replication.extensions.real_confounders import Baseline, comparison
from replication.files import one
from replication.paper import claim_summary
from replication.paper.claims import settled
from replication.paper.ties import TIE_RULES, columns_under
from replication.paper.verdicts import accepted_rates
from replication.paper.wage_findings import FINDINGS, RULE
from replication.performance import CRITICAL

_LINEAR = "npCF, linear"
_INTERVALS = "own", "bounds", "baseline"


def baseline(pages: Pages) -> None:
    frame, lines = table("baseline"), []
    for _, row in comparison(frame).iterrows():
        intervals = ((row[name], number(row[f"{name}_width"], 1)) for name in _INTERVALS)
        lines.append([row["sample"], row["pairs"], *chain(*intervals), row["gap"]])
    pages.rows("real.comparison", lines)
    said = Baseline().wording({"baseline": frame})
    for key in ("pairs", "own", "bounds", "equal", "sign", "positive", "closer", "twice"):
        pages.number(f"real.all.{key}", said[f"real.all.{key}"])
    for key in ("real.sets", "real.draws", "real.noisy.own", "real.noisy.closer"):
        pages.number(key, said[key])


def randomised(pages: Pages) -> None:
    found = rows("randomised_regressors", estimator=_LINEAR)
    moved = found[found["correction_t"].abs() > CRITICAL]
    pages.number("randomised.cases", len(found))
    pages.number("randomised.moved", len(moved))
    pages.number("randomised.warned", moved["warned"].sum())
    pages.number("randomised.missed", found["bounds_hold_ols"].eq(False).sum())


def advice(pages: Pages) -> None:
    switches = (
        [
            row.stage,
            row.pairs,
            percent(row.before, 0),
            percent(row.after, 0),
            row.silent,
            row.silent_misses,
            percent(row.range, 0),
        ]
        for row in by_switch(table("advice")).itertuples()
    )
    pages.rows("advice.switch", switches)
    cases = (
        [row.case, row.pairs, percent(row.right, 0), percent(row.baseline, 0), row.randomised]
        for row in by_case(table("advice")).itertuples()
    )
    pages.rows("advice.rule", cases)


def omitted(pages: Pages) -> None:
    found = table("omitted_coverage")
    pages.number(
        "omitted.ours", span(found[["correlation", "sample_r2", "population_r2", "benchmark"]])
    )
    pages.numbers({f"omitted.{key}": span(found[key]) for key in ("conditional", "ols")})
    pages.number("omitted.repetitions", repetitions("omitted_coverage"))


def bounds(pages: Pages) -> None:
    found = table("bounds")
    pages.number("bounds.k", span(found["removed"], number, 1))
    pages.number("bounds.repetitions", repetitions("bounds"))
    for key in ("default", "exact"):
        pages.number(f"bounds.{key}", span(found[key]))


def instruments(pages: Pages) -> None:
    tally, lines = tally_of_models({"instrument_benchmarks": table("instrument_benchmarks")}), []
    for name in (
        "OLS",
        _LINEAR,
        "npCF, flexible",
        "npCF, discrete",
        "npCF, switched",
        "Additive",
        "Moments",
    ):
        row = tally.loc[name]
        closer, warned = ("" if name == "OLS" else count(row[key]) for key in ("closer", "told"))
        median = number(row["median"], 1)
        lines.append([name, closer, median, count(row["far"]), warned, count(row["differs"])])
    pages.rows("textbook", lines)
    passed = rows("instrument_benchmarks", recommended=True, warned=False)
    pages.numbers(
        {
            "textbook.models": len(rows("instrument_benchmarks", estimator="OLS")),
            "textbook.closer": count(tally.loc[_LINEAR, "closer"]),
            "textbook.passed": len(passed),
            "textbook.passed_but_far": (passed["distance"].abs() > 2).sum(),
        }
    )


def wages(pages: Pages) -> None:
    found = rows("estimates", term="educ", ties="max").set_index("method")["estimate"]
    stages = table("first_stages")["estimate"]
    pages.rows("wages", [map(number, [found["ols"], *stages, *found[["additive", "moments"]]])])
    kept, lines = pd.read_csv(ROOT / "data/kept/morg8385.csv"), []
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
        pages.number(f"wages.holding.{ties}", span(holding, count))


def verdicts(pages: Pages) -> None:
    compared = table("verdicts").query("verdict != 'not comparable'")
    simulated = compared.dropna(subset="dgp")
    rates = simulated["statistic"] == "size"
    for name, part in (
        ("compared", compared),
        ("rates", simulated[rates]),
        ("moments", simulated[~rates]),
    ):
        pages.number(f"verdicts.{name}", len(part))
        pages.number(f"verdicts.{name}.reproduced", (part["verdict"] == "reproduced").sum())
    pages.number("verdicts.printed", (compared["verdict_as_printed"] == "reproduced").sum())
    table1 = rows("verdicts", source="Table 1")
    pages.number("verdicts.table1.printed", (table1["verdict_as_printed"] == "differs").sum())
    accepted = accepted_rates(0.05, CONFIG["repetitions"])
    pages.number("verdicts.accepted", span(accepted, number))


def claims(pages: Pages) -> None:
    pages.number("claims.counts", claim_summary.counts(table("claims")))
    pages.number("claims.practice", claim_summary.in_practice(table("claims")))
    found = settled(table("claims"))
    faults = found[found["consequence"] != ""]
    pages.rows("claims.faults", faults[["consequence", "source", "claim", "result"]].to_numpy())
    bootstrap = rows("claim_simulations", design="bootstrap")
    sizes = bootstrap[bootstrap["measure"].str.match(r"size\.(t|percentile)\.")]["value"]
    pages.number("claims.long.repetitions", repetitions("claim_simulations"))
    pages.number("claims.long.sizes", span(sizes))
    pages.number("claims.long.verdict", one(found, name="bootstrap")["verdict"])


ALL = [
    baseline,
    randomised,
    advice,
    omitted,
    bounds,
    instruments,
    wages,
    wage_findings,
    verdicts,
    claims,
]
