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

_WHOLE = 1 - 1e-9  # a share of 1, up to rounding error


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
    nestings = []
    for clusters in cells.ways:
        nesting = _within(basis, cells, clusters)
        if nesting is not None:
            nestings.append(nesting)
    if not nestings:
        return None
    terms = np.unique(np.concatenate([nesting.terms for nesting in nestings]))
    return nestings[0]._replace(terms=terms)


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
        vectors = basis.vectors[: basis.layout.n_regressors]
        loadings = basis.to_regressors
    else:
        vectors, loadings = _basis_of_dummies(basis)
    if not len(vectors):
        return np.empty(0, np.int64)
    if cells.row_weight is not None:
        vectors = vectors * np.sqrt(cells.row_weight)
    terms = []
    for groups in groupings:
        _, directions = _directions(vectors, cells, groups)
        terms.append(_terms_in(directions, loadings))
    return np.unique(np.concatenate(terms))


def _basis_of_dummies(basis: Basis) -> tuple[Array, Array]:
    """Orthonormal vectors for the constant and the regressors that often repeat one value.

    Also gives the matrix that turns their coefficients into those of all regressors.
    """
    n_regressors = basis.layout.n_regressors
    columns = [j for j in range(n_regressors) if _often_repeats_a_value(basis.raw[j])]
    if not columns:
        return np.empty((0, len(basis.weight))), np.empty((n_regressors, 0))
    variables = np.vstack([np.ones(len(basis.weight)), basis.raw[columns]])
    factor = np.zeros((len(variables), len(variables)))
    orthonormalise(variables, basis.share, factor, 0.0)
    loadings = np.zeros((n_regressors, len(variables)))
    loadings[columns] = np.linalg.inv(factor.T)[1:]
    return variables, basis.layout.written_coefficients(loadings)


def _often_repeats_a_value(values: Array) -> bool:
    """Whether more than a third of about 500 evenly spaced observations have the same value."""
    ordered = np.sort(values[:: 1 + len(values) // 500])
    third = len(ordered) // 3
    return bool((ordered[third:] == ordered[: len(ordered) - third]).any())


def _directions(vectors: Array, cells: Cells, groups: Array) -> tuple[Array, Array]:
    """The combinations of orthonormal `vectors` that are zero outside one of the `groups`.

    Gives their number in each group, and their coefficients as (vectors, combinations).
    """
    leverage = np.einsum("jc,jc->c", vectors, vectors) / cells.n
    group_leverage = np.bincount(groups, cells.expand(leverage))
    per_group = np.zeros(len(group_leverage), np.int64)
    combinations = [np.empty((len(vectors), 0))]
    # A combination that lies within a group adds 1 to the group's leverage.
    candidates = np.flatnonzero(group_leverage > _WHOLE)
    if len(candidates):
        cell_of_row = cells.expand(np.arange(vectors.shape[1]))
        for group in candidates:
            in_group = vectors.take(cell_of_row[groups == group], axis=1)
            directions, sizes, _ = np.linalg.svd(in_group, full_matrices=False)
            nested = directions[:, sizes**2 / cells.n > _WHOLE]
            combinations.append(nested)
            per_group[group] = nested.shape[1]
    return per_group, np.hstack(combinations)


def _terms_in(directions: Array, loadings: Array) -> Array:
    """The regressors that have a part in these combinations of the first vectors of a basis."""
    involved = np.linalg.norm(loadings[:, : len(directions)] @ directions, axis=1)
    return np.flatnonzero(involved > 1e-7 * np.linalg.norm(loadings, axis=1))
