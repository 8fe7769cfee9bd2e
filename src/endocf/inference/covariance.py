"""Choose and compute a covariance."""

from dataclasses import dataclass, replace

import numpy as np

from endocf.choices import CovarianceKind
from endocf.engine.estimate import PointEstimate
from endocf.errors import InputError
from endocf.inference.analytic import classical_covariance, robust_covariance
from endocf.inference.bootstrap import bootstrap, failure, usable
from endocf.inference.iv import TwoStage
from endocf.kernels.arrays import Array


@dataclass(frozen=True)
class Inference:
    """How standard errors are obtained.

    `cov` is "bootstrap", "analytic" or "classical". The sample says which observations may be
    correlated, so the same three serve for clusters and for time series.
    """

    cov: CovarianceKind
    n_boot: int = 0
    seed: int = 0
    threads: int = 1
    progress: bool = False

    @property
    def estimates_only(self) -> bool:
        return self.cov == "bootstrap" and self.n_boot == 0

    def or_analytic(self, estimate: PointEstimate) -> "Inference":
        """This inference, or analytic standard errors if it gives none and the method has them."""
        if self.estimates_only and estimate.has_analytic:
            return replace(self, cov="analytic")
        return self

    def run(self, estimate: PointEstimate) -> tuple[Array, Array]:
        """The covariance of an estimate, and the bootstrap draws it was computed from, if any."""
        size = len(estimate.params)
        no_draws = np.empty((0, size))
        if self.estimates_only:
            return np.full((size, size), np.nan), no_draws
        if self.cov != "bootstrap" and estimate.method.instrumental:
            covariance, _ = TwoStage(estimate, robust=self.cov == "analytic").covariance()
            return covariance, no_draws
        if self.cov == "classical":
            return classical_covariance(estimate), no_draws
        if self.cov == "analytic":
            return robust_covariance(estimate, generated=True), no_draws
        draws = bootstrap(estimate, self.n_boot, self.seed, self.threads, self.progress)
        return _covariance_of_draws(estimate, draws), draws


def _covariance_of_draws(estimate: PointEstimate, draws: Array) -> Array:
    """The sample covariance of the bootstrap draws that did not fail."""
    kept = draws[usable(draws)]
    if len(kept) < 2:
        other = "analytic" if estimate.sample.cells.windows is None else "hac"
        raise InputError(
            f"{len(draws) - len(kept)} of {len(draws)} bootstrap draws {failure(estimate)}, "
            f"which leaves no standard errors. Merge rare categories, or use cov={other!r}."
        )
    kept -= kept.mean(axis=0)
    return np.einsum("bi,bj->ij", kept, kept) / (len(kept) - 1)
