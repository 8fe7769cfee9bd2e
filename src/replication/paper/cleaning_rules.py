"""Table 3 under each alternative to our rules for cleaning the sample morg1988.

The paper does not give these rules. The table shows whether any alternative reproduces the
published values. It is never used to choose a rule.
"""

from pathlib import Path

import pandas as pd

import endocf
from endocf.display.table import Table, fixed, number
from endocf.errors import InputError
from replication.files import one, pick
from replication.formatting import (
    METHOD_NAMES,
    TABLE_3_METHODS,
    Column,
    Results,
    count,
    from_frame,
    sample_note,
)
from replication.samples import morg1988
from replication.samples.base import Settings


def run(settings: Settings, raw_dir: Path, weights: str | None) -> pd.DataFrame:
    """The sample size and the return to schooling, with one rule changed in each row."""
    codes, _ = morg1988.read_codes(settings, raw_dir)
    rows: list[dict[str, object]] = []
    alternatives = {"The rules of this run": settings, **morg1988.variants(settings)}
    for rule, changed in alternatives.items():
        try:
            data = morg1988.clean(codes, changed, {}).frame
        except InputError as exception:  # the file lacks a column that this rule needs
            rows.append({"rule": rule, "refused": str(exception)})
            continue
        row: dict[str, object] = {"rule": rule, "nobs": len(data), "refused": None}
        for method in TABLE_3_METHODS:
            formula = morg1988.SOURCE.formula
            result = endocf.fit(
                formula, data, "educ", method=method, weights=weights, n_boot=0, checks=False
            )
            row[method] = result.params["educ"]
        rows.append(row)
    return pd.DataFrame(rows)[["rule", "nobs", *TABLE_3_METHODS, "refused"]]


def tables(results: Results) -> dict[str, Table]:
    printed = pick(results["published_table3"], term="educ", statistic="estimate")
    published = printed.set_index("method")["value"][[*TABLE_3_METHODS]]
    nobs = one(results["published_text"], name="nobs")["value"]
    rows = results["cleaning_rules"]
    refused = rows[rows["refused"].notna()]
    rows = rows[rows["refused"].isna()]
    agreeing = ((rows[[*TABLE_3_METHODS]] - published).abs() <= 0.0005).sum(axis=1)
    ours = rows[[*TABLE_3_METHODS]].map(number)
    ours = ours.assign(
        rule=rows["rule"], nobs=rows["nobs"], agreeing=agreeing.map("{} of 3".format)
    )
    theirs = {"rule": "Published", "nobs": nobs, "agreeing": "", **published.map(fixed)}
    frame = pd.concat([pd.DataFrame([theirs]).assign(part=0), ours.assign(part=1)])
    columns: list[Column] = [
        ("", "Cleaning rule", "rule", str),
        ("", "Observations", "nobs", count),
        *(("Return to schooling", METHOD_NAMES[method], method, str) for method in TABLE_3_METHODS),
        ("", "As published", "agreeing", str),
    ]
    notes = [
        sample_note(results),
        "Each alternative changes one rule. The last column counts the estimates that round to the "
        "published value. No rule was chosen by its agreement with the paper.",
        *(f"Not computed: {row.rule}. {row.refused}" for row in refused.itertuples()),
    ]
    title = "Table 3 under other cleaning rules"
    return {"cleaning_rules": from_frame(title, frame, columns, notes, blocks=["part"], align="w")}
