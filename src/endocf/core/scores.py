"""From ranks to scores."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from endocf.errors import InputError
from endocf.kernels.arrays import Array


@dataclass(frozen=True)
class Scoring:
    """The rule that turns a rank into a score."""

    ties: str = "max"
    cdf: str = "rank/(n+1)"
    quantile: Callable[[Array], Array] = ndtri
    weighted: bool = False  # ranks are then no whole numbers, so no table has their scores

    @property
    def smooth(self) -> bool:
        return self.cdf == "kernel"

    @property
    def average(self) -> bool:
        """Whether tied values share their mean rank, as they do in effect under a kernel."""
        return self.ties == "average" or self.smooth

    @property
    def law(self) -> str:
        return self.quantile.name if isinstance(self.quantile, LatentQuantile) else "normal"

    def __str__(self) -> str:
        rule = "a kernel estimate" if self.smooth else f"{self.cdf} with ties={self.ties}"
        return f"{self.law}, from {rule}"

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
        """The scores of these ranks among n rows: by default the paper's Φ⁻¹(rank / (n + 1))."""
        if self.cdf == "adjusted":
            return self.quantile(0.5 / n + (n - 1) / n**2 * rank)
        if self.smooth:  # what the kernel tends to, for the analytic covariance
            return self.quantile((rank - 0.5) / n)
        top = 1 - 1e-7 if self.cdf == "legacy" else n / (n + 1)
        probability = rank / (n + (self.cdf == "rank/(n+1)"))
        # A light row just below the top has a weighted rank that is all but n.
        capped = probability > top if self.weighted else rank == n
        return self.quantile(np.where(capped, top, probability))


# Simulations, refits and draws of clusters ask for the same few tables again and again.
_SMALL, _MEDIUM = 10_000, 200_000
_medium_table = lru_cache(maxsize=2)(Scoring._compute)
_small_table = lru_cache(maxsize=64)(Scoring._compute)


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
