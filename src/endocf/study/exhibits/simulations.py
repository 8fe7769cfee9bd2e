"""Tables 1 and 2, in the paper's shape."""

from itertools import product

import pandas as pd

from endocf.display.table import Table, fixed
from endocf.study.designs import ESTIMATORS
from endocf.study.exhibits.common import METHOD_NAMES, SYMBOLS, Results, count, law


def _table(entries: pd.DataFrame, dgp: str, symbol: str, note: str) -> Table:
    entries = entries[entries["dgp"] == dgp]
    columns = list(product(entries["error"].unique(), ("beta", "gamma"), ESTIMATORS))
    blocks = []
    for (dependence, rho), block in entries.groupby(["dependence", "rho"]):
        found = block.set_index(["statistic", "error", "parameter", "estimator"])
        labels = [f"{symbol}={dependence:g}", f"ρ={rho:g}", "", ""]
        rows = []
        for label, statistic in zip(labels, ("bias", "std", "rmse", "size"), strict=True):
            row = [found.loc[statistic, *column] for column in columns]
            marked = ("*" * (entry["verdict"] == "differs") + fixed(entry["ours"]) for entry in row)
            rows.append([label, statistic, *marked])
        blocks.append(rows)
    header = [
        ["", "", *(law(error) for error, _, _ in columns)],
        ["", "", *(SYMBOLS[parameter] for _, parameter, _ in columns)],
        ["", "", *(METHOD_NAMES[method].removesuffix("OPE") for _, _, method in columns)],
    ]
    return Table(
        f"The paper's Table {dgp[-1]}, replicated: {dgp.upper()}", header, blocks, [note], "ll"
    )


def tables(results: Results) -> dict[str, Table]:
    config = results["config"]
    note = (
        f"Simulated data: n = 250, {count(config['repetitions'])} repetitions. Size is the "
        "rejection rate of a 5% test of the true value, with classical standard errors for OLS and "
        f"{count(config['n_boot'])} bootstrap draws otherwise. 2sC is 2sCOPE. A star marks an "
        "entry that differs from the published one."
    )
    return {
        "table1": _table(results["verdicts"], "dgp1", "δ", note),
        "table2": _table(results["verdicts"], "dgp2", "α", note),
    }
