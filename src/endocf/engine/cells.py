"""Cells: the data with equal observations merged.

A cell is a set of observations that agree in every regressor, and in their weight and offset. They
can differ only in the outcome and the cluster. They have the same first stages and control
functions, so these are computed once for each cell, weighted by its number of observations.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from endocf.engine.timeline import Windows
from endocf.kernels.arrays import Array
from endocf.kernels.resampling import find_cells, group_rows, total_by_cell
from endocf.kernels.sort import argsort


@dataclass(frozen=True)
class Cells:
    """The sample as cells, in an order that does not depend on the order of its rows.

    Cells are sorted by their values, and the rows of a cell by y. Multiplying a column by a
    positive number does not change this order. Estimates and bootstrap draws inherit both
    properties.
    """

    values: Array  # variables x cells
    bounds: Array  # cell c contains the sorted rows bounds[c]:bounds[c + 1]
    rows: Array  # the position of each sorted row in the data
    y: Array
    clusters: Array | None  # numbered from zero
    crossed: Array | None = None  # a second way to cluster, with no more clusters than the first
    row_weight: Array | None = None  # by cell: each observation's sampling weight (mean 1)
    offset: Array | None = None  # by cell
    #: The windows of time, if inference allows for serial correlation. Never set with clusters.
    windows: Windows | None = None

    @property
    def n(self) -> int:
        return len(self.y)

    @cached_property
    def sizes(self) -> Array:
        """The number of observations in each cell."""
        return self.bounds[1:] - self.bounds[:-1]

    @property
    def n_clusters(self) -> int | None:
        """The number of clusters; with two ways of clustering, the smaller number."""
        ways = self.ways
        if not ways:
            return None
        return int(ways[-1].max()) + 1

    @property
    def ways(self) -> list[Array]:
        """The cluster of each sorted row, for each way of clustering."""
        return [codes for codes in (self.clusters, self.crossed) if codes is not None]

    @property
    def dependent(self) -> bool:
        """Whether inference allows for correlation between observations."""
        return self.clusters is not None or self.windows is not None

    @property
    def n_independent(self) -> int | None:
        """The number of clusters, or of blocks of a time series; None for independent rows."""
        return self.n_clusters if self.windows is None else self.windows.n_blocks

    @property
    def n_psus(self) -> int:
        """The number of primary sampling units (PSUs), which the bootstrap draws.

        They are the periods, the clusters or the rows.
        """
        if self.windows is not None:
            return self.windows.n_periods
        return self.n_clusters or self.n

    @property
    def two_dimensional(self) -> bool:
        """Whether inference allows for dependence both within units and between them."""
        if self.crossed is not None:
            return True
        return self.windows is not None and self.windows.pools_units

    @property
    def psus(self) -> Array | None:
        """The unit that the bootstrap draws for each sorted row; None if that is the row itself."""
        return self.clusters if self.windows is None else self.windows.rank

    def weighted(self, by_row: Array) -> Array:
        """Multiply values by sorted row with the rows' sampling weights."""
        return by_row if self.row_weight is None else by_row * self.expand(self.row_weight)

    def expand(self, by_cell: Array) -> Array:
        """Repeat each cell's value for its rows: (..., cells) becomes (..., rows)."""
        if len(self.sizes) == self.n:  # each cell is one row
            return by_cell.copy()
        return np.repeat(by_cell, self.sizes, axis=-1)

    def unsort(self, by_row: Array) -> Array:
        """Put values by sorted row back in the order of the data."""
        out = np.empty_like(by_row)
        out[self.rows] = by_row
        return out

    def by_cluster(self, by_row: Array) -> Array:
        """Sum (variables, rows) over each cluster, if there are any."""
        if self.clusters is None:
            return by_row
        return np.array([np.bincount(self.clusters, variable) for variable in by_row])

    def independent_sums(self, by_row: Array) -> Array:
        """Sum (variables, rows) over clusters or windows, so that SS' estimates the variance."""
        return self.by_cluster(by_row) if self.windows is None else self.windows.sums(by_row)

    def totals(self, counts: Array, y: Array) -> tuple[Array, Array]:
        """The weight and the sum of `y` in each cell, if each sorted row counts `counts` times."""
        weight, y_sum = np.empty((2, len(self.sizes)))
        total_by_cell(counts, y, self.bounds, weight, y_sum)
        if self.row_weight is not None:
            reweigh(weight, y_sum, self.row_weight)
        return weight, y_sum


def reweigh(weight: Array, y_sum: Array, row_weight: Array) -> None:
    """Turn counts by cell into sampling weights that still add up to the number of rows."""
    n_rows = weight.sum(axis=-1, keepdims=True)
    total_weight = (weight * row_weight).sum(axis=-1, keepdims=True)
    factor = row_weight * (n_rows / total_weight)
    weight *= factor
    y_sum *= factor


def merge_rows(y: Array, values: Array, clusters: Array | None = None) -> Cells:
    """Merge equal rows into cells. `values` is (variables, rows)."""
    values = np.ascontiguousarray(values, dtype=np.float64)
    rows = _order_without_ties(values)
    if rows is not None:  # no rows can be equal, so each is a cell
        cell_values = values.take(rows, axis=1)
        bounds = np.arange(len(y) + 1)
    else:
        cell_values, bounds, rows = _group_equal_rows(y, values)
    return Cells(
        values=cell_values,
        bounds=bounds,
        rows=rows,
        y=y.take(rows),
        clusters=None if clusters is None else clusters.take(rows),
    )


def _group_equal_rows(y: Array, values: Array) -> tuple[Array, Array, Array]:
    """The `values`, `bounds` and `rows` of `Cells`, for data in which rows may be equal."""
    # Find the distinct rows with a hash table.
    n = len(y)
    cell_of_row, example_row = np.empty((2, n), np.uint32)
    hashes = np.zeros(n, np.uint64)
    hash_table = np.full(2 << n.bit_length(), -1, np.int32)
    n_cells = find_cells(values.view(np.uint64), hashes, hash_table, cell_of_row, example_row)
    distinct = values.take(example_row[:n_cells], axis=1)

    # Sort the cells by their values.
    order = None
    if n_cells < n:  # merging may have removed all ties of a variable
        order = _order_without_ties(distinct)
    if order is None:
        order = np.lexsort(distinct)
    bounds = np.concatenate([[0], np.bincount(cell_of_row)[order].cumsum()])

    # Sort the rows by their cell, and within it by y.
    cell_start = np.empty(n_cells, np.int64)
    cell_start[order] = bounds[:-1]
    rows = np.empty(n, np.int64)
    group_rows(argsort(y)[0], cell_of_row, cell_start, rows)
    return distinct.take(order, axis=1), bounds, rows


def canonical_order(variables: list[Array]) -> Array:
    """An order of the rows that does not depend on their order in the data."""
    order = _order_without_ties(variables)
    return np.lexsort(variables) if order is None else order


def _order_without_ties(values: Array | list[Array]) -> Array | None:
    """The order of the first variable that has no ties, or None if all have some."""
    for variable in values:
        # A few values usually reveal ties, which saves the sort.
        some_values = variable[:: 1 + len(variable) // 256].tolist()
        if len(set(some_values)) < len(some_values):
            continue
        order, ordered = argsort(variable)
        if (ordered[1:] > ordered[:-1]).all():
            return order.astype(np.int64)
    return None
