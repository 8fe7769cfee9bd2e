"""The control function of the additive model. This method is original to endocf.

Let the first-stage error be e = w + v. The confounder w is normal. The exogenous component v is
independent of w, and has any distribution except the normal. By Tweedie's formula E[w | e] = Var(w)
ψ(e), where ψ = -f'/f and f is the density of e. So ψ(e) is the control function.

ψ is estimated by score matching, which needs no estimate of the density. For any smooth g,

    E[g(e) ψ(e)] = E[g'(e)].

So the least-squares fit of ψ on the functions G of `methods/hinges.py` is G (G'G)⁻¹ Σ dG/ds.
Because e is among those functions, even a rough fit removes all of the bias.
"""

from typing import NamedTuple

import numpy as np

from endocf.engine.basis import Basis
from endocf.engine.draws import Draws
from endocf.engine.method import (
    ConfounderModel,
    ControlFunctions,
    HasAnalyticCovariance,
    HasStageError,
    Method,
    StageError,
    require_intercept,
    require_many_values,
)
from endocf.engine.regression import FirstStageRegression
from endocf.engine.scores import RankRule
from endocf.kernels.arrays import Array
from endocf.kernels.hinge_regression import FUNCTIONS, fill_hinges
from endocf.methods.hinges import Generated, Hinges, UsesSteinsLemma


class _AdditiveWorkspace(NamedTuple):
    first_stage: FirstStageRegression
    functions: Generated  # G
    slope_sums: Array  # Σ dG/ds, as (draws, endogenous regressors, functions)


class DensitySlopes(ControlFunctions, HasStageError, HasAnalyticCovariance, UsesSteinsLemma):
    """The control functions ψ̂ = G (G'G)⁻¹ Σ dG/ds. Their coefficient is Cov(s, u).

    Several errors may share a confounder. Each ψ is then a partial derivative of their joint log
    density, and is fitted on the functions of all these errors.
    """

    def __init__(self, basis: Basis, rank_rule: RankRule) -> None:
        super().__init__(basis, rank_rule)
        require_intercept(basis)
        require_many_values(basis)
        basis.require_distinct_instruments()
        self.vectors = basis.vectors_and_residuals
        self.hinges = Hinges(basis)

    def workspace(self, size: int) -> _AdditiveWorkspace:
        basis = self.basis
        n_endogenous = len(self.names)
        n_functions = FUNCTIONS * n_endogenous
        targets = len(basis.vectors) + np.arange(n_endogenous)
        return _AdditiveWorkspace(
            first_stage=FirstStageRegression(self.vectors, targets, basis.first_stage, size),
            functions=Generated(basis, self.vectors, n_functions, size),
            slope_sums=np.zeros((size, n_endogenous, n_functions)),
        )

    def build(self, draws: Draws, out: Array, workspace: _AdditiveWorkspace) -> None:
        hinges = self.hinges
        workspace.first_stage.residuals(draws, out)
        for part, values in workspace.functions.parts(draws):
            sums = workspace.slope_sums[part]
            fill_hinges(out[part], hinges.scales, draws.weight[part], hinges.retained, values, sums)
            # Replace the residuals by ψ̂, by subtracting the fit of -ψ from zero.
            out[part] = 0
            workspace.functions.subtract_fit(draws, part, -sums, out[part])

    def error(self, which: int, control: Array) -> StageError:
        return StageError.of_least_squares(self.basis, which)

    def first_stage_influence(self, which: int, control: Array, regressors: Array) -> Array:
        """An observation's influence on W'ψ̂ through the fit of ψ.

        It is dŴ/ds - Ŵψ̂, where Ŵ is the fit of W on G. The first-stage coefficients add nothing,
        since Stein's lemma is true at any value of them.
        """
        slopes = self.hinges.retained * self.hinges.slopes(regressors, which)
        return slopes - self.hinges.project(regressors) * control


METHOD = Method(
    "Additive",
    DensitySlopes,
    covariances=("bootstrap", "analytic"),
    options=("instruments", "weights", "absorb"),
    confounder_model=ConfounderModel.ADDITIVE,
    about=(
        "which adds -f'/f of the first-stage error as a control function, where f is that error's "
        "density"
    ),
)
