"""The arguments of `fit`, as the user gave them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from endocf.choices import Cdf, Covariance, FamilyName, FirstStageName, Ties
from endocf.engine.scores import LatentQuantile
from endocf.errors import InputError
from endocf.methods import DEFAULT, MethodName, function_name


@dataclass(frozen=True, kw_only=True)
class FitArguments:
    """The arguments of `fit` apart from the data, with its defaults.

    The docstring of `fit` describes each.
    """

    formula: str
    endogenous: str | Sequence[str] | None = None
    method: MethodName | Callable[..., Any] = DEFAULT
    family: FamilyName = "gaussian"
    offset: str | None = None
    first_stage: FirstStageName | Mapping[str, FirstStageName] = "linear"
    n_boot: int = 999
    seed: int | None = None
    cov: Covariance | None = None
    bandwidth: int | None = None
    cluster: str | Sequence[str] | None = None
    absorb: str | Sequence[str] | None = None
    time: str | None = None
    unit: str | None = None
    weights: str | None = None
    instruments: str | Sequence[str] | None = None
    heteroscedastic: str | Sequence[str] | None = None
    latent: Any = None
    ties: Ties = "max"
    cdf: Cdf = "rank/(n+1)"
    checks: bool = True
    threads: int | None = None
    progress: bool = True

    @classmethod
    def from_options(cls, **options: Any) -> "FitArguments":
        """The arguments from a user's keywords, which may have a wrong name."""
        for name in options:
            if name not in _DEFAULTS:
                raise InputError(f"{name}= is not an option of fit.")
        return cls(**options)

    def as_code(self) -> dict[str, str]:
        """The code of each argument that a call must give to repeat the fit, by name."""
        code = {"formula": repr(self.formula), "data": "data"}
        for name, value in vars(self).items():
            if name in ("endogenous", "seed") or repr(value) != _DEFAULTS[name]:
                code[name] = repr(value)
        if callable(self.method):
            code["method"] = function_name(self.method)
        if self.latent is not None:
            code["latent"] = f"scipy.stats.{LatentQuantile(self.latent).name}"
        return code


#: The code of each argument's default.
_DEFAULTS = {field.name: repr(field.default) for field in fields(FitArguments)}
