"""How one observation affects a sum of normal scores through the ranks of the others."""

import numpy as np

from endocf.engine.basis import Basis
from endocf.engine.scores import ScoreCalculator
from endocf.kernels.arrays import Array
from endocf.kernels.sort import dense_ranks


def rank_influence(
    basis: Basis, calculator: ScoreCalculator, ranked: Array, regressors: Array
) -> Array:
    """By cell, an observation's influence on W'η̂ through the ranks, as (variables, cells).

    An observation raises the rank of every residual at or above its own. So its influence is
    Σ_j W_j 1{ê_j ≥ ê_i} dη̂_j/d rank, centred. This is the sample form of the paper's
    Proposition 3.1. `ranked` is ê, or anything in the same order.
    """
    average = calculator.rank_rule.average
    level = dense_ranks(ranked).astype(np.intp)  # by cell, the number of its distinct value
    count = np.bincount(level, basis.weight)
    rank = count.cumsum()
    if average:
        rank -= (count - 1) / 2

    # dη̂/d rank is a central difference in the table of scores, and a one-sided one at its ends.
    entries_per_rank = 2 if average else 1
    table = calculator.table(basis.n)[entries_per_rank:]
    entry = np.rint(entries_per_rank * (rank - 1)).astype(np.int64)
    last_entry = entries_per_rank * (basis.n - 1)
    below = np.minimum(np.maximum(entry - 1, 0), last_entry - 1)
    above = np.minimum(np.maximum(entry + 1, 1), last_entry)
    score_slope = (table[above] - table[below]) / ((above - below) / entries_per_rank)

    # Sum W dη̂/d rank within each level, and then over the levels at or above it.
    by_level = np.array([np.bincount(level, vector * basis.weight) for vector in regressors])
    by_level *= score_slope
    effect = by_level[:, ::-1].cumsum(axis=1)[:, ::-1]
    if average:  # an observation raises the average rank of its own level by only a half
        effect -= by_level / 2
    effect = effect.take(level, axis=1)
    effect -= basis.mean(effect)[:, None]
    return effect
