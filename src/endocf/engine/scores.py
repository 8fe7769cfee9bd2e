"""From the ranks of a variable to its normal scores.

A `RankRule` turns a rank into a score, and a `ScoreCalculator` applies it to a batch of draws.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from endocf.choices import Cdf, Ties
from endocf.engine.draws import parts
from endocf.errors import InputError
from endocf.kernels.arrays import Array
from endocf.kernels.ranks import score_draws, score_levels, smooth_levels, smooth_values
from endocf.kernels.sort import SortSpace, dense_ranks


@dataclass(frozen=True)
class RankRule:
    """The rule that turns a rank into a score."""

    ties: Ties = "max"
    cdf: Cdf = "rank/(n+1)"
    quantile: Callable[[Array], Array] = ndtri
    weighted: bool = False  # weighted ranks are not integers, so no table has their scores

    @property
    def smooth(self) -> bool:
        return self.cdf == "kernel"

    @property
    def average(self) -> bool:
        """Whether tied values share their mean rank, as they do in effect under a kernel."""
        return self.ties == "average" or self.smooth

    @property
    def distribution(self) -> str:
        """The name of the latent error's distribution."""
        if isinstance(self.quantile, LatentQuantile):
            return self.quantile.name
        return "normal"

    def __str__(self) -> str:
        rule = "a kernel estimate" if self.smooth else f"{self.cdf} with ties={self.ties}"
        return f"{self.distribution}, with scores from {rule}"

    def table(self, n: int) -> Array:
        """The scores by rank, or by twice the rank if ties are averaged; zero where unused."""
        if n <= _SMALL:
            return _small_table(self, n)
        if n <= _MEDIUM:
            return _medium_table(self, n)
        return self._compute(n)

    def _compute(self, n: int) -> Array:
        entries_per_rank = 2 if self.average else 1
        first, last = entries_per_rank, entries_per_rank * n
        rank = np.arange(first, last + 1) / entries_per_rank
        table = np.zeros(last + entries_per_rank)
        table[first : last + 1] = self.of_ranks(rank, n)
        return table

    def of_ranks(self, rank: Array, n: float) -> Array:
        """The scores of ranks in a sample of n: by default the paper's Φ⁻¹(rank / (n + 1))."""
        if self.cdf == "rank/(n+1)" and not self.weighted:
            return self.quantile(rank / (n + 1))
        if self.cdf == "adjusted":
            return self.quantile(0.5 / n + (n - 1) / n**2 * rank)
        if self.smooth:  # the limit of the kernel estimate, for the analytic covariance
            return self.quantile((rank - 0.5) / n)

        # The remaining rules can give a probability of 1, whose score is infinite.
        denominator = n + 1 if self.cdf == "rank/(n+1)" else n
        probability = rank / denominator
        highest = 1 - 1e-7 if self.cdf == "legacy" else n / (n + 1)
        if self.weighted:
            # An observation with a small weight just below the top has a rank of almost n.
            capped = probability > highest
        else:
            capped = rank == n
        return self.quantile(np.where(capped, highest, probability))


# A draw of unequal clusters has its own number of observations, and so needs its own table. The
# same few sizes occur again and again. Large tables are not kept, to save memory.
_SMALL = 10_000
_MEDIUM = 200_000
_medium_table = lru_cache(maxsize=2)(RankRule._compute)
_small_table = lru_cache(maxsize=64)(RankRule._compute)


class LatentQuantile:
    """Quantiles of a scipy distribution, scaled to mean 0 and variance 1 where these exist."""

    def __init__(self, latent: Any) -> None:
        from scipy import stats

        if isinstance(latent, stats.rv_continuous) and not latent.shapes:
            latent = latent()
        if isinstance(getattr(latent, "dist", None), stats.rv_continuous):  # as stats.t(5)
            self.raw = latent.ppf
            variance = latent.var()
            arguments = [str(value) for value in latent.args]
            arguments += [f"{name}={value}" for name, value in latent.kwds.items()]
            self.name = f"{latent.dist.name}({', '.join(arguments)})"
        elif hasattr(latent, "icdf") and not isinstance(latent, type) and _has_density(latent):
            # One of scipy's newer random variables, such as stats.Normal().
            self.raw = latent.icdf
            variance = latent.variance()
            self.name = str(latent)
        else:
            raise InputError(
                "latent must be a continuous scipy distribution with its parameters filled in, "
                f"such as scipy.stats.t(5); got {type(latent).__name__}."
            )
        median = self.raw(0.5)
        if np.ndim(median) or not np.isfinite(median):
            raise InputError(f"latent={self.name} has invalid parameters.")
        mean = latent.mean()
        self.centre = mean if np.isfinite(mean) else median
        self.scale = np.sqrt(variance) if np.isfinite(variance) else 1.0

    def __call__(self, probability: Array) -> Array:
        scores = (self.raw(probability) - self.centre) / self.scale
        if not np.isfinite(scores).all():
            raise InputError(f"latent={self.name} has quantiles that are not finite.")
        return scores


