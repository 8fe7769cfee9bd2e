"""When too few effective rows or clusters distort a test's size; see docs/standard-errors.md."""

from typing import NamedTuple

import numpy as np

from endocf.core.sample import Sample


class Needs(NamedTuple):
    """What a 5% test needs, under weights or clusters, to reject in 3 to 8% of samples."""

    rows: int
    effective_rows: int  # Kish's number
    clusters: int  # their effective number, by their sizes and weights
    crossed: float  # the same for the fewer of two ways


EXOGENEITY = Needs(rows=0, effective_rows=100, clusters=8, crossed=50)
SPECIFICATION = Needs(rows=2_000, effective_rows=700, clusters=100, crossed=np.inf)


def effective_clusters(sample: Sample) -> float:
    """(Σ size)² / Σ size², where a cluster's size is its weight. Of two ways, the lesser."""
    weight = sample.cells.weighted(np.ones(sample.cells.n))
    sizes = (np.bincount(codes, weight) for codes in sample.cells.ways)
    return min(size.sum() ** 2 / np.square(size).sum() for size in sizes)


def too_little(sample: Sample, needs: Needs) -> str:
    """What a weighted or clustered sample lacks for a test, in words; empty if nothing."""
    cells = sample.cells
    if len(cells.ways) > 1 and effective_clusters(sample) < needs.crossed:
        return "these two-way clusters"
    if cells.ways and effective_clusters(sample) < needs.clusters:
        return "so few or unequal clusters"
    few = cells.n < needs.rows or sample.basis.effective_n < needs.effective_rows
    return "so few rows" if few and (cells.ways or cells.row_weight is not None) else ""
