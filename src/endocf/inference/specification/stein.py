"""The specification test of a fit whose control functions rest on Stein's lemma.

Those control functions only approximate E[u | e], and in a large sample a test of the residuals
would find the approximation. So each added term t is tested by the lemma itself, which is exact:

    Σ t u - Σ_z ρ_z Σ ∂t/∂s_z = 0,

where u is the structural error, and s_z the standardised first-stage error of regressor z.
"""

from functools import cached_property

import numpy as np

from endocf.core.abilities import UsesSteinsLemma
from endocf.core.estimate import Estimate
from endocf.core.hinges import FINE_KNOTS, Hinges
from endocf.core.variance import variance
from endocf.inference.analytic import through_controls
from endocf.inference.specification.statistic import Specification
from endocf.inference.specification.terms import STORY, AddedTerm, added_terms
from endocf.kernels.arrays import Array

_STEP = 1e-7  # of the forward difference, in standard deviations


def specification_of(estimate: Estimate) -> Specification:
    """The specification tests that suit the fit's method."""
    by_lemma = isinstance(estimate.control_functions, UsesSteinsLemma)
    return (SteinSpecification if by_lemma else Specification)(estimate)


class SteinSpecification(Specification):
    """The specification tests by Stein's lemma, with the first-stage error for the latent one.

    A normal score has no derivative to hand, so the other story's is replaced by its fit on fine
    hinges.
    """

    def __init__(self, estimate: Estimate, other: Array | None = None) -> None:
        own = estimate.for_checks().control_functions
        assert isinstance(own, UsesSteinsLemma)
        self._hinges = hinges = own.hinges
        if other is not None:
            self._fine = Hinges(hinges.basis, FINE_KNOTS)
            other = self._fine.project(other)
        super().__init__(estimate, other)

    def _model_terms(self, step: float = 0.0) -> list[tuple[AddedTerm, Array]]:
        pairs = enumerate(zip(self._hinges.basis.residuals, self._hinges.scales, strict=True))
        return [
            t
            for which, (e, scale) in pairs
            for t in added_terms(self.estimate, which, e, step * scale)
        ]

    def _reliability(self) -> Array:
        """Weights of 1: a smooth control function needs no rows to be discounted."""
        return np.ones(len(self.cells.sizes))

    @cached_property
    def _derivatives(self) -> Array:
        """The derivatives ∂t/∂s times the retained variance, as (regressors, terms, cells)."""
        found = np.zeros((len(self.estimate.rho), len(self.terms), len(self.cells.sizes)))
        for j, (term, moved) in enumerate(self._model_terms(_STEP)):
            found[term.which, j] = (moved - self._added[j]) / _STEP
        for j in (j for j, term in enumerate(self.terms) if term.direction == STORY):
            found[:, j] = [self._fine.slopes(self._added[j], which) for which in range(len(found))]
        return found * self._hinges.retained

    def _cross_products(self, regressors: Array, weighted_terms: Array) -> Array:
        found = super()._cross_products(regressors, weighted_terms)
        found[-len(self.estimate.rho) :] = self._derivatives @ self._hinges.basis.weight
        return found

    def _sums_and_variance(self, inflation: Array) -> tuple[Array, Array]:
        """The lemma's moment of each term, less what the fitted coefficients take of it."""
        estimate, cells, regressors = self.estimate, self.cells, self.estimate.regressors
        terms = self._vectors + self._slopes @ regressors
        by_cell = terms * (estimate.rho @ estimate.controls)
        by_cell -= np.tensordot(estimate.rho, self._derivatives, 1)
        by_cell += self._slopes @ sum(through_controls(estimate, regressors))
        noise, by_row = cells.expand(self._vectors) * estimate.residuals, cells.expand(by_cell)
        totals = cells.weighted(noise + by_row).sum(axis=1)
        return totals, variance(cells, cells.weighted(noise * cells.expand(inflation) + by_row))[0]

    def _generated(self) -> Array:
        """A variance of zero, as that of the moments allows for the first stage already."""
        return np.zeros((len(self.terms), len(self.terms)))
