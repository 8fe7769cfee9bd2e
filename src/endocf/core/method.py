"""What a method is: a way to build controls, and a list of what it supports."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from endocf.core.basis import Basis
from endocf.core.draws import Draws
from endocf.core.scores import Scoring
from endocf.errors import InputError
from endocf.kernels.arrays import Array

#: Writes the controls of a batch to an array of draws x controls x cells. What it writes for a
#: cell without weight does not matter, so long as it is finite.
Builder = Callable[[Draws, Array], None]


class Controls:
    """The controls of one method in one sample: by default, one for each endogenous regressor.

    A subclass checks the sample and does the work that all draws share in `__init__`, which takes
    the method's own options as keywords.
    """

    def __init__(self, basis: Basis, scoring: Scoring) -> None:
        self.basis, self.scoring = basis, scoring
        #: The regressors' basis, then whatever else each draw needs the cross products of.
        self.rows = basis.rows[: basis.layout.n_regressors]
        #: One name for each control, and the endogenous regressor that it belongs to.
        self.names = [f"rho[{name}]" for name in basis.layout.endogenous_names]
        self.owners = list(range(len(self.names)))

    def builder(self, size: int) -> Builder:
        """A function for one thread, with scratch space for `size` draws."""
        raise NotImplementedError

    def generated_error(self, z: int, control: Array, regressors: Array) -> Array:
        """How a row of each cell moves the products of `regressors` with a control."""
        raise NotImplementedError


@dataclass(frozen=True)
class Method:
    label: str
    controls: type[Controls]
    #: The first that suits the data is the default.
    covariances: tuple[str, ...] = ("bootstrap",)
    #: The options of `fit` that it takes, beyond those that all methods share.
    options: tuple[str, ...] = ()
    #: Options that a release took without effect, so that they warn and cannot be refused.
    ignored: tuple[str, ...] = ()

    @property
    def corrects(self) -> bool:
        return self.controls is not UNCORRECTED.controls

    def default_covariance(self, clustered: bool = False) -> str:
        return next(cov for cov in self.covariances if not (clustered and cov == "classical"))


class NoControls(Controls):
    def __init__(self, basis: Basis, scoring: Scoring) -> None:
        super().__init__(basis, scoring)
        self.names, self.owners = [], []

    def builder(self, size: int) -> Builder:
        return lambda draws, out: None


UNCORRECTED = Method("OLS", NoControls, ("classical", "analytic", "bootstrap"), (), ("ties", "cdf"))


def require_intercept(basis: Basis) -> None:
    if not basis.spans_constant:
        raise InputError(
            "The formula has no intercept, and the correction needs one to absorb the mean of "
            "the latent error. Remove the '0 +' or '- 1'."
        )


def require_many_values(basis: Basis) -> None:
    for name, z in zip(basis.layout.endogenous_names, basis.endogenous, strict=True):
        if two_valued(z):
            raise InputError(
                f"The endogenous {name!r} is binary. The correction needs a regressor with many "
                "values, since it works through the shape of their distribution."
            )


def two_valued(values: Array) -> bool:
    """True of a constant too."""
    if len(set(values[:: 1 + len(values) // 8].tolist())) > 2:
        return False
    return bool(np.all((values == values.min()) | (values == values.max())))
