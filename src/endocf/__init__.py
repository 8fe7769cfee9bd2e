"""Correct a regression for endogenous regressors without instruments.

The method is that of Breitung, Mayer and Wied (2024). Start with `endocf.fit`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from endocf.errors import EndocfWarning, InputError, ModelWarning, WeakIdentificationWarning

if TYPE_CHECKING:
    from endocf import theory
    from endocf.comparison import compare
    from endocf.fitting import fit
    from endocf.readers import read_data
    from endocf.results import Result

__version__ = "0.1.0"
__all__ = [
    "EndocfWarning",
    "InputError",
    "ModelWarning",
    "Result",
    "WeakIdentificationWarning",
    "compare",
    "fit",
    "read_data",
    "theory",
]

# Loaded on first use, so that `endocf --help` does not wait for pandas and numba.
_HOMES = {
    "Result": "endocf.results",
    "compare": "endocf.comparison",
    "fit": "endocf.fitting",
    "read_data": "endocf.readers",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("endocf.theory")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'endocf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
