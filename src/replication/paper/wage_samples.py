"""The tables, the figure and the sentences that set the paper's wage regression beside ours."""

from typing import TYPE_CHECKING

import pandas as pd

from endocf.choices import Ties
from endocf.display.table import Table, fixed, number
from replication.files import one, pick
from replication.formatting import (
    METHOD_NAMES,
    TABLE_3_METHODS,
    Results,
    count,
    hundredths,
    in_words,
    listed,
    span,
)
from replication.paper.ties import TIE_RULES, columns_under
from replication.paper.wage_findings import FINDINGS, RULE, published_fits
from replication.paper.wage_fits import FITS
from replication.samples import SOURCES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OTHER_STAGES = "flexible", "discrete"
#: The findings that the figure shows: those on npCF in its first row, and on 2sCOPE in its second.
_PLOTTED = (
    "npcf_lowers_return",
    "npcf_rho_size",
    "correlation",
    "2scope_over_npcf",
    "2scope_rho_size",
    "std_error_ratio",
)
_NO_REPRODUCTION = "A finding that holds here does not count as a reproduced number."


def sample_names(results: Results) -> list[str]:
    return list(results["wage_fits"]["sample"].unique())


def _samples_note(results: Results) -> str:
    """Name each sample, and say which fits are stored and which files could not be used."""
    sentences = []
    for name, fits in results["wage_fits"].groupby("sample", sort=False):
        source = SOURCES[name]
        first = fits.iloc[0]
        sentences.append(f"{source.label}: {count(first['nobs'])} observations.")
        if first["kept"]:
            sentences.append("Its estimates are stored from an earlier run.")
    for name, record in results["wage_samples"].items():
        if "problem" in record:
            sentences.append(
                f"The files supplied for the sample “{SOURCES[name].name}” could not be used; the "
                "run printed the reason."
            )
    return " ".join([*sentences, "No fit has weights."])


def _returns_table(results: Results) -> Table:
    published = published_fits(results)["estimate"].reindex([*FITS])
    blocks = [[["The paper", "", *map(fixed, published)]]]
    for name, fits in results["wage_fits"].groupby("sample", sort=False):
        block = []
        for ties in TIE_RULES:
            label = SOURCES[name].name if ties == "max" else ""
            found = columns_under(fits, ties)
            ranks = TIE_RULES[ties].removesuffix(" ranks")
            block.append([label, ranks, *map(number, found["estimate"])])
            block.append(["", "", *(f"({number(error)})" for error in found["std_error"])])
        blocks.append(block)
    header = [
        ["", "", *["As in the paper's Table 3"] * 3, *["npCF, other first stages"] * 2],
        ["Sample", "Ranks", *map(METHOD_NAMES.__getitem__, TABLE_3_METHODS), *_OTHER_STAGES],
    ]
    notes = [
        _samples_note(results),
        "Standard errors are in parentheses. The flexible first stage lets the mean and the spread "
        "of schooling depend smoothly on the covariates, and the discrete one treats each number "
        "of years as an interval. Both are our extensions.",
    ]
    return Table("The return to schooling in each wage sample", header, blocks, notes, "ll")


def _findings_table(results: Results) -> Table:
    names = sample_names(results)
    blocks: dict[bool, list[list[str]]] = {}
    for finding in FINDINGS:
        found = pick(results["wage_findings"], finding=finding.name)
        published = fixed(found["published"].iloc[0], min(finding.decimals, 3))
        row = [finding.quantity, finding.criterion.words.replace("a factor of ", "×"), published]
        for entry in found.itertuples():
            mark = "" if entry.holds else "*"
            row.append(mark + fixed(entry.ours, finding.decimals))
        blocks.setdefault("2sCOPE" in finding.quantity, []).append(row)
    header = [
        ["", "", "", *(SOURCES[name].name for name in names for _ in TIE_RULES)],
        ["Quantity", "Holds if", "Paper", *["highest", "average"] * len(names)],
    ]
    notes = [
        "A star marks a finding that does not hold. The columns give tied values their highest or "
        "their average rank, and ×2 means a factor of 2. z is schooling, and β stands for the "
        "coefficients of the covariates, whose change is from OLS to npCF.",
        _NO_REPRODUCTION,
        _samples_note(results),
    ]
    title = "The findings of the paper's wage regression in each sample"
    return Table(title, header, list(blocks.values()), notes, "ll")


def tables(results: Results) -> dict[str, Table]:
    return {"wage_findings": _findings_table(results), "wage_samples": _returns_table(results)}


def findings_figure(results: Results) -> "Figure":
    from endocf.display.figures import BLUE, GREY, ORANGE, label, panels

    names = sample_names(results)
    figure, axes = panels(2, 3, 2.3 + 0.3 * len(names), sharey=True)
    by_name = {finding.name: finding for finding in FINDINGS}
    markers: dict[Ties, tuple[str, str, float]] = {
        "max": ("o", ORANGE, -0.12),
        "average": ("s", BLUE, 0.12),
    }
    for ax, name in zip(axes, _PLOTTED, strict=True):
        finding = by_name[name]
        found = pick(results["wage_findings"], finding=name)
        published = found["published"].iloc[0]
        ax.axvline(published, color="black", linewidth=1, label="the paper")
        for ties, (marker, color, shift) in markers.items():
            ours = pick(found, ties=ties)["ours"]
            heights = [position + shift for position in range(len(names))]
            ax.plot(ours, heights, marker, color=color, ms=5, label=TIE_RULES[ties])
        low, high = finding.criterion.limits(published)
        finite_limits = [limit for limit in (low, high) if abs(limit) < float("inf")]
        shown = [published, *found["ours"], *finite_limits]
        margin = 0.12 * (max(shown) - min(shown))
        left, right = min(shown) - margin, max(shown) + margin
        shade = {"color": GREY, "alpha": 0.2, "lw": 0, "label": "the finding holds"}
        ax.axvspan(max(low, left), min(high, right), **shade)
        ax.set(xlim=(left, right), ylim=(len(names) - 0.5, -0.5))
        ax.set_yticks(range(len(names)), [SOURCES[sample].name for sample in names])
        ax.locator_params(axis="x", nbins=4)
        label(ax, x=finding.quantity.removesuffix(", size"))
        ax.xaxis.label.set_fontsize(8)
    handles = axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=4, frameon=False, fontsize=8)
    return figure


