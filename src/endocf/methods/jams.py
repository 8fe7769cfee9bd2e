"""JAMS: a separate Gaussian copula for each combination of the categories."""

import numpy as np

from endocf.engine.basis import Basis, CollinearError
from endocf.engine.draws import Draws, part_size, parts
from endocf.engine.layout import MAX_COLUMNS, MAX_ENTRIES
from endocf.engine.method import (
    ControlFunctions,
    Method,
    require_intercept,
    require_many_values,
)
from endocf.engine.scores import Levels, RankRule, ScoreCalculator
from endocf.errors import InputError
from endocf.findings import Finding
from endocf.kernels.arrays import Array
from endocf.kernels.least_squares import SINGULAR, invert_on
from endocf.methods.covariates import CovariateTypes


class _Group:
    """The cells that share one combination of the categories."""

    def __init__(
        self, basis: Basis, continuous: list[int], cells: Array, calculator: ScoreCalculator
    ) -> None:
        self.cells = cells
        self.calculator = calculator
        self.has_all_cells = len(cells) == len(basis.weight)
        covariates = [Levels(basis.values[j, cells]) for j in continuous]
        self.variables = [levels for levels in covariates if levels.size > 1]
        self.variables += [Levels(z[cells]) for z in basis.endogenous]
        self.n_endogenous = len(basis.endogenous)

    def scratch(self, size: int) -> Array:
        """Make an array of (draws, 1 + variables, cells) for a constant and the scores."""
        return np.ones((size, 1 + len(self.variables), len(self.cells)))

    def controls(self, weight: Array, scratch: Array) -> tuple[Array, Array]:
        """The group's control functions, (draws, regressors, cells), and the undefined ones.

        `weight` is (draws, all cells). A control function that is not defined is zero.
        """
        if not self.has_all_cells:
            weight = weight.take(self.cells, axis=1)
        n = np.maximum(weight.sum(axis=1), 1)
        scores = scratch[: len(weight)]
        self.calculator.levels(self.variables, weight, n, scores, first=1)
        out = np.empty((len(weight), self.n_endogenous, len(self.cells)))
        zero = np.empty((len(weight), self.n_endogenous), bool)
        side = scores.shape[1] + 4
        invert_on(scores, weight, n, np.empty((side, side)), out, zero)
        # S divides by n - 1, so it is undefined if the weights add up to one observation or less.
        zero[n <= 1] = True
        return out, zero


class GroupedScores(ControlFunctions):
    """The control functions of Liengaard and others (2025).

    In each group of observations, let M contain the within-group normal scores of z and of the
    continuous covariates, and let S be the covariance of M. The group's control functions are the
    columns of M S⁻¹ that belong to z, and are zero outside the group. Each has its own ρ.
    """

    def __init__(self, basis: Basis, rank_rule: RankRule) -> None:
        super().__init__(basis, rank_rule)
        require_many_values(basis)
        require_intercept(basis)
        types = CovariateTypes(basis)
        _check_size(basis, len(types.groups))
        calculator = ScoreCalculator(rank_rule, basis.n)
        self.groups = [_Group(basis, types.continuous, cells, calculator) for cells in types.groups]

        # Number the control functions that are defined in the sample, regressor by regressor.
        names = basis.layout.endogenous_names
        defined = np.empty((len(names), len(self.groups)), bool)
        for g, group in enumerate(self.groups):
            _, undefined = group.controls(basis.weight[None], group.scratch(1))
            defined[:, g] = ~undefined[0]
        owners, group_numbers = np.nonzero(defined)
        self.owners = owners.tolist()
        #: The number of each regressor's control function in each group, or -1.
        self.slots = np.full(defined.shape, -1)
        self.slots[defined] = np.arange(len(owners))

        if len(self.groups) > 1:
            labels = [_label(basis, types.categories, group.cells[0]) for group in self.groups]
            pairs = zip(owners, group_numbers, strict=True)
            self.names = [f"rho[{names[which]} | {labels[g]}]" for which, g in pairs]
            self.notes.append(f"Each of {len(labels):,} groups has its own control function.")
        for name, is_corrected in zip(names, defined, strict=True):
            self._check_groups(name, is_corrected)
        if basis.n <= basis.layout.n_regressors + len(self.names):
            raise InputError(f"{basis.n:,} rows are too few for a control function in each group.")

    def _check_groups(self, name: str, is_corrected: Array) -> None:
        """Warn if some groups have no control function for a regressor, and refuse if all."""
        if is_corrected.all():
            return
        cause = (
            "Either the group is too small in size or weight, or the regressor is constant in "
            "it, or it has the same ranks as a covariate."
        )
        if not is_corrected.any():
            raise CollinearError(f"No group has a control function for {name!r}. {cause}")
        uncorrected = [self.groups[g] for g in np.flatnonzero(~is_corrected)]
        observations = sum(self.basis.counts[group.cells].sum() for group in uncorrected)
        text = (
            f"{len(uncorrected):,} of {len(self.groups):,} groups, with {observations:,.0f} "
            f"observation(s), get no correction for {name!r}. {cause} Merge rare categories."
        )
        self.findings.append(Finding("uncorrected_groups", text, term=name))

    def workspace(self, size: int) -> tuple[int, list[Array]]:
        """The number of draws to take together, and each group's scratch arrays."""
        most = part_size(size, len(self.basis.weight))
        return most, [group.scratch(most) for group in self.groups]

    def build(self, draws: Draws, out: Array, workspace: tuple[int, list[Array]]) -> None:
        most, scratches = workspace
        for part in parts(draws.n, most):
            for group, scratch, slots in zip(self.groups, scratches, self.slots.T, strict=True):
                controls, zero = group.controls(draws.weight[part], scratch)
                cells = slice(None) if group.has_all_cells else group.cells
                for which in np.flatnonzero(slots >= 0):
                    out[part, slots[which], cells] = controls[:, which]
                    draws.zero_controls[part, slots[which]] = zero[:, which]
        # A draw fails if some regressor has no control function in any group.
        for slots in self.slots:
            is_uncorrected = draws.zero_controls[:, slots[slots >= 0]].all(axis=1)
            draws.status[is_uncorrected] = SINGULAR


def _check_size(basis: Basis, groups: int) -> None:
    columns = basis.layout.n_regressors + groups * len(basis.endogenous)
    if columns > MAX_COLUMNS or columns * len(basis.weight) > MAX_ENTRIES:
        raise InputError(
            f"The categories form {groups:,} groups, and a control function for each would pass "
            f"the limit of {MAX_COLUMNS:,} columns or {MAX_ENTRIES:,} entries. Use fewer "
            "categories."
        )


def _label(basis: Basis, categories: list[int], cell: int) -> str:
    """Name a group by the dummies that are not zero in it."""
    pieces = []
    for j in categories:
        name, value = basis.layout.names[j], basis.values[j, cell]
        if value == 1:
            pieces.append(name)
        elif value != 0:
            pieces.append(f"{name}={value:.12g}")
    return " & ".join(pieces) or "base"


METHOD = Method(
    "JAMS",
    GroupedScores,
    options=("ties", "cdf", "weights", "family"),
    about="which has a Gaussian copula in each group (Liengaard and others, 2025)",
    source=(
        "Liengaard and others (2025). Journal of the Academy of Marketing Science 53(1), 279-299."
    ),
)
