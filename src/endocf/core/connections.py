"""How many parameters a set of fixed effects has, once their overlaps are taken out.

Each effect is given by its codes, which number its levels from zero, by row.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from endocf.kernels.arrays import Array

_EXACT_UP_TO = 1_500  # levels beside those of the largest effect


def components(first: Array, second: Array) -> Array:
    """Number the connected parts of two effects, and give the part of each level of `second`.

    Levels are connected if a row has both. Within each part a constant can move from one effect to
    the other (Abowd, Creecy and Kramarz, 2002).
    """
    sizes, count = np.bincount(first), second.max() + 1
    if sizes.max() >= count and len(np.unique(second[first == sizes.argmax()])) == count:
        return np.zeros(count, np.int64)  # one level meets all of the others
    shape = (len(sizes) + count,) * 2
    links = sparse.coo_array((np.ones(len(first), bool), (first + count, second)), shape)
    return connected_components(links, directed=False)[1][:count]


def rank(effects: Sequence[Array]) -> int:
    """The rank of the dummies of some effects, together with a constant.

    It is exact for two effects, and for more if they are not too large. Otherwise each effect loses
    its most connected parts with any one before it, which may leave the count a little high.
    """
    if not effects:
        return 1
    first, *others = effects = sorted(effects, key=lambda codes: -codes.max())
    levels = [int(codes.max()) + 1 for codes in effects]
    if len(others) > 1 and sum(levels[1:]) <= _EXACT_UP_TO:
        return levels[0] + _rank_within(first, others)
    shared = (
        max(len(np.unique(components(before, codes))) for before in effects[:j])
        for j, codes in enumerate(others, 1)
    )
    return sum(levels) - sum(shared)


def _rank_within(first: Array, others: Sequence[Array]) -> int:
    """The rank of the dummies of the `others`, less their means in each level of `first`."""

    def dummies(codes: Array) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))

    rest = sparse.hstack([*map(dummies, others)], format="csr")
    means = sparse.diags_array(np.bincount(first) ** -0.5) @ (dummies(first).T @ rest)
    scale = np.asarray(rest.sum(axis=0)) ** -0.5
    gram = (rest.T @ rest - means.T @ means).toarray() * np.outer(scale, scale)
    return int((np.linalg.eigvalsh(gram) > 1e-10).sum())
