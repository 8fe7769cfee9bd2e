"""The second step of a family that is not linear: maximum likelihood."""

import numpy as np

from endocf.engine.basis import Basis
from endocf.engine.draws import Draws
from endocf.engine.families import Family
from endocf.errors import InputError
from endocf.kernels.arrays import Array
from endocf.kernels.least_squares import SINGULAR, SOLVED
from endocf.kernels.newton import likelihood_space, maximise

# How far an index may move in the last step. The remaining error is about the square of this.
_EXACT = 1e-7
_IN_A_DRAW = 1e-3
_CERTAIN = 1e-9  # a fitted mean is at a bound within this share of the outcome's mean


class Likelihood:
    """The log likelihood of a family, as a function of the coefficients θ.

    `vectors` is the regressors' basis, (regressors, cells), and `controls` counts the control
    functions. `scales` are their sizes, unless those are about 1. Each thread needs its own
    instance.
    """

    def __init__(
        self,
        family: Family,
        vectors: Array,
        offset: Array | None,
        controls: int,
        scales: Array | None = None,
    ) -> None:
        self.family = family
        self.vectors = vectors
        self._scales = scales
        self._n_regressors, n_cells = vectors.shape
        self.offset = np.zeros(n_cells) if offset is None else offset
        self._space = likelihood_space(self._n_regressors + controls, n_cells)

    def index(self, theta: Array, controls: Array) -> Array:
        """β'x + γz + ρ'η̂ and any offset, by cell."""
        slopes, rho = theta[: self._n_regressors], theta[self._n_regressors :]
        return slopes @ self.vectors + rho @ controls + self.offset

    def _improve(
        self,
        theta: Array,
        controls: Array,
        weight: Array,
        y_sum: Array,
        left_out: int,
        tolerance: float,
    ) -> bool:
        """Move `theta` to the maximum, and say whether that worked.

        `left_out` is the number of dimensions that a draw cannot estimate, and does not need to.
        """
        if self._scales is not None:  # Newton's method needs variables of a similar size
            controls = controls / self._scales[:, None]
            theta[self._n_regressors :] *= self._scales
        converged = maximise(
            self.family.table,
            self.vectors,
            controls,
            self.offset,
            y_sum,
            self.family.against(weight, y_sum),
            left_out,
            tolerance,
            theta,
            self._space,
        )
        if self._scales is not None:
            theta[self._n_regressors :] /= self._scales
            self._space.step[self._n_regressors :] /= self._scales
        return bool(converged)

    def improve_draws(self, start: Array, controls: Array, draws: Draws, thetas: Array) -> None:
        """Fill in `thetas` for the draws that least squares solved, and mark those that fail."""
        thetas[:] = start
        for b in np.flatnonzero(draws.status == SOLVED):
            left_out = int(draws.undrawn_dimensions[b] + draws.zero_controls[b].sum())
            converged = self._improve(
                thetas[b], controls[b], draws.weight[b], draws.y_sum[b], left_out, _IN_A_DRAW
            )
            if not converged:
                draws.status[b] = SINGULAR
        rhos = thetas[:, self._n_regressors :]
        rhos[draws.zero_controls] = np.nan

    def fit(self, basis: Basis, controls: Array, y_sum: Array) -> Array:
        """Find θ by Newton's method, from a start that gives each cell the outcome's mean."""
        mean = y_sum.sum() / basis.weight.sum()
        if mean in self.family.bounds:
            raise InputError(f"The outcome {basis.layout.outcome!r} is constant.")
        theta = np.zeros(self._n_regressors + len(controls))
        level = self.family.link(mean) - basis.mean(self.offset)
        theta[: self._n_regressors] = level * basis.mean(self.vectors)
        if self._improve(theta, controls, basis.weight, y_sum, left_out=0, tolerance=_EXACT):
            return theta
        raise InputError(self._why_no_maximum(basis, controls, y_sum, theta))

    def _why_no_maximum(self, basis: Basis, controls: Array, y_sum: Array, theta: Array) -> str:
        """Say why there is no maximum, and name the terms that separate the outcome."""
        family, n_regressors = self.family, self._n_regressors
        model = f"The {family.name} model of {basis.layout.outcome!r}"
        names = list(basis.layout.names[:n_regressors]) + ["a control function"] * len(controls)
        columns = np.vstack([basis.values[:n_regressors], controls])
        present = basis.weight > 0
        with_events = y_sum > 0
        with_others = family.against(basis.weight, y_sum) > 0

        def separates(column: Array) -> bool:
            """Whether one variable alone separates the events from the other observations."""
            if not np.ptp(column[present]) > 0:
                return False
            events, others = column[with_events], column[with_others]
            return bool(others.max() <= events.min() or events.max() <= others.min())

        separating = [name for name, x in zip(names, columns, strict=True) if separates(x)]
        verb = "predict(s)"
        if not separating:
            # If several terms separate the outcome together, some fitted mean is at a bound.
            index = self.index(theta, controls)[present].clip(max=700)
            distance_to_bound = np.abs(family.mean(index)[:, None] - family.bounds).min()
            if not distance_to_bound < _CERTAIN * y_sum.sum() / basis.n:
                return f"{model} does not converge. Look for extreme values, or use fewer terms."
            # They are the terms whose coefficients still moved in the last step.
            step = self._space.step
            changes = [*basis.to_regressors @ step[:n_regressors], *step[n_regressors:]]
            moves = np.abs(changes) * columns[:, present].std(axis=1)
            largest_first = np.argsort(-moves, kind="stable")
            separating = [names[j] for j in largest_first if moves[j] > 0.01 * moves.max()]
            verb = "together predict"
        distinct = list(dict.fromkeys(separating))
        listed = ", ".join(map(repr, distinct[:5]))
        return (
            f"{model} has no maximum, because of separation: {listed} {verb} it perfectly in some "
            "rows. Merge rare categories, or remove such terms or those rows."
        )
