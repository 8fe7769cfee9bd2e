"""Check single arguments, such as a choice, a whole number or a list of names."""

import inspect
import re
import secrets
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from endocf.errors import InputError

# How other packages name a robust covariance, and one for serial correlation.
_ROBUST = r"robust|h[ac]c?\d?|hetero\w*|white|sandwich|cluster\w*|cr\w*"
_SERIAL = r"hac|nw|newey.*|kernel|.*block.*|mbb"


def check_choice(option: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        hint = ""
        if option == "cov" and re.fullmatch(_ROBUST, str(value), re.IGNORECASE):
            hint = " Robust standard errors are cov='analytic', and cluster= makes them clustered."
        if option == "cov" and re.fullmatch(_SERIAL, str(value), re.IGNORECASE):
            hint = " For serial correlation use cov='hac' (Newey-West) or cov='block', with time=."
        listed = ", ".join(map(repr, choices))
        raise InputError(f"{option} must be one of {listed}; got {value!r}.{hint}")


def whole_number(option: str, value: Any, least: int) -> int:
    if not _is_whole(value) or int(value) < least:
        raise InputError(f"{option} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def _is_whole(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        # R passes its numbers as floats. Above 2^53 a float may not be the number that was typed.
        return abs(float(value)) <= 2**53 and value % 1 == 0
    return isinstance(value, Integral) and not isinstance(value, bool)


def checked_seed(seed: Any) -> int:
    """The user's seed, or a fresh one for None."""
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)


def checked_jobs(jobs: Any) -> int | None:
    """The number of processes as joblib takes it, where -1 means all cores."""
    if jobs is None:
        return None
    if isinstance(jobs, Real) and jobs == -1:
        return -1
    return whole_number("jobs", jobs, 1)


def names_of(option: str, value: Any, kind: str = "term") -> list[str]:
    """A list of names, from None, one name or several."""
    if value is None:
        return []
    if isinstance(value, str):
        return [value]
    if not isinstance(value, Collection) or not all(isinstance(name, str) for name in value):
        raise InputError(f"{option} must be the name of one {kind}, or a list of names.")
    return list(value)


def takes_arguments(function: Callable[..., Any], count: int) -> bool:
    """Whether a function can be called with this many positional arguments."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # some compiled functions have no signature
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True
