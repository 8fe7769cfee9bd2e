"""Write the term that a failed specification test suggests, as a formula needs it."""

import re
from collections.abc import Sequence

from endocf.engine.method import two_valued
from endocf.engine.sample import Sample

_POWER = re.compile(r"I\((?P<base>.+) \*\* \d+\)")
_HIGHEST_POWER = 4


def next_power(sample: Sample, name: str) -> str | None:
    """The lowest power of a regressor that the model lacks, or None if no power would help.

    For I(x ** 2) that is a power of x. `name` may be empty.
    """
    names = sample.layout.names
    match = _POWER.fullmatch(name)
    base = name
    if match and match["base"] in names:
        base = match["base"]
    code = _as_code(base)
    if code is None:
        return None
    if base in names and two_valued(sample.basis.raw[names.index(base)]):
        return None
    for power in range(2, _HIGHEST_POWER + 1):
        if f"I({code} ** {power})" not in names:
            return f"I({code}**{power})"
    return None


def interaction(names: Sequence[str], regressor: str, covariate: str) -> str | None:
    """The product of two regressors, or None if it is among the `names` or cannot be written."""
    if f"{regressor}:{covariate}" in names or f"{covariate}:{regressor}" in names:
        return None
    whole_factor = covariate.partition("[T.")[0]
    first, second = _as_code(regressor), _as_code(whole_factor)
    if first is None or second is None:
        return None
    return f"{first}:{second}"


def _as_code(name: str) -> str | None:
    """The name as a formula must write it.

    None for a product, or for one of several columns of a term such as a spline.
    """
    if not name or ":" in name or name.endswith("]"):
        return None
    if name.isidentifier() or re.fullmatch(r"[\w.]+\(.*\)", name):
        return name
    return f"`{name}`"
