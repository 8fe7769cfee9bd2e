"""Refuse what a method does not support, in words made from the table."""

from collections.abc import Callable, Iterable

from endocf.core.method import Method
from endocf.errors import InputError
from endocf.methods import METHODS


def unsupported(name: str, wanted: str, supports: Callable[[Method], bool]) -> InputError:
    others = ", ".join(repr(other) for other, method in METHODS.items() if supports(method))
    return InputError(f"method={name!r} does not support {wanted}. The methods that do: {others}.")


def require_option(name: str, option: str, wanted: str | None = None) -> None:
    if option not in METHODS[name].options:
        raise unsupported(name, wanted or f"{option}=", lambda method: option in method.options)


def check_options(name: str, given: Iterable[str], cov: str) -> list[str]:
    """`given` has the options that are not at their default. Returns what to warn of."""
    method, notes = METHODS[name], []
    for option in given:
        if option in method.ignored:
            notes.append(f"{option}= has no effect on {method.label}.")
        else:
            require_option(name, option)
    if cov not in method.covariances:
        raise unsupported(name, f"cov={cov!r}", lambda other: cov in other.covariances)
    return notes
