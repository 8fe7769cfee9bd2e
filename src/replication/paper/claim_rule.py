"""The rule that turns measurements into a verdict on a claim.

A claim says that some quantities lie in given ranges. Each measurement has a 99% interval. The
claim is confirmed if every interval lies inside its range, and refuted if any lies wholly outside.
So a run that is too short settles nothing, and cannot confirm a claim by its lack of precision.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

CONFIRMED = "confirmed"
REFUTED = "refuted"
NOT_SETTLED = "not settled"
VERDICTS = (CONFIRMED, REFUTED, NOT_SETTLED)
_CRITICAL_99 = float(ndtri(0.995))
_FEWEST_REPETITIONS = 100  # below this, the standard errors are too rough for an interval

Range = tuple[float, float]

# The claims are asymptotic, so each range allows for some error in a finite sample.
#: The size of a 5% test, by the liberal criterion of Bradley (1978).
SIZE: Range = 0.025, 0.075
SAME_SIZE: Range = -0.025, 0.025
#: A ratio that should be 1.
ONE: Range = 0.9, 1.1
#: A share of the bias of OLS, or an error in a correlation, that should be 0.
ZERO: Range = -0.1, 0.1
#: The error of a numerical identity.
EXACT: Range = -1e-8, 1e-8

RULE = (
    "Each simulated quantity has a 99% interval. A claim is confirmed if all its intervals lie "
    "within the tolerance, refuted if one lies wholly outside, and otherwise not settled. A 5% "
    "test may reject 2.5 to 7.5% of the time, and two rates may differ by 2.5 points. A ratio may "
    "be off by 10%, a correlation by 0.1, and a bias by 10% of that of OLS. A simulation confirms "
    "a claim only for the designs that it tries."
)


class Measurement(NamedTuple):
    """An estimate and its 99% interval."""

    value: float
    low: float
    high: float


def exact(value: float) -> Measurement:
    return Measurement(value, value, value)


def with_se(value: float, se: float, repetitions: int | None = None) -> Measurement:
    too_few = repetitions is not None and repetitions < _FEWEST_REPETITIONS
    half_width = np.inf if too_few else _CRITICAL_99 * se
    return Measurement(value, value - half_width, value + half_width)


def mean(values: pd.Series) -> Measurement:
    return with_se(values.mean(), values.sem(), len(values))


def rate(events: pd.Series) -> Measurement:
    """A share with Wilson's interval, which is not empty at a share of 0 or 1."""
    n = len(events)
    share = events.mean()
    shrink = 1 / (1 + _CRITICAL_99**2 / n)
    centre = shrink * (share + _CRITICAL_99**2 / (2 * n))
    se = shrink * np.sqrt(share * (1 - share) / n + _CRITICAL_99**2 / (4 * n**2))
    return with_se(centre, se, n)._replace(value=share)


def difference_of_rates(first: pd.Series, second: pd.Series) -> Measurement:
    """The difference of two rates in the same samples. Its error is at least that of one sample."""
    differences = first.astype(float) - second.astype(float)
    n = len(differences)
    return with_se(differences.mean(), max(differences.sem(), 1 / n), n)


def ratio_of_means(numerator: pd.Series, denominator: pd.Series) -> Measurement:
    """The ratio of two means over the same repetitions, by the delta method."""
    ratio = numerator.mean() / denominator.mean()
    return with_se(
        ratio, (numerator - ratio * denominator).sem() / abs(denominator.mean()), len(numerator)
    )


def root(ratio: Measurement) -> Measurement:
    """Turn a ratio of variances into one of standard deviations."""
    return Measurement(*np.sqrt(np.clip(ratio, 0, None)))


def verdict(requirements: Iterable[tuple[Measurement, Range]]) -> str:
    """A missing measurement neither confirms nor refutes, and nor does an empty list."""
    pairs = list(requirements)
    if any(found.high < low or found.low > high for found, (low, high) in pairs):
        return REFUTED
    if pairs and all(low <= found.low and found.high <= high for found, (low, high) in pairs):
        return CONFIRMED
    return NOT_SETTLED
