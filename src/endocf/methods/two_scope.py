"""2sCOPE: add the residual of the regressor's normal score on the covariates' normal scores."""

import numpy as np

from endocf.engine.basis import Basis
from endocf.engine.draws import Draws, part_size, parts
from endocf.engine.method import Method, StageError, two_valued
from endocf.engine.scores import Levels, RankRule
from endocf.kernels.arrays import Array
from endocf.kernels.least_squares import purge
from endocf.methods.gp import OwnScores


class PurgedScores(OwnScores):
    """The control functions of Yang, Qian and Xie (2025): the residual v̂ of least squares in

    Φ⁻¹(F̂(z)) = a + Σ_k b_k Φ⁻¹(F̂(x_k)) + v.
    """

    def __init__(self, basis: Basis, rank_rule: RankRule) -> None:
        super().__init__(basis, rank_rule)
        exogenous = [basis.raw[j] for j in basis.layout.exogenous]
        varying = [x for x in exogenous if x.min() < x.max()]
        self.unscored, scored = self.first_stage_of(varying)
        self.exogenous = [Levels(values) for values in scored]

    def first_stage_of(self, covariates: list[Array]) -> tuple[list[Array], list[Array]]:
        """Split the covariates into those that enter as they are and those that enter as scores."""
        unscored, scored = [], []
        if self.basis.panel is None:
            unscored.append(np.ones(len(self.basis.weight)))
        for x in covariates:
            if two_valued(x):  # together with a constant, a dummy spans the space of its scores
                unscored.append(x > x.min())
            else:
                scored.append(x)
        return unscored, scored

    def workspace(self, size: int) -> tuple[Array, Array]:
        """Room for the first stage's regressors, (draws, regressors, cells), and their factor."""
        n_cells = len(self.basis.weight)
        n_regressors = len(self.unscored) + len(self.exogenous)
        regressors = np.empty((part_size(size, n_cells), n_regressors, n_cells))
        self._write_unscored(regressors)
        return regressors, np.empty((n_regressors + 4, n_regressors + 4))

    def _write_unscored(self, regressors: Array) -> None:
        for j, column in enumerate(self.unscored):
            regressors[:, j] = column

    def build(self, draws: Draws, out: Array, workspace: tuple[Array, Array]) -> None:
        all_regressors, factor = workspace
        for part in parts(draws.n, len(all_regressors)):
            weight, n = draws.weight[part], draws.n[part]
            regressors = all_regressors[: len(n)]
            self.calculator.levels(self.endogenous, weight, n, out[part])
            self.calculator.levels(self.exogenous, weight, n, regressors, first=len(self.unscored))
            if self.basis.panel is not None:
                self._write_unscored(regressors)  # the previous draws demeaned them in place
                self.remove_effects(out[part], weight)
                self.remove_effects(regressors, weight)
            # Variables with equal ranks, such as x and its square, drop out here.
            purge(out[part], regressors, weight, n, factor)

    def error(self, which: int, control: Array) -> StageError | None:
        # The sample is a batch of one draw.
        weight, n = self.basis.weight[None], np.array([float(self.basis.n)])
        scores = np.empty((1, len(self.exogenous), len(control)))
        self.calculator.levels(self.exogenous, weight, n, scores)
        unscored = self.unscored
        if not unscored:
            unscored = [np.ones_like(control)]
        vectors = np.vstack([*unscored, *scores[0]]).astype(float)
        self.remove_effects(vectors[None], weight)
        return StageError(control, vectors)


METHOD = Method(
    "2sCOPE",
    PurgedScores,
    options=("ties", "cdf", "weights", "absorb", "family"),
    about=(
        "which adds the regressor's normal score, purged of those of the covariates (Yang, Qian"
        " and Xie, 2025)"
    ),
    source=(
        "Yang, F., Qian, Y. and Xie, H. (2025). Addressing endogeneity using a two-stage "
        "copula generated regressor approach. Journal of Marketing Research 62(4), 601-623."
    ),
)
