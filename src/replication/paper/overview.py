"""The first screen of the referee's page: a few sentences, and a table with five verdicts."""

import pandas as pd

from endocf.display.table import Table
from replication.files import pick
from replication.formatting import Results, in_words, listed, span
from replication.paper import claim_summary, claims, summary, wage_samples
from replication.paper.misprints import misprints
from replication.paper.ties import TIE_RULES, columns_under
from replication.paper.verdicts import printed_design
from replication.paper.wage_findings import FINDINGS

SOURCE = "We read the paper's LaTeX source, and not the journal's version."
#: A table counts as reproduced if at least this share of its numbers is.
_MOSTLY = 0.95


def paragraphs(results: Results) -> list[str]:
    rows = results["claims"]
    verdict = "Our checks do not confirm all the main results."
    if claim_summary.confirms_the_main_results(rows):
        verdict = "The main results hold."
    opening = " ".join([SOURCE, verdict, claim_summary.in_practice(rows)]).strip()
    return [opening, summary.headline(results["verdicts"]), wage_regression(results)]


def wage_regression(results: Results) -> str:
    if summary.has_the_authors_extract(results["verdicts"]):
        return summary.comparability(results["verdicts"])
    samples = len(wage_samples.sample_names(results))
    lower = len(wage_samples.samples_with_a_lower_return(results))
    sentences = [
        "We lack the authors' wage data. The paper's estimator, npCF, lowers the return to "
        f"schooling in {in_words(lower)} of {in_words(samples)} similar samples."
    ]
    if wage_samples.resembles_average_ranks(results):
        sentences.append(
            "The published 2sCOPE column probably gives ties their average rank, although the "
            "paper defines the highest."
        )
    return " ".join(sentences)


def _is_reproduced(judged: pd.DataFrame) -> bool:
    return summary.reproduced(judged) >= _MOSTLY * len(judged)


def _simulation_row(judged: pd.DataFrame, source: str) -> list[str]:
    entries = pick(judged, source=source)
    changed = summary.reproduced(entries)
    printed = summary.reproduced(printed_design(entries))
    evidence = f"{changed} of {len(entries)} numbers"
    if printed != changed:
        evidence += f"; {printed} as printed"
    if _is_reproduced(printed_design(entries)):
        return [source, "Reproduced", evidence]
    if _is_reproduced(entries):
        return [source, "Reproduced after the change", evidence]
    return [source, "Not reproduced", evidence]


def _wage_row(results: Results) -> list[str]:
    entries = pick(results["verdicts"], source="Table 3")
    if summary.has_the_authors_extract(entries):
        by_rule = {ties: columns_under(entries, ties) for ties in TIE_RULES}
        highest = summary.reproduced(by_rule["max"])
        average = summary.reproduced(by_rule["average"])
        evidence = f"{highest} of {len(entries)} numbers; {average} with average ranks"
        if _is_reproduced(by_rule["max"]):
            return ["Table 3", "Reproduced", evidence]
        if _is_reproduced(by_rule["average"]):
            return ["Table 3", "Reproduced with average ranks", evidence]
        return ["Table 3", "Not reproduced", evidence]
    samples = wage_samples.sample_names(results)
    highest_ranks = [wage_samples.holding(results, name, "max") for name in samples]
    average_ranks = [wage_samples.holding(results, name, "average") for name in samples]
    evidence = (
        f"{span(average_ranks, str)} of {len(FINDINGS)} findings hold with average ranks; "
        f"{span(highest_ranks, str)} with highest"
    )
    best = [max(pair) for pair in zip(highest_ranks, average_ranks, strict=True)]
    if min(best) == len(FINDINGS):
        return ["Table 3", "Supported by other samples", evidence]
    if max(best) > len(FINDINGS) / 2:
        return ["Table 3", "Partly supported by other samples", evidence]
    return ["Table 3", "Not supported by other samples", evidence]


def _theory_row(rows: pd.DataFrame) -> list[str]:
    verdict = "Not all main results confirmed"
    if claim_summary.confirms_the_main_results(rows):
        verdict = "Main results confirmed"
    faults = claim_summary.kinds(rows, besides=claims.OVERSTATEMENT)
    if not faults:
        return ["Theory", verdict, "No fault found"]
    return ["Theory", verdict, listed(faults).capitalize()]


def _misprints_row(results: Results) -> list[str]:
    evidence = f"{len(misprints(results))} misprints"
    overstated = claim_summary.kinds(pick(results["claims"], consequence=claims.OVERSTATEMENT))
    if overstated:
        evidence += f", and {overstated[0]} in the text"
    return ["Misprints", "No effect on the main results", evidence]


def table(results: Results) -> Table:
    rows = [
        _simulation_row(results["verdicts"], "Table 1"),
        _simulation_row(results["verdicts"], "Table 2"),
        _wage_row(results),
        _theory_row(results["claims"]),
        _misprints_row(results),
    ]
    return Table("", [["Part", "Verdict", "Evidence"]], [rows], (), "lww")
