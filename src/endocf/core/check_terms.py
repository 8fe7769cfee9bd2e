"""The covariates as the checks use them: standardised, bounded, the most relevant first."""

from typing import NamedTuple

import numpy as np

from endocf.core.basis import Basis
from endocf.core.method import two_valued
from endocf.kernels.arrays import Array
from endocf.kernels.linalg import factor_chosen, weighted_dot

_RARE = 20  # a category with fewer rows on one side tells nothing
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
    pull = np.abs(values @ (basis.share * basis.standardised(basis.endogenous[which]))).tolist()
    varying = [(pull[k] / spreads[k], k, j) for k, j in enumerate(columns) if spreads[k] > 0]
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
    """v/√(4 + v²), which is like a line less a cube near the centre, and lies between -1 and 1."""
    return standard / even(standard)


def factor(products: Array, chosen: Array, sizes: Array | None = None) -> Array:
    """The Cholesky factor of some terms. One that adds nothing to the earlier has a zero column.

    `sizes` are the terms' sums of squares, if something has since been projected off them.
    """
    root = np.zeros((len(chosen), len(chosen)))
    factor_chosen(
        products, chosen, products.diagonal().copy() if sizes is None else sizes, _OWN, root
    )
    return root
