"""The two rules for the rank of tied values, and where the result files keep each rule's numbers.

The paper gives tied values their highest rank. R's `rank` gives them their average rank by default.
"""

from typing import Any

import pandas as pd

from endocf.choices import Ties
from endocf.methods import METHODS
from replication.formatting import Results

#: The plain name of each rule, by its name in `fit`.
TIE_RULES: dict[Ties, str] = {"max": "highest ranks", "average": "average ranks"}
#: A column with this suffix repeats another column for average ranks.
AVERAGE = "_average_ranks"


def columns_under(frame: pd.DataFrame, ties: Ties) -> pd.DataFrame:
    """The frame with the values of this rule in the columns that have no suffix."""
    if ties == "max":
        return frame
    repeated = [name for name in frame.columns if name.endswith(AVERAGE)]
    return frame.assign(**{name.removesuffix(AVERAGE): frame[name] for name in repeated})


def estimates_under(results: Results, ties: Ties) -> pd.DataFrame:
    """The estimates of every method. Those that use no ranks are stored only once, under "max"."""
    estimates = results["estimates"]
    uses_ranks = estimates["method"].map(lambda method: "ties" in METHODS[method].options)
    return estimates[~uses_ranks | (estimates["ties"] == ties)]


def facts_under(results: Results, ties: Ties) -> dict[str, Any]:
    """The facts about a fitted data set, with those that depend on the ranks for this rule."""
    facts = dict(results["facts"])
    if ties == "average":
        facts |= facts["average_ranks"]
    return facts
