"""Does the outcome depend on the regressors in a way that the model rules out?

The model fixes the whole regression of y on them, so no further term may explain its residuals.
docs/trust.md derives the statistic.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincc, fdtrc

from endocf.core.estimate import Estimate
from endocf.core.probes import factor
from endocf.core.variance import variance
from endocf.inference.analytic import leverage, through_controls
from endocf.inference.bootstrap import control_errors
from endocf.inference.reliability import SPECIFICATION, too_little
from endocf.inference.specification.terms import DIRECTIONS, STORY, Term, added_terms, reliability
from endocf.inference.wald import HypothesisTest
from endocf.kernels.arrays import Array

_DRAWS = 64
_EXACT = 1e-20  # the share of the outcome's sum of squares that is rounding error


class Direction(NamedTuple):
    """The test of one kind of term, for one endogenous regressor."""

    term: str
    direction: str
    statistic: float
    df: int
    pvalue: float
    share: float  # of the residuals' sum of squares that these terms explain, beyond chance
    shift: float  # of the regressor's average effect, standardised, if they are added
    variable: str  # the control that matters most in them, if one does

    def __str__(self) -> str:
        other = repr(self.variable) if self.variable else "the controls"
        return {
            "regressor": f"the outcome is not linear in {self.term!r}",
            "controls": f"the outcome is not linear in {other}",
            "interaction": f"the effect of {self.term!r}, or its endogeneity, varies with {other}",
            "latent": f"the latent error behind {self.term!r} does not have the assumed law",
        }[self.direction]


class StoryTest(NamedTuple):
    """The test of the other story's control function, for one endogenous regressor."""

    pvalue: float  # two-sided
    expected_sign: bool  # its coefficient has the sign of ρ, as it does if the other story holds
    shift: float  # of the regressor's average effect, standardised, if it is added


@dataclass(frozen=True)
class SpecificationTest(HypothesisTest):
    """What `Result.specification_test` returns: the joint test, and the test of each direction.

    Attributes
    ----------
    directions : DataFrame
        A row for each ``term`` and ``direction``: ``"regressor"`` and ``"controls"`` bend the
        outcome in these, ``"interaction"`` lets the effect vary, and ``"latent"`` bends the
        control. Besides ``statistic``, ``df`` and ``pvalue`` it has the ``share`` of the residual
        variance that the added terms explain, the ``shift`` that they bring to the standardised
        effect, and the ``variable`` that matters most in them.
    failed : str or None
        The direction that fits best among those that reject at 5%, if the joint test does too.
    finding : str
        That in words.
    """

    directions: pd.DataFrame = field(compare=False)
    failed: str | None
    finding: str

    def __str__(self) -> str:
        return f"{super().__str__()}. {self.finding}"

    def __repr__(self) -> str:
        return f"{self}\n\n{self.directions.to_string(index=False, float_format='{:.3g}'.format)}"


