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
        return self.quantile.name if isinstance(self.quantile, LatentQuantile) else "normal"

    def __str__(self) -> str:
        rule = "a kernel estimate" if self.smooth else f"{self.cdf} with ties={self.ties}"
        return f"{self.distribution}, with scores from {rule}"

    def table(self, n: int) -> Array:
        """The scores by rank, or by twice the rank if ties are averaged; zero where unused."""
        if n > _MEDIUM:
            return self._compute(n)
        return (_small_table if n <= _SMALL else _medium_table)(self, n)

    def _compute(self, n: int) -> Array:
        step = 2 if self.average else 1
        rank = np.arange(step, step * n + 1) / step
        table = np.zeros(step * n + step)
        table[step : step * n + 1] = self.of_ranks(rank, n)
        return table

    def of_ranks(self, rank: Array, n: float) -> Array:
        """The scores of ranks in a sample of n: by default the paper's Φ⁻¹(rank / (n + 1))."""
        if self.cdf == "rank/(n+1)" and not self.weighted:
            return self.quantile(rank / (n + 1))
        if self.cdf == "adjusted":
            return self.quantile(0.5 / n + (n - 1) / n**2 * rank)
        if self.smooth:  # the limit of the kernel estimate, for the analytic covariance
            return self.quantile((rank - 0.5) / n)
        top = 1 - 1e-7 if self.cdf == "legacy" else n / (n + 1)
        probability = rank / (n + (self.cdf == "rank/(n+1)"))
        # An observation with a small weight just below the top has a weighted rank of almost n.
        capped = probability > top if self.weighted else rank == n
        return self.quantile(np.where(capped, top, probability))


# A draw of unequal clusters has its own number of observations, and so needs its own table. The
# same few sizes occur again and again. Large tables are not kept, to save memory.
_SMALL, _MEDIUM = 10_000, 200_000
_medium_table = lru_cache(maxsize=2)(RankRule._compute)
_small_table = lru_cache(maxsize=64)(RankRule._compute)


class LatentQuantile:
    """Quantiles of a scipy distribution, scaled to mean 0 and variance 1 where these exist."""

    def __init__(self, latent: Any) -> None:
        from scipy import stats

        if isinstance(latent, stats.rv_continuous) and not latent.shapes:
            latent = latent()
        if isinstance(getattr(latent, "dist", None), stats.rv_continuous):
            self.raw, variance = latent.ppf, latent.var()
            given = [*map(str, latent.args), *(f"{k}={v}" for k, v in latent.kwds.items())]
            self.name = f"{latent.dist.name}({', '.join(given)})"
        elif hasattr(latent, "icdf") and not isinstance(latent, type) and _has_density(latent):
            self.raw, variance, self.name = latent.icdf, latent.variance(), str(latent)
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
    return not hasattr(variable, "pmf") or not np.any(variable.pmf(variable.icdf(0.5)) > 0)


class Levels:
    """A variable whose order is the same in every draw."""

    def __init__(self, values: Array) -> None:
        self.values, self.codes = values, dense_ranks(values)
        self.size = int(self.codes.max()) + 1

    @cached_property
    def distinct(self) -> Array:
        found = np.empty(self.size)
        found[self.codes] = self.values
        return found


class ScoreCalculator:
    """A `RankRule`, with the table for the sample's own size."""

    def __init__(self, rank_rule: RankRule, n: int) -> None:
        self.rank_rule, self._n = rank_rule, n

    @cached_property
    def _table(self) -> Array:
        return self.rank_rule.table(self._n)

    def _rule(self, n: float) -> tuple[Array, bool]:
        return np.empty(0) if self.rank_rule.weighted else self.table(n), self.rank_rule.average

    def _finish(self, ranks: Array, weight: Array, n: Array) -> None:
        """Turn weighted ranks, (draws, cells), into scores. Without weights the kernels do it."""
        if self.rank_rule.weighted:
            for own, present, size in zip(ranks, weight > 0, n, strict=True):
                own[present] = self.rank_rule.of_ranks(own[present], size)

    def table(self, n: float) -> Array:
        """The scores by rank for a draw of size `n`. Draws of unequal clusters differ in n."""
        return self._table if n == self._n else self.rank_rule.table(int(n))

    def levels(
        self, variables: Sequence[Levels], weight: Array, n: Array, out: Array, first: int = 0
    ) -> None:
        """Write the scores of `variables` to `out[:, first:]`."""
        if self.rank_rule.smooth:
            for v, variable in enumerate(variables, first):
                room = np.empty((2, variable.size))
                for counts, scores in zip(weight, out[:, v], strict=True):
                    smooth_levels(variable.codes, variable.distinct, counts, room, scores)
                out[:, v] = self.rank_rule.quantile(out[:, v])
            return
        scratch = np.empty(max((variable.size for variable in variables), default=0))
        for part in parts(n, len(n)):
            rule = self._rule(n[part.start])
            for v, variable in enumerate(variables, first):
                levels = scratch[: variable.size]
                score_levels(variable.codes, weight[part], *rule, levels, out[part], v)
                self._finish(out[part, v], weight[part], n[part])

    def values(
        self,
        values: Array,
        v: int,
        weight: Array,
        n: Array,
        spread: float,
        tolerance: float,
        space: SortSpace,
    ) -> None:
        """Replace `values[:, v]` by its scores, for a variable whose order differs between draws.

        `values` is (draws, variables, cells). `spread` is the values' typical distance from zero,
        which tunes the sort. Values that differ by at most `tolerance` are tied. `space` comes from
        `kernels.sort.sort_space`.
        """
        if self.rank_rule.smooth:
            scratch = np.empty((2, weight.shape[1]))
            for counts, scores in zip(weight, values[:, v], strict=True):
                smooth_values(scores, counts, spread, space, scratch)
            values[:, v] = self.rank_rule.quantile(values[:, v])
            return
        for part in parts(n, len(n)):
            rule = self._rule(n[part.start])
            score_draws(values[part], v, weight[part], spread, tolerance, *rule, space)
        self._finish(values[:, v], weight, n)