def holding(results: Results, sample: str, ties: Ties) -> int:
    """The number of findings that hold in a sample."""
    return int(pick(results["wage_findings"], sample=sample, ties=ties)["holds"].sum())


def holding_in_words(results: Results) -> str:
    parts = [
        f"{holding(results, name, 'average')} in the {SOURCES[name].name} sample"
        for name in sample_names(results)
    ]
    highest = [str(holding(results, name, "max")) for name in sample_names(results)]
    return (
        f"We check {len(FINDINGS)} findings of the paper's wage regression on each real sample. "
        f"The number that hold with average ranks is {listed(parts)}. With the paper's highest "
        f"ranks, the numbers are {listed(highest)}."
    )


def samples_with_a_lower_return(results: Results) -> list[str]:
    """The samples in which npCF, as the paper defines it, is below OLS."""
    rows = pick(results["wage_findings"], finding="npcf_lowers_return", ties="max", holds=True)
    return list(rows["sample"])


def directions(results: Results) -> str:
    """Compare the correction in each sample with the published one."""

    def moves(values: pd.Series, what: str, decimals: int) -> str:
        verb = "raises" if values["npcf"] > values["ols"] else "lowers"
        before, after = fixed(values["ols"], decimals), fixed(values["npcf"], decimals)
        return f"{verb} {what} from {before} to {after}"

    published = published_fits(results)["estimate"]
    sentences = [f"In the paper, npCF {moves(published, 'the OLS return to schooling', 3)}."]
    for name, fits in results["wage_fits"].groupby("sample", sort=False):
        ours = moves(fits.set_index("fit")["estimate"], "the return", 4)
        sentences.append(f"In the {SOURCES[name].name} sample, it {ours}.")
    return " ".join(sentences)


def _by_rule(results: Results, finding: str) -> tuple[float, pd.DataFrame]:
    """The published value, and ours with a row for each sample and a column for each tie rule."""
    rows = pick(results["wage_findings"], finding=finding)
    return rows["published"].iloc[0], rows.pivot(index="sample", columns="ties", values="ours")


def resembles_average_ranks(results: Results) -> bool:
    """Whether average ranks bring the ratio of the standard errors closer, in every sample."""
    published, ours = _by_rule(results, "std_error_ratio")
    distance = (ours - published).abs()
    return bool((distance["average"] < distance["max"]).all())


def evidence_on_ties(results: Results) -> str:
    """What the samples say about the rule behind the published column of 2sCOPE."""
    published_errors, errors = _by_rule(results, "std_error_ratio")
    published_estimates, estimates = _by_rule(results, "2scope_over_npcf")
    conclusion = "So our samples do not agree on which rule the published column resembles."
    if resembles_average_ranks(results):
        conclusion = "So the published column was probably computed with average ranks."
    return (
        "Many workers have the same years of schooling. The paper gives tied values their highest "
        "rank, whereas R's default is their average rank. The rule hardly affects npCF, which "
        "ranks residuals, but it matters for 2sCOPE, which ranks schooling itself. The best "
        "evidence is the standard error of γ under 2sCOPE divided by that under npCF, because it "
        f"depends mainly on the regressors. The paper's ratio is {hundredths(published_errors)}. "
        f"Ours is {span(errors['average'], hundredths)} with average ranks, and "
        f"{span(errors['max'], hundredths)} with highest ranks. {conclusion} This is evidence, and "
        "not proof: the samples differ, and we tried average ranks after seeing the table. The "
        f"ratio of the two estimates is less clear. It is {hundredths(published_estimates)} in the "
        f"paper, {span(estimates['average'], hundredths)} with average ranks, and "
        f"{span(estimates['max'], hundredths)} with highest ranks."
    )


def specification_tests(results: Results) -> str:
    fits = results["wage_fits"]
    linear = pick(fits, fit="npcf")
    others = fits[fits["fit"].isin(_OTHER_STAGES)]
    return (
        f"Our specification test rejects the paper's model in {_how_many(linear['rejected'])} "
        f"samples. With our other first stages, it rejects {_how_many(others['rejected'])} fits."
    )


def _how_many(events: pd.Series) -> str:
    if events.all() and len(events) == 2:
        return "both"
    if events.all():
        return f"all {in_words(len(events))}"
    return f"{in_words(events.sum())} of the {in_words(len(events))}"


def wording(results: Results) -> dict[str, str]:
    published_nobs = one(results["published_text"], name="nobs")["value"]
    return {
        "published.nobs": count(published_nobs),
        "wages.directions": directions(results),
        "wages.holding": holding_in_words(results),
        "wages.rule": RULE,
        "wages.ties": evidence_on_ties(results),
        "wages.specification": specification_tests(results),
        "caption.wage_findings": (
            "Six findings of the paper's wage regression in each sample, under both tie rules. z "
            f"is schooling. {_NO_REPRODUCTION} {_samples_note(results)}"
        ),
    }


FIGURES = {"wage_findings": findings_figure}
