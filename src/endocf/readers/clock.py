"""The dates and durations of SPSS and SAS, which store them as numbers with a format."""

import re
import warnings

import numpy as np
import pandas as pd

from endocf.errors import EndocfWarning

_DAY = 86_400
_FIRST, _LAST = np.datetime64("0001-01-01", "s"), np.datetime64("9999-12-31T23:59:59", "s")
# For each program: its first day, and by a pattern of formats the seconds in one stored tick.
_DATES = {
    "SPSS": ("1582-10-14", {"[AEJS]?DATE|DATETIME|YMDHMS": 1}),
    "SAS": (
        "1960-01-01",
        {
            "DATE|WEEKDAT[EX]|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(IS|[BE])8601DA": _DAY,
            "DATETIME|DTDATE|DATEAMPM|MDYAMPM|(IS|[BE])8601D[TN]": 1,
        },
    ),
}
_DURATIONS = "[DM]?TIME|HHMM|TOD|TIMEAMPM|(IS|[BE])8601TM"


def by_format(values: pd.Series, form: str | None, program: str, file: str) -> pd.Series:
    """Convert numbers to dates or durations, if their format says so.

    A date after the year 9999 is missing.
    """

    def has_format(pattern: str) -> bool:
        return bool(re.fullmatch(rf"({pattern})[\d.]*", (form or "").upper()))

    if values.dtype.kind not in "iuf":
        return values
    origin, ticks = np.datetime64(_DATES[program][0], "s"), _DATES[program][1]
    tick = next((seconds for pattern, seconds in ticks.items() if has_format(pattern)), None)
    if tick is None and not has_format(_DURATIONS):
        return values
    seconds = values.to_numpy(np.float64) * (tick or 1)
    low, high = ((end - origin).astype(float) for end in (_FIRST, _LAST))
    possible = (low <= seconds) & (seconds <= high)
    if len(bad := np.flatnonzero(~possible & ~np.isnan(seconds))):
        warnings.warn(
            f"{file}, row {bad[0] + 1}: {values.name!r} holds {values.iloc[bad[0]]:g}, which is no "
            f"date or time up to the year 9999. {len(bad):,} such value(s) were read as missing.",
            EndocfWarning,
            stacklevel=5,
        )
    elapsed = np.rint(1e6 * np.where(possible, seconds, 0)).astype("int64").astype("m8[us]")
    found = pd.Series(elapsed if tick is None else origin + elapsed, values.index, name=values.name)
    return found.where(possible)
