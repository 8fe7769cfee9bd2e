"""The curves and interactions that a first stage may add, and their choice by BIC."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np

from endocf.engine.basis import Basis
from endocf.kernels.arrays import Array
from endocf.methods.covariates import CovariateTypes

#: A few vectors that enter or stay out together, by name.
Terms = dict[str, Array]

_CURVED = 12  # the number of covariates that get curves
_CROSSED = 8  # the number of covariates that get interactions
_KNOTS = (4, 7)  # the numbers of knots of the splines
_SAME_KNOT = 1e-9  # equal covariates give the same linear fit only up to rounding error
_ROWS_PER_COLUMN = 20


class Candidates:
    """The splines, powers and products of the covariates that a first stage may add.

    They are made from the whole sample, and the draws keep them.
    """

    def __init__(self, basis: Basis, which: int) -> None:
        self.basis = basis
        types = CovariateTypes(basis, instruments=True)
        variables = types.by_relevance(basis.endogenous[which])
        standard = {name: basis.standardised(values) for name, values in variables.items()}
        continuous = [name for name in standard if name in types.underlying]
        self.linear: Terms = {name: x[None] for name, x in standard.items()}
        self.curves: Terms = {}
        self.powers: Terms = {}  # too large in the tails to model the logarithm of a spread
        for name in continuous[:_CURVED]:
            x = standard[name]
            for count in _KNOTS:
                self.curves[f"a spline in {name} ({count} knots)"] = _spline(basis, x, count)
            self.powers[f"{name} squared"] = x[None] ** 2
            self.powers[f"{name} cubed"] = np.array([x**2, x**3])
        for first, second in combinations(list(standard)[:_CROSSED], 2):
            self.curves[f"{first} by {second}"] = (standard[first] * standard[second])[None]
        if len(standard) > 1:  # as when z is the exponential of a linear function
            index = basis.standardised(basis.endogenous[which] - basis.residuals[which])
            self.curves["a spline in the linear fit"] = _spline(basis, index, _KNOTS[0])
            self.powers["the linear fit squared"] = index[None] ** 2
            self.powers["the linear fit cubed"] = np.array([index**2, index**3])

    def choose(
        self,
        terms: Terms,
        given: Array,
        target: Array,
        weight: Array,
        variance: float | None = None,
    ) -> Terms:
        """Choose the terms that lower the BIC of a regression of `target` on `given`, best first.

        `variance` is the error variance of an observation with weight 1, if it is known.
        """
        names = [name for name, vectors in terms.items() if len(vectors)]
        if not names:
            return {}
        n = self.basis.effective_n
        total_squares = weight @ (target * target) * n / self.basis.n

        # The cross products of the candidates and, in the last place, the target. All are
        # weighted, scaled to a norm of 1, and taken net of `given`.
        root_weight = np.sqrt(weight / weight.sum())
        vectors = np.vstack([*(terms[name] for name in names), target])
        vectors *= root_weight
        vectors /= np.maximum(np.linalg.norm(vectors, axis=1), 1e-300)[:, None]
        orthonormal, _ = np.linalg.qr((given * root_weight).T)
        vectors -= (vectors @ orthonormal) @ orthonormal.T
        products = vectors @ vectors.T
        remaining = {}  # the positions of each candidate in `products`
        start = 0
        for name in names:
            remaining[name] = slice(start, start + len(terms[name]))
            start += len(terms[name])

        # Add one candidate at a time, and partial it out of the products.
        chosen: Terms = {}
        free_columns = n / _ROWS_PER_COLUMN - len(given)
        while remaining and products[-1, -1] > 1e-12:
            loadings = {name: _loadings(products, place) for name, place in remaining.items()}
            gains = {}
            for name, added in loadings.items():
                explained = np.square(added[:, -1]).sum()
                if variance is None:
                    gain = -n * np.log(max(1 - explained / products[-1, -1], 1e-300))
                else:
                    gain = explained * total_squares / variance
                gains[name] = gain - len(added) * np.log(n)
            # Two terms may span the same curve, and rounding must not decide between them.
            best = min(gains, key=lambda name: (-round(gains[name], 4), len(name), name))
            n_added = len(loadings[best])
            if gains[best] <= 0 or (chosen and n_added > free_columns):
                break
            products -= loadings[best].T @ loadings[best]
            chosen[best] = terms[best]
            free_columns -= n_added
            del remaining[best]
        return chosen


def _loadings(products: Array, place: slice) -> Array:
    """The loadings of every variable on an orthonormal basis of those in `place`."""
    sizes, directions = np.linalg.eigh(products[place, place])
    kept = sizes > 1e-9
    return (directions[:, kept] / np.sqrt(sizes[kept])).T @ products[place]


def _spline(basis: Basis, x: Array, count: int) -> Array:
    """What a natural cubic spline adds to a line, with its knots at quantiles of the standard x."""
    # The levels are not round numbers, so that no knot falls between two observations.
    levels = np.linspace(0.0251, 0.9749, count)
    knots = np.quantile(x, levels, weights=basis.weight, method="inverted_cdf")
    knots = knots[np.diff(knots, prepend=-np.inf) > _SAME_KNOT]
    if len(knots) < 3:
        return np.empty((0, len(x)))
    inside = np.minimum(x, knots[-1])
    above = np.maximum(inside - knots[:-1, None], 0)
    span = (knots[-1] - knots[:-1])[:, None]
    # Beyond the last knot each piece goes on as its tangent; the squares cancel.
    pieces = above * above * above / span + 3 * span * (x - inside)
    return pieces[:-1] - pieces[-1]


def extend(basis: Basis, vectors: Array, terms: Terms) -> Array:
    """Append to the orthonormal `vectors` what the `terms` add to them, orthonormal too."""
    if not terms:
        return vectors
    added, _ = basis.independent(np.vstack(list(terms.values())), vectors)
    return np.vstack([vectors, added])


def listed(names: Iterable[str]) -> str:
    return ", ".join(names) or "nothing"
