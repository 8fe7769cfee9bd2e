"""Lags, leads and differences that follow the periods of each unit, not the order of the rows."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import pandas as pd

from endocf.errors import InputError
from endocf.time.calendar import Calendar


def whole_periods(k: Any, calendar: Calendar | None = None) -> int:
    """Check the number of periods of a lag. The `calendar` only adds to the message."""
    if isinstance(k, bool) or not isinstance(k, Real) or not float(k).is_integer():
        message = f"The number of periods must be a whole number; got {k!r}."
        if calendar is not None:
            message += f" {calendar.period_in_words}"
        raise InputError(message)
    return int(float(k))


def time_functions(calendar: Calendar | None) -> dict[str, Callable[..., pd.Series]]:
    """A formula's lag, lead and diff. With no calendar they go by the order of the rows."""

    def lag(data: Any, k: int = 1) -> pd.Series:
        k = whole_periods(k, calendar)
        if calendar is None:
            return pd.Series(data).shift(k)
        return calendar.earlier(data, k)

    def lead(data: Any, k: int = 1) -> pd.Series:
        return lag(data, -whole_periods(k, calendar))

    def diff(data: Any, k: int = 1) -> pd.Series:
        return pd.Series(data) - lag(data, k)

    return {"lag": lag, "lead": lead, "diff": diff}
