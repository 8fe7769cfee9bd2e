"""npCF, the estimator of Breitung, Mayer and Wied (2024).

In the model y = β'x + γz + u, z = δ'x + e, u = ρη + ε, the standard normal η is an increasing
function of e. The estimator has three steps, which `ResidualScores.fit_draws` takes in this order:

1. The first stage: ê = z - δ̂'x.
2. The ranks, and their normal scores: η̂ = Φ⁻¹(rank(ê) / (n + 1)).
3. The second step: least squares of y on x, z and η̂.

`Linear`, below, is the paper's version of steps 1 and 2. Our own versions are in first_stages/.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from endocf.choices import FirstStageName
from endocf.engine.basis import Basis
from endocf.engine.draws import CACHED, Draws
from endocf.engine.method import (
    ConfounderModel,
    ControlFunctions,
    HasAnalyticCovariance,
    HasFirstStages,
    HasStageError,
    Method,
    StageError,
    StageGenerator,
    require_intercept,
    require_many_values,
)
from endocf.engine.regression import FirstStageRegression, second_step
from endocf.engine.scores import Levels, RankRule, ScoreCalculator
from endocf.kernels.arrays import Array
from endocf.kernels.sort import SortSpace, argsort, sort_space
from endocf.methods.first_stages.discrete import Discrete
from endocf.methods.first_stages.expected_score import Expected
from endocf.methods.first_stages.flexible import Flexible
from endocf.methods.first_stages.stage_model import StageModel

# Residuals that are equal on paper (of two singleton dummies, say) differ by rounding. Gaps below
# this share of the regressor's mean absolute deviation are ties.
_TIE = 1e-12


class ResidualScores(ControlFunctions, HasStageError, HasAnalyticCovariance, HasFirstStages):
    """The control functions of npCF: one η̂ for each endogenous regressor.

    `first_stage` names the first stage of each of those regressors.
    """

    def __init__(
        self, basis: Basis, rank_rule: RankRule, first_stage: Sequence[FirstStageName] = ()
    ) -> None:
        super().__init__(basis, rank_rule)
        require_intercept(basis)
        basis.require_distinct_instruments()
        self.first_stages = list(first_stage)
        if not self.first_stages:
            self.first_stages = ["linear"] * len(self.names)
        models = [_stage_model(name, basis) for name in self.first_stages]
        self.ranks = [model not in (Discrete, Expected) for model in models]
        calculator = ScoreCalculator(rank_rule, basis.n)
        self.stages = [model(basis, which, calculator) for which, model in enumerate(models)]
        if self._residuals_vary:
            self.vectors = basis.vectors_and_residuals
        self.notes += [stage.note for stage in self.stages if stage.note]
        if self.notes:
            self.notes.append(
                "Nonlinear terms in the first stage help to identify the effect. The estimate "
                "therefore relies more on the outcome being linear in the covariates."
            )

    def fit_draws(self, draws: Draws, controls: Array, workspace: Any, coefficients: Array) -> None:
        """Fit a batch of draws. The estimate itself is the draw that has the sample's weights.

        `controls` receives η̂, as (draws, endogenous regressors, cells).
        """
        for stage, scratch in zip(self.stages, workspace, strict=True):
            stage.fit_first_stage(draws, controls, scratch)  # 1. ê = z - δ̂'x
            stage.normal_scores(draws, controls, scratch)  # 2. η̂ = Φ⁻¹(rank(ê) / (n + 1))
        second_step(self.regressors, controls, draws, coefficients)  # 3. y on x, z and η̂

    @property
    def _residuals_vary(self) -> bool:
        """Whether a draw must refit a linear first stage, because that changes the ranks."""
        return any(isinstance(stage, Linear) and stage.levels is None for stage in self.stages)

    def workspace(self, size: int) -> list[Any]:
        return [stage.workspace(self.vectors, size) for stage in self.stages]

    def on(self, basis: Basis) -> ControlFunctions:
        other = copy(self)
        other.basis = basis
        other.stages = [stage.on(basis) for stage in self.stages]
        other.vectors = basis.vectors_and_residuals[: len(self.vectors)]
        return other

    def with_ties(self, rank_rule: RankRule) -> ControlFunctions:
        """The first stages do not depend on the rule for ties, so they are not fitted again."""
        other = copy(self)
        other.rank_rule = rank_rule
        other.stages = [copy(stage) for stage in self.stages]
        for stage in other.stages:
            stage.calculator = ScoreCalculator(rank_rule, self.basis.n)
        return other

    def for_draws(self) -> tuple[ControlFunctions, Array | None]:
        """Sort the cells by their residual, so that a draw's sort stays in the processor's cache.

        Residuals change little between draws. Sorting pays only in a large sample with a linear
        first stage.
        """
        if len(self.basis.weight) <= CACHED or not self._residuals_vary:
            return self, None
        if not all(isinstance(stage, Linear) for stage in self.stages):
            return self, None
        order, _ = argsort(self.basis.residuals[0])
        ordered = copy(self)
        ordered.vectors = self.vectors.take(order, axis=1)
        return ordered, order

    def error(self, which: int, control: Array) -> StageError | None:
        return self.stages[which].error

    def convexity(self, rho: Array) -> Array | None:
        gaps = []
        for stage, coefficient in zip(self.stages, rho, strict=True):
            if isinstance(stage, Expected):
                gaps.append(stage.convexity(coefficient))
        return np.sum(gaps, axis=0) if gaps else None

    def generator(self, which: int) -> StageGenerator:
        return self.stages[which].generator()

    def curves(self, which: int) -> Array:
        return self.stages[which].curves

    def first_stage_influence(self, which: int, control: Array, regressors: Array) -> Array:
        return self.stages[which].first_stage_influence(control, regressors)


class _Workspace(NamedTuple):
    regression: FirstStageRegression
    sort: SortSpace


class Linear(StageModel):
    """The paper's first stage: least squares of z on x, and the ranks of its residual."""

    def __init__(self, basis: Basis, which: int, calculator: ScoreCalculator) -> None:
        super().__init__(basis, which, calculator)
        require_many_values(basis, which)
        values = basis.endogenous[which]
        #: The levels of z if the first stage has only a constant. The residual then has the ranks
        #: of z, so no draw needs a regression or a sort.
        self.levels: Levels | None = None
        if len(basis.first_stage) == 1:
            self.levels = Levels(values)
        self.spread = float(basis.mean(np.abs(basis.residuals[which])))
        self.tolerance = float(_TIE * basis.mean(np.abs(values - basis.mean(values))))

    def workspace(self, vectors: Array, size: int) -> _Workspace | None:
        if self.levels is not None:
            return None
        target = np.array([len(self.basis.vectors) + self.which])
        regression = FirstStageRegression(vectors, target, self.basis.first_stage, size)
        return _Workspace(regression, sort_space(vectors.shape[1]))

    def fit_first_stage(self, draws: Draws, out: Array, workspace: _Workspace) -> None:
        """Write ê = z - δ̂'x to `out[:, which]`."""
        if self.levels is None:
            workspace.regression.residuals(draws, out, self.which)

    def normal_scores(self, draws: Draws, out: Array, workspace: _Workspace) -> None:
        """Replace ê by η̂ = Φ⁻¹(rank(ê) / (n + 1)). That formula is `RankRule.of_ranks`."""
        weight, n = draws.weight, draws.n
        if self.levels is not None:
            self.calculator.levels([self.levels], weight, n, out, self.which)
        else:
            self.calculator.values(
                out, self.which, weight, n, self.spread, self.tolerance, workspace.sort
            )

    def on(self, basis: Basis) -> Self:
        return type(self)(basis, self.which, self.calculator)

    @property
    def error(self) -> StageError:
        return StageError.of_least_squares(self.basis, self.which)

    def first_stage_influence(self, control: Array, regressors: Array) -> Array:
        total = self.rank_influence(control, regressors)
        if self.levels is None:  # a constant alone moves no rank
            total += self.slope_influence(regressors, self.spread, self.tolerance)
        return total


def _stage_model(name: FirstStageName, basis: Basis) -> type[StageModel]:
    """The class that computes a first stage and its scores.

    The linear first stage has two. With absorbed effects, a unit's errors are known only up to a
    constant, so `Expected` takes their expected scores instead of ranking the residuals.
    """
    if name == "flexible":
        return Flexible
    if name == "discrete":
        return Discrete
    return Linear if basis.panel is None else Expected


METHOD = Method(
    "npCF",
    ResidualScores,
    covariances=("bootstrap", "analytic"),
    options=("first_stage", "ties", "cdf", "latent", "instruments", "weights", "absorb", "family"),
    confounder_model=ConfounderModel.TRANSFORM,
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
