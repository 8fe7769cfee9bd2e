"""The values of a moderator at which an effect is shown, and their labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from endocf.formula.derivatives import Variable
from endocf.kernels.arrays import Array

_FEW_VALUES = 4


def is_continuous(moderator: Variable) -> bool:
    """Whether it has too many values to show them all."""
    return moderator.levels is None and len(np.unique(moderator.values)) > _FEW_VALUES


def values_to_show(moderator: Variable) -> list[Any]:
    """Its levels, or all its values if they are few, or else some typical values."""
    if moderator.levels is not None:
        return list(moderator.levels.values())
    if is_continuous(moderator):
        return _typical_values(moderator.values)
    return list(np.unique(moderator.values).tolist())


def _typical_values(values: Array) -> list[float]:
    """Up to three rounded values of a moderator: its 10th, 50th and 90th percentiles.

    If these are equal, they are that common value and the 10th and 90th percentiles of the others.
    """
    chosen = np.quantile(values, [0.1, 0.5, 0.9], method="inverted_cdf")
    if np.ptp(chosen) == 0:
        common = chosen[0]
        others = np.quantile(values[values != common], [0.1, 0.9], method="inverted_cdf")
        chosen = np.append(others, common)
    digits = 2 - int(np.floor(np.log10(np.ptp(chosen))))
    rounded = chosen.round(digits) + 0.0  # adding zero turns -0.0 into 0.0
    return [float(value) for value in np.unique(rounded)]


def value_labels(values: Sequence[Any]) -> list[str]:
    """Labels for the values of one variable, with enough digits to show how they differ."""
    numbers = np.unique([value for value in values if isinstance(value, float)])
    digits = 6
    if len(numbers) > 1:
        # The last digit shows a tenth of the smallest gap. A float has at most 17 digits.
        ratio = np.abs(numbers).max() / np.diff(numbers).min()
        digits = int(np.clip(np.ceil(np.log10(ratio)) + 2, digits, 17))
    labels = []
    for value in values:
        if isinstance(value, float):
            labels.append(f"{value:.{digits}g}")
        else:
            labels.append(str(value))
    return labels
