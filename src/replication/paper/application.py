"""Table 3: the wage regression, with the cleaning of its sample and the effect of ties."""

from functools import partial

from endocf.choices import Ties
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


def _standard_errors_by_kind(methods: list[str], kind_of_method: dict[str, str]) -> str:
    """Which methods have which kind of standard errors, as in "npCF, 2sCOPE: bootstrap"."""
    names_by_kind: dict[str, list[str]] = {}
    for method in methods:
        names_by_kind.setdefault(kind_of_method[method], []).append(METHOD_NAMES[method])
    return "; ".join(f"{', '.join(names)}: {kind}" for kind, names in names_by_kind.items())


def estimates_table(
    results: Results, ties: Ties = "max", *, as_in_the_paper: bool = False
) -> Table:
    """The estimates of every method, or only those of the methods in the paper's Table 3."""
    facts = facts_under(results, ties)
    found = estimates_under(results, ties).set_index(["method", "term"])
    methods = list(TABLE_3_METHODS if as_in_the_paper else found.index.unique("method"))
    terms = list(found.loc["npcf"].index)
    controls = terms[-len(facts["endogenous"]) :]  # the control functions come last
    others = [term for term in terms if term not in facts["endogenous"] + controls]

    def rows(term: str) -> list[list[str]]:
        """The row of a term's estimates and t statistics, and that of its standard errors."""
        estimates = [term_name(results, term)]
        std_errors = [""]
        for method in methods:
            if (method, term) in found.index:
                entry = found.loc[method, term]
                estimates += [number(entry["estimate"]), fixed(entry["statistic"], 2)]
                std_errors += [f"({number(entry['std_error'])})", ""]
            else:
                estimates += ["", ""]
                std_errors += ["", ""]
        return [estimates, std_errors]

    blocks = []
    for group in (facts["endogenous"], others, controls):
        blocks.append([row for term in group for row in rows(term)])
    rsquared_row = ["R²"]
    header = [[""], [""]]
    for method in methods:
        rsquared_row += [fixed(facts["rsquared"][method]), ""]
        header[0] += [METHOD_NAMES[method], METHOD_NAMES[method]]
        header[1] += ["estimate", "t"]
    blocks.append([rsquared_row])

    errors = _standard_errors_by_kind(methods, facts["standard_errors"])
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
