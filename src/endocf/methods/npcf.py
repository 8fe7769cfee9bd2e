"""npCF: add the normal score of the first-stage error to the regression."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from endocf.core.abilities import HasAnalyticCovariance, HasFirstStages, HasStageError, StageError
from endocf.core.basis import Basis
from endocf.core.draws import CACHED, Draws
from endocf.core.method import Builder, ControlFunctions, Method, Story, require_intercept
from endocf.core.ranking import Scorer
from endocf.core.scores import Scoring
from endocf.kernels.arrays import Array
from endocf.kernels.sort import argsort
from endocf.methods.first_stages.base import StageModel
from endocf.methods.first_stages.discrete import Discrete
from endocf.methods.first_stages.expected import Expected
from endocf.methods.first_stages.flexible import Flexible
from endocf.methods.first_stages.linear import Linear

_STAGES: dict[str, type[StageModel]] = {
    "linear": Linear,
    "flexible": Flexible,
    "discrete": Discrete,
}


class ResidualScores(ControlFunctions, HasStageError, HasAnalyticCovariance, HasFirstStages):
    """The control functions of npCF, the estimator of Breitung, Mayer and Wied (2024).

    In the model y = β'x + γz + u, z = δ'x + e, u = ρη + ε, the standard normal η is an increasing
    function of e. The estimator is least squares of y on x, z and

        η̂ = Φ⁻¹(rank(ê) / (n + 1)),   ê = z - δ̂'x.

    Each endogenous regressor has its own η̂, which its first stage builds: `first_stages/linear.py`
    for the paper's, and one of ours otherwise. `first_stage` has a name for each regressor.
    """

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
        self.stages = [model(basis, which, scorer) for which, model in enumerate(models)]
        if self._residuals_vary:
            self.vectors = basis.vectors_and_residuals
        self.notes += [stage.note for stage in self.stages if stage.note]
        if self.notes:
            self.notes.append(
                "Curves in the first stage help to identify the effect, so it leans harder on the "
                "outcome being linear in the covariates."
            )

    @property
    def _residuals_vary(self) -> bool:
        return any(isinstance(stage, Linear) and not stage.fixed for stage in self.stages)

    def builder(self, size: int) -> Builder:
        builders = [stage.builder(self.vectors, size) for stage in self.stages]

        def build(draws: Draws, out: Array) -> None:
            for builder in builders:
                builder(draws, out)

        return build

    def on(self, basis: Basis) -> ControlFunctions:
        other = copy(self)
        other.basis, other.stages = basis, [stage.on(basis) for stage in self.stages]
        other.vectors = basis.vectors_and_residuals[: len(self.vectors)]
        return other

    def for_draws(self) -> tuple[ControlFunctions, Array | None]:
        """Sort the cells by their residual, so that a draw's sort stays in the processor's cache.

        A draw moves a residual but little. It pays only in a large sample with a linear first
        stage.
        """
        linear = self._residuals_vary and all(isinstance(stage, Linear) for stage in self.stages)
        if not linear or len(self.basis.weight) <= CACHED:
            return self, None
        ordered, order = copy(self), argsort(self.basis.residuals[0])[0]
        ordered.vectors = self.vectors.take(order, axis=1)
        return ordered, order

    def error(self, which: int, control: Array) -> StageError | None:
        return self.stages[which].error

    def convexity(self, rho: Array) -> Array | None:
        pairs = zip(self.stages, rho, strict=True)
        parts = [stage.convexity(own) for stage, own in pairs if isinstance(stage, Expected)]
        return np.sum(parts, axis=0) if parts else None

    def curves(self, which: int) -> Array:
        return self.stages[which].curves

    def first_stage_influence(self, which: int, control: Array, regressors: Array) -> Array:
        return self.stages[which].first_stage_influence(control, regressors)


METHOD = Method(
    "npCF",
    ResidualScores,
    covariances=("bootstrap", "analytic"),
    options=("first_stage", "ties", "cdf", "latent", "instruments", "weights", "absorb", "family"),
    story=Story.TRANSFORM,
    about=(
        "which adds the normal score of the first-stage error as a control function (Breitung, "
        "Mayer and Wied, 2024)"
    ),
    source=(
        "Breitung, J., Mayer, A. and Wied, D. (2024). Asymptotic properties of endogeneity "
        "corrections using nonlinear transformations. The Econometrics Journal 27(3). "
        "doi:10.1093/ectj/utae002"
    ),
)
