"""Our checks of a fitted data set: other first stages, bounds, diagnostics and sensitivity."""

from dataclasses import replace
from functools import partial

import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from endocf.diagnostics.diagnose import findings_table, verdict
from endocf.diagnostics.diagnostic_plots import diagnostics_page
from endocf.display.figures import BLUE, GREY, label, legend, panels
from endocf.display.table import Table, number, p_value
from endocf.findings import PRINTED_AS
from endocf.sensitivity.latent import Sensitivity, in_words
from replication.files import one, pick
from replication.formatting import (
    METHOD_NAMES,
    Column,
    Results,
    from_frame,
    hundredths,
    regressor_name,
    sample_note,
)


def _printed_checks(stored: str) -> str:
    """The stored names of the failed checks, as the library prints them."""
    printed = {name.lower(): words.lower() for name, words in PRINTED_AS.items()}
    return ", ".join(printed.get(name, name) for name in stored.split(", "))


def _first_stages(results: Results) -> Table:
    columns: list[Column] = [
        ("", "Term", "term", partial(regressor_name, results)),
        ("", "First stage", "first_stage", str),
        ("", "Estimate", "estimate", number),
        ("", "Std. error", "std_error", number),
        ("", "OLS", "ols_estimate", number),
        ("", "Specification p", "specification_p", p_value),
        ("", "Concerns", "concerns", _printed_checks),
    ]
    rows = results["first_stages"].fillna({"term": ""})
    notes = [sample_note(results), "Standard errors are analytic, unless effects are absorbed."]
    title = "Extension: npCF under three first stages"
    return from_frame(title, rows, columns, notes, blocks=["term"], align="llrrrrw")


def _bounds(results: Results) -> Table:
    columns: list[Column] = [
        ("", "Term", "term", partial(regressor_name, results)),
        ("", "Method", "method", METHOD_NAMES.__getitem__),
        ("", "OLS", "uncorrected", number),
        ("", "Corrected", "estimate", number),
        ("95% bounds", "low", "conf_low", number),
        ("95% bounds", "high", "conf_high", number),
        ("", "Breakdown", "breakdown", hundredths),
        ("", "Curvature", "bend", number),
    ]
    note = (
        "The bounds assume that the correction removes between one third and three times the bias "
        "of OLS. That range was chosen for npCF. The breakdown is the share at which the interval "
        "first includes zero. The curvature is the coefficient of a square that would explain the "
        "correction."
    )
    title = "Extension: bounds that allow for a wrong model"
    return from_frame(title, results["bounds"], columns, [sample_note(results), note], align="ll")


def _diagnostics(results: Results) -> Table:
    table = findings_table(pd.DataFrame(results["diagnostics"]))
    return replace(table, title="Diagnostics of npCF", notes=[sample_note(results), *table.notes])


def _regressor(results: Results) -> str:
    """The printed name of the first endogenous regressor."""
    return regressor_name(results, results["facts"]["endogenous"][0])


def _diagnostics_figure(results: Results) -> Figure:
    return diagnostics_page(results["diagnostic_plots"], _regressor(results))


def _sensitivity_figure(results: Results) -> Figure:
    return Sensitivity(results["sensitivity"], _regressor(results)).plot()


def _first_stages_figure(results: Results) -> Figure:
    rows = pick(results["first_stages"], term=results["facts"]["endogenous"][0])
    figure, (ax,) = panels(1, 1, 1.7)
    ax.axvline(rows["ols_estimate"].iloc[0], color=GREY, linestyle="--", linewidth=1, label="OLS")
    half = stats.norm.ppf(0.975) * rows["std_error"]
    ax.errorbar(rows["estimate"], rows["first_stage"], xerr=half, fmt="o", color=BLUE, capsize=3)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    label(ax, x="return to a year of schooling, with 95% interval", y="first stage")
    legend(ax, loc="lower right")
    return figure


