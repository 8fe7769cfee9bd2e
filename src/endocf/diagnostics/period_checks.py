"""Checks of the periods that the column of time was read as."""

from collections.abc import Iterator

from endocf.diagnostics import thresholds
from endocf.findings import Finding
from endocf.inference.fitted import FittedModel


def irregular_period_findings(fitted: FittedModel) -> Iterator[Finding]:
    """Warn if lags or a bandwidth count periods that are much shorter than the usual spacing."""
    timeline = fitted.design.timeline
    counted = fitted.design.coding.calendar_of is not None or "bandwidth" in fitted.call
    if timeline is not None and counted and timeline.adjacent_share < thresholds.ADJACENT_SHARE:
        yield Finding(
            "irregular_periods",
            f"The values of {timeline.name!r} are irregularly spaced. A period is "
            f"{timeline.length}, but observations are typically {timeline.spacing:,} periods "
            "apart. Lags and bandwidth= count periods, so they reach few observations. If "
            "consecutive values should count as adjacent, number them 1, 2, 3 and so on.",
        )
