"""Every number and every run-dependent sentence of the paper and the report, by name."""

import math

import pandas as pd

from endocf.diagnostics.report import verdict
from endocf.diagnostics.sensitivity import Sensitivity, in_words
from endocf.display.escape import latex
from endocf.display.table import number
from endocf.study import verdicts
from endocf.study.exhibits import confounders, outcomes, panels, scoreboard, stories, trust
from endocf.study.exhibits.application import sample_note
from endocf.study.exhibits.common import Results, count, percent, short, span
from endocf.study.exhibits.discrepancies import discrepancies
from endocf.study.exhibits.theory import largest_n
from endocf.study.files import one, pick


def fit_wording(results: Results) -> dict[str, str]:
    """What is said of any fitted data set."""
    term, note = results["facts"]["endogenous"][0], sample_note(results)
    concerns = set(pick(results["diagnostics"], status="concern")["check"])
    implication = (
        "So a causal reading rests on the law of the latent error, and on the story of how it "
        "enters the regressor. Both are assumed."
    )
    if concerns & {"Mean", "Spread", "Shape"}:
        implication = (
            "The first-stage error depends on the covariates, against an assumption of npCF. Its "
            "interval allows for sampling noise alone, and is no safe range for the causal effect."
        )
    elif concerns:
        implication = "The interval of npCF is therefore no safe range for the causal effect."
    return {
        "diagnosis": verdict(results["diagnostics"]),
        "implication": implication,
        "stages": _stages(results),
        "bounds": results["facts"]["bounds"],
        "other_story": _other_story(results),
        "sensitivity": in_words(Sensitivity(results["sensitivity"], term)),
        "caption.histograms": f"Each endogenous regressor and its first-stage residual. {note}",
        "caption.diagnostics": f"Diagnostics of npCF (our extension). {note}",
        "caption.sensitivity": (
            "npCF under other laws of the latent error, with 95% intervals (our extension). " + note
        ),
    }


def _other_story(results: Results) -> str:
    term = results["facts"]["endogenous"][0]
    found = pick(results["estimates"], term=term, ties="max").set_index("method")["estimate"]
    if not (added := [method for method in ("additive", "moments") if method in found]):
        return "No method for an added confounder applies to these data."
    listed = " and ".join(f"{number(found[method])} by the {method} method" for method in added)
    return (
        f"If the confounder is added to {term}, its coefficient is {listed}, against "
        f"{number(found['npcf'])} by npCF and {number(found['ols'])} by OLS."
    )


def _stage_rows(results: Results) -> pd.DataFrame:
    return pick(results["first_stages"], term=results["facts"]["endogenous"][0])


def _straddles(rows: pd.DataFrame) -> bool:
    return (rows["estimate"] > rows["ols_estimate"]).nunique() > 1


def _stages(results: Results) -> str:
    rows = _stage_rows(results)
    if len(rows) < 2:
        return "No other first stage applies to these data."
    listed = ", ".join(f"{number(r.estimate)} with the {r.first_stage}" for r in rows.itertuples())
    rejected = rows.loc[rows["specification_p"] < 0.05, "first_stage"]
    test = "rejects the model under none of them"
    if len(rejected) == len(rows):
        test = "rejects the model under each of them, so none is a safe estimate"
    elif len(rejected):
        test = f"rejects the model under the {' and the '.join(rejected)} one"
    direction = "All correct OLS in the same direction."
    if _straddles(rows):
        direction = "So even the direction of the correction depends on the first stage."
    return (
        f"The coefficient of {rows['term'].iloc[0]} is {listed} first stage; OLS gives "
        f"{number(rows['ols_estimate'].iloc[0])}. {direction} The specification test {test}."
    )


def _for_the_article(results: Results) -> str:
    """What the first stages mean for the published application."""
    rows = _stage_rows(results)
    if not _straddles(rows) and one(rows, first_stage="linear")["concerns"] == "none":
        return "Nothing here speaks against the linear first stage of the published application."
    if (pick(results["verdicts"], source="Table 3")["verdict"] != "not comparable").any():
        return (
            "The published estimate rests on the linear first stage, so it should not be read as "
            "the causal return to schooling."
        )
    return (
        "The published application ranks the residual of the same coarse regressor, from the same "
        "linear first stage, in another sample of the same survey. We could not run the checks on "
        "that sample. Until someone does, its estimate should not be read as the causal return to "
        "schooling, nor as evidence on the direction in which OLS errs."
    )


def _verdicts(results: Results) -> dict[str, str]:
    judged = results["verdicts"]
    simulated = judged.dropna(subset="dgp")
    rates = simulated["statistic"] == "size"
    out = {"headline": verdicts.headline(judged), "rule": verdicts.RULE}
    for name, entries in (("moments", simulated[~rates]), ("rates", simulated[rates])):
        out[f"{name}.total"] = count(len(entries))
        out[f"{name}.reproduced"] = count(len(pick(entries, verdict="reproduced")))
    share = (simulated["verdict"] == "reproduced").mean()
    out["replication.reading"] = (
        "The published simulations hold up."
        if share > 0.95
        else "Many published simulation results do not reproduce in this run."
    )
    table3 = pick(judged, source="Table 3")
    agreeing = len(pick(table3, verdict="reproduced"))
    out["comparability"] = (
        "This run did not use the authors' extract, so it neither confirms nor contradicts their "
        "empirical results."
        if (table3["verdict"] == "not comparable").all()
        else f"On the data supplied as the authors' extract, {agreeing} "
        f"of the {len(table3)} numbers in their Table 3 are reproduced."
    )
    return out


