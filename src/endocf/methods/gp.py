"""GP: add the normal score of the endogenous regressor itself."""

from typing import Any

import numpy as np

from endocf.engine.basis import Basis
from endocf.engine.draws import Draws
from endocf.engine.method import (
    ControlFunctions,
    HasStageError,
    Method,
    RanksRegressors,
    StageError,
    require_intercept,
    require_many_values,
)
from endocf.engine.rank_influence import rank_influence
from endocf.engine.scores import Levels, RankRule, ScoreCalculator
from endocf.kernels.arrays import Array


class OwnScores(ControlFunctions, HasStageError, RanksRegressors):
    """The control functions of Park and Gupta (2012): Φ⁻¹(F̂(z)), with F̂ from the ranks of z.

    With a normal error and a Gaussian copula, their maximum likelihood estimator is least squares
    with this term added. It assumes that z is unrelated to the covariates.

    With absorbed effects, z is ranked before they are removed, and they are then removed from its
    score. That equals the fit with dummies.
    """

    def __init__(self, basis: Basis, rank_rule: RankRule) -> None:
        super().__init__(basis, rank_rule)
        require_many_values(basis)
        require_intercept(basis)
        self.calculator = ScoreCalculator(rank_rule, basis.n)
        self.endogenous = [Levels(values) for values in basis.raw_endogenous]

    def build(self, draws: Draws, out: Array, workspace: Any) -> None:
        self.calculator.levels(self.endogenous, draws.weight, draws.n, out)
        self.remove_effects(out, draws.weight)

    def remove_effects(self, variables: Array, weights: Array) -> None:
        """Demean (draws, variables, cells) in place, if the model has absorbed effects."""
        if self.basis.panel is not None:
            for of_draw, weight in zip(variables, weights, strict=True):
                self.basis.panel.demean_in_place(of_draw, weight)

    def through_ranks(self, which: int, regressors: Array) -> Array:
        return rank_influence(
            self.basis, self.calculator, self.basis.raw_endogenous[which], regressors
        )

    def error(self, which: int, control: Array) -> StageError | None:
        return StageError(control, np.ones((1, len(control))))


METHOD = Method(
    "GP",
    OwnScores,
    options=("ties", "cdf", "weights", "absorb", "family"),
    ignores_covariates=True,
    about="whose control function is the regressor's own normal score (Park and Gupta, 2012)",
    source=(
        "Park, S. and Gupta, S. (2012). Handling endogenous regressors by joint estimation "
        "using copulas. Marketing Science 31(4), 567-586."
    ),
)
