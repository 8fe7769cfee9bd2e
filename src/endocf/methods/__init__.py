"""The estimation methods, their helpers, and the table of methods.

Each method is a module of this package that defines `METHOD`.
"""

from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, Final, Literal

if TYPE_CHECKING:
    from endocf.engine.method import Method

#: For editors and type checkers. A test compares it with the table below.
MethodName = Literal[
    "npcf",
    "additive",
    "moments",
    "2scope",
    "gp",
    "ima",
    "jams",
    "2scope-np",
    "lewbel",
    "2sls",
    "ols",
]

# The module of each method, by the name that users give.
_MODULES = {
    "npcf": "npcf",
    "additive": "additive",
    "moments": "moments",
    "2scope": "two_scope",
    "gp": "gp",
    "ima": "ima",
    "jams": "jams",
    "2scope-np": "two_scope_np",
    "lewbel": "lewbel",
    "2sls": "two_stage",
    "ols": "ols",
}


class _Table(Mapping[str, "Method"]):
    """Loads a method on first use, so that `endocf --help` can list them without NumPy."""

    def __getitem__(self, name: str) -> "Method":
        method: Method = import_module(f"{__name__}.{_MODULES[name]}").METHOD
        return method

    def __iter__(self) -> Iterator[str]:
        return iter(_MODULES)

    def __len__(self) -> int:
        return len(_MODULES)


METHODS = _Table()
DEFAULT: Final = "npcf"
#: The method that represents the additive model, in which the confounder is added to the regressor.
ADDITIVE = "additive"
#: The method without a correction.
OLS = "ols"
#: The name of the method whose control function the user writes. It is not in `METHODS`, because it
#: cannot be chosen by name.
CUSTOM = "custom"


def method_named(name: str) -> "Method":
    """An entry of `METHODS`, or the method `CUSTOM`."""
    if name != CUSTOM:
        return METHODS[name]
    method: Method = import_module(f"{__name__}.user_function").METHOD
    return method


def name_of(method: "Method") -> str:
    """The inverse of `method_named`."""
    if method.user_defined:
        return CUSTOM
    return next(name for name in METHODS if METHODS[name] == method)


def function_name(function: Callable[..., Any]) -> str:
    """The name of a user's function, also if it is a `functools.partial` or a callable object."""
    function = getattr(function, "func", function)
    return str(getattr(function, "__name__", type(function).__name__))
