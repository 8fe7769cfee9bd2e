"""Adaptive Clenshaw-Curtis quadrature, on adjacent intervals that are called panels.

SciPy's adaptive rules return a total. The integrals here are nested and need the running integral
at every node, and a quantile function is too slow to call one point at a time.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

Array = NDArray[np.float64]

GOAL = 1e-12  # relative inaccuracy at which refinement stops
TOLERANCE = 1e-9  # relative inaccuracy above which a result is refused
_MAX_PANELS = 4000
_MAX_ROUNDS = 50

# The nodes include both ends of a panel, so a jump cannot hide between two panels.
_NODES = chebyshev.chebpts2(17)
# Maps the values at the nodes to the coefficients of their Chebyshev series.
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1))
# Maps the values at the nodes to the integral from −1 to each node.
_RUNNING = chebyshev.chebval(_NODES, chebyshev.chebint(_TO_SERIES, lbnd=-1))


@dataclass(frozen=True)
class Panels:
    """Adjacent intervals in increasing order. Functions on them are arrays shaped like `nodes`."""

    left: Array
    right: Array

    @property
    def half(self) -> Array:
        """Half the width of each panel, with shape (panels, 1)."""
        return (self.right - self.left)[:, None] / 2

    @property
    def nodes(self) -> Array:
        """The points at which a function is evaluated, with shape (panels, 17)."""
        return self.left[:, None] + self.half * (_NODES + 1)

    def integral(self, values: Array) -> float:
        return float(np.sum(self.half * values * _RUNNING[:, -1]))

    def from_left(self, values: Array) -> Array:
        """Integrate from the lower limit to each node."""
        return _accumulate(self.half * values)

    def from_right(self, values: Array) -> Array:
        """Integrate from each node to the upper limit, keeping small tails accurate."""
        return _accumulate((self.half * values)[::-1, ::-1])[::-1, ::-1]

    def inaccuracies(self, values: Array) -> Array:
        """Estimate each panel's inaccuracy, relative to the integral of the absolute values."""
        last_terms = np.abs(values @ _TO_SERIES[-3:].T).max(axis=1)
        scale = self.integral(np.abs(values))
        if scale == 0:
            scale = 1.0
        return self.half[:, 0] * last_terms / scale


class Unresolved(Exception):
    """The integrand is too rough or not finite; it is worst near `where`."""

    def __init__(self, where: float) -> None:
        super().__init__(where)
        self.where = where


def refine(
    function: Callable[[Array], Array],
    edges: Array,
    integrand: Callable[[Array, Array], Array] = lambda _, values: values,
) -> tuple[Panels, Array]:
    """Halve panels until the integral of `integrand(nodes, function(nodes))` is accurate.

    The first panels lie between the `edges`. Returns the final panels, and the values of `function`
    at their nodes. Raises `Unresolved` if the accuracy cannot be reached.
    """
    panels = Panels(edges[:-1], edges[1:])
    values = function(panels.nodes)
    rounds = 0
    while True:
        target = integrand(panels.nodes, values)
        if not np.isfinite(target).all():
            raise Unresolved(float(panels.nodes[~np.isfinite(target)][0]))
        inaccuracies = panels.inaccuracies(target)
        if inaccuracies.sum() <= GOAL or rounds == _MAX_ROUNDS or inaccuracies.size > _MAX_PANELS:
            break
        split = inaccuracies > max(GOAL / inaccuracies.size, inaccuracies.max() / 1000)
        middle = (panels.left + panels.right)[split] / 2
        new = Panels(np.r_[panels.left[split], middle], np.r_[middle, panels.right[split]])
        left = np.r_[panels.left[~split], new.left]
        right = np.r_[panels.right[~split], new.right]
        order = np.lexsort((right, left))
        panels = Panels(left[order], right[order])
        values = np.vstack([values[~split], function(new.nodes)])[order]
        rounds += 1
    if inaccuracies.sum() > TOLERANCE:
        raise Unresolved(float(panels.left[inaccuracies.argmax()]))
    return panels, values


def _accumulate(scaled: Array) -> Array:
    """The running integral of values that have been multiplied by their panel's half-width."""
    within_panel = scaled @ _RUNNING
    earlier_panels = np.r_[0.0, np.cumsum(within_panel[:-1, -1])]
    return within_panel + earlier_panels[:, None]
