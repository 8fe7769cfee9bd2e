"""Tables 1 and 2: the paper's simulations, and our results in the paper's layout."""

from collections.abc import Iterable
from itertools import product

import pandas as pd
from scipy.special import stdtrit

from endocf.display.table import Table, fixed
from endocf.engine.estimate import PointEstimate, estimate_of
from endocf.engine.sample import Sample
from endocf.engine.scores import RankRule
from endocf.inference.covariance import Inference
from endocf.methods import METHODS
from endocf.simulation.statistics import accuracy, mean_with_se
from replication.formatting import METHOD_NAMES, SYMBOLS, Results, count, error_name
from replication.montecarlo import Settings
from replication.paper.designs import ESTIMATORS, Dgp, Repetition, paper_designs
from replication.paper.verdicts import printed_design
from replication.performance import CRITICAL, PARAMETERS, Record, long_rows, record, rejects


def as_in_the_paper(sample: Sample, method: str) -> PointEstimate:
    """Estimate with the paper's ranks: rank/n for GP, as in REndo, and otherwise rank/(n+1)."""
    rank_rule = RankRule(cdf="legacy") if method == "gp" else RankRule()
    return estimate_of(sample, METHODS[method], rank_rule)


def paper_trial(sample: Sample, methods: Iterable[str], n_boot: int, seed: int) -> Record:
    """OLS with classical standard errors and the corrections with bootstrapped ones."""
    out: Record = {}
    for method in methods:
        inference = Inference(METHODS[method].covariances[0], n_boot, seed)
        out |= record(method, as_in_the_paper(sample, method), inference)
    return out


def paper_rejects(design: Dgp, runs: pd.DataFrame, method: str, parameter: str) -> pd.Series:
    classical = METHODS[method].covariances[0] == "classical"
    critical = stdtrit(design.n - 3, 0.975) if classical else CRITICAL
    return rejects(runs, f"{method}.{parameter}", critical)


def paper_rows(design: Dgp, runs: pd.DataFrame, labels: Record) -> list[Record]:
    """The entries that Tables 1 and 2 have for a design."""
    rows = []
    for parameter in PARAMETERS:
        for method in ESTIMATORS:
            statistics = accuracy(runs[f"{method}.{parameter}.error"])
            statistics["size"] = mean_with_se(paper_rejects(design, runs, method, parameter))
            rows += long_rows({**labels, "estimator": method, "parameter": parameter}, statistics)
    return rows


def designs(settings: Settings) -> list[Dgp]:
    return paper_designs()


def trial(design: Dgp, data: Repetition, settings: Settings) -> Record:
    fits = paper_trial(data.sample(), ESTIMATORS, settings["n_boot"], data.seed)
    return fits | {"z_divisor": data.z_divisor}


def without_scaling(runs: pd.DataFrame) -> pd.DataFrame:
    """The same repetitions in the design as printed, where z is not divided by its std.

    No new fit is needed. Dividing z by s multiplies the error and the standard error of γ by s, and
    changes no rank and nothing about β.
    """
    gamma = runs.filter(like=".gamma.")
    return runs.assign(**gamma.div(runs["z_divisor"], axis=0))


def summarise(design: Dgp, runs: pd.DataFrame) -> list[Record]:
    labels = {"table": int(design.dgp[-1]), **design.labels}
    scaled = paper_rows(design, runs, labels)
    printed = paper_rows(design, without_scaling(runs), labels)
    return [
        row | {"value_as_printed": other["value"], "mc_se_as_printed": other["mc_se"]}
        for row, other in zip(scaled, printed, strict=True)
    ]


def _marked(entry: pd.Series) -> str:
    """Our value, with a star if it differs from the published one."""
    if entry["verdict"] == "differs":
        return "*" + fixed(entry["ours"])
    return fixed(entry["ours"])


def _table(entries: pd.DataFrame, dgp: str, symbol: str, title: str, note: str) -> Table:
    entries = entries[entries["dgp"] == dgp]
    columns = list(product(entries["error"].unique(), ("beta", "gamma"), ESTIMATORS))
    blocks = []
    for (dependence, rho), block in entries.groupby(["dependence", "rho"]):
        found = block.set_index(["statistic", "error", "parameter", "estimator"])
        labels = [f"{symbol}={dependence:g}", f"ρ={rho:g}", "", ""]
        rows = []
        for label, statistic in zip(labels, ("bias", "std", "rmse", "size"), strict=True):
            cells = [_marked(found.loc[statistic, *column]) for column in columns]
            rows.append([label, statistic, *cells])
        blocks.append(rows)
    header = [
        ["", "", *(error_name(error) for error, _, _ in columns)],
        ["", "", *(SYMBOLS[parameter] for _, parameter, _ in columns)],
        ["", "", *(METHOD_NAMES[method].removesuffix("OPE") for _, _, method in columns)],
    ]
    return Table(title, header, blocks, [note], "ll")


def tables(results: Results) -> dict[str, Table]:
    run = results["simulations_run"]
    note = (
        f"Simulated data: n = 250, {count(run['repetitions'])} repetitions. Size is the "
        "rejection rate of a 5% test of the true value, with classical standard errors for OLS and "
        f"{count(run['n_boot'])} bootstrap draws otherwise. 2sC is 2sCOPE. A star marks an "
        "entry that differs from the published one."
    )
    judged = results["verdicts"]
    first = "The paper's Table 1 (DGP1), replicated with"
    printed = printed_design(judged)
    return {
        "table1": _table(judged, "dgp1", "δ", f"{first} z divided by its standard deviation", note),
        "table1_as_printed": _table(printed, "dgp1", "δ", f"{first} the design as printed", note),
        "table2": _table(judged, "dgp2", "α", "The paper's Table 2 (DGP2), replicated", note),
    }
