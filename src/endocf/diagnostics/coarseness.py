"""How much of the latent error a regressor with tied values hides."""

import numpy as np
from scipy.special import ndtri

from endocf.core.basis import Basis
from endocf.core.intervals import density
from endocf.diagnostics import thresholds


def too_coarse(basis: Basis, hidden: float) -> bool:
    """Whether ties that hide this share of the latent variance call for a warning."""
    return hidden > max(thresholds.HIDDEN_SHARE, thresholds.HIDDEN_ROWS / basis.effective_n)


def coarseness(basis: Basis, which: int) -> tuple[float, int]:
    """The share of the latent variance that ties hide, and the number of values. It is ours.

    A value stands for an interval of z's normal score. The variance within those intervals is set
    against that part of the score's which the covariates leave.
    """
    values = basis.raw[basis.layout.endogenous[which]]
    ordered = np.sort(values)
    first = np.append(True, ordered[1:] > ordered[:-1])
    if first.sum() == basis.n:
        return 0.0, basis.n
    level = ordered[first].searchsorted(values)
    counts = np.bincount(level, basis.weight)
    edges = np.concatenate(
        [[-40], ndtri(np.minimum(counts.cumsum()[:-1] / basis.n, 1 - 1e-16)), [40]]
    )
    heights, shares = density(edges), counts / basis.n
    means = -np.diff(heights) / shares
    within = shares * (1 - means * means) - np.diff(edges * heights)
    lost = float(within[np.bincount(level, basis.counts) > 1].sum())
    scores = means[level]
    explained = np.square(basis.first_stage_vectors @ (scores * basis.share)).sum()
    if basis.panel is not None:
        explained += basis.mean(np.square(scores - basis.panel.demean(scores, basis.weight)))
    return min(lost / max(1 - float(explained), 1e-12), 1.0), len(counts)
