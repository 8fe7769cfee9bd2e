"""The interface of a method: how it builds its control functions, and what it supports.

A `Method` names a `ControlFunctions` class and lists the options that it supports. The abstract
classes at the end of this file describe what a method can do besides building control functions. A
`ControlFunctions` class inherits from those that apply, and the rest of the library tests for them
with `isinstance`.

Arrays are by cell, and `which` is the number of an endogenous regressor.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from endocf.choices import CovarianceKind, FirstStageName
from endocf.engine.basis import Basis
from endocf.engine.draws import Draws
from endocf.engine.regression import second_step
from endocf.engine.scores import RankRule
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.kernels.arrays import Array


class ConfounderModel(Enum):
    """How the confounder enters the first-stage error."""

    TRANSFORM = "a transformation of a {} confounder"
    ADDITIVE = "the sum of a {} confounder and an exogenous component"

    def in_words(self, distribution: str = "normal") -> str:
        """The end of "The first-stage error is ...", given the confounder's distribution."""
        return self.value.format(distribution)


class Stage(NamedTuple):
    """The regression of an endogenous regressor that users see."""

    params: dict[str, float]
    residual: Array


class ControlFunctions:
    """Builds one method's control functions in one sample; by default one for each regressor.

    In `__init__` a subclass checks the sample and does the work that all draws share. `__init__`
    takes the method's own options as keywords. A subclass defines `build`, or it overrides
    `fit_draws` as npCF does. To support the checks or analytic standard errors, it also inherits
    from the classes at the end of this file.
    """

    def __init__(self, basis: Basis, rank_rule: RankRule) -> None:
        self.basis = basis
        self.rank_rule = rank_rule
        #: The basis of the regressors, then any other vectors whose cross products each draw needs.
        #: A method that refits the linear first stage sets it to `basis.vectors_and_residuals`.
        self.vectors = basis.vectors[: basis.layout.n_regressors]
        #: One name for each control function, and the endogenous regressor that it belongs to.
        self.names = [f"rho[{name}]" for name in basis.layout.endogenous_names]
        self.owners = list(range(len(self.names)))
        #: The size of each control function, or None if all are of the order of 1.
        self.scales: Array | None = None
        #: Sentences for the summary, and what `fit` should warn of.
        self.notes: list[str] = []
        self.findings: list[Finding] = []

    def workspace(self, size: int) -> Any:
        """The scratch arrays that `build` needs for up to `size` draws. Each thread has its own."""
        return None

    def build(self, draws: Draws, out: Array, workspace: Any) -> None:
        """Write the control functions of a batch to `out`, (draws, control functions, cells).

        The value for a cell without weight does not matter, but it must be finite.
        """
        raise NotImplementedError

    def fit_draws(self, draws: Draws, controls: Array, workspace: Any, coefficients: Array) -> None:
        """Build the control functions of a batch, and then regress y on them and the regressors."""
        self.build(draws, controls, workspace)
        second_step(self.regressors, controls, draws, coefficients)

    @property
    def regressors(self) -> Array:
        """The basis of x and z, as (regressors, cells)."""
        return self.vectors[: self.basis.layout.n_regressors]

    def with_ties(self, rank_rule: RankRule) -> "ControlFunctions | None":
        """A copy for a rule that differs only in its ties, or None if it must be built anew."""
        return None

    def on(self, basis: Basis) -> "ControlFunctions":
        """A copy for the basis of a single draw.

        A subclass must override this if its `__init__` stores anything else from the basis.
        """
        other = copy(self)
        other.basis = basis
        other.vectors = basis.vectors_and_residuals[: len(self.vectors)]
        return other

    def for_draws(self) -> tuple["ControlFunctions", Array | None]:
        """Copy this with its cells in an order that makes draws faster, and give that order."""
        return self, None

    def stage(self, which: int) -> Stage:
        """The first-stage regression that users see; by default that of z on the covariates."""
        basis, layout = self.basis, self.basis.layout
        names = [layout.names[j] for j in layout.exogenous + layout.instruments]
        params = dict(zip(names, basis.first_stage_params[which], strict=True))
        return Stage(params, basis.residuals[which])


@dataclass(frozen=True)
class Method:
    """One entry in the table of methods."""

    label: str
    control_functions: type[ControlFunctions]
    #: The covariances that it supports. The first that suits the data is the default.
    covariances: tuple[CovarianceKind, ...] = ("bootstrap",)
    #: The options of `fit` that it takes, beyond those that all methods share.
    options: tuple[str, ...] = ()
    #: Options that an earlier release accepted without effect. They give a warning, not an error.
    ignored: tuple[str, ...] = ()
    #: Its control functions are first-stage residuals, which makes it 2SLS. They are not reported.
    instrumental: bool = False
    #: It generates no instruments of its own.
    needs_instruments: bool = False
    #: Its control function does not use the covariates, so it must be uncorrelated with them.
    ignores_covariates: bool = False
    #: Its model of the confounder, if `fit` should compare that model with the other one.
    confounder_model: ConfounderModel | None = None
    #: Its control function is the user's, so nothing is known about its assumptions.
    user_defined: bool = False
    #: For a method with a kernel: its special case that needs none. `fit` compares the two.
    without_smoothing: "Method | None" = None
    #: For a report: a clause on what it does, and a reference.
    about: str = ""
    source: str = ""

    @property
    def corrects(self) -> bool:
        return self.control_functions is not NoControlFunctions

    @property
    def scored(self) -> bool:
        """Whether the method relies on the shape of a distribution, as most checks assume."""
        return self.corrects and not self.instrumental

    @property
    def normal_scores(self) -> bool:
        """Whether the control functions are built from normal scores."""
        additive = self.confounder_model is ConfounderModel.ADDITIVE
        return self.scored and not additive and not self.user_defined

    @property
    def deconvolves(self) -> bool:
        """Whether absorbed effects hide the first-stage error whose scores the method needs."""
        return self.confounder_model is ConfounderModel.TRANSFORM