def _has_density(variable: Any) -> bool:
    """Tell scipy's continuous random variables from its discrete ones, which have atoms."""
    if not hasattr(variable, "pmf"):
        return True
    median = variable.icdf(0.5)
    return not np.any(variable.pmf(median) > 0)


class Levels:
    """A variable whose order is the same in every draw. Its levels are its distinct values."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self.codes = dense_ranks(values)  # the level of each cell, counted from the lowest
        self.size = int(self.codes.max()) + 1

    @cached_property
    def distinct(self) -> Array:
        """The value of each level."""
        distinct = np.empty(self.size)
        distinct[self.codes] = self.values
        return distinct


class ScoreCalculator:
    """A `RankRule`, with the table for the sample's own size."""

    def __init__(self, rank_rule: RankRule, n: int) -> None:
        self.rank_rule = rank_rule
        self._n = n

    @cached_property
    def _table(self) -> Array:
        return self.rank_rule.table(self._n)

    def _kernel_table(self, n: float) -> Array:
        """The table for the kernels. With weights it is empty, and they then write the ranks."""
        if self.rank_rule.weighted:
            return np.empty(0)
        return self.table(n)

    def _score_weighted_ranks(self, ranks: Array, weight: Array, n: Array) -> None:
        """Replace weighted ranks, (draws, cells), by their scores."""
        for of_draw, present, size in zip(ranks, weight > 0, n, strict=True):
            of_draw[present] = self.rank_rule.of_ranks(of_draw[present], size)

    def table(self, n: float) -> Array:
        """The scores by rank for a draw of size `n`. Draws of unequal clusters differ in n."""
        return self._table if n == self._n else self.rank_rule.table(int(n))

    def levels(
        self, variables: Sequence[Levels], weight: Array, n: Array, out: Array, first: int = 0
    ) -> None:
        """Write the scores of `variables` to `out[:, first:]`.

        `weight` is (draws, cells), `n` is (draws,), and `out` is (draws, variables, cells).
        """
        rule = self.rank_rule
        if rule.smooth:
            for position, variable in enumerate(variables, first):
                scratch = np.empty((2, variable.size))
                for counts, scores in zip(weight, out[:, position], strict=True):
                    smooth_levels(variable.codes, variable.distinct, counts, scratch, scores)
                out[:, position] = rule.quantile(out[:, position])
            return
        most_levels = max((variable.size for variable in variables), default=0)
        level_scores = np.empty(most_levels)
        for part in parts(n, len(n)):
            table = self._kernel_table(n[part.start])
            for position, variable in enumerate(variables, first):
                by_level = level_scores[: variable.size]
                score_levels(
                    variable.codes, weight[part], table, rule.average, by_level, out[part], position
                )
                if rule.weighted:
                    self._score_weighted_ranks(out[part, position], weight[part], n[part])

    def values(
        self,
        values: Array,
        position: int,
        weight: Array,
        n: Array,
        spread: float,
        tolerance: float,
        space: SortSpace,
    ) -> None:
        """Replace `values[:, position]` by its scores, if its order differs between draws.

        `values` is (draws, variables, cells). `spread` is the values' typical distance from zero,
        which tunes the sort. Values that differ by at most `tolerance` are tied. `space` comes from
        `kernels.sort.sort_space`.
        """
        rule = self.rank_rule
        if rule.smooth:
            scratch = np.empty((2, weight.shape[1]))
            for counts, scores in zip(weight, values[:, position], strict=True):
                smooth_values(scores, counts, spread, space, scratch)
            values[:, position] = rule.quantile(values[:, position])
            return
        for part in parts(n, len(n)):
            table = self._kernel_table(n[part.start])
            score_draws(
                values[part], position, weight[part], spread, tolerance, table, rule.average, space
            )
        if rule.weighted:
            self._score_weighted_ranks(values[:, position], weight, n)
