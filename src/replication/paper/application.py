"""Table 3: the wage regression, with the cleaning of its sample and the effect of ties."""

from functools import partial

import pandas as pd

from endocf.display.table import Table, fixed, number
from endocf.methods import METHODS
from replication.formatting import (
    METHOD_NAMES,
    TABLE_3_METHODS,
    Column,
    Results,
    count,
    from_frame,
    regressor_name,
    sample_note,
    term_name,
)
from replication.paper.ties import TIE_RULES, estimates_under, facts_under


def estimates_table(results: Results, ties: str = "max", *, as_in_the_paper: bool = False) -> Table:
    """The estimates of every method, or only those of the methods in the paper's Table 3."""
    facts = facts_under(results, ties)
    found = estimates_under(results, ties).set_index(["method", "term"])
    methods = list(TABLE_3_METHODS if as_in_the_paper else found.index.unique("method"))
    terms = list(found.loc["npcf"].index)
    controls = terms[-len(facts["endogenous"]) :]
    others = [term for term in terms if term not in facts["endogenous"] + controls]

    def rows(term: str) -> list[list[str]]:
        first, second = [term_name(results, term)], [""]
        for method in methods:
            if (method, term) in found.index:
                entry = found.loc[method, term]
                first += [number(entry["estimate"]), fixed(entry["statistic"], 2)]
                second += [f"({number(entry['std_error'])})", ""]
            else:
                first += ["", ""]
                second += ["", ""]
        return [first, second]

    blocks = [
        [row for term in group for row in rows(term)]
        for group in (facts["endogenous"], others, controls)
    ]
    blocks.append([["R²", *(x for m in methods for x in (fixed(facts["rsquared"][m]), ""))]])
    header = [
        ["", *(METHOD_NAMES[method] for method in methods for _ in range(2))],
        ["", *["estimate", "t"] * len(methods)],
    ]
    kinds = pd.Series(
        [*map(METHOD_NAMES.get, methods)], [*map(facts["standard_errors"].get, methods)]
    )
    errors = "; ".join(
        f"{', '.join(names)}: {kind}" for kind, names in kinds.groupby(level=0, sort=False)
    )
    notes = [sample_note(results), f"Standard errors in parentheses. {errors}."]
    if {"additive", "moments"} & set(methods):
        notes.append("The additive and moments methods are our extension, for the additive model.")
    if as_in_the_paper:
        title = f"The paper's Table 3 on our sample, with {TIE_RULES[ties]}"
        return Table(title, header, blocks, notes)
    notes += facts["refusals"]
    notes += [text for text in facts["warnings"] if text not in facts["model_warnings"]]
    if facts["model_warnings"]:
        notes.append("The checks warn that the corrections may be biased: see the diagnostics.")
    return Table(f"Estimates: {facts['label']}", header, blocks, notes)


def ties_table(results: Results) -> Table:
    rows = results["estimates"]
    ranked = rows["method"].map(lambda method: "ties" in METHODS[method].options)
    rows = rows[rows["term"].isin(results["facts"]["endogenous"]) & ranked]
    columns: list[Column] = [
        ("", "Term", "term", partial(regressor_name, results)),
        ("", "Method", "method", METHOD_NAMES.__getitem__),
        (
            "",
            "Tied values share",
            "ties",
            {"max": "the highest rank", "average": "the average rank"}.__getitem__,
        ),
        ("", "Estimate", "estimate", number),
        ("", "Std. error", "std_error", number),
    ]
    title = "The estimates under both tie rules"
    return from_frame(title, rows, columns, [sample_note(results)], blocks=["method"], align="lll")


def drops_rows(results: Results) -> bool:
    """Whether the cleaning loses any observation. Otherwise its table is not worth showing."""
    return bool(results["cleaning"]["lost"].sum())


def tables(results: Results) -> dict[str, Table]:
    columns: list[Column] = [
        ("", "Step", "step", str),
        ("", "Observations left", "rows", count),
        ("", "Lost", "lost", count),
    ]
    cleaning = from_frame(
        "Cleaning the sample", results["cleaning"], columns, [sample_note(results)], align="w"
    )
    return {
        "table3": estimates_table(results),
        "table3_average_ranks": estimates_table(results, "average", as_in_the_paper=True),
        "cleaning": cleaning,
        "ties": ties_table(results),
    }
