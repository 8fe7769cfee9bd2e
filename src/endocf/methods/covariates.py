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

_DEGREE = 4  # the highest power that is recognised
_STORED = 1e-6  # the relative rounding of a column that was saved in single precision


def _columns(basis: Basis, instruments: bool) -> tuple[int, ...]:
    """The columns of the covariates, and optionally of the instruments."""
    if instruments:
        return basis.layout.exogenous + basis.layout.instruments
    return basis.layout.exogenous


class CovariateTypes:
    """The covariates' columns, as `categories` and `continuous` ones.

    A column with two values counts as a category, and a constant as neither.
    """

    def __init__(self, basis: Basis, *, instruments: bool = False) -> None:
        self._basis = basis
        self._values = basis.values
        self._layout = basis.layout
        #: About 64 evenly spaced cells, on which a relation between columns is tried first.
        self._few_cells = slice(None, None, 1 + basis.values.shape[1] // 64)
        self.categories: list[int] = []
        self.continuous: list[int] = []
        for j in _columns(basis, instruments):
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
        variables: dict[str, Array] = {}
        for j in self._unexplained():
            name, values = self._layout.names[j], self._values[j]
            # A slope for each category, as x:g has, splits x into pieces. Add them up again.
            for other in variables:
                shared = [part for part in other.split(":") if part in name.split(":")]
                if shared and not (variables[other] * values).any():
                    name = ":".join(shared)
                    values = variables.pop(other) + values
                    break
            variables[name] = values
        return variables

    def by_relevance(self, target: Array) -> dict[str, Array]:
        """The underlying variables, then the categories, each by correlation with `target`."""
        basis = self._basis
        weighted_target = basis.share * basis.standardised(target)

        def ordered(variables: dict[str, Array]) -> dict[str, Array]:
            if len(variables) < 2:
                return variables
            correlations = {
                name: abs(float(basis.standardised(values) @ weighted_target))
                for name, values in variables.items()
            }
            # The name decides between correlations that differ only by rounding error.
            names = sorted(variables, key=lambda name: (-round(correlations[name], 9), name))
            return {name: variables[name] for name in names}

        categories = {self._layout.names[j]: self._values[j] for j in self.categories}
        return ordered(self.underlying) | ordered(categories)

    def _unexplained(self) -> list[int]:
        """The continuous columns that are not a polynomial in another or a product of two."""
        names = self._layout.names
        longest_name_first = sorted(self.continuous, key=lambda j: (-len(names[j]), names[j]))
        kept = set(self.continuous)

        # Remove the products.
        factors_of: dict[int, tuple[int, int]] = {}
        possible_factors = self._possible_factors()
        for j in longest_name_first:
            for first, second in possible_factors.get(j, []):
                is_circular = j in (
                    first,
                    second,
                    *factors_of.get(first, ()),
                    *factors_of.get(second, ()),
                )
                if not is_circular and self._spans(j, _products, first, second):
                    factors_of[j] = first, second
                    kept.remove(j)
                    break

        # Remove the polynomials.
        for j in longest_name_first:
            if j in kept and any(self._spans(j, _powers, other) for other in kept - {j}):
                kept.remove(j)
        if not kept:  # the columns explain each other, so keep the one with the shortest name
            return longest_name_first[-1:]
        return sorted(kept)

    def _possible_factors(self) -> dict[int, list[tuple[int, int]]]:
        """Find for each continuous column the pairs whose product matches it in a few cells."""
        factors = self.continuous + self.categories
        scaled = {j: _centred_and_scaled(self._values[j, self._few_cells]) for j in factors}
        targets = np.array([scaled[j] for j in self.continuous]).T
        pairs: dict[int, list[tuple[int, int]]] = {}
        for first, second in product(self.continuous, factors):
            if first == second:
                continue
            errors = _largest_residual(targets, _products(scaled[first], scaled[second]))
            for position in np.flatnonzero(errors <= _STORED):
                pairs.setdefault(self.continuous[position], []).append((first, second))
        return pairs

    def _spans(self, j: int, expand: Callable[..., Array], *sources: int) -> bool:
        """Whether column j is linear in `expand` of the `sources`. A few cells are tried first."""
        for cells in (self._few_cells, slice(None)):
            target = _centred_and_scaled(self._values[j, cells])
            terms = expand(*[_centred_and_scaled(self._values[k, cells]) for k in sources])
            if len(target) <= 2 * terms.shape[1]:  # so few values would fit by chance
                return False
            if _largest_residual(target, terms) > _STORED:
                return False
        return True


def _largest_residual(targets: Array, terms: Array) -> Array:
    """The largest absolute residual of each of the `targets` in least squares on the `terms`."""
    slopes = np.linalg.lstsq(terms, targets)[0]
    return np.abs(targets - terms @ slopes).max(axis=0)


def _centred_and_scaled(values: Array) -> Array:
    """Subtract the mean, and divide by the largest absolute value."""
    centred = values - values.mean()
    largest = np.abs(centred).max()
    return centred / largest if largest > 0 else centred


def _products(first: Array, second: Array) -> Array:
    return np.column_stack([np.ones_like(first), first, second, first * second])


def _powers(values: Array) -> Array:
    return np.vander(values, _DEGREE + 1)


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
    columns = _columns(basis, instruments)
    names = [basis.layout.names[j] for j in columns]
    values = basis.raw.take(columns, axis=0)
    values -= values[:, :1].copy()  # so that a constant becomes exactly zero
    values -= (values @ basis.share)[:, None]
    spreads = [weighted_dot(vector, vector, basis.share) ** 0.5 for vector in values]
    regressor = basis.standardised(basis.endogenous[which])
    covariances = np.abs(values @ (basis.share * regressor)).tolist()

    # The name decides between correlations that differ only by rounding error.
    varying = [k for k, spread in enumerate(spreads) if spread > 0]
    varying.sort(key=lambda k: (-round(covariances[k] / spreads[k], 9), names[k]))
    chosen = []
    n_continuous = n_dummies = 0
    for k in varying:
        continuous = not two_valued(values[k])
        if continuous and n_continuous < most:
            n_continuous += 1
        elif not continuous and n_dummies < most and not _is_rare(values[k], spreads[k], basis.n):
            n_dummies += 1
        else:
            continue
        chosen.append(Covariate(names[k], values[k] / spreads[k], continuous))
    return chosen


def _is_rare(dummy: Array, spread: float, n: int) -> bool:
    """Whether n·p(1 - p) is at most `_RARE`, where p is the share of one of a dummy's values."""
    step = float(dummy.max() - dummy.min())
    return n * spread**2 <= _RARE * step**2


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
    if sizes is None:
        sizes = products.diagonal().copy()
    root = np.zeros((len(chosen), len(chosen)))
    factor_chosen(products, chosen, sizes, _OWN, root)
    return root
