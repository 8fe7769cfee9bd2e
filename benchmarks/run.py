"""Time endocf beside copulaendog, and by itself. docs/speed.md has the main results."""

import argparse
import re
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cases
import numpy as np
import other_checkout
import pandas as pd
from processes import first_fit, reading
from scipy.special import ndtri
from scipy.stats import rankdata
from simulations import simulate
from threadpoolctl import threadpool_limits
from timing import HEADLINES, alternate, headline, peak_bytes, python, table

import endocf
from endocf.choices import FAMILIES
from endocf.diagnostics.checks import model_warnings
from endocf.diagnostics.confounder_check import confounder_warnings
from endocf.diagnostics.specification_check import misspecified
from endocf.display.summaries import other_model_notes
from endocf.inference.confounder_tests import Comparison
from endocf.inference.fitted import FittedModel
from endocf.inference.specification import Specification

PEER_METHODS = {"npcf": "bmw", "2scope": "2scope", "gp": "pg", "ima": "ima", "jams": "jams"}
WITH_ALL_METHODS = ("March 1988 CPS", "100,000 rows, 8 continuous regressors")


def peer_fit(case: cases.Case, method: str, draws: int) -> object:
    import copulaendog

    formula = f"{case.outcome} ~ {case.endogenous} | {case.exogenous}"
    options = {"cdf": "rank.n1", "nboots": draws, "seed": 1, "verbose": False}
    return copulaendog.copreg(formula, case.data, PEER_METHODS[method], **options)


def peer_cases() -> list[cases.Case]:
    return [
        cases.cps(),
        cases.cps(144_750),
        cases.continuous(100_000, 8),
        cases.continuous(250, 2, draws=1999),
        cases.continuous(20_000, 2, draws=49, dummies=100),
    ]


def peer(rounds: int) -> str:
    rows = []
    for case in peer_cases():
        for method in PEER_METHODS:
            if method in ("ima", "jams") and case.name not in WITH_ALL_METHODS:
                continue
            if method == "jams":  # the peer forms groups only from columns of a categorical type
                dummies = case.data.columns[case.data.nunique() == 2]
                case = replace(case, data=case.data.astype(dict.fromkeys(dummies, "category")))
            with threadpool_limits(1):
                ours, theirs = case.fit(method), peer_fit(case, method, 10)  # the warm-up
                gap = abs(theirs.params[case.endogenous] - ours.params[case.endogenous])
                if gap > 0.1 * ours.bse[case.endogenous]:
                    raise RuntimeError(f"The two disagree on {case.name}, {method}.")
                calls = [partial(case.fit, method), partial(peer_fit, case, method, case.draws)]
                fast, slow = alternate(calls, rounds if method == "npcf" else 1)
            timings = [f"{fast:.3f} s", f"{slow:.1f} s", f"{slow / fast:.0f}"]
            rows.append([case.name, f"{case.draws:,}", method, *timings])
            if method == "npcf":
                headline(f"npCF, {case.draws:,} draws: {case.name}", fast, "copulaendog 0.1", slow)
    header = ["Case", "Draws", "Method", "endocf", "copulaendog", "Times faster"]
    return table("Beside copulaendog, one thread each", header, rows)


def threads(rounds: int) -> str:
    rows = []
    for case in [cases.cps(144_750), cases.cps(1_447_500), cases.continuous(100_000, 8)]:
        case.fit(draws=2)
        for draws in (199, 999):
            calls = [partial(case.fit, threads=n, draws=draws) for n in (1, 2)]
            one, two, fixed = alternate([*calls, partial(case.fit, draws=2)], rounds)
            times = [f"{seconds:.3f} s" for seconds in (fixed, one, two)]
            rows.append([case.name, str(draws), *times, f"{one / two:.2f}"])
    header = ["Case", "Draws", "Before the draws", "One thread", "Two threads", "Ratio"]
    return table("Two threads against one", header, rows)


def checks(rounds: int) -> str:
    rows = []
    for case in peer_cases():
        calls = [partial(case.fit, threads=2, draws=999, checks=on) for on in (False, True)]
        case.fit(draws=2)
        off, on = alternate(calls, rounds)
        fitted = case.fit(draws=2, checks=False)._fitted
        with threadpool_limits(1):
            (alone,) = alternate([partial(model_warnings, fitted)], rounds, seconds=2)
        times = [f"{seconds:.4f} s" for seconds in (off, on, alone)]
        rows.append([case.name, *times, f"{alone / off:.0%}"])
    header = ["Case", "Without checks", "With", "The checks alone", "Share"]
    return table("The checks in a default fit: 999 draws, two threads", header, rows)


