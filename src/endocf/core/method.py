"""What a method is: a way to build control functions, and a list of what it supports."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from endocf.core.basis import Basis
from endocf.core.draws import Draws
from endocf.core.scores import Scoring
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.kernels.arrays import Array

#: Writes the control functions of a batch to an array of draws x control functions x cells. What it
#: writes for a cell without weight does not matter, so long as it is finite.
Builder = Callable[[Draws, Array], None]


class Story(Enum):
    """How the confounder enters the first-stage error."""

    TRANSFORM = "a transform of a {} confounder"
    SUM = "the sum of a {} confounder and a part of its own"

    def told(self, law: str = "normal") -> str:
        """The words that end "The first-stage error is ...", given the confounder's law."""
        return self.value.format(law)


class Stage(NamedTuple):
    """The regression of an endogenous regressor that users see."""

    params: dict[str, float]
    residual: Array


class ControlFunctions:
    """Builds one method's control functions in one sample; by default one for each regressor.

    A subclass checks the sample, and does the work that all draws share, in `__init__`, which takes
    the method's own options as keywords. It must define `builder`. To be checked, or to have
    analytic standard errors, it also inherits from the classes in core/abilities.py.
    """

    def __init__(self, basis: Basis, scoring: Scoring) -> None:
        self.basis, self.scoring = basis, scoring
        #: The regressors' basis, then whatever else each draw needs the cross products of. A
        #: method that redoes the linear first stage sets it to `basis.vectors_and_residuals`.
        self.vectors = basis.vectors[: basis.layout.n_regressors]
        #: One name for each control function, and the endogenous regressor that it belongs to.
        self.names = [f"rho[{name}]" for name in basis.layout.endogenous_names]
        self.owners = list(range(len(self.names)))
        #: Sentences for the summary, and what `fit` should warn of.
        self.notes: list[str] = []
        self.findings: list[Finding] = []

    def builder(self, size: int) -> Builder:
        """Make the function that writes the control functions of up to `size` draws.

        Each thread makes its own, so it may keep scratch arrays.
        """
        raise NotImplementedError

    def on(self, basis: Basis) -> "ControlFunctions":
        """Copy this for the basis of a single draw. Redefine it if `__init__` keeps more of it."""
        other = copy(self)
        other.basis, other.vectors = basis, basis.vectors_and_residuals[: len(self.vectors)]
        return other

    def for_draws(self) -> tuple["ControlFunctions", Array | None]:
        """Copy this with its cells in an order that makes draws faster, and give that order."""
        return self, None

    def stage(self, which: int) -> Stage:
        """The first-stage regression that users see; by default that of z on the covariates."""
        basis, layout = self.basis, self.basis.layout
        names = [layout.names[j] for j in layout.exogenous + layout.instruments]
        return Stage(
            dict(zip(names, basis.first_stage_params[which], strict=True)), basis.residuals[which]
        )


@dataclass(frozen=True)
class Method:
    """A line of the table of methods."""

    label: str
    control_functions: type[ControlFunctions]
    #: The first that suits the data is the default.
    covariances: tuple[str, ...] = ("bootstrap",)
    #: The options of `fit` that it takes, beyond those that all methods share.
    options: tuple[str, ...] = ()
    #: Options that a release took without effect, so that they warn and cannot be refused.
    ignored: tuple[str, ...] = ()
    #: Its control functions are first-stage residuals, which makes it 2SLS. They are not reported.
    instrumental: bool = False
    #: Its story of the endogeneity, if `fit` is to compare it with the other one.
    story: Story | None = None
    #: For a report: a clause on what it does, and a reference.
    about: str = ""
    source: str = ""

    @property
    def corrects(self) -> bool:
        return self.control_functions is not NoControlFunctions

    @property
    def scored(self) -> bool:
        """Whether the method rests on the shape of a distribution, as most checks assume."""
        return self.corrects and not self.instrumental

    @property
    def normal_scores(self) -> bool:
        """Whether the control functions are normal scores, which a panel must deconvolve."""
        return self.scored and self.story is not Story.SUM


class NoControlFunctions(ControlFunctions):
    def __init__(self, basis: Basis, scoring: Scoring) -> None:
        super().__init__(basis, scoring)
        self.names, self.owners = [], []

    def builder(self, size: int) -> Builder:
        return lambda draws, out: None


UNCORRECTED = Method(
    "OLS",
    NoControlFunctions,
    ("classical", "analytic", "bootstrap"),
    ("weights", "absorb", "family"),
    ("ties", "cdf"),
)


def require_intercept(basis: Basis) -> None:
    if not basis.spans_constant:
        raise InputError(
            "The formula has no intercept, and the correction needs one to absorb the mean of "
            "the latent error. Remove the '0 +' or '- 1'."
        )


def require_many_values(basis: Basis, only: int | None = None) -> None:
    for which, name in enumerate(basis.layout.endogenous_names):
        if only in (None, which) and two_valued(basis.raw[basis.layout.endogenous[which]]):
            raise InputError(
                f"The endogenous {name!r} is binary. The correction needs a regressor with many "
                "values, since it works through the shape of their distribution. npCF takes a "
                "binary one with first_stage='discrete'."
            )


def two_valued(values: Array) -> bool:
    """Whether an array has at most two distinct values."""
    if len(set(values[:: 1 + len(values) // 8].tolist())) > 2:
        return False
    return bool(np.all((values == values.min()) | (values == values.max())))