class NoControlFunctions(ControlFunctions):
    """A fit without a correction."""

    def __init__(self, basis: Basis, rank_rule: RankRule) -> None:
        super().__init__(basis, rank_rule)
        self.names = []
        self.owners = []

    def build(self, draws: Draws, out: Array, workspace: None) -> None:
        pass


UNCORRECTED = Method(
    "OLS",
    NoControlFunctions,
    covariances=("classical", "analytic", "bootstrap"),
    options=("weights", "absorb", "family"),
    ignored=("ties", "cdf"),
)


def require_intercept(basis: Basis) -> None:
    if not basis.spans_constant:
        raise InputError(
            "The formula has no intercept, and the correction needs one to absorb the mean of "
            "the latent error. Remove the '0 +' or '- 1'."
        )


def require_many_values(basis: Basis, only: int | None = None) -> None:
    """Refuse a binary endogenous regressor. `only` restricts the check to one regressor."""
    for which, name in enumerate(basis.layout.endogenous_names):
        if only is not None and which != only:
            continue
        if two_valued(basis.raw_endogenous[which]):
            raise InputError(
                f"The endogenous {name!r} is binary. The correction needs a regressor with many "
                "values, since it works through the shape of their distribution. npCF takes a "
                "binary one with first_stage='discrete'."
            )


def two_valued(values: Array) -> bool:
    """Whether an array has at most two distinct values."""
    some_values = values[:: 1 + len(values) // 8].tolist()  # these usually settle the question
    if len(set(some_values)) > 2:
        return False
    return bool(np.all((values == values.min()) | (values == values.max())))


class StageError(NamedTuple):
    """The first-stage error that a method assumes to be independent of the covariates."""

    values: Array  # (cells,)
    mean_vectors: Array  # (vectors, cells): what its mean was fitted to
    spread_vectors: Array | None = None  # the same for its scale, if that was fitted

    @classmethod
    def of_least_squares(cls, basis: Basis, which: int) -> "StageError":
        """The linear residual; rescaled in a panel, since demeaning shrinks short units more."""
        residual = basis.residuals[which]
        panel = basis.panel
        if panel is not None:
            residual = residual / np.repeat(np.sqrt(1 - 1 / panel.sizes), panel.sizes)
        return cls(residual, basis.first_stage_vectors)


class StageGenerator(NamedTuple):
    """How a fitted first stage generates its regressor, for a simulation."""

    errors: Array  # (cells,): an estimate of each observation's first-stage error
    #: Equally likely values of that error, if the estimates do not have its distribution.
    distribution: Array | None = None
    #: Takes the cell and a standardised error of each observation, and gives the regressor. It is
    #: None if the error is simply added to the linear first stage.
    regressor: Callable[[Array, Array], Array] | None = None
    is_discrete: bool = False


class HasStageError(ABC):
    """The method has a first-stage error, which `fit` then checks against the covariates."""

    @abstractmethod
    def error(self, which: int, control: Array) -> StageError | None:
        """A regressor's first-stage error, given its control function; None if it has none."""


class HasAnalyticCovariance(ABC):
    """The method can compute how estimating its control functions affects the second step."""

    @abstractmethod
    def first_stage_influence(self, which: int, control: Array, regressors: Array) -> Array:
        """The influence of one observation of each cell on W'η̂, through the first stage.

        `control` is (cells,). `regressors` and the result are (variables, cells).
        """


class RanksRegressors(ABC):
    """The control functions are built from the ranks of the regressors themselves."""

    @abstractmethod
    def through_ranks(self, which: int, regressors: Array) -> Array:
        """The influence of one observation of each cell on W'η̂, through a regressor's ranks.

        It is only a part of the first stage's influence, so it serves the checks alone.
        """


class HasFirstStages(ABC):
    """The user chooses a first stage for each endogenous regressor, as in npCF."""

    #: For each endogenous regressor: the name of its first stage, and whether that uses ranks.
    first_stages: list[FirstStageName]
    ranks: list[bool]

    @abstractmethod
    def curves(self, which: int) -> Array:
        """What the first stage adds to the covariates, as orthonormal (vectors, cells)."""

    @abstractmethod
    def generator(self, which: int) -> StageGenerator:
        """How the first stage generates the regressor."""

    @abstractmethod
    def convexity(self, rho: Array) -> Array | None:
        """The gap log E[exp(ρ'η)] - ρ'E[η] by cell, where the control functions are means of η.

        A count model with absorbed effects adds the gap to its index. The result is None if the
        control functions are not means of η.
        """


class UsesSmoothing(ABC):
    """The control functions come from a kernel, whose bias makes the specification test reject."""

    #: The number of draws in a batch, and whether a batch is so slow that progress should be shown
    #: from the start.
    batch: int
    slow: bool

    @abstractmethod
    def bandwidths(self, which: int) -> dict[str, float]:
        """The kernel's bandwidths for a regressor, by variable."""


class UsesInstruments(ABC):
    """The method is 2SLS, and its control functions are first-stage residuals."""

    @property
    @abstractmethod
    def instruments(self) -> Array:
        """What the instruments add to the covariates, as orthonormal (vectors, cells)."""

    def instrument_influence(self, instruments: Array, residual: Array) -> Array | None:
        """The influence on Σ instruments·residual that comes from estimating the instruments.

        It is the influence of one observation of each cell. `instruments` is (variables, cells),
        and `residual` is each cell's mean structural residual. The default, None, treats the
        instruments as known.
        """
        return None