def confounder_models(rounds: int) -> str:
    """The methods for the additive model beside npCF, and the cost of comparing the models."""

    def with_and_without(fitted: FittedModel) -> list[float]:
        def both_models() -> object:
            warned = confounder_warnings(comparison := Comparison(fitted.estimate), False)
            return (
                misspecified(comparison.specification),
                warned,
                other_model_notes(replace(fitted)),
            )

        calls = [both_models, lambda: misspecified(Specification(fitted.estimate))]
        with threadpool_limits(1):
            return alternate(calls, rounds, seconds=2)

    rows = []
    for case in [*peer_cases(), replace(cases.panel(2_000, 5), options={"absorb": "unit"})]:
        methods = "npcf", "additive", "moments"
        for method in methods:
            case.fit(method, draws=2)
        npcf, *others = alternate([partial(case.fit, method) for method in methods], rounds)
        (default,) = alternate([partial(case.fit, threads=2, draws=999)], 1, seconds=2)
        both, one = with_and_without(case.fit(draws=2, checks=False)._fitted)
        ratios = [f"{seconds / npcf:.2f}" for seconds in others]
        added = f"{both - one:.4f} s", f"{(both - one) / (default - both + one):.0%}"
        rows.append([case.name, f"{case.draws:,}", f"{npcf:.3f} s", *ratios, *added])
    header = ["Case", "Draws", "npCF", "Additive over it", "Moments over it"]
    header += ["Comparing the models", "Added to a default fit"]
    return table("The additive model, one thread", header, rows)


def bounds(rounds: int) -> str:
    """What `bounds()` costs with analytic errors, in fits."""
    rows = []
    for case in peer_cases():
        fit = partial(case.fit, cov="analytic")
        result = fit()
        hidden = case.exogenous.split(" + ")[0]
        calls = [fit, result.bounds, partial(result.bounds, benchmark=hidden)]
        with threadpool_limits(1):
            once, alone, more = alternate(calls, rounds, seconds=2)
        rows.append(
            [case.name, f"{once:.3f} s", f"{alone / once:.2f}", f"{(more - alone) / once:.2f}"]
        )
    header = ["Case", "A fit", "`bounds()` over it", "A benchmark over it"]
    return table("Bounds with analytic standard errors, one thread", header, rows)


def omitted(rounds: int) -> str:
    """What `omitted_variable()` costs, with its tables and its verdict, in fits of OLS."""

    def analyse(result: Any, benchmark: str | None) -> object:
        found = result.omitted_variable(benchmark=benchmark, strength=0.1 if benchmark else 1)
        return found.verdict, found.table, found.benchmarks

    rows = []
    for case in peer_cases():
        fit, covariate = partial(case.fit, "ols"), case.exogenous.split(" + ")[0]
        results = fit(), case.fit(cov="analytic")
        calls = [partial(analyse, each, name) for each in results for name in (None, covariate)]
        once, *others = alternate([fit, *calls], rounds, seconds=2)
        rows.append([case.name, f"{once:.4f} s", *(f"{s / once:.2f}" for s in others)])
    header = ["Case", "An OLS fit", "From OLS", "With a benchmark", "From npCF", "With a benchmark"]
    return table("The omitted-variable analysis, in OLS fits", header, rows)


def stages(rounds: int) -> str:
    case, names = cases.cps(), ("linear", "flexible", "discrete")
    calls = [partial(case.fit, first_stage=name) for name in names]
    with threadpool_limits(1):
        found = alternate([*calls, partial(peer_fit, case, "npcf", case.draws)], rounds)
    labels = [*(f"endocf, {name}" for name in names), "copulaendog, linear"]
    pairs = zip(labels, found, strict=True)
    rows = [[label, f"{seconds:.3f} s", f"{seconds / found[0]:.1f}"] for label, seconds in pairs]
    header = ["Fit", "199 draws", "Ratio"]
    return table("First stages on the March 1988 CPS, one thread", header, rows)


