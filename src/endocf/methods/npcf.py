"""Breitung, Mayer and Wied: the control is the score of the first-stage error."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from endocf.core.abilities import HasAnalyticCovariance, HasFirstStages, HasStageError, StageError
from endocf.core.basis import Basis
from endocf.core.draws import CACHED, Draws
from endocf.core.method import Builder, Controls, Method, Story, require_intercept
from endocf.core.ranking import Scorer
from endocf.core.scores import Scoring
from endocf.kernels.arrays import Array
from endocf.kernels.sort import argsort
from endocf.methods.first_stages.base import FirstStage
from endocf.methods.first_stages.discrete import Discrete
from endocf.methods.first_stages.expected import Expected
from endocf.methods.first_stages.flexible import Flexible
from endocf.methods.first_stages.linear import Linear

_STAGES: dict[str, type[FirstStage]] = {
    "linear": Linear,
    "flexible": Flexible,
    "discrete": Discrete,
}


class ResidualScores(Controls, HasStageError, HasAnalyticCovariance, HasFirstStages):
    """`first_stage` has a name for each endogenous regressor."""

    def __init__(self, basis: Basis, scoring: Scoring, first_stage: Sequence[str] = ()) -> None:
        super().__init__(basis, scoring)
        require_intercept(basis)
        basis.require_distinct_instruments()
        self.first_stages = list(first_stage) or ["linear"] * len(self.names)
        self.ranks = [name != "discrete" for name in self.first_stages]
        models = [_STAGES[name] for name in self.first_stages]
        if basis.panel is not None:
            models, self.ranks = [Expected] * len(models), [False] * len(models)
        scorer = Scorer(scoring, basis.n)
        self.stages = [model(basis, z, scorer) for z, model in enumerate(models)]
        if self._residuals_vary:
            self.rows = basis.rows_and_residuals
        self.notes += [stage.note for stage in self.stages if stage.note]
        if self.notes:
            self.notes.append(
                "Curves in the first stage help to identify the effect, so it leans harder on the "
                "outcome being linear in the controls."
            )

    @property
    def _residuals_vary(self) -> bool:
        return any(isinstance(stage, Linear) and not stage.fixed for stage in self.stages)

    def builder(self, size: int) -> Builder:
        builders = [stage.builder(self.rows, size) for stage in self.stages]

        def build(draws: Draws, out: Array) -> None:
            for builder in builders:
                builder(draws, out)

        return build

    def on(self, basis: Basis) -> Controls:
        other = copy(self)
        other.basis, other.stages = basis, [stage.on(basis) for stage in self.stages]
        other.rows = basis.rows_and_residuals[: len(self.rows)]
        return other

    def for_draws(self) -> tuple[Controls, Array | None]:
        """A draw moves a residual but little, so in their order its sort stays in the cache."""
        linear = self._residuals_vary and all(isinstance(stage, Linear) for stage in self.stages)
        if not linear or len(self.basis.weight) <= CACHED:
            return self, None
        ordered, order = copy(self), argsort(self.basis.residuals[0])[0]
        ordered.rows = self.rows.take(order, axis=1)
        return ordered, order

    def error(self, z: int, control: Array) -> StageError | None:
        return self.stages[z].error

    def convexity(self, rho: Array) -> Array | None:
        pairs = zip(self.stages, rho, strict=True)
        parts = [stage.convexity(own) for stage, own in pairs if isinstance(stage, Expected)]
        return np.sum(parts, axis=0) if parts else None

    def curves(self, z: int) -> Array:
        return self.stages[z].curves

    def generated_error(self, z: int, control: Array, regressors: Array) -> Array:
        return self.stages[z].generated_error(control, regressors)


METHOD = Method(
    "npCF",
    ResidualScores,
    covariances=("bootstrap", "analytic"),
    options=("first_stage", "ties", "cdf", "latent", "instruments", "weights", "absorb", "family"),
    story=Story.TRANSFORM,
    about=(
        "which adds the normal score of the first-stage error as a control (Breitung, Mayer "
        "and Wied, 2024)"
    ),
    source=(
        "Breitung, J., Mayer, A. and Wied, D. (2024). Asymptotic properties of endogeneity "
        "corrections using nonlinear transformations. The Econometrics Journal 27(3). "
        "doi:10.1093/ectj/utae002"
    ),
)