def fit_wording(results: Results) -> dict[str, str]:
    """The report's sentences for any fitted data set."""
    term = _regressor(results)
    note = sample_note(results)
    concerns = set(pick(results["diagnostics"], status="concern")["check"])
    implication = (
        "A causal interpretation therefore depends on the distribution of the confounder, and on "
        "how it enters the regressor. Both are assumptions."
    )
    if concerns & {"Mean", "Spread", "Shape"}:
        implication = (
            "The first-stage error depends on the covariates, which violates an assumption of "
            "npCF. Its interval allows only for sampling error, so it is not a reliable range for "
            "the causal effect."
        )
    elif concerns:
        implication = (
            "The interval of npCF is therefore not a reliable range for the causal effect."
        )
    return {
        "diagnosis": verdict(results["diagnostics"]),
        "implication": implication,
        "stages": _stages(results),
        "bounds": results["facts"]["bounds"],
        "other_story": _other_model(results),
        "sensitivity": in_words(Sensitivity(results["sensitivity"], term)),
        "caption.histograms": f"Each endogenous regressor and its first-stage residual. {note}",
        "caption.diagnostics": f"Diagnostics of npCF (our extension). {note}",
        "caption.sensitivity": (
            "npCF under other distributions of the latent error, with 95% intervals (our "
            "extension). " + note
        ),
    }


def _other_model(results: Results) -> str:
    term = results["facts"]["endogenous"][0]
    found = pick(results["estimates"], term=term, ties="max").set_index("method")["estimate"]
    added = [method for method in ("additive", "moments") if method in found]
    if not added:
        return "No method for the additive model applies to these data."
    listed = " and ".join(f"{number(found[method])} by the {method} method" for method in added)
    return (
        f"Under the additive model, the coefficient of {_regressor(results)} is {listed}, against "
        f"{number(found['npcf'])} by npCF and {number(found['ols'])} by OLS."
    )


def _stage_rows(results: Results) -> pd.DataFrame:
    return pick(results["first_stages"], term=results["facts"]["endogenous"][0])


def _directions_differ(rows: pd.DataFrame) -> bool:
    """Whether some first stages give an estimate above that of OLS, and others do not."""
    return (rows["estimate"] > rows["ols_estimate"]).nunique() > 1


def _stages(results: Results) -> str:
    rows = _stage_rows(results)
    if len(rows) < 2:
        return "No other first stage applies to these data."
    listed = ", ".join(
        f"{number(row.estimate)} with the {row.first_stage}" for row in rows.itertuples()
    )
    rejected = rows.loc[rows["specification_p"] < 0.05, "first_stage"]
    test = "rejects the model under none of them"
    if len(rejected) == len(rows):
        test = "rejects the model under each of them, so none of the estimates is reliable"
    elif len(rejected):
        test = f"rejects the model under the {' and the '.join(rejected)} one"
    direction = "All correct OLS in the same direction."
    if _directions_differ(rows):
        direction = "So even the direction of the correction depends on the first stage."
    return (
        f"The coefficient of {_regressor(results)} is {listed} first stage; OLS gives "
        f"{number(rows['ols_estimate'].iloc[0])}. {direction} The specification test {test}."
    )


def _for_the_article(results: Results) -> str:
    """What the first stages mean for the published application."""
    rows = _stage_rows(results)
    if not _directions_differ(rows) and one(rows, first_stage="linear")["concerns"] == "none":
        return "No check rejects the linear first stage of the published application."
    if (pick(results["verdicts"], source="Table 3")["verdict"] != "not comparable").any():
        return (
            "The published estimate relies on the linear first stage, so it should not be read as "
            "the causal return to schooling."
        )
    return (
        "These checks concern our samples, and are no verdict on the published estimate. The paper "
        "applies the same first stage to the same discrete regressor, however, so it would be "
        "worth running them on its extract."
    )


def tables(results: Results) -> dict[str, Table]:
    return {
        "first_stages": _first_stages(results),
        "bounds": _bounds(results),
        "diagnostics": _diagnostics(results),
    }


def wording(results: Results) -> dict[str, str]:
    """What the report and the article say about the wage sample."""
    if _directions_differ(_stage_rows(results)):
        abstract = (
            "On our wage sample even the direction of the correction depends on the first stage."
        )
    else:
        abstract = "On our wage sample all first stages correct OLS in the same direction."
    return fit_wording(results) | {
        "stages.meaning": _for_the_article(results),
        "caption.first_stages": f"npCF under three first stages. {sample_note(results)}",
        "wages.abstract": abstract,
    }


FIGURES = {
    "diagnostics": _diagnostics_figure,
    "sensitivity": _sensitivity_figure,
    "first_stages": _first_stages_figure,
}