def _statsmodels_draws(case: cases.Case, family: str) -> None:
    """Both steps by hand, on arrays, with each draw started from the sample's estimate."""
    import statsmodels.api as sm

    model, rng = getattr(sm, family.capitalize()), np.random.default_rng(1)
    y, z = case.data[["y", "z"]].to_numpy().T
    x, start = sm.add_constant(case.data.filter(like="x").to_numpy()), None
    for draw in range(1 + case.draws):
        rows = rng.integers(len(y), size=len(y)) if draw else slice(None)
        residual = sm.OLS(z[rows], x[rows]).fit().resid
        control = ndtri(rankdata(residual, "max") / (len(y) + 1))
        found = model(y[rows], np.column_stack([x[rows], z[rows], control])).fit(start, disp=0)
        start = start if draw else found.params


def families(rounds: int) -> str:
    rows = []
    for family in FAMILIES[1:]:
        case = cases.outcome(30_000, family)
        case.fit(draws=2, family=family)
        calls = [partial(case.fit, family=family), partial(_statsmodels_draws, case, family)]
        with threadpool_limits(1):
            ours, theirs = alternate(calls, rounds)
        rows.append([family, f"{ours:.2f} s", f"{theirs:.1f} s", f"{theirs / ours:.0f}"])
        if family == "probit":
            headline(f"Probit npCF, 199 draws: {case.name}", ours, "statsmodels", theirs)
    header = ["Family", "endocf", "A loop over statsmodels", "Times faster"]
    return table(f"199 draws on {case.name}, one thread each", header, rows)


def quadratic(rounds: int) -> str:
    rows = []
    for case in [cases.cps(), cases.continuous(5_000, 3), cases.continuous(20_000, 3)]:
        case.fit("2scope-np", draws=2)
        (seconds,) = alternate([partial(case.fit, "2scope-np")], 1)
        rows.append([case.name, f"{seconds:.1f} s"])
    return table("2sCOPE-np, one thread", ["Case", "199 draws"], rows)


def _peak_megabytes(case: str, draws: int, then: str = "", **options: object) -> str:
    # VmHWM starts afresh in a new program, where getrusage remembers the parent's peak.
    call = f"cases.{case}.fit(draws={draws}, **{options}){then}"
    code = f"import cases; {call}; print(open('/proc/self/status').read())"
    kilobytes = python("-c", code).split("VmHWM:")[1].split()[0]
    return f"{int(kilobytes) / 1000:,.0f} MB"


def scale(rounds: int) -> str:
    rows = []
    for maker, size, more in (("cps", 144_750, ()), ("continuous", 100_000, (8,))):
        arguments = [(size, *more), (10 * size, *more)]
        pair = [getattr(cases, maker)(*given) for given in arguments]
        pair[0].fit(draws=2)
        seconds = alternate([case.fit for case in pair], rounds)
        for case, given, taken in zip(pair, arguments, seconds, strict=True):
            peaks = [_peak_megabytes(f"{maker}(*{given})", draws) for draws in (20, 199)]
            rows.append([case.name, f"{taken:.2f} s", f"{taken / seconds[0]:.1f}", *peaks])
    header = ["Case", "199 draws", "Ratio", "Peak memory, 20 draws", "199 draws"]
    return table("Ten times the rows", header, rows)


def panels(rounds: int) -> str:
    import pyfixest

    large, short = cases.panel(20_000, 50), cases.panel(2_000, 5)
    options: dict[str, Any] = {"absorb": ["unit", "period"], "time": "period"}
    peer = partial(pyfixest.feols, "y ~ z + x | unit + period", large.data, {"CRV1": "unit"})
    calls = {
        f"pyfixest OLS, {large.name}": peer,
        "endocf OLS": partial(large.fit, "ols", **options),
        "endocf npCF, estimate and checks": partial(large.fit, draws=0, **options),
    }
    if abs(peer().coef()["z"] - large.fit("ols", **options).params["z"]) > 1e-6:
        raise RuntimeError("The two disagree on the panel.")
    short.fit(draws=2, **options)
    seconds = alternate([*calls.values()], rounds)
    headline(
        f"OLS with two absorbed effects: {large.name}", seconds[1], "pyfixest 0.60", seconds[0]
    )
    rows = [
        [name, f"{s:.2f} s", f"{s / seconds[0]:.1f}"]
        for name, s in zip(calls, seconds, strict=True)
    ]
    rows.append(["Its peak memory", _peak_megabytes("panel(20_000, 50)", 0, **options), ""])
    for count in (1, 2):
        (taken,) = alternate([partial(short.fit, threads=count, **options)], 1)
        rows.append([f"npCF, 199 draws, {short.name}, {count} thread(s)", f"{taken:.1f} s", ""])
    return table("Panels with unit and period effects", ["Fit", "Time", "Ratio"], rows)