class Specification:
    """Score tests of added terms, robust to heteroscedasticity and to the sample's clusters.

    `other` has the control functions of the other story, as (endogenous regressors, cells) of
    `estimate.for_checks()`. Each is one more term, which only `story` tests.
    """

    def __init__(self, estimate: Estimate, other: Array | None = None) -> None:
        self.estimate = estimate = estimate.for_checks()
        self.cells, basis = estimate.sample.cells, estimate.sample.basis
        added = self._model_terms()
        self._joint = len(added)  # the terms of the joint test come first
        if other is not None:
            added += [(Term(z, STORY, ""), control) for z, control in enumerate(other)]
        self.terms, self._added = zip(*added, strict=True)
        rows, trust = np.array(self._added), self._reliability()
        weight = basis.weight * trust * estimate.curvature
        self._sizes = np.einsum("jc,jc,c->j", rows, rows, weight)
        if basis.panel is not None:
            rows = basis.panel.demean(rows, weight)
        regressors = estimate.regressors
        gram = (regressors * weight) @ regressors.T
        self._slopes = np.linalg.solve(gram, self._cross_products(regressors, rows * weight)).T
        rows -= self._slopes @ regressors
        self._products = (rows * weight) @ rows.T
        rows *= trust
        self._rows = rows
        residuals, starts = estimate.residuals, self.cells.bounds[:-1]
        self._total = float(np.add.reduceat(self.cells.weighted(residuals**2), starts) @ trust)
        if not estimate.family.linear:  # so that it is n times the dispersion
            self._total *= (basis.weight @ trust) / weight.sum()
        self._exact = self._total <= _EXACT * float(self.cells.y @ self.cells.y)
        inflation = 1 / np.sqrt(np.maximum(1 - leverage(estimate), 1e-6))
        #: The scores' variance from the outcome's error, and below it the scores.
        self._noise = np.zeros((len(rows) + 1, len(rows) + 1))
        self._scores, self._noise[:-1, :-1] = self._scores_and_variance(inflation)
        self._noise[-1, :-1] = self._scores

    def _model_terms(self) -> list[tuple[Term, Array]]:
        estimate, count = self.estimate, len(self.estimate.sample.layout.endogenous)
        return [
            term for z in range(count) for term in added_terms(estimate, z, estimate.control(z))
        ]

    def _reliability(self) -> Array:
        count = len(self.estimate.sample.layout.endogenous)
        return reduce(np.multiply, (reliability(self.estimate, z) for z in range(count)))

    def _cross_products(self, regressors: Array, weighted_terms: Array) -> Array:
        """How fast each term's score falls in each coefficient, as (regressors, terms)."""
        return regressors @ weighted_terms.T

    def _scores_and_variance(self, inflation: Array) -> tuple[Array, Array]:
        """Σ term·residual, and its variance from the outcome's error with `inflation` by cell."""
        residuals = self.estimate.residuals
        sums = np.add.reduceat(self.cells.weighted(residuals), self.cells.bounds[:-1])
        return self._rows @ sums, self._variance(self._rows * inflation, residuals)

    def _variance(self, rows: Array, by_row: Array | None = None) -> Array:
        """Of the sum over all rows of their cell's `rows` times `by_row`."""
        cells = self.cells
        if cells.row_weight is not None:
            rows = rows * cells.row_weight
        if cells.ways:
            return variance(cells, cells.expand(rows) * (1 if by_row is None else by_row))[0]
        squares = cells.sizes if by_row is None else np.add.reduceat(by_row**2, cells.bounds[:-1])
        return (rows * squares) @ rows.T

    @cached_property
    def _whole(self) -> Array:
        return self._noise + np.pad(self._generated(), (0, 1))

    def _generated(self) -> Array:
        """The part that the error in the controls makes: by formula, or else from draws."""
        estimate, rows = self.estimate, self._rows * self.estimate.curvature
        if not estimate.has_analytic:
            size = _DRAWS * len(estimate.sample.layout.endogenous)
            sums = control_errors(estimate, rows, size)
            sums -= sums.mean(axis=0)
            return sums.T @ sums / (size - self._joint - 2)  # so that its inverse is unbiased
        return self._variance(reduce(np.add, through_controls(estimate, rows)))

    def _test(self, chosen: Array, matrix: Array) -> tuple[float, Array, float]:
        """The statistic, the terms that are not redundant, and the p-value."""
        kept = chosen[factor(self._products, chosen, self._sizes).diagonal() > 0]
        df, units = len(kept), self.cells.n_clusters or self.estimate.df_resid
        if not 0 < df < units or self._exact:
            return np.nan, kept, np.nan
        scores = factor(matrix, np.concatenate([kept, [len(self.terms)]]))[-1, :-1]
        statistic = float(scores @ scores)
        if (
            self.cells.crossed is not None
        ):  # Hotelling's law, as the variance is as noisy as a sample's
            return (
                statistic,
                kept,
                float(fdtrc(df, units - df, statistic * (units - df) / (df * units))),
            )
        # With its variance taken about zero, the statistic cannot pass the number of units.
        return statistic, kept, float(betaincc(df / 2, (units - df) / 2, min(statistic / units, 1)))

    def directions(self, levels: Mapping[str, float] | None = None) -> list[Direction]:
        """All that the model leaves to be tested, or those that reject at these levels."""
        found = []
        for z, name in enumerate(self.estimate.sample.layout.endogenous_names):
            for kind in DIRECTIONS:
                chosen = np.array(
                    [j for j, term in enumerate(self.terms) if term[:2] == (z, kind)], int
                )
                # The rest of the variance is costly, and can only raise the p-value.
                if levels and not self._test(chosen, self._noise)[2] < levels[kind]:
                    continue
                statistic, kept, p = self._test(chosen, self._whole)
                if len(kept) and (not levels or p < levels[kind]):
                    found.append(
                        Direction(name, kind, statistic, len(kept), p, *self._effects(z, kept))
                    )
        return found

    def story(self, z: int, level: float | None = None) -> StoryTest:
        """Test the other story's control function of regressor `z`.

        A p-value above `level` may be too small, as the costly part of the variance is then spared.
        """
        chosen = np.array([self._joint + z])
        _, kept, p = self._test(chosen, self._noise)
        if len(kept) and (level is None or p < level):
            p = self._test(chosen, self._whole)[2]
        if np.isnan(p):
            return StoryTest(np.nan, False, 0.0)
        agrees = self._scores[chosen[0]] * self.estimate.rho[z] > 0
        spared = level is not None and p >= level
        return StoryTest(p, bool(agrees), 0.0 if spared else self._effects(z, kept)[1])

    def together(self, directions: list[Direction]) -> tuple[float, float]:
        """The share that the terms of all these explain, and the largest shift that they bring."""
        names = self.estimate.sample.layout.endogenous_names
        wanted = {(found.term, found.direction) for found in directions}
        chosen = np.flatnonzero([(names[t.z], t.direction) in wanted for t in self.terms])
        kept = self._test(chosen, self._noise)[1]
        shares, shifts, _ = zip(*(self._effects(z, kept) for z in range(len(names))), strict=True)
        return shares[0], max(map(abs, shifts))

    def _effects(self, z: int, chosen: Array) -> tuple[float, float, str]:
        if self._exact:
            return 0.0, 0.0, ""
        scores = self._scores[chosen]
        slopes = np.linalg.solve(self._products[np.ix_(chosen, chosen)], scores)
        share = max(slopes @ scores / self._total - len(chosen) / self.estimate.df_resid, 0)
        spread = self.estimate.family.scale
        if self.estimate.family.linear:
            spread = np.sqrt(self.cells.weighted(self.estimate.sample.ols_residuals**2).mean())
        best = self.terms[chosen[int((scores**2 / self._products.diagonal()[chosen]).argmax())]]
        return float(share), float(self._shift(z, chosen, slopes) / spread), best.variable

    def _shift(self, z: int, chosen: Array, slopes: Array) -> float:
        """A function's slope on the first-stage residual is its average derivative in z."""
        basis = self.estimate.sample.basis
        p = basis.layout.n_regressors
        change = -(slopes @ self._slopes[chosen, :p]) @ basis.rows[:p]
        for j, slope in zip(chosen, slopes, strict=True):
            if self.terms[j].direction == "regressor" and self.terms[j].z == z:
                change += slope * self._added[j]
        return float(basis.mean(change * basis.standardised(basis.residuals[z])))

    def result(self) -> SpecificationTest:
        statistic, kept, p = self._test(np.arange(self._joint), self._whole)
        directions = self.directions()
        worst = most_likely([d for d in directions if d.pvalue < 0.05]) if p < 0.05 else None
        finding = "The model is not rejected at 5%."
        if np.isnan(p):
            finding = "The rows or clusters are too few, or the model leaves nothing to test."
        elif p < 0.05:
            cause = f"most likely {worst}" if worst else "no one direction stands out"
            finding = f"The model is rejected at 5%: {cause}."
        table = pd.DataFrame(directions, columns=Direction._fields)
        failed = worst and worst.direction
        name = "Specification"
        if self.estimate.smoothed:
            name += " (unreliable, as the smoothing of the control makes it reject)"
        elif few := too_little(self.estimate.sample, SPECIFICATION):
            name += f" (unreliable with {few}, where it may reject too seldom)"
        return SpecificationTest(name, statistic, p, len(kept), "chi2", table, failed, finding)


def most_likely(directions: list[Direction]) -> Direction | None:
    """One fault shows in several directions. Its own explains the most."""
    return max(directions, key=lambda found: round(found.share, 12), default=None)
