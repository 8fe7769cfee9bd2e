"""The variance of sums over the rows, which are independent unless they share a cluster."""

import numpy as np
import pandas as pd

from endocf.core.cells import Cells
from endocf.kernels.arrays import Array


def one_way(by_row: Array, clusters: Array | None) -> Array:
    """Σ_g s_g s_g', where s_g sums `by_row`, (variables, rows), over cluster g or is one row."""
    sums = by_row if clusters is None else np.array([np.bincount(clusters, v) for v in by_row])
    return sums @ sums.T


def two_way(by_row: Array, first: Array, second: Array) -> tuple[Array, bool]:
    """V_a + V_b - V_ab of Cameron, Gelbach and Miller (2011), and whether it needed repair.

    In a direction where it is not positive, it takes the larger of the one-way variances. The
    directions are relative to the sum of those, so that they do not depend on units.
    """
    both = pd.factorize(first * (second.max() + 1) + second)[0]
    a, b, shared = (one_way(by_row, clusters) for clusters in (first, second, both))
    scale = np.sqrt(np.diag(a + b)) + 1e-150
    sizes, axes = np.linalg.eigh((a + b) / scale / scale[:, None])
    kept = sizes > 1e-12
    whiten, back = axes[:, kept] / np.sqrt(sizes[kept]), axes[:, kept] * np.sqrt(sizes[kept])
    whiten, back = whiten / scale[:, None], back * scale[:, None]
    values, directions = np.linalg.eigh(whiten.T @ (a + b - shared) @ whiten)
    bad = values <= 0
    part = np.einsum("ij,ik,kj->j", whiten @ directions[:, bad], a, whiten @ directions[:, bad])
    loadings = back @ directions[:, bad]
    repair = (loadings * (np.maximum(part, 1 - part) - values[bad])) @ loadings.T
    return a + b - shared + repair, bool(bad.any())


def variance(cells: Cells, by_row: Array) -> tuple[Array, bool]:
    """The variance of the sums of `by_row`, (variables, rows), and whether it needed repair."""
    if cells.crossed is None:
        return one_way(by_row, cells.clusters), False
    return two_way(by_row, *cells.ways)
