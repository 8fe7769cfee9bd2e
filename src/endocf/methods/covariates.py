"""Classify the covariates, and prepare them for the checks.

`CovariateTypes` separates categories, continuous variables and their powers. `leading_covariates`
gives the covariates as the checks use them: standardised, and the most relevant first. `even` and
`odd` are transformations that limit the influence of extreme values.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from endocf.engine.basis import Basis
from endocf.engine.method import two_valued
from endocf.kernels.arrays import Array
from endocf.kernels.linalg import factor_chosen, weighted_dot

_DEGREE = 4
_STORED = 1e-6  # the relative rounding of a column that was saved in single precision


class CovariateTypes:
    """The covariates' columns, as `categories` and `continuous` ones.

    A column with two values counts as a category, and a constant as neither.
    """

    def __init__(self, basis: Basis, *, instruments: bool = False) -> None:
        self._basis, self._values, self._layout = basis, basis.values, basis.layout
        self.categories: list[int] = []
        self.continuous: list[int] = []
        for j in basis.layout.exogenous + basis.layout.instruments * instruments:
            values = basis.values[j]
            if j not in basis.layout.categories and not two_valued(values):
                self.continuous.append(j)
            elif values.min() < values.max():
                self.categories.append(j)

    @cached_property
    def groups(self) -> list[Array]:
        """The cells of each combination of the categories."""
        if not self.categories:
            return [np.arange(self._values.shape[1])]
        coded = self._values[self.categories]
        order = np.lexsort(coded)
        changes = (np.diff(coded[:, order], axis=1) != 0).any(axis=0)
        return np.split(order, 1 + np.flatnonzero(changes))

    @cached_property
    def underlying(self) -> dict[str, Array]:
        """The continuous variables behind the columns, by name.

        They are found from the values, so a precomputed square is treated like `I(x**2)`.
        """
        found: dict[str, Array] = {}
        for j in self._unexplained():
            name, values = self._layout.names[j], self._values[j]
            for other in found:  # a slope for each category, as x:g has, splits x into pieces
                shared = [part for part in other.split(":") if part in name.split(":")]
                if shared and not (found[other] * values).any():
                    name, values = ":".join(shared), found.pop(other) + values
                    break
            found[name] = values
        return found

    def by_relevance(self, target: Array) -> dict[str, Array]:
        """The underlying variables, then the categories, each by correlation with `target`."""
        basis = self._basis
        weighted = basis.share * basis.standardised(target)

        def ordered(variables: dict[str, Array]) -> dict[str, Array]:
            if len(variables) < 2:
                return variables
            sizes = {k: abs(float(basis.standardised(x) @ weighted)) for k, x in variables.items()}
            return dict(sorted(variables.items(), key=lambda v: (-round(sizes[v[0]], 9), v[0])))

        categories = {self._layout.names[j]: self._values[j] for j in self.categories}
        return ordered(self.underlying) | ordered(categories)

    def _unexplained(self) -> list[int]:
        """The continuous columns that are not a polynomial in another or a product of two."""
        names = self._layout.names
        by_name = sorted(self.continuous, key=lambda j: (-len(names[j]), names[j]))
        kept, factors = set(self.continuous), self.continuous + self.categories
        made_of: dict[int, tuple[int, int]] = {}
        possible = self._glance(factors)
        for j in by_name:
            for a, b in possible.get(j, []):
                free = j not in (a, b, *made_of.get(a, ()), *made_of.get(b, ()))
                if free and self._spans(j, _products, a, b):
                    made_of[j] = a, b
                    kept.remove(j)
                    break
        for j in by_name:
            if j in kept and any(self._spans(j, _powers, a) for a in kept - {j}):
                kept.remove(j)
        return sorted(kept) or by_name[-1:]

    def _glance(self, factors: list[int]) -> dict[int, list[tuple[int, int]]]:
        """Find for each continuous column the pairs whose product matches it in a few cells."""
        few = self._values[:, :: 1 + self._values.shape[1] // 64]
        standard = {k: _standard(few[k]) for k in factors}
        targets = np.array([standard[j] for j in self.continuous]).T
        found: dict[int, list[tuple[int, int]]] = {}
        for a, b in product(self.continuous, factors):
            if a != b:
                terms = _products(standard[a], standard[b])
                left = np.abs(targets - terms @ np.linalg.lstsq(terms, targets)[0]).max(axis=0)
                for j in np.flatnonzero(left <= _STORED):
                    found.setdefault(self.continuous[j], []).append((a, b))
        return found

    def _spans(self, j: int, expand: Callable[..., Array], *sources: int) -> bool:
        """Whether column j is linear in `expand` of the `sources`. A few cells are tried first."""
        for cells in (slice(None, None, 1 + self._values.shape[1] // 64), slice(None)):
            target, *parts = (_standard(self._values[k, cells]) for k in (j, *sources))
            terms = expand(*parts)
            if len(target) <= 2 * terms.shape[1]:  # so few values would fit by chance
                return False
            if np.abs(target - terms @ np.linalg.lstsq(terms, target)[0]).max() > _STORED:
                return False
        return True


def _standard(values: Array) -> Array:
    centred = values - values.mean()
    return centred / (np.abs(centred).max() or 1)


def _products(a: Array, b: Array) -> Array:
    return np.column_stack([np.ones_like(a), a, b, a * b])


def _powers(a: Array) -> Array:
    return np.vander(a, _DEGREE + 1)


_RARE = 20  # a dummy with fewer observations on one side is uninformative
_OWN = 1e-9  # the share of a term's sum of squares below which other terms span it


class Covariate(NamedTuple):
    name: str
    values: Array  # standardised, by cell
    continuous: bool


def leading_covariates(
    basis: Basis, which: int, most: int, *, instruments: bool = False
) -> list[Covariate]:
    """The covariates most correlated with a regressor: `most` continuous, and as many dummies."""
    layout = basis.layout
    columns = layout.exogenous + layout.instruments * instruments
    values = basis.raw.take(columns, axis=0)
    values -= values[:, :1].copy()  # so that a constant becomes exactly zero
    values -= (values @ basis.share)[:, None]
    spreads = [weighted_dot(vector, vector, basis.share) ** 0.5 for vector in values]
    covariances = np.abs(
        values @ (basis.share * basis.standardised(basis.endogenous[which]))
    ).tolist()
    varying = [(covariances[k] / spreads[k], k, j) for k, j in enumerate(columns) if spreads[k] > 0]
    found, room = [], {True: most, False: most}
    for _, k, j in sorted(varying, key=lambda v: (-round(v[0], 9), layout.names[v[2]])):
        continuous = not two_valued(values[k])
        if room[continuous] and (
            continuous or basis.n * spreads[k] ** 2 > _RARE * _step(values[k])
        ):
            found.append(Covariate(layout.names[j], values[k] / spreads[k], continuous))
            room[continuous] -= 1
    return found


def _step(dummy: Array) -> float:
    return float(dummy.max() - dummy.min()) ** 2


def even(standard: Array) -> Array:
    """√(4 + v²), which is like a square near the centre and like a line in the tails."""
    return np.sqrt(4 + standard * standard)


def odd(standard: Array) -> Array:
    """v/√(4 + v²), which is linear minus cubic near the centre, and lies between -1 and 1."""
    return standard / even(standard)


def factor(products: Array, chosen: Array, sizes: Array | None = None) -> Array:
    """The Cholesky factor of some terms. A term that earlier ones span has a zero column.

    `sizes` are the terms' original sums of squares, if other variables have been partialled out.
    """
    root = np.zeros((len(chosen), len(chosen)))
    factor_chosen(
        products, chosen, products.diagonal().copy() if sizes is None else sizes, _OWN, root
    )
    return root
