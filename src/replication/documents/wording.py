"""Every number and every run-dependent sentence of the paper and the report, by name."""

from collections.abc import Sequence
from pathlib import Path

from endocf.display.escaping import latex
from endocf.display.table import number
from replication.documents import exhibits
from replication.files import pick
from replication.formatting import Results, count
from replication.paper import claim_summary, misprints, overview, summary, verdicts
from replication.paper.application import drops_rows
from replication.registry import Entry


def _verdicts(results: Results) -> dict[str, str]:
    judged = results["verdicts"]
    compared = judged[judged["verdict"] != "not comparable"]
    table1 = verdicts.printed_design(pick(judged, source="Table 1"))
    return {
        "headline": summary.headline(judged),
        "compared": count(len(compared)),
        "reproduced": count(summary.reproduced(compared)),
        "reproduced.printed": count(summary.reproduced(verdicts.printed_design(compared))),
        "table1.entries": count(len(table1)),
        "table1.printed.differ": count(len(table1) - summary.reproduced(table1)),
        "scaling.example": summary.scaling_example(results),
        "scaling.consequences": summary.consequences(judged),
        "scaling.conclusion": summary.scaling_conclusion(judged),
        "remaining": summary.remaining_differences(judged),
        "differences": summary.distribution_of_differences(judged),
        "comparability": summary.comparability(judged),
        "claims.counts": claim_summary.counts(results["claims"]),
        "claims.main": claim_summary.main_results(results["claims"]),
        "claims.practice": claim_summary.in_practice(results["claims"]),
        "claims.smaller": claim_summary.smaller_faults(results["claims"]),
        "misprints.count": count(len(misprints.misprints(results))),
        "source": overview.SOURCE,
        "wages.overview": overview.wage_regression(results),
    }


def wording(entries: Sequence[Entry], results: Results) -> dict[str, str]:
    facts = results["facts"]
    run = results["simulations_run"]
    gamma = pick(results["estimates"], term="educ", ties="max").set_index("method")["estimate"]
    out = {
        **_verdicts(results),
        **{name: count(run[name]) for name in ("repetitions", "n_boot")},
        **{f"claim.{row.name}": row.result for row in results["claims"].itertuples()},
        **{f"gamma.{method}": number(value) for method, value in gamma.items()},
        **{f"remark_2.{name}": number(value) for name, value in facts["remark_2"].items()},
        "seed": str(run["seed"]),
        "sample.label": facts["label"],
        "sample.description": " ".join([facts["description"], *facts["notes"]]),
        "sample.nobs": count(facts["nobs"]),
    }
    for entry in entries:
        module = entry.load()
        if hasattr(module, "wording"):
            out |= module.wording(results)
    return out


def macros(entries: Sequence[Entry], results: Results, folder: Path) -> str:
    r"""LaTeX that defines \result{name}, which is an error for a name that does not exist.

    `folder` has the sources of the article and the supplement. \result{table.NAME} and
    \result{figure.NAME} are the numbers of their exhibits. \remainingexhibits shows those that
    neither source places itself, and \misprints gives the items of a list.
    """
    lines = [
        r"\newcommand{\result}[1]{\ifcsname result:#1\endcsname\csname result:#1\endcsname",
        r"  \else\PackageError{endocf}{No result named \detokenize{#1}}{}\fi}",
    ]
    remaining = exhibits.remaining(entries, folder, cleaning=drops_rows(results))
    numbers = {
        f"{kind}.{name}": text for (kind, name), text in exhibits.numbers(folder, remaining).items()
    }
    for name, text in (wording(entries, results) | numbers).items():
        lines.append(rf"\expandafter\def\csname result:{name}\endcsname{{{latex(text)}}}")
    commands = "".join(exhibit.command for exhibit in remaining)
    items = "".join(rf"\item {latex(text)}" for text in misprints.misprints(results))
    lines.append(rf"\newcommand{{\remainingexhibits}}{{{commands}}}")
    lines.append(rf"\newcommand{{\misprints}}{{{items}}}")
    return "\n".join(lines) + "\n"
