"""2sCOPE-np: add the normal score of a kernel estimate of z's conditional distribution."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import ndtr, ndtri

from endocf.engine.basis import Basis
from endocf.engine.draws import Draws
from endocf.engine.method import (
    ControlFunctions,
    Method,
    UsesSmoothing,
    require_intercept,
    require_many_values,
)
from endocf.engine.scores import RankRule
from endocf.errors import InputError
from endocf.kernels.arrays import Array
from endocf.methods import two_scope
from endocf.methods.covariates import CovariateTypes

MAX_PAIRS = 1_000_000_000
_SLOW_PAIRS = 100_000_000
_TILE = 192  # the pairs of two tiles fit in the processor's cache, and are all that is stored


class ConditionalScores(ControlFunctions, UsesSmoothing):
    """The control functions of Hu, Qian and Xie: Φ⁻¹(F̂_i), where

        F̂_i = Σ_j K_ij Φ((z_i - z_j) / h) / Σ_j K_ij.

    K_ij is a product of normal kernels in the continuous covariates, and zero unless all categories
    agree. The draws keep the sample's bandwidths, so a batch of them shares each K_ij.
    """

    batch = 64

    def __init__(self, basis: Basis, rank_rule: RankRule) -> None:
        super().__init__(basis, rank_rule)
        require_many_values(basis)
        require_intercept(basis)
        types = CovariateTypes(basis)
        self.types = types
        pairs = sum(len(cells) ** 2 for cells in types.groups)
        if pairs > MAX_PAIRS:
            raise InputError(
                f"2sCOPE-np compares every two distinct rows that share their categories. These "
                f"data have {pairs:,} such pairs, over the limit of {MAX_PAIRS:,} (31,622 rows "
                "with no categories). Fit a random sample of the rows, or another method."
            )
        self.slow = pairs > _SLOW_PAIRS
        # The bandwidths follow the normal reference rules.
        rate = basis.n ** (-1 / (5 + len(types.underlying)))
        covariates = np.array([*types.underlying.values()]).reshape(-1, len(basis.weight))
        counts = basis.weight.astype(np.intp)
        self.covariate_widths = np.array([1.06 * rate * _spread(w, counts) for w in covariates])
        self.own_widths = np.array([1.587 * rate * _spread(z, counts) for z in basis.endogenous])
        self.covariates = _scaled(covariates, self.covariate_widths * np.sqrt(2))
        self.endogenous = _scaled(basis.endogenous, self.own_widths)
        widths: dict[str, float] = {}
        for which in self.owners:
            widths |= self.bandwidths(which)
        listed = ", ".join(f"{name} {width:.3g}" for name, width in widths.items() if width > 0)
        self.notes.append(f"Bandwidths, which the draws keep: {listed}.")
        self.notes.append(
            "The model is not checked, because the smoothing alone would make the specification "
            "test reject."
        )

    def bandwidths(self, which: int) -> dict[str, float]:
        """The bandwidths of a regressor and of the covariates. That of a category is zero."""
        layout = self.basis.layout
        widths = {layout.endogenous_names[which]: self.own_widths[which]}
        widths.update(zip(self.types.underlying, self.covariate_widths, strict=True))
        for j in self.types.categories:
            widths[layout.categories.get(j, layout.names[j])] = 0
        return widths

    def workspace(self, size: int) -> int:
        return size

    def build(self, draws: Draws, out: Array, size: int) -> None:
        # Always a whole batch, as the rounding of a matrix product depends on its shape.
        n_columns = 1 if size == 1 else self.batch
        for cells in self.types.groups:
            weight = np.zeros((len(cells), n_columns))
            weight[:, : len(out)] = draws.weight[:, cells].T
            below, total = self._sums(cells, weight)
            share = np.divide(below, total, out=np.full_like(below, 0.5), where=weight > 0)
            out[:, :, cells] = ndtri(share[:, :, : len(out)]).transpose(2, 0, 1)

    def _sums(self, cells: Array, weight: Array) -> tuple[Array, Array]:
        """The numerators of F̂, (regressors, cells, draws), and its denominator, (cells, draws)."""
        covariates, endogenous = self.covariates[:, cells], self.endogenous[:, cells]
        below = np.zeros((len(endogenous), *weight.shape))
        total = np.zeros(weight.shape)
        for i, j in _tiles(len(cells)):
            log_kernel = np.zeros((len(weight[i]), len(weight[j])))
            for covariate in covariates:
                log_kernel -= np.square(covariate[i, None] - covariate[j])
            # Weights below 1e-100 are effectively zero, and far smaller ones are slow.
            np.maximum(log_kernel, -230, out=log_kernel)
            kernel = np.exp(log_kernel, out=log_kernel)
            total[i] += kernel @ weight[j]
            if i != j:  # the kernel is symmetric, so the same values serve tile j
                mirrored = kernel.T @ weight[i]
                total[j] += mirrored
            for z, sums in zip(endogenous, below, strict=True):
                lower = kernel * ndtr(z[i, None] - z[j])
                sums[i] += lower @ weight[j]
                if i != j:  # Φ(-t) = 1 - Φ(t)
                    sums[j] += mirrored - lower.T @ weight[i]
        return below, total


def _tiles(size: int) -> Iterator[tuple[slice, slice]]:
    """Split `size` cells into tiles, and give each pair of tiles once."""
    tiles = [slice(start, start + _TILE) for start in range(0, size, _TILE)]
    return combinations_with_replacement(tiles, 2)


def _spread(values: Array, counts: Array) -> float:
    """The smallest of three estimates of a standard deviation, ignoring any that are zero."""
    rows = np.repeat(values, counts)
    first, median, third = np.quantile(rows, [0.25, 0.5, 0.75])
    from_quartiles = (third - first) / (2 * ndtri(0.75))
    from_median = 1.4826 * np.median(np.abs(rows - median))
    estimates = rows.std(ddof=1), from_quartiles, from_median
    return float(min(spread for spread in estimates if spread > 0))


def _scaled(variables: Array, widths: Array) -> Array:
    return (variables - np.median(variables, axis=1, keepdims=True)) / widths[:, None]


METHOD = Method(
    "2sCOPE-np",
    ConditionalScores,
    options=("family",),
    without_smoothing=two_scope.METHOD,
    about=(
        "the method of Hu, Qian and Xie, with a kernel estimate of the regressor's "
        "conditional score"
    ),
    source="Hu, Qian and Xie. NBER Working Paper 33607.",
)
