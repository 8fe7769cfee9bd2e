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
_EXACT, _IN_A_DRAW = 1e-7, 1e-3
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
        self.family, self.vectors, self._scales = family, vectors, scales
        self.offset = np.zeros(vectors.shape[1]) if offset is None else offset
        self._space = likelihood_space(len(vectors) + controls, vectors.shape[1])

    def index(self, theta: Array, controls: Array) -> Array:
        p = len(self.vectors)
        return theta[:p] @ self.vectors + theta[p:] @ controls + self.offset

    def _improve(
        self,
        theta: Array,
        controls: Array,
        weight: Array,
        y_sum: Array,
        left_out: int,
        tolerance: float,
    ) -> bool:
        """Move `theta` to the maximum, and say whether that worked."""
        p = len(self.vectors)
        if self._scales is not None:  # Newton's method needs variables of a similar size
            controls = controls / self._scales[:, None]
            theta[p:] *= self._scales
        data = self.vectors, controls, self.offset, y_sum, self.family.against(weight, y_sum)
        converged = maximise(self.family.table, *data, left_out, tolerance, theta, self._space)
        if self._scales is not None:
            theta[p:] /= self._scales
            self._space.step[p:] /= self._scales
        return bool(converged)

    def improve_draws(self, start: Array, controls: Array, draws: Draws, thetas: Array) -> None:
        """Fill in `thetas` for the draws that least squares solved, and mark those that fail."""
        thetas[:] = start
        for b in np.flatnonzero(draws.status == SOLVED):
            left_out = int(draws.undrawn_dimensions[b] + draws.zero_controls[b].sum())
            data = controls[b], draws.weight[b], draws.y_sum[b]
            if not self._improve(thetas[b], *data, left_out, _IN_A_DRAW):
                draws.status[b] = SINGULAR
        thetas[:, len(self.vectors) :][draws.zero_controls] = np.nan

    def fit(self, basis: Basis, controls: Array, y_sum: Array) -> Array:
        """Find θ by Newton's method, from a start that gives each cell the outcome's mean."""
        mean = y_sum.sum() / basis.weight.sum()
        if mean in self.family.bounds:
            raise InputError(f"The outcome {basis.layout.outcome!r} is constant.")
        theta = np.zeros(len(self.vectors) + len(controls))
        level = self.family.link(mean) - basis.mean(self.offset)
        theta[: len(self.vectors)] = level * basis.mean(self.vectors)
        if self._improve(theta, controls, basis.weight, y_sum, 0, _EXACT):
            return theta
        raise InputError(self._cause(basis, controls, y_sum, theta))

    def _cause(self, basis: Basis, controls: Array, y_sum: Array, theta: Array) -> str:
        """Say why there is no maximum, and name the terms that separate the outcome."""
        layout, p, family = basis.layout, len(self.vectors), self.family
        present, failed = basis.weight > 0, f"The {family.name} model of {layout.outcome!r}"
        with_events, with_others = y_sum > 0, family.against(basis.weight, y_sum) > 0
        names = [*layout.names[:p], *["a control function"] * len(controls)]
        columns = np.vstack([basis.values[:p], controls])

        def separates(x: Array) -> bool:
            """Whether one variable alone separates the events from the other observations."""
            return np.ptp(x[present]) > 0 and any(
                v[with_others].max() <= v[with_events].min() for v in (x, -x)
            )

        alone = [term for term, x in zip(names, columns, strict=True) if separates(x)]
        if not alone:
            index = self.index(theta, controls)
            gaps = np.abs(family.mean(index[present].clip(max=700))[:, None] - family.bounds)
            if not gaps.min() < _CERTAIN * y_sum.sum() / basis.n:
                return f"{failed} does not converge. Look for extreme values, or use fewer terms."
        step = self._space.step
        moves = np.abs([*basis.to_regressors @ step[:p], *step[p:]]) * columns[:, present].std(1)
        order = np.argsort(-moves, kind="stable")
        found = alone or [names[j] for j in order if moves[j] > 0.01 * moves.max()]
        listed = ", ".join(map(repr, [*dict.fromkeys(found)][:5]))
        return (
            f"{failed} has no maximum, because of separation: {listed} "
            f"{'predict(s)' if alone else 'together predict'} it perfectly in some rows. Merge "
            "rare categories, or remove such terms or those rows."
        )