def _published(results: Results) -> dict[str, str]:
    table3, text = results["published_table3"], results["published_text"].set_index("name")["value"]
    entry = table3.set_index(["method", "term", "statistic"])["value"]
    t = entry["npcf", "rho[educ]", "statistic"]
    return {
        **{
            f"published.{m}": short(entry[m, "educ", "estimate"]) for m in ("ols", "npcf", "2scope")
        },
        "published.nobs": count(text["nobs"]),
        "published.npcf_in_text": short(text["npcf_gamma"]),
        "published.t_gamma": short(entry["ols", "educ", "statistic"]),
        "published.t_intercept": short(entry["ols", "Intercept", "statistic"]),
        "published.intercept_over_se": count(
            round(entry["ols", "Intercept", "estimate"] / entry["ols", "Intercept", "std_error"])
        ),
        "published.rho_t": short(t),
        "published.rho_p": f"{text['rho_p']:.6f}",
        "published.rho_p_of_t": f"{math.erfc(t / math.sqrt(2)):.6f}",
        "published.rho_ratio": short(
            entry["2scope", "rho[educ]", "estimate"] / entry["npcf", "rho[educ]", "estimate"]
        ),
    }


def _extensions(results: Results) -> dict[str, str]:
    weak = results["identification"]
    failing = weak[weak["coverage"] < 0.9]["strength_95"]
    many = one(
        results["clusters"], parameter="gamma", clusters=results["clusters"]["clusters"].max()
    )
    latent = largest_n(results["latent"])
    valid = pick(results["instruments"], error="gamma_3_2", instrument_in_y=0)
    return {
        "threshold": short(weak["threshold"].iloc[0]),
        "threshold.derived": f"{failing.max():.1f}" if len(failing) else "undefined, as none fails",
        "analytic.n": count(results["analytic"]["n"].max()),
        "analytic.size": span(largest_n(results["analytic"])["size"]),
        "clusters.count": count(many["clusters"]),
        "clusters.with": span([many["clustered_bootstrap"], many["clustered_analytic"]]),
        "clusters.without": span([many["plain_bootstrap"], many["plain_analytic"]]),
        "latent.default": span(latent["default_bias"].abs(), "{:.3f}".format),
        "latent.right": span(latent["right_bias"].abs(), "{:.3f}".format),
        "overid.size": span(valid["rejected"]),
        "normal.warned": percent(pick(weak, error="normal")["warned"].min()),
    }


def wording(results: Results) -> dict[str, str]:
    facts, config = results["facts"], results["config"]
    gamma = pick(results["estimates"], term="educ", ties="max").set_index("method")["estimate"]
    lemma = results["lemma_b"].dropna()
    gap = max((lemma["left"] - lemma["right"]).abs().max(), 1e-12)
    out = {
        **fit_wording(results),
        **_verdicts(results),
        **_published(results),
        **_extensions(results),
        **stories.wording(results),
        **confounders.wording(results),
        **trust.wording(results),
        **panels.wording(results),
        **outcomes.wording(results),
        **scoreboard.wording(results),
        "stages.meaning": _for_the_article(results),
        **{name: count(config[name]) for name in ("repetitions", "n_boot")},
        **{f"gamma.{method}": number(value) for method, value in gamma.items()},
        "seed": str(config["seed"]),
        "direction": "raises" if gamma["npcf"] > gamma["ols"] else "lowers",
        "sample.label": facts["label"],
        "sample.description": " ".join([facts["description"], *facts["notes"]]),
        "sample.nobs": count(facts["nobs"]),
        "lemma.decimals": str(math.floor(-math.log10(gap))),
        "normal_c3": f"{one(results['constants'], law='N(0,1)')['c3']:.6g}",
        "caption.figure1": "The two laws of the first-stage error in the simulations.",
        "caption.bend": (
            "What identifies the effect. The control function accounts for the dashed line, and "
            "leaves the shaded part of e to act as an instrument. A standard normal and an "
            "exponential law."
        ),
        "caption.first_stages": f"npCF under three first stages. {sample_note(results)}",
        "wages.abstract": (
            "On wage data even the direction of the correction depends on the first stage."
            if _straddles(_stage_rows(results))
            else "On wage data all first stages correct OLS in the same direction."
        ),
        "caption.figure2": f"Education and its first-stage residual. {sample_note(results)}",
        "caption.agreement": "Tables 1 and 2, published against replicated. Simulated data.",
    }
    for finding in discrepancies(results):
        out[f"claim.{finding.name}"] = finding.claim
        out[f"status.{finding.name}"] = finding.status
        out[f"evidence.{finding.name}"] = finding.evidence
    return out


def macros(results: Results) -> str:
    r"""LaTeX that defines \result{name}, which is an error for a name that does not exist."""
    lines = [
        r"\newcommand{\result}[1]{\ifcsname result:#1\endcsname\csname result:#1\endcsname",
        r"  \else\PackageError{endocf}{No result named \detokenize{#1}}{}\fi}",
    ]
    for name, text in wording(results).items():
        lines.append(rf"\expandafter\def\csname result:{name}\endcsname{{{latex(text)}}}")
    return "\n".join(lines) + "\n"
