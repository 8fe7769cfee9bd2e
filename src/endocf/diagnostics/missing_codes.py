"""Find conventional codes for missing values, such as -99, that a model has taken for numbers.

The check reads the rows of the design each time. Its findings cannot be stored in the design,
because formula/shared_designs.py reuses a design for other samples.
"""

from collections.abc import Iterator

import numpy as np

from endocf.findings import Finding
from endocf.formula.design import Design
from endocf.kernels.arrays import Array

#: A code is far from the other values if the gap to the nearest one is at least this multiple of
#: their range. So 99 is far from years of schooling, 0 to 20, but not from ages of 18 to 90.
GAP = 1.0
#: A code counts as repeated if this many observations have it. A long tail can end at 99 by chance,
#: but it rarely has several observations there and none nearby.
REPEATED = 3
#: The gap that is enough for a repeated code of several digits, such as 99 among ages of 18 to 65.
GAP_IF_REPEATED = 0.5
#: With fewer other observations, their range says too little about the possible values.
FEWEST_OTHERS = 10
#: A code this close to one that was found is reported with it, as 8 is with 9.
NEIGHBOUR_DISTANCE = 2
#: The rows that are examined first. They are enough to clear a scale from 1 to 9.
FIRST_ROWS = 1000


def _conventional_codes() -> frozenset[float]:
    """-9, -8, -7, 8 and 9, and with either sign 99, 998, 9997, 77, 888, 999.9 and the like."""
    sizes: list[float] = []
    for digits in range(2, 11):
        nines = 10**digits - 1
        sizes += [nines, nines - 1, nines - 2]
    sizes += [66, 77, 88, 666, 777, 888, 6666, 7777, 8888]
    for size in (99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99):
        sizes += [size, float(np.float32(size))]  # Stata stores single precision by default
    negative = [-size for size in sizes]
    return frozenset([-9, -8, -7, 8, 9, *sizes, *negative])


CODES = _conventional_codes()
_CODE_ARRAY = np.array(sorted(CODES), dtype=np.float64)


def missing_code_findings(design: Design) -> Iterator[Finding]:
    """Warn about each variable of the model that has a code far from its other values."""
    for name, values in design.numeric_data.items():
        counts = find_codes(values)
        if counts:
            yield Finding("missing_code", _message(name, values, counts), term=name)


def find_codes(values: Array) -> dict[float, int]:
    """The codes that are far from the other `values`, each with its number of observations.

    `values` is (observations,), and has no missing values.
    """
    extremes = [value for value in (float(values.min()), float(values.max())) if value in CODES]
    if not extremes or _first_rows_come_close(values, extremes):
        return {}

    is_code = np.isin(values, _CODE_ARRAY)
    others = values[~is_code]
    if len(others) < FEWEST_OTHERS:
        return {}
    low, high = float(others.min()), float(others.max())
    if low == high:  # the variable is a dummy, however it is coded
        return {}

    codes, counts = np.unique(values[is_code], return_counts=True)
    outside = {}
    for code, count in zip(codes.tolist(), counts.tolist(), strict=True):
        if code < low or code > high:
            outside[code] = count
    far = [code for code, count in outside.items() if _is_far(code, count, low, high)]
    if 8 in far or 9 in far:
        # These two are codes only beside a full scale, and not after 4 and 6, or 1, 2 and 4.
        scale_has_holes = len(np.unique(others)) < high - low + 1
        if scale_has_holes:
            far = [code for code in far if code not in (8, 9)]
    reported = {}
    for code, count in outside.items():
        if any(abs(code - other) <= NEIGHBOUR_DISTANCE for other in far):
            reported[code] = count
    return reported


def _first_rows_come_close(values: Array, codes: list[float]) -> bool:
    """Whether the first rows show that no code is far. More rows can only narrow the gap."""
    first = values[:FIRST_ROWS]
    others = first[~np.isin(first, _CODE_ARRAY)]
    if not len(others):
        return False
    low, high = float(others.min()), float(others.max())
    return not any(_is_far(code, REPEATED, low, high) for code in codes)


def _is_far(code: float, count: int, low: float, high: float) -> bool:
    """Whether a code that `count` observations have is far from the values `low` to `high`."""
    if code < 0 <= low:  # as for -9 among incomes, whose range is much larger than the gap
        return True
    gap = max(low - code, code - high)
    spread = high - low
    is_repeated = count >= REPEATED
    if abs(code) < 10:  # counts and their differences often end at such a value
        return is_repeated and gap >= GAP * spread
    if is_repeated:
        return gap >= GAP_IF_REPEATED * spread
    return gap >= GAP * spread


def _message(name: str, values: Array, counts: dict[float, int]) -> str:
    others = values[~np.isin(values, list(counts))]
    found = " and ".join(
        f"{_as_typed(code)} in {count:,} observation(s)" for code, count in counts.items()
    )
    codes = ", ".join(map(_as_typed, counts))
    return (
        f"{name!r} is {found}, but its other values are between {others.min():,.6g} and "
        f"{others.max():,.6g}. That looks like a code for a missing value, and the fit used it as "
        "a number. If it is a code, empty those cells in the file, or set them to missing with "
        f"data[{name!r}] = data[{name!r}].mask(data[{name!r}].isin([{codes}])). Then fit again."
    )


def _as_typed(code: float) -> str:
    return f"{code:.12g}" if code.is_integer() else f"{code:.6g}"
