"""Least squares on variables that each draw generates anew, beside the first stage's own."""

from collections.abc import Iterator

import numpy as np

from endocf.core.basis import Basis
from endocf.core.draws import Draws, part_size
from endocf.kernels.arrays import Array
from endocf.kernels.generated import subtract_fit


class Generated:
    """One thread's scratch arrays, for variables that each draw makes anew.

    `vectors` are those whose cross products the draws have, and start with the basis's.
    """

    def __init__(self, basis: Basis, vectors: Array, variables: int, size: int) -> None:
        self._basis, self._vectors, cells = basis, vectors, vectors.shape[1]
        self._values = np.empty((part_size(size, cells), variables, cells))
        side = len(basis.first_stage) + variables
        self._factor = np.empty((side + 1, side))

    def parts(self, draws: Draws) -> Iterator[tuple[slice, Array]]:
        """Split the draws into runs, each with an array of (draws, variables, cells) to fill."""
        for start in range(0, len(draws.n), step := len(self._values)):
            part = slice(start, min(start + step, len(draws.n)))
            yield part, self._values[: part.stop - start]

    def subtract_fit(self, draws: Draws, part: slice, moments: Array, out: Array) -> None:
        """Subtract G̃ (G̃'WG̃)⁻¹ m from `out`, (draws, targets, cells), in one run of draws.

        G̃ is what the first stage's regressors and any absorbed effects leave of the generated
        variables, W holds the draw's weights, and `moments` has an m for each draw and target.
        """
        values, weight, basis = self._values[: len(out)], draws.weight[part], self._basis
        if basis.panel is not None:
            for own, weights in zip(values, weight, strict=True):
                own[:] = basis.panel.demean(own, weights)
        given = self._vectors, basis.first_stage, draws.products[part]
        subtract_fit(*given, values, weight, draws.n[part], moments, self._factor, out)
