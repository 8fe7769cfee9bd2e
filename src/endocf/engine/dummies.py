"""Fast cross products for the draws of a model with many dummies.

The orthonormal basis is dense, so its Gram matrix costs cells·p² operations in each draw. But the
basis is a linear combination of the dummies, which are sparse, and of a few dense variables. The
Gram matrix of those is cheap, and turning it into that of the basis costs only p³ operations.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from endocf.engine.basis import Basis
from endocf.kernels.arrays import Array
from endocf.kernels.least_squares import dummy_products

_MANY = 20  # dummies
_CELLS_PER_VECTOR = 8  # with fewer cells, the p³ operations cost as much as they save
_SPARSE = 0.25  # the largest share of the cells in which a dummy is 1
_EXACT = 1e-11  # the relative error with which the basis must be reproduced


class SparseForm(NamedTuple):
    """Vectors as loadings'·(dense variables, dummies). `dummy_products` explains the fields."""

    starts: Array
    ones: Array
    dense: Array
    loadings: Array

    def cross_products(self, weight: Array, out: Array) -> None:
        """Write the vectors' Gram matrix in each draw. `weight` is (draws, cells)."""
        n_variables = len(self.loadings)
        inner = np.empty((n_variables, n_variables))
        half = np.empty_like(self.loadings)
        dummy_products(self.starts, self.ones, self.dense, self.loadings, weight, inner, half, out)


def sparse_form(basis: Basis, vectors: Array, order: Array | None) -> SparseForm | None:
    """The sparse form of a method's `vectors`, or None if it is not faster or not exact.

    `vectors` is (variables, cells), starts with the basis, and has its cells in this `order`.
    """
    columns = basis.layout.regressors + basis.layout.instruments
    n_cells = vectors.shape[1]
    if len(columns) < _MANY or n_cells < _CELLS_PER_VECTOR * len(vectors):
        return None
    dummy_positions = [i for i, j in enumerate(columns) if _is_sparse_dummy(basis.values[j])]
    others = np.setdiff1d(np.arange(len(vectors)), dummy_positions)
    if len(dummy_positions) < max(_MANY, 3 * len(others)):
        return None
    is_one = np.array([basis.values[columns[i]] > 0 for i in dummy_positions])
    dummies = sparse.csr_array(is_one.T, dtype=float)
    if order is not None:
        dummies = dummies[order]
    dummies.sort_indices()

    # vectors = on_dummies'·dummies + on_dense'·dense, where dense is orthogonal to the dummies.
    products = np.array([vector @ dummies for vector in vectors]).T
    on_dummies = np.linalg.solve((dummies.T @ dummies).toarray(), products)
    remainder = vectors[others].T - dummies @ on_dummies[:, others]
    norms = np.linalg.norm(vectors[others], axis=1)
    axes, sizes, _ = np.linalg.svd(remainder / norms, full_matrices=False)
    dense = np.ascontiguousarray(axes[:, sizes > _EXACT])
    on_dense = (vectors @ dense).T

    # If any vector is not reproduced, neither is a random combination of them.
    probe = np.random.default_rng(0).normal(size=len(vectors))
    probe /= np.sqrt(np.einsum("jc,jc->j", vectors, vectors))
    error = probe @ vectors - dummies @ (on_dummies @ probe) - dense @ (on_dense @ probe)
    if not np.linalg.norm(error) < _EXACT * np.sqrt(len(vectors)):
        return None
    ones = (dummies.indices + dense.shape[1]).astype(np.uint32)
    loadings = np.ascontiguousarray(np.vstack([on_dense, on_dummies]))
    return SparseForm(dummies.indptr.astype(np.int64), ones, dense, loadings)


def _is_sparse_dummy(values: Array) -> bool:
    nonzero = values[values != 0]
    return len(nonzero) <= _SPARSE * len(values) and bool((nonzero == 1).all())
