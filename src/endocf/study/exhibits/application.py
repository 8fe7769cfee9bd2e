"""The tables of a fitted data set: the wage sample, or a study of the user's."""

from dataclasses import replace

import pandas as pd

from endocf.diagnostics.report import findings_table
from endocf.display.table import Table, fixed, number, p_value
from endocf.methods import METHODS
from endocf.study.exhibits.common import (
    METHOD_NAMES,
    Column,
    Results,
    count,
    from_frame,
    hundredths,
)
from endocf.study.files import pick


def sample_note(results: Results) -> str:
    facts = results["facts"]
    return " ".join(
        [
            f"Sample: {facts['label']}, {count(facts['nobs'])} rows.",
            *facts["notes"],
            *facts["design"],
        ]
    )


def _estimates(results: Results) -> Table:
    facts = results["facts"]
    found = pick(results["estimates"], ties="max").set_index(["method", "term"])
    methods = list(found.index.unique("method"))
    terms = list(found.loc["npcf"].index)
    controls = terms[-len(facts["endogenous"]) :]
    others = [term for term in terms if term not in facts["endogenous"] + controls]

    def rows(term: str) -> list[list[str]]:
        first, second = [term], [""]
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
        notes.append("The additive and moments methods are our extension, for an added confounder.")
    notes += facts["refusals"]
    notes += [text for text in facts["warnings"] if text not in facts["model_warnings"]]
    if facts["model_warnings"]:
        notes.append("The checks warn that the corrections may be biased: see the diagnostics.")
    return Table(f"Estimates: {facts['label']}", header, blocks, notes)


def _ties(results: Results) -> Table:
    rows = results["estimates"]
    ranked = rows["method"].map(lambda method: "ties" in METHODS[method].options)
    rows = rows[rows["term"].isin(results["facts"]["endogenous"]) & ranked]
    columns: list[Column] = [
        ("", "Term", "term", str),
        ("", "Method", "method", METHOD_NAMES.__getitem__),
        (
            "",
            "Tied values share",
            "ties",
            {"max": "the highest rank", "average": "the mean rank"}.__getitem__,
        ),
        ("", "Estimate", "estimate", number),
        ("", "Std. error", "std_error", number),
    ]
    title = "The estimates under both tie rules"
    return from_frame(title, rows, columns, [sample_note(results)], blocks=["method"], align="lll")


def _first_stages(results: Results) -> Table:
    columns: list[Column] = [
        ("", "Term", "term", str),
        ("", "First stage", "first_stage", str),
        ("", "Estimate", "estimate", number),
        ("", "Std. error", "std_error", number),
        ("", "OLS", "ols_estimate", number),
        ("", "Specification p", "specification_p", p_value),
        ("", "Concerns", "concerns", str),
    ]
    rows = results["first_stages"].fillna({"term": ""})
    notes = [sample_note(results), "Standard errors are analytic, unless effects are absorbed."]
    title = "Extension: npCF under three first stages"
    return from_frame(title, rows, columns, notes, blocks=["term"], align="llrrrrw")


def _bounds(results: Results) -> Table:
    columns: list[Column] = [
        ("", "Term", "term", str),
        ("", "Method", "method", METHOD_NAMES.__getitem__),
        ("", "OLS", "uncorrected", number),
        ("", "Corrected", "estimate", number),
        ("95% bounds", "low", "conf_low", number),
        ("95% bounds", "high", "conf_high", number),
        ("", "Breakdown", "breakdown", hundredths),
        ("", "Bend", "bend", number),
    ]
    note = (
        "The bounds hold if the correction removes between a third and three times OLS's bias, a "
        "range that was judged on npCF alone. The breakdown is the share at which the interval "
        "first holds zero, and the bend the coefficient of a square that would explain the "
        "correction."
    )
    title = "Extension: bounds that allow for a wrong model"
    return from_frame(title, results["bounds"], columns, [sample_note(results), note], align="ll")


def _diagnostics(results: Results) -> Table:
    table = findings_table(pd.DataFrame(results["diagnostics"]))
    return replace(
        table, _title="Diagnostics of npCF", _notes=[sample_note(results), *table._notes]
    )


def study_tables(results: Results) -> dict[str, Table]:
    return {
        "estimates": _estimates(results),
        "ties": _ties(results),
        "first_stages": _first_stages(results),
        "bounds": _bounds(results),
        "diagnostics": _diagnostics(results),
    }


def tables(results: Results) -> dict[str, Table]:
    found = study_tables(results)
    columns: list[Column] = [
        ("", "Step", "step", str),
        ("", "Rows left", "rows", count),
        ("", "Lost", "lost", count),
    ]
    cleaning = from_frame(
        "Cleaning the sample", results["cleaning"], columns, [sample_note(results)], align="w"
    )
    return {"table3": found.pop("estimates"), "cleaning": cleaning, **found}
