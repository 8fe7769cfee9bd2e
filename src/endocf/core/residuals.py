"""Linear first-stage residuals in a batch of draws."""

import numpy as np

from endocf.core.draws import Draws
from endocf.core.method import Builder
from endocf.kernels.arrays import Array
from endocf.kernels.regression import fit_slopes, take_residuals


def residuals_of(rows: Array, targets: Array, chosen: Array, size: int, first: int = 0) -> Builder:
    """Regress some of `Controls.rows` on earlier ones, from the cross products of each draw.

    The residuals go to `out[:, first:]`.
    """
    factor = np.empty((len(chosen), len(chosen)))
    slopes = np.empty((size, len(targets), len(chosen)))

    def build(draws: Draws, out: Array) -> None:
        n, absent = draws.n, draws.absent
        fit_slopes(draws.products, chosen, targets, n, absent, factor, slopes, draws.status)
        take_residuals(rows, chosen, targets, slopes, out, first)

    return build
