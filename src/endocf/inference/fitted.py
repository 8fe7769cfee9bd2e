"""Everything that one call of `fit` estimated."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from endocf.core.estimate import Estimate
from endocf.design.build import Design
from endocf.inference import hypotheses
from endocf.inference.bootstrap import usable
from endocf.inference.covariance import Inference
from endocf.kernels.arrays import Array


@dataclass(frozen=True)
class Fitted:
    formula: str
    method: str
    cluster: str | None
    named: list[str]  # the endogenous regressors as the user spelt them
    design: Design
    estimate: Estimate
    inference: Inference
    covariance: Array
    draws: Array  # singular ones too

    @property
    def n_singular(self) -> int:
        return int((~usable(self.draws)).sum())

    @cached_property
    def rsquared(self) -> float:
        sample = self.design.sample
        y = sample.cells.y
        total = np.square(y - y.mean() * sample.basis.spans_constant).sum()
        return float(1 - np.square(self.estimate.residuals).sum() / total)

    @cached_property
    def overidentification(self) -> hypotheses.HypothesisTest:
        """Kept, as it may take a bootstrap of its own."""
        return hypotheses.overidentification_test(self.estimate, self.inference)
