"""Terms that are zero outside a single cluster or period, as the dummy of a cluster is.

A draw without that cluster cannot estimate such a nested term, and does not need to. The leverage
of nested terms says nothing about a cluster's influence, and their coefficients have no
cluster-robust standard error.
"""

from typing import NamedTuple

import numpy as np

from endocf.engine.basis import Basis
from endocf.engine.cells import Cells
from endocf.kernels.arrays import Array
from endocf.kernels.linalg import orthonormalise

_WHOLE = 1 - 1e-9


class Nesting(NamedTuple):
    """The part of the covariates that lies within single clusters."""

    per_cluster: Array  # the dimensions of the exogenous regressors nested in each cluster
    leverage: Array  # what these dimensions add to an observation's leverage, by cell
    terms: Array  # the regressors whose coefficients depend on them


def find_nesting(basis: Basis, cells: Cells) -> Nesting | None:
    """Find the nested terms, if any.

    With two-way clustering, `terms` lists the nested terms of both ways. The other fields are those
    of the first way that has nested terms.
    """
    found = [nesting for codes in cells.ways if (nesting := _within(basis, cells, codes))]
    if not found:
        return None
    return found[0]._replace(terms=np.unique(np.concatenate([each.terms for each in found])))


def _within(basis: Basis, cells: Cells, clusters: Array) -> Nesting | None:
    """Find the combinations of covariates that are zero outside one of these `clusters`."""
    vectors = basis.vectors[: len(basis.layout.exogenous)]
    if cells.row_weight is not None:
        vectors = vectors * np.sqrt(cells.row_weight)
    per_cluster, directions = _directions(vectors, cells, clusters)
    if not per_cluster.any():
        return None
    leverage = np.square(directions.T @ vectors).sum(axis=0) / basis.n
    return Nesting(per_cluster, leverage, _terms_in(directions, basis.to_regressors))


def terms_within_one_group(basis: Basis, cells: Cells) -> Array:
    """The regressors whose coefficients depend on what happens within a single cluster or period.

    The residuals of that group are orthogonal to such a term, so a covariance that sums over the
    group cannot estimate the term's variance. Absorbing effects spreads a dummy over other groups,
    but does not change this, so the test uses the regressors as they were before.
    """
    groupings = cells.ways if cells.windows is None else [cells.windows.rank]
    if not groupings:
        return np.empty(0, np.int64)
    if basis.panel is None:
        vectors, loadings = basis.vectors[: basis.layout.n_regressors], basis.to_regressors
    else:
        vectors, loadings = _basis_of_dummies(basis)
    if cells.row_weight is not None:
        vectors = vectors * np.sqrt(cells.row_weight)
    found = [np.empty(0, np.int64)]
    for groups in groupings if len(vectors) else ():
        directions = _directions(vectors, cells, groups)[1]
        found.append(_terms_in(directions, loadings))
    return np.unique(np.concatenate(found))


def _basis_of_dummies(basis: Basis) -> tuple[Array, Array]:
    """Orthonormal vectors for the constant and the regressors that often repeat one value.

    Also gives the matrix that turns their coefficients into those of all regressors.
    """
    n_regressors, columns = basis.layout.n_regressors, []
    for column, values in enumerate(basis.raw[:n_regressors]):
        some = np.sort(values[:: 1 + len(values) // 500])
        third = len(some) // 3
        if (some[third:] == some[: len(some) - third]).any():
            columns.append(column)
    if not columns:
        return np.empty((0, len(basis.weight))), np.empty((n_regressors, 0))
    variables = np.vstack([np.ones(len(basis.weight)), basis.raw[columns]])
    factor = np.zeros((len(variables), len(variables)))
    orthonormalise(variables, basis.share, factor, 0.0)
    loadings = np.zeros((n_regressors, len(variables)))
    loadings[columns] = np.linalg.inv(factor.T)[1:]
    return variables, basis.layout.written_coefficients(loadings)


def _directions(vectors: Array, cells: Cells, groups: Array) -> tuple[Array, Array]:
    """The combinations of orthonormal `vectors` that are zero outside one of the `groups`.

    Gives their number in each group, and their coefficients as (vectors, combinations).
    """
    leverage = np.einsum("jc,jc->c", vectors, vectors) / cells.n
    totals = np.bincount(groups, cells.expand(leverage))
    per_group, found = np.zeros(len(totals), np.int64), [np.empty((len(vectors), 0))]
    candidates = np.flatnonzero(totals > _WHOLE)
    if len(candidates):
        cell = cells.expand(np.arange(vectors.shape[1]))
    for group in candidates:
        block = vectors.take(cell[groups == group], axis=1)
        directions, sizes, _ = np.linalg.svd(block, full_matrices=False)
        found.append(directions[:, sizes**2 / cells.n > _WHOLE])
        per_group[group] = found[-1].shape[1]
    return per_group, np.hstack(found)


def _terms_in(directions: Array, loadings: Array) -> Array:
    """The regressors that have a part in these combinations of the first vectors of a basis."""
    involved = np.linalg.norm(loadings[:, : len(directions)] @ directions, axis=1)
    return np.flatnonzero(involved > 1e-7 * np.linalg.norm(loadings, axis=1))
