"""The tables that set our numbers beside the published ones."""

from itertools import product

import pandas as pd

from endocf.display.table import Table, fixed
from replication.files import pick
from replication.formatting import (
    METHOD_NAMES,
    SYMBOLS,
    TABLE_3_METHODS,
    Column,
    Results,
    count,
    design_name,
    from_frame,
    sample_note,
    tenths,
    term_name,
)
from replication.paper.summary import has_the_authors_extract, tolerance
from replication.paper.ties import AVERAGE, TIE_RULES, columns_under
from replication.paper.verdicts import RULE, VERDICTS


def _counts(results: Results) -> Table:
    judged = results["verdicts"]

    def count_by_source(column: str) -> pd.DataFrame:
        counts = pd.crosstab(judged["source"], judged[column])
        return counts.reindex(columns=VERDICTS, fill_value=0)

    changed = count_by_source("verdict")
    printed = count_by_source("verdict_as_printed")
    tally = pd.concat([printed.iloc[:, :2], changed], axis=1)
    rows = [[source, *map(count, found)] for source, found in tally.iterrows()]
    total = [["All", *map(count, tally.sum())]]
    header = [
        ["", *["Design as printed"] * 2, *["z divided by its std in DGP1"] * 2, ""],
        ["", *VERDICTS[:2], *VERDICTS],
    ]
    notes = [RULE, tolerance(results)]
    if has_the_authors_extract(judged):
        notes.append("These counts are for the paper's highest ranks.")
    return Table("Verdicts on the published numbers", header, [rows, total], notes)


def with_entry_names(entries: pd.DataFrame) -> pd.DataFrame:
    """Add the printed names of each entry's design, and of its estimator and parameter."""
    records = entries.to_dict("records")
    designs = [design_name(entry) for entry in records]
    names = [
        f"{METHOD_NAMES[entry['estimator']]}, {SYMBOLS[entry['parameter']]}" for entry in records
    ]
    return entries.assign(design=designs, entry=names)


def _differences(judged: pd.DataFrame) -> Table:
    entries = with_entry_names(pick(judged, verdict="differs").dropna(subset="dgp"))
    columns: list[Column] = [
        ("", "Design", "design", str),
        ("", "Entry", "entry", str),
        ("", "Statistic", "statistic", str),
        ("", "Published", "published", fixed),
        ("", "Ours", "ours", fixed),
        ("", "Gap in s.e.", "difference_in_se", tenths),
    ]
    note = "Simulated data, with z divided by its standard deviation in DGP1."
    if entries.empty:
        note += " No entry differs in this run."
    return from_frame(
        "Entries of Tables 1 and 2 that differ", entries, columns, [note], align="lll"
    )


_PREFIX_OF_RELATION = {"equals": "", "below": "< ", "above": "> ", "about": "about "}


def as_printed(entry: pd.Series, decimals: int | None = None) -> str:
    """A published value as the paper states it, such as "0.083" or "< 0.001"."""
    prefix = _PREFIX_OF_RELATION[entry["relation"]]
    if decimals is None:
        return f"{prefix}{entry['published']:g}"
    return prefix + fixed(entry["published"], decimals)


def _marked(entry: pd.Series, decimals: int) -> str:
    """Our value, with one more digit than the paper prints, and a star if it differs."""
    if pd.isna(entry["ours"]):
        return "–"
    if entry["statistic"] != "statistic":
        decimals += 1
    if abs(entry["ours"]) < 0.0005:
        decimals += 1
    mark = "*" if entry["verdict"] == "differs" else ""
    return mark + fixed(entry["ours"], decimals)


def _side_by_side(results: Results) -> Table:
    judged = pick(results["verdicts"], source="Table 3")
    by_rule: dict[str, pd.DataFrame] = {ties: columns_under(judged, ties) for ties in TIE_RULES}
    columns = [("ols", "published"), ("ols", "max")]
    columns += product(TABLE_3_METHODS[1:], ["published", *TIE_RULES])
    names = {"estimate": "estimate", "std_error": "std. error", "statistic": "t"}
    blocks: dict[str, list[list[str]]] = {}
    for term, statistic in judged[["parameter", "statistic"]].drop_duplicates().to_numpy():
        label = "" if term in blocks else term_name(results, term)
        row = [label, names[statistic]]
        decimals = 2 if statistic == "statistic" else 3
        for method, version in columns:
            entries = by_rule.get(version, judged)
            entries = pick(entries, parameter=term, statistic=statistic, estimator=method)
            if entries.empty:
                row.append("")
            elif version == "published":
                row.append(as_printed(entries.iloc[0], decimals))
            else:
                row.append(_marked(entries.iloc[0], decimals))
        blocks.setdefault(term, []).append(row)
    header = [
        ["", "", *(METHOD_NAMES[method] for method, _ in columns)],
        ["", "", "paper", "ours", *["paper", "highest", "average"] * 2],
    ]
    status = "A star marks a number that differs."
    if (judged["verdict"] == "not comparable").all():
        status = "This is not the authors' extract, so no number here is comparable."
    notes = [
        sample_note(results),
        status,
        "Our columns give tied values their highest or their average rank.",
        "A dash is a variable that the sample lacks. The paper labels its dummies β₃ to β₇; "
        "their names here are our reading of their signs and sizes.",
        "The published values are copied as printed. The paper's OLS t values of γ and the "
        "intercept appear to be swapped, because 0.559/0.007 is about 80.",
    ]
    return Table("The published Table 3 beside ours", header, list(blocks.values()), notes, "ll")


#: How three ratios are printed. Their names in verdicts.csv are part of a released format.
_RATIOS = {
    "rmse_ratio": "RMSE of OLS / RMSE of the best correction, if ρ = 0",
    "gamma_ratio": "γ of 2sCOPE / γ of npCF",
    "rho_ratio": "ρ of 2sCOPE / ρ of npCF",
}


def _four_digits(value: float) -> str:
    return f"{value:.0f}" if value > 999 else f"{value:.4g}"


def _quoted(results: Results) -> Table:
    rows = pick(results["verdicts"], source="Text")
    needs_extract = results["published_text"].set_index("name")["needs_extract"]
    blocks: dict[bool, list[list[str]]] = {}
    for _, entry in rows.iterrows():
        about_wages = needs_extract[entry["statistic"]]
        suffixes = ("", AVERAGE) if about_wages else ("_as_printed", "")
        row = [_RATIOS.get(entry["statistic"], entry["parameter"]), as_printed(entry)]
        for suffix in suffixes:
            row += [_four_digits(entry[f"ours{suffix}"]), entry[f"verdict{suffix}"]]
        blocks.setdefault(about_wages, []).append(row)
    header = [
        ["", "", *["As the paper defines it"] * 2, *["After our change"] * 2],
        ["Quantity", "Published", *["ours", "verdict"] * 2],
    ]
    note = (
        "In the upper rows, our change is to divide z by its standard deviation. The lower rows "
        "concern the wage regression, and there our change is to use average ranks."
    )
    title = "Numbers quoted in the paper's text"
    notes = [note, sample_note(results)]
    return Table(title, header, list(blocks.values()), notes, "lrrlrl")


def tables(results: Results) -> dict[str, Table]:
    return {
        "verdicts": _counts(results),
        "differences": _differences(results["verdicts"]),
        "side_by_side": _side_by_side(results),
        "quoted": _quoted(results),
    }