def scanner(rounds: int) -> str:
    case = replace(cases.panel(83, 120), draws=999)

    def dummies(terms: str) -> cases.Case:
        return replace(case, exogenous=f"x + {terms}")

    panel: dict[str, Any] = {"absorb": "unit", "time": "period"}
    calls = {
        "Pooled": case.fit,
        "Stores absorbed": partial(case.fit, absorb="unit"),
        "Stores and weeks absorbed": partial(case.fit, absorb=["unit", "period"], time="period"),
        "Stores absorbed, two-way clusters": partial(case.fit, cluster=["unit", "period"], **panel),
        "Stores absorbed, Driscoll-Kraay": partial(case.fit, cov="hac", **panel),
        "Stores absorbed, 2sCOPE": partial(case.fit, "2scope", **panel),
        "Dummies for stores": dummies("C(unit)").fit,
        "Dummies for stores and weeks": dummies("C(unit) + C(period)").fit,
    }
    seconds = alternate([*calls.values()], rounds)
    rows = [[n, f"{s:.2f} s", f"{s / seconds[0]:.1f}"] for n, s in zip(calls, seconds, strict=True)]
    taken = dict(zip(calls, seconds, strict=True))
    for name in ("Stores absorbed", "Stores absorbed, two-way clusters", "Stores absorbed, 2sCOPE"):
        task = f"83 stores, 120 weeks: {name[0].lower()}{name[1:]}"
        headline(task, taken[name], "Pooled npCF, 999 draws", seconds[0])
    title = "A scanner panel of 83 stores and 120 weeks: 999 draws, one thread"
    return f"{table(title, ['Fit', 'Time', 'Ratio'], rows)}\n{_more_stores(rounds, panel)}"


def appendix(rounds: int) -> str:
    """The whole report on a scanner panel, beside the default fit with absorbed stores."""
    case = replace(cases.panel(83, 120), draws=999)
    options: dict[str, Any] = {"absorb": "unit", "time": "period", "cov": "hac"}
    with TemporaryDirectory() as folder:
        path = f"{folder}/appendix.docx"
        case.fit(**options).report(path, repetitions=2)
        calls = [lambda: case.fit(**options).report(path), partial(case.fit, absorb="unit")]
        report, fit = alternate(calls, 1)
        memory = _peak_megabytes("panel(83, 120)", 999, f".report({path!r})", **options)
    task = "83 stores, 120 weeks: the appendix for Word, with Driscoll-Kraay"
    headline(task, report, "The default fit with stores absorbed", fit)
    row = [f"{report:.1f} s", f"{fit:.2f} s", f"{report / fit:.1f}", memory]
    header = ["The appendix", "The default absorbed fit", "Ratio", "Peak memory"]
    return table("The appendix for a scanner panel, one thread", header, [row])


def _more_stores(rounds: int, panel: dict[str, Any]) -> str:
    rows = []
    for name, options in (
        ("npCF, two-way", {"cluster": ["unit", "period"]}),
        ("2sCOPE", {"method": "2scope"}),
    ):
        pair = [partial(cases.panel(stores, 120).fit, **panel, **options) for stores in (83, 830)]
        few, many = alternate(pair, rounds)
        rows.append([name, f"{many / few:.1f}", f"{peak_bytes(pair[1]) / peak_bytes(pair[0]):.1f}"])
    return table("Ten times the stores", ["Fit", "Ratio of times", "Ratio of peak memory"], rows)


