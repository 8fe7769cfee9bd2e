"""The referee's page, results/replication.html and .pdf. One outline gives both formats."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files
from typing import NamedTuple

import pandas as pd

from endocf.display import html_page as html
from endocf.display.escaping import latex
from endocf.display.table import Table, fixed
from replication.files import one, pick
from replication.formatting import (
    METHOD_NAMES,
    STATISTIC_NAMES,
    SYMBOLS,
    Results,
    as_float,
    count,
    design_name,
    term_name,
)
from replication.paper import claim_summary, figures, overview, summary, verdicts, wage_samples
from replication.paper.application import drops_rows, estimates_table
from replication.paper.comparison import as_printed
from replication.paper.misprints import misprints
from replication.paper.ties import AVERAGE
from replication.registry import Entry, all_tables
from replication.samples import SOURCES

TITLE = "Replication of Breitung, Mayer and Wied (2024)"
_MOST_LISTED = 12  # differences that get a sentence each; the tables mark all of them
_NOTATION = (
    "We use the paper's notation. npCF is its estimator, the nonparametric control function. GP "
    "(Park and Gupta) and 2sCOPE (Yang, Qian and Xie) are earlier copula corrections. γ is the "
    "coefficient of the endogenous regressor z, β that of the covariate, and ρ measures the "
    "endogeneity. DGP1 and DGP2 are the two simulation designs, in which δ and α measure how z "
    "depends on the covariate. The first-stage error is e, and the outcome's error is ρf(e) + ε. "
    "The constants c₁ to c₃ and Lemma B enter the asymptotic variance."
)


class Heading(NamedTuple):
    text: str


class Bullets(NamedTuple):
    items: list[str]


class Plot(NamedTuple):
    name: str
    caption: str


class Opening(NamedTuple):
    """The first screen."""

    paragraphs: list[str]
    table: Table


Block = str | Opening | Heading | Bullets | Plot | Table


def outline(entries: Sequence[Entry], results: Results) -> list[Block]:
    """The page from top to bottom. A plain string is a paragraph."""
    tables = all_tables(entries, results)
    wages = wage_samples.wording(results)
    captions = figures.wording(results) | wages
    judged = results["verdicts"]
    claims = results["claims"]
    run = results["simulations_run"]

    def plot(name: str, prefix: str = "") -> Plot:
        return Plot(name, prefix + captions[f"caption.{name}"])

    blocks: list[Block] = [
        Opening(overview.paragraphs(results), overview.table(results)),
        Heading("About this replication"),
        "This is an independent replication of the article Asymptotic Properties of Endogeneity "
        "Corrections Using Nonlinear Transformations, The Econometrics Journal 27(3). We have not "
        "contacted its authors. Every verdict concerns the LaTeX source that we read, so the "
        "journal's version may already have corrected some points. Our Tables 1 and 2 have "
        f"{count(run['repetitions'])} repetitions and the seed {run['seed']}.",
        "The counts are not a blind test. The paper does not mention dividing the regressor by its "
        "standard deviation. We found that change, and two smaller details of the simulations, "
        "after seeing the published tables.",
        _NOTATION,
        Heading("The paper's claims"),
        f"{claim_summary.counts(claims)} {claim_summary.main_results(claims)}",
        f"{claim_summary.in_practice(claims)} {claim_summary.smaller_faults(claims)}",
        tables["claims"],
        Heading("The wage regression"),
        f"{summary.comparability(judged)} {wages['wages.holding']} {wages['wages.directions']}",
        wages["wages.rule"],
        tables["wage_findings"],
        plot("wage_findings"),
        wages["wages.ties"],
        tables["wage_samples"],
        "Years of schooling take few values, and the corrected estimate can change greatly with "
        f"the model of the first stage. {wages['wages.specification']} These checks are our own, "
        "and are no verdict on the published numbers.",
        Heading("Misprints"),
        Bullets(misprints(results)),
        Heading("What reproduces"),
        tables["verdicts"],
        Bullets([*_reproduced(results)]),
        plot("agreement"),
        summary.distribution_of_differences(judged),
        plot("standardised_differences"),
        Heading("What differs, and why"),
        summary.scaling_example(results),
        summary.consequences(judged),
        *_differences(results),
        Heading("What could not be compared"),
        *_not_comparable(results),
        Heading("Tables 1 and 2"),
        "Two further details follow from the paper, although it does not state them. Its Figure 1 "
        "shows that Γ(a,b) has the shape a and the rate b. For GP it names the R package REndo, so "
        "we divide the ranks by n and put 0.9999999 in place of 1. The supplement to our article "
        "shows the results under each alternative.",
        plot("figure1", "Figure 1. "),
        tables["table1"],
        tables["table1_as_printed"],
        tables["table2"],
        Heading("Table 3"),
        " ".join([results["facts"]["description"], *results["facts"]["notes"]]),
        estimates_table(results, "max", as_in_the_paper=True),
        tables["table3_average_ranks"],
        plot("figure2", "Figure 2. "),
        tables["side_by_side"],
    ]
    if drops_rows(results):
        blocks.append(tables["cleaning"])
    if "cleaning_rules" in tables:
        blocks.append(tables["cleaning_rules"])
    return [
        *blocks,
        Heading("The checks of the claims"),
        "The numbers in the next table are those of the verdicts on the claims. Each check could "
        "have come out either way, except that the claim on the wage regression needs the authors' "
        "extract.",
        tables["claim_checks"],
        Heading("The constants, Lemma B and the numbers in the text"),
        tables["constants"],
        tables["lemma_b"],
        tables["quoted"],
    ]


def _files(results: Results) -> str:
    """The last section of the web page. The printed report names no files."""
    names = ", ".join(
        f"{name} for {SOURCES[name].name}" for name in wage_samples.sample_names(results)
    )
    return html.heading("Files") + html.paragraph(
        "In the folder results, verdicts.csv has a row for each published number, claims.csv for "
        "each claim, and wage_findings.csv for each finding of the wage regression. They name the "
        f"samples {names}. Our second implementation of the estimators is "
        "src/replication/reference.py. If you have the authors' extract, docs/data.md explains how "
        "to use it."
    )


def _tally(rows: pd.DataFrame) -> str:
    return f"{len(pick(rows, verdict='reproduced'))} of the {len(rows)}"


def _reproduced(results: Results) -> Iterator[str]:
    judged = results["verdicts"]
    check = results["reference_check"]
    simulated = judged.dropna(subset="dgp")
    rates = simulated["statistic"] == "size"
    yield (
        f"In Tables 1 and 2, we reproduce {_tally(simulated[~rates])} biases, standard deviations "
        "and root mean squared errors after the change, and "
        f"{_tally(verdicts.printed_design(simulated[~rates]))} as printed. In both versions we "
        f"reproduce {_tally(simulated[rates])} rejection rates."
    )
    comparable = judged[judged["verdict"] != "not comparable"]
    if summary.has_the_authors_extract(judged):
        yield summary.comparability(judged)
    text = pick(comparable, source="Text")
    yield (
        f"In the text, we reproduce {_tally(text)} comparable numbers after the change, and "
        f"{_tally(verdicts.printed_design(text))} as printed."
    )
    unweighted = ""
    if check["weighted"].any():
        unweighted = ", without weights because the paper defines none,"
    largest = max(check["difference"].max(), check["difference" + AVERAGE].max(), 1e-12)
    yield (
        f"As a check of our own code, the workflow recomputed the {len(check)} coefficients of our "
        f"Table 3 under both tie rules{unweighted} with a second, short implementation. It follows "
        "the paper's definitions, uses statsmodels, and shares no code with our library. The two "
        f"agree to {int(-math.log10(largest))} decimals. The workflow stops if they agree to fewer "
        f"than {round(-math.log10(check['tolerance'].iloc[0]))}."
    )


def _differences(results: Results) -> list[Block]:
    rows = pick(results["verdicts"], verdict="differs")
    if rows.empty:
        return ["After the change, no comparable number differs."]
    rows = pd.concat([pick(rows, source="Text"), rows[rows["source"] != "Text"]])
    listed = rows[:_MOST_LISTED].sort_values("source", kind="stable")
    blocks: list[Block] = ["These numbers differ even after the change:"]
    blocks.append(Bullets([_difference(row, results) for _, row in listed.iterrows()]))
    if len(rows) > len(listed):
        blocks.append(f"Another {len(rows) - len(listed)} numbers differ. The tables mark them.")
    return blocks


def _difference(row: pd.Series, results: Results) -> str:
    values = f"The paper has {as_printed(row)}, and we find {row['ours']:.4g}."
    if row["statistic"] == "normal_c3":
        variance = one(results["verdicts"], statistic="variance_h2")
        return (
            f"Text, {row['parameter']}. {values} For a normal error, c₃ equals the variance of H₂, "
            f"which the paper's own appendix gives as {as_printed(variance)}. So the value in the "
            "text is probably a misprint."
        )
    if row["source"] == "Text":
        return f"Text, {row['parameter']}. {values}"
    estimator = METHOD_NAMES[row["estimator"]]
    statistic = STATISTIC_NAMES[row["statistic"]]
    if row["source"] == "Table 3":
        term = term_name(results, row["parameter"])
        return f"Table 3, {statistic} of {estimator} for {term}. {values}"
    what = f"{statistic} of {estimator} for {SYMBOLS[row['parameter']]} in {design_name(row)}"
    values = f"The paper has {fixed(row['published'])}, and we find {fixed(row['ours'])}."
    return f"{row['source']}, {what}. {values} {_explanation(row, results)}"


def _implied_rate(row: pd.Series, results: Results) -> float | None:
    """The rate that the paper's bias and std imply, if it fits our rate and not the paper's."""
    if row["statistic"] != "size":
        return None
    entry = results["verdicts"].loc[[row.name]]
    (implied,) = verdicts.implied_rejection_rates(entry, results["published_simulations"])
    allowance = verdicts.TOLERANCE_IN_SE * row["combined_se"]
    agrees_with_ours = abs(implied - row["ours"]) <= allowance
    differs_from_published = abs(implied - row["published"]) > allowance
    if agrees_with_ours and differs_from_published:
        return implied
    return None


def _explanation(row: pd.Series, results: Results) -> str:
    implied = _implied_rate(row, results)
    if implied is None:
        return "We have no explanation for this difference."
    return (
        "The bias and standard deviation that the paper prints for this entry imply a rate of "
        f"{fixed(implied)}, which agrees with ours. So the published rate may be a misprint."
    )


def _not_comparable(results: Results) -> list[Block]:
    judged = results["verdicts"]
    items = []
    other = pick(judged, reason="another sample")
    if not other.empty:
        items.append(
            f"All of Table 3, and {len(pick(other, source='Text'))} of the numbers in the text, "
            "come from the authors' extract of the 1988 Current Population Survey, which is not "
            "part of this package. This run therefore judges only the findings of that regression."
        )
    items += [
        f"One number is only approximate. The paper says that the standard deviation of npCF is "
        f"{as_printed(row)}% larger with Γ(3,2) errors than with Γ(1,1) errors. We find "
        f"{row['ours']:.0f}% after the change, and {row['ours_as_printed']:.0f}% as printed."
        for _, row in pick(judged, reason="given only roughly").iterrows()
    ]
    return [Bullets(items)]


def as_html(blocks: Sequence[Block], results: Results) -> str:
    """A page that needs no other file. `results` has each figure as NAME_svg."""
    parts = []
    for block in blocks:
        match block:
            case Opening(paragraphs, table):
                text = "".join(map(html.paragraph, paragraphs))
                parts += [f'<div class="headline">{text}</div>\n', html.exhibit(table)]
            case Heading(text):
                parts.append(html.heading(text))
            case Bullets(items):
                parts += ["<ul>\n", *(f"<li>{escape(item)}</li>\n" for item in items), "</ul>\n"]
            case Plot(name, caption):
                parts.append(html.image(results[f"{name}_svg"], caption))
            case Table():
                parts.append(html.exhibit(block))
            case _:
                parts.append(html.paragraph(block))
    return html.page(TITLE, "".join(parts) + _files(results))


def as_latex(blocks: Sequence[Block]) -> str:
    """A LaTeX document, which finds its figures in the folder figures/ on TeX's search path."""
    preamble = files("replication.documents").joinpath("templates/replication.tex")
    parts = [preamble.read_text("utf-8"), rf"\section*{{\LARGE {latex(TITLE)}}}"]
    for position, block in enumerate(blocks):
        match block:
            case Opening(paragraphs, table):
                parts += [*map(latex, paragraphs), as_float("overview", table, placement="H")]
            case Heading(text):
                parts.append(rf"\heading{{{latex(text)}}}")
            case Bullets(items):
                lines = "".join(f"\\item {latex(item)}\n" for item in items)
                parts.append(f"\\begin{{itemize}}\n{lines}\\end{{itemize}}")
            case Plot(name, caption):
                parts.append(rf"\plot{{{name}}}{{{latex(caption)}}}")
            case Table():
                parts.append(as_float(str(position), block, placement="H"))
            case _:
                parts.append(latex(block))
    return "\n\n".join([*parts, "\\end{document}\n"])
