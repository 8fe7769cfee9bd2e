"""What a method can do beyond building its control functions.

A method's `ControlFunctions` class inherits from those that apply, and the rest of the library asks
with `isinstance`. Arrays are by cell, and `which` numbers the endogenous regressors.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from endocf.core.basis import Basis
from endocf.core.hinges import Hinges
from endocf.kernels.arrays import Array


class StageError(NamedTuple):
    """The first-stage error that a method assumes to be independent of the covariates."""

    values: Array  # (cells,)
    mean_vectors: Array  # (vectors, cells): what its mean was fitted to
    spread_vectors: Array | None = None  # the same for its spread, if that was fitted

    @classmethod
    def of_least_squares(cls, basis: Basis, which: int) -> "StageError":
        """The linear residual, rescaled in a panel, where a short unit loses more of it."""
        residual = basis.residuals[which]
        if (panel := basis.panel) is not None:
            residual = residual / np.repeat(np.sqrt(1 - 1 / panel.sizes), panel.sizes)
        return cls(residual, basis.first_stage_vectors)


class HasStageError(ABC):
    """The method has a first-stage error, which `fit` then checks against the covariates."""

    @abstractmethod
    def error(self, which: int, control: Array) -> StageError | None:
        """A regressor's first-stage error, given its control function; None if it has none."""


class HasAnalyticCovariance(ABC):
    """The method can say how estimating its control functions moves the second step."""

    @abstractmethod
    def first_stage_influence(self, which: int, control: Array, regressors: Array) -> Array:
        """The influence of one row of each cell on W'η̂, through the first stage.

        `control` is (cells,). `regressors` and the result are (variables, cells).
        """


class HasFirstStages(ABC):
    """The user chooses a first stage for each endogenous regressor, as in npCF."""

    #: For each endogenous regressor: the name of its first stage, and whether that uses ranks.
    first_stages: list[str]
    ranks: list[bool]

    @abstractmethod
    def curves(self, which: int) -> Array:
        """What the first stage adds to the covariates, as orthonormal (vectors, cells)."""

    @abstractmethod
    def convexity(self, rho: Array) -> Array | None:
        """The gap log E[exp(ρ'η)] - ρ'E[η] by cell, where the control functions are means of η.

        A count model with absorbed effects adds it to its index. It is None where they are not.
        """


class UsesSteinsLemma:
    """The control functions are fitted on `hinges`, and are tested by Stein's lemma."""

    hinges: Hinges


class UsesSmoothing(ABC):
    """The control functions come from a kernel, whose bias makes the specification test reject."""

    #: The draws in a batch; and whether one batch is so slow that progress should show at once.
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
        """The influence of one row of each cell on Σ instruments·residual, through their making.

        `instruments` is (variables, cells), and `residual` is each cell's mean structural residual.
        The default, None, takes the instruments as given.
        """
        return None