def time_series(rounds: int) -> str:
    rows = []
    for periods in (400, 2_000, 100_000):
        case = cases.continuous(periods, 2, draws=999)
        case.data["t"] = np.arange(periods)
        calls = [case.fit, *(partial(case.fit, time="t", cov=cov) for cov in ("block", "hac"))]
        plain, *others = alternate(calls, rounds, seconds=3)
        rows.append([f"{periods:,}", f"{plain:.3f} s", *(f"{s / plain:.2f}" for s in others)])
        if periods == 2_000:
            headline("Block bootstrap: 2,000 periods", others[0], "The ordinary bootstrap", plain)
    header = ["Periods", "Ordinary bootstrap", "Block bootstrap over it", "Newey-West over it"]
    return table("A time series: npCF, 999 draws, one thread", header, rows)


def count_panels(rounds: int) -> str:
    import pyfixest

    rows, options = [], {"absorb": ["unit", "period"], "family": "poisson"}
    for case in (cases.panel(20_000, 50), cases.panel(2_000, 5)):
        case.data["y"] = np.random.default_rng(1).poisson(np.exp(0.2 * case.data["y"]))
        peer = partial(pyfixest.fepois, "y ~ z + x | unit + period", case.data, {"CRV1": "unit"})
        ours = partial(case.fit, "ols", **options)
        if abs(peer().coef()["z"] - ours().params["z"]) > 1e-6:
            raise RuntimeError("The two disagree on the count panel.")
        own, theirs = alternate([ours, peer], rounds)
        rows.append([case.name, f"{own:.3f} s", f"{theirs:.3f} s", f"{own / theirs:.1f}"])
    header = ["Case", "endocf", "pyfixest's fepois", "Ratio"]
    return table("Poisson with unit and period effects", header, rows)


def jobs(rounds: int) -> str:
    """From the logs of the last run of the workflow. Snakemake's own process is not counted."""
    logs = (Path(__file__).parents[1] / "results/logs").rglob("*.log")
    text = "".join(log.read_text() for log in logs if "precise" not in str(log))
    found = re.findall(r"([\d.]+) to start, ([\d.]+) to work", text)
    if not found:
        return "Run `make` first to see the share of starting jobs."
    start, work = (sum(map(float, column)) for column in zip(*found, strict=True))
    row = [str(len(found)), f"{start:.0f} s", f"{work:.0f} s", f"{start / (start + work):.0%}"]
    return table("Processor time of the workflow", ["Jobs", "Starting", "Working", "Share"], [row])


def checklist(rounds: int) -> str:
    """What `checklist()` costs with a price slope for each of 100 groups, in fits."""
    rng, group = np.random.default_rng(0), np.arange(10_000) // 100
    x, e = rng.normal(size=len(group)), rng.exponential(size=len(group))
    data = pd.DataFrame({"id": group, "x": x, "p": x + e, "y": x + e + rng.normal(size=len(group))})
    fit = partial(endocf.fit, "y ~ C(id) + C(id):p + x", data, "p", cov="analytic")
    once, both = alternate([fit, lambda: fit().checklist().table], rounds, seconds=2)
    row = [f"{once:.2f} s", f"{both - once:.2f} s", f"{both / once - 1:.2f}"]
    return table("The checklist with 100 group slopes", ["A fit", "The checklist", "Ratio"], [row])


def save() -> None:
    """Keep the headlines, which docs/tools/refresh.py puts into docs/speed.md."""
    frame = pd.DataFrame(HEADLINES, columns=["task", "time", "other", "other_time", "ratio"])
    frame.to_csv(Path(__file__).parents[1] / "docs/measured/speed.csv", index=False)


if __name__ == "__main__":
    everything = [
        first_fit,
        reading,
        peer,
        checks,
        confounder_models,
        bounds,
        stages,
        panels,
        count_panels,
    ]
    everything += [
        omitted,
        checklist,
        simulate,
        scanner,
        appendix,
        time_series,
        families,
        threads,
        scale,
        quadratic,
        jobs,
    ]
    parts = {part.__name__: part for part in everything}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--save", action="store_true", help="keep the main results for the manual")
    parser.add_argument("--against", type=Path, help="only compare with this other checkout")
    args = parser.parse_args()
    if args.save and (args.against or args.only is not parts):
        parser.error("--save needs a whole run, without --only or --against.")
    warnings.simplefilter("ignore")
    if args.against:
        print(other_checkout.compare(args.against, args.rounds))
    for name in [] if args.against else args.only:
        print(parts[name](args.rounds), flush=True)
    if args.save:
        save()
