"""Checks of the periods that the column of time was read as."""

from collections.abc import Iterator

from endocf.diagnostics import thresholds
from endocf.findings import Finding
from endocf.inference.fitted import FittedModel


def irregular_period_findings(fitted: FittedModel) -> Iterator[Finding]:
    """Warn about stray times, and about periods that are much shorter than the usual spacing."""
    timeline = fitted.design.timeline
    windows = fitted.design.sample.cells.windows
    if timeline is None:
        return
    if timeline.strays:
        yield Finding(
            "irregular_periods",
            f"{timeline.name!r} has values that lie far from all its others: "
            f"{', '.join(timeline.strays)}. A period is {timeline.length}, so their rows are not "
            "adjacent to the other rows. If such a value is a mistake or a code for a missing "
            "value, correct it or set it to missing.",
        )
    counts_periods = fitted.design.coding.calendar_of is not None or "bandwidth" in fitted.call
    # The automatic bandwidth follows the spacing of all units' times together. It is too short if
    # each unit has its own times.
    too_short = windows is not None and 2 * windows.spacing < timeline.spacing
    if (counts_periods or too_short) and timeline.adjacent_share < thresholds.ADJACENT_SHARE:
        yield Finding(
            "irregular_periods",
            f"The values of {timeline.name!r} are irregularly spaced. A period is "
            f"{timeline.length}, but observations are typically {timeline.spacing:,} periods "
            "apart. Lags and bandwidth= count periods, so they reach few observations. If "
            "consecutive values should count as adjacent, number them 1, 2, 3 and so on.",
        )
